import numpy as np
import pandas as pd
import pytest

import selformula as sf
from tests.shared import DATA, needs_shared

TABLE = pd.DataFrame({"pair": [1, 2, 3, 4], "new": [4.5, 0, 13.5, 2], "old": [2, 1.5, 5.5, 0]})
GEARS = ["new", "old"]


def ratio(catch):
    return sf.fit("rho ~ 1", catch).predict({})[0]


def test_the_guess_is_told_and_can_be_overruled():
    weights = sf.Catch.from_totals(TABLE, GEARS, haul="pair")
    assert "taken as weights" in weights.notes[0] and weights.length is None
    assert repr(weights) == "<Catch: a weight of 29 in 'new', 'old' and 4 hauls>"
    assert list(weights.to_frame()) == ["new", "old", "pair", "gear", "count", "effort", "fraction"]
    assert "weighed=True" in sf.Catch.from_totals(TABLE * 2, GEARS, haul="pair").notes[0]
    assert sf.Catch.from_totals(TABLE * 2, GEARS, haul="pair", weighed=True).notes == []
    assert "taken as weights" in sf.Catch.from_totals(TABLE * 1e-12, GEARS).notes[0]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (TABLE * 1000, "large for counts"),
        ((TABLE * 2).rename(columns={"new": "new_g"}), "suggests a weight"),
        (TABLE.assign(species=list("aabb")), "several values of 'species'"),
        (TABLE.assign(length=[20, 21, 22, 23]), "from_wide"),
    ],
)
def test_likely_mistakes_are_warnings(table, said):
    with pytest.warns(sf.DataWarning, match=said):
        sf.Catch.from_totals(table, list(table.columns[1:3]))


@pytest.mark.parametrize(
    ("table", "options", "said"),
    [
        (TABLE, {"weighed": False}, "row 0.*weighed=True"),
        (TABLE, {"weighed": "yes"}, "True for weights"),
        (TABLE.assign(old=[1, -2.5, 1, 1]), {}, "row 1.*negative"),
        (TABLE.assign(old=[1, None, 1, 1]), {}, "row 1.*absent="),
        (TABLE.assign(old=0), {}, "'old' has no fish"),
        (TABLE.assign(pair=[1, 2, 2, 3]), {}, "row 2.*in row 1.*tow="),
        (TABLE.assign(pair=[1, 1, 2, 2], taxon=list("abab")), {}, "where={'taxon'"),
        (TABLE.assign(pair=[1, 2, 1, 2], trip=list("aabb")), {}, r"haul=\['trip', 'pair'\]"),
        (TABLE.assign(hours=[1, None, 1, 1]), {"effort": ["hours", 1]}, "row 1.*empty tow counts"),
        (TABLE, {"effort": ["hours", 1]}, r"'pair', 'new', 'old'\.$"),
        (TABLE, {"gear": "pair"}, "names one column"),
    ],
)
def test_bad_input(table, options, said):
    with pytest.raises(sf.DataError, match=said):
        sf.Catch.from_totals(table, GEARS, haul="pair", **options)


def test_every_form_of_one_table(tmp_path):
    long = TABLE.melt("pair", var_name="net", value_name="kg")
    by_net = {"gear": "net", "gears": GEARS, "haul": "pair"}
    TABLE.to_csv(tmp_path / "totals.csv", sep=";", decimal=",", index=False)
    catches = [
        sf.Catch.from_totals(tmp_path / "totals.csv", GEARS),
        sf.Catch.from_totals(long[long["kg"] > 0], "kg", absent="zero", **by_net),
        sf.Catch.from_totals(long[long["kg"] > 0], "kg", tows=long[["pair", "net"]], **by_net),
        sf.Catch.from_totals(long[::-1], "kg", gear="net", control="old", tow="pair"),
        sf.Catch.from_totals(TABLE.assign(new=[4.5, 0, 1.35, 2], part=[1, 1, 0.1, 1]), GEARS, fractions=["part", 1]),
        sf.Catch.from_totals(TABLE, GEARS, haul="pair").pooled(),
    ]
    assert [ratio(catch) for catch in catches] == pytest.approx([20 / 9] * 6, rel=1e-9)


def test_where_keeps_the_effort_of_tows_without_the_taxon():
    table = pd.DataFrame(
        {
            "tow": [1, 1, 2, 3, 4, 5],
            "net": ["new", "new", "new", "new", "old", "old"],
            "taxon": ["sponge", "squid", "sponge", "squid", "sponge", "sponge"],
            "kg": [3.5, 9, 2.5, 4, 1, 3],
        }
    )
    catch = sf.Catch.from_totals(table, "kg", gear="net", gears=GEARS, tow="tow", where={"taxon": "sponge"})
    assert ratio(catch) == pytest.approx((6 / 3) / (4 / 2))


@needs_shared
def test_pots_of_four_kinds():
    path = DATA / "as_saved" / "total_counts_2019.csv"
    catch = sf.Catch.from_totals(path, "n_sablefish", gear="treatment", haul="set", tow="pot", control="Blue")
    means = pd.read_csv(path).groupby("treatment")["n_sablefish"].mean()
    found = sf.fit("rho ~ 1", catch.pooled()).predict({}, gear="Green")
    assert found == pytest.approx(np.array([means["Green"] / means["Blue"]]), rel=1e-5)
