"""Estimates at a set of points, with their joint uncertainty."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.assembly.optimum import standard_errors
from selformula.console import for_console
from selformula.curves.jets import Value, terms_of, value_of, variable
from selformula.errors import DataError, FormulaError
from selformula.inference.intervals import Reference, interval_frame, reference_of_loadings, reference_of_sum, wider

_BAND_DRAWS = 10_000


def identity(x: Value) -> Value:
    return x


@dataclass(frozen=True)
class Origin:
    """Which fit a prediction is from, and from which fish: that decides how two of them covary."""

    fit: object
    fish: str


class Prediction(ABC):
    """What `get_prediction` returns.

    Attributes:
        predicted: The estimates.
        se: Their standard errors, on the same scale. NaN where the data does not determine the estimate.
        row_labels: The index of the new data.
    """

    predicted: Array
    se: Array
    row_labels: pd.Index | None
    _reference: Reference
    _origin: Origin

    @abstractmethod
    def _bounds(self, alpha: float, simultaneous: bool) -> tuple[Array, Array]: ...

    @abstractmethod
    def _contrast(self, other: Any, as_ratio: bool, same_fit: bool) -> Prediction: ...

    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> Array:
        """Lower and upper limits, in two columns. `simultaneous` gives a band that holds at all points at once."""
        return np.column_stack(self._bounds(alpha, simultaneous))

    def summary_frame(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """A table of `predicted, se, ci_lower, ci_upper`."""
        return interval_frame("predicted", self.predicted, self.se, self._bounds(alpha, simultaneous), self.row_labels)

    def difference(self, other: Prediction) -> Prediction:
        """This curve less another at the same points, from the same fit or from other fish."""
        return self._contrast(other, False, self._is_same_fit(other))

    def ratio(self, other: Prediction) -> Prediction:
        """This curve over another at the same points, from the same fit or from other fish."""
        return self._contrast(other, True, self._is_same_fit(other))

    def _is_same_fit(self, other: Prediction) -> bool:
        if type(other) is not type(self) or len(other.predicted) != len(self.predicted):
            raise FormulaError(
                "both predictions must be at the same points, and both from fits, from averages or from bootstraps."
            )
        same_fit = other._origin.fit is self._origin.fit
        if not same_fit and other._origin.fish == self._origin.fish:
            raise DataError(
                "these are two fits to the same fish, and their covariance is not known. "
                "Put both curves in one model, and predict twice from it."
            )
        return same_fit

    def __repr__(self) -> str:
        return for_console(repr(self.summary_frame()))


@dataclass(repr=False, eq=False)
class NormalPrediction(Prediction):
    """Normal on a working scale, from which `_inverse` leads to the scale of the answer."""

    _linear: Array
    _loadings: Array
    _n_flat: int
    # Variance that no other point is known to share.
    _own_variance: Array
    _inverse: Callable[[Value], Value]
    _reference: Reference
    _origin: Origin
    row_labels: pd.Index | None = None
    # Where the loadings are those of one fit's population, the estimate that gives any sum of them its reference.
    _estimate: Estimate | None = None

    def __post_init__(self) -> None:
        with np.errstate(all="ignore"):
            natural = self._inverse(variable(self._linear, 0, 1))
            self.predicted, self._slope = (
                value_of(natural),
                terms_of(natural)[0,] + np.zeros(len(self._linear)),
            )
            self._linear_se = standard_errors(self._loadings, self._n_flat, self._own_variance)
            self.se = np.abs(self._slope) * self._linear_se

    def _bounds(self, alpha: float, simultaneous: bool) -> tuple[Array, Array]:
        critical = self._reference.critical(alpha)
        if simultaneous:
            self._require_joint()
            usable = self._linear_se > 0
            unit = self._loadings[usable] / self._linear_se[usable, None]
            draws = np.random.default_rng(0).standard_normal((unit.shape[1], _BAND_DRAWS))
            largest = np.zeros(_BAND_DRAWS)
            for start in range(0, len(unit), 500):
                largest = np.maximum(largest, np.abs(unit[start : start + 500] @ draws).max(axis=0))
            critical = np.maximum(critical, float(np.quantile(largest, 1 - alpha)) * self._reference.widening(alpha))
        with np.errstate(all="ignore"):
            low, high = (self._inverse(self._linear + sign * critical * self._linear_se) for sign in (-1, 1))
        return low, high

    def _require_joint(self) -> None:
        if np.any(self._own_variance):
            raise FormulaError(
                "bands and contrasts need the covariance between points, which conditional predictions "
                "do not have. Use conditional=False, or a bootstrap."
            )

    def _contrast(self, other: NormalPrediction, as_ratio: bool, same_fit: bool) -> Prediction:
        sides = []
        for side, sign in ((self, 1), (other, -1)):
            side._require_joint()
            slope = sign * side._slope / (side.predicted if as_ratio else 1)
            sides.append(np.split(slope[:, None] * side._loadings, [side._loadings.shape[1] - side._n_flat], axis=1))
        (steep, flat), (other_steep, other_flat) = sides
        if same_fit:
            loadings, n_flat = np.hstack([steep + other_steep, flat + other_flat]), self._n_flat
        else:
            loadings, n_flat = np.hstack([steep, other_steep, flat, other_flat]), self._n_flat + other._n_flat
        linear = np.log(self.predicted / other.predicted) if as_ratio else self.predicted - other.predicted
        estimate = self._estimate if same_fit and other._estimate is not None else None
        if estimate is not None:
            reference = reference_of_loadings(estimate, loadings)
        elif not same_fit and (np.ndim(self._reference.df) or np.ndim(other._reference.df)):
            parts = [((steep**2).sum(axis=1), self._reference), ((other_steep**2).sum(axis=1), other._reference)]
            reference = reference_of_sum(parts, independent=True)
        else:
            reference = wider(self._reference, other._reference)
        return replace(
            self,
            _linear=linear,
            _loadings=loadings,
            _n_flat=n_flat,
            _inverse=np.exp if as_ratio else identity,
            _reference=reference,
            _estimate=estimate,
            _origin=self._origin if same_fit else Origin(object(), self._origin.fish),
        )


def reference_of_prediction(prediction: Prediction) -> Reference:
    """The distribution of error / se at each point. It holds single numbers if all points share them."""
    return prediction._reference


def on_working_scale(prediction: NormalPrediction) -> tuple[Array, Array]:
    """The values and their standard errors, before the inverse is applied."""
    return prediction._linear, prediction._linear_se


@dataclass(repr=False, eq=False)
class ReplicatedPrediction(Prediction):
    """A prediction with `replicates`, of shape (replicates, points), and percentile intervals."""

    predicted: Array
    replicates: Array
    _reference: Reference
    _origin: Origin
    row_labels: pd.Index | None = None
    # For replicates that were drawn from a model: its own prediction, whose reference they and their contrasts take.
    _drawn_from: Prediction | None = None

    def __post_init__(self) -> None:
        if self._drawn_from is not None:
            self._reference = self._drawn_from._reference
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # A point that no replicate has is NaN.
            self.se = np.nanstd(self.replicates, axis=0, ddof=1)
            self.cv = self.se / np.abs(self.predicted)

    def _bounds(self, alpha: float, simultaneous: bool) -> tuple[Array, Array]:
        if simultaneous:
            return self._band(alpha)
        # Hesterberg's expanded percentiles: the tails at which a normal has the reference's critical value.
        tails = np.broadcast_to(special.ndtr(-self._reference.critical(alpha)), self.predicted.shape)
        low, high = limits = np.empty((2, len(tails)))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            for tail in np.unique(tails):
                alike = self.replicates[:, tails == tail]
                limits[:, tails == tail] = np.nanquantile(alike, [tail, 1 - tail], axis=0, method="median_unbiased")
        return low, high

    def _band(self, alpha: float) -> tuple[Array, Array]:
        """The envelope of the most central curves, by how extreme a rank each takes anywhere."""
        low, high = self._bounds(alpha, simultaneous=False)
        curves = self.replicates[~np.isnan(self.replicates).any(axis=1)]
        if not len(curves):
            return low * np.nan, high * np.nan
        ordered = np.sort(curves, axis=0)
        below = np.array([np.searchsorted(o, c, side="right") for o, c in zip(ordered.T, curves.T)])
        above = len(curves) - np.array([np.searchsorted(o, c) for o, c in zip(ordered.T, curves.T)])
        depth = np.minimum(below, above).min(axis=0)
        outside = 2 * float(special.ndtr(-self._reference.widest().critical(alpha)))
        rank = int(np.quantile(depth, outside, method="lower")) - 1
        return np.minimum(low, ordered[rank]), np.maximum(high, ordered[-1 - rank])

    def _contrast(self, other: ReplicatedPrediction, as_ratio: bool, same_fit: bool) -> Prediction:
        operation = np.divide if as_ratio else np.subtract
        n = min(len(self.replicates), len(other.replicates))
        # Two bootstraps with one seed can draw alike, so those of other fish are paired at random.
        pairing = np.arange(n) if same_fit else np.random.default_rng(0).permutation(n)
        mine, theirs, drawn_from = self._drawn_from, other._drawn_from, None
        if mine is not None and theirs is not None:
            drawn_from = mine._contrast(theirs, as_ratio, same_fit)
        return ReplicatedPrediction(
            operation(self.predicted, other.predicted),
            operation(self.replicates[:n], other.replicates[pairing]),
            wider(self._reference, other._reference),
            self._origin if same_fit else Origin(object(), self._origin.fish),
            self.row_labels,
            drawn_from,
        )


def joint_loadings(prediction: Prediction) -> tuple[Array, Reference]:
    """L of shape (points, errors), where LL′ is the covariance of `predicted`, and the widest reference of a point.

    The row of a point that the data does not determine is NaN.
    """
    reference = prediction._reference.widest()
    if isinstance(prediction, ReplicatedPrediction):
        replicates = prediction.replicates
        return (replicates - replicates.mean(axis=0)).T / np.sqrt(len(replicates) - 1), reference
    assert isinstance(prediction, NormalPrediction)
    prediction._require_joint()
    steep = prediction._loadings[:, : prediction._loadings.shape[1] - prediction._n_flat]
    return np.where(np.isnan(prediction.se), np.nan, prediction._slope)[:, None] * steep, reference
