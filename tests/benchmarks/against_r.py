"""Fits random formulas to simulated, unbalanced trials, here and in R's glm, glmmTMB and mgcv, and lists differences.

    python -m tests.benchmarks.against_r [--n 200] [--first 0] [--keep FOLDER]

It needs R with glmmTMB, mgcv and jsonlite. `--keep` holds R's results, so that a second run refits only ours.
"""

import argparse
import json
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import selformula as sf

OF_LENGTH = [
    "length", "log(length)", "scale(length)", "poly(length, 2)", "ns(length, 3)", "ns(length, knots = c(24, 32))",
    "bs(length, df = 4)", "bs(length, df = 4, degree = 2)", "(length + I(length^2))",
]  # fmt: skip
OF_HAULS = ["net", "rig", "night", "depth", "scale(depth)", "factor(year)", "as.factor(year)", "I(night == 1)"]
OF_BOTH = ["net * rig", "net / rig", "net:rig", "0 + net:rig", "(net + rig + night)^2 - rig:night", "net * depth"]
RANDOM = [["(1|pair)"], ["(1|trip/pair)"], ["(1|pair)", "(1|vessel)"], ["(centred|pair)"], ["(centred||pair)"]]
SMOOTHS = [
    "s(length, bs = 'cr')", "s(length, bs = 'cr', k = 6)", "rig + s(length, bs = 'cr', by = rig)",
    "s(length, bs = 'cr') + s(length, bs = 'cr', by = moon)", "s(length, bs = 'cr') + s(depth, bs = 'cr', k = 5)",
    "rig * length + s(length, bs = 'cr')", "te(length, depth)",
    "s(length, bs = 'cr') + s(depth, bs = 'cr', k = 5) + ti(length, depth)",
    "s(length, bs = 'cr') + s(hour, bs = 'cc', k = 6)",
]  # fmt: skip
# In log-likelihood, and in the peer's standard errors. mgcv maximises a slightly different approximation, and builds
# its tensors in another way.
TOLERANCES = {"glm": (1e-4, 0.01), "glmmTMB": (0.02, 0.05), "mgcv": (np.inf, 1.0)}


def trial(rng):
    """Catches of uneven size with gaps in their lengths. In half the trials, one net never had one of the rigs."""
    n = rng.integers(30, 45)
    hauls = pd.DataFrame({"pair": [f"p{i}" for i in range(n)], "trip": [f"t{i // 4}" for i in range(n)]})
    for name, levels in {"net": "ABC", "rig": "xy", "vessel": "uvwxyz", "year": (2019, 2020, 2021)}.items():
        hauls[name] = rng.permutation(np.resize([*levels, levels[0]], n))
    if rng.random() < 0.5:
        hauls.loc[hauls["net"] == "C", "rig"] = "x"
    hauls = hauls.assign(night=rng.random(n) < 0.5, depth=rng.uniform(40, 200, n).round(), moon=rng.random(n).round(2))
    hauls = hauls.assign(hour=rng.uniform(0, 24, n).round(1), q=rng.uniform(0.4, 1, n).round(2))
    rows = hauls.merge(pd.DataFrame({"length": np.arange(16, 42, 2)}), how="cross")
    rows["centred"] = (rows["length"] - 28) / 10

    def effect(name, sd):
        return rng.normal(0, sd, rows[name].nunique())[pd.factorize(rows[name])[0]]

    log_rho = np.sin(rows["length"] / 5) * (0.3 + 0.3 * rows["moon"]) + 0.3 * np.cos(rows["hour"] * np.pi / 12)
    log_rho += sum(effect(name, 0.3) for name in ("pair", "trip", "vessel", "net", "rig", "night"))
    log_rho += rows["centred"] * (effect("pair", 0.2) + (rows["depth"] - 120) / 200) + rng.normal(0, 0.25, len(rows))
    total = rng.poisson(15 * np.exp(effect("pair", 0.7) - rows["centred"] ** 2)) * (rng.random(len(rows)) < 0.9)
    rows["a"] = rng.binomial(total, expit(log_rho + np.log(rows["q"])))
    return rows.assign(b=total - rows["a"], n=total)[total > 0].reset_index(drop=True)


