"""What a curve is taken to be at lengths that its experiment did not catch, or that the user does not trust it at."""

from typing import Any, TypeAlias

import numpy as np

from selformula.arrays import Array
from selformula.errors import FormulaError, check_choice
from selformula.notes import Kind, Note
from selformula.resampling.calibration_check import read_length_range

# "extend", "hold", or the lengths outside which curves are held flat.
Extrapolation: TypeAlias = str | tuple[float, float]


def read_extrapolation(given: Any) -> Extrapolation:
    if isinstance(given, str):
        check_choice("extrapolate", given, ("extend", "hold"))
        return given
    try:
        low, high = read_length_range(given)
    except FormulaError:
        low = high = np.nan
    if given is None or not (low < np.inf and high > 0):
        raise FormulaError(
            f"extrapolate= is 'extend', 'hold', or the lengths (low, high) to hold curves flat outside, with None for "
            f"no limit; not {given!r}."
        )
    return low, high


def held_outside(extrapolate: Extrapolation, seen: tuple[float, float] | None) -> tuple[float, float]:
    """The lengths beyond which a curve is flat. `seen` are those of its experiment."""
    if not isinstance(extrapolate, str):
        return extrapolate
    return seen if seen is not None and extrapolate == "hold" else (0, np.inf)


def extrapolation_notes(
    extrapolate: Extrapolation, seen: tuple[float, float] | None, length: Array, number: Array
) -> list[Note]:
    def fish(among: Array) -> str:
        return f"{number[among].sum():,.0f} of {number.sum():,.0f} fish ({number[among].sum() / number.sum():.1%})"

    notes, is_pair = [], not isinstance(extrapolate, str)
    if not isinstance(extrapolate, str):
        low, high = extrapolate
        if (held := (length < low) | (length > high)).any():
            ends = " and ".join([f"below {low:g}"] * (low > 0) + [f"above {high:g}"] * (high < np.inf))
            notes.append(Note(Kind.METHOD, f"The curve is held flat {ends}, for {fish(held)}."))
        length = np.clip(length, low, high)
    if seen is not None and (outside := (length < seen[0]) | (length > seen[1])).any():
        treated, other = ("held flat", "extend") if extrapolate == "hold" else ("extended", "hold")
        text = (
            f"{fish(outside)} {'are taken at lengths' if is_pair else 'lie'} outside the experiment's lengths, "
            f"{seen[0]:g} to {seen[1]:g}. The curve is {treated} there; the other choice is extrapolate={other!r}."
        )
        notes.append(Note(Kind.EXTRAPOLATED, text))
    return notes
