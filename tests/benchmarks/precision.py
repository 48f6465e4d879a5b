"""`fit.precision` against trials simulated from scratch: python -m tests.benchmarks.precision [trials]."""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

import selformula as sf

LENGTHS = np.arange(12.0, 46, 2)
SHAPE = norm.pdf(LENGTHS, 28, 7) / norm.pdf(LENGTHS, 28, 7).sum()
COVERED, PAIRED = "r ~ logistic(length); L50 ~ 1 + (1|haul)", "rho ~ length + (1|haul)"


def trial(formula, params, hauls, fish, rng):
    """A fit to a trial drawn with NumPy alone. `params` are in the order of the fit's."""
    first, second, sd = params
    own = first + sd * rng.standard_normal((hauls, 1))
    logit = 2 * np.log(3) * (LENGTHS - own) / np.exp(second) if formula == COVERED else own + second * LENGTHS
    total = rng.poisson(fish * SHAPE, logit.shape)
    a = rng.binomial(total, expit(logit))
    frame = pd.DataFrame({"haul": np.repeat(range(hauls), len(LENGTHS)), "length": np.tile(LENGTHS, hauls)})
    frame = frame.assign(a=a.ravel(), b=(total - a).ravel())
    return sf.fit(
        formula, sf.Catch.from_wide(frame, ["a", "b"], haul="haul", cover="b" if formula == COVERED else None)
    )


def read(fit):
    if fit.model.formula == COVERED:
        return fit.retention_lengths().loc["L50"].to_numpy()
    return fit.get_prediction([28]).summary_frame().iloc[0].to_numpy()


def direct(pilot, hauls, fish, difference, n, rng):
    fits = (trial(pilot.model.formula, pilot.params, hauls, fish, rng) for _ in range(n))
    estimate, _, low, high = np.array([read(fit) for fit in fits]).T
    null = read(pilot)[0] - difference
    return {"se": estimate.std(ddof=1), "width": np.median(high - low), "power": np.mean((null < low) | (null > high))}


def main(n):
    warnings.simplefilter("ignore", sf.SelformulaWarning)
    rng = np.random.default_rng(2026)
    for formula, params, hauls, fish, difference in (
        (COVERED, (28, 2, 1.5), 8, 300, 1.0),
        (COVERED, (28, 2, 1.5), 30, 60, 1.0),
        (PAIRED, (1, -0.02, 0.4), 20, 100, 0.3),
    ):
        pilot = trial(formula, params, 15, 300, rng)
        ours = pilot.precision(hauls, fish, n=n, seed=7, difference=difference).iloc[0]
        table = pd.DataFrame({"precision": ours, "direct": direct(pilot, hauls, fish, difference, n, rng)})
        print(f"{formula}: {hauls} hauls of {fish} fish\n{table.T.round(3)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
