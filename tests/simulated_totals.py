"""Simulated total catches of paired tows."""

import numpy as np
import pandas as pd

RATIO, NIGHT = 2.0, 1.5


def weighed_pairs(seed, pairs=20, spread=1.0, empty=0.2, uneven=0.0, night=1.0):
    """`new` catches RATIO times what `old` does per unit of effort, and by night `night` times that."""
    rng = np.random.default_rng(seed)
    density = rng.lognormal(1, spread, pairs) * (rng.random(pairs) > empty)
    table = pd.DataFrame({"pair": np.arange(1, pairs + 1), "dn": np.resize(["day", "night"], pairs)})
    table["trip"], table["depth"] = np.arange(pairs) // 2, rng.uniform(20, 90, pairs).round()
    for gear, power in (("new", RATIO * np.where(table["dn"] == "night", night, 1)), ("old", 1.0), ("third", 0.6)):
        effort = table[f"{gear}_effort"] = rng.lognormal(0, uneven, pairs)
        table[gear] = density * power * effort * rng.gamma(2, 0.5, pairs) * (rng.random(pairs) > empty / 2)
    return table
