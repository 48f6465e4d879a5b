"""The models' predictions made into one, with an interval that allows for the choice between them.

A criterion gives next to no weight to a term that is too weak to be chosen, and so hides the error of leaving it
out. The estimate and its standard error follow the criterion. The interval comes from the widest models, which
keep such terms: those that no model with more parameters fits as well. It also spans the disagreement between
the weighted models, since a wide model may have fitted noise and be sure of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.experiments.experiment import Inverse
from selformula.inference.estimated_curve import weighted_mean
from selformula.inference.intervals import Reference, reference_of_sum, wider
from selformula.inference.prediction import NormalPrediction, Origin, Prediction, identity, joint_loadings

# Log-likelihoods this close are those of one optimum, which the larger model reached on its boundary.
_SAME_FIT = 0.1
# With this much of the weight, one model's own interval stands for those of the widest.
_ALL_WEIGHT = 0.999


def widest_weights(llf: Array, k_params: Array, usable: Array) -> Array:
    """By likelihood alone, among the models that no larger one fits as well. `usable` is models × points."""
    yields_to = (k_params > k_params[:, None]) & (llf > llf[:, None] - _SAME_FIT)
    widest = (usable & ~(yields_to @ usable)) | ~usable.any(axis=0)
    return special.softmax(np.where(widest, llf[:, None], -np.inf), axis=0)


@dataclass(repr=False, eq=False)
class AveragedPrediction(NormalPrediction):
    """The average and its standard error, with the interval of the widest models."""

    _widest: Any = None
    # Where one model stands for them, its own prediction, which has the scale and the reference that suit it.
    _alone: Any = None
    # What keeps that interval from being narrower than the weighted models' own; at least 1.
    _stretch: Any = 1.0
    # The average, with the spread between the weighted models as its only error.
    _between: Any = None

    @property
    def _stretched(self) -> NormalPrediction:
        widest, stretch = self._alone or self._widest, self._stretch
        return replace(
            widest, _loadings=widest._loadings * stretch[:, None], _own_variance=widest._own_variance * stretch**2
        )

    def _bounds(self, alpha: float, simultaneous: bool) -> tuple[Array, Array]:
        low, high = self._stretched._bounds(alpha, simultaneous)
        least, most = self._between._bounds(alpha, simultaneous=False)
        unknown = np.where(np.isnan(self.se), np.nan, 0.0)
        return np.minimum(low, least) + unknown, np.maximum(high, most) + unknown

    def _contrast(self, other: Any, as_ratio: bool, same_fit: bool) -> Prediction:
        contrast: Any = super()._contrast(other, as_ratio, same_fit)
        widest = self._widest._contrast(other._widest, as_ratio, same_fit)
        alone = None
        if self._alone and other._alone and (not same_fit or self._alone._origin.fit is other._alone._origin.fit):
            alone = self._alone._contrast(other._alone, as_ratio, same_fit)
        return replace(
            contrast,
            _widest=widest,
            _alone=alone,
            _stretch=np.maximum(self._stretch, other._stretch),
            _between=self._between._contrast(other._between, as_ratio, same_fit),
        )


def error_loadings(prediction: Prediction) -> tuple[Array, Reference]:
    """As `joint_loadings`. An average has the widest models' error, and its own distance from them."""
    if not isinstance(prediction, AveragedPrediction):
        return joint_loadings(prediction)
    (loadings, reference), average = joint_loadings(prediction._stretched), prediction.predicted
    widest = (prediction._alone or prediction._widest).predicted
    if prediction._inverse is np.exp:
        loadings, distance = loadings * (average / widest)[:, None], average * np.log(widest / average)
    else:
        distance = widest - average
    return np.column_stack([loadings, np.where(np.isnan(prediction.se), np.nan, distance)]), reference


def estimate_behind(prediction: Prediction) -> Estimate | None:
    """That of the one fit whose population the `error_loadings` belong to, if there is one."""
    own = prediction._alone if isinstance(prediction, AveragedPrediction) else prediction
    return own._estimate if isinstance(own, NormalPrediction) else None


