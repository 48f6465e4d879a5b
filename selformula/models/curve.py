"""The members that a fit, a model average and a bootstrap share."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import pandas as pd
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.catch.indicators import Weights
from selformula.holders import Record
from selformula.inference.estimated_curve import EstimatedCurve, FitCurve
from selformula.inference.indicators import Population, curve_indicators
from selformula.inference.points import NewData
from selformula.inference.prediction import Prediction
from selformula.inference.retention import Wanted
from selformula.models.indicators import Indicators, as_indicators
from selformula.models.saved import Saveable
from selformula.notes import announce
from selformula.report.canvas import Panels
from selformula.report.pictures import Extras
from selformula.report.totals_pictures import picture_class
from selformula.resampling.remarks import far_too_narrow


class FittedCurve(Saveable[Record]):
    @cached_property
    def _curve(self) -> EstimatedCurve:
        record = self._record
        return record if isinstance(record, EstimatedCurve) else FitCurve(cast(Fitted, record))

    def get_prediction(
        self, exog: NewData | None = None, which: str = "curve", gear: Hashable = None, conditional: bool = False
    ) -> Prediction:
        """Predict, with standard errors and intervals.

        Args:
            exog: A DataFrame, a dict of columns, or a list of lengths. None means the fitted rows.
            which: `"curve"` (ρ or r), `"link"` or `"linear"` (log ρ, or the link of r), `"rate"` (ρ / (1 + ρ)),
                `"share"`, `"phi"` or `"population"`. Only `"share"` includes effort, fractions and the offset of ρ.
            gear: Whose curve or share. In a catch comparison, the gear on top of the ratio.
            conditional: Include each haul's own effects. Otherwise they are zero.
        """
        prediction = self._predicted(exog, which, gear, conditional)
        self._warn_of_intervals()
        return prediction

    def _predicted(self, exog: NewData | None, which: str, gear: Hashable, conditional: bool) -> Prediction:
        prediction = self._curve.predict(exog, which, gear, conditional)
        self._curve.warn_of(exog)
        return prediction

    def _warn_of_intervals(self) -> None:
        announce(far_too_narrow(self._curve))

    def predict(
        self, exog: NewData | None = None, which: str = "curve", gear: Hashable = None, conditional: bool = False
    ) -> Array:
        """The values of `get_prediction` alone."""
        return self._predicted(exog, which, gear, conditional).predicted

    def selectivity_ratio(self, first: Hashable, second: Hashable, exog: NewData | None = None) -> Prediction:
        """One gear over another: their ρ, or the ratio of their retentions without their fishing intensities."""
        self._warn_of_intervals()
        return self._curve.selectivity_ratio(first, second, exog)

    def retention_lengths(
        self,
        gear: Hashable = None,
        at: NewData | None = None,
        alpha: float = 0.05,
        *,
        percent: ArrayLike | None = None,
        conditional: bool = False,
    ) -> pd.DataFrame:
        """L25, L50, L75 and SR of the rising limb, and a dome's mode, with intervals.

        Args:
            gear: Whose curve. With None and several curves, the rows go by gear and then by name.
            at: The covariates' values, as a dict. With lists of values, or a table, the rows go by those too.
            alpha: 0.05 gives 95% intervals.
            percent: Other lengths in place of those: `[5, 50, 95]` gives the rows `L5`, `L50` and `L95`.
            conditional: Each haul's own, with its effects and covariates. The rows then go by haul.
        """
        self._warn_of_intervals()
        return self._curve.retention_lengths(gear, at, alpha, wanted=Wanted.of(percent, conditional))

    def indicators(
        self,
        minimum_size: float,
        population: Population | None = None,
        length_weight: Weights | None = None,
        *,
        gear: Hashable = None,
        at: NewData | None = None,
        alpha: float = 0.05,
    ) -> Indicators:
        """The indicators of `Catch.indicators`, from the curve and a population that is taken as known.

        Args:
            minimum_size: In the unit of the lengths.
            population: The fish that enter the gear; for ρ, the catch of the gear below the line. It is a Series of
                numbers by length, a table of lengths and numbers, or a `Catch`. None means the experiment's own.
            length_weight: A function of length, or a fitted `LengthWeight`. It adds the rows in weight.
            gear: Whose curve. With None and several curves, the rows go by gear; compartments give the codend's.
            at: The covariates' values, as a dict. With lists of values, or a table, the rows go by those too.
            alpha: 0.05 gives 95% intervals.
        """
        self._warn_of_intervals()
        return as_indicators(curve_indicators(self._curve, minimum_size, population, length_weight, gear, at, alpha))

    def plot(
        self,
        ax: Panels | None = None,
        *,
        which: str = "curve",
        gear: Hashable = None,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        hauls: bool = False,
        alpha: float = 0.05,
        simultaneous: bool = False,
        log: bool | None = None,
        against: str | None = None,
        panels: bool | None = None,
        guides: bool = True,
        minimum_size: float | None = None,
        label: str | None = None,
    ) -> Any:
        """Draw the curve and its band over the observations, which are sized by count.

        Observations off the scale stand on its edge as triangles. Among several gears, a curve is dotted beyond the
        lengths that its gear caught. Totals are drawn one gear against the other, or against a numeric covariate if
        the formula has one.

        Args:
            ax: Axes to draw in, one for each panel. A single one takes all the panels' curves. Another plot's axes
                lay this fit over that one.
            which: `"curve"`, `"rate"` (ρ / (1 + ρ)), `"share"` (of the measured fish, pooled over hauls), `"phi"` or
                `"population"`.
            gear: One gear only. By default all are drawn.
            by: The covariates to make panels of. By default, the curve's factors and a tensor's other variables.
            at: Values for the other covariates. By default, their medians.
            hauls: Add each haul's own curve.
            alpha: 0.05 gives a 95% band.
            simultaneous: A band that holds at all lengths at once.
            log: A log axis. It is the default for ρ and φ.
            against: A numeric covariate to put on the x axis, such as the hour. The length is then set by `at`.
            panels: True gives each gear's curve a panel, and False puts all curves on one axes. By default, gears get
                a panel each if their bands overlap, unless they are the meshes of a gang or covariates make panels.
            guides: Mark an ogive's L25, L50 and L75, where they lie within the observed lengths.
            minimum_size: A length at which to draw a labelled line.
            label: This fit's name in the legend. Fits that share axes are otherwise named by what sets them apart.

        Returns:
            The axes, or an array of them. Where the overlap of bands made the panels, the array also takes the methods
            of one axes: `set_title` titles the figure, and other settings go to every panel.
        """
        self._warn_of_intervals()
        setting = (self._curve.settings(at).to_dict("records") or [{}])[0]
        extras = Extras(panels, guides, minimum_size, label)
        picture = picture_class(self._curve)(self._curve, which, gear, alpha, simultaneous, against, extras)
        return picture.draw(ax, [by] if isinstance(by, str) else by, setting, hauls, log)


def curve_of(holder: FittedCurve[Any]) -> EstimatedCurve:
    return holder._curve
