"""Second derivatives of the objective in the outer parameters: a cheap approximation, and the real ones."""

import numpy as np
from scipy.linalg import lapack

from selformula.arrays import Array
from selformula.laplace.covariances import CovarianceMap, CovarianceModel
from selformula.laplace.design import flatten
from selformula.laplace.inner import left
from selformula.laplace.objective import Infeasible, Objective, Point
from selformula.laplace.problem import Factor, Problem
from selformula.laplace.second_order import chain_rule_information, suits_chain_rule

# The furthest that `_surplus` is trusted, either way.
_MOST_SURPLUS = 4.0


def average_information(problem: Problem, point: Point) -> Array:
    """The Hessian, exact without random effects, and otherwise as in average-information REML."""
    if not problem.has_random_effects:
        return point.mode.hessian.cross.shared
    return covariance_model(problem, CovarianceMap(problem), point).information()


def plain_information(problem: Problem, point: Point) -> Array:
    """As `average_information`, but taken in x at the mode as it stands. It gives shorter steps."""
    mode, n_outer, r = point.mode, problem.n_outer, problem.border.size
    hessian = mode.hessian
    if not problem.has_random_effects:
        return hessian.cross.shared
    grouped = problem.block.derivative_times(mode.grouped[:, :, 0], n_outer)
    grouped += hessian.block @ problem.block.derivative_times(mode.score[0][:, :, 0], n_outer, transposed=True)
    border = problem.border.derivative_times(mode.border[:, 0], n_outer)
    border += hessian.border @ problem.border.derivative_times(mode.score[1][:r, 0], n_outer, transposed=True)
    information = _projected(problem, point, grouped, border)
    half = np.where(np.arange(n_outer) < problem.n_fixed, 1.0, np.sqrt(0.5))
    information *= np.outer(half, half)
    mapping = CovarianceMap(problem)
    return np.asarray((information + information.T) / 2 + mapping.bend(_slope(problem, mapping, point)))


def _projected(problem: Problem, point: Point, grouped: Array, border: Array) -> Array:
    """The information in these movements of the effects, and in β, less what u absorbs of them."""
    hessian = point.mode.hessian
    shared = np.concatenate([border, np.eye(problem.n_fixed, problem.n_outer)])
    weighted = hessian.cross.times(grouped, shared)
    return np.asarray(flatten(grouped).T @ flatten(weighted[0]) + shared.T @ weighted[1] - hessian.absorbed(*weighted))


def suits_bold_steps(problem: Problem) -> bool:
    """Random effects in a further predictor, as a smooth of φ, make many shallow optima. Bold steps lose some."""
    return problem.random_predictors == [0]


def covariance_model(problem: Problem, mapping: CovarianceMap, point: Point) -> CovarianceModel:
    """With the average information as its curvature."""
    mode, r = point.mode, problem.border.size
    # The score where the inner step would have led. With many fish, a rough mode's own is far from it.
    in_shared = np.zeros_like(mode.score[1])
    in_shared[:r] = mode.hessian.border @ mode.step[1]
    lost = mode.hessian.cross.times(left(mode.hessian.block, mode.step[0]), in_shared)
    score = (mode.score[0] - lost[0])[:, :, 0], (mode.score[1] - lost[1])[:r, 0]
    slope, average = _slope(problem, mapping, point), _average(problem, point, score)
    return CovarianceModel(mapping, point.x, point.gradient, slope, average, _surplus(problem, mapping, point, score))


def _surplus(problem: Problem, mapping: CovarianceMap, point: Point, score: tuple[Array, Array]) -> Array:
    """The slope in a variance is half of the squared scores that it implies, less those seen. This is their ratio."""
    seen = np.zeros(problem.n_outer)
    for factor, squares in ((problem.block, (score[0] ** 2).sum(axis=0)), (problem.border, score[1] ** 2)):
        seen += np.bincount(factor.parameters, squares[factor.rows], problem.n_outer)
    # Only the slope that Λ can follow counts, which is zero at an optimum on a boundary.
    x, row = point.x, mapping.variances[0]
    slope = np.bincount(row, x * point.gradient, len(x)) / (np.bincount(row, x * x, len(x)) + 1e-14)
    ratio = np.clip(1 + slope / (seen + 1e-100), 1 / _MOST_SURPLUS, _MOST_SURPLUS)
    return np.where(mapping.is_plain, 1.0, np.sqrt(ratio[mapping.variances[0]] * ratio[mapping.variances[1]]))


def _average(problem: Problem, point: Point, score: tuple[Array, Array]) -> Array:
    n_fixed = problem.n_fixed
    grouped = _covariance_times(problem.block, score[0], problem.n_outer)
    border = _covariance_times(problem.border, score[1], problem.n_outer)
    information = _projected(problem, point, grouped, border)
    # The log determinant takes off about half of the covariances' curvature, of what is left when β follows them.
    # Scaling their rows and columns instead is rougher, but needs no inverse, and takes shorter steps.
    across, kept, is_rough = information[:n_fixed, n_fixed:], 0.0, True
    if n_fixed and suits_bold_steps(problem):
        _, following, is_rough = lapack.dposv(information[:n_fixed, :n_fixed], across)
    if is_rough:
        across *= np.sqrt(0.5)
        information[n_fixed:, :n_fixed] = across.T
    else:
        kept = across.T @ following
    information[n_fixed:, n_fixed:] = (information[n_fixed:, n_fixed:] + kept) / 2
    return (information + information.T) / 2


def _covariance_times(factor: Factor, vectors: Array, n_outer: int) -> Array:
    """∂Σ/∂s × vectors, from shape (..., size) to (..., size, n_outer)."""
    product = factor.derivative_times(vectors, n_outer)
    product[..., factor.columns, factor.parameters] = vectors[..., factor.rows]
    return product


def _slope(problem: Problem, mapping: CovarianceMap, point: Point) -> Array:
    """The gradient in Λ is 2MΛ, where M is the gradient in Σ."""
    slope, singles = point.gradient.copy(), point.x[mapping.singles]
    slope[mapping.singles] *= singles / (singles**2 + 1e-14) / 2
    for places in mapping.triangles:
        is_entry, identity = places >= 0, np.eye(len(places))
        factor = point.x[places] * is_entry
        by_entry = _sum_over_copies(problem.block, point.by_entry[0], places)
        by_entry += _sum_over_copies(problem.border, point.by_entry[1], places)
        twice = np.linalg.solve(factor @ factor.T + 1e-14 * (1 + (factor**2).max()) * identity, factor @ by_entry.T)
        slope[places[is_entry]] = ((twice + twice.T) * (2 - identity) / 4)[is_entry]
    return slope


def _sum_over_copies(layout: Factor, by_entry: Array, places: Array) -> Array:
    corners = layout.rows[layout.parameters == places[0, 0]]
    span = corners[:, None] + np.arange(len(places))
    return by_entry[span[:, :, None], span[:, None, :]].sum(axis=0)


def observed_information(objective: Objective, point: Point, approximate: Array) -> Array:
    """The Hessian in the parameters that are not held, at a point whose mode is exact."""
    problem = objective.problem
    if not problem.has_integral:
        return approximate
    if suits_chain_rule(problem) and np.isfinite(information := chain_rule_information(objective, point)).all():
        return information
    return differenced_information(objective, point, approximate)


def differenced_information(objective: Objective, point: Point, approximate: Array) -> Array:
    """By differences of the exact gradient, with steps that suit the `approximate` Hessian."""
    problem = objective.problem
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
