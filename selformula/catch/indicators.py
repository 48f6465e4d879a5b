"""What the indicators around a minimum size are, whether they come from a catch or from a curve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from selformula.arrays import Array, values_at
from selformula.catch.binning import TOLERANCE, Classes, _recorded_step
from selformula.catch.data import CatchData
from selformula.errors import DataError, FormulaError
from selformula.notes import Kind, Note


@runtime_checkable
class FittedWeights(Protocol):
    """A fitted relationship: a row for each group of fish, whose mean weight is `alpha` × length ^ `beta`."""

    table: pd.DataFrame


Weights: TypeAlias = Callable[[Array], Any] | FittedWeights


@dataclass(frozen=True)
class IndicatorCase:
    """The indicators of one gear at one set of covariates. `name` tells it from the others, if there are any."""

    name: str
    gear: str
    # The gear that it is compared with, if it is.
    other: str | None
    table: pd.DataFrame
    # By length, the fish that it met or that the other gear caught, and then its own.
    at_length: pd.DataFrame


@dataclass(frozen=True)
class IndicatorSet:
    """`table` holds those of all the cases."""

    table: pd.DataFrame
    cases: Sequence[IndicatorCase]
    notes: Sequence[Note]
    catch: CatchData
    minimum_size: float
    alpha: float

    @property
    def is_share(self) -> bool:
        return self.cases[0].other is None


def _weights_at(length_weight: Weights, lengths: Array) -> Array:
    if callable(length_weight):
        found = values_at(length_weight, lengths)
    elif isinstance(length_weight, FittedWeights) and {"alpha", "beta"} <= set(length_weight.table):
        if len(table := length_weight.table) > 1:
            raise FormulaError(
                f"length_weight= holds {len(table)} relationships, and the indicators take one. Fit it without by=."
            )
        found = table["alpha"].iloc[0] * lengths ** table["beta"].iloc[0]
    else:
        raise FormulaError(
            "length_weight= takes a function of length, such as lambda length: length**3, or the result of "
            f"LengthWeight(...).fit(), not a {type(length_weight).__name__}."
        )
    try:
        weights = np.asarray(found, dtype=float).reshape(lengths.shape)
    except (TypeError, ValueError):
        raise DataError("length_weight= must take an array of lengths, and give one weight for each.") from None
    if (wrong := ~(np.isfinite(weights) & (weights > 0))).any():
        raise DataError(
            f"length_weight= gives {weights[wrong][0]:g} at length {lengths[wrong][0]:g}. A weight is above zero."
        )
    return weights


def is_below(lengths: Array, minimum_size: float) -> Array:
    """A length that misses the size by rounding alone is not."""
    return lengths < minimum_size * (1 - 1e-7)


def summing_matrix(lengths: Array, minimum_size: float, length_weight: Weights | None) -> Array:
    """From numbers at these lengths to the numbers below and from the size, and then to their weights."""
    below = is_below(lengths, minimum_size)
    sides = np.column_stack([below, ~below]).astype(float)
    return sides if length_weight is None else np.hstack([sides, sides * _weights_at(length_weight, lengths)[:, None]])


def terms_of_indicators(kept: Array, other: Array, is_share: bool, second: str | None = None) -> dict[str, Any]:
    """By name, each indicator's two sums, and whether it is their `share`, `percent` or `ratio`.

    `kept` and `other` end in the axis of `summing_matrix`. `other` is what escaped if `is_share`, and otherwise the
    second gear's catch, which has rows of its own if it is named.
    """
    terms = {}
    for start, unit in zip(range(0, kept.shape[-1], 2), "nw"):
        for place, side in enumerate("-+", start):
            terms[f"{unit}P{side}"] = kept[..., place], other[..., place], "share" if is_share else "percent"
        for suffix, own in [("", kept)] + ([] if second is None else [(f"[{second}]", other)]):
            terms[f"{unit}Ratio{suffix}"] = own[..., start], own[..., start + 1], "ratio"
            terms[f"{unit}Discard{suffix}"] = own[..., start], own[..., start + 1], "share"
    return terms


class Ratios:
    """The indicators as ratios, on whose logs the intervals are made. The last axis of each array runs over them."""

    def __init__(self, kept: Array, other: Array, is_share: bool, second: str | None = None) -> None:
        terms = terms_of_indicators(kept, other, is_share, second)
        top, bottom, forms = zip(*terms.values())
        self.names, self.top, self.bottom = pd.Index(list(terms)), np.stack(top, -1), np.stack(bottom, -1)
        self._is_share, self._scale = np.equal(forms, "share"), np.where(np.equal(forms, "ratio"), 1, 100)

    @property
    def logs(self) -> Array:
        with np.errstate(all="ignore"):
            return np.log(self.top / self.bottom)

    @property
    def values(self) -> Array:
        with np.errstate(all="ignore"):
            return self._scale * self.top / (self.bottom + self._is_share * self.top)

    @property
    def slopes(self) -> Array:
        """Of the values in the logs."""
        return self.values * np.where(self._is_share, 1 - self.values / 100, 1)

    def from_logs(self, logs: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._scale / (np.exp(-logs) + self._is_share)


def size_notes(lengths: Array, fish: Array, minimum_size: float, classes: Classes | None) -> list[Note]:
    """Of a minimum size beyond the fish, or inside a class. `lengths` are sorted and distinct, and all have fish."""
    cut, advice = _cut_class(lengths, fish, minimum_size, classes)
    below, notes = is_below(lengths, minimum_size), []
    if below.all() or not below.any():
        text = (
            f"No fish is {'at or above' if below.all() else 'below'} the minimum size of {minimum_size:g}: the lengths "
            f"run from {lengths[0]:g} to {lengths[-1]:g}. Check that both are in one unit."
        )
        notes.append(Note(Kind.UNRELIABLE, text))
    if cut.any():
        text = (
            f"The minimum size of {minimum_size:g} cuts through the length class at {lengths[cut][0]:g}, which holds "
            f"{100 * fish[cut][0] / fish.sum():.2g}% of the fish. They all count as "
            f"{'below' if below[cut][0] else 'reaching'} it. {advice}"
        )
        notes.append(Note(Kind.UNRELIABLE, text))
    elif below.any() and not below.all():
        text = f"Lengths up to {lengths[below][-1]:g} are below the minimum size, and from {lengths[~below][0]:g} not."
        notes.append(Note(Kind.METHOD, text))
    return notes


def plus_group_notes(lengths: Array, length_weight: Weights | None, classes: Classes | None) -> list[Note]:
    if length_weight is None or classes is None or classes.plus is None or lengths[-1] < classes.plus:
        return []
    text = (
        f"The fish from {classes.plus:g} up are all weighed at one length, so the rows in weight are biased. "
        "Use the catch as it was before it had a plus group, or report the rows in numbers."
    )
    return [Note(Kind.UNRELIABLE, text)]


def _cut_class(lengths: Array, fish: Array, size: float, classes: Classes | None) -> tuple[Array, str]:
    """Which class holds fish on both sides of the size, and the remedy."""
    if classes is not None:
        width, origin = classes.width, (classes.plus or 0.0) % classes.width
        start = origin + width * np.floor((lengths - origin) / width + TOLERANCE)
        end = lengths + width / 2
        if classes.plus is not None:
            start, end = np.minimum(start, classes.plus), np.where(lengths == classes.plus_length, np.inf, end)
        margin = TOLERANCE * width
        return (start + margin < size) & (size < end - margin), "Use the catch as it was before it was binned."
    step = _recorded_step(lengths, fish)[0]
    distance = np.abs(lengths - size)
    cut = distance < step * (0.5 - 10 * TOLERANCE)
    # Whole multiples of the step are commonly the classes' lower limits, as when fish are measured to the cm below.
    if step and abs(size / step - round(size / step)) < 10 * TOLERANCE:
        cut &= distance > 10 * TOLERANCE * step
    return cut, "Give a size at which a class starts, or use finer classes."
