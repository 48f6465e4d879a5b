"""The bias of calibrated surveys, how often their 95% intervals cover the truth, and how often they warn.

    python -m tests.benchmarks.surveys [efficiency] [selectivity] [combined] [--sets N] [--jobs N]

All data is simulated.
"""

import argparse

import numpy as np
import pandas as pd

import selformula as sf
from tests import simulated
from tests.benchmarks.coverage import percent

LENGTHS = np.arange(14.0, 36, 2)
COMPOSITION = np.exp(-0.5 * ((LENGTHS - 24) / 5) ** 2) / np.exp(-0.5 * ((LENGTHS - 24) / 5) ** 2).sum()
# The mean catch of a tow of the reference gear in each stratum; and the SDs of log density and log efficiency.
MEANS, DENSITY_SD, HAUL_SD = np.array([300.0, 150, 80]), 0.7, 0.55
STRATA = pd.DataFrame({"stratum": range(3), "size": [100.0, 200, 300]})
# Where the hauls' variation lies. With the last two, the typical haul's curve is the right one.
SOURCES = ("survey's gear", "other gear", "density", "both gears", "none")


def _lognormal(z, sd):
    """With a mean of 1."""
    return np.exp(sd * z - sd**2 / 2)


def catches(rng, source, means):
    """The survey gear's and the reference's, by tow and length. The reference expects `means` fish."""
    density, first, second = rng.standard_normal((3, len(means), 1))
    own, other = {
        "survey's gear": (_lognormal(first, HAUL_SD), 1),
        "other gear": (1, _lognormal(second, HAUL_SD)),
        "density": (np.exp(-0.25 * density), 1),
        "both gears": (_lognormal(first, HAUL_SD / np.sqrt(2)), _lognormal(second, HAUL_SD / np.sqrt(2))),
        "none": (1, 1),
    }[source]
    met = means[:, None] * _lognormal(density, DENSITY_SD) * COMPOSITION
    return rng.poisson(met * own * 0.4 * np.exp(0.04 * (LENGTHS - 24))), rng.poisson(met * other)


def _long(**counts):
    n = len(next(iter(counts.values())))
    columns = {name: values.ravel() for name, values in counts.items()}
    return pd.DataFrame({"tow": np.repeat(range(n), len(LENGTHS)), "length": np.tile(LENGTHS, n), **columns})


def experiment(rng, source, pairs):
    own, reference = catches(rng, source, np.full(pairs, MEANS.mean()))
    return sf.Catch.from_wide(_long(own=own, reference=reference), ["own", "reference"], haul="tow")


def survey(rng, source, tows=40):
    stratum = np.repeat(STRATA["stratum"].to_numpy(), tows)
    table = pd.DataFrame({"tow": range(len(stratum)), "stratum": stratum, "effort": 1.0})
    return sf.Survey(table, _long(n=catches(rng, source, MEANS[stratum])[0]), STRATA, effort="effort", count="n")


def _scored(name, table, truth):
    row = table.iloc[0]
    return {
        f"{name}: bias": row["estimate"] / truth - 1,
        f"{name}: covered": row["ci_lower"] <= truth <= row["ci_upper"],
    }


def _warns(table):
    return any("may be off by as much" in note for note in table.notes)


def _by_efficiency(source, pairs, seed):
    rng, found = np.random.default_rng([seed, pairs, SOURCES.index(source)]), {}
    catch, stock = experiment(rng, source, pairs), survey(rng, source)
    fits = {"typical": sf.fit("rho ~ length + 1|tow", catch), "pooled": sf.fit("rho ~ length", catch.pooled())}
    for name, fit in fits.items():
        table = stock.abundance(efficiency=fit, gear="own")
        found |= _scored(name, table, MEANS @ STRATA["size"]) | {f"{name}: warns": _warns(table)}
    return found


def _combined(source, pairs, seed):
    rng = np.random.default_rng([seed, pairs, SOURCES.index(source)])
    gear = sf.fit("rho ~ length", experiment(rng, source, pairs).pooled()).bootstrap(200, seed)
    table = survey(rng, source).bootstrap(1000, seed, efficiency=gear, gear="own")
    return _scored("pooled", table, MEANS @ STRATA["size"])


def _by_selectivity(tows, replicates, seed):
    """A survey whose gear has the covered codend's curve, with that curve and the weights both estimated."""
    catch = simulated.covered(seed, L50=18, SR=8, L50_sd=1.0)
    fit = sf.fit("r ~ logistic(length); L50 ~ 1 + (1|haul)", catch)
    *tables, truth = simulated.survey_tables(
        seed, tows=tows, retention=lambda length, dn: simulated.logistic(length, 18, 8)
    )
    stock, weights = simulated.survey_of(*tables), sf.LengthWeight(tables[1], "weight_kg").fit()
    gear, found = fit.bootstrap(replicates, seed) if replicates else None, {}
    for name, keywords in (("abundance", {}), ("biomass", {"length_weight": weights})):
        plain = stock.biomass(weights, selectivity=fit) if keywords else stock.abundance(selectivity=fit)
        found |= _scored(name, plain, truth[name][0])
        if gear is not None:
            combined = stock.bootstrap(1000, seed, selectivity=gear, **keywords)
            found |= _scored(f"{name}, bootstrap", combined, truth[name][0])
    return found | {"warns": _warns(plain)}


def _report(label, function, settings, n, n_jobs):
    print(f"{label}, {n} sets: {percent(function, [(*settings, seed) for seed in range(n)], n_jobs)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["efficiency", "combined", "selectivity"])
    parser.add_argument("--sets", type=int, help="data sets for each truth")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for part, function, sources, sizes, n in (
        ("efficiency", _by_efficiency, SOURCES[:4], (12, 40), 400),
        ("combined", _combined, SOURCES[:3], (12,), 100),
    ):
        for source in sources if part in arguments.parts else ():
            for pairs in sizes:
                label = f"{part}: variation in {source}, {pairs} pairs"
                _report(label, function, (source, pairs), arguments.sets or n, arguments.jobs)
    for part, replicates, n in (("selectivity", 0, 1000), ("combined", 100, 100)):
        for tows in (10, 40) if part in arguments.parts else ():
            label = f"{part}: covered codend, {tows} tows a stratum"
            _report(label, _by_selectivity, (tows, replicates), arguments.sets or n, arguments.jobs)


if __name__ == "__main__":
    main()
