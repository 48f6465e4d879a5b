"""How often 95% intervals cover a known truth, and how often permutation tests reject a true null.

    python -m tests.benchmarks.coverage [model] [bootstrap] [permutation]

All data is simulated. The bootstrap part takes most of an hour on two cores.
"""

import argparse
import warnings

import pandas as pd
from joblib import Parallel, delayed

import selformula as sf
from tests import simulated
from tests.simulated import flat

AT = [16.0, 22.0, 28.0, 34.0, 40.0]
CURVE = "r ~ logistic(length); L50 ~ 1 + (1|haul)"
# A function of the seed and the number of hauls, the formula, and the true L50 and SR where they apply.
STUDIES = {
    "binomial": (lambda seed, n: simulated.paired(seed, hauls=n), "rho ~ s(length) + 1|haul", None),
    "beta-binomial": (
        lambda seed, n: simulated.paired(seed, hauls=n, phi=15),
        "rho ~ s(length) + 1|haul; phi ~ 1",
        None,
    ),
    "covered codend": (
        lambda seed, n: simulated.covered(seed, hauls=n, SR_sd=0.15),
        f"{CURVE}; SR ~ 1 + (1|haul)",
        [28, 7],
    ),
    "SELECT": (lambda seed, n: simulated.controlled(seed, hauls=n), f"{CURVE}; p ~ 1 + (1|haul)", [26, 6]),
}


def _covered(study, hauls, seed, replicates):
    make, formula, truth = STUDIES[study]
    curve = sf.fit(formula, make(seed, hauls))
    if not curve.converged:
        return {"failed": 1.0}
    curve = curve.bootstrap(replicates, seed) if replicates else curve
    if truth is None:
        prediction, truth = curve.get_prediction(AT, which="link"), simulated.true_log_rho(AT)
        low, high = prediction.conf_int(simultaneous=True).T
        band = {"band": ((low <= truth) & (truth <= high)).all()}
        table = prediction.summary_frame().set_axis([f"{length:g}" for length in AT])
    else:
        table, band = curve.retention_lengths().loc[["L50", "SR"]], {}
    return {"failed": 0.0, **((table["ci_lower"] <= truth) & (truth <= table["ci_upper"])), **band}


def _quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SelformulaWarning)
        return function(*arguments)


def percent(function, arguments, n_jobs):
    rows = Parallel(n_jobs)(delayed(_quietly)(function, *own) for own in arguments)
    return (100 * pd.DataFrame(rows).astype(float).mean()).round(1).to_dict()


def intervals(n, replicates, n_jobs):
    for study in STUDIES:
        for hauls in (12, 60):
            found = percent(_covered, [(study, hauls, seed, replicates) for seed in range(n)], n_jobs)
            print(f"{study}, {hauls} hauls: {found}", flush=True)


def _rejected(size, seed):
    paired, unpaired = {"hauls": size, "slope_sd": 0.2, "phi": 20}, {"tows": size}
    tests = {
        "paired, gears": (simulated.paired(seed, log_rho=flat(0), **paired), {"null": "gears"}),
        "paired, length": (simulated.paired(seed, log_rho=flat(0.7), **paired), {"null": "length"}),
        "paired, covariate": (simulated.paired(seed, **paired), {"covariate": "dn"}),
        "unpaired, gears": (simulated.unpaired(seed, **unpaired), {"null": "gears"}),
        "unpaired, length": (simulated.unpaired(seed, log_rho=flat(0.7), **unpaired), {"null": "length"}),
        "unpaired, covariate": (simulated.unpaired(seed, log_rho=flat(0.7), **unpaired), {"covariate": "dn"}),
    }
    return {
        name: sf.permutation_test(catch, **null, n=199, seed=seed).pvalue <= 0.05
        for name, (catch, null) in tests.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["model", "bootstrap", "permutation"])
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if "model" in arguments.parts:
        print("Model-based intervals, 1,000 data sets: % covered")
        intervals(1000, 0, arguments.jobs)
    if "permutation" in arguments.parts:
        print("Permutation tests at 5%, 1,000 data sets: % rejected")
        for size in (12, 60):
            print(
                f"{size} hauls: {percent(_rejected, [(size, seed) for seed in range(1000)], arguments.jobs)}",
                flush=True,
            )
    if "bootstrap" in arguments.parts:
        print("Haul bootstrap of 200 replicates, 200 data sets: % covered")
        intervals(200, 200, arguments.jobs)


if __name__ == "__main__":
    main()
