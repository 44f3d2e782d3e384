"""A population below replacement, kept stationary by a steady inflow of young adults."""

import mckendrick as mk

model, women = mk.examples.japan()
arrivals = mk.Steps([20, 35], [10])  # thousands a year in each year of age: 150 thousand in all
future = mk.project(model, women, until=1200, inflow=arrivals, rtol=1e-8)

for year in (0, 100, 300, 1000, 1200):
    print(f"year {year:4}: {future.total(year):8,.0f} thousand women, {future.births(year):4,.0f} thousand births")

# In the long run births are B = G / (1 - R0), where G is the births to the arrivals themselves.
direct = mk.generations(model, arrivals, 1)[0]
print(f"The stationary level of births is {direct / (1 - mk.stable(model).R0):,.0f} thousand.")

assert abs(future.births(1200) * (1 - mk.stable(model).R0) / direct - 1) < 1e-5
