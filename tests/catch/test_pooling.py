"""Efforts, fractions and meshes that are plainly stated take a short way to the tally."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.catch import pooling
from selformula.holders import record_of


def simulated_catch(seed):
    rng = np.random.default_rng(seed)
    haul, tow, gear = rng.integers([[3], [2], [2]], size=(3, 80))
    table = pd.DataFrame({"haul": haul, "tow": tow, "gear": gear, "length": rng.integers(20, 25, 80)})
    table["sex"], table["mesh"] = rng.choice(["f", "m"], 80), 50.0 + 10 * gear + tow * (seed % 5 == 0)
    table["q"] = 1 / (1 + tow + haul + (table["length"] > 22) * (seed % 3 == 0))
    if seed % 2:
        return sf.Catch.from_long(table, gear="gear", haul="haul", tow="tow", fractions="q", mesh="mesh")
    table = table.assign(length=np.arange(80) + 20, a=rng.poisson(1, 80), b=rng.poisson(1, 80))
    return sf.Catch.from_wide(table, ["a", "b"], haul="haul", fractions=["q", 1], effort=[2, "mesh"])


def entries(seed):
    try:
        catch = record_of(simulated_catch(seed))
    except sf.DataError as error:
        return str(error)
    tallies = (catch.tally(names, keep_empty) for names in ([], ["sex"]) for keep_empty in (False, True))
    return [[column.tolist() for column in astuple(tally.entries)] for tally in tallies]


@pytest.mark.filterwarnings("ignore::selformula.errors.SelformulaWarning")
def test_the_short_way_gives_the_same_entries_and_refusals(monkeypatch):
    short = [entries(seed) for seed in range(14)]
    monkeypatch.setattr(pooling, "_is_stated", lambda values: False)
    assert short == [entries(seed) for seed in range(14)]
    assert "several meshes" in short[5] and sum(isinstance(own, list) for own in short) > 8
