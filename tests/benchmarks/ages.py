"""The bias of numbers at age, and how often their 95% intervals cover the truth.

    python -m tests.benchmarks.ages [case ...] [--sets N] [--first SEED] [--replicates N]

All data is simulated. Each set is two years, with a key for each, and three strata of 40 tows.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import selformula as sf

AGES, LENGTHS = np.arange(1, 17), np.arange(4, 110) + 0.5
# The mean catch of a tow in each stratum, were all year classes of the usual strength.
MEANS, TOWS = np.array([120.0, 60, 30]), 40
STRATA = pd.DataFrame({"stratum": range(3), "size": [100.0, 200, 300]})
# The SDs of the logs of a year class, of a tow's density, and of its tilt over 15 cm.
YEAR_CLASS_SD, DENSITY_SD, TILT_SD = 0.7, 0.8, 0.4
FACTOR_CV = 0.1


@dataclass(frozen=True)
class Case:
    per_class: int = 10
    bin_width: float = 2.0
    plus: int = 10
    # How the first year's vessel is converted: by a "factor", or a "curve" fitted to paired tows.
    conversion: str | None = None
    # The SD of the log of each age's density in a tow, beyond what its lengths explain.
    school_sd: float = 0.0
    # If given, the tows fill the classes in turn, with up to this many fish each.
    per_tow: int | None = None
    by_tows: bool = False
    # The share of the classes in which no fish is aged.
    skipped: float = 0.0


CASES = {
    "plain": Case(),
    "thin": Case(per_class=2, bin_width=1.0),
    "rare": Case(per_class=10, bin_width=5.0, plus=14),
    "gaps": Case(per_class=5, skipped=0.2),
    "factor": Case(conversion="factor"),
    "curve": Case(conversion="curve"),
    "schools": Case(school_sd=0.8, per_tow=3),
    "schools-by-tows": Case(school_sd=0.8, per_tow=3, by_tows=True),
}


def _lognormal(z, sd):
    """With a mean of 1."""
    return np.exp(sd * z - sd**2 / 2)


def population(rng):
    """Of shape (years, lengths, ages), and near 1 in each year. Growth is von Bertalanffy's, with a CV of 10%."""
    means = 80 * (1 - np.exp(-0.2 * (AGES + 0.3)))
    edges = np.r_[LENGTHS - 0.5, LENGTHS[-1] + 0.5]
    at_length = np.diff(special.ndtr((edges[:, None] / means - 1) / 0.1), axis=0)
    usual = np.exp(-0.5 * AGES) * special.expit(2 * (AGES - 1.5))
    year_classes = _lognormal(rng.standard_normal(len(AGES) + 1), YEAR_CLASS_SD)
    return np.array([at_length * usual / usual.sum() * own for own in (year_classes[1:], year_classes[:-1])])


def old_over_new(case):
    return {None: 1.0, "factor": 0.5, "curve": 0.5 * np.exp(0.015 * (LENGTHS - 35))}[case.conversion]


def _patches(rng, n):
    """By tow and length."""
    density, tilt = rng.standard_normal((2, n, 1))
    return _lognormal(density, DENSITY_SD) * _lognormal(tilt, TILT_SD * np.clip((LENGTHS - 35) / 15, -2, 2))


