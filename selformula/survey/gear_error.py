"""The error of a gear's curve, and what it adds to the estimates that the curve calibrates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from selformula.arrays import Array
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.intervals import Reference
from selformula.inference.prediction import joint_loadings

# Numbers held at a time in an array of estimates × loadings.
_CHUNK = 4_000_000
# Degrees of freedom at which Student's t is the normal.
_MANY = 1e6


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

    def of_sums(self, parts: sparse.csr_array) -> GearVariance:
        """`parts` is what the fish at each point add to each estimate."""
        variance, step = np.zeros(parts.shape[0]), max(1, _CHUNK // parts.shape[0])
        for start in range(0, self.loadings.shape[1], step):
            variance += ((parts @ self.loadings[:, start : start + step]) ** 2).sum(axis=1)
        return GearVariance(variance, self.reference)


def delta_error(source: FitCurve | Average, points: pd.DataFrame, gear: Hashable) -> CurveError:
    """By the delta method. An average has the mean of its models' variances and squared deviations."""
    curve = source.predict(points, gear=gear).predicted
    weights = source.weights if isinstance(source, Average) else np.ones(1)
    blocks, references = [], []
    for fit, weight in zip(source.fits, weights):
        prediction = FitCurve(fit).predict(points, gear=gear)
        loadings, reference = joint_loadings(prediction)
        if fit.estimate.c_hat is None and fit.estimate.jackknife is None:
            loadings = loadings * np.sqrt(overdispersion(source))
        # Ratios are averaged as logs, and retentions as they are.
        if source.experiment.is_ratio:
            block = [loadings / prediction.predicted[:, None], np.log(prediction.predicted / curve)]
        else:
            block = [loadings / curve[:, None], prediction.predicted / curve - 1]
        blocks.append(np.sqrt(weight) * np.column_stack(block))
        references.append(reference)
    return CurveError(np.hstack(blocks), max(references, key=lambda own: own.critical(0.05)))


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
        if gear.reference.df:
            satterthwaite = satterthwaite + unbiased**2 / gear.reference.df
    df = np.divide(variance**2, satterthwaite, out=np.full(len(variance), _MANY), where=satterthwaite > 0)
    return variance, special.stdtrit(np.minimum(df, _MANY), 1 - alpha / 2)
