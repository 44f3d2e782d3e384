"""Draws japan.png, beside this file."""

from pathlib import Path

import matplotlib.pyplot as plt

import mckendrick as mk

model, women = mk.examples.japan()
figure, (ages, total, cohorts) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")

mk.plot.pyramid(model, women, ax=ages)
ages.set(xlabel="Thousands per year of age", ylim=(0, 110))
ages.set_title("Japanese women in 2000", loc="left")

mk.plot.trajectory(model, women, 150, ax=total)
total.set(xlabel="Years from 2000", ylabel="Millions")
total.set_title(f"At constant rates, R0 = {mk.stable(model).R0:.2f}", loc="left")

mk.plot.lexis(model, women, 150, ax=cohorts)
cohorts.set(xlabel="Years from 2000")
cohorts.set_title("Baby booms and their echoes", loc="left")

# A whole population is easier to read in millions, and the example counts thousands.
total.yaxis.set_major_formatter(lambda thousands, _: f"{thousands / 1000:g}")
figure.axes[-1].set_ylabel("Thousands per year of age")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=120)
