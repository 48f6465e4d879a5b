"""A gear's curve, from whatever source, as the factor that each of a survey's fish is multiplied by."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from selformula.arrays import Array, values_at
from selformula.errors import DataError, FormulaError, listing, suggestion
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import Builder, EstimatedCurve, FitCurve
from selformula.inference.goodness import dispersion, overdispersion_notes
from selformula.inference.intervals import Reference, wider
from selformula.inference.known_curves import LengthFunction, RetentionCurve, known_curve
from selformula.inference.points import Points
from selformula.inference.prediction import Prediction, reference_of_prediction
from selformula.inference.quantities import Quantities
from selformula.models.curve import FittedCurve, curve_of
from selformula.notes import Kind, Note, announce, of_kind
from selformula.resampling.bootstrap import run_bootstrap
from selformula.resampling.calibration_check import CalibrationCheck
from selformula.resampling.remarks import far_too_narrow
from selformula.resampling.replicates import Replicates
from selformula.survey.conversions import Factor
from selformula.survey.covariance import Loadings
from selformula.survey.extrapolation import Extrapolation, extrapolation_notes, held_outside
from selformula.survey.gear_error import GearVariance, delta_error, overdispersion, replicated_error
from selformula.survey.passages import Passage
from selformula.survey.replicated_curve import ReplicatedCurve
from selformula.survey.tows import Tows
from selformula.tables.labels import combine, find_label, first_of_each, label_of

CurveLike: TypeAlias = FittedCurve | LengthFunction

_GRAVE_DISPERSION = 2.0
# A prediction holds a row of loadings for each point, and an average several for each model.
_POINTS_AT_A_TIME = 20_000


class Calibration:
    """A selectivity or one conversion, at the gears, lengths and covariates of the fish that pass through it.

    Each distinct such setting is a point. The fish that do not pass share a last point, where the factor is 1.
    """

    def __init__(self, passage: Passage, tows: Tows, extrapolate: Extrapolation) -> None:
        self.passage, self.role, self.tows, self.extrapolate = passage, passage.role, tows, extrapolate
        self.source: EstimatedCurve | LengthFunction | float
        self.notes: list[Note] = []
        self.length_range: tuple[float, float] | None = None
        self.is_relative, self.needs_lengths, self.divides, self.cv = False, True, True, 0.0
        # For each of the passage's gears that has fish, its points. In turn, they are all but the last point.
        self.settings: list[tuple[Hashable, pd.DataFrame]] = []
        self.length_unit: str | None = None
        source, covariates = passage.source, list[str]()
        if isinstance(source, FittedCurve):
            self.source = curve_of(source)
            covariates = self._read_fit(self.source)
        elif isinstance(source, RetentionCurve):
            self.source, self.length_range, self.is_relative = known_curve(source, passage.gears[0])
        elif isinstance(source, Factor):
            self.source, self.cv, self.needs_lengths = source.ratio, source.cv, callable(source.ratio)
            self.divides = _is_on_top(source, passage.gears[0])
        else:
            self.source, self.divides = source, self.role == "selectivity"
        if self.is_relative:
            self._note(
                Kind.UNRELIABLE, "The curve is known only up to scale, so this is an index, not an absolute estimate."
            )
        self.covariates = {name: self._covariate(name) for name in covariates}

    def _note(self, kind: Kind, text: str) -> None:
        self._add([Note(kind, text)])

    def _add(self, notes: Iterable[Note]) -> None:
        """In a chain, each note says which conversion it is about."""
        span = self.passage.span
        named = (replace(note, text=f"Converting {span}: {note.text}") if span else note for note in notes)
        self.notes += announce(note for note in dict.fromkeys(named) if note not in self.notes)

    def _read_fit(self, source: EstimatedCurve) -> list[str]:
        """The covariates to read from each tow."""
        experiment, catch, gears = source.experiment, source.structure.plan.catch, self.passage.gears
        for gear in gears if self.passage.to is None else ():
            experiment.check_survey_gear(None if gear is None else catch.gear_index(gear))
        self._add(of_kind(source.fits[0].estimate.notes, Kind.OUTDATED))
        if not source.converged:
            self._note(Kind.NOT_CONVERGED, f"The fit behind {self.role}= did not converge. Do not use these estimates.")
        if isinstance(source, Replicates) and (failed := of_kind(source.notes, Kind.FAILED_REFITS)):
            self._note(Kind.CAVEAT, f"In the gear's bootstrap, {failed[0].text}")
        self.length_range, self.is_relative = experiment.length_range, experiment.is_relative
        self.needs_lengths = not experiment.is_ratio or any(
            fit.plan.catch.length in fit.plan.variables_of([0], offsets=False, random=False) for fit in source.fits
        )
        self.length_unit = catch.length_unit if self.needs_lengths else None
        by_gear = experiment.tally.gear_variables.keys()
        from_tows = gears[0] is None and not self.passage.fixed
        return sorted(
            name for name in source.covariates if name not in by_gear or (from_tows and self.tows.table.has(name))
        )

    def _covariate(self, name: str) -> Array:
        tows, what = self.tows, self.passage.name
        if name in self.passage.fixed:
            return np.asarray(pd.Series([self.passage.fixed[name]] * len(tows)))
        if not tows.table.has(name):
            raise DataError(f"the {what} depends on {name!r}, and the table of tows has no such column. Add it.")
        values = tows.table.variable(name)
        for tow in np.flatnonzero(pd.isna(values) & (tows.catch > 0) & (self.passage.of_tow >= 0))[:1]:
            raise DataError(f"{tows.name(tow)} has no {name!r}, which the {what} depends on. Fill it in.")
        return values

    def at(self, tow: Array, length: Array, number: Array) -> Array:
        """The factor for each of these fish. It also fixes the points for `error` and `replicates`."""
        self.passes = self.passage.of_tow[tow] >= 0
        self.point = np.zeros(len(tow), dtype=int)
        if not self.passes.any():
            return np.ones(len(tow))
        tow, length, number = tow[self.passes], length[self.passes], number[self.passes]
        if self.needs_lengths:
            require_lengths(self.tows, tow, length, f"the {self.passage.name}")
            self._add(extrapolation_notes(self.extrapolate, self.length_range, length, number))
            used = np.clip(length, *held_outside(self.extrapolate, self.length_range))
        else:
            self._add(
                of_kind(extrapolation_notes(self.extrapolate, self.length_range, length, number), Kind.EXTRAPOLATED)
            )
            used = np.ones(len(tow))
        gear = self.passage.of_tow[tow]
        point = combine(gear, used, *(values[tow] for values in self.covariates.values()))
        first = first_of_each(point)
        self.point[:], self.point[self.passes] = len(first), point
        points = pd.DataFrame(
            {name: values[tow[first]] for name, values in self.covariates.items()},
            [f"of tow {label_of(label)}" for label in self.tows.labels[tow[first]]],
        )
        if isinstance(self.source, EstimatedCurve) and self.needs_lengths:
            points[self.source.structure.plan.catch.length] = used[first]
        self.settings = [(self.passage.gears[own], points[gear[first] == own]) for own in np.unique(gear)]
        values = self._values(points, used[first])
        self._check_values(values, (used if self.needs_lengths else length)[first], tow[first])
        self.factor = self._factor(values)
        return self._with_last_point(self.factor)[self.point]

    def _with_last_point(self, values: Array) -> Array:
        return values if self.passes.all() else np.insert(values, values.shape[-1], 1.0, axis=-1)

    def _values(self, points: pd.DataFrame, length: Array) -> Array:
        source = self.source
        if not isinstance(source, EstimatedCurve):
            return _call(source, length, self.role) if callable(source) else np.full(len(length), source)
        self._add(Note(Kind.EXTRAPOLATED, text) for text in source.outside(points))
        predicted = []
        for own in self._predictions(source.source if isinstance(source, Replicates) else source):
            predicted.append(own.predicted)
            if not isinstance(source, Replicates) and np.isnan(own.se).any():
                text = f"The experiment does not determine the {self.role} at some of these lengths."
                self._note(Kind.UNRELIABLE, text)
        return np.concatenate(predicted)

    def _builder(self, gear: Hashable, points: pd.DataFrame) -> Builder:
        """A fitted ρ is asked for with the tow's gear on top, so it divides as a retention does."""
        if self.passage.to is None:
            return lambda own: Quantities(Points.of(own, points)).build("curve", gear)
        return lambda own: Quantities(Points.of(own, points)).selectivity_ratio(gear, self.passage.to)

    def _predictions(self, source: EstimatedCurve) -> Iterator[Prediction]:
        """At the points in turn, but for the last."""
        for gear, points in self.settings:
            for start in range(0, len(points), _POINTS_AT_A_TIME):
                some = points.iloc[start : start + _POINTS_AT_A_TIME]
                yield source.evaluate(self._builder(gear, some), some.index)

    def _check_values(self, values: Array, length: Array, tow: Array) -> None:
        most = 1 + 1e-9 if self.role == "selectivity" else 1e300
        for i in np.flatnonzero(~((values > 1e-300) & (values <= most)))[:1]:
            advice = (
                "A retention is at most 1; a ratio of two gears goes in efficiency=."
                if values[i] > most and self.role == "selectivity"
                else "Leave such lengths out with length_range=, or use another curve."
            )
            fish = "fish" if np.isnan(length[i]) else f"a fish of length {length[i]:g}"
            raise DataError(
                f"{self.tows.name(tow[i])} has {fish}, where the {self.passage.name} is {values[i]:g}. {advice}"
            )

    def _factor(self, values: Array) -> Array:
        return 1 / values if self.divides else values

    def check_against_experiment(self, length_range: tuple[float, float]) -> None:
        """Warn if, at these lengths, the curve does not reproduce the catch that it was fitted to."""
        source = self.source
        if not isinstance(source, EstimatedCurve) or not source.converged or self.is_relative or not self.settings:
            return
        # Where the curve is held flat, the fitted one is not used.
        low, high = held_outside(self.extrapolate, None) if self.needs_lengths else length_range
        lengths = (max(length_range[0], low), min(length_range[1], high))
        try:
            check = CalibrationCheck(source, (-np.inf, np.inf) if self.length_range is None else lengths)
        except FormulaError:
            self._note(Kind.CAVEAT, f"The {self.role} cannot be checked against the experiment's own catch.")
            return
        gears, experiment = [gear for gear, _ in self.settings], source.experiment
        if self.passage.to is not None and experiment.gears_with_ratios:
            # The ratio of two among several gears is that of their ratios to the reference.
            index = experiment.plan.catch.gear_index
            gears = [gear for gear in (*gears, self.passage.to) if index(gear) in experiment.gears_with_ratios]
        fished = [gear for gear, _ in self.settings]
        self._add(note for gear in gears for note in check.notes(gear, divides=gear in fished))

    def check_units(self, are_weights: bool, by_size: bool) -> None:
        """Warn of a ratio of weights that converts numbers, and the like. Gears differ in the sizes that they catch.

        Args:
            are_weights: Whether the estimate is a weight.
            by_size: Whether it parts the fish by length or age, or counts only some lengths.
        """
        if not isinstance(self.source, EstimatedCurve) or not self.settings:
            return
        catch = self.source.structure.plan.catch
        is_weighed, has_lengths = catch.is_weighed, catch.has_lengths
        proviso = "That holds only if both gears catch the same sizes."
        if not has_lengths and by_size:
            text = f"A ratio of total catches is applied to every length alike. {proviso} Fit one to catches at length."
        elif is_weighed and not are_weights:
            text = f"A ratio of weights converts catches that are taken as numbers. {proviso} Fit one to numbers."
        elif not is_weighed and (self.tows.is_weighed or (are_weights and not has_lengths)):
            text = f"A ratio of numbers converts weights. {proviso} Fit one to weights, with Catch.from_totals."
        else:
            return
        self._note(Kind.UNRELIABLE, text)

    def error(self, rows: Array, parts: Array, point: Array, n_rows: int) -> tuple[GearVariance, Loadings] | None:
        """That of sums of fish, which add `parts` to `rows`. None for a curve with no known error, or with no fish."""
        if not self.settings:
            return None
        source, passes = self.source, point < len(self.factor)
        sums = sparse.csr_array((parts[passes], (rows[passes], point[passes])), (n_rows, len(self.factor)))
        if isinstance(source, Replicates):
            curve, reference = self._replicated(source)
            return replicated_error((self._factor(own) / self.factor for own in curve.chunks(n_rows)), sums, reference)
        if self.cv:
            loadings = sums @ np.full((len(self.factor), 1), self.cv)
            return GearVariance(loadings[:, 0] ** 2, Reference()), Loadings(loadings)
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
            # That of totals is all between hauls, and so widens the ratio's error in full.
            is_grave = not best.plan.catch.has_lengths and best.once(dispersion) > _GRAVE_DISPERSION
            is_grave = is_grave or bool(far_too_narrow(source))
            self._note(
                Kind.UNRELIABLE if is_grave else Kind.OVERDISPERSED,
                f"The counts behind the {self.role} are overdispersed, so se_gear may be too small. Fit it with "
                "cov_type='jackknife', or for a single haul use correct_overdispersion().",
            )
        renewed = source.renewed() if isinstance(source, Average) else source
        return delta_error(lambda: self._predictions(renewed), sums)

    def _note_known(self) -> None:
        remedy = "Give the Factor a cv=" if isinstance(self.passage.source, Factor) else "Pass a fit"
        self._note(
            Kind.CAVEAT,
            f"The {self.role} is taken as known, so its error is not in these intervals. {remedy} to add it.",
        )

    def replicates(
        self, n: int, seed: int, n_jobs: int | None, progress: bool | None
    ) -> tuple[Callable[[Array], Array], Reference] | None:
        """What gives, for some of n replicates, the factor at each of `at`'s points; None as for `error`."""
        if not self.settings or (drawn := self._replicates(n, seed, n_jobs, progress)) is None:
            return None
        return lambda chunk: self._with_last_point(drawn[0](chunk)), drawn[1]

    def _replicates(
        self, n: int, seed: int, n_jobs: int | None, progress: bool | None
    ) -> tuple[Callable[[Array], Array], Reference] | None:
        source = self.source
        if self.cv:
            errors = np.random.default_rng(seed).lognormal(0, np.sqrt(np.log1p(self.cv**2)), (n, 1))
            return lambda chunk: self.factor * self._factor(errors[chunk]), Reference()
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
        curve, reference = self._replicated(source)
        if (own := len(curve)) < n:
            self._note(Kind.METHOD, f"The gear's {own:,} replicates were used in turn for the {n:,} of the survey.")
        return lambda chunk: self._factor(curve.at(chunk % own)), reference

    def _replicated(self, source: Replicates) -> tuple[ReplicatedCurve, Reference]:
        self._add(source.variation_left_out)
        c_hat = 1.0
        # Hauls and tows carry their own overdispersion. Fish that are drawn one by one have none.
        if not {"haul", "tow"} & set(source.scheme.levels):
            if (c_hat := overdispersion(source.source)) > 1:
                self._note(Kind.METHOD, f"The gear's replicates are spread out for an overdispersion of {c_hat:.3g}.")
            else:
                self._note(
                    Kind.CAVEAT, "The gear's replicates leave out any variation between hauls, and any overdispersion."
                )
        builders = [self._builder(gear, points) for gear, points in self.settings]
        curve = ReplicatedCurve(source, builders, self._factor(self.factor), c_hat)
        if curve.n_left_out and len(curve) < 2:
            raise DataError(
                f"the replicates of the {self.passage.name} are zero at some lengths. Leave those out with "
                "length_range=."
            )
        if curve.n_left_out:
            text = f"{curve.n_left_out} replicates of the curve are zero at some lengths, and were left out."
            self._note(Kind.UNRELIABLE, text)
        if not source.has_models_reference:
            return curve, source.reference
        return curve, wider(*(reference_of_prediction(own).widest() for own in self._predictions(source.source)))


