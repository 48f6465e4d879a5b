"""Races selformula against its peers, on the same data in the same run, one core each.

    python -m tests.benchmarks.speed

It needs Linux, and R with TMB, mgcv and glmmTMB, and the `benchmark` extra. Rows whose data or peer is
absent are left out, and named.
"""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.benchmarks.works import REPLICATES, bootstrap, catch_of, peer_frame
from tests.shared import DATA

HERE = Path(__file__).parent
ONE_CORE = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
RELEASE = "e3aa058"
# The peers that run in Python, and the modules that they need.
MODULES = {"GLM": "statsmodels", "pyGAM": "pygam", "glmm": "glmm", "read_csv": "pandas"}
# What is raced: our work, its data, the peer's work, and how many times faster we aim to be.
RACES = {
    "mixed model from a frame, 195 pairs": ("mixed", "twin", "glmm", 1.2),
    "mixed model from a frame, 1,950 pairs": ("mixed", "twin10", "glmm", 2),
    "bootstrap of an average of polynomials": ("polynomials", "PLE", "release", 15),
    "binormal with net effects": ("binormal", "nets", "release", 5),
    "SELF, against the release": ("SELF", "smelt", "release", 3),
    "reading 500,000 fish": ("from_long", "twin", "read_csv", 0.2),
    "tensor smooth, against bam": ("tensor", "tensor", "bam", 3),
    "13 models, twin trawl, one start": ("thirteen, one start", "twin", "thirteen", 300),
    "13 models, twin trawl": ("thirteen", "twin", "thirteen", 200),
    "day-night smooths, twin trawl": ("diel", "twin", "diel", 40),
    "13 models, hake": ("thirteen", "hake_vessels", "thirteen", 25),
    "13 models, shrimp": ("thirteen", "shrimp_paired_gear", "thirteen", 25),
    "mixed codend, against glmmTMB": ("codend", "haddock_covered_codend", "glmmTMB", 5),
    "one bootstrap refit": ("bootstrap", "twin", "diel", 900),
    "SELECT, against one BI3": ("SELECT", "smelt", "BI3", 0.5),
    "SELF, against one BI3": ("SELF", "smelt", "BI3", 0.5),
    "no haul effects, against GLM": ("line", "twin", "GLM", np.nan),
    "one smooth, against pyGAM": ("smooth", "twin", "pyGAM", np.nan),
}


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    llf: np.ndarray


def _run(*command, folder=None):
    output = subprocess.run(command, env=ONE_CORE, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout
    seconds, megabytes, *llf = map(float, output.partition("RESULT")[2].split())
    return Timing(seconds, megabytes, np.array(llf))


@cache
def in_python(work, data):
    return _run(sys.executable, "-m", "tests.benchmarks.works", work, data)


def in_release(work, data):
    """Today's benchmark on the package as it was released."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "selformula"], cwd=HERE.parents[1])
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        (Path(folder) / "tests").symlink_to(HERE.parent)
        return _run(sys.executable, "-m", "tests.benchmarks.works", work, data, folder=folder)


@cache
def in_r(task, data, build):
    script = ["Rscript", HERE / "peers.R"]
    subprocess.run([*script, "compile", "", build, HERE], stdout=subprocess.DEVNULL, check=True)
    with tempfile.TemporaryDirectory() as folder:
        peer_frame(data).to_csv(Path(folder) / "rows.csv", index=False)
        return _run(*script, task, Path(folder) / "rows.csv", build, HERE)


def race(build, only):
    rows = {}
    for name, (work, data, rival, target) in RACES.items():
        program = "git" if rival == "release" else "Rscript"
        has_peer = importlib.util.find_spec(MODULES[rival]) if rival in MODULES else shutil.which(program)
        if only not in name:
            continue
        if not has_peer or not (data.startswith(("twin", "smelt")) or DATA.is_dir()):
            print(f"left out, for want of its peer or its data: {name}")
            continue
        if rival == "release":
            theirs = in_release(work, data)
        else:
            theirs = in_python(rival, data) if rival in MODULES else in_r(rival, data.replace("smelt", "twin"), build)
        ours = in_python(work, data)
        seconds = ours.seconds / (REPLICATES if work == "bootstrap" else 1)
        gaps = (
            ours.llf - theirs.llf if rival != "BI3" and work not in ("bootstrap", "polynomials") else np.array([np.nan])
        )
        rows[name] = {
            "ours s": seconds,
            "peer s": theirs.seconds,
            "ratio": theirs.seconds / seconds,
            "target": target,
            "ours MB": ours.megabytes,
            "peer MB": theirs.megabytes,
            "least llf gain": gaps.min(),
            "most": gaps.max(),
        }
    return pd.DataFrame(rows).T


def two_workers():
    """One worker and two take turns, since a shared machine's speed drifts over minutes."""
    runs = [bootstrap(catch_of("twin"), n_jobs) for n_jobs in (1, 2)]
    seconds = np.array([[timeit.timeit(run, number=1) for run in runs] for _ in range(5)])
    return seconds[:, 0] / seconds[:, 1]


def scaling():
    timings = {195 * copies: in_python("diel", f"twin{copies}") for copies in (1, 10, 100)}
    rows = {pairs: (t.seconds, t.seconds / timings[195].seconds, t.megabytes) for pairs, t in timings.items()}
    return pd.DataFrame(rows, ["seconds", "ratio", "MB"]).T.assign(target=[1, 12, 130]).rename_axis("pairs")


def start_up():
    commands = {
        "import statsmodels.base.model": ["-c", "import statsmodels.base.model"],
        "import selformula": ["-c", "import selformula"],
        "... and all that sf.fit needs": ["-c", "import selformula; selformula.fit"],
        "selformula --help": ["-m", "selformula", "--help"],
    }
    seconds = dict.fromkeys(commands, np.inf)
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, and a checkout may not.
        compiled = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        for name in [*commands] * 6:
            start = time.perf_counter()
            subprocess.run([sys.executable, *commands[name]], env=compiled, stdout=subprocess.DEVNULL, check=True)
            seconds[name] = min(seconds[name], time.perf_counter() - start)
    table = pd.Series(seconds, name="seconds").to_frame()
    return table.assign(ratio=table["seconds"] / table["seconds"].iloc[0], target=[1, 1.2, 1.2, 0.2])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--build", default=Path(tempfile.gettempdir()) / "selformula-tmb", help="keeps the compiled TMB model"
    )
    parser.add_argument("--only", default="", help="only the races whose name holds this text")
    arguments = parser.parse_args()
    print(race(arguments.build, arguments.only).round(3).to_string(), flush=True)
    if not arguments.only:
        least, median, most = np.percentile(two_workers(), [0, 50, 100])
        print(f"\nTwo workers: {median:.2f} times as fast, from {least:.2f} to {most:.2f} (target 1.7)")
        print(f"{in_python('bootstrap', 'twin').llf[0]:.0f} of {REPLICATES} refits failed")
        print(f"\n{scaling().round(2).to_string()}\n\n{start_up().round(3).to_string()}")


if __name__ == "__main__":
    main()
