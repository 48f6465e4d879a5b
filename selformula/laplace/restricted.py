"""The restricted likelihood (REML), in which some fixed coefficients β are integrated out under a flat prior.

Its Laplace approximation R(θ) does not hold β, whose estimate is the joint mode β̂(θ). The objective here is

    R(θ) + j(β, θ) − j(β̂(θ), θ),

where j is the negative log of the joint density at its mode in u. That is least at R's optimum and its β̂, where it
equals R. Its inverse Hessian there is R's for θ, and for β is the inner covariance plus what θ's error adds. So the
parameters keep their places, and the search and the standard errors are those of maximum likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np

from selformula.arrays import Array
from selformula.laplace.objective import EXACT, Infeasible, Mode, Objective, Point
from selformula.laplace.posterior import FLAT
from selformula.laplace.problem import Factor, Problem

# β joins the border's random effects with this SD, which is flat to rounding in standardised units.
_WIDE = 1e6
# Two modes must agree for j to cancel, so neither is left rough.
_ROUGHEST = 1e-6


@dataclass
class RestrictedPoint(Point):
    # The same θ in the problem that integrates β.
    integrated: Point


class RestrictedObjective(Objective):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.flat_prior is not None
        self.order = 2
        self.inner = problem.flat_prior.places
        self.outer = np.setdiff1d(np.arange(problem.n_outer), self.inner)
        self.integrating = Objective(_with_wide_effects(problem, self.inner, self.outer))
        self.constant = len(self.inner) * np.log(_WIDE * np.sqrt(2 * np.pi)) + problem.flat_prior.log_density

    def at(self, x: Array, near: Point | tuple[Array, Array] | None = None, tolerance: float = EXACT) -> Point:
        problem, r, tolerance = self.problem, self.problem.border.size, min(tolerance, _ROUGHEST)
        with np.errstate(all="ignore"):
            mode = self._find_mode(x, near, tolerance)
            guess = (mode.grouped, np.concatenate([mode.border, x[self.inner, None] / _WIDE]))
            start = near.integrated if isinstance(near, RestrictedPoint) else guess
            whole = self.integrating.at(np.append(x[self.outer], _WIDE), start, tolerance)
            # The integral over a coefficient that the data leaves flat has no end.
            if whole.mode.hessian.border_inverse.diagonal()[r:].max() * _WIDE**2 > 1 / FLAT:
                raise Infeasible
            here, at_best = _joint(problem, mode), _joint(self.integrating.problem, whole.mode)
        gradient = here.gradient
        gradient[self.outer] += (whole.gradient - at_best.gradient)[:-1]
        block, border = (whole.by_entry[k] - at_best.by_entry[k] for k in range(2))
        value = float(whole.value + here.value - at_best.value - self.constant)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise Infeasible
        by_entry = here.by_entry[0] + block, here.by_entry[1] + border[:r, :r]
        return RestrictedPoint(x, value, gradient, mode, by_entry, max(here.decrement, whole.decrement), whole)


def objective_of(problem: Problem) -> Objective:
    return Objective(problem) if problem.flat_prior is None else RestrictedObjective(problem)


def _with_wide_effects(problem: Problem, inner: Array, outer: Array) -> Problem:
    """The coefficients at `inner` moved to the end of the border. Their SD is a last outer parameter."""
    r, m, block, border = problem.border.size, len(inner), problem.block, problem.border
    place = np.full(problem.n_outer, -1)
    place[outer] = np.arange(len(outer))
    shared = np.concatenate([np.arange(r), r + m + place[: problem.n_fixed]])
    shared[r + inner] = wide = r + np.arange(m)
    return replace(
        problem,
        predictors=[replace(own, shared_index=shared[own.shared_index]) for own in problem.predictors],
        n_fixed=problem.n_fixed - m,
        block=replace(block, parameters=place[block.parameters]),
        border=Factor(
            r + m,
            np.concatenate([border.rows, wide]),
            np.concatenate([border.columns, wide]),
            np.concatenate([place[border.parameters], np.full(m, len(outer))]),
        ),
        triangles=[np.where(own >= 0, place[own], -1) for own in problem.triangles],
        lower=np.append(problem.lower[outer], _WIDE),
        upper=np.append(problem.upper[outer], _WIDE),
        flat_prior=None,
    )


def _joint(problem: Problem, mode: Mode) -> Point:
    """j and its gradient, with the inner step that was not taken entered to first order."""
    hessian, r = mode.hessian, problem.border.size
    step, decrement = mode.step, mode.decrement
    in_shared = np.zeros_like(mode.score[1])
    in_shared[:r] = hessian.border @ step[1]
    lost = hessian.cross.times(hessian.block @ step[0], in_shared)
    grouped, shared = lost[0] - mode.score[0], lost[1] - mode.score[1]
    block = grouped[:, :, 0].T @ (mode.grouped + step[0])[:, :, 0]
    border = shared[:r] @ (mode.border + step[1]).T
    gradient = np.zeros(problem.n_outer)
    gradient += problem.block.collect(block, problem.n_outer) + problem.border.collect(border, problem.n_outer)
    gradient[: problem.n_fixed] = shared[r:, 0]
    return Point(mode.x, mode.joint - decrement / 2, gradient, mode, (block, border), decrement)
