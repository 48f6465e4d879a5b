"""A series with a change of vessel: the step at the change, and how often its 95% intervals cover the truth.

    python -m tests.benchmarks.series [--sets N] [--bootstraps N] [--first N] [--jobs N]

All data is simulated.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import selformula as sf

LENGTHS, YEARS, TOWS, PAIRS = np.arange(12.0, 45, 2), np.arange(6), 40, 40
# The new vessel's mean catch in each stratum; and in each year, the stock's level and its mean length.
MEANS, LEVEL, MIDDLE = np.array([200.0, 100, 50]), np.array([1, 1.3, 0.9, 1.1, 0.7, 1]), [26, 23, 27, 29, 25, 26]
STRATA = pd.DataFrame({"stratum": range(3), "size": [100.0, 200, 300]})
TRUTH = LEVEL * (MEANS @ STRATA["size"])
# Between tows: the SD of log density, that of each vessel's log efficiency, and the shifts in the fish's mean length.
DENSITY_SD, TOW_SD, SHIFTS = 0.9, 0.3, np.array([-3.0, 0, 3])
# The old vessel's catch over the first one's, and the CV of the value that is published for it.
OLD_OVER_FIRST, PUBLISHED_CV = 1.6, 0.15
# Each year's vessels. The scale is that of the last, from the year at CHANGE on.
FLEETS = {
    "change": ["old", "old", "old", "new", "new", "new"],
    "mixed": ["old", "old", "old new", "new", "new", "new"],
    "chain": ["first", "first", "old", "new", "new", "new"],
}
CHANGE = 3


def efficiency(vessel):
    """Against the new vessel, which catches 1.3 times as many large fish as the old, and up to 3.3 times the small."""
    old = 1 / (1.3 + 2 / (1 + np.exp((LENGTHS - 22) / 3)))
    return {"new": np.ones(len(LENGTHS)), "old": old, "first": old / OLD_OVER_FIRST}[vessel]


def _lognormal(rng, sd, n):
    return rng.lognormal(-(sd**2) / 2, sd, (n, 1))


def _present(rng, means, middles):
    shape = np.exp(-0.5 * ((LENGTHS - (middles + rng.choice(SHIFTS, len(means)))[:, None]) / 5) ** 2)
    return means[:, None] * _lognormal(rng, DENSITY_SD, len(means)) * shape / shape.sum(axis=1, keepdims=True)


def _caught(rng, present, vessels):
    return rng.poisson(present * np.array([efficiency(own) for own in vessels]) * _lognormal(rng, TOW_SD, len(vessels)))


def _long(**counts):
    n = len(next(iter(counts.values())))
    columns = {name: values.ravel() for name, values in counts.items()}
    return pd.DataFrame({"tow": np.repeat(range(n), len(LENGTHS)), "length": np.tile(LENGTHS, n), **columns})


def experiment(rng):
    present = _present(rng, np.full(PAIRS, MEANS.mean()), 26)
    counts = {vessel: _caught(rng, present, [vessel] * PAIRS) for vessel in ("new", "old")}
    return sf.Catch.from_wide(_long(**counts), ["new", "old"], haul="tow").pooled()


def survey(rng, fleet):
    year, stratum = np.repeat(YEARS, 3 * TOWS), np.tile(np.repeat(range(3), TOWS), len(YEARS))
    vessel = np.concatenate([np.resize(own.split(), 3 * TOWS) for own in FLEETS[fleet]])
    tows = pd.DataFrame({"tow": range(len(year)), "year": year, "stratum": stratum, "vessel": vessel, "effort": 1.0})
    fish = _caught(rng, _present(rng, MEANS[stratum] * LEVEL[year], np.take(MIDDLE, year)), vessel)
    return sf.Survey(tows, _long(n=fish), STRATA, effort="effort", count="n", by="year", gear="vessel")


def _contrast_covered(table, covariance, first, second):
    """The log of one year over another, by the delta method."""
    estimate, slopes = table["estimate"].to_numpy(), np.zeros(len(table))
    slopes[[first, second]] = -1 / estimate[first], 1 / estimate[second]
    error = np.log(estimate[second] / estimate[first] * TRUTH[first] / TRUTH[second])
    return abs(error) <= 1.96 * np.sqrt(slopes @ covariance @ slopes)


def one_set(seed, with_bootstrap):
    """One experiment and one published ratio, and a series for each fleet."""
    warnings.simplefilter("ignore", sf.SelformulaWarning)
    rng = np.random.default_rng(seed)
    catch, series = experiment(rng), {fleet: survey(rng, fleet) for fleet in FLEETS}
    smooth, line = (sf.fit(formula, catch) for formula in ("rho ~ s(length)", "rho ~ length"))
    ratio = OLD_OVER_FIRST * _lognormal(rng, np.sqrt(np.log1p(PUBLISHED_CV**2)), 1).item()
    published = sf.Factor(ratio, cv=PUBLISHED_CV, gears=("old", "first"))
    tables = {
        ("change", "smooth"): series["change"].abundance(efficiency=smooth, to="new"),
        ("change", "line"): series["change"].abundance(efficiency=line, to="new"),
        ("mixed", "smooth"): series["mixed"].abundance(efficiency=smooth, to="new"),
        ("chain", "smooth"): series["chain"].abundance(efficiency=[smooth, published], to="new"),
    }
    if with_bootstrap:
        conversions = [line.bootstrap(200, seed, n_jobs=1, progress=False), published]
        tables["chain", "bootstrap"] = series["chain"].bootstrap(500, seed, efficiency=conversions, to="new")
    raw = {fleet: own.abundance() for fleet, own in series.items()}
    return pd.DataFrame({case: _scored(table, raw[case[0]]) for case, table in tables.items()}).T


def _scored(table, unconverted):
    ratio, raw = (own["estimate"].to_numpy() / TRUTH for own in (table, unconverted))
    covered, covariance = table["ci_lower"].le(TRUTH) & table["ci_upper"].ge(TRUTH), table.covariance.to_numpy()
    return {
        "step, unconverted": raw[:CHANGE].mean() - raw[CHANGE:].mean(),
        "step": ratio[:CHANGE].mean() - ratio[CHANGE:].mean(),
        "covered before": covered[:CHANGE].mean(),
        "covered after": covered[CHANGE:].mean(),
        "covered, last year before": covered[CHANGE - 1],
        "contrast across": _contrast_covered(table, covariance, 0, CHANGE),
        "contrast before": _contrast_covered(table, covariance, 0, 1),
        "contrast before, as if independent": _contrast_covered(table, np.diag(np.diag(covariance)), 0, 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=400)
    parser.add_argument("--bootstraps", type=int, default=100, help="how many of the sets are bootstrapped too")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    tasks = (delayed(one_set)(arguments.first + i, i < arguments.bootstraps) for i in range(arguments.sets))
    cases = (100 * pd.concat(Parallel(arguments.jobs)(tasks)).astype(float)).groupby(level=[0, 1], sort=False)
    for title, table in (("In percent", cases.mean()), ("Standard errors", cases.sem())):
        print(f"{title}:\n{table.T.round(1).to_string()}\n")


if __name__ == "__main__":
    main()
