"""The Hessian of the Laplace objective, by the chain rule.

Differences of the gradient cost a whole evaluation for each outer parameter. Here each costs one set of
cross-products, and the likelihood is evaluated once for each predictor, for its fourth derivatives.

The effects are c = (Λu, β), C = D′WD, and a subscript is a total derivative in an outer parameter. The objective is
j + ½ log det(I + Λ′CΛ), with j the joint density at its mode.
"""

import numpy as np

from selformula.arrays import Array
from selformula.laplace.design import CrossProducts, flatten
from selformula.laplace.inner import InnerHessian, each, left
from selformula.laplace.movement import Movement, movement
from selformula.laplace.objective import Objective, Point
from selformula.laplace.problem import Problem

_ETA_STEP = 1e-6
# The derivatives of the inner Hessian are all held at once, as are the rows' fourth derivatives.
_MOST_ENTRIES = 3_000_000

# A matrix with a row for each random effect: (groups, q, q + border) and (border, border). A group's rows are zero
# in other groups' columns, and the border's rows in all groups' columns are left out.
Arrow = tuple[Array, Array]


def suits_chain_rule(problem: Problem) -> bool:
    q, r, k = problem.block.size, problem.border.size, len(problem.predictors)
    entries = problem.n_outer * (problem.n_groups * q * (q + r) + r * r) + k**4 * len(problem.group)
    is_plain = problem.flat_prior is None and problem.copies is None
    return is_plain and entries <= _MOST_ENTRIES and (problem.lower < problem.upper).sum() > k + 1


def chain_rule_information(objective: Objective, point: Point) -> Array:
    """At a point whose mode is exact. It is not finite if the likelihood is not, just beside the point."""
    moved = movement(objective.problem, point)
    with np.errstate(all="ignore"):
        information = (
            _inner(moved.direct, moved.weighted)
            - _inner(moved.pull, moved.standard)
            + _through_predictors(objective, point, moved)
            + _through_inner_hessian(objective, point, moved)
        )
    moving = objective.problem.lower < objective.problem.upper
    return np.where(np.outer(moving, moving), information + information.T, 0.0) / 2


def _inner(a: tuple[Array, Array], b: tuple[Array, Array]) -> Array:
    return flatten(a[0]).T @ flatten(b[0]) + a[1].T @ b[1]


def _through_predictors(objective: Objective, point: Point, moved: Movement) -> Array:
    """The terms with the second derivatives of W: from its own curvature in η, and from the curvature of η."""
    problem, design, mode = objective.problem, objective.design, point.mode
    hessian, third, r, n = mode.hessian, mode.rows.third, problem.border.size, problem.n_outer
    grouped, shared = mode.effects(problem.n_fixed)
    eta = design.eta(grouped[:, :, 0], shared[:, 0])
    k, n_rows = eta.shape
    higher = np.empty((k, k, k + 1, k, n_rows))
    higher[:, :, k] = third
    # A predictor can be in the user's units, while the coefficients are standardised.
    units = np.abs(design.eta(np.ones(grouped.shape[:2]), np.ones(len(shared))) - _offset(problem)).mean(axis=1)
    for i, shift in enumerate(np.diag(_ETA_STEP * np.where(units > 0, units, 1.0))):
        higher[:, :, i] = (problem.likelihood(eta + shift[:, None], 3).third - third) / shift[i]
    tilts = objective.tilt(higher.reshape(k, k, -1, n_rows), hessian, hessian.spread()).reshape(k + 1, k, n_rows)

    # One solve stands in for the second derivatives of the mode in every pair of parameters.
    tilt = tuple(own[..., None] for own in design.project(tilts[k]))
    adjoint = hessian.solve(*hessian.to_standard(*tilt))
    in_groups, in_shared = left(hessian.block, adjoint[0]), np.zeros_like(shared)
    in_shared[:r] = hessian.border @ adjoint[1]
    back = hessian.cross.times(in_groups, in_shared)
    unabsorbed = (tilt[0] - back[0])[:, :, 0], (tilt[1] - back[1])[:r, 0]
    factors = problem.block, problem.border
    pulled = [factor.derivative_times(own, n, transposed=True) for factor, own in zip(factors, unabsorbed)]
    pushed = [factor.derivative_times(own[..., 0], n) for factor, own in zip(factors, adjoint)]
    half = _inner((pulled[0], pulled[1]), moved.standard)
    half -= _inner((pushed[0], pushed[1]), (moved.weighted[0], moved.weighted[1][:r]))

    along = design.eta(in_groups[:, :, 0], in_shared[:, 0]) - _offset(problem)
    bent = design.cross_products(-tilts[:k] - np.einsum("ijkn,kn->ijn", third, along))
    return half + half.T + _inner(moved.total, bent.times(*moved.total))


