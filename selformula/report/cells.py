"""A DataFrame's cells as text, for all three printers."""

import numbers
from dataclasses import dataclass

import numpy as np
import pandas as pd

from selformula.console import printable
from selformula.tables.labels import label_of

# Columns that are compared by their differences, and so keep two decimals at any size.
_TWO_DECIMALS = ("llf", "aic", "aicc", "bic", "qaic", "delta")
# A key in a frame's `attrs`.
_DISTANCES = "distances"


@dataclass
class Column:
    header: str
    cells: list[str]
    is_numeric: bool = False
    is_index: bool = False
    # Whether a 0 marks the best model.
    holds_distances: bool = False


def with_distances(frame: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Marks the columns, by default all, that hold distances from the best model."""
    frame.attrs[_DISTANCES] = list(columns or frame.columns)
    return frame


def format_number(value: float) -> str:
    if np.isnan(value):
        return "-"
    if 1e4 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:#.4g}".rstrip(".") if value else "0"


def _text(value: object) -> str:
    if isinstance(value, float):
        return format_number(value)
    return "" if value is None else "-" if value is pd.NA else str(value)


def _numbers(name: str, values: pd.Series) -> list[str]:
    filled = values.dropna()
    if name in _TWO_DECIMALS or name == "weight":
        return ["-" if pd.isna(v) else f"{v:.{3 if name == 'weight' else 2}f}" for v in values]
    if name == "p_value":
        return ["-" if pd.isna(v) else "<0.0001" if v < 1e-4 else f"{v:.4f}" for v in values]
    if name == "df" and not (filled == np.round(filled)).all():
        return ["-" if pd.isna(v) else ">999" if v > 999 else f"{v:.1f}" for v in values]
    if (filled == np.round(filled)).all() and (filled.abs() < 1e12).all():
        grouped = "," if (filled.abs() >= 1e4).any() else ""
        return ["-" if pd.isna(v) else f"{v:{grouped}.0f}" for v in values]
    return [format_number(float(v)) if isinstance(v, numbers.Real) else "-" for v in values]


def _column(name: object, values: pd.Series, holds_distances: bool) -> Column:
    header = ": ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    if values.dtype.kind not in "iuf":
        return Column(header, [_text(value) for value in values])
    if holds_distances:
        return Column(header, ["-" if pd.isna(v) else f"{v:.2f}" if v else "0" for v in values], True, False, True)
    return Column(header, _numbers(header, values), True)


def columns_of(frame: pd.DataFrame) -> list[Column]:
    """The index first, unless it only counts the rows."""
    columns = []
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        for level, name in enumerate(frame.index.names):
            labels = list(map(label_of, frame.index.get_level_values(level)))
            columns.append(Column(str(name or ""), labels, is_index=True))
    distances = frame.attrs.get(_DISTANCES, ())
    columns += [_column(name, frame.iloc[:, i], name in distances) for i, name in enumerate(frame.columns)]
    for own in columns:
        own.header, *own.cells = (printable(cell).replace("\n", "; ") for cell in (own.header, *own.cells))
    return columns
