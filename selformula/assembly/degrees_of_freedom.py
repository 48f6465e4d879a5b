"""What a fit keeps so that each quantity can be given its own degrees of freedom."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates, RandomSet, Variance
from selformula.assembly.estimate import VarianceError
from selformula.assembly.estimator import Estimator, one_blas_thread
from selformula.laplace.descent import Run
from selformula.laplace.objective import Point
from selformula.laplace.posterior import Posterior, posterior
from selformula.laplace.problem import Problem
from selformula.laplace.variance_error import variance_error
from selformula.sparse_columns import is_same_in


def _groups_of(random: RandomSet) -> list[int]:
    """The groups behind a random term, and that number less the fixed coefficients which only groups inform."""
    grouping, fixed = random.block.grouping, random.matrix.blocks[0]
    assert grouping is not None
    member = np.full(len(grouping.levels), -1)
    member[grouping.codes] = np.arange(len(grouping.codes))
    n_groups = int(np.count_nonzero(member >= 0))
    between = is_same_in(fixed.values, member[grouping.codes])
    return [n_groups, max(n_groups - int(between.sum()), 1)]


def count_groups(coordinates: Coordinates) -> dict[str, list[int]]:
    """By the key of each grouped term, and by the labels of its variances."""
    counts: dict[str, list[int]] = {}
    for random in coordinates.random:
        if random.block.grouping is not None:
            own = counts[random.matrix.key(random.block)] = _groups_of(random)
            if random.block.tag is None:
                counts |= {label: own for variance in random.variances for label in variance.labels}
                continue
            # A correlation between two terms has the fewer of their degrees of freedom.
            variance, mine = random.variances[0], range(random.first, random.first + len(random.block.labels))
            effects = range(len(variance.names))
            for label, behind in zip(variance.labels, [*zip(effects), *itertools.combinations(effects, 2)]):
                if any(effect in mine for effect in behind):
                    counts[label] = min(own, counts.get(label, own), key=lambda count: count[::-1])
    # A t is widened by the ratio of the two, for what maximum likelihood takes off a variance. REML takes nothing.
    return {key: [df, df] for key, (_, df) in counts.items()} if coordinates.structure.plan.options.reml else counts


def fewest_groups(counts: dict[str, list[int]]) -> list[int]:
    return min(counts.values(), key=lambda own: own[::-1], default=[0, 0])


def error_of_variances(
    estimator: Estimator, run: Run, free: Array, spread: Posterior, jacobian: Array, counts: dict[str, list[int]]
) -> Callable[[], VarianceError] | None:
    """A function that works it out, and holds none of the engine's designs meanwhile. None without grouped effects."""
    if not counts:
        return None
    problem = replace(estimator.problem, predictors=[])
    smooths = [position.index for position in estimator.positions if position.random.block.grouping is None]
    population = np.concatenate([*smooths, problem.border.size + np.arange(problem.n_fixed)])
    whole = spread.shared[population, : spread.shared.shape[1] - spread.n_flat]
    coefficients = jacobian[: problem.n_fixed] @ spread.outer[:, : whole.shape[1]]
    variances = list(estimator.coordinates.variances.values())
    return partial(
        _worked_out, problem, variances, run.point, run.information, free, population, whole, coefficients, counts
    )


@one_blas_thread()
def _worked_out(
    problem: Problem,
    variances: list[Variance],
    point: Point,
    information: Array,
    free: Array,
    population: Array,
    whole: Array,
    coefficients: Array,
    counts: dict[str, list[int]],
) -> VarianceError:
    """A variance that is held, or a population smooth's, counts as known.

    `population` are the places of its coefficients among the shared ones, and `whole` their loadings.
    `coefficients` are the loadings of the user's fixed coefficients.
    """
    is_fixed = np.arange(problem.n_outer) < problem.n_fixed
    given = posterior(problem, point, information, free & is_fixed, np.zeros((problem.n_outer, 0)))
    theta, grouping = np.zeros(problem.n_outer), np.full(problem.n_outer, "", dtype=object)
    for variance in variances:
        factor = variance.factor(point.x)
        theta[variance.slots], grouping[variance.slots] = (factor @ factor.T)[variance.places >= 0], variance.group
    entries = np.flatnonzero(free & (grouping != ""))

    # The population's coefficients span few of the normals, so the forms are kept on a basis of those.
    known = given.shared[population, : given.shared.shape[1] - given.n_flat]
    size = np.maximum(np.linalg.norm(whole, axis=1, keepdims=True), 1e-100)
    left, values, basis = np.linalg.svd(whole / size, full_matrices=False)
    spans = values > 1e-10
    basis, to_known = basis[spans].T, (known / size).T @ left[:, spans] / values[spans]
    concavity = np.zeros((len(to_known), len(to_known)))
    slopes, root, shortfall = np.zeros((0, *concavity.shape)), np.zeros((0, 0)), np.zeros(0)
    if len(entries):
        slopes, root, shortfall, concavity = variance_error(problem, point.mode.hessian, given, entries)
    if problem.flat_prior is not None:
        shortfall = np.zeros_like(shortfall)
    return VarianceError(
        basis,
        to_known.T @ slopes @ to_known,
        to_known.T @ concavity @ to_known,
        theta[entries],
        root,
        shortfall,
        np.unique(grouping[entries], return_inverse=True)[1],
        coefficients @ basis,
        counts,
    )