class Rivals:
    """Each model's prediction of one quantity, on the `scale` that it is averaged on: log, proportion or plain."""

    def __init__(self, own: Sequence[NormalPrediction], scale: str, origin: Origin, by_label: bool = False) -> None:
        """With `by_label`, the points are the first model's, and another may lack some."""
        self.own, self.scale, self.origin, self.index = own, scale, origin, own[0].row_labels
        self.loadings, self.references, tables = [], [], []
        for prediction in own:
            labels: Any = prediction.row_labels
            rows = labels.get_indexer(self.index) if by_label else np.arange(len(prediction.predicted))
            slope = np.ones(len(prediction.predicted)) if scale == "log" else prediction._slope
            value = prediction._linear if scale == "log" else prediction.predicted
            with np.errstate(all="ignore"):
                table = np.array([value, np.abs(slope) * prediction._linear_se, slope**2 * prediction._own_variance])
                steep = prediction._loadings[:, : prediction._loadings.shape[1] - prediction._n_flat]
                self.loadings.append((slope[:, None] * steep)[rows])
            tables.append(np.where(rows < 0, np.nan, table[:, rows]))
            self.references.append(prediction._reference[rows])
        self.values, self.errors, self.own_variances = np.array(tables).transpose(1, 0, 2)

    def mixture(self, weights: Array, within: bool = True, between: bool = True) -> NormalPrediction:
        """Burnham and Anderson's unconditional variance: the mean of the variances and the squared deviations."""
        weights = np.where(np.isnan(self.values), 0.0, weights)
        mean = weighted_mean(self.values, weights)
        blocks, parts, own_variance = [], [], np.zeros(len(mean))
        with np.errstate(all="ignore"):
            weights = weights / weights.sum(axis=0)
            # Every model has its columns whatever its weight, so that two predictions can be contrasted.
            for model, (weight, error) in enumerate(zip(weights, self.errors)):
                deviation = (self.values[model] - mean) * between
                block = np.column_stack([self.loadings[model] if within else self.loadings[model][:, :0], deviation])
                block[np.isnan(error)] = np.nan
                blocks.append(np.where(weight[:, None] == 0, 0.0, np.sqrt(weight)[:, None] * block))
                own_variance += np.where(within & (weight > 0), weight * np.nan_to_num(self.own_variances[model]), 0.0)
                parts.append((np.where(weight > 0, weight * (error**2 + deviation**2), 0.0), self.references[model]))
        loadings = np.hstack(blocks)
        inverse: Inverse = np.exp if self.scale == "log" else identity
        if self.scale == "proportion":
            mean = np.clip(mean, 1e-300, 1 - 1e-15)
            loadings = loadings / (mean * (1 - mean))[:, None]
            own_variance = own_variance / mean / mean / (1 - mean) ** 2
            mean, inverse = special.logit(mean), special.expit
        reference = reference_of_sum(parts, independent=False)
        return NormalPrediction(mean, loadings, 0, own_variance, inverse, reference, self.origin, self.index)

    def by_standard_error(self, weights: Array) -> NormalPrediction:
        """The average, with the interval that its standard error implies."""
        return replace(self.mixture(weights[:, None]), _reference=wider(*self.references))

    def averaged(
        self, weights: Array, llf: Array, k_params: Array, of_groups: Sequence[Reference]
    ) -> AveragedPrediction:
        """`of_groups` is the reference of each model's groups where it has a variance estimated at zero.

        Satterthwaite's degrees of freedom take such a variance as known, and a wide model often has one.
        """
        average, within = self.mixture(weights[:, None]), self.mixture(weights[:, None], between=False)
        of_widest = widest_weights(llf, k_params, np.isfinite(self.values) & np.isfinite(self.errors))
        widest = self.mixture(of_widest)
        # Near 0 and 1 either scale alone can show a vast ratio between two errors that are both negligible.
        with np.errstate(all="ignore"):
            ratio = np.minimum(within.se / widest.se, within._linear_se / widest._linear_se)
        least = wider(
            *(of_groups[model] for model in np.flatnonzero((of_widest > 1 - _ALL_WEIGHT).any(axis=1)).tolist()),
            Reference(),
        )
        widest._reference, alone = wider(widest._reference, least), None
        for model in np.flatnonzero((of_widest > _ALL_WEIGHT).all(axis=1))[:1]:
            labels: pd.Index | None = self.own[model].row_labels
            if labels is None or self.index is None or labels.equals(self.index):
                alone = replace(self.own[model], _reference=wider(self.own[model]._reference, least))
        return AveragedPrediction(
            **{field.name: getattr(average, field.name) for field in fields(NormalPrediction)},
            _widest=widest,
            _alone=alone,
            _between=self.mixture(weights[:, None], within=False),
            _stretch=np.where(np.isfinite(ratio), np.maximum(ratio, 1), 1.0),
        )
