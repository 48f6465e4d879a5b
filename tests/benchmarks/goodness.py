"""How often `goodness_of_fit` rejects a true model, and how often it finds real overdispersion.

    python -m tests.benchmarks.goodness [--sets 200] [--first-seed 10000] [--power] [STUDY ...]

All data is simulated. With --power each row's shares get noise of SD 0.5 on the log scale, which the model lacks.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from scipy.stats import norm

import selformula as sf

LENGTHS = np.arange(15.0, 41.0)
Z = (LENGTHS - 27.5) / 7.5


def _totals(rng, hauls, fish):
    """Hauls differ in abundance and in the size of their fish."""
    density = norm.pdf(LENGTHS, rng.normal(27.5, 2, (hauls, 1)), 6)
    return rng.poisson(fish * rng.lognormal(-0.125, 0.5, (hauls, 1)) * density)


def _catch(counts, **options):
    hauls = len(next(iter(counts.values())))
    pair = np.repeat(np.arange(hauls), len(LENGTHS))
    frame = pd.DataFrame({"pair": pair, "trip": pair // 4, "length": np.tile(LENGTHS, hauls)})
    frame = frame.assign(**{name: values.ravel() for name, values in counts.items()})
    return sf.Catch.from_wide(frame, list(counts), haul="pair", **options)


def pairs(rng, fish, noise, hauls=20, sd=0.0, slope=0.0, wiggle=0.0, row=0.0, trip=0.0, phi=None):
    total, effects = _totals(rng, hauls, fish), rng.standard_normal((4, hauls, 1))
    eta = 0.3 + 0.25 * Z + sd * effects[0] + slope * effects[1] * Z + trip * effects[2][np.arange(hauls) // 4]
    # A twice integrated random walk is what a cubic spline's penalty assumes.
    walk = rng.standard_normal(total.shape).cumsum(axis=1).cumsum(axis=1)
    line = np.polynomial.polynomial.polyfit(Z, walk.T, 1)
    eta = eta + wiggle * (walk - line[0][:, None] - line[1][:, None] * Z)
    share = expit(eta + np.hypot(row, noise) * rng.standard_normal(total.shape))
    first = rng.binomial(total, share if phi is None else rng.beta(share * phi, (1 - share) * phi))
    return _catch({"a": first, "b": total - first})


def _retention(rng, hauls, L50_sd, SR_sd):
    L50, SR = rng.normal(26, L50_sd, (hauls, 1)), 7 * rng.lognormal(0, SR_sd, (hauls, 1))
    return 2 * np.log(3) * (LENGTHS - L50) / SR


def codends(rng, fish, noise, hauls=15, L50_sd=1.5, SR_sd=0.2):
    total = _totals(rng, hauls, fish)
    kept = rng.binomial(total, expit(_retention(rng, hauls, L50_sd, SR_sd) + rng.normal(0, noise, total.shape)))
    return _catch({"codend": kept, "cover": total - kept}, cover="cover")


def trouser(rng, fish, noise, hauls=15):
    total = _totals(rng, hauls, fish)
    rate = expit(_retention(rng, hauls, 1.5, 0)) * rng.lognormal(0.2, 0.3, (hauls, 1))
    test = rng.binomial(total, expit(np.log(rate) + rng.normal(0, noise, total.shape)))
    return _catch({"test": test, "control": total - test}, control="control")


def gangs(rng, fish, noise, nets=10, mode_sd=0.0, spread_sd=0.0):
    meshes, total = np.array([45, 52, 60, 70, 80, 92]), _totals(rng, nets, fish)
    mode, spread = 0.42 * rng.lognormal(0, mode_sd, (nets, 1, 1)), 0.16 * rng.lognormal(0, spread_sd, (nets, 1, 1))
    logs = -0.5 * (np.log(LENGTHS[:, None] / meshes / mode) / spread) ** 2
    counts = rng.multinomial(total, softmax(logs + rng.normal(0, noise, logs.shape), axis=2))
    return _catch({f"M{mesh}": counts[:, :, j] for j, mesh in enumerate(meshes)}, mesh=list(meshes))


def frequencies(rng, fish, noise, dates=6, mu_sd=0.0):
    lengths, fine = np.arange(1.0, 120.0), np.arange(0.55, 119.5, 0.1)
    density = norm.pdf(np.log(fine), rng.normal(3.3, mu_sd, (dates, 1)), 0.25) / fine
    tables = []
    for gear, retention in {"trawl": expit(2 * np.log(3) * (fine - 28) / 8), "seine": 1.0}.items():
        mass = (density * retention).reshape(dates, -1, 10).sum(axis=2) * rng.lognormal(0, noise, (dates, len(lengths)))
        counts = rng.multinomial(fish, mass / mass.sum(axis=1, keepdims=True))
        date, place = np.nonzero(counts)
        tables.append(pd.DataFrame({"date": date, "gear": gear, "length": lengths[place], "n": counts[date, place]}))
    table = pd.concat(tables, ignore_index=True)
    return sf.Catch.from_long(table, gear="gear", count="n", haul="date", control="seine")


GILLNET, SELF = "r ~ lognormal(length/mesh)", "r ~ logistic(length); psi ~ lognormal(length)"
STUDIES = {
    "no effects": ("rho ~ length", pairs),
    "fixed pairs": ("rho ~ C(pair) * length", partial(pairs, sd=0.3, slope=0.2)),
    "1|pair": ("rho ~ length + (1|pair)", partial(pairs, sd=0.5)),
    "length|pair": ("rho ~ length + (length|pair)", partial(pairs, sd=0.5, slope=0.5)),
    "s(length)|pair": ("rho ~ length + (s(length)|pair)", partial(pairs, hauls=12, sd=0.5, slope=0.3, wiggle=0.06)),
    "1|pair:length": ("rho ~ length + (1|pair:length)", partial(pairs, row=0.6)),
    "nested": ("rho ~ length + (1|trip/pair)", partial(pairs, sd=0.3, trip=0.4)),
    "phi": ("rho ~ length; phi ~ 1", partial(pairs, phi=10)),
    "phi, 1|pair": ("rho ~ length + (1|pair); phi ~ 1", partial(pairs, sd=0.5, phi=10)),
    "L50, SR": ("r ~ logistic(length); L50 ~ 1 + (1|pair); SR ~ 1 + (1|pair)", codends),
    "L50, p": ("r ~ logistic(length); L50 ~ 1 + (1|pair); p ~ 1 + (1|pair)", trouser),
    "gangs": (GILLNET, gangs),
    "gangs, nets": (
        f"{GILLNET}; mode ~ 1 + (1|pair); spread ~ 1 + (1|pair)",
        partial(gangs, mode_sd=0.05, spread_sd=0.15),
    ),
    "SELF": (SELF, frequencies),
    "SELF, dates": (f"{SELF}; mu ~ 1 + (1|date)", partial(frequencies, mu_sd=0.1)),
}
# The mean number of fish in a haul, over 26 classes.
FISH = {"sparse": 40, "dense": 600}
# The model holds the noise that --power adds.
HAS_ROW_TERM = {"1|pair:length", "phi", "phi, 1|pair"}


def fitted(study, fish, seed, noise=0.0):
    formula, make = STUDIES[study]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sf.fit(formula, make(np.random.default_rng([seed, fish, *study.encode()]), fish, noise), search=False)


def _outcome(fit):
    test = fit.goodness_of_fit()
    dispersion = test.statistic / test.df
    return {
        "tested": np.isfinite(test.pvalue),
        "at 5%": test.pvalue < 0.05,
        "at 1%": test.pvalue < 0.01,
        "noted": test.pvalue < 0.01 and dispersion > 1.2,
        "mean p": test.pvalue,
        "dispersion": dispersion,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"of {list(STUDIES)}")
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--power", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.sets)
    for study in options.studies or [name for name in STUDIES if not (options.power and name in HAS_ROW_TERM)]:
        for density, fish in FISH.items():
            began = time.process_time()
            fits = (fitted(study, fish, seed, 0.5 * options.power) for seed in seeds)
            table = pd.DataFrame([_outcome(fit) for fit in fits if fit.converged])
            means = "  ".join(f"{name} {value:.3f}" for name, value in table.mean().items())
            print(f"{study:15}{density:7}{len(table):4} sets  {means}  {time.process_time() - began:.1f} s", flush=True)


if __name__ == "__main__":
    main()
