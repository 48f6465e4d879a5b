"""The error of a gear's curve, and what it adds to the estimates that the curve calibrates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.inference.averaged_prediction import error_loadings, estimate_behind
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.intervals import MANY, Reference, reference_of_loadings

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


def delta_error(source: FitCurve | Average, points: pd.DataFrame, gear: Hashable) -> CurveError:
    """By the delta method. An average has the error behind its intervals, which is more than its standard error."""
    prediction = (source.renewed() if isinstance(source, Average) else source).predict(points, gear=gear)
    loadings, reference = error_loadings(prediction)
    return CurveError(loadings / prediction.predicted[:, None], reference, estimate_behind(prediction))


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
