"""How often the 95% intervals of a ratio of weights hold the truth.

    python -m tests.benchmarks.totals [STUDY ...] [--sets 300] [--pairs 15 40] [--first-seed 5000] [--bootstrap]

All data is simulated. Densities are lognormal, some pairs meet nothing, and each net misses some of the rest.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import selformula as sf
from tests.simulated_totals import NIGHT, RATIO, weighed_pairs

STUDIES = {
    "mild": ("rho ~ 1", {"spread": 0.7, "empty": 0.1}),
    "skewed": ("rho ~ 1", {"spread": 1.5, "empty": 0.4}),
    "efforts": ("rho ~ 1", {"spread": 1.2, "empty": 0.3, "uneven": 0.5}),
    "night": ("rho ~ dn", {"spread": 1.2, "empty": 0.3, "night": NIGHT}),
    "unpaired": ("rho ~ 1", {"spread": 1.2, "empty": 0.3}),
}


def one_set(name, pairs, seed, bootstrap):
    """Whether the interval covers; and whether it would on the units' own df. None where the fit warns or refuses."""
    formula, settings = STUDIES[name]
    table = weighed_pairs(seed, pairs, **settings)
    if name == "unpaired":
        table[["old", "old_effort"]] = weighed_pairs(seed + 10**6, pairs, **settings)[["old", "old_effort"]]
    naming = {"tow" if name == "unpaired" else "haul": "pair"}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", sf.SelformulaWarning)
            fit = sf.fit(
                formula, sf.Catch.from_totals(table, ["new", "old"], effort=["new_effort", "old_effort"], **naming)
            )
        curve = fit.bootstrap(200, seed) if bootstrap else fit
    except (sf.SelformulaWarning, sf.DataError):
        return None
    found = curve.get_prediction({"dn": "day"}, "link")
    (low, high), error = found.conf_int()[0], found.predicted[0] - np.log(RATIO)
    df = (table[["new", "old"]].sum(axis=1) > 0).sum() - 1
    return low <= np.log(RATIO) <= high, abs(error) <= stats.t.ppf(0.975, df) * found.se[0], error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--sets", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--pairs", type=int, nargs="+", default=[15, 40])
    parser.add_argument("--bootstrap", action="store_true")
    given = parser.parse_args()
    print("study     pairs  warned  covered  on n - 1 df  bias in log")
    for name in given.studies:
        for pairs in given.pairs:
            seeds = range(given.first_seed, given.first_seed + given.sets)
            found = [own for seed in seeds if (own := one_set(name, pairs, seed, given.bootstrap))]
            covered, plain, bias = np.mean(found, axis=0)
            print(
                f"{name:9} {pairs:5} {given.sets - len(found):7} {covered:8.1%} {plain:12.1%} {bias:12.3f}", flush=True
            )


if __name__ == "__main__":
    main()
