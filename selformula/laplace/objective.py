"""The negative Laplace log-likelihood and its exact gradient."""

from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.laplace.design import CrossProducts, DesignMatrix, RepeatedDesign
from selformula.laplace.gridded import GriddedDesign
from selformula.laplace.inner import InnerHessian, NotPositiveDefinite, Spread, left
from selformula.laplace.layouts import design_of
from selformula.laplace.problem import Problem
from selformula.likelihoods.derivatives import Derivatives

# The Newton decrement at which the mode counts as found, when full accuracy is wanted.
EXACT = 1e-12
_INNER_STEPS = 60
_TINY_STEP = 2e-4
# A Newton step about squares each group's decrement. From so many times what would then meet the tolerance it
# will not reach the mode, which alone needs third derivatives.
_FAR = 30.0


class Infeasible(ArithmeticError):
    """The objective has no finite value at this point."""


@dataclass
class Mode:
    """The random effects u at the outer parameters x, and what a Newton step from there needs.

    Vectors carry a last axis of length one, so that they go wherever several at once do.
    """

    x: Array
    grouped: Array  # (groups, q, 1)
    border: Array  # (border, 1)
    joint: float  # the negative log of the joint density
    rows: Derivatives
    score: tuple[Array, Array]  # D′ ∂ℓ/∂η, for the groups and for the shared columns
    hessian: InnerHessian
    # The Newton step in u that was not taken, and twice what it would gain.
    step: tuple[Array, Array]
    decrement: float

    def effects(self, n_fixed: int) -> tuple[Array, Array]:
        """Each group's Λu, and the shared coefficients: the border's Λu, then β."""
        shared = np.concatenate([self.hessian.border @ self.border, self.x[:n_fixed, None]])
        return left(self.hessian.block, self.grouped), shared


@dataclass
class Point:
    x: Array
    value: float
    gradient: Array
    mode: Mode
    # The derivatives in every entry of the two factors, those outside the triangles included.
    by_entry: tuple[Array, Array]
    decrement: float


def _dot(a: tuple[Array, Array], b: tuple[Array, Array]) -> float:
    return float(np.vdot(a[0], b[0]) + np.vdot(a[1], b[1]))


def _over_groups(a: Array, b: Array) -> Array:
    return a[:, :, 0].T @ b[:, :, 0]


