"""The peak memory of large simulated designs, beside what was foreseen: `python -m tests.benchmarks.memory [NAME]`.

Each runs in a process of its own. The peaks are of the whole process, with Python and the catch. It needs Linux.
"""

import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import selformula as sf
from selformula.assembly.wiring import footprint
from selformula.laplace.layouts import is_gridded
from tests.benchmarks.works import DIEL, catch_of


def fish(size, hauls, stations, is_crossed=False):
    rng = np.random.default_rng(0)
    haul = rng.integers(hauls, size=size)
    station = rng.integers(stations, size=size) if is_crossed else haul % stations
    share = expit(rng.normal(0, 0.3, hauls)[haul] + rng.normal(0, 0.3, stations)[station])
    table = pd.DataFrame({"haul": haul, "station": station, "length": rng.gamma(16, 20, size).round(1)})
    table["gear"] = np.where(rng.random(size) < share, "a", "b")
    return sf.Catch.from_long(table, gear="gear", gears=["a", "b"], haul="haul")


def controlled(hauls):
    rng = np.random.default_rng(0)
    haul, length = np.repeat(np.arange(hauls), 40), np.tile(np.arange(10, 50), hauls)
    present, intensity = 8 * np.exp(-(((length - 30) / 15) ** 2)), np.exp(rng.normal(0, 0.3, hauls))[haul]
    counts = {"a": rng.poisson(present * intensity * expit((length - 25) / 3)), "b": rng.poisson(present)}
    table = pd.DataFrame({"haul": haul, "length": length} | counts)
    return sf.Catch.from_wide(table, ["a", "b"], haul="haul", control="b")


GROUPS = "rho ~ length + (1|haul) + (1|station)"
DESIGNS = {
    "nested": (GROUPS, lambda: fish(500_000, 2000, 300)),
    "crossed": (GROUPS, lambda: fish(500_000, 2000, 300, is_crossed=True)),
    "slopes": ("rho ~ length + (length|haul) + (length|station)", lambda: fish(500_000, 2000, 300)),
    "smooths": ("rho ~ s(length) + s(length)|haul + s(length)|station", lambda: fish(200_000, 1000, 30)),
    "factor": ("rho ~ length + C(station)", lambda: fish(500_000, 2000, 1000)),
    "intensities": ("r ~ logistic(length); p ~ haul", lambda: controlled(1000)),
    "day-night": (DIEL, lambda: catch_of("twin100")),
}


def peak_megabytes():
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def measure(name):
    formula, make = DESIGNS[name]
    catch, start = make(), time.process_time()
    fit = sf.fit(formula, catch)
    seconds, fitting = time.process_time() - start, peak_megabytes()
    fit.conf_int()
    fit.residuals()
    fit.get_prediction(conditional=True).conf_int()
    afterwards, estimator = peak_megabytes(), fit.model._estimator
    needs = footprint(estimator.coordinates, estimator.positions, estimator.problem.n_groups)
    foreseen = replace(needs, is_by_row=not is_gridded(estimator.problem)).peak / 2**20
    print(f"{name:12}{needs.n_rows:10,}{seconds:9.1f}{foreseen:10.0f}{fitting:8.0f}{afterwards:16.0f}{fit.llf:16.4f}")


if __name__ == "__main__":
    if sys.argv[1:]:
        warnings.simplefilter("ignore")
        measure(sys.argv[1])
    else:
        print(
            f"{'':12}{'rows':>10}{'CPU s':>9}{'foreseen':>10}{'fit MB':>8}{'predictions MB':>16}{'llf':>16}", flush=True
        )
        for name in DESIGNS:
            subprocess.run([sys.executable, "-m", "tests.benchmarks.memory", name], check=True)