def _offset(problem: Problem) -> Array:
    return np.stack([predictor.offset for predictor in problem.predictors])


def _through_inner_hessian(objective: Objective, point: Point, moved: Movement) -> Array:
    """The second derivative of ½ log det H while Λ and C change along straight lines.

    With H⁻¹ = BB′ and P = ΛB, each B′HⱼB = P′(CⱼP + CPⱼ) + Pⱼ′CP has the arrow shape of H, and the trace of a product
    of two is their inner product.
    """
    problem, design, hessian = objective.problem, objective.design, point.mode.hessian
    q, r, n, offset = problem.block.size, problem.border.size, problem.n_outer, _offset(problem)
    root = _root_of_inverse(hessian)
    loadings = left(hessian.block, root[0]), hessian.border @ root[1]
    weighted = _times(hessian.cross, loadings)
    arms, corners, mixed = np.zeros((n, *root[0].shape)), np.zeros((n, r, r)), np.zeros((n, n))
    for j in np.flatnonzero(problem.lower < problem.upper):
        along = design.eta(moved.total[0][:, :, j], moved.total[1][:, j]) - offset
        change = _times(design.cross_products(np.einsum("ijkn,kn->ijn", point.mode.rows.third, along)), loadings)
        with_half = change
        if j >= problem.n_fixed:
            unit = np.arange(n) == j
            turned = left(problem.block.matrix(unit), root[0]), problem.border.matrix(unit) @ root[1]
            extra = _times(hessian.cross, turned)
            arms[j], corners[j] = _transposed_times(turned, weighted)
            with_half = change[0] + extra[0] / 2, change[1] + extra[1] / 2
            change = change[0] + extra[0], change[1] + extra[1]
        arm, corner = _transposed_times(loadings, change)
        arms[j] += arm
        corners[j] += corner
        mixed[j] = problem.block.collect(each(with_half[0], root[0].mT).sum(axis=0), n)
        mixed[j] += problem.border.collect(with_half[1] @ root[1].T, n)
    # Entries beside the diagonal blocks stand for their mirror images too.
    arms *= np.repeat([1.0, np.sqrt(2)], [q, r])
    return mixed + mixed.T - sum(own @ own.T for own in (arms.reshape(n, -1), corners.reshape(n, -1))) / 2


def _root_of_inverse(hessian: InnerHessian) -> Arrow:
    corner = np.linalg.cholesky(hessian.border_inverse)
    return np.concatenate([hessian.root.mT, hessian.give @ -(hessian.border @ corner)], axis=2), corner


def _times(cross: CrossProducts, arrow: Arrow) -> Arrow:
    arms, corner = arrow
    q, r = arms.shape[1], len(corner)
    product, mixed = each(cross.own, arms), flatten(cross.mixed)[:, :r]
    flatten(product)[:, q:] += mixed @ corner
    return product, mixed.T @ flatten(arms)[:, q:] + cross.shared[:r, :r] @ corner


def _transposed_times(a: Arrow, b: Arrow) -> Arrow:
    """A′B, where the border's rows of A are zero in the groups' columns."""
    q = a[0].shape[1]
    return each(a[0][:, :, :q].mT, b[0]), flatten(a[0])[:, q:].T @ flatten(b[0])[:, q:] + a[1].T @ b[1]