class Objective:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.design: DesignMatrix = design_of(problem)
        if problem.copies is not None:
            self.design = RepeatedDesign(self.design, problem.copies)
        # The inner decrement that will do far from the optimum. It is a sum over the groups.
        self.rough = max(1e-2, 2e-4 * problem.n_groups)
        self.order = 3 if problem.has_random_effects else 2

    def without_effects(self, x: Array) -> float:
        """The negative log-likelihood with every random effect at zero: a cheap way to rank starts."""
        shared = np.concatenate([np.zeros(self.problem.border.size), x[: self.problem.n_fixed]])
        eta = self.design.eta(np.zeros((self.problem.n_groups, self.problem.block.size)), shared)
        with np.errstate(all="ignore"):
            value = -float(self.problem.likelihood(eta, 0).value.sum())
        return value if np.isfinite(value) else np.inf

    def at(self, x: Array, near: Point | tuple[Array, Array] | None = None, tolerance: float = EXACT) -> Point:
        """The value and gradient at x. The search for the mode starts from `near`: a point, or a guess at u."""
        with np.errstate(all="ignore"):
            point = self._differentiate(self._find_mode(x, near, tolerance))
        if not (np.isfinite(point.value) and np.isfinite(point.gradient).all()):
            raise Infeasible
        return point

    def predicted_effects(self, x: Array, near: Point) -> tuple[Array, Array]:
        """As `Mode.effects`, for a small step from a point."""
        block, border = self.problem.block.matrix(x), self.problem.border.matrix(x)
        u = self._predict(x, block, border, near.mode)
        return left(block, u[0]), np.concatenate([border @ u[1], x[: self.problem.n_fixed, None]])

    def _predict(self, x: Array, block: Array, border: Array, near: Mode | None) -> tuple[Array, Array]:
        """The mode of the quadratic likelihood that was last seen. It costs no pass over the rows."""
        problem = self.problem
        if near is not None and problem.has_random_effects:
            grouped, shared = near.effects(problem.n_fixed)
            shared[problem.border.size :] -= x[: problem.n_fixed, None]
            if np.abs(x - near.x).max() < _TINY_STEP:
                # One Newton step with the old Hessian is exact to second order, and saves factoring a new one.
                shared[: problem.border.size] -= border @ near.border
                pull = near.hessian.cross.times(grouped - left(block, near.grouped), shared)
                in_border = (near.score[1] + pull[1])[: problem.border.size]
                step = near.hessian.solve(
                    left(block.T, near.score[0] + pull[0]) - near.grouped, border.T @ in_border - near.border
                )
                return near.grouped + step[0], near.border + step[1]
            pull = near.hessian.cross.times(grouped, shared)
            try:
                hessian = InnerHessian(near.hessian.cross, block, border)
            except NotPositiveDefinite:
                return near.grouped, near.border
            return hessian.solve(*hessian.to_standard(near.score[0] + pull[0], near.score[1] + pull[1]))
        return np.zeros((problem.n_groups, problem.block.size, 1)), np.zeros((problem.border.size, 1))

    def _find_mode(self, x: Array, near: Point | tuple[Array, Array] | None, tolerance: float) -> Mode:
        problem, design = self.problem, self.design
        block, border = problem.block.matrix(x), problem.border.matrix(x)

        def evaluate(u: tuple[Array, Array], order: int) -> tuple[Derivatives, float]:
            shared = np.concatenate([border @ u[1][:, 0], x[: problem.n_fixed]])
            rows = problem.likelihood(design.eta(u[0][:, :, 0] @ block.T, shared), order)
            return rows, 0.5 * _dot(u, u) - float(rows.value.sum())

        u = near if isinstance(near, tuple) else self._predict(x, block, border, near.mode if near else None)
        rows, joint = evaluate(u, 2 if near is None else self.order)
        for _ in range(_INNER_STEPS):
            if not np.isfinite(joint):
                break
            hessian = None  # The last one is freed before the next is made.
            grouped, shared = design.project(rows.first)
            score = grouped[:, :, None], shared[:, None]
            hessian, damped = _factor(design.cross_products(rows.second), block, border)
            pull = hessian.to_standard(*score)
            residual = pull[0] - u[0], pull[1] - u[1]
            step = hessian.solve(*residual)
            decrement = _dot(residual, step)
            # Rounding in the sum over rows sets a floor under the decrement.
            if decrement < max(tolerance, 1e-20 * joint**2):
                if damped:
                    break
                if self.order == 3 and not rows.third.size:
                    rows = evaluate(u, 3)[0]
                return Mode(x, *u, joint, rows, score, hessian, step, decrement)
            order = 2 if damped or decrement > _FAR * np.sqrt(tolerance * problem.n_groups) else self.order
            for halving in range(25):
                trial = u[0] + step[0] / 2**halving, u[1] + step[1] / 2**halving
                rows, trial_joint = evaluate(trial, order)
                if trial_joint <= joint + 1e-9 * (1 + abs(joint)):
                    break
            else:
                break
            u, joint = trial, trial_joint
        raise Infeasible

    def _differentiate(self, mode: Mode) -> Point:
        problem, hessian = self.problem, mode.hessian
        r, n_outer = problem.border.size, problem.n_outer
        score_grouped, score_shared = mode.score
        if not problem.has_random_effects:
            return Point(mode.x, mode.joint, -score_shared[:, 0], mode, (np.empty(0), np.empty(0)), 0.0)

        spread = hessian.spread()
        tilt_grouped, tilt_shared = self.design.project(self.tilt(mode.rows.third, hessian, spread))
        tilts = hessian.to_standard(tilt_grouped[:, :, None], tilt_shared[:, None])
        # The inner step that was not taken enters the value and the gradient to first order,
        # so a loose mode still gives accurate ones.
        value = mode.joint + hessian.log_determinant / 2 - mode.decrement / 2 + _dot(tilts, mode.step)
        adjoint = hessian.solve(*tilts)
        adjoint = adjoint[0] - mode.step[0], adjoint[1] - mode.step[1]

        in_shared = np.zeros_like(score_shared)
        in_shared[:r] = hessian.border @ adjoint[1]
        back_grouped, back_shared = hessian.cross.times(left(hessian.block, adjoint[0]), in_shared)
        total_grouped = tilt_grouped[:, :, None] - score_grouped - back_grouped
        total_shared = tilt_shared[:, None] - score_shared - back_shared
        block, border = hessian.factor_gradient(spread)
        block += _over_groups(total_grouped, mode.grouped) + _over_groups(score_grouped, adjoint[0])
        border += total_shared[:r] @ mode.border.T + score_shared[:r] @ adjoint[1].T
        gradient = problem.block.collect(block, n_outer) + problem.border.collect(border, n_outer)
        gradient[: problem.n_fixed] = total_shared[r:, 0]
        return Point(mode.x, value, gradient, mode, (block, border), mode.decrement)

    def tilt(self, third: Array, hessian: InnerHessian, spread: Spread) -> Array:
        """The derivative of ½ log det H in η. The grid can use the covariances that the gradient needs anyway."""
        single = self.design.single if isinstance(self.design, RepeatedDesign) else self.design
        if isinstance(single, GriddedDesign):
            return single.leverage_of(third, *hessian.covariances(spread), spread.border)
        return self.design.leverage_gradient(third, *hessian.conditional(), spread.border)


def _factor(cross: CrossProducts, block: Array, border: Array) -> tuple[InnerHessian, bool]:
    """H, or H plus enough damping to be positive definite; and whether it needed that."""
    for damping in (0.0, *(2.0 * 4**power for power in range(14))):
        try:
            return InnerHessian(cross, block, border, damping), damping > 0
        except NotPositiveDefinite:
            continue
    raise Infeasible
