"""How often Wald tests at the 5% level reject a true null, and their power beside three vessels.

    python -m tests.benchmarks.wald [STUDY ...] [--sets 160] [--first-seed 2000]

All data is simulated. No study has an effect of the gear, of length, or of night, which is the same within a pair.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

import selformula as sf
from tests.benchmarks.coverage import percent

LENGTHS = np.arange(22.0, 39, 2)
# The mean catch of a pair in one length class.
FISH = {"sparse": 2, "dense": 40}


@dataclass
class Study:
    formula: str
    pairs: int = 12
    slope_sd: float = 0.0
    wiggle: float = 0.0
    phi: float | None = None
    vessels: int = 3
    vessel_sd: float = 0.0
    pair_sd: float = 0.3
    # The SD of the log catch of a pair.
    uneven: float = 0.5
    slope: float = 0.0

    def catch(self, seed, fish):
        rng, z = np.random.default_rng(seed), (LENGTHS - 30) / 5
        vessel, effects = np.arange(self.pairs) % self.vessels, rng.standard_normal((5, self.pairs, 1))
        eta = self.slope * (LENGTHS - 30) + self.pair_sd * effects[0] + self.slope_sd * effects[1] * z
        eta += self.wiggle * (effects[2] * np.cos(2 * z) + effects[3] * np.sin(3 * z))
        share = expit(eta + rng.normal(0, self.vessel_sd, self.vessels)[vessel, None])
        if self.phi:
            share = rng.beta(share * self.phi, (1 - share) * self.phi)
        total = rng.poisson(fish * np.exp(self.uneven * effects[4] - self.uneven**2 / 2), share.shape)
        first, pair = rng.binomial(total, share), np.repeat(range(self.pairs), len(z))
        frame = pd.DataFrame({"pair": pair, "length": np.tile(LENGTHS, self.pairs), "a": first.ravel()})
        frame = frame.assign(b=(total - first).ravel(), vessel=[f"v{v}" for v in vessel[pair]])
        frame = frame.assign(z=(frame["length"] - 30) / 5, night=pair // self.vessels % 2 - 0.5)
        return sf.Catch.from_wide(frame, ["a", "b"], haul="pair")


FIXED = "rho ~ z + night"
VESSELS = f"{FIXED} + (1|pair) + (1|vessel)"
STUDIES = {
    "intercepts": Study(f"{FIXED} + (1|pair)"),
    "uneven": Study(f"{FIXED} + (1|pair)", pair_sd=0.15, uneven=1.5),
    "slopes": Study(f"{FIXED} + (z|pair)", slope_sd=0.25),
    "independent-slopes": Study(f"{FIXED} + (z||pair)", slope_sd=0.25),
    "smooths": Study(f"{FIXED} + (s(length, k=5)|pair)", slope_sd=0.25, wiggle=0.2),
    "beta-binomial": Study(f"{FIXED} + (1|pair); phi ~ 1", phi=20),
    "3-vessels": Study(VESSELS, pairs=24, vessel_sd=0.3),
    "6-vessels": Study(VESSELS, pairs=24, vessels=6, vessel_sd=0.3),
    "like-vessels": Study(VESSELS, pairs=24),
}
POWER = Study(VESSELS, pairs=45, vessel_sd=0.3, uneven=0.0, slope=0.02)


def _rejected(study, fish, seed):
    fit = sf.fit(study.formula, study.catch(seed, fish))
    p = {name: fit.pvalues[f"rho:{name}"] for name in ("Intercept", "night", "z")}
    p["joint"] = float(fit.wald_test(["rho:Intercept", "rho:night", "rho:z"]).pvalue)
    return {name: value < 0.05 for name, value in p.items()} | {"failed": not fit.converged}


def _found(seed):
    catch = POWER.catch(seed, 12)
    formulas = {"random vessels": VESSELS, "fixed vessels": f"{FIXED} + vessel + (1|pair)"}
    return {name: sf.fit(formula, catch).pvalues["rho:z"] < 0.05 for name, formula in formulas.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=[*STUDIES, "power"])
    parser.add_argument("--sets", type=int, default=160)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.sets)
    for name in arguments.studies:
        if name == "power":
            print(f"power: {percent(_found, [(seed,) for seed in seeds], arguments.jobs)}", flush=True)
            continue
        for density, fish in FISH.items():
            # Each row has draws of its own, so that the rows' errors are independent.
            own = [(STUDIES[name], fish, [seed, fish, *name.encode()]) for seed in seeds]
            found = percent(_rejected, own, arguments.jobs)
            print(f"{name}, {density}: {found}", flush=True)


if __name__ == "__main__":
    main()
