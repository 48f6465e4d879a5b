"""Changes in the random effects' covariances that leave the covariance of the predictors as it is.

The likelihood sees Σ = ΛΛ′ only through ZΣZ′, which is linear in the entries of Σ. So what no data can determine
is the null space of a linear map, which is known exactly and before any fit. An entry of Σ takes the place in x
of the same entry of Λ.
"""

import numpy as np

from selformula.arrays import Array
from selformula.laplace.design import CrossProducts, flatten
from selformula.laplace.problem import Factor, Problem

# The nearest that a ridge's direction is taken to a singular Λ, where it would have none.
_OFF_THE_BOUNDARY = 1e-4


def covariance_gram(problem: Problem, cross: CrossProducts) -> Array:
    """The inner products of the derivatives of ZΣZ′ in the entries of Σ, from the cross-products Z′Z."""
    block, border, n = problem.block, problem.border, problem.n_outer
    mixed, shared = cross.mixed[:, :, : border.size], cross.shared[None, : border.size, : border.size]
    gram = np.zeros((n, n))
    for place in range(problem.n_fixed, n):
        gram[place] = _overlap(block, place, cross.own, block, n) + _overlap(border, place, shared, border, n)
    between = np.zeros((n, n))
    for place in np.unique(border.parameters) if block.size else ():
        between[place] = _overlap(border, place, mixed.mT, block, n)
    return gram + between + between.T


def _overlap(own: Factor, place: int, cross: Array, other: Factor, n_outer: int) -> Array:
    """Σ tr(E C F C′) over a batch of C, where E marks one parameter's entries and F each of the other factor's."""
    rows, columns = own.rows[own.parameters == place], own.columns[own.parameters == place]
    if not len(rows):
        return np.zeros(n_outer)
    product = flatten(cross[:, rows]).T @ flatten(cross[:, columns])
    if (rows != columns).any():
        product = product + product.T
    return other.collect(product * (2 - np.eye(other.size)), n_outer)


def ridge_directions(problem: Problem, x: Array, changes: Array) -> Array:
    """From changes in the entries of Σ, a column each, to the changes in x that make them."""
    directions = np.zeros_like(changes)
    for places in problem.triangles:
        rows, columns = np.nonzero(places >= 0)
        slots, size = places[rows, columns], len(places)
        if not changes[slots].any():
            continue
        factor = np.where(places >= 0, x[places], 0.0)
        diagonal = factor.diagonal()
        np.fill_diagonal(factor, np.copysign(np.maximum(np.abs(diagonal), _OFF_THE_BOUNDARY), diagonal))
        moves = np.zeros((len(slots), size, size))
        moves[np.arange(len(slots)), rows] = factor.T[columns]
        directions[slots] = np.linalg.solve((moves + moves.mT)[:, rows, columns].T, changes[slots])
    return directions
