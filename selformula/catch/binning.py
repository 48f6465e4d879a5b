"""Puts a catch's lengths into wider classes, with a plus group."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from selformula.arrays import Array
from selformula.catch.pooling import Place, common_value
from selformula.catch.records import Records
from selformula.errors import DataError
from selformula.tables.labels import combine

# Lengths are compared to this share of a class, which forgives a spreadsheet's rounding.
TOLERANCE = 1e-4
# A step is the one that lengths were recorded in if this share of the fish lie on it.
ON_GRID = 0.9
# So many equal gaps in a row, between classes of so many fish, are coarser classes and not chance.
RUN, FILLED = 3, 5


@dataclass(frozen=True)
class Classes:
    width: float
    # The first length of the plus group, and the length that stands for the group.
    plus: float | None = None
    plus_length: float | None = None


def make_classes(records: Records, width: float, plus: float | None) -> tuple[Classes, Callable[[Array], Array], str]:
    """The classes, the function from lengths to those that stand for them, and their description."""
    caught = records.take(records.count > 0)
    lengths, at = np.unique(np.round(caught.length, 9), return_inverse=True)
    fish = np.bincount(at, caught.count)
    below = lengths < (np.inf if plus is None else plus - TOLERANCE * width)
    if not below.any():
        raise DataError(f"plus={plus:g} takes in every fish, as the smallest is {lengths[0]:g}. Use a larger one.")
    step, on_grid = _recorded_step(lengths, fish)
    for recorded in (step, *_coarser_steps(lengths[below], fish[below])):
        if recorded and (width < recorded / 2 or not _is_whole(width / recorded)):
            raise DataError(
                f"a width of {width:g} would cut the recorded length classes, which are {recorded:g} wide. "
                f"Use a multiple, such as {recorded * np.ceil(width / recorded):g}."
            )
    origin = 0.0 if plus is None else plus % width
    # A recorded length is the middle of its class, so 20, 21, … 24 stand at 22, and 20.5, … 24.5 at 22.5.
    first = (on_grid - origin + TOLERANCE * step) % step - TOLERANCE * step if step else 0.0
    middle = origin + first + (width - step) / 2

    def number(values: Array) -> Array:
        return np.floor((values - origin + TOLERANCE * (step or 1e-5 * width)) / width)

    plus_length = None
    if not below.all():
        large = ~below[at]
        mean = np.average(caught.length[large], weights=(caught.count / caught.fraction)[large])
        # It stays on the grid of the other classes, which plots and length frequencies go by.
        nearest = max(round(float((mean - middle) / width)), float(number(np.array(plus))))
        plus_length = round(middle + width * nearest, 9)

    def standing_for(values: Array) -> Array:
        midpoints = np.round(middle + width * number(values), 9)
        if plus is None:
            return midpoints
        start = round(middle + width * float(number(np.array(plus))), 9)
        return np.where(midpoints >= start, start if plus_length is None else plus_length, midpoints)

    lowest = float(standing_for(lengths[:1])[0])
    if lowest <= 0:
        raise DataError(f"the first class would have its midpoint at {lowest:g}. Make plus= a multiple of the width.")
    low = lowest - (width - step) / 2
    span = f"{low:g} to {low + width - step:g}" if step else f"{low:g} to under {low + width:g}"
    text = f"Lengths are in classes of {width:g}, each at its midpoint: {span} stand at {lowest:g}, and so on."
    if plus_length is not None:
        text += (
            f" The {fish[~below].sum():,.0f} fish of {plus:g} and over stand at {plus_length:g}, the midpoint nearest "
            f"to the mean length of their raised catch, {mean:.4g}."
        )
        return Classes(width, plus, float(plus_length)), standing_for, text
    if plus is not None:
        text += f" No fish is {plus:g} or over, so there is no plus group."
    return Classes(width), standing_for, text


def _is_whole(values: Array | float) -> Array:
    return np.abs(values - np.round(values)) < 10 * TOLERANCE


def _recorded_step(lengths: Array, fish: Array) -> tuple[float, float]:
    """The step that lengths were recorded in, or 0 if there is none; and a length on it. Strays do not decide it."""
    commonest, gaps = float(lengths[fish.argmax()]), np.round(np.diff(lengths), 6)
    if not gaps.any():
        return 0.0, commonest
    sizes, counts = np.unique(gaps[gaps > 0], return_counts=True)
    usual = float(sizes[counts.argmax()])
    if fish[_is_whole((lengths - commonest) / usual)].sum() >= ON_GRID * fish.sum():
        step = usual
    else:
        step = float(np.gcd.reduce(np.round(sizes * 1e6).astype(np.int64))) / 1e6
    return (step if step > TOLERANCE * np.ptp(lengths) else 0.0), commonest


def _coarser_steps(lengths: Array, fish: Array) -> list[float]:
    """The widths of well-filled runs of classes, as where large fish were recorded more coarsely than small."""
    if len(lengths) <= RUN:
        return []
    gaps = np.lib.stride_tricks.sliding_window_view(np.round(np.diff(lengths), 6), RUN)
    filled = np.lib.stride_tricks.sliding_window_view(fish >= FILLED, RUN + 1).all(axis=1)
    return np.unique(gaps[filled & (np.ptp(gaps, axis=1) == 0), 0]).tolist()


def check_rows_can_be_added(records: Records, place: Place) -> None:
    """Rows that are fitted as they stand may be from different experiments, with nothing to say which."""
    rows = records.take(~np.isnan(records.length))
    tow = combine(rows.haul, rows.gear)
    cell, haul_length = combine(tow, rows.length), combine(rows.haul, rows.length)
    n_gears = np.bincount(rows.haul[np.unique(tow, return_index=True)[1]])[rows.haul]
    for row in rows.row[(np.bincount(cell)[cell] > 1) | (np.bincount(haul_length)[haul_length] != n_gears)][:1]:
        raise DataError(
            f"{place(row)}: this length is in several rows, or was not fished by the same gears as the others, so it "
            "is not known which rows to add. Give the table a column that tells its experiments apart, and pass haul=."
        )


def in_classes(records: Records, lengths: Array, place: Place) -> tuple[Records, bool]:
    """The records at their new lengths, with one fraction for each tow and class; and whether any had several.

    Each length is raised by its own fraction. The class's is its measured fish over that sum, so both are kept.
    """
    measured = np.flatnonzero(~np.isnan(lengths))
    own = records.take(measured)
    cell = combine(own.haul, own.gear, own.tow, lengths[measured])
    size = cell.max() + 1

    def varies(values: Array) -> Array:
        return (np.isnan(common_value(values, cell, size)) & (np.bincount(cell, ~np.isnan(values)) > 0))[cell]

    for role in ("effort", "mesh"):
        for row in own.row[varies(getattr(own, role))][:1]:
            raise DataError(
                f"{place(row)}: the {role} differs between the lengths of one class in this tow, so they cannot be "
                "added. If they are different tows, pass tow=; a share that was measured goes in fractions=."
            )
    differ = varies(own.fraction)
    raised = np.where(own.count > 0, own.count / own.fraction, 0.0)
    fish, total = np.bincount(cell, own.count)[cell], np.bincount(cell, raised)[cell]
    with np.errstate(invalid="ignore", divide="ignore"):
        plain = (np.bincount(cell, np.nan_to_num(own.fraction)) / np.bincount(cell, ~np.isnan(own.fraction)))[cell]
        shared = np.where(fish > 0, fish / total, plain)
    count, fraction = records.count.astype(float), records.fraction.copy()
    count[measured[differ]], fraction[measured[differ]] = (raised * shared)[differ], shared[differ]
    return replace(records, length=lengths, count=count, fraction=fraction), bool(differ.any())
