"""The uncertainty of every coefficient at an optimum: a′H⁻¹a + JVJ′, kept as loadings on unit normals."""

from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.laplace.movement import movement
from selformula.laplace.objective import Point
from selformula.laplace.problem import Problem

# A direction with less curvature than this has a standard error above 100 standardised units.
FLAT = 1e-4


@dataclass
class Posterior:
    """Each array of loadings ends in one axis: the border's normals, the outer ones, then the flat directions."""

    outer: Array  # (outer parameters, normals)
    shared: Array  # (shared coefficients, normals)
    grouped: Array  # (groups, q, normals)
    local: Array  # (groups, q, q), on normals that belong to the group
    n_flat: int
    # 1 less the posterior variance of each u: its effective degrees of freedom.
    border_edf: Array
    block_edf: Array


def _spectrum(information: Array, ridges: Array) -> tuple[Array, Array]:
    """Rising eigenvalues. A curved ridge keeps some curvature where the search stops, so it is set apart first."""
    if not (n_ridges := ridges.shape[1]):
        return np.linalg.eigh(information)
    along, across = np.split(np.linalg.qr(ridges, mode="complete")[0], [n_ridges], axis=1)
    values, vectors = np.linalg.eigh(across.T @ information @ across)
    return np.concatenate([np.zeros(n_ridges), values]), np.hstack([along, across @ vectors])


def posterior(problem: Problem, point: Point, information: Array, free: Array, ridges: Array) -> Posterior:
    """Parameters that are not `free` are taken as known. The columns of `ridges` are directions known to be flat."""
    hessian, r = point.mode.hessian, problem.border.size
    values, vectors = _spectrum(information[np.ix_(free, free)], ridges[free])
    flat = values < max(FLAT, 1e-13 * values.max(initial=0.0))
    outer = np.zeros((problem.n_outer, len(values)))
    outer[free] = (vectors / np.sqrt(np.where(flat, 1.0, values)))[:, ::-1]

    grouped, shared = movement(problem, point).total
    border = np.zeros((len(shared), r))
    border[:r] = hessian.border @ np.linalg.cholesky(hessian.border_inverse)
    block_inverse, given_way = hessian.block_inverse, hessian.give @ border[:r]
    block_variance = block_inverse.diagonal(axis1=1, axis2=2) + (given_way**2).sum(axis=2)
    return Posterior(
        np.concatenate([np.zeros((problem.n_outer, r)), outer], axis=1),
        np.concatenate([border, shared @ outer], axis=1),
        np.concatenate([-hessian.block @ given_way, grouped @ outer], axis=2),
        hessian.block @ np.linalg.cholesky(block_inverse),
        int(flat.sum()),
        1 - hessian.border_inverse.diagonal(),
        (1 - block_variance).sum(axis=0),
    )
