"""A simulated series in which the vessel changed: from the paired tows to numbers at age on one scale."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import selformula as sf

REPLICATES = 200  # Use 1,000 for a result.

rng = np.random.default_rng(2)
AGES = np.arange(1, 9)
DENSITY = 400 * np.exp(-0.45 * AGES)  # Fish per km², the same in every year, so the true series is flat.


def tow(vessel: str, patch: float) -> pd.DataFrame:
    """The fish of one tow of 0.5 km². The old vessel misses many of the small ones."""
    age = np.repeat(AGES, rng.poisson(0.5 * patch * DENSITY))
    length = np.round(80 * (1 - np.exp(-0.25 * age)) * rng.lognormal(0, 0.1, len(age)))
    caught = rng.random(len(age)) < (1 if vessel == "new" else 0.8 / (1 + np.exp((20 - length) / 8)))
    return pd.DataFrame({"length": length, "age": age})[caught]


# The experiment: both vessels fish side by side.
paired = pd.concat(
    tow(vessel, patch * rng.gamma(20, 1 / 20)).assign(pair=pair, vessel=vessel)
    for pair, patch in enumerate(rng.gamma(2, 1 / 2, 40))
    for vessel in ("new", "old")
)
catch = sf.Catch.from_long(
    paired[["pair", "vessel", "length"]], gear="vessel", gears=["new", "old"], haul="pair", absent="zero"
)
models = sf.compare({"flat": "ρ ~ 1", "line": "ρ ~ length", "smooth": "ρ ~ s(length)"}, catch.pooled())
conversion = models.fits["smooth"]

# The survey: 80 tows a year, by the new vessel from 2021. Ten fish of each 5 cm class are aged in each year.
tows = pd.DataFrame({"year": np.repeat(range(2018, 2024), 80), "stratum": ["north", "south"] * 240, "swept": 0.5})
tows = tows.assign(tow=tows.index, vessel=np.where(tows["year"] < 2021, "old", "new"))
fish = pd.concat(tow(row.vessel, rng.gamma(2, 1 / 2)).assign(tow=row.tow, year=row.year) for row in tows.itertuples())
shuffled = fish.sample(frac=1, random_state=1, ignore_index=True)
aged = shuffled.groupby(["year", shuffled["length"] // 5]).head(10)
strata = pd.DataFrame({"stratum": ["north", "south"], "size": [600, 400]})

survey = sf.Survey(tows, fish[["tow", "length"]], strata, effort="swept", by="year", gear="vessel")
scale = {"to": "new", "extrapolate": (15, 70)}
series = survey.abundance(efficiency=conversion, **scale)
print(f"The truth is {DENSITY.sum() * strata['size'].sum():,.0f} fish in every year.\n{series}\n")
print(f"The old vessel's years share the conversion's error:\n{series.covariance.to_string(float_format='%.2g')}\n")
print(survey.sensitivity(models, **scale).pivot(index="year", columns="model", values="estimate").round())
survey.plot(efficiency=conversion, **scale)
plt.savefig("vessel_change.png")

key = sf.AgeLengthKey(aged, bin_width=5, by="year", plus=6)
print(survey.at_age(key, efficiency=conversion, **scale))
print(survey.bootstrap(REPLICATES, seed=1, at_age=key, efficiency=conversion, **scale))
