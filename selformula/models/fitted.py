"""What fits, model averages and bootstraps have in common: a curve to predict, read off, draw and save."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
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
from selformula.inference.intervals import check_alpha, interval_frame
from selformula.inference.points import Points, as_frame
from selformula.inference.prediction import Prediction
from selformula.inference.quantities import Quantities, Quantity
from selformula.models import pictures
from selformula.report.files import Location

if TYPE_CHECKING:
    from selformula.models.results import Results

# Builds one quantity for any of the fits behind a curve.
Builder = Callable[[Structure], Quantity]


class Saveable:
    def save(self, path: Location) -> Path:
        """Write everything to a JSON file that `sf.load` reads back without refitting."""
        from selformula.models.saving import save

        return save(self, path)


class FittedCurve(Saveable, ABC):
    """The members that a fit, a model average and a bootstrap share."""

    @property
    @abstractmethod
    def _fits(self) -> Sequence[Results]:
        """The fits behind the curve, the best first."""

    @abstractmethod
    def _evaluate(self, build: Builder, index: Any) -> Prediction: ...

    @abstractmethod
    def _landmarks(self, gear: Any, at: Mapping[str, Any]) -> Prediction:
        """The retention lengths, indexed by their names."""

    @property
    def _lead(self) -> Structure:
        return self._fits[0].model._structure

    @property
    def _covariates(self) -> set[str]:
        return set().union(*(fit.model._plan.covariates for fit in self._fits))

    @property
    def _converged(self) -> bool:
        return all(fit.converged for fit in self._fits)

    def _predict(self, exog: Any, which: str = "curve", gear: Any = None, conditional: bool = False) -> Prediction:
        def build(structure: Structure) -> Quantity:
            return Quantities(Points.of(structure, exog), conditional).build(which, gear)

        return self._evaluate(build, Points.of(self._lead, exog).index)

    def _warn(self, exog: Any = None) -> None:
        if not self._converged:
            warn("this comes from a fit that did not converge, and must not be used.", ConvergenceWarning)
        if exog is None:
            return
        points = Points.of(self._lead, exog)
        lengths, (low, high) = points.lengths, self._lead.length_range
        if lengths is not None and (outside := (lengths < low) | (lengths > high)).any():
            warn(
                f"extrapolating: {plural(outside.sum(), 'length')}, such as {lengths[outside][0]:g}, outside the "
                f"observed range of {low:g} to {high:g}. There the curve rests on its assumed shape alone.",
                ExtrapolationWarning,
            )
        for doubt in self._outside(points.frame):
            warn(doubt, ExtrapolationWarning)

    def _outside(self, exog: Any) -> Iterator[str]:
        """The numeric covariates that new data takes beyond the experiment's."""
        points = Points.of(self._lead, exog)
        for name in sorted(self._covariates):
            tally = next(fit._lead.tally for fit in self._fits if name in fit.model._plan.covariates)
            known, values = tally.variables.get(name), points.column(name)
            if known is None or values is None or not len(values) or object in (known.dtype, values.dtype):
                continue
            if values.min() < known.min() or values.max() > known.max():
                furthest = values.min() if values.min() < known.min() else values.max()
                seen = f"{known.min():g} to {known.max():g}"
                yield f"Extrapolating to {name} = {furthest:g}, outside the experiment's {seen}."

    def get_prediction(
        self, exog: Any = None, which: str = "curve", gear: Any = None, conditional: bool = False
    ) -> Prediction:
        """Predict, with standard errors and intervals.

        Args:
            exog: A DataFrame, a dict of columns, or a list of lengths. None means the fitted rows.
            which: `"curve"` (ρ or r), `"link"` or `"linear"` (log ρ, or the link of r), `"share"`, `"phi"` or
                `"population"`. Only `"share"` includes effort, fractions and the offset of ρ.
            gear: Whose curve or share. In a catch comparison, the gear on top of the ratio.
            conditional: Include each haul's own effects. Otherwise they are zero.
        """
        prediction = self._predict(exog, which, gear, conditional)
        self._warn(exog)
        return prediction

    def predict(self, exog: Any = None, which: str = "curve", gear: Any = None, conditional: bool = False) -> Array:
        """The values of `get_prediction` alone."""
        return self.get_prediction(exog, which, gear, conditional).predicted

    def selectivity_ratio(self, first: Any, second: Any, exog: Any = None) -> Prediction:
        """The retention of one gear over that of another, without their fishing intensities."""
        if self._lead.plan.kind == "comparison":
            raise FormulaError("a catch comparison's own curve is the ratio. Use get_prediction(gear=...).")
        prediction = self._evaluate(
            lambda structure: Quantities(Points.of(structure, exog)).selectivity_ratio(first, second),
            Points.of(self._lead, exog).index,
        )
        self._warn(exog)
        return prediction

    def retention_lengths(self, gear: Any = None, at: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """L25, L50, L75 and SR of the rising limb, and a dome's mode, with intervals.

        Args:
            gear: Whose curve. With None and several curves, the rows go by gear and then by name.
            at: The covariates' values, as a dict. With lists of values, or a table, the rows go by those too.
            alpha: 0.05 gives 95% intervals.
        """
        check_alpha(alpha)
        settings = self._settings(at)
        if unused := [name for name in settings if name not in self._covariates]:
            warn(
                f"the population's curve does not depend on {listing(unused)}, which at= therefore leaves as it is.",
                EstimateWarning,
            )
        for doubt in self._outside(settings):
            warn(doubt, ExtrapolationWarning)
        gears = [gear] if gear is not None else pictures.gears_with_curves(self._lead, settings.columns)
        tables = {}
        for own in gears:
            for setting in settings.to_dict("records") or [{}]:
                found = self._landmarks(own, setting)
                key = (*([own] if len(gears) > 1 else []), *(setting.values() if len(settings) > 1 else []))
                tables[key] = interval_frame(
                    "estimate", found.predicted, found.se, found.conf_int(alpha).T, found._index
                )
        self._warn()
        if list(tables) == [()]:
            return tables[()]
        names = [
            *(["gear"] if len(gears) > 1 else []),
            *(settings.columns if len(settings) > 1 else []),
            None,
        ]
        return pd.concat(tables, names=names)

    def _settings(self, at: Any) -> pd.DataFrame:
        if at is None:
            return pd.DataFrame()
        catch = self._lead.plan.catch
        if not isinstance(at, Mapping | pd.DataFrame | pd.Series):
            raise FormulaError(f"at= is a dict of covariates, such as {{'mesh': 120}}, not {at!r}.")
        settings = as_frame(at.to_dict() if isinstance(at, pd.Series) else at, catch.length)
        for name in settings.columns:
            if catch._resolve(str(name)) is None:
                raise FormulaError(f"at= names {name!r}, which is no column; {suggestion(str(name), catch._columns)}")
        return settings.rename(columns=lambda name: catch._resolve(str(name)))

    def plot(
        self,
        ax: Any = None,
        *,
        which: str = "curve",
        gear: Any = None,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        hauls: bool = False,
        alpha: float = 0.05,
        simultaneous: bool = False,
        log: bool | None = None,
    ) -> Any:
        """Draw the curve and its band over the observations, which are sized by count.

        Observations off the scale stand on its edge as triangles.

        Args:
            ax: Axes to draw in, one for each panel. A single one takes all the panels' curves.
            which: `"curve"`, `"share"` (of the measured fish, pooled over hauls), `"phi"` or `"population"`.
            gear: One gear only. By default all are drawn.
            by: The covariates to make panels of. By default, the curve's factors.
            at: Values for the other covariates. By default, their medians.
            hauls: Add each haul's own curve.
            alpha: 0.05 gives a 95% band.
            simultaneous: A band that holds at all lengths at once.
            log: A log axis. It is the default for ρ and φ.

        Returns:
            The axes, or an array of them.
        """
        setting = (self._settings(at).to_dict("records") or [{}])[0]
        picture = pictures.CurvePicture(self, which, gear, alpha, simultaneous)
        return picture.draw(ax, [by] if isinstance(by, str) else by, setting, hauls, log)


def weighted_mean(values: Array, weights: Array) -> Array:
    """Over the first axis, among the values that exist."""
    present = np.where(np.isnan(values), 0.0, weights)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(present > 0, values * present, 0.0).sum(axis=0) / present.sum(axis=0)
