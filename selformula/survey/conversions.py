"""Conversions between gears: published ones, and the gears that any conversion links."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from selformula.arguments import is_number, positive_number
from selformula.errors import DataWarning, FormulaError, listing, warn
from selformula.inference.known_curves import LengthFunction, RetentionCurve
from selformula.models.curve import FittedCurve, curve_of
from selformula.tables.labels import label_of, match_key

_WRONG_KIND = {
    "selectivity": "selectivity= takes a retention r, and this is a ratio rho. Pass it as efficiency=, with gear=.",
    "efficiency": "efficiency= takes a ratio rho, and this is a retention r. Pass it as selectivity=.",
}


@dataclass(frozen=True)
class Factor:
    """A published ratio of two gears' catches, for a survey's `efficiency=`.

    Args:
        ratio: What the first gear catches over what the second does: a number, or a function of length.
        cv: Its standard error over its value. The error is log-normal with `ratio` as its median, so it is the same
            in either direction, and it is one error for all lengths. With 0 the ratio counts as known.
        gears: The labels of the first gear and the second. Without them, the ratio multiplies the survey's catches.

    Examples:
        >>> import selformula as sf
        >>> sf.Factor(1.987, cv=0.1, gears=("new", "old"))
        Factor(ratio=1.987, cv=0.1, gears=('new', 'old'))
    """

    ratio: float | LengthFunction
    cv: float = 0.0
    _: KW_ONLY
    gears: Sequence[Hashable] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.ratio, FittedCurve | RetentionCurve | Factor):
            raise FormulaError(
                f"a Factor is a number or a function of length. Pass a {type(self.ratio).__name__} to the survey "
                "as it is."
            )
        if not callable(self.ratio):
            object.__setattr__(self, "ratio", positive_number("a Factor's ratio", self.ratio))
        if not (is_number(self.cv) and 0 <= self.cv < math.inf):
            raise FormulaError(f"cv is the standard error over the ratio, such as 0.1 for 10%, not {self.cv!r}.")
        if self.cv > 1:
            warn(f"a cv of {self.cv:g} is {self.cv:.0%}. For {self.cv:g}%, write {self.cv / 100:g}.", DataWarning)
        if self.gears is not None:
            object.__setattr__(self, "gears", _two_gears(self.gears))


Conversion: TypeAlias = FittedCurve | LengthFunction | Factor
Conversions: TypeAlias = Conversion | Sequence[Conversion]


def _two_gears(given: Sequence[Hashable]) -> tuple[Hashable, ...]:
    # A set has no order to say which gear is on top.
    is_ordered = hasattr(given, "__getitem__") and hasattr(given, "__iter__") and not isinstance(given, str | dict)
    gears = tuple(given) if is_ordered else ()
    if len(gears) != 2 or None in gears or len({match_key(label_of(gear)) for gear in gears}) != 2:
        raise FormulaError(
            f"gears= is two different labels, the one on top first, as in ('new', 'old'); not {given!r}."
        )
    return gears


def check_kind(role: str, source: object) -> None:
    """Refuse what `selectivity=` or `efficiency=` cannot take."""
    if isinstance(source, FittedCurve | RetentionCurve | Factor):
        is_ratio = (
            curve_of(source).experiment.is_ratio if isinstance(source, FittedCurve) else isinstance(source, Factor)
        )
        if is_ratio != (role == "efficiency"):
            raise FormulaError(_WRONG_KIND[role])
    elif not callable(source):
        hint = " Use its .best or .average." if hasattr(type(source), "best") else ""
        if role == "efficiency" and is_number(source):
            hint = f" For a published ratio, write sf.Factor({source:g}, cv=..., gears=(top, bottom))."
        raise FormulaError(
            f"{role}= takes a fit, a model average, a bootstrap, a classical result or a function of length, "
            f"not a {type(source).__name__}.{hint}"
        )


def linked_gears(conversion: Conversion) -> list[Hashable]:
    """The gears between any two of which it converts. A function of length names none."""
    if isinstance(conversion, Factor):
        return list(conversion.gears or ())
    if not isinstance(conversion, FittedCurve):
        return []
    experiment = curve_of(conversion).experiment
    gears, labels = list(experiment.plan.catch.gears), experiment.plan.gear_labels
    if len(gears) > 2 and not experiment.gears_with_ratios:
        raise FormulaError(
            f"a fit that compares {labels[experiment.plan.focal]!r} with the pooled rest converts no one gear to "
            f"another. Fit 'rho ~ ...' with no gear in brackets, which links all of {listing(labels)}."
        )
    return gears
