"""The variances and correlations that a design cannot determine, whatever is caught."""

import numpy as np

from selformula.arrays import Array
from selformula.assembly.coordinates import Variance
from selformula.assembly.estimator import Estimator
from selformula.experiments.experiment import Experiment
from selformula.laplace.redundancy import covariance_gram, ridge_directions

# Rounding leaves eigenvalues near 1e-15. Terms as alike as 1|g and (0 + year|g) give 1e-7.
_NULL = 1e-11
_NO_PART = 1e-6


class Identification:
    def __init__(self, estimator: Estimator) -> None:
        self.estimator, problem = estimator, estimator.problem
        self.movable = (problem.lower < problem.upper) & (np.arange(problem.n_outer) >= problem.n_fixed)
        gram = plain = np.eye(problem.n_outer)
        experiment, design = estimator.structure.experiment, estimator.objective.design
        has_intensities = bool(experiment.plan.parts_named("p"))
        if self.movable.sum() > (0 if has_intensities else 1):
            # The likelihood's own weights will not do, as they fade where a level is separated or φ is large.
            weights = np.eye(len(experiment.predictors))[:, :, None] * np.ones(len(experiment.rows))
            gram = plain = covariance_gram(problem, design.cross_products(-weights))
            if has_intensities:
                gram = covariance_gram(problem, design.cross_products(-_between_gears(experiment, weights)))
        # Each entry is measured against its columns' own size, so that what cancels is not scaled up again.
        self.scale = np.ones(problem.n_outer)
        for places in problem.triangles:
            size = plain.diagonal()[places.diagonal()] ** 0.25
            size[size == 0] = 1.0
            self.scale[places[places >= 0]] = np.outer(size, size)[places >= 0]
        self.gram = gram / np.outer(self.scale, self.scale)
        self._nulls: dict[bytes, Array] = {}

    @property
    def k_params(self) -> int:
        """The parameters that the likelihood holds. Those that it cannot tell apart count once."""
        problem = self.estimator.problem
        return int((problem.lower < problem.upper).sum()) - self._null(self.movable).shape[1]

    def _null(self, free: Array) -> Array:
        free = free & self.movable
        if (key := free.tobytes()) not in self._nulls:
            self._nulls[key] = self._null_among(free)
        return self._nulls[key]

    def _null_among(self, free: Array) -> Array:
        values, vectors = np.linalg.eigh(self.gram[np.ix_(free, free)])
        null = np.zeros((len(free), int((values < _NULL).sum())))
        null[free] = vectors[:, values < _NULL]
        null[np.linalg.norm(null, axis=1) < _NO_PART**2] = 0
        return null

    def ridges(self, x: Array, free: Array) -> Array:
        """The directions from x, a column each, in which the likelihood is exactly level."""
        null = self._null(free)
        return ridge_directions(self.estimator.problem, x, null / self.scale[:, None]) if null.size else null

    def undetermined(self, free: Array) -> list[str]:
        null = self._null(free)
        variances = self.estimator.coordinates.variances.values() if null.size else ()
        return [label for own in variances for label, moves in zip(own.labels, self._moves(own, null)) if moves]

    def _moves(self, variance: Variance, null: Array) -> Array:
        """Whether each SD, and then each correlation, changes along the null space."""
        rows, columns = np.nonzero(variance.places >= 0)
        slots, transform = variance.places[rows, columns], variance.transform
        slopes = transform[:, None, rows] * transform[None, :, columns]
        slopes = (slopes + slopes.transpose(1, 0, 2)) * np.where(rows == columns, 0.5, 1) / self.scale[slots]
        moves = np.linalg.norm(slopes @ null[slots], axis=2) > _NO_PART * np.linalg.norm(slopes, axis=2)
        first, second = np.triu_indices(len(moves), 1)
        return np.concatenate([moves.diagonal(), moves[first, second] | moves[first, first] | moves[second, second]])


def _between_gears(experiment: Experiment, weights: Array) -> Array:
    """Weights of shape (predictors, predictors, rows), in which only the differences of a row's intensities count."""
    fished = experiment.fished.T.astype(float)
    owns = np.array([[terms.intensity == k for terms in experiment.gears] for k in range(len(weights))])
    places = np.flatnonzero(owns.any(axis=1))
    n_gears = owns[places] @ fished
    centred = weights.copy()
    centred[np.ix_(places, places)] = np.eye(len(places))[:, :, None] * n_gears - n_gears[
        :, None
    ] * n_gears / fished.sum(axis=0)
    return centred
