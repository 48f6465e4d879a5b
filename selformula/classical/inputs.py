"""Checks the columns and numbers that the classical methods are given."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.errors import DataError, FormulaError, listing
from selformula.inference.known_curves import LengthFunction
from selformula.models.curve import FittedCurve, curve_of
from selformula.notes import Kind, Note

CurveLike: TypeAlias = FittedCurve | LengthFunction
# (low, high), with None for no limit.
Midpoints: TypeAlias = tuple[float | None, float | None]


def columns(**given: ArrayLike | None) -> list[Array]:
    """Columns of one length, all finite and none negative."""
    found: list[Array] = []
    for name, values in given.items():
        try:
            column = np.array(values, dtype=float)
        except (TypeError, ValueError):
            column = np.empty((0, 0))
        if column.ndim != 1 or not len(column):
            raise DataError(f"{name} must be a column of numbers, with one for each length class.")
        if found and len(column) != len(found[0]):
            raise DataError(
                f"{name} has {len(column)} values, and {next(iter(given))} has {len(found[0])}. "
                "Give one for each class."
            )
        for i in np.flatnonzero(~(np.isfinite(column) & (column >= 0)))[:1]:
            raise DataError(
                f"value {i + 1} of {name} is {column[i]:g}, but it must be a number, zero or more. Write 0 for no fish."
            )
        found.append(column)
    return found


def check_rising(name: str, values: Array) -> None:
    for i in np.flatnonzero(np.diff(values) <= 0)[:1]:
        raise DataError(
            f"{name} goes from {values[i]:g} to {values[i + 1]:g}. Give each class once, from small to large."
        )


class Classes(NamedTuple):
    """A length frequency, and how its limits were read."""

    lower: Array
    upper: Array
    catch: Array
    notes: list[Note]


def classes(lower: ArrayLike, upper: ArrayLike, catch: ArrayLike) -> Classes:
    lower, upper, catch = columns(lower=lower, upper=upper, catch=catch)
    check_rising("lower", lower)
    for i in np.flatnonzero((upper <= lower) | (upper > np.append(lower[1:], np.inf) + 1e-9))[:1]:
        raise DataError(
            f"the class {lower[i]:g} to {upper[i]:g} has no width, or overlaps the next. Check lower and upper."
        )
    if not catch.any():
        raise DataError("catch is zero in every class. Check the column.")
    notes, gaps = [], lower[1:] - upper[:-1]
    # In 8-9, 10-11 no class touches the next, and the step between them is the unit of measurement.
    if len(gaps) and 1e-9 < (unit := gaps.min()) <= (upper - lower).min() + 1e-9:
        low, high = lower[0], upper[0]
        text = (
            f"The classes {low:g}-{high:g}, {lower[1]:g}-{upper[1]:g}, ... are read as contiguous, with lengths "
            f"rounded down to {unit:g}: the first runs from {low:g} to {high + unit:g}, and its midpoint is "
            f"{(low + high + unit) / 2:g}. If lengths were rounded to the nearest, give its limits as "
            f"{low - unit / 2:g} and {high + unit / 2:g}, and so on."
        )
        notes.append(Note(Kind.READING, text))
        upper, gaps = (upper + unit).round(9), gaps - unit
    if len(holes := np.flatnonzero(gaps > 1e-9)):
        shown = listing(f"{upper[i]:g} to {lower[i + 1]:g}" for i in holes)
        notes.append(Note(Kind.READING, f"No class covers the lengths {shown}, so they are taken to hold no fish."))
    return Classes(lower, upper, catch, notes)


def number(name: str, value: object, positive: bool = True) -> float:
    if not isinstance(value, int | float | np.number) or not np.isfinite(value) or (positive and value <= 0):
        raise DataError(f"{name} must be a number{' above zero' * positive}, not {value!r}.")
    return float(value)


def within(lengths: Array, use: Midpoints | None, name: str = "use") -> Array:
    if use is None:
        return np.ones(len(lengths), dtype=bool)
    try:
        low, high = (default if end is None else float(end) for end, default in zip(use, (0, np.inf), strict=True))
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise FormulaError(f"{name}= is (low, high), the midpoints to use, not {use!r}.")
    return (lengths >= low - 1e-9) & (lengths <= high + 1e-9)


def as_function(curve: CurveLike, name: str) -> Callable[[Array], Array]:
    """A classical result, a fitted r or a function of length, as a function whose values are checked."""
    if not (not curve_of(curve).experiment.is_ratio if isinstance(curve, FittedCurve) else callable(curve)):
        raise FormulaError(
            f"{name} must be a retention curve: a classical result, a fit of r, or a function of length."
        )

    def retention(lengths: Array) -> Array:
        if isinstance(curve, FittedCurve):
            values = curve.predict(np.ravel(lengths)).reshape(np.shape(lengths))
        else:
            values = np.asarray(curve(lengths), dtype=float)
        values = values + np.zeros(np.shape(lengths))
        for i in np.flatnonzero(~((values >= 0) & (values <= 1 + 1e-9)))[:1]:
            raise DataError(
                f"{name} is {values.ravel()[i]:g} at length {np.ravel(lengths)[i]:g}, but a retention lies in [0, 1]."
            )
        return values

    return retention