def case_of(seed):
    rng = np.random.default_rng(seed)
    rows, peer = trial(rng), list(TOLERANCES)[seed % 3]

    def pick(choices):
        return choices[rng.integers(len(choices))]

    if peer == "mgcv":
        terms, random = [pick(SMOOTHS), pick(["1", "net", "night", "net * night"])], pick([[], ["s(pair, bs = 're')"]])
    else:
        length, haul = pick(OF_LENGTH), pick(OF_HAULS)
        terms = [pick([f"{length} + {haul}", f"{length} * {haul}", f"{haul} + {length}:{haul}", length])]
        if rng.random() < 0.5:
            # Two codings of one covariate are collinear, which is an error here and an NA in R.
            terms = [f"{length} + {pick(OF_BOTH)}"]
        random = pick(RANDOM) if peer == "glmmTMB" else []
    terms = [term for term in terms if term != "1"] + ["offset(log(q))"] * pick([0, 1, 1, 2])
    phi = peer == "glmmTMB" and bool(rng.random() < 0.3)
    return {"seed": seed, "peer": peer, "fixed": " + ".join(terms), "random": random, "phi": phi}, rows


def formula_of(case):
    right = " + ".join([case["fixed"], *case["random"]]).replace("bs = 'cc'", "bs = 'cc', period = 24")
    return f"cbind(a, {'n - a' if case['seed'] % 2 else 'b'}) ~ {right}" + "; phi ~ 1" * case["phi"]


def in_r(cases, folder):
    described, done = json.dumps([case for case, _ in cases]), folder / "results.json"
    if not (done.is_file() and (folder / "cases.json").read_text() == described):
        for case, rows in cases:
            rows.to_csv(folder / f"{case['seed']}.csv", index=False)
        (folder / "cases.json").write_text(described)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
    return json.loads(done.read_text())


def compared(case, rows, theirs):
    found = {"seed": case["seed"], "peer": case["peer"], "formula": formula_of(case)}
    if "error" in theirs:
        return found | {"differs": f"R: {theirs['error']}"}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sf.SelformulaWarning)
            fit = sf.fit(found["formula"], rows, haul="pair")
            prediction = fit.get_prediction(rows, "link")
    except (sf.DataError, sf.FormulaError) as error:
        return found | {"differs": f"refused: {str(error).splitlines()[0]}"}
    se, (most_llf, most_shift) = np.array(theirs["se"], dtype=float), TOLERANCES[case["peer"]]
    scale = np.where(np.isnan(se), prediction.se, se)
    found["llf gain"] = fit.llf - theirs["llf"]
    found["shift"] = np.nanmax(np.abs(prediction.predicted - theirs["link"]) / np.where(scale > 0, scale, np.nan))
    found["se ratio"] = pd.Series(prediction.se / np.where(se > 0, se, np.nan)).median()
    faults = {
        "not converged": not fit.converged,
        "llf": abs(found["llf gain"]) > most_llf,
        "k_params": fit.k_params != theirs.get("k", fit.k_params),
        "log rho": found["shift"] > most_shift,
        "se": abs(found["se ratio"] - 1) > (0.35 if case["peer"] == "mgcv" else 0.05),
    }
    return found | {"differs": ", ".join(name for name, is_there in faults.items() if is_there)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    cases = [case_of(seed) for seed in range(arguments.first, arguments.first + arguments.n)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        table = pd.DataFrame([compared(*case, theirs) for case, theirs in zip(cases, in_r(cases, folder))])
    print(table.groupby("peer")[["llf gain", "shift", "se ratio"]].agg(["min", "median", "max"]).round(4).to_string())
    differing = table[table["differs"] != ""]
    print(f"\n{len(table) - len(differing)} of {len(table)} agree")
    for row in differing.round(3).to_dict("records"):
        print(*(f"{name}: {value}" for name, value in row.items()), sep="; ")


if __name__ == "__main__":
    main()
