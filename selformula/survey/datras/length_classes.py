"""Length classes of mixed units and widths, brought to one unit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from selformula.errors import DataError, listing
from selformula.notes import Kind, Note
from selformula.survey.datras.exchange import MILLIMETRES, place

MM_PER_UNIT = {"cm": 10, "mm": 1}
# For each LngtCode, in mm: the unit of LngtClass, and the width of a class.
_UNITS = {MILLIMETRES: 1, "0": 1, "1": 10, "2": 10, "5": 10}
_WIDTHS = {MILLIMETRES: 1, "0": 5, "1": 10, "2": 20, "5": 50}
_PLUS_GROUP = "9"
_LONGEST_MM = 20_000


def with_classes(records: pd.DataFrame) -> pd.DataFrame:
    """Add each class's `lower` bound and `width` in mm. They are blank where the class or its unit is."""
    codes = records["length_code"]
    if len(unknown := records[codes.notna() & ~codes.isin([*_UNITS, _PLUS_GROUP])]):
        raise DataError(
            f"{place(unknown)}: LngtCode is {unknown['length_code'].iloc[0]!r}, and the known ones are "
            "'.', 0, 1, 2 and 5. Correct it."
        )
    lower = records["length_class"] * codes.map(_UNITS).astype(float)
    if len(wrong := records[(lower < 0) | (lower > _LONGEST_MM)]):
        raise DataError(
            f"{place(wrong)}: LngtClass is {wrong['length_class'].iloc[0]:g}, which no fish can be. "
            "Correct it, or write -9."
        )
    return records.assign(lower=lower, width=codes.map(_WIDTHS).astype(float))


def midpoints(records: pd.DataFrame, width: float | None) -> pd.Series:
    """In mm: of each record's own class, or of the class of `width` that holds its midpoint."""
    own = records["lower"] + records["width"] / 2
    return own if width is None else (np.floor(own / width + 1e-9) + 0.5) * width


def regrouped(records: pd.DataFrame, width: float) -> pd.DataFrame:
    """Records in classes of one `width`. The `fish` of a class are shared among those it overlaps."""
    first = np.floor(records["lower"] / width + 1e-9)
    spans = (np.ceil((records["lower"] + records["width"]) / width - 1e-9) - first).astype(int)
    parts = records.assign(first=first).loc[records.index.repeat(spans)]
    lower = (parts["first"] + parts.groupby(level=0).cumcount()) * width
    overlap = np.minimum(lower + width, parts["lower"] + parts["width"]) - np.maximum(lower, parts["lower"])
    return parts.assign(fish=parts["fish"] * overlap / parts["width"], lower=lower, width=width).reset_index(drop=True)


def mixed_classes(records: pd.DataFrame, unit: str) -> Iterator[Note]:
    """What `bin_width=` would put right."""
    widths = np.sort(records["width"].unique()) / MM_PER_UNIT[unit]
    if len(widths) > 1:
        yield Note(
            Kind.CAVEAT,
            f"The length classes are {' or '.join(f'{width:g}' for width in widths)} {unit} wide, so at_length() "
            "mixes them. from_datras(bin_width=) brings them to one width.",
        )
    ships = records[records["width"] == 1].groupby(["year", "quarter", "ship"])["lower"]
    is_coarse = ships.agg(lambda lower: lower.nunique() >= 5 and (lower % 5 == 0).all()).astype(bool)
    if is_coarse.any():
        coarse = ships.agg(lambda lower: 5 if (lower % 10).any() else 10)[is_coarse]
        width = coarse.max() / MM_PER_UNIT[unit]
        yield Note(
            Kind.SUSPECT_DATA,
            f"The lengths of {listing(coarse.index.unique('ship'))} are coded as classes of 1 mm, but all are "
            f"multiples of {coarse.min()} mm. If the classes were that wide, the fish are taken as too short, and so "
            f"too light. Pass bin_width={width:g} to put that right.",
        )
