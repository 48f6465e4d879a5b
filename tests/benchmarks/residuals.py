"""How the residual plots behave when the model is right: `python -m tests.benchmarks.residuals --sets 40`.

Everything is read from the plots themselves. The data are simulated, and each set is fitted anew.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from statsmodels.nonparametric.smoothers_lowess import lowess

import selformula as sf
from selformula.report import canvas
from tests import simulated


def line(length):
    return 3.5 - length / 14


CASES = {
    "sparse pairs": ("rho ~ length + 1|haul", lambda seed: simulated.paired(seed, hauls=60, fish=30, log_rho=line)),
    "beta-binomial": ("rho ~ length; phi ~ 1", lambda seed: simulated.paired(seed, sd=0, phi=4, log_rho=line)),
    "codends": ("r ~ logistic(length); L50 ~ (1|haul)", simulated.covered),
    "gillnets": ("r ~ lognormal(length/mesh)", simulated.gillnets),
    "SELF": (
        "r ~ logistic(length); psi ~ lognormal(length); mu ~ date",
        lambda seed: simulated.frequencies(seed, 3, 600),
    ),
}


def limits(band, x):
    """The lower and upper edge of a filled band at x."""
    corners = pd.DataFrame(np.concatenate([path.vertices for path in band.get_paths()])).groupby(0)[1]
    return (np.interp(x, edge.index, edge) for edge in (corners.min(), corners.max()))


def readings(fit, seed):
    for ax in np.ravel(fit.plot_residuals(against="length")):
        x, mean = next(own for own in ax.lines if own.get_gid() == "smooth").get_data()
        x, mean = x[np.isfinite(mean)], mean[np.isfinite(mean)]
        low, high = limits(ax.collections[1], x)
        length, residual = np.asarray(ax.collections[0].get_offsets()).T
        yield {
            "smooth": mean.mean(),
            "lowess": lowess(residual, length, 0.3, delta=0.5)[:, 1].mean(),
            "outside its range": np.mean((mean < low) | (mean > high)),
        }
    for name, width in (("Q-Q strays", None), ("pooled Q-Q strays", 4)):
        for ax in np.ravel(fit.plot_residuals(kind="qq", seed=seed, bin_width=width)):
            x, y = np.asarray(ax.collections[1].get_offsets()).T
            low, high = limits(ax.collections[0], x)
            yield {name: float(((y < low) | (y > high)).any())}
    yield {"pooled SD": fit.residuals("quantile", seed=seed, bin_width=4).std()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--sets", type=int, default=40)
    seeds = range(1000, 1000 + parser.parse_args().sets)
    warnings.simplefilter("ignore", sf.SelformulaWarning)
    with canvas.offscreen():
        found = {
            name: pd.DataFrame([row for seed in seeds for row in readings(sf.fit(formula, draw(seed)), seed)]).mean()
            for name, (formula, draw) in CASES.items()
        }
    print(pd.DataFrame(found).T.round(3).to_string())
