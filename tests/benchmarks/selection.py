"""How often 95% intervals cover a truth that no candidate holds, after the model has been chosen by AIC.

    python -m tests.benchmarks.selection [--sets 200] [--first 2000]

All data is simulated. Try changes to the average on seeds below 2,000, and keep these for reporting.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from scipy.stats import norm

import selformula as sf
from tests.simulated import LENGTHS, true_log_rho

# The ends are two standard deviations from the mean length of the fish.
AT = np.array([12.0, 16.0, 22.0, 28.0, 34.0, 40.0, 44.0])


def weak_slope(length):
    return 0.3 + 0.008 * (length - 28)


# The typical log ρ, and the SD of a pair's step from one length to the next.
TRUTHS = {"random walk": (true_log_rho, 0.12), "weak slope": (weak_slope, 0.0), "both": (weak_slope, 0.08)}


def pairs_of(truth, seed, pairs=15, fish=150):
    """The pairs' levels differ by an SD of 0.3, and each may wander from its level as a random walk over length."""
    log_rho, step = TRUTHS[truth]
    rng = np.random.default_rng([seed, list(TRUTHS).index(truth)])
    sizes = norm.pdf(LENGTHS, rng.normal(28, 2, (pairs, 1)), 8)
    total = rng.poisson(fish * rng.lognormal(-0.125, 0.5, (pairs, 1)) * sizes)
    walk = rng.normal(0, step, total.shape).cumsum(axis=1)
    own = rng.normal(0, 0.3, (pairs, 1)) + walk - walk.mean(axis=1, keepdims=True)
    first = rng.binomial(total, expit(log_rho(LENGTHS) + own))
    frame = pd.DataFrame({"pair": np.repeat(range(pairs), len(LENGTHS)), "length": np.tile(LENGTHS, pairs)})
    return sf.Catch.from_wide(frame.assign(a=first.ravel(), b=(total - first).ravel()), ["a", "b"], haul="pair")


def covered(models, truth):
    """Whether each interval holds the truth, and its mean width."""
    found, true = {}, TRUTHS[truth][0](AT)
    for name in ("best", "average"):
        prediction = getattr(models, name).get_prediction(AT, which="link")
        low, high = prediction.conf_int().T
        holds = (low <= true) & (true <= high)
        found |= {(name, f"{length:g}"): 100.0 * own for length, own in zip(AT, holds)}
        found[name, "mean"], found[name, "width"] = 100 * holds.mean(), (high - low).mean()
        low, high = prediction.conf_int(simultaneous=True).T
        found[name, "band"] = 100.0 * ((low <= true) & (true <= high)).all()
    return found


def table(rows):
    return pd.Series(pd.DataFrame(rows).mean().to_dict()).unstack(sort=False).round(2)


def _one_study(truth, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SelformulaWarning)
        return covered(sf.compare_efficiency(pairs_of(truth, seed), progress=False), truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--first", type=int, default=2000, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.sets)
    for truth in TRUTHS:
        rows = Parallel(arguments.jobs)(delayed(_one_study)(truth, seed) for seed in seeds)
        print(f"{truth}, {len(rows)} data sets: % covered\n{table(rows).to_string()}", flush=True)


if __name__ == "__main__":
    main()
