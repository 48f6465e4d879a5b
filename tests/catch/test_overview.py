"""`catch.summary()`, against hand calculations and plain pandas."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from tests.shared import DATA, needs_shared, real_catch, reference

# On day 1, gear a tows twice, and the second tow is empty. On day 2, gear b does not fish.
TOWS = pd.DataFrame(
    [
        (1, "a", 1, "F", 10, 2, 0.5, 3.0),
        (1, "a", 1, "M", 20, 1, 0.5, 3.0),
        (1, "a", 2, None, None, 0, None, 4.0),
        (1, "b", 1, "F", 30, 5, 1.0, 2.0),
        (2, "a", 1, "F", 40, 3, 0.25, 1.0),
    ],
    columns=["day", "gear", "tow", "sex", "length", "n", "q", "km"],
)
ROLES = {"gear": "gear", "count": "n", "haul": "day", "tow": "tow", "fractions": "q", "effort": "km"}


@pytest.fixture(scope="module")
def catch():
    return sf.Catch.from_long(TOWS, **ROLES, absent="not_fished", length_unit="cm")


def test_by_hand(catch):
    table = catch.summary()
    assert table.loc["a"].to_dict() == {
        "hauls": 2, "tows": 3, "empty": 1, "effort": 8, "caught": 18, "measured": 6,
        "min_length": 10, "mean_length": pytest.approx(560 / 18), "median_length": 40, "max_length": 40,
    }  # fmt: skip
    assert "Lengths are in cm, and those of the raised catch." in repr(table)
    assert catch.summary("gear").equals(table)


def test_a_gear_that_did_not_fish_has_no_row(catch):
    assert catch.summary("haul")["caught"].to_dict() == {(1, "a"): 6, (1, "b"): 5, (2, "a"): 12}


def test_each_kind_of_fish_counts_every_tow(catch):
    table = catch.summary("sex")[["tows", "empty", "effort", "caught"]]
    assert table.to_numpy().tolist() == [[3, 1, 8, 16], [1, 0, 2, 5], [3, 2, 8, 2], [1, 1, 2, 0]]
    assert np.isnan(catch.summary("sex").loc[("M", "b"), "mean_length"])


def test_a_gear_with_no_rows_takes_its_haul_s_values():
    fish = {"set": [1, 1, 2], "net": ["a", "b", "a"], "time": ["day", "day", "night"], "length": [10, 12, 14]}
    table = sf.Catch.from_long(fish, gear="net", haul="set", absent="zero").summary("time")
    assert table.loc[("night", "b"), ["hauls", "empty", "caught"]].tolist() == [1, 1, 0]


@pytest.mark.filterwarnings("ignore:In 1 haul, some gears did not fish")
def test_pooling_and_binning_keep_the_fish(catch):
    assert catch.pooled().summary("day").equals(catch.summary("day"))
    assert "pooled" in repr(catch.pooled().summary())
    kept = ["hauls", "tows", "empty", "effort", "caught", "measured"]
    assert catch.binned(20).summary()[kept].equals(catch.summary()[kept])


def test_unmeasured_fish_are_caught_and_not_measured():
    fish = {"gear": list("aaab"), "tow": [1, 1, 2, 3], "length": [10, None, None, 12], "n": [4, 6, 7, 2]}
    roles = {"gear": "gear", "count": "n", "tow": "tow"}
    table = sf.Catch.from_long(fish, **roles, unmeasured="raise").summary("tow")
    assert table[["caught", "measured"]].to_numpy() == pytest.approx(np.array([[10, 4], [7, 0], [2, 2]]))
    dropped = sf.Catch.from_long(fish, **roles, unmeasured="drop").summary()
    assert dropped.loc["a", "caught"] == 4
    assert any("13 fish with no length left out" in note for note in dropped.notes)


def test_totals():
    weights = sf.Catch.from_totals({"a": [4.5, 0, 1], "b": [2.0, 1.5, 3]}, ["a", "b"], fractions=[0.5, 1]).summary()
    assert weights.to_dict("list") == {"hauls": [3, 3], "empty": [1, 0], "caught": [11, 6.5]}
    assert "6.5" in repr(weights)


def test_rows_that_are_not_known_to_be_one_tow_have_no_total_effort():
    rows = {"trial": [1, 1, 2], "length": [10, 11, 10], "a": [1, 2, 3], "b": [4, 5, None], "hours": [2, 2, 5]}
    catch = sf.Catch.from_wide(rows, ["a", "b"], effort=["hours", 1], absent="not_fished")
    assert np.isnan(catch.summary().loc["a", "effort"])
    assert catch.summary("trial")["effort"].to_dict() == {(1, "a"): 2, (1, "b"): 1, (2, "a"): 5}


def test_labels_stay_text_and_unknown_columns_are_named(catch):
    odd = sf.Catch.from_wide({"length": [10, 11], "<b>": [1, 2], "$": [3, 1]}, ["<b>", "$"])
    assert "&lt;b&gt;" in odd.summary()._repr_html_()
    with pytest.raises(sf.DataError, match="did you mean 'sex'"):
        catch.summary("sexe")
    with pytest.raises(sf.DataError, match="has no hauls"):
        odd.summary("haul")


def assert_agrees_with_pandas(table, fish, keys):
    """`fish` has a row for each count, with `n`, `raised` and `length`."""
    groups = fish[fish["n"] > 0].groupby(keys)
    assert (table["caught"] > 0).sum() == groups.ngroups
    for key, own in groups:
        row, length, raised = table.loc[key if len(key) > 1 else key[0]], own["length"], own["raised"]
        expected = [raised.sum(), own["n"].sum(), length.min(), np.average(length, weights=raised), length.max()]
        found = row[["caught", "measured", "min_length", "mean_length", "max_length"]].tolist()
        assert found == pytest.approx(expected)
        middle = row["median_length"]
        assert max(raised[length < middle].sum(), raised[length > middle].sum()) <= raised.sum() * (0.5 + 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_random_tables_agree_with_pandas(seed):
    rng = np.random.default_rng(seed)
    levels = [range(4), list("abc"), range(2), ["F", "M"], range(10, 15)]
    fish = pd.MultiIndex.from_product(levels, names=["day", "gear", "tow", "sex", "length"]).to_frame(index=False)
    tow = fish.groupby(["day", "gear", "tow"]).ngroup()
    fish = fish.assign(n=rng.poisson(1, len(fish)), q=1 / rng.integers(1, 4, 24)[tow], km=rng.uniform(1, 2, 24)[tow])
    fish = fish[rng.random(24)[tow] < 0.7].sample(frac=1, random_state=seed).assign(raised=lambda t: t["n"] / t["q"])
    catch = sf.Catch.from_long(fish, **ROLES, absent="not_fished")
    assert_agrees_with_pandas(catch.summary(["sex", "day"]), fish, ["sex", "day", "gear"])
    tows = fish.drop_duplicates(["day", "gear", "tow"]).groupby("gear")
    table = catch.summary().sort_index()
    assert table["tows"].tolist() == tows.size().tolist()
    assert table["effort"].tolist() == pytest.approx(tows["km"].sum().tolist())
    each = fish.loc[fish.index.repeat(fish["raised"].round())]
    assert table["median_length"].tolist() == each.groupby("gear")["length"].median().tolist()


@needs_shared
@pytest.mark.parametrize("name", ["haddock_covered_codend", "prawn_side_panels"])
def test_real_files_agree_with_pandas(name):
    wide, roles = pd.read_csv(DATA / f"{name}.csv"), reference("catches")[name]
    factors = [wide[own] for own in roles.get("raising", [])] or [1 / wide[own] for own in roles["fractions"]]
    fish = pd.concat(wide.assign(gear=g, n=wide[g], raised=wide[g] * f) for g, f in zip(roles["counts"], factors))
    assert_agrees_with_pandas(real_catch(name).summary(), fish, ["gear"])
    assert (real_catch(name).summary()["hauls"] == wide[roles["haul"]].nunique()).all()
