"""The pieces of work that `speed` times. Each runs in a process of its own, so that its peak memory is its own."""

import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import selformula as sf
from tests.shared import DATA, real_catch

DIEL = "rho ~ dn * s(length) + s(length)|pair"
GEARS = "r[SLS, 20mm, STN] ~ explogistic(length); r[SKT] ~ logistic(length); "
MIXED = "cbind(a, b) ~ night * z + (1|pair) + offset(off)"
REPLICATES = 400


def catch_of(name):
    if name.startswith("twin"):
        frame = sf.datasets.load_twin_trawl(as_frame=True)
        copies = int(name.removeprefix("twin") or 1)
        frame = pd.concat([frame.assign(pair=frame["pair"] + 1000 * i) for i in range(copies)], ignore_index=True)
        gears = ["chain", "rockhopper"]
        weights = {"fractions": [f"q_{gear}" for gear in gears], "effort": [f"area_{gear}" for gear in gears]}
        return sf.Catch.from_wide(frame, gears, haul="pair", **weights)
    if name == "tensor":
        return sf.Catch.from_wide(DATA / "tensor_simulated.csv", ["a", "b"], haul="pair")
    if name == "PLE":
        columns = {"length": "l", "haul": ["haul", "string"], "fractions": ["q_1", "q_2"]}
        return sf.Catch.from_wide(DATA / "as_saved" / "PLE.csv", ["n_1", "n_2"], **columns)
    if name == "nets":
        frame = pd.read_csv(DATA / "as_saved" / "multi_catch_by_net.csv").query("net_id != 2012005")
        gears = list(frame.columns[2:])
        inches = [float(gear.split("_")[1]) for gear in gears]
        return sf.Catch.from_wide(frame, gears, length="length_class", haul="net_id", mesh=inches)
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


def mixed_frame(name):
    rows = peer_frame(name)
    z = (rows["length"] - rows["length"].mean()) / rows["length"].std()
    columns = {"a": rows["y1"], "b": rows["y2"], "night": (rows["dn"] == "night") * 1.0, "z": z}
    return pd.DataFrame(columns | {name: rows[name] for name in ("pair", "off", "length")}).reset_index(drop=True)


def mixed(name):
    frame = mixed_frame(name)

    def work():
        fit = sf.fit(MIXED, frame)
        assert fit.bse.notna().all()
        return [fit.llf]

    return work


def glmm(name):
    import glmm

    frame = mixed_frame(name)
    return lambda: [glmm.fit(frame, MIXED, "binomial").loglik]


def polynomials(name):
    formulas = ["rho ~ 1", *(f"rho ~ poly(l, {degree})" for degree in range(1, 5))]
    average = sf.compare(formulas, catch_of(name)).average
    return lambda: [average.bootstrap(1000, seed=1, levels=("haul", "fish")).n_failed]


def reading(read):
    """A simulated table with a row for each of 500,000 fish."""
    rng, size, folder = np.random.default_rng(0), 500_000, tempfile.TemporaryDirectory()
    haul = np.sort(rng.integers(2000, size=size))
    columns = {"haul": haul, "length": rng.gamma(16, 20, size).round(1), "gear": rng.choice(["a", "b"], size)}
    columns |= {"station": [f"s{own % 300}" for own in haul], "dn": np.where(haul % 2, "day", "night")}
    pd.DataFrame(columns).to_csv(Path(folder.name) / "fish.csv", index=False)

    def work():
        read(Path(folder.name) / "fish.csv")
        return [np.nan]

    return work


def binormal(catch):
    effects = "; ".join(f"{name} ~ 1 + (1|net_id)" for name in ("mode", "spread", "mode2", "spread2", "height"))
    return [sf.fit(f"r ~ binormal(length_class/mesh); {effects}", catch).llf]


FITS = {
    "binormal": binormal,
    "tensor": lambda catch: [sf.fit("rho ~ te(length, depth) + (1|pair)", catch).llf],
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
    "mixed": mixed,
    "glmm": glmm,
    "polynomials": polynomials,
    "from_long": lambda _: reading(lambda path: sf.Catch.from_long(path, gear="gear", gears=["a", "b"], haul="haul")),
    "read_csv": lambda _: reading(pd.read_csv),
    "GLM": glm,
    "pyGAM": pygam,
}


def _megabytes(field):
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) / 1024


def measure(work, data):
    """The best of three runs, or more if they are short. Each reads its catch anew, so that none reuses a design."""
    sf.fit("rho ~ dn * s(length) + 1|pair", catch_of("twin"))  # This finishes the imports.
    prepared = PREPARED[work](data) if work in PREPARED else None
    before, seconds = _megabytes("VmRSS"), []
    while (len(seconds) < 3 or sum(seconds) < 2) and sum(seconds) < 20:
        catch = None if prepared else catch_of(data)
        start = time.perf_counter()
        values = prepared() if prepared else FITS[work](catch)
        seconds.append(time.perf_counter() - start)
    return [min(seconds), _megabytes("VmHWM") - before, *values]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("RESULT", json.dumps(measure(*sys.argv[1:])).strip("[]").replace(",", ""))
