"""Checks the columns and numbers that the classical methods are given."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.errors import DataError, FormulaError
from selformula.inference.known_curves import LengthFunction
from selformula.models.curve import FittedCurve, curve_of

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


def classes(lower: ArrayLike, upper: ArrayLike, catch: ArrayLike) -> list[Array]:
    lower, upper, catch = columns(lower=lower, upper=upper, catch=catch)
    check_rising("lower", lower)
    for i in np.flatnonzero((upper <= lower) | (upper > np.append(lower[1:], np.inf) + 1e-9))[:1]:
        raise DataError(
            f"the class {lower[i]:g} to {upper[i]:g} has no width, or overlaps the next. Check lower and upper."
        )
    if not catch.any():
        raise DataError("catch is zero in every class. Check the column.")
    return [lower, upper, catch]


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
