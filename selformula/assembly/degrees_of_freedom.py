"""What a fit keeps so that each quantity can be given its own degrees of freedom."""

import itertools

import numpy as np

from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates, RandomSet
from selformula.assembly.estimate import VarianceError
from selformula.assembly.estimator import Estimator
from selformula.laplace.descent import Run
from selformula.laplace.posterior import Posterior, posterior
from selformula.laplace.variance_error import variance_error
from selformula.tables.labels import first_of_each


def _groups_of(random: RandomSet) -> list[int]:
    """The groups behind a random term, and that number less the fixed coefficients which only groups inform."""
    grouping, fixed = random.block.grouping, random.matrix.blocks[0]
    assert grouping is not None
    present, codes = np.unique(grouping.codes, return_inverse=True)
    between = (fixed.values == fixed.values[:, first_of_each(codes)[codes]]).all(axis=1)
    return [len(present), max(len(present) - int(between.sum()), 1)]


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
    estimator: Estimator, run: Run, free: Array, spread: Posterior, counts: dict[str, list[int]]
) -> VarianceError | None:
    """None without grouped effects. A variance that is held, or a population smooth's, counts as known."""
    if not counts:
        return None
    coordinates, problem = estimator.coordinates, estimator.problem
    is_fixed = np.arange(problem.n_outer) < problem.n_fixed
    given = posterior(problem, run.point, run.information, free & is_fixed, np.zeros((problem.n_outer, 0)))
    theta, grouping = np.zeros(problem.n_outer), np.full(problem.n_outer, "", dtype=object)
    for variance in coordinates.variances.values():
        factor = variance.factor(run.point.x)
        theta[variance.slots], grouping[variance.slots] = (factor @ factor.T)[variance.places >= 0], variance.group
    entries = np.flatnonzero(free & (grouping != ""))

    # The population's coefficients span few of the normals, so the forms are kept on a basis of those.
    smooths = [position.index for position in estimator.positions if position.random.block.grouping is None]
    population = np.concatenate([*smooths, problem.border.size + np.arange(problem.n_fixed)])
    whole, known = (own.shared[population, : own.shared.shape[1] - own.n_flat] for own in (spread, given))
    size = np.maximum(np.linalg.norm(whole, axis=1, keepdims=True), 1e-100)
    left, values, basis = np.linalg.svd(whole / size, full_matrices=False)
    spans = values > 1e-10
    basis, to_known = basis[spans].T, (known / size).T @ left[:, spans] / values[spans]
    concavity = np.zeros((len(to_known), len(to_known)))
    slopes, root, shortfall = np.zeros((0, *concavity.shape)), np.zeros((0, 0)), np.zeros(0)
    if len(entries):
        slopes, root, shortfall, concavity = variance_error(problem, run.point.mode.hessian, given, entries)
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
        coordinates.jacobian(run.point.x)[is_fixed] @ spread.outer[:, : len(basis)] @ basis,
        counts,
    )
