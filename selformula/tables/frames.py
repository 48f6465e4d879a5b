"""A typed column, of any dtype, as plain numbers or as cells that keep their numbers apart from their text."""

import datetime
import numbers
import re
import string
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from selformula.arguments import R_MISSING_INTEGER
from selformula.arrays import Array
from selformula.tables.blocks import begins_run, narrow
from selformula.tables.grid import Unreadable
from selformula.tables.labels import label_of
from selformula.tables.numbers import is_blank

# Past this, a float no longer tells one whole number from the next.
LARGEST_EXACT = 2**53
# Errors keep their spelling when a sheet is saved as text. There #N/A is the usual way to write a blank.
SHEET_ERROR = re.compile(
    r"#(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC|BEZUG|WERT|ZAHL|VALEUR|NOMBRE|VERDI|VÆRDI|VÄRDEFEL|WAARDE|VERW)!"
    r"|#¡(REF|VALOR|DIV/0|NUM)!|#¿?(NAME|NOM|NOMBRE|NAVN|NAMN|NAAM)\?|Err:\d{3}|#{4,}"
)
DITTO_MARKS = ('"', "''", "〃", "″", "”", "“")
# No blank, error or ditto mark begins with one of these.
_HARMLESS = frozenset(string.digits + string.ascii_letters) - set("nNE")
_DURATIONS = (datetime.timedelta, np.timedelta64)


class CodedText(NamedTuple):
    """A column of objects, with what `pd.factorize` gives for it, so that work is done once for each distinct cell."""

    cells: Array
    codes: Array
    distinct: Array


def plain_values(series: pd.Series) -> Array:
    """Numbers as a NumPy array, with durations in hours.

    Any other column gives objects: trimmed text, None for a blank, `Unreadable`, and numbers that were typed so.
    """
    column = plain_column(series)
    return column.cells if isinstance(column, CodedText) else column


def plain_column(series: pd.Series) -> Array | CodedText:
    """As `plain_values`, but text keeps the codes that it was read with."""
    try:
        column = _plain_values(series)
        return column if isinstance(column, CodedText) or column.dtype == object else with_r_blanks(column)
    except Exception as error:  # Any library can define a dtype, and a column that is not used must stop nothing.
        unread = Unreadable(
            f"of type {series.dtype}", f"which cannot be read ({error}). Convert it to numbers or text."
        )
        return np.full(len(series), unread, dtype=object)


def with_r_blanks(numbers: Array) -> Array:
    """With NaN for R's two kinds of NA: the least 32-bit integer, and a NaN that sets off NumPy's warnings."""
    with np.errstate(invalid="ignore"):
        blank = (numbers == R_MISSING_INTEGER) | (numbers != numbers)
        return np.where(blank, np.nan, numbers) if blank.any() else numbers


def _plain_values(series: pd.Series) -> Array | CodedText:
    if isinstance(series.dtype, np.dtype) and series.dtype in (np.float64, np.int64):
        return series.to_numpy().copy()
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    kind = series.dtype.kind
    if kind == "f":
        width = np.dtype(getattr(series.dtype, "numpy_dtype", series.dtype))
        return widened(series.to_numpy(dtype=width, na_value=np.nan))
    if kind in "iu" and not series.hasnans and not (kind == "u" and len(series) and series.max() >= 2**63):
        return series.to_numpy(dtype=np.int64, copy=True)
    if kind in "iu":
        values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if not (np.abs(values) >= LARGEST_EXACT).any():
            return values
    if kind == "m":
        return (series.astype("timedelta64[us]") / pd.Timedelta(hours=1)).to_numpy(dtype=float, na_value=np.nan)
    codes, distinct = _factorize(series)
    if set(map(type, distinct)) == {str} and list(map(str.strip, distinct)) == distinct:
        return _coded_text(codes, distinct)
    cells = [plain_cell(value) for value in distinct]
    if any(isinstance(value, _DURATIONS) for value in distinct):
        reason = "a bare number among durations, so its unit is unknown. Write them all in one way."
        bare = [isinstance(c, int | float) and c and not isinstance(v, _DURATIONS) for c, v in zip(cells, distinct)]
        cells = [Unreadable(label_of(cell), reason) if is_bare else cell for cell, is_bare in zip(cells, bare)]
    types = set(map(type, cells)) - {type(None)}
    # Categories are levels, though they be numbers.
    if types and types <= {int, float} and not isinstance(series.dtype, pd.CategoricalDtype):
        is_whole = types == {int} and None not in cells and codes.min() >= 0
        return np.array(cells, dtype=np.int64)[codes] if is_whole else np.array([*cells, None], dtype=float)[codes]
    return np.array([*cells, None], dtype=object)[codes]


