"""How often the likelihood-ratio test at the 5% level rejects a true null.

    python -m tests.benchmarks.likelihood_ratio [study ...] [--n 400] [--first-seed 10000]

All data is simulated. Beside each rate is that of plain chi-squared, and the number of tests that could be made.
"""

import argparse
import time
import warnings
from collections import defaultdict
from unittest import mock

import numpy as np
from scipy import stats

import selformula as sf
from tests import simulated

HAUL, LOGISTIC, LOGNORMAL = "rho ~ 1|haul", "r ~ logistic(length)", "r ~ lognormal(length/mesh)"
# A study's tests share the smaller model.
WITH_HAUL_EFFECTS = {
    "fixed, between hauls": "rho ~ dn + 1|haul",
    "two fixed, between hauls": "rho ~ dn + depth + 1|haul",
    "fixed, within hauls": "rho ~ length + 1|haul",
    "equal SDs": "rho ~ 1 + (0 + dn||haul)",
}
WITHOUT = {
    "no haul effect": HAUL,
    "no correlated effects": "rho ~ 1 + length|haul",
    "phi infinite": "rho ~ 1; phi ~ 1",
}


def pairs(hauls, fish, sd):
    return lambda seed: simulated.paired(seed, hauls=hauls, fish=fish, sd=sd, log_rho=simulated.flat(0.3))


STUDIES = {
    "6-dense": (pairs(6, 300, 0.4), HAUL, WITH_HAUL_EFFECTS),
    "10-sparse": (pairs(10, 20, 0.4), HAUL, WITH_HAUL_EFFECTS),
    "40-dense": (pairs(40, 300, 0.4), HAUL, WITH_HAUL_EFFECTS),
    "10-dense-alike": (pairs(10, 300, 0.0), "rho ~ 1", WITHOUT),
    "40-sparse-alike": (pairs(40, 20, 0.0), "rho ~ 1", WITHOUT),
    "codend": (
        lambda seed: simulated.covered(seed, hauls=4, L50_sd=0.0),
        LOGISTIC,
        {"delta is 1": "r ~ richards(length)", "contact is 1": "r ~ clogistic(length)"},
    ),
    **{
        f"gang-{name}": (
            lambda seed, fish=fish: simulated.gillnets(seed, fish=fish),
            LOGNORMAL,
            {"mode in proportion to mesh": "r ~ lognormal(length); mode ~ mesh"},
        )
        for name, fish in (("dense", 1500), ("sparse", 60))
    },
}


# The note on overdispersion takes as long as a fit, and has no part in the p-value.
@mock.patch("selformula.selection.nesting.overdispersion_notes", lambda fit: [])
def study(name, seeds):
    draw, smaller, rivals = STUDIES[name]
    rejected = defaultdict(list)
    for seed in seeds:
        catch = draw(seed)
        null = sf.fit(smaller, catch)
        for label, formula in rivals.items():
            try:
                test = sf.likelihood_ratio_test(null, sf.fit(formula, catch))
            except sf.DataError:
                continue
            rejected[label].append((test.pvalue < 0.05, stats.chi2.sf(test.statistic, test.df) < 0.05))
    return rejected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--n", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=10_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sf.SelformulaWarning)
    for name in arguments.studies:
        start = time.process_time()
        found = study(name, range(arguments.first_seed, arguments.first_seed + arguments.n))
        print(f"{name} ({time.process_time() - start:.1f} s)")
        for label, own in found.items():
            rate, plain = 100 * np.mean(own, axis=0)
            print(f"    {label:28} {rate:4.1f}%   chi-squared {plain:4.1f}%   of {len(own)}", flush=True)


if __name__ == "__main__":
    main()
