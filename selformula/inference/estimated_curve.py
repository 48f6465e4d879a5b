"""What fits, model averages and bootstraps have in common: a curve to predict and to read off."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.aliasing import NotEstimable
from selformula.assembly.fitted import Fitted
from selformula.assembly.structure import Structure
from selformula.errors import (
    ConvergenceWarning,
    EstimateWarning,
    ExtrapolationWarning,
    FormulaError,
    listing,
    plural,
    suggestion,
    warn,
)
from selformula.experiments.experiment import Experiment
from selformula.inference.intervals import check_alpha, interval_frame, reference_in_groups, reference_of_loadings
from selformula.inference.points import NewData, Points, as_frame
from selformula.inference.prediction import NormalPrediction, Origin, Prediction
from selformula.inference.quantities import Quantities, Quantity
from selformula.inference.retention import USUAL, RetentionLengths, Wanted
from selformula.inference.smooth_variables import cycle_of, in_unfished_stretch
from selformula.notes import Kind, announce, of_kind
from selformula.tables.labels import combine, describe_setting, is_constant_within, label_of, whole
from selformula.tables.other_frames import is_frame

# Builds one quantity for any of the fits behind a curve.
Builder: TypeAlias = Callable[[Structure], Quantity]


class EstimatedCurve(ABC):
    # The fits behind the curve, the best first.
    fits: Sequence[Fitted]

    @abstractmethod
    def evaluate(self, build: Builder, index: pd.Index | None) -> Prediction: ...

    @abstractmethod
    def lengths_at(self, gear: Hashable, at: Mapping[str, Any], wanted: Wanted = USUAL) -> Prediction:
        """The retention lengths, labelled by their names."""

    @property
    def structure(self) -> Structure:
        return self.fits[0].structure

    @property
    def experiment(self) -> Experiment:
        return self.fits[0].experiment

    @property
    def covariates(self) -> set[str]:
        return set().union(*(fit.experiment.covariates for fit in self.fits))

    @property
    def converged(self) -> bool:
        return all(fit.estimate.converged for fit in self.fits)

    def predict(
        self, exog: NewData | None, which: str = "curve", gear: Hashable = None, conditional: bool = False
    ) -> Prediction:
        def build(structure: Structure) -> Quantity:
            return Quantities(Points.of(structure, exog), conditional).build(which, gear)

        return self.evaluate(build, Points.of(self.structure, exog).index)

    def warn_of(self, exog: NewData | None = None) -> None:
        """Warn if the fit failed or is out of date, or if new data lies outside the experiment's."""
        if not self.converged:
            warn("this comes from a fit that did not converge, and must not be used.", ConvergenceWarning)
        announce(of_kind(self.fits[0].estimate.notes, Kind.OUTDATED))
        if exog is None:
            return
        points = Points.of(self.structure, exog)
        lengths, (low, high) = points.lengths, self.experiment.length_range or (-np.inf, np.inf)
        if lengths is not None and (outside := (lengths < low) | (lengths > high)).any():
            warn(
                f"extrapolating: {plural(outside.sum(), 'length')}, such as {lengths[outside][0]:g}, outside the "
                f"observed range of {low:g} to {high:g}. There the curve rests on its assumed shape alone.",
                ExtrapolationWarning,
            )
        for text in self.outside(points.frame):
            warn(text, ExtrapolationWarning)

    def outside(self, exog: NewData | None) -> Iterator[str]:
        """The numeric covariates that new data takes beyond the experiment's."""
        points = Points.of(self.structure, exog)
        for name in sorted(self.covariates):
            tally = next(fit.tally for fit in self.fits if name in fit.experiment.covariates)
            known, values = tally.variables.get(name), points.column(name)
            if known is None or values is None or not len(values) or object in (known.dtype, values.dtype):
                continue
            if cycle := cycle_of((fit.structure for fit in self.fits), name):
                if (unfished := in_unfished_stretch(cycle, known, values)).any():
                    yield f"Extrapolating to {name} = {values[unfished][0]:g}, in a long gap in the hauls' cycle."
            elif values.min() < known.min() or values.max() > known.max():
                furthest = values.min() if values.min() < known.min() else values.max()
                seen = f"{known.min():g} to {known.max():g}"
                yield f"Extrapolating to {name} = {furthest:g}, outside the experiment's {seen}."

    def selectivity_ratio(self, first: Hashable, second: Hashable, exog: NewData | None) -> Prediction:
        prediction = self.evaluate(
            lambda structure: Quantities(Points.of(structure, exog)).selectivity_ratio(first, second),
            Points.of(self.structure, exog).index,
        )
        self.warn_of(exog)
        return prediction

    def retention_lengths(
        self, gear: Hashable, at: NewData | None, alpha: float, skipping: bool = False, wanted: Wanted = USUAL
    ) -> pd.DataFrame:
        """`skipping` leaves out, with a warning, the settings that the data cannot give."""
        check_alpha(alpha)
        settings = self.settings(at)
        shown = list(settings.columns) if len(settings) > 1 else []
        if wanted.conditional:
            settings, shown = self._of_hauls(settings)
        elif unused := [name for name in settings if name not in self.covariates]:
            warn(
                f"the population's curve does not depend on {listing(unused)}, which at= therefore leaves as it is.",
                EstimateWarning,
            )
        for text in self.outside(settings):
            warn(text, ExtrapolationWarning)
        gears = [gear] if gear is not None else gears_with_curves(self.structure, settings.columns)
        tables = {}
        for own in gears:
            for setting in settings.to_dict("records") or [{}]:
                try:
                    found = self.lengths_at(own, setting, wanted)
                except NotEstimable as error:
                    if not skipping:
                        raise NotEstimable(str(error).partition(": ")[2]) from None
                    warn_skipped(own, setting)
                    continue
                key = (*([own] if len(gears) > 1 else []), *(setting[name] for name in shown))
                tables[key] = interval_frame(
                    "estimate", found.predicted, found.se, found.conf_int(alpha).T, found.row_labels
                )
        self.warn_of()
        if not tables:
            raise NotEstimable("the data holds none of these combinations. Give one that it has, with at=.")
        if list(tables) == [()]:
            return tables[()]
        names = [
            *(["gear"] if len(gears) > 1 else []),
            *shown,
            None,
        ]
        return pd.concat(tables, names=names)

    def _of_hauls(self, given: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """Each haul's own groups and covariates, with those given in their place; and the columns that name a row."""
        catch, columns = self.experiment.plan.catch, dict[str, Array]()
        for fit in self.fits:
            used = set().union(*(fit.plan.curve_variables(own, random=True) for own in fit.plan.curves))
            columns |= {name: fit.tally.variables[name] for name in sorted(used & fit.tally.variables.keys())}
        columns.pop(catch.length, None)
        self._check_hauls_have_curves(given)
        groups = [name for name in columns if name not in self.covariates or name == catch.haul]
        if not groups and not self.experiment.is_ratio:
            raise FormulaError("conditional=True needs a curve with haul effects, as in 'L50 ~ 1 + (1|haul)'.")
        if catch.haul is not None:
            columns[catch.haul] = self.structure.tally.variables[catch.haul]
            groups = list(dict.fromkeys([catch.haul, *groups]))
        hauls = pd.DataFrame({name: whole(own) for name, own in columns.items() if name in groups or name not in given})
        hauls = hauls.drop_duplicates()
        if chosen := [name for name in groups if name in given]:
            spelt = [own.assign(**{n: own[n].map(label_of) for n in chosen}) for own in (hauls, given)]
            known = pd.MultiIndex.from_frame(spelt[1][chosen]).isin(pd.MultiIndex.from_frame(spelt[0][chosen]))
            for setting in spelt[1].loc[~known, chosen].to_dict("records")[:1]:
                raise FormulaError(f"the fit has no such haul as {describe_setting(setting)}. Take it out of at=.")
            hauls = spelt[0].merge(spelt[1], on=chosen).astype(hauls[chosen].dtypes.to_dict())
        elif len(given):
            hauls = hauls.merge(given, how="cross")
        return hauls, groups[:1] if groups and hauls[groups[0]].is_unique else list(dict.fromkeys([*groups, *hauls]))

    def _check_hauls_have_curves(self, given: pd.DataFrame) -> None:
        """A haul's curve is traced by moving the length alone, so nothing else in it may follow the length."""
        for fit in self.fits:
            plan, tally = fit.plan, fit.tally
            parts = [i for own in plan.curves for i in own.parts]
            for term in (term for i in parts for term in plan.parts[i].terms.random):
                if plan.catch.length in [plan.names[name.text] for name in term.group]:
                    raise FormulaError(
                        f"the effects of {term.group_name} differ at each length, so a haul has no one curve to read "
                        "lengths from. Leave out conditional=True, or that term."
                    )
            for name in sorted(plan.variables_of(parts) & tally.variables.keys() - {plan.catch.length, *given}):
                values = tally.variables[name]
                if is_constant_within(values, combine(tally.haul, tally.length)) and not is_constant_within(
                    values, tally.haul
                ):
                    raise FormulaError(
                        f"{name!r} changes with the length within a haul, and is not known between the lengths. "
                        f"Compute it in the formula, as in I({plan.catch.length}^2), or hold it fixed with at=."
                    )

    def settings(self, at: NewData | None) -> pd.DataFrame:
        if at is None:
            return pd.DataFrame()
        catch = self.experiment.plan.catch
        if not (isinstance(at, Mapping | pd.Series) or is_frame(at)):
            raise FormulaError(f"at= is a dict of covariates, such as {{'mesh': 120}}, not {at!r}.")
        settings = as_frame(at.to_dict() if isinstance(at, pd.Series) else at, catch.length)
        for name in settings.columns:
            if catch.resolve(str(name)) is None:
                raise FormulaError(
                    f"at= names {name!r}, which is no column; {suggestion(str(name), catch.column_names)}"
                )
        return settings.rename(columns=lambda name: catch.resolve(str(name)))


class FitCurve(EstimatedCurve):
    """The curve of one fit."""

    def __init__(self, fit: Fitted) -> None:
        self.fit, self.fits = fit, [fit]
        self.origin = Origin(fit.token, fit.experiment.fingerprint)

    def normal(self, quantity: Quantity, index: pd.Index | None) -> NormalPrediction:
        estimate = self.fit.estimate
        value, loadings, own = quantity.linearised(estimate)
        priors = quantity.group_variances(estimate)
        return NormalPrediction(
            value,
            loadings,
            estimate.flat_normals,
            own,
            quantity.inverse,
            reference_in_groups(estimate, loadings, own, priors)
            if priors
            else reference_of_loadings(estimate, loadings),
            self.origin,
            index,
            None if priors else estimate,
        )

    def evaluate(self, build: Builder, index: pd.Index | None) -> NormalPrediction:
        return self.normal(build(self.structure), index)

    def lengths_at(self, gear: Hashable, at: Mapping[str, Any], wanted: Wanted = USUAL) -> Prediction:
        finder = RetentionLengths(self.structure, gear, at, wanted)
        if wanted.conditional:
            return self.normal(*finder.as_quantity(self.fit.estimate))
        lengths, loadings = finder.linearised(self.fit.estimate)
        # The range is positive, so its interval is made on the log scale.
        is_range = lengths.index == "SR"
        values = lengths.to_numpy()
        return NormalPrediction(
            np.where(is_range, np.log(np.abs(values)), values),
            loadings / np.where(is_range, values, 1)[:, None],
            self.fit.estimate.flat_normals,
            # A length that a bound fixes has no standard error.
            np.where(np.abs(loadings).max(axis=1, initial=0) > 1e-7 * values, 0.0, np.nan),
            lambda x: np.where(is_range, np.exp(x * is_range), x),
            reference_of_loadings(self.fit.estimate, loadings),
            self.origin,
            lengths.index,
        )


def warn_skipped(gear: Hashable, setting: Mapping[str, Any]) -> None:
    named = describe_setting({**({} if gear is None else {"gear": gear}), **setting})
    warn(f"not shown, as the data holds no such combination: {named}.", EstimateWarning)


def gears_with_curves(structure: Structure, given: Collection[str] = ()) -> list[Any]:
    """The gears whose curves differ, once these variables are given; [None] if there is a single curve."""
    plan = structure.plan
    by_gear = (structure.experiment.covariates - set(given)) & structure.tally.gear_variables.keys()
    gears = [plan.catch.gears[j] for own in plan.curves for j in (own.gears if by_gear else own.gears[:1])]
    gears += [plan.catch.gears[j] for j in (*structure.experiment.gears_with_ratios, *structure.experiment.whole_gears)]
    return sorted(gears, key=plan.catch.gears.index) if len(gears) > 1 else [None]


def weighted_mean(values: Array, weights: Array) -> Array:
    """Over the first axis, among the values that exist."""
    present = np.where(np.isnan(values), 0.0, weights)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(present > 0, values * present, 0.0).sum(axis=0) / present.sum(axis=0)
