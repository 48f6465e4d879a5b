"""Wider length classes, against tables that were binned by hand. The larger catches are simulated."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf

pytestmark = pytest.mark.filterwarnings("error::selformula.DataWarning")


def catch_of(lengths, **columns):
    counts = {"a": 1 + np.arange(len(lengths)) % 7, "b": 7 - np.arange(len(lengths)) % 3}
    return sf.Catch.from_wide({"length": lengths, **counts, **columns}, ["a", "b"])


def classes(catch):
    return sorted(set(catch.to_frame()["length"]))


@pytest.mark.parametrize(
    ("lengths", "width", "plus", "expected"),
    [
        (np.arange(20, 30), 5, None, [22, 27]),
        (np.arange(20.5, 30), 5, None, [22.5, 27.5]),
        (np.arange(23, 31), 5, None, [22, 27, 32]),
        (np.arange(21, 33, 2), 4, None, [22, 26, 30]),
        (np.arange(20, 26) / 10, 0.2, None, [2.05, 2.25, 2.45]),
        (np.arange(20, 26, dtype=np.float32) / 10, 0.3, None, [1.9, 2.2, 2.5]),
        (np.arange(20, 26), 1, None, np.arange(20, 26)),
        (20 + 9.9 * np.random.default_rng(1).random(40), 5, None, [22.5, 27.5]),
        (np.arange(20, 45), 5, 30, [22, 27, 37]),
        (np.arange(20, 29), 2, 25, [19.5, 21.5, 23.5, 25.5]),
        (np.arange(20, 30), 5, 60, [22, 27]),
    ],
)
def test_midpoints(lengths, width, plus, expected):
    catch = catch_of(lengths)
    binned = catch.binned(width, plus)
    assert classes(binned) == pytest.approx(expected)
    assert binned.to_frame()["count"].sum() == catch.to_frame()["count"].sum()
    assert len(binned.to_frame()) == 2 * len(expected)


@pytest.mark.parametrize(
    ("lengths", "arguments", "message"),
    [
        (np.arange(20, 40, 2), (5,), "cut the recorded length classes, which are 2 wide.*such as 6"),
        (np.arange(20, 40), (0.5,), "cut the recorded"),
        ([*range(20, 40), 23.5], (2.5,), "which are 1 wide"),
        ([*range(20, 40), 40, 45, 50, 55], (2,), "which are 5 wide"),
        (np.arange(20, 40), (0,), "above zero"),
        (np.arange(20, 40), (5, 10), "takes in every fish"),
        ([20, 21, 20, 21], (2,), "not known which rows to add"),
    ],
)
def test_refusals(lengths, arguments, message):
    with pytest.raises(ValueError, match=message):
        catch_of(lengths).binned(*arguments)


def test_lengths_are_raised_before_they_are_added():
    table = {"length": [20, 21, 22, 23], "a": [10, 5, 0, 0], "b": [4, 3, 2, 1], "q": [0.1, 1, 0.5, 1]}
    frame = sf.Catch.from_wide(table, ["a", "b"], fractions=["q", 1]).binned(2).to_frame()
    assert frame["count"].tolist() == [15, 0, 7, 3]
    assert frame["fraction"].tolist() == pytest.approx([15 / 105, 0.75, 1, 1])


def test_fractions_that_differ_only_by_rounding_are_one():
    table = {"length": [20, 21], "a": [10, 5], "b": [4, 3], "q": [0.3, 0.1 + 0.2]}
    frame = sf.Catch.from_wide(table, ["a", "b"], fractions=["q", 1]).binned(2).to_frame()
    assert frame["fraction"].tolist() == pytest.approx([0.3, 1])


def test_the_plus_group_stands_near_the_mean_of_its_raised_catch():
    table = {"length": [20, 21, 22, 23, 40], "a": [3, 4, 5, 4, 1], "b": [3, 3, 1, 0, 0], "q": [1, 1, 1, 1, 0.1]}
    binned = sf.Catch.from_wide(table, ["a", "b"], fractions=["q", 1]).binned(1, plus=22)
    assert classes(binned) == [20, 21, 31]
    assert "31.2" in binned.notes[-1]


def test_columns_that_vary_by_fish_stay_usable():
    rng = np.random.default_rng(2)
    fish = pd.DataFrame(
        {name: rng.choice(values, 600) for name, values in {"gear": ["a", "b"], "sex": ["f", "m"]}.items()}
    )
    fish = fish.assign(haul=rng.integers(4, size=600), length=rng.integers(20, 40, 600), weight=rng.random(600))
    options = {"gear": "gear", "gears": ["a", "b"], "haul": "haul"}
    binned = sf.Catch.from_long(fish, **options).binned(5)
    by_hand = sf.Catch.from_long(fish.assign(length=fish["length"] // 5 * 5 + 2), **options)
    for formula in ("rho ~ length", "rho ~ length + sex"):
        assert sf.fit(formula, binned).llf == pytest.approx(sf.fit(formula, by_hand).llf)
    assert len(binned.to_frame()) == 2 * 2 * 4 * 4


OPTIONS = {"haul": "pair", "fractions": ["q_chain", "q_rockhopper"], "effort": ["area_chain", "area_rockhopper"]}


class TestPairs:
    @pytest.fixture(scope="class")
    def catches(self):
        table = sf.datasets.load_twin_trawl(as_frame=True)
        table = table[table["pair"].isin(table["pair"].unique()[:15])]
        steady = ["pair", "length", "dn", *OPTIONS["fractions"], *OPTIONS["effort"]]
        added = table.assign(length=table["length"] // 3 * 3 + 1).groupby(steady)[["chain", "rockhopper"]].sum()
        return [sf.Catch.from_wide(own, ["chain", "rockhopper"], **OPTIONS) for own in (table, added)]

    def test_fits_and_pooling_in_either_order(self, catches):
        catch, by_hand = catches
        formula = "rho ~ length + dn + (1|pair); phi ~ 1"
        assert sf.fit(formula, catch.binned(3)).llf == pytest.approx(sf.fit(formula, by_hand).llf)
        expected = sf.fit("rho ~ length", by_hand.pooled())
        for own in (catch.binned(3).pooled(), catch.pooled().binned(3)):
            assert sf.fit("rho ~ length", own).bse.values == pytest.approx(expected.bse.values, rel=1e-4)

    def test_saving_resampling_and_simulation(self, catches, tmp_path):
        fit = sf.fit("rho ~ length", catches[0].binned(3, plus=33))
        fit.save(tmp_path / "fit.json")
        loaded = sf.load(tmp_path / "fit.json")
        assert loaded.bootstrap(5, seed=1).params.equals(fit.bootstrap(5, seed=1).params)
        assert set(loaded.simulate(seed=1).to_frame()["length"]) <= set(classes(catches[0].binned(3, plus=33)))


def test_length_frequencies_equal_the_binned_form():
    rng = np.random.default_rng(3)
    lengths = np.arange(10, 70)
    population = 900 * np.exp(-0.5 * (np.log(lengths / 30) / 0.25) ** 2) / lengths
    table = {"length": lengths, "a": rng.poisson(population / (1 + np.exp(-(lengths - 28) / 3)))}
    table["b"] = rng.poisson(population) + (lengths == 10)
    catch = sf.Catch.from_wide(table, ["a", "b"], control="b")
    fits = [
        sf.fit("r ~ logistic(length); psi ~ lognormal(length)", own, bin_width=5) for own in (catch, catch.binned(5))
    ]
    assert fits[0].llf == pytest.approx(fits[1].llf)
    assert sf.fit(fits[0].model.formula, catch.binned(5)).llf == pytest.approx(fits[0].llf)
    with pytest.raises(sf.DataError, match="plus group"):
        sf.fit(fits[0].model.formula, catch.binned(5, plus=40))