def aged_sample(rng, catch, case):
    """A fixed number from each length class of a year's catch, which is by tow, length and age."""
    places = np.nonzero(catch)
    tow, length, age = (np.repeat(own, catch[places]) for own in places)
    fish = pd.DataFrame({"tow": tow, "length": LENGTHS[length], "age": AGES[age]}).sample(frac=1, random_state=rng)
    fish["class"] = (fish["length"] // case.bin_width).astype(int)
    if case.per_tow:
        fish = fish.groupby(["tow", "class"]).head(case.per_tow)
        fish = fish.iloc[np.argsort(rng.permutation(len(catch))[fish["tow"]], kind="stable")]
    fish = fish[rng.random(200)[fish["class"]] >= case.skipped]
    return fish.groupby("class").head(case.per_class).drop(columns="class")


def conversion(rng, case):
    if case.conversion == "factor":
        return sf.Factor(2 * _lognormal(rng.standard_normal(), FACTOR_CV), cv=FACTOR_CV, gears=("new", "old"))
    met = 60 * _patches(rng, 30) * population(rng)[0].sum(axis=1)
    pairs = pd.DataFrame({"tow": np.repeat(range(30), len(LENGTHS)), "length": np.tile(LENGTHS, 30)})
    pairs = pairs.assign(new=rng.poisson(met).ravel(), old=rng.poisson(met * old_over_new(case)).ravel())
    return sf.fit("ρ ~ length", sf.Catch.from_wide(pairs, ["new", "old"], haul="tow"))


def simulate(rng, case):
    """A survey, its key, the keywords that calibrate it, and the true numbers by year and age."""
    stratum, tows, lengths, aged = np.repeat(STRATA["stratum"].to_numpy(), TOWS), [], [], []
    fish = population(rng)
    for year, vessel in enumerate(["old", "new"]):
        met = MEANS[stratum, None] * _patches(rng, len(stratum)) * (old_over_new(case) if vessel == "old" else 1)
        schools = _lognormal(rng.standard_normal((len(stratum), 1, len(AGES))), case.school_sd)
        catch = rng.poisson(met[:, :, None] * schools * fish[year])
        tow, length = np.nonzero(measured := catch.sum(axis=2))
        first = year * len(stratum)
        tows.append(pd.DataFrame({"stratum": stratum, "year": year, "vessel": vessel, "effort": 1.0}))
        lengths.append(pd.DataFrame({"tow": first + tow, "length": LENGTHS[length], "n": measured[tow, length]}))
        aged.append(aged_sample(rng, catch, case).assign(year=year))
    tows = pd.concat(tows, ignore_index=True).rename_axis("tow").reset_index()
    gear = "vessel" if case.conversion else None
    survey = sf.Survey(tows, pd.concat(lengths), STRATA, effort="effort", count="n", by="year", gear=gear)
    key = sf.AgeLengthKey(
        pd.concat(aged), bin_width=case.bin_width, by="year", plus=case.plus, tow="tow" if case.by_tows else None
    )
    numbers = (
        pd.DataFrame(MEANS @ STRATA["size"].to_numpy() * fish.sum(axis=1).T).groupby(np.minimum(AGES, case.plus)).sum()
    )
    keywords = {"efficiency": conversion(rng, case), "to": "new"} if case.conversion else {}
    return survey, key, keywords, numbers.unstack().rename_axis(["year", "age"])


def scores(seed, case, replicates):
    """An age that no key of the set has seen counts as estimated at zero, and as missed."""
    survey, key, keywords, truth = simulate(np.random.default_rng(seed), case)
    tables = {"formula": survey.at_age(key, **keywords)}
    if replicates:
        tables["bootstrap"] = survey.bootstrap(replicates, seed, at_age=key, n_jobs=1, progress=False, **keywords)
    found = pd.DataFrame({"truth": truth})
    for name, table in tables.items():
        table = pd.DataFrame(table).set_index(["year", "age"]).reindex(truth.index, fill_value=0)
        found["estimate"] = table["estimate"]
        found[name] = (table["ci_lower"] <= truth) & (truth <= table["ci_upper"])
        if name == "formula":
            found["variance"] = table["se_total"] ** 2
    return found.reset_index()


def report(found):
    ratio = found["estimate"] / found["truth"]
    columns = {"bias": ratio - 1, "none aged": ratio == 0, **found.filter(["formula", "bootstrap"])}
    table = pd.DataFrame(columns).groupby(found["age"]).mean()
    squares = pd.DataFrame({"said": found["variance"] / found["truth"] ** 2, "seen": (ratio - 1) ** 2})
    squares = squares.groupby(found["age"]).mean()
    table["se / rmse"] = np.sqrt(squares["said"] / squares["seen"])
    return (100 * table.T).round(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--sets", type=int, default=250)
    parser.add_argument("--first", type=int, default=10_000)
    parser.add_argument("--replicates", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sf.SelformulaWarning)
    for name in arguments.cases:
        seeds = range(arguments.first, arguments.first + arguments.sets)
        found = pd.concat([scores(seed, CASES[name], arguments.replicates) for seed in seeds], ignore_index=True)
        print(f"\n{name} (%)\n{report(found).to_string()}", flush=True)


if __name__ == "__main__":
    main()
