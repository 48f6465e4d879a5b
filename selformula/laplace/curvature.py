"""Second derivatives of the objective in the outer parameters: a cheap approximation, and the real ones."""

import numpy as np

from selformula.arrays import Array
from selformula.laplace.design import flatten
from selformula.laplace.objective import Infeasible, Objective, Point
from selformula.laplace.problem import Factor, Problem


def direct_movement(problem: Problem, point: Point) -> tuple[Array, Array]:
    """How the coefficients move with each outer parameter while u stays."""
    mode, n_outer = point.mode, problem.n_outer
    grouped = problem.block.derivative_times(mode.grouped[:, :, 0], n_outer)
    border = problem.border.derivative_times(mode.border[:, 0], n_outer)
    return grouped, np.concatenate([border, np.eye(problem.n_fixed, n_outer)])


def score_movement(problem: Problem, point: Point) -> tuple[Array, Array]:
    """How the pull of the data on u, Λ′Z′ ∂ℓ/∂η, moves with each outer parameter while η stays."""
    grouped, shared = point.mode.score
    return (
        problem.block.derivative_times(grouped[:, :, 0], problem.n_outer, transposed=True),
        problem.border.derivative_times(shared[: problem.border.size, 0], problem.n_outer, transposed=True),
    )


def average_information(problem: Problem, point: Point) -> Array:
    """The Hessian, exact without random effects, and otherwise as in average-information REML."""
    hessian = point.mode.hessian
    if not problem.has_random_effects:
        return hessian.cross.shared
    grouped, shared = direct_movement(problem, point)
    pull = score_movement(problem, point)
    grouped += hessian.block @ pull[0]
    shared[: problem.border.size] += hessian.border @ pull[1]
    weighted = hessian.cross.times(grouped, shared)
    standard = hessian.to_standard(*weighted)
    absorbed = hessian.solve(*standard)
    information = (
        flatten(grouped).T @ flatten(weighted[0])
        + shared.T @ weighted[1]
        - flatten(standard[0]).T @ flatten(absorbed[0])
        - standard[1].T @ absorbed[1]
    )
    half = np.where(np.arange(problem.n_outer) < problem.n_fixed, 1.0, np.sqrt(0.5))
    information *= np.outer(half, half)
    for places in problem.triangles:
        _add_bend(information, problem, point, places)
    return (information + information.T) / 2


def _add_bend(information: Array, problem: Problem, point: Point, places: Array) -> None:
    """The curvature that comes from Σ = ΛΛ′ being quadratic. At a zero variance it is all there is."""
    size = len(places)
    if size == 1:
        place = places[0, 0]
        information[place, place] += point.gradient[place] * point.x[place] / (point.x[place] ** 2 + 1e-14)
        return
    factor = np.where(places >= 0, point.x[places], 0.0)
    by_entry = sum(
        _sum_over_copies(layout, entries, places)
        for layout, entries in zip((problem.block, problem.border), point.by_entry)
    )
    # The gradient in Λ is 2MΛ, where M is the gradient in Σ.
    slope = by_entry @ factor.T @ np.linalg.inv(factor @ factor.T + 1e-14 * np.eye(size) * (1 + factor**2).max())
    slope = (slope + slope.T) / 2
    for j in range(size):
        information[np.ix_(places[j:, j], places[j:, j])] += slope[j:, j:]


def _sum_over_copies(layout: Factor, by_entry: Array, places: Array) -> Array:
    corners = layout.rows[layout.parameters == places[0, 0]]
    span = corners[:, None] + np.arange(len(places))
    return by_entry[span[:, :, None], span[:, None, :]].sum(axis=0)


def observed_information(objective: Objective, point: Point, approximate: Array) -> Array:
    """The Hessian, by differences of the exact gradient."""
    problem = objective.problem
    if not problem.has_integral:
        return approximate
    information = np.zeros_like(approximate)
    moving = np.flatnonzero(problem.lower < problem.upper)
    for j in moving:
        step = np.zeros(problem.n_outer)
        step[j] = 1e-4 / np.sqrt(max(abs(approximate[j, j]), 1.0))
        try:
            moved = objective.at(point.x + step, point, tolerance=1e-10)
        except Infeasible:
            step = -step
            moved = objective.at(point.x + step, point, tolerance=1e-10)
        information[j] = (moved.gradient - point.gradient) / step[j]
    return (information + information.T) / 2
