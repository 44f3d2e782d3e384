"""Can a policy that reaches only one region make the whole population stationary?"""

import mckendrick as mk

model, women = mk.examples.urban_rural()
print(f"R0 is {mk.stable(model).R0:.4f}. Everyone's fertility times {mk.replacement_factor(model):.4f} replaces,")
print(f"and the population then settles at {mk.momentum(model, women):.4f} times its present size.\n")

for region in model.states:
    own, whole = mk.self_reproduction(model, region), mk.type_reproduction(model, region)
    print(f"{region}: self-reproduction number {own:.4f}, type reproduction number {whole:.4f}")
    try:
        for by in ("newborn", "birthplace", "residence"):
            print(f"  factor by {by}: {mk.replacement_factor(model, region, by=by):.4f}")
        print(f"  momentum: {mk.momentum(model, women, states=region):.4f}")
    except mk.UndefinedError as why:
        print(f"  {why}")

factor = mk.replacement_factor(model, "rural", by="residence")
assert abs(mk.stable(model.scale_fertility(factor, "rural")).R0 - 1) < 1e-9
