"""How often `wald_test_terms` rejects a true null at the 5% level.

    python -m tests.benchmarks.term_tests [STUDY ...] [--sets 300] [--first-seed 1000]

All data is simulated: 18 pairs with 15 length classes of about 12 fish, in which no term has an effect.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import selformula as sf

# The formula, the SD of the pairs' slopes, and the fit's options.
STUDIES = {
    "smooth": ("ρ ~ area + s(length) + (1|pair)", 0.0, {}),
    "by": ("ρ ~ night * s(length) + (1|pair)", 0.0, {}),
    "within": ("ρ ~ size + (1|pair)", 0.0, {}),
    "slopes": ("ρ ~ s(length) + (length|pair)", 0.04, {}),
    "jackknife": ("ρ ~ area + s(length)", 0.04, {"cov_type": "jackknife"}),
    "cyclic": ("ρ ~ s(hour, bs='cc', period=24, k=6) + (1|pair)", 0.0, {}),
}


def simulated_pairs(seed: int, slope_sd: float = 0.0, bend: float = 0.0, n_pairs: int = 18) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    pair, length = (own.ravel() for own in np.meshgrid(np.arange(n_pairs), np.arange(16.0, 45, 2), indexing="ij"))
    level, slope = rng.normal(0, [[0.4], [slope_sd]], (2, n_pairs))[:, pair]
    total = rng.poisson(12, len(pair))
    test = rng.binomial(total, expit(level + slope * (length - 30) + bend * np.cos((length - 30) / 4.5)))
    return pd.DataFrame(
        {
            "pair": pair,
            "length": length,
            "test": test,
            "control": total - test,
            "area": np.array(["east", "north", "west"])[pair % 3],
            "night": np.array(["no", "yes"])[pair % 2],
            "size": np.array(["small", "medium", "large"])[((length - 16) // 10).astype(int)],
            "hour": rng.uniform(0, 24, n_pairs)[pair],
        }
    )


def catch_of(table: pd.DataFrame) -> sf.Catch:
    return sf.Catch.from_wide(table, counts=["test", "control"], length="length", haul="pair")


def p_values(study: str, seed: int) -> pd.Series:
    formula, slope_sd, options = STUDIES[study]
    fit = sf.fit(formula, catch_of(simulated_pairs(seed, slope_sd)), **options)
    return fit.wald_test_terms().table["pvalue"].drop("rho:Intercept")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--sets", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for study in arguments.studies:
        found = pd.DataFrame([p_values(study, arguments.first_seed + i) for i in range(arguments.sets)])
        for term, values in found.items():
            print(f"{study:10} {term:24} {(values < 0.05).mean():.1%} of {values.count()}", flush=True)


if __name__ == "__main__":
    main()