def _coded_text(codes: Array, texts: Sequence[str]) -> CodedText:
    """`texts` are trimmed and distinct, and may be in any order, or unused."""
    cells = np.array([*(text if text[:1] in _HARMLESS else plain_cell(text) for text in texts), None], dtype=object)
    runs, first = np.flatnonzero(begins_run(codes)), np.full(len(cells), len(codes))
    codes = codes.astype(np.intp, copy=False)
    np.minimum.at(first, codes[runs], runs)
    used = np.flatnonzero((first < len(codes)) & ~pd.isna(cells))
    used = used[np.argsort(first[used], kind="stable")]
    place = narrow(np.full(len(cells), -1), len(used))
    place[used] = np.arange(len(used))
    return CodedText(cells.take(codes), place.take(codes), cells[used])


def as_labels(cells: Array) -> Array:
    """Cells of any kind as text, with None for a blank."""
    if cells.dtype != object or pd.api.types.infer_dtype(cells) in ("string", "empty"):
        return cells
    codes, distinct = pd.factorize(cells)
    return np.array([*map(label_of, distinct), None], dtype=object)[codes]


def holds_durations(series: pd.Series) -> bool:
    if series.dtype != object:
        is_levels = isinstance(series.dtype, pd.CategoricalDtype)
        return (series.cat.categories if is_levels else series).dtype.kind == "m"
    cells = series.to_numpy()
    return pd.api.types.infer_dtype(cells) != "string" and any(issubclass(t, _DURATIONS) for t in set(map(type, cells)))


def widened(values: Array) -> Array:
    """As float64. A narrower float becomes the shortest decimal that it stands for: 25.3, and not 25.299999."""
    wide = values.astype(float)
    if values.dtype.itemsize >= 8:
        return wide
    rows = np.flatnonzero(np.isfinite(wide) & (wide != np.round(wide)))
    precision = np.finfo(values.dtype).precision
    for digits in range(precision, precision + 4):
        scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(wide[rows]))))
        short = np.round(wide[rows] * scale) / scale
        fits = short.astype(values.dtype) == values[rows]
        wide[rows[fits]] = short[fits]
        rows = rows[~fits]
    return wide


def _factorize(series: pd.Series) -> tuple[Array, Sequence[Any]]:
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = series.cat.categories
        return series.cat.codes.to_numpy(), list(levels.to_numpy()) if levels.dtype.kind == "f" else levels.tolist()
    try:
        if series.dtype != object or not pd.api.types.infer_dtype(series).startswith("mixed"):
            codes, distinct = pd.factorize(series)
            return codes, distinct.tolist()
    except (TypeError, ValueError, ArithmeticError, NotImplementedError):
        pass  # Arrow's lists and structs have no codes, and a signalling NaN has no hash.
    # Cell by cell, as lists cannot be hashed, and True would be taken for 1.
    cells = [
        cell if type(cell) in (str, int, float) or isinstance(cell, _DURATIONS) else plain_cell(cell)
        for cell in series.tolist()
    ]
    codes, distinct = pd.factorize(np.fromiter(cells, dtype=object, count=len(cells)))
    return codes, distinct.tolist()


def plain_cell(value: Any) -> str | int | float | Unreadable | None:
    if isinstance(value, str):
        text = value.strip()
        if text[:1] in "#E" and SHEET_ERROR.fullmatch(text):
            return Unreadable(text)
        if text in DITTO_MARKS:
            return Unreadable(text, "a ditto mark. Write the value out.")
        return None if is_blank(text) else text
    if isinstance(value, Unreadable):
        return value
    if isinstance(value, bytes):
        return plain_cell(value.decode(errors="backslashreplace"))
    if isinstance(value, _DURATIONS):
        return None if pd.isna(value) else float(pd.to_timedelta(value) / pd.Timedelta(hours=1))
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return _plain_number(value)
    return None if value is None or value is pd.NaT or value is pd.NA else plain_cell(label_of(value))


def _plain_number(value: Any) -> str | int | float | None:
    if isinstance(value, Decimal):
        if value.is_nan():
            return None
        if value.is_finite() and value.adjusted() < 40 and value == value.to_integral_value():
            value = int(value)
    if value == R_MISSING_INTEGER:
        return None
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) <= LARGEST_EXACT else str(value)
    number = float(str(value)) if isinstance(value, np.float32 | np.float16) else float(value)
    return None if np.isnan(number) else number
