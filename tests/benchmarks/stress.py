"""Fits the 13 models to 200 simulated studies of every size and kind, and counts what goes wrong.

python -m tests.benchmarks.stress
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import selformula as sf
from selformula.selection.efficiency import SHAPES
from tests import simulated


def study(seed):
    """From 3 to 200 pairs of 3 to 50,000 fish. Each variance is zero in about half of the studies."""
    rng = np.random.default_rng([7, seed])
    level, bend = rng.normal(0, 0.8), rng.choice([0, 0.5, 1.5])
    return {
        "hauls": round(np.exp(rng.uniform(np.log(2.6), np.log(200)))),
        "fish": np.exp(rng.uniform(np.log(3), np.log(50_000))),
        "sd": rng.choice([0, 0, 0.3, 1.5]),
        "slope_sd": rng.choice([0, 0, 0.1, 0.6]),
        "wiggle": rng.choice([0, 0, 0.1, 0.6]),
        "phi": [None, None, 3, 100][rng.integers(4)],
        "log_rho": lambda length: level + bend * np.sin(length / 7),
    }


def outcome(seed, together):
    """`together` fits them as one table. Otherwise each is fitted alone, with no help from those nested in it."""
    catch = simulated.paired(seed, **study(seed))
    formulas = {name: shape.formula("haul") for name, shape in SHAPES.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SelformulaWarning)
        table = (sf.compare_efficiency(catch) if together else sf.compare(formulas, catch)).table
    llf = table["llf"].where(table["converged"])
    nested = pd.Series(
        {name: llf[[n for n in SHAPES if shape.contains(SHAPES[n])]].max() for name, shape in SHAPES.items()}
    )
    return table[["converged", "notes"]].assign(seed=seed, shortfall=nested - llf)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.studies)
    for name, together in (("compare_efficiency", True), ("each model alone", False)):
        fits = pd.concat(Parallel(arguments.jobs)(delayed(outcome)(seed, together) for seed in seeds))
        short = fits["shortfall"] > 0.05
        print(
            f"{name}: {fits['converged'].sum()} of {len(fits)} converged, and {short.sum()} fell below a nested model"
        )
        for row in fits[~fits["converged"] | short].itertuples():
            print(
                f"  study {row.seed}, {row.Index}: "
                + (f"short by {row.shortfall:.2f}" if row.converged else row.notes[:100])
            )


if __name__ == "__main__":
    main()
