"""How often the indicators' 95% intervals cover the truth, in simulated trials of 15 hauls.

python -m tests.benchmarks.indicators [TRIALS] [SEED]
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.special import expit

import selformula as sf

LENGTHS, SIZE, HAULS = np.arange(14.0, 48.0, 2), 30, 15


def expected(design, hauls, rng):
    """The fish in two nets, by haul. Hauls differ in abundance (CV 65%), in mean length and in the gear's curve."""
    normal = rng.standard_normal((6, hauls, 1))

    def fish(abundance, mean):
        return 50 * np.exp(0.6 * abundance - ((LENGTHS - 30 - 1.5 * mean) / 6) ** 2 / 2)

    met = fish(normal[0], normal[1])
    if design == "covered":
        retained = expit((LENGTHS - 29 - 1.2 * normal[2]) / 2.5)
        return met * retained, met * (1 - retained)
    rho = np.exp(-0.2 + 0.25 * normal[2] + (0.04 + 0.015 * normal[3]) * (LENGTHS - 30))
    return met * rho, met if design == "paired" else fish(normal[4], normal[5])


def mean_catch(design):
    return [own.mean(axis=0) for own in expected(design, 200_000, np.random.default_rng(0))]


def cubed(length):
    return length**3


def truth(design):
    """Of the total catch of very many hauls."""
    first, second = mean_catch(design)
    values = {}
    for unit, weight in (("n", 1), ("w", cubed(LENGTHS))):
        a, b = (np.bincount(LENGTHS >= SIZE, own * weight) for own in (first, second))
        values[f"{unit}P-"], values[f"{unit}P+"] = 100 * a / (a + b if design == "covered" else b)
        for suffix, own in [("", a)] + [("[b]", b)] * (design != "covered"):
            values[f"{unit}Ratio{suffix}"], values[f"{unit}Discard{suffix}"] = own[0] / own[1], 100 * own[0] / own.sum()
    return pd.Series(values)


def trial(design, rng):
    """About 200 fish at most are measured from a net."""
    nets = []
    for gear, mean in zip("ab", expected(design, HAULS, rng)):
        caught = rng.poisson(mean)
        fraction = np.minimum(200 / caught.sum(axis=1, keepdims=True), 1) + 0 * mean
        haul = np.repeat(np.arange(HAULS), len(LENGTHS)) + HAULS * (design == "unpaired" and gear == "b")
        columns = {"haul": haul, "length": np.tile(LENGTHS, HAULS), "n": rng.binomial(caught, fraction).ravel()}
        nets.append(pd.DataFrame(columns | {"gear": gear, "q": fraction.ravel()}))
    roles = {"tow" if design == "unpaired" else "haul": "haul", "cover": "b" if design == "covered" else None}
    return sf.Catch.from_long(pd.concat(nets), gear="gear", count="n", gears=["a", "b"], fractions="q", **roles)


def coverage(design, trials, seed):
    """A covered codend also gets a logistic, which its total catch does not follow exactly, on the true population."""
    rng, true, covered = np.random.default_rng(seed), truth(design), defaultdict(list)
    population = pd.Series(sum(mean_catch(design)), LENGTHS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SelformulaWarning)
        for number in range(trials):
            catch = trial(design, rng)
            tables = {design: catch.indicators(SIZE, cubed, seed=number)}
            if design == "covered":
                tables["curve"] = sf.fit("r ~ logistic(length)", catch.pooled()).indicators(SIZE, population, cubed)
            for name, table in tables.items():
                covered[name].append((table["ci_lower"] <= true) & (true <= table["ci_upper"]))
    return pd.DataFrame({name: 100 * pd.concat(own, axis=1).mean(axis=1) for name, own in covered.items()})


if __name__ == "__main__":
    trials, seed = (int(own) for own in [*sys.argv[1:], *["1500", "2"][len(sys.argv) - 1 :]])
    print(pd.concat([coverage(design, trials, seed) for design in ("covered", "paired", "unpaired")], axis=1).round(1))
