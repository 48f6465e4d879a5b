"""A frame's columns mean what they hold, whatever their dtype. The catches are made up."""

import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.tables.frames import widened

TABLE = pd.DataFrame({"length": [20, 21, 22], "a": [5, 6, 4], "b": [7, 8, 12]})
VALUES = [25.3, 1.234, 7.0]


def wide(frame, **options):
    return sf.Catch.from_wide(frame, ["a", "b"], **options)


def arrow(values, kind):
    pa = pytest.importorskip("pyarrow", exc_type=ImportError)
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind(pa))))


NUMBERS = {
    "Decimal": lambda: [Decimal(str(value)) for value in VALUES],
    "Fraction": lambda: [Fraction(str(value)) for value in VALUES],
    "mixed objects": lambda: pd.Series([np.float32(25.3), Decimal("1.234"), 7], dtype=object),
    "float32": lambda: np.float32(VALUES),
    "Float32": lambda: pd.array(VALUES, dtype="Float32"),
    "sparse": lambda: pd.arrays.SparseArray(np.float32(VALUES)),
    "Arrow float": lambda: arrow(VALUES, lambda pa: pa.float32()),
    "Arrow decimal": lambda: arrow([Decimal(str(value)) for value in VALUES], lambda pa: pa.decimal128(9, 3)),
}


@pytest.mark.parametrize("kind", NUMBERS)
def test_numbers_of_any_type(kind):
    frame = TABLE.assign(x=NUMBERS[kind]())
    assert sf.read_table(frame, decimal=",")["x"].tolist() == VALUES
    fit = sf.fit("rho ~ x", wide(TABLE.assign(x=VALUES)))
    assert list(fit.predict(frame)) == list(fit.predict(TABLE.assign(x=VALUES)))


@pytest.mark.parametrize("kind", [np.float32, np.float16])
def test_a_narrow_float_is_the_decimal_that_numpy_prints(kind):
    values = np.exp(np.random.default_rng(1).uniform(-6, 5, 5000)).astype(kind)
    assert widened(values).tolist() == [float(str(value)) for value in values]


def test_categories_are_levels_and_still_hold_their_numbers():
    frame = TABLE.assign(x=pd.Categorical([1.234] * 3), haul=[1, 2, 3])
    assert sf.read_table(frame)["x"].tolist() == ["1.234"] * 3
    fit = sf.fit("rho ~ 1", wide(frame, haul="haul", effort=["x", 1], decimal=","))
    assert fit.predict([20]).item() == pytest.approx(15 / 27 / 1.234, rel=1e-4)


@pytest.mark.parametrize("dtype", ["UInt64", "Int64", object])
def test_long_identifiers_stay_apart(dtype):
    ids = pd.Series([2**60 + 1, 2**60 + 2, None], dtype=dtype)
    assert sf.read_table(TABLE.assign(x=ids))["x"].tolist()[:2] == [str(2**60 + 1), str(2**60 + 2)]


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_booleans_count_fish_and_choose_rows(dtype):
    kept = pd.Series([True, True, False, True], dtype=dtype)
    frame = pd.DataFrame({"length": [20, 21, 22, 23], "a": kept, "b": [0, 0, 1, 0]})
    assert sf.fit("rho ~ 1", wide(frame)).predict([20]).item() == pytest.approx(3, rel=1e-4)
    assert sf.read_table(frame, where={"a": False})["length"].tolist() == [22]


HALF_HOURS = [datetime.timedelta(minutes=30)] * 3


@pytest.mark.parametrize(
    "towed",
    [
        lambda: pd.Series(HALF_HOURS),
        lambda: pd.Series(HALF_HOURS, dtype=object),
        lambda: pd.Series(HALF_HOURS, dtype="category"),
        lambda: arrow(HALF_HOURS, lambda pa: pa.duration("s")),
    ],
)
def test_durations_are_hours(towed):
    catch = wide(TABLE.assign(towed=towed()), effort=["towed", 1])
    assert sf.fit("rho ~ 1", catch).predict([20]).item() == pytest.approx(15 / 27 / 0.5, rel=1e-4)
    assert "read as hours" in " ".join(catch.notes)


def test_zoned_times_keep_their_own_clock():
    times = pd.to_datetime(["2023-09-03 13:00", "2023-09-04 03:00", None], utc=True).tz_convert("America/Santiago")
    assert sf.read_table(TABLE.assign(x=times))["x"].tolist()[:2] == ["2023-09-03T10:00:00-03:00", "2023-09-04"]


class Unprintable:
    def __str__(self):
        raise RuntimeError("no text")


ODD = {
    "lists": lambda: [[1], [2, 3], {}],
    "arrays": lambda: [np.zeros(2), np.ones(3), None],
    "bytes": lambda: [b"\xff", b"a", None],
    "complex": lambda: [1j, 2, 3],
    "infinite": lambda: [np.inf, -np.inf, 1],
    "odd decimals": lambda: [Decimal("sNaN"), Decimal("Infinity"), Decimal("1e999")],
    "huge": lambda: pd.Series([10**400, 1, 2], dtype=object),
    "far dates": lambda: [datetime.date.min, datetime.datetime.max, datetime.time(3)],
    "periods": lambda: pd.period_range("2020-01", periods=3, freq="M"),
    "intervals": lambda: pd.cut([1, 2, 3], 2),
    "nothing": lambda: [None, pd.NA, pd.NaT],
    "unprintable": lambda: [Unprintable()] * 3,
    "Arrow lists": lambda: arrow([[1], [], None], lambda pa: pa.list_(pa.int8())),
    "Arrow nulls": lambda: arrow([None] * 3, lambda pa: pa.null()),
}


@pytest.mark.parametrize("kind", ODD)
def test_a_column_that_is_not_used_stops_nothing(kind, tmp_path):
    frame = TABLE.assign(x=ODD[kind]())
    sf.fit("rho ~ 1", wide(frame)).save(tmp_path / "fit.json")
    assert list(sf.load(tmp_path / "fit.json").predict(frame)) == pytest.approx([15 / 27] * 3, rel=1e-4)


def test_new_data_is_refused_only_for_the_columns_that_are_used():
    fit = sf.fit("rho ~ length", wide(TABLE))
    assert fit.predict(pd.DataFrame([[20, 1, 2]], columns=["length", "x", "x"])).item() == fit.predict([20]).item()
    with pytest.raises(sf.DataError, match="two columns are called 'length'"):
        fit.predict(pd.DataFrame([[20, 21]], columns=["length", "length "]))
    with pytest.raises(sf.DataError, match="row 1 of the new data: 'length' is #REF!"):
        fit.predict({"length": [20, "#REF!"]})


def test_a_list_in_where_keeps_the_rows_that_match_any_of_it():
    frame = TABLE.assign(cruise=[41, 43, 50], haul=[1, 2, 3])
    with pytest.warns(sf.DataWarning, match="no row has cruise = '44'"):
        assert sf.read_table(frame, where={"cruise": [41, 44, 50.0]})["length"].tolist() == [20, 22]
    with pytest.warns(sf.DataWarning, match="no row has cruise = '44'"):
        catch = wide(frame, haul="haul", where={"cruise": (41, 44, 50)})
    assert catch.to_frame()["count"].sum() == 28
    assert "'44'" in " ".join(catch.notes)
    for nothing in ([44, 45], []):
        with pytest.raises(sf.DataError, match="no row has cruise"):
            sf.read_table(frame, where={"cruise": nothing})
