"""What each of a survey's fish counts for, once the gear's curve and its weight are applied."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from selformula.arrays import Array
from selformula.errors import DataError, FormulaError, check_choice, plural
from selformula.inference.estimated_curve import EstimatedCurve
from selformula.inference.intervals import check_alpha
from selformula.models.curve import FittedCurve
from selformula.notes import Kind, Note
from selformula.resampling.calibration_check import LengthRange, read_length_range
from selformula.survey.calibration import Calibration, CurveLike
from selformula.survey.estimators import Stratified
from selformula.survey.gear_error import GearVariance
from selformula.survey.length_weight import LengthWeightResults, lines_of
from selformula.survey.tows import Tows

# A fish dominates if it is raised by more than this, and such fish make up more than this share of an estimate.
_LARGE_FACTOR, _LARGE_SHARE = 20.0, 0.25


@dataclass(frozen=True)
class Request:
    """The keywords that all of a survey's estimates take."""

    selectivity: CurveLike | None = None
    efficiency: CurveLike | None = None
    gear: Hashable = None
    to: Hashable = None
    length_weight: LengthWeightResults | None = None
    estimator: str = "total"
    extrapolate: str = "extend"
    length_range: LengthRange | None = None
    by_stratum: bool = False
    alpha: float = 0.05

    @classmethod
    def of(cls, arguments: Mapping[str, Any], needs_weights: bool = False) -> "Request":
        """Picked from a method's arguments, and checked."""
        request = cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})
        check_choice("extrapolate", request.extrapolate, ("extend", "hold"))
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
    def is_calibrated(self) -> bool:
        return self.selectivity is not None or self.efficiency is not None

    @property
    def uncalibrated(self) -> "Request":
        return replace(self, selectivity=None, efficiency=None, gear=None, to=None)

    @property
    def title(self) -> str:
        return ("Calibrated " * self.is_calibrated + ("biomass" if self.length_weight else "abundance")).capitalize()


class Expansion:
    """Arrays run over the survey's fish, as tow × length."""

    def __init__(self, tows: Tows, request: Request, needs_lengths: bool = False) -> None:
        self.tows, self.request, self.notes = tows, request, list[Note]()
        self.design = Stratified.of(tows, request.estimator, request.by_stratum)
        fish = tows.fish
        if needs_lengths or request.is_calibrated or request.length_weight or request.length_range:
            for tow in fish.tow[np.isnan(fish.length)][:1]:
                raise DataError(
                    f"{tows.name(tow)} has fish, but neither it nor any tow of its period has lengths. Add lengths, "
                    "use longer periods in by=, or pass missing='drop' to leave such tows out."
                )
        low, high = read_length_range(request.length_range)
        if request.length_range is not None:
            self._note(Kind.METHOD, f"Only fish of lengths {low:g} to {high:g}, both included, are counted.")
        kept = ~((fish.length < low) | (fish.length > high))
        self.tow, self.length, self.number = fish.tow[kept], fish.length[kept], fish.number[kept]
        self.calibrations = self._calibrations()
        self.factors = [
            own.at(self.tow, self.length, self.number) if kept.any() else np.ones(0) for own in self.calibrations
        ]
        for own in self.calibrations:
            own.check_against_experiment((low, high))
        self.factor = np.prod([np.ones(len(self.tow)), *self.factors], axis=0)
        self.lines = None if request.length_weight is None else lines_of(request.length_weight)
        self.weight = self._weights()
        self._check_dominance()

    @property
    def value(self) -> Array:
        return self.number * self.factor * self.weight

    @property
    def parts(self) -> Array:
        """What each fish adds to the estimate of its stratum and period."""
        design, cell = self.design, self.tows.cell
        return self.value / design.divisor[self.tow] * (design.scale / np.bincount(cell, design.x))[cell[self.tow]]

    def gear_variances(self, row: Array, n_rows: int) -> list[GearVariance]:
        """For each curve that has an error, the variance that it gives to sums of the fish by `row`."""
        errors = [(own, own.error()) for own in self.calibrations if len(self.tow)]
        return [
            error.of_sums(sparse.csr_array((self.parts, (row, own.point)), (n_rows, len(own.points))))
            for own, error in errors
            if error is not None
        ]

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
        request, found = self.request, []
        both = request.selectivity is not None and request.efficiency is not None
        for role in ("selectivity", "efficiency"):
            if (source := getattr(request, role)) is not None:
                # With both, the catch is turned into another gear's, and the selectivity is that gear's.
                gear = (
                    None
                    if both and role == "selectivity" and isinstance(request.efficiency, FittedCurve)
                    else request.gear
                )
                found.append(Calibration(role, source, gear, self.tows, request.extrapolate == "hold"))
        if both:
            self._note(
                Kind.METHOD,
                "Both curves are applied: the selectivity must be that of the gear which the efficiency leads to.",
            )
            fish = [own.source.experiment.fingerprint for own in found if isinstance(own.source, EstimatedCurve)]
            if len(set(fish)) < len(fish):
                self._note(
                    Kind.UNRELIABLE, "Both curves come from the same fish, but their errors count as independent."
                )
        return found

    def _weights(self) -> Array:
        lines, tows = self.lines, self.tows
        if lines is None:
            return np.ones(len(self.tow))
        for name in (name for name in lines.fish.by if not tows.table.has(name)):
            raise DataError(
                f"the length-weight fit goes by {name!r}, and the table of tows has no such column. Add it."
            )
        columns = {name: tows.table.variable(name) for name in lines.fish.by}
        self.weight_group = lines.fish.groups_of(columns, len(tows))[self.tow]
        for tow in self.tow[self.weight_group < 0][:1]:
            raise DataError(
                f"{tows.name(tow)} has fish, but none of its {' and '.join(lines.fish.by)} were weighed. "
                "Fit the length-weight relationship to wider groups."
            )
        low, high = np.exp([lines.fish.log_length.min(), lines.fish.log_length.max()])
        if (outside := (self.length < low * 0.999) | (self.length > high * 1.001)).any():
            share = self.number[outside].sum() / self.number.sum()
            fish = f"{self.number[outside].sum():,.0f} fish ({share:.1%})"
            note = f"Outside the weighed lengths, {low:g} to {high:g}: {fish}."
            if share > 0.2:
                self._note(Kind.UNRELIABLE, f"{note} Check that both are in one unit.")
            else:
                self._note(Kind.CAVEAT, note)
        return np.exp(lines.log_mean(self.weight_group, np.log(self.length)))

    def _check_dominance(self) -> None:
        tows, large = self.tows, self.factor > _LARGE_FACTOR
        if not large.any():
            return
        period, part = tows.period[self.tow], self.parts
        total, of_large, fish = (np.bincount(period, values) for values in (part, part * large, self.number * large))
        share = of_large / np.maximum(total, 1e-300)
        few = (fish <= 10) | (fish < share / 2 * np.bincount(period, self.number))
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
