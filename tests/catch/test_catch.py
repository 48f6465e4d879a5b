"""From tables to catches: weights, absent gears, pooling, and the field's common mistakes."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from tests.simulated import edited

WIDE = pd.DataFrame(
    {
        "haul": [1, 1, 1, 2, 2, 2],
        "length": [20, 25, 30] * 2,
        "a": [3, 9, 14, 1, 7, 4],
        "b": [8, 11, 13, 5, 6, 2],
        "q": [0.5] * 3 + [1] * 3,
    }
)
LONG = WIDE.melt(["haul", "length"], ["a", "b"], "gear", "n")


def wide(frame=WIDE, **options):
    return sf.Catch.from_wide(frame, ["a", "b"], **({"haul": "haul"} | options))


def long(frame=LONG, **options):
    return sf.Catch.from_long(frame, **({"gear": "gear", "count": "n", "haul": "haul", "gears": ["a", "b"]} | options))


def rho(catch):
    return sf.fit("rho ~ 1", catch).predict([25])[0]


def test_weights_are_effort_times_fraction():
    assert rho(wide()) == pytest.approx(38 / 45)
    assert rho(wide(fractions=[0.5, 1], effort=[3, 2])) == pytest.approx(38 / 45 / 0.75)
    assert rho(wide(raising=[2, 4])) == pytest.approx(38 / 45 / 2)


def test_wide_long_and_a_row_a_fish_agree():
    fish = LONG.loc[LONG.index.repeat(LONG["n"])].drop(columns="n")
    fits = [sf.fit("rho ~ length", catch) for catch in (wide(), long(), long(fish, count=None))]
    assert [fit.llf for fit in fits[1:]] == pytest.approx([fits[0].llf] * 2)
    assert sf.fit("cbind(a, b) ~ length + offset(log(q))", WIDE).llf == pytest.approx(
        sf.fit("rho ~ length", wide(fractions=["q", 1])).llf
    )


def test_the_order_of_gears():
    assert rho(wide().select(["b", "a"])) == pytest.approx(45 / 38)
    assert long(gears=None, control="a").gears == ["b", "a"]
    with pytest.raises(sf.FormulaError, match="gears="):
        rho(long(gears=None))


def test_an_absent_gear_must_be_explained():
    lacking = LONG.query("not (haul == 2 and gear == 'a')")
    with pytest.raises(sf.DataError, match="gear 'a' has no rows in haul '2'"):
        long(lacking)
    assert rho(long(lacking, absent="zero")) == pytest.approx(26 / 45)
    fit = sf.fit("rho ~ 1", long(lacking, absent="not_fished"))
    assert fit.predict([25]) == pytest.approx(26 / 32)
    assert any("13 fish left out" in note for note in fit.notes)


def test_an_empty_tow_adds_effort():
    tows = pd.concat([LONG.assign(tow=1), pd.DataFrame({"haul": [1, 2], "gear": "a", "n": 0, "tow": 2})])
    assert rho(long(tows, tow="tow")) == pytest.approx(38 / 45 / 2)


def test_fish_without_a_length_are_counted_in_a_note():
    assert "9 fish with no length" in long(edited(LONG, 1, length=np.nan), unmeasured="drop").notes[0]


def test_an_implied_zero_needs_a_clear_fraction():
    frame = LONG.assign(q=np.where(LONG["length"] > 22, 1, 0.5)).drop(index=1)
    with pytest.raises(sf.DataError, match="no clear fraction"):
        long(frame, fractions="q")


def test_to_frame_reads_back():
    catch = wide(fractions=["q", 1], effort=[2, 3])
    again = long(catch.to_frame(), count="count", fractions="fraction", effort="effort")
    assert rho(again) == pytest.approx(rho(catch))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (edited(WIDE, 1, a=-1), {}, "row 1: 'a' is -1, but a count cannot be negative"),
        (edited(WIDE, 1, a=2.5), {}, "whole number.*raised"),
        (edited(WIDE, 4, a="many"), {}, "row 4: 'a' is 'many'"),
        (edited(WIDE, 1, a=None), {}, "absent='zero'"),
        (edited(WIDE, 1, q=0), {"effort": ["q", 1]}, "effort must be above zero"),
        (edited(WIDE, 1, q=12.5), {"fractions": ["q", 1]}, "12.5.*pass raising="),
        (WIDE, {"raising": ["q", 1]}, "pass fractions="),
        (WIDE, {"fractions": ["q"]}, "each of the 2 gears"),
        (WIDE.assign(a=0), {}, "'a' has no fish"),
        (WIDE, {"cover": "c"}, "no gear 'c'"),
        (WIDE, {"length": "lenght"}, "did you mean 'length'"),
        (WIDE[:0], {}, "no rows"),
        (pd.concat([WIDE, WIDE[:1]], ignore_index=True), {}, "duplicate"),
        (pd.concat([WIDE.assign(trip="x"), WIDE.assign(trip="y")], ignore_index=True), {}, r"haul=\['trip', 'haul'\]"),
    ],
)
def test_a_fault_is_named(frame, options, message):
    with pytest.raises(sf.DataError, match=message):
        wide(frame, **options)


def test_faults_that_only_a_formula_shows():
    with pytest.raises(sf.DataError, match="row 2: 'q' is missing"):
        sf.fit("rho ~ q", wide(edited(WIDE, 2, q=np.nan)))
    with pytest.raises(sf.DataError, match="at least two groups"):
        sf.fit("rho ~ 1|haul", wide(WIDE[:3]))
    with pytest.raises(sf.DataError, match="must be a Catch"):
        sf.fit("rho ~ 1", WIDE)


def test_raised_counts_are_noticed(pairs_frame):
    with pytest.warns(sf.DataWarning, match="multiples of 4"):
        wide(pairs_frame.assign(a=4 * pairs_frame["a"]))


def test_a_swapped_cover_is_noticed():
    with pytest.warns(sf.DataWarning, match="swapped"):
        sf.Catch.from_wide(
            sf.datasets.load_covered_codend(as_frame=True), ["codend", "cover"], haul="haul", cover="codend"
        )


def test_a_length_ten_times_the_rest_is_noticed(pairs_frame):
    with pytest.warns(sf.DataWarning, match="row 18: length 280"):
        wide(edited(pairs_frame, 18, length=280))


def test_a_misspelt_level_is_noticed(pairs_frame):
    with pytest.warns(sf.DataWarning, match="row 18: 'dn' is 'dya' in this row alone"):
        sf.fit("rho ~ dn", wide(edited(pairs_frame, 18, dn="dya")))


def test_a_column_of_counts_that_is_not_used_is_noticed():
    with pytest.warns(sf.DataWarning, match="count='n'"):
        long(count=None)


def test_subsampling_in_an_offset_is_noticed():
    with pytest.warns(sf.DataWarning, match="applied twice"):
        sf.fit("rho ~ offset(log(q))", wide(fractions=["q", 1]))
    with pytest.warns(sf.DataWarning, match="shifts its L50"):
        sf.fit("r ~ length + offset(log(q))", wide(cover="b"))


def test_duplicated_rows_and_hauls_across_trips_are_noticed_in_a_long_table():
    with pytest.warns(sf.DataWarning, match="duplicates row 2"):
        long(pd.concat([LONG, LONG[2:3]], ignore_index=True))
    trips = pd.concat([LONG.assign(trip="x"), LONG.assign(trip="y", n=LONG["n"] + 1)], ignore_index=True)
    with pytest.warns(sf.DataWarning, match="repeat across trips"):
        long(trips)
    assert "4 hauls" in repr(long(trips, haul=["trip", "haul"]))


def test_the_users_table_is_left_as_it_was():
    frame = WIDE.copy()
    catch = wide(frame, fractions=["q", 1])
    pd.testing.assert_frame_equal(frame, WIDE)
    frame.loc[:, "a"] = 0
    assert rho(catch) == pytest.approx(rho(wide(fractions=["q", 1])))
