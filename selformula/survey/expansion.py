"""What each of a survey's fish counts for, once the gear's curve and its weight are applied."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.catch.length_units import require_one_unit
from selformula.errors import FormulaError, plural
from selformula.inference.estimated_curve import EstimatedCurve
from selformula.inference.intervals import check_alpha
from selformula.notes import Kind, Note
from selformula.resampling.calibration_check import LengthRange, read_length_range
from selformula.survey.calibration import Calibration, CurveLike, require_lengths
from selformula.survey.conversions import Conversion, Conversions
from selformula.survey.estimators import Stratified
from selformula.survey.extrapolation import Extrapolation, read_extrapolation
from selformula.survey.length_weight import LengthWeightResults, lines_of
from selformula.survey.passages import Passages
from selformula.survey.shared_fish import share_fish
from selformula.survey.tows import Tows

# A fish dominates if it is raised by more than this, and such fish make up more than this share of an estimate.
_LARGE_FACTOR, _LARGE_SHARE = 20.0, 0.25
# The efficiency of a request whose gears are meant to stay unconverted, as beside a calibrated one. It gets no warning.
_AS_CAUGHT: Sequence[Conversion] = []


@dataclass(frozen=True)
class Request:
    """The keywords that all of a survey's estimates take."""

    selectivity: CurveLike | None = None
    efficiency: Conversions | None = None
    gear: Hashable = None
    to: Hashable = None
    length_weight: LengthWeightResults | None = None
    estimator: str = "total"
    extrapolate: Extrapolation = "extend"
    length_range: LengthRange | None = None
    by_stratum: bool = False
    alpha: float = 0.05

    @classmethod
    def of(cls, arguments: Mapping[str, Any], needs_weights: bool = False) -> "Request":
        """Picked from a method's arguments, and checked."""
        request = cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})
        request = replace(request, extrapolate=read_extrapolation(request.extrapolate))
        check_alpha(request.alpha)
        if not isinstance(request.length_weight, LengthWeightResults if needs_weights else LengthWeightResults | None):
            raise FormulaError("length_weight takes the result of sf.LengthWeight(...).fit().")
        if request.gear is not None and not request.is_calibrated:
            raise FormulaError("gear= goes with selectivity= or efficiency=. Pass one of them, or leave it out.")
        return request

    @property
    def is_default(self) -> bool:
        return (
            all(isinstance(own, str | float | bool | np.generic | None) for own in vars(self).values())
            and self == Request()
        )

    @property
    def conversions(self) -> list[Conversion]:
        if self.efficiency is None:
            return []
        given: Any = self.efficiency
        return list(given) if isinstance(given, list | tuple) else [given]

    @property
    def is_calibrated(self) -> bool:
        return self.selectivity is not None or bool(self.conversions)

    @property
    def uncalibrated(self) -> "Request":
        return self.as_caught if self.is_calibrated else self

    @property
    def as_caught(self) -> "Request":
        """With no curve, and no warning that the gears differ."""
        return replace(self, selectivity=None, efficiency=_AS_CAUGHT, gear=None, to=None)

    @property
    def is_weight(self) -> bool:
        return self.length_weight is not None

    @property
    def title(self) -> str:
        return ("Calibrated " * self.is_calibrated + ("biomass" if self.is_weight else "abundance")).capitalize()


class _RequestOfWeights(Request):
    """Made of a survey whose catches are weights already."""

    @property
    def is_weight(self) -> bool:
        return True


def _in_words(low: float, high: float) -> str:
    """A range of lengths, or nothing if it has no end."""
    if low > 0 and high < np.inf:
        return f"lengths {low:g} to {high:g}"
    return f"lengths {low:g} and over" if low > 0 else f"lengths up to {high:g}" if high < np.inf else ""