def require_lengths(tows: Tows, tow: Array, length: Array, needed_by: str) -> None:
    for lacking in tow[np.isnan(length)][:1]:
        if np.isnan(tows.fish.length).all():
            raise DataError(
                f"{tows.name(lacking)} has fish, but the survey has no lengths, which {needed_by} needs. Add them. "
                "Total catches can be added up by abundance(), and converted by an sf.Factor of a number or a fit to "
                "Catch.from_totals."
            )
        raise DataError(
            f"{tows.name(lacking)} has fish, but neither it nor any tow of its period has lengths. Add lengths, "
            "use longer periods in by=, or pass missing='drop' to leave such tows out."
        )


def _is_on_top(factor: Factor, gear: Hashable) -> bool:
    if factor.gears is None:
        return False
    labels = [label_of(own) for own in factor.gears]
    if gear is None:
        raise FormulaError(
            f"say which of {listing(labels)} the survey fished with, by gear=. Its catches are then scaled to what "
            "the other would have caught."
        )
    if (place := find_label(label_of(gear), labels)) is None:
        raise FormulaError(f"the Factor has no gear {gear!r}; {suggestion(label_of(gear), labels)}")
    return place == 0


def _call(function: LengthFunction, lengths: Array, role: str) -> Array:
    values = values_at(function, lengths)
    if np.shape(values) not in ((), lengths.shape):
        raise FormulaError(
            f"the function in {role}= must give one value for each length, and gave the shape {np.shape(values)}."
        )
    return np.asarray(values, dtype=float) * np.ones(len(lengths))
