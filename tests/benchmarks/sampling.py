"""How often 95% intervals cover the truth where fish are sampled as they are at sea.

    python -m tests.benchmarks.sampling [unpaired] [trips] [--n 1000]

All data is simulated. A bootstrap has 200 replicates, and is run on a fifth of the data sets.
"""

import argparse

import numpy as np

import selformula as sf
from tests import simulated
from tests.benchmarks.coverage import percent


def _holds(curve, truth):
    low, high = curve.get_prediction([28], "link").conf_int()[0]
    return low <= truth <= high


def unpaired(tows, seed):
    catch, truth = simulated.capped_catch(simulated.capped_tows(seed, tows)), np.log(0.5)
    fit = sf.fit("rho ~ 1", catch)
    return {
        "bias of log rho": fit.params.iloc[0] - truth,
        "jackknife": _holds(fit, truth),
        "model": _holds(sf.fit("rho ~ 1", catch, cov_type="model"), truth),
        "bootstrap": np.nan if seed % 5 else _holds(fit.bootstrap(200, seed), truth),
    }


def trips(seed):
    catch = sf.Catch.from_wide(simulated.trips(seed), ["a", "b"], haul="pair")
    fit = sf.fit("rho ~ length + (1|trip/pair)", catch)
    # The total catch has the mean of the hauls' shares, which lies a little nearer to a half than the typical one.
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    share = np.average(1 / (1 + np.exp(-0.5 - np.hypot(0.4, 0.2) * nodes)), weights=weights)
    total = np.log(share / (1 - share))
    return {
        "model": _holds(fit, 0.5),
        "bootstrap": np.nan if seed % 5 else _holds(fit.bootstrap(200, seed), 0.5),
        "pooled, jackknife of trips": _holds(sf.fit("rho ~ length", catch.pooled(), cluster="trip"), total),
        "pooled, jackknife of pairs": _holds(sf.fit("rho ~ length", catch.pooled()), total),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["unpaired", "trips"])
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(1000, 1000 + arguments.n)
    for tows in (15, 40) if "unpaired" in arguments.parts else ():
        print(f"{tows} tows a gear: {percent(unpaired, [(tows, seed) for seed in seeds], arguments.jobs)}", flush=True)
    if "trips" in arguments.parts:
        print(f"8 trips of 6 pairs: {percent(trips, [(seed,) for seed in seeds], arguments.jobs)}")


if __name__ == "__main__":
    main()
