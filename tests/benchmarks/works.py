"""The pieces of work that `speed` times. Each runs in a process of its own, so that its peak memory is its own."""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import selformula as sf
from tests.shared import real_catch

DIEL = "rho ~ dn * s(length) + s(length)|pair"
GEARS = "r[SLS, 20mm, STN] ~ explogistic(length); r[SKT] ~ logistic(length); "
REPLICATES = 400


def catch_of(name):
    if name.startswith("twin"):
        frame = sf.datasets.load_twin_trawl(as_frame=True)
        copies = int(name.removeprefix("twin") or 1)
        frame = pd.concat([frame.assign(pair=frame["pair"] + 1000 * i) for i in range(copies)], ignore_index=True)
        gears = ["chain", "rockhopper"]
        weights = {"fractions": [f"q_{gear}" for gear in gears], "effort": [f"area_{gear}" for gear in gears]}
        return sf.Catch.from_wide(frame, gears, haul="pair", **weights)
    if name == "smelt":
        return sf.datasets.load_smelt_gears()
    return real_catch.__wrapped__(name, "paradoxus" if name == "hake_vessels" else None)


def peer_frame(name):
    """The rows with fish, as the peers take them: `off` is the log of the first gear's weight over the second's."""
    catch = catch_of(name)
    first, second = (own.reset_index(drop=True) for _, own in catch.to_frame().groupby("gear", sort=False))
    weights = [own["effort"] * own["fraction"] for own in (first, second)]
    frame = first.assign(y1=first["count"], y2=second["count"], off=np.log(weights[0] / weights[1]))
    return frame[frame["y1"] + frame["y2"] > 0]


def thirteen(catch, **options):
    return [fit.llf for fit in sf.compare_efficiency(catch, **options).fits.values()]


def bootstrap(catch, n_jobs):
    fit = sf.fit(DIEL, catch)
    fit.bootstrap(16, seed=0, n_jobs=n_jobs)  # Workers take a moment to start, as imports do.
    return lambda: [fit.bootstrap(REPLICATES, seed=1, strata="dn", n_jobs=n_jobs).n_failed]


def glm(name):
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    frame = peer_frame(name)
    return lambda: [
        smf.glm("y1 + y2 ~ dn * length", frame, offset=frame["off"], family=sm.families.Binomial()).fit().llf
    ]


def pygam(name):
    """pyGAM takes neither counts nor an offset, so it gets a row a fish. Its smoothing is chosen from a grid."""
    from pygam import LogisticGAM, s

    frame = peer_frame(name)
    counts = np.concatenate([frame["y1"], frame["y2"]])
    x, y = np.repeat(np.tile(frame["length"], 2), counts), np.repeat(np.repeat([1, 0], len(frame)), counts)

    def work():
        LogisticGAM(s(0, n_splines=10)).gridsearch(x[:, None], y, progress=False).confidence_intervals(x[:3, None])
        return [np.nan]

    return work


FITS = {
    "thirteen": thirteen,
    "thirteen, one start": lambda catch: thirteen(catch, search=False),
    "diel": lambda catch: [sf.fit(DIEL, catch).llf],
    "codend": lambda catch: [sf.fit("r ~ length * mesh + catch_kg + (length|haul)", catch).llf],
    "SELECT": lambda catch: [sf.fit(GEARS + "p ~ date", catch).llf],
    "SELF": lambda catch: [
        sf.fit(GEARS + "psi ~ lognormal(length); mu ~ date; sigma ~ season", catch, support=(1, 90)).llf
    ],
    "line": lambda catch: [sf.fit("rho ~ dn * length", catch).llf],
    "smooth": lambda catch: [sf.fit("rho ~ s(length)", catch).llf],
}
PREPARED = {
    "bootstrap": lambda name: bootstrap(catch_of(name), 1),
    "GLM": glm,
    "pyGAM": pygam,
}


def _megabytes(field):
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) / 1024


def measure(work, data):
    """The best of up to three runs, each on a newly read catch, so that none reuses another's design."""
    sf.fit("rho ~ dn * s(length) + 1|pair", catch_of("twin"))  # This finishes the imports.
    prepared = PREPARED[work](data) if work in PREPARED else None
    before, seconds = _megabytes("VmRSS"), []
    while len(seconds) < 3 and sum(seconds) < 20:
        catch = None if prepared else catch_of(data)
        start = time.perf_counter()
        values = prepared() if prepared else FITS[work](catch)
        seconds.append(time.perf_counter() - start)
    return [min(seconds), _megabytes("VmHWM") - before, *values]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("RESULT", json.dumps(measure(*sys.argv[1:])).strip("[]").replace(",", ""))
