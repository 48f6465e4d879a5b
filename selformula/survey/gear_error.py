"""The error of a gear's curve, and what it adds to the estimates that the curve calibrates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.inference.averaged_prediction import AveragedPrediction, error_loadings, estimate_behind
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.intervals import MANY, Reference, reference_of_loadings, wider
from selformula.inference.prediction import Prediction

# Numbers held at a time in an array of estimates × loadings.
_CHUNK = 4_000_000


@dataclass(frozen=True)
class GearVariance:
    """What one curve adds to the variance of each estimate, and how well that is known."""

    variance: Array
    reference: Reference


@dataclass(frozen=True)
class CurveError:
    """Loadings of the factor's relative error on independent unit errors, of shape (points, errors)."""

    loadings: Array
    reference: Reference
    # If the loadings are one fit's, its estimate, which gives each sum a reference of its own.
    estimate: Estimate | None = None

    def of_sums(self, parts: sparse.csr_array) -> GearVariance:
        """`parts` is what the fish at each point add to each estimate."""
        variance, step = np.zeros(parts.shape[0]), max(1, _CHUNK // parts.shape[0])
        for start in range(0, self.loadings.shape[1], step):
            variance += ((parts @ self.loadings[:, start : start + step]) ** 2).sum(axis=1)
        if self.estimate is None:
            return GearVariance(variance, self.reference)
        return GearVariance(variance, reference_of_loadings(self.estimate, self.loadings, parts))


def delta_error(predictions: Sequence[Prediction]) -> CurveError:
    """By the delta method, at the points of several predictions of one fit or average, in turn.

    An average has the error behind its intervals, which is more than its standard error.
    """
    if len({id(estimate_behind(own)) for own in predictions}) > 1:
        # One model stands for the widest in some predictions only. All must load on the same errors.
        predictions = [replace(own, _alone=None) for own in predictions if isinstance(own, AveragedPrediction)]
    errors = [error_loadings(own) for own in predictions]
    loadings = np.vstack([own / prediction.predicted[:, None] for (own, _), prediction in zip(errors, predictions)])
    return CurveError(loadings, wider(*(reference for _, reference in errors)), estimate_behind(predictions[0]))


def overdispersion(source: FitCurve | Average) -> float:
    """The ĉ that the user has corrected the fit by, or ranked the models with."""
    ranked_with = source.criterion.c_hat if isinstance(source, Average) else 1.0
    return source.fits[0].estimate.c_hat or ranked_with


def widened(variance: Array, satterthwaite: Array, gears: Sequence[GearVariance], alpha: float) -> tuple[Array, Array]:
    """The variance that an interval is made from, and Student's t on Satterthwaite's degrees of freedom.

    `variance` is the survey's own, and `satterthwaite` the sum of its parts' squares over their degrees of freedom.
    """
    for gear in gears:
        unbiased = gear.variance * gear.reference.inflation**2
        variance = variance + unbiased
        satterthwaite = satterthwaite + unbiased**2 / gear.reference.t_df
    df = np.divide(variance**2, satterthwaite, out=np.full(len(variance), MANY), where=satterthwaite > 0)
    return variance, special.stdtrit(np.minimum(df, MANY), 1 - alpha / 2)
