"""Japan's momentum in ten-year classes: the population grows for a decade although λ is below 1."""

import mckendrick as mk

model, women = mk.examples.japan()
decades = mk.discrete.leslie(
    fertility=[0, 0.01375, 0.34875, 0.3145, 0.01, 0, 0, 0, 0, 0, 0],
    survival=[0.996, 0.999, 0.997, 0.995, 0.989, 0.974, 0.947, 0.854, 0.557, 0.156],
    step=10,
)
stable = mk.discrete.stable(decades)
print(f"λ = {stable.multiplier:.6f}: a loss of {1 - stable.multiplier:.1%} a decade, {-stable.growth_rate:.2%} a year")

totals, truth = mk.discrete.project(decades, women, 20).sum(1), mk.project(model, women, 200)
print("Year   Matrix  Continuous  (thousands of women)")
for step in (0, 1, 2, 3, 10, 20):
    print(f"{10 * step:4} {totals[step]:8,.0f} {truth.total(10 * step):11,.0f}")

averaged = mk.discrete.from_model(model, 10)
print(f"Momentum is {mk.momentum(model, women):.4f} in continuous time.")
print(f"This matrix gives {mk.discrete.momentum(decades, women):.4f}.")
print(f"The model's own averaged matrix in ten-year classes gives {mk.discrete.momentum(averaged, women):.4f}.")

assert stable.multiplier < 1 and totals[1] > totals[0]
assert abs(mk.discrete.momentum(averaged, women) / mk.momentum(model, women) - 1) < 0.01
