"""The error of a gear's curve, and what it adds to the estimates that the curve calibrates."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from selformula.arrays import Array
from selformula.inference.averaged_prediction import AveragedPrediction, error_loadings, estimate_behind
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.intervals import MANY, Reference, reference_of_loadings, wider
from selformula.inference.prediction import Prediction
from selformula.limits import COVARIANCE_ROWS
from selformula.survey.covariance import Loadings

# Numbers held at a time in an array of estimates × loadings.
_CHUNK = 4_000_000


@dataclass(frozen=True)
class GearVariance:
    """What one curve adds to the variance of each estimate, and how well that is known."""

    variance: Array
    reference: Reference


def delta_error(
    predictions: Callable[[], Iterable[Prediction]], sums: sparse.csr_array
) -> tuple[GearVariance, Loadings]:
    """By the delta method. `sums` is what the fish at each point add to each estimate.

    The predictions are of one fit or average, at the points in turn. An average has the error behind its intervals,
    which is more than its standard error.
    """
    first = next(iter(predictions()))
    estimate = estimate_behind(first)
    if len(first.predicted) == sums.shape[1]:
        loadings, reference = _relative_loadings(first)
    else:
        # If one model stands for the widest in some predictions only, all must still load on the same errors.
        is_mixed = isinstance(first, AveragedPrediction) and any(
            estimate_behind(own) is not estimate for own in predictions()
        )
        estimate, by_point = None if is_mixed else estimate, sums.tocsc()
        start, loadings, references = 0, np.zeros(1), []
        for own in predictions():
            piece, reference = _relative_loadings(replace(own, _alone=None) if is_mixed else own)  # type: ignore[type-var]
            loadings = loadings + by_point[:, start : start + len(piece)] @ piece
            start += len(piece)
            references.append(reference)
        sums, reference = sparse.csr_array(sparse.identity(len(loadings))), wider(*references)
    variance, step = np.zeros(sums.shape[0]), max(1, _CHUNK // sums.shape[0])
    for start in range(0, loadings.shape[1], step):
        variance += ((sums @ loadings[:, start : start + step]) ** 2).sum(axis=1)
    if estimate is not None:
        reference = reference_of_loadings(estimate, loadings, sums)
    return GearVariance(variance, reference), Loadings(sums, loadings)


def _relative_loadings(prediction: Prediction) -> tuple[Array, Reference]:
    loadings, reference = error_loadings(prediction)
    return loadings / prediction.predicted[:, None], reference


def replicated_error(
    chunks: Iterable[Array], sums: sparse.csr_array, reference: Reference
) -> tuple[GearVariance, Loadings]:
    """From replicates of the factors over their estimates, in chunks of shape (replicates, points)."""
    n_rows, n, kept = sums.shape[0], 0, [np.zeros((sums.shape[0], 0))]
    total, squares = np.zeros(n_rows), np.zeros(n_rows)
    for chunk in chunks:
        errors = sums @ (chunk - 1).T
        total, squares, n = total + errors.sum(axis=1), squares + (errors**2).sum(axis=1), n + len(chunk)
        # A longer table's covariance is refused, so its replicates need not be kept.
        kept += [errors] * (n_rows <= COVARIANCE_ROWS)
    variance = np.maximum(squares - total**2 / n, 0) / (n - 1)
    return GearVariance(variance, reference), Loadings((np.hstack(kept) - total[:, None] / n) / np.sqrt(n - 1))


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