class Expansion:
    """Arrays run over the survey's fish, as tow × length."""

    def __init__(self, tows: Tows, request: Request, needs_lengths: bool = False) -> None:
        request = _RequestOfWeights(**vars(request)) if tows.is_weighed else request
        self.tows, self.request, self.notes = tows, request, list[Note]()
        self.design = Stratified.of(tows, request.estimator, request.by_stratum)
        fish = tows.fish
        if needs_lengths or request.length_weight or request.length_range is not None:
            needed_by = (
                "this estimate" if needs_lengths else "length_weight" if request.length_weight else "length_range="
            )
            require_lengths(tows, fish.tow, fish.length, needed_by)
        low, high = read_length_range(request.length_range)
        self.lengths_counted = _in_words(low, high)
        if self.lengths_counted:
            ends = ", both included," * bool(low > 0 and high < np.inf)
            self._note(Kind.METHOD, f"Only fish of {self.lengths_counted}{ends} are counted.")
        kept = ~((fish.length < low) | (fish.length > high))
        self.tow, self.length, self.number = fish.tow[kept], fish.length[kept], fish.number[kept]
        self.calibrations = self._calibrations()
        self.lines = None if request.length_weight is None else lines_of(request.length_weight)
        self._check_length_units()
        self.factors = [own.at(self.tow, self.length, self.number) for own in self.calibrations]
        for own in self.calibrations:
            own.check_against_experiment((low, high))
            own.check_units(request.is_weight, needs_lengths or request.length_range is not None)
        self.factor = np.prod([np.ones(len(self.tow)), *self.factors], axis=0)
        self.weight: Array = np.ones(len(self.tow))
        if self.lines is not None:
            self.weight, self.weight_group, notes = self.lines.weights_of(tows, self.tow, self.length, self.number)
            self.notes += notes
        self._check_dominance()

    def _check_length_units(self) -> None:
        curves = {f"the {own.passage.name}": own.length_unit for own in self.calibrations if own.length_unit}
        weights = {"the length-weight relationship": self.lines.length_unit} if self.lines else {}
        if curves:
            require_one_unit({**curves, "the survey": self.tows.length_unit, **weights})

    @property
    def value(self) -> Array:
        return self.number * self.factor * self.weight

    @property
    def parts(self) -> Array:
        """What each fish adds to the estimate of its stratum and period."""
        return self.value * self.design.weight[self.tow]

    @property
    def has_capture_variance(self) -> bool:
        return self.request.estimator == "ratio" and self.request.selectivity is not None

    @property
    def capture(self) -> Array:
        """The terms (1 − r)/r² of Horvitz and Thompson's variance, in the units of the estimate."""
        if not self.has_capture_variance:
            return np.zeros(len(self.tow))
        return self.number * np.maximum(1 - 1 / self.factors[0], 0) * (self.factor * self.weight) ** 2

    @property
    def all_notes(self) -> list[Note]:
        return [*(note for own in self.calibrations for note in own.notes), *self.notes]

    def _note(self, kind: Kind, text: str) -> None:
        self.notes.append(Note(kind, text).announce())

    def _calibrations(self) -> list[Calibration]:
        request = self.request
        passages = Passages(self.tows, request.selectivity, request.conversions, request.gear, request.to)
        if request.efficiency is not _AS_CAUGHT:
            passages.warn_if_mixed()
        self.notes += passages.notes
        found = [Calibration(passage, self.tows, request.extrapolate) for passage in passages.found]
        fitted = [(own.passage.name, own.source.experiment) for own in found if isinstance(own.source, EstimatedCurve)]
        for (first, one), (second, other) in combinations(fitted, 2):
            if share_fish(one, other):
                self._note(
                    Kind.UNRELIABLE,
                    f"The {first} and the {second} come from the same fish, but their errors count as independent."
                    + " Fit their gears together, in one Catch." * (one.is_ratio and other.is_ratio),
                )
        return found

    def _check_dominance(self) -> None:
        """Among the fish that pass through a curve of length, since a constant raises all fish alike."""
        curves = [own.passes for own in self.calibrations if own.needs_lengths]
        tows, passes = self.tows, np.any([np.zeros(len(self.tow), dtype=bool), *curves], axis=0)
        if not (large := passes & (self.factor > _LARGE_FACTOR)).any():
            return
        period, part = tows.period[self.tow], self.parts
        total, of_large, fish = (np.bincount(period, values) for values in (part, part * large, self.number * large))
        share = of_large / np.maximum(total, 1e-300)
        among_passed = of_large / np.maximum(np.bincount(period, part * passes), 1e-300)
        few = (fish <= 10) | (fish < among_passed / 2 * np.bincount(period, self.number * passes))
        if (dominated := few & (share > _LARGE_SHARE)).any():
            worst = int(np.where(dominated, share, 0).argmax())
            self._note(
                Kind.UNRELIABLE,
                f"A few fish with a tiny retention dominate {plural(dominated.sum(), 'estimate')}. In "
                f"{tows.describe_period(worst)}, {fish[worst]:,.0f} fish raised up to "
                f"{self.factor[period == worst].max():,.0f} "
                f"times make up {share[worst]:.0%} of it. Leave out the lengths that the gear hardly "
                "catches, with length_range=.",
            )
