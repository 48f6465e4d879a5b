"""A gear's curve, from whatever source, as the factor that each of a survey's fish is multiplied by."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from selformula.arrays import Array, values_at
from selformula.errors import DataError, FormulaError
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import EstimatedCurve, FitCurve
from selformula.inference.goodness import overdispersion_notes
from selformula.inference.intervals import Reference
from selformula.inference.known_curves import LengthFunction, RetentionCurve, known_curve
from selformula.inference.prediction import ReplicatedPrediction, joint_loadings
from selformula.models.curve import FittedCurve, curve_of
from selformula.notes import Kind, Note, announce, of_kind
from selformula.resampling.bootstrap import run_bootstrap
from selformula.resampling.calibration_check import CalibrationCheck
from selformula.resampling.replicates import Replicates
from selformula.survey.gear_error import CurveError, delta_error, overdispersion
from selformula.survey.tows import Tows
from selformula.tables.labels import combine, first_of_each, label_of

CurveLike: TypeAlias = FittedCurve | LengthFunction

_WRONG_KIND = {
    "selectivity": "selectivity= takes a retention r, and this is a ratio rho. Pass it as efficiency=, with gear=.",
    "efficiency": "efficiency= takes a ratio rho, and this is a retention r. Pass it as selectivity=.",
}


class Calibration:
    """One of `selectivity` and `efficiency`, at the lengths and covariates of the survey's fish."""

    def __init__(self, role: str, source: CurveLike, gear: Hashable, tows: Tows, hold: bool) -> None:
        self.role, self.gear, self.tows, self.hold = role, gear, tows, hold
        self.source: EstimatedCurve | LengthFunction
        self.notes: list[Note] = []
        self.length_range: tuple[float, float] | None = None
        self.is_relative, covariates = False, list[str]()
        if isinstance(source, FittedCurve):
            self.source = curve_of(source)
            covariates = self._check_fit(self.source)
        elif isinstance(source, RetentionCurve):
            if role == "efficiency":
                raise FormulaError(_WRONG_KIND[role])
            self.source, self.length_range, self.is_relative = known_curve(source, gear)
        elif callable(source):
            self.source = source
        else:
            hint = " Use its .best or .average." if hasattr(type(source), "best") else ""
            raise FormulaError(
                f"{role}= takes a fit, a model average, a bootstrap, a classical result or a function of length, "
                f"not a {type(source).__name__}.{hint}"
            )
        if self.is_relative:
            self._note(
                Kind.UNRELIABLE, "The curve is known only up to scale, so this is an index, not an absolute estimate."
            )
        self.covariates = {name: self._covariate(name) for name in covariates}

    def _note(self, kind: Kind, text: str) -> None:
        self.notes.append(Note(kind, text).announce())

    def _check_fit(self, source: EstimatedCurve) -> list[str]:
        """The covariates to read from each tow."""
        experiment, plan = source.experiment, source.structure.plan
        if experiment.is_ratio != (self.role == "efficiency"):
            raise FormulaError(_WRONG_KIND[self.role])
        experiment.check_survey_gear(None if self.gear is None else plan.catch.gear_index(self.gear))
        self.notes += announce(of_kind(source.fits[0].estimate.notes, Kind.OUTDATED))
        if not source.converged:
            self._note(Kind.NOT_CONVERGED, f"The fit behind {self.role}= did not converge. Do not use these estimates.")
        if isinstance(source, Replicates) and (failed := of_kind(source.notes, Kind.FAILED_REFITS)):
            self._note(Kind.CAVEAT, f"In the gear's bootstrap, {failed[0].text}")
        self.length_range, self.is_relative = experiment.length_range, experiment.is_relative
        by_gear = experiment.tally.gear_variables.keys()
        return sorted(
            name
            for name in source.covariates
            if name not in by_gear or (self.gear is None and self.tows.table.has(name))
        )

    def _covariate(self, name: str) -> Array:
        tows = self.tows
        if not tows.table.has(name):
            raise DataError(f"the {self.role} depends on {name!r}, and the table of tows has no such column. Add it.")
        values = tows.table.variable(name)
        for tow in np.flatnonzero(pd.isna(values) & (tows.catch > 0))[:1]:
            raise DataError(f"{tows.name(tow)} has no {name!r}, which the {self.role} depends on. Fill it in.")
        return values

    def at(self, tow: Array, length: Array, number: Array) -> Array:
        """The factor for each of these fish. It also fixes the points for `replicates`."""
        low, high = self.length_range or (0, np.inf)
        if (outside := (length < low) | (length > high)).any():
            treated, other = ("held flat", "extend") if self.hold else ("extended", "hold")
            self._note(
                Kind.EXTRAPOLATED,
                f"{number[outside].sum():,.0f} of {number.sum():,.0f} fish "
                f"({number[outside].sum() / number.sum():.1%}) lie outside "
                f"the experiment's lengths, {low:g} to {high:g}. The curve is {treated} there; the other choice is "
                f"extrapolate={other!r}.",
            )
        used = np.clip(length, low, high) if self.hold else length
        self.point = combine(used, *(values[tow] for values in self.covariates.values()))
        first = first_of_each(self.point)
        self.points = pd.DataFrame(
            {name: values[tow[first]] for name, values in self.covariates.items()},
            [f"of tow {label_of(label)}" for label in self.tows.labels[tow[first]]],
        )
        if isinstance(self.source, EstimatedCurve):
            self.points[self.source.structure.plan.catch.length] = used[first]
            self.notes += announce(Note(Kind.EXTRAPOLATED, text) for text in self.source.outside(self.points))
            prediction = self.source.predict(self.points, gear=self.gear)
            if not isinstance(self.source, Replicates) and np.isnan(prediction.se).any():
                self._note(
                    Kind.UNRELIABLE, f"The experiment does not determine the {self.role} at some of these lengths."
                )
            values = prediction.predicted
        else:
            values = _call(self.source, used[first], self.role)
        self._check_values(values, used[first], tow[first])
        return self._factor(values)[self.point]

    def _check_values(self, values: Array, length: Array, tow: Array) -> None:
        most = 1 + 1e-9 if self.role == "selectivity" else 1e300
        for i in np.flatnonzero(~((values > 1e-300) & (values <= most)))[:1]:
            advice = (
                "A retention is at most 1; a ratio of two gears goes in efficiency=."
                if values[i] > most
                else "Leave such lengths out with length_range=, or use another curve."
            )
            raise DataError(
                f"{self.tows.name(tow[i])} has a fish of length {length[i]:g}, where the {self.role} is {values[i]:g}. "
                f"{advice}"
            )

    def _factor(self, values: Array) -> Array:
        # A fitted ρ is asked for with the survey's gear on top, so it divides as a retention does.
        return values if self.role == "efficiency" and not isinstance(self.source, EstimatedCurve) else 1 / values

    def check_against_experiment(self, length_range: tuple[float, float]) -> None:
        """Warn if, at these lengths, the curve does not reproduce the catch that it was fitted to."""
        source = self.source
        if not isinstance(source, EstimatedCurve) or not source.converged or self.is_relative:
            return
        try:
            check = CalibrationCheck(source, length_range)
        except FormulaError:
            self._note(Kind.CAVEAT, f"The {self.role} cannot be checked against the experiment's own catch.")
        else:
            self.notes += announce(check.notes(self.gear))

    def error(self) -> CurveError | None:
        """That of the factor at `at`'s points; None for a curve with no known error."""
        source = self.source
        if isinstance(source, Replicates):
            factors = self._replicated_factors(source)
            loadings, reference = joint_loadings(factors)
            return CurveError(loadings / factors.predicted[:, None], reference)
        if not isinstance(source, FitCurve | Average):
            self._note_known()
            return None
        best = source.fits[0]
        trusts_likelihood = best.estimate.jackknife is None and overdispersion(source) == 1
        if trusts_likelihood and best.tally.hides_replicates:
            self._note(
                Kind.UNRELIABLE,
                f"The {self.role}'s error leaves out the variation between the hauls or tows that are pooled, so "
                "se_gear is too small. Fit it with cov_type='jackknife', or pass a bootstrap.",
            )
        elif trusts_likelihood and overdispersion_notes(best):
            self._note(
                Kind.OVERDISPERSED,
                f"The counts behind the {self.role} are overdispersed, so se_gear may be too small. Fit it with "
                "cov_type='jackknife', or for a single haul use correct_overdispersion().",
            )
        return delta_error(source, self.points, self.gear)

    def _note_known(self) -> None:
        self._note(
            Kind.CAVEAT,
            f"The {self.role} is taken as known, so its error is not in these intervals. Pass a fit to add it.",
        )

    def replicates(
        self, n: int, seed: int, n_jobs: int | None, progress: bool | None
    ) -> tuple[Array, Reference] | None:
        """The factor at each of `at`'s points in n replicates; None for a curve with no known error."""
        source = self.source
        if isinstance(source, FitCurve | Average):
            tally = source.structure.tally
            # Newman resamples an experiment of a single haul parametrically.
            levels = "parametric" if tally.n_hauls == 1 and not tally.has_repeated_tows else None
            categorical = [n for n in self.covariates if tally.variables.get(n, tally.length).dtype == object]
            strata = [n for n in categorical if combine(tally.haul, tally.variables[n]).max() + 1 == tally.n_hauls > 1]
            source = run_bootstrap(source, n, seed, levels, strata or None, n_jobs, progress=progress)
            self._note(
                Kind.METHOD,
                f"The gear's fit was bootstrapped too ({source.scheme.levels[0]}), "
                f"with {source.scheme.n_failed} failed refits.",
            )
        if not isinstance(source, Replicates):
            self._note_known()
            return None
        factors = self._replicated_factors(source)
        if (own := len(factors.replicates)) < n:
            self._note(Kind.METHOD, f"The gear's {own:,} replicates were used in turn for the {n:,} of the survey.")
        return factors.replicates[np.arange(n) % own], joint_loadings(factors)[1]

    def _replicated_factors(self, source: Replicates) -> ReplicatedPrediction:
        prediction = source.predict(self.points, gear=self.gear)
        assert isinstance(prediction, ReplicatedPrediction)
        values = prediction.replicates
        self.notes += announce(note for note in source.variation_left_out if note not in self.notes)
        # Hauls and tows carry their own overdispersion. Fish that are drawn one by one have none.
        if not {"haul", "tow"} & set(source.scheme.levels):
            if (c_hat := overdispersion(source.source)) > 1:
                values = prediction.predicted * (values / prediction.predicted) ** np.sqrt(c_hat)
                self._note(Kind.METHOD, f"The gear's replicates are spread out for an overdispersion of {c_hat:.3g}.")
            else:
                self._note(
                    Kind.CAVEAT, "The gear's replicates leave out any variation between hauls, and any overdispersion."
                )
        if not (usable := (values > 1e-100).all(axis=1) & (values < 1e100).all(axis=1)).all():
            if usable.sum() < 2:
                raise DataError(
                    f"the replicates of the {self.role} are zero at some lengths. Leave those out with length_range=."
                )
            self._note(
                Kind.UNRELIABLE,
                f"{(~usable).sum()} replicates of the curve are zero at some lengths, and were left out.",
            )
        return replace(
            prediction, predicted=self._factor(prediction.predicted), replicates=self._factor(values[usable])
        )


def _call(function: LengthFunction, lengths: Array, role: str) -> Array:
    values = values_at(function, lengths)
    if np.shape(values) not in ((), lengths.shape):
        raise FormulaError(
            f"the function in {role}= must give one value for each length, and gave the shape {np.shape(values)}."
        )
    return np.asarray(values, dtype=float) * np.ones(len(lengths))
