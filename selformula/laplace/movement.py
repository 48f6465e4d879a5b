"""How the mode of the random effects follows the outer parameters."""

from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.laplace.objective import Point
from selformula.laplace.problem import Problem


@dataclass
class Movement:
    """Derivatives, with the outer parameter last. Each is a pair: for the groups, and the border or shared columns."""

    # Of the coefficients while u stays, and as it follows.
    direct: tuple[Array, Array]
    total: tuple[Array, Array]
    # D′WD times `total`.
    weighted: tuple[Array, Array]
    # Of the pull of the data on u, Λ′Z′ ∂ℓ/∂η, while η stays.
    pull: tuple[Array, Array]
    # Of u.
    standard: tuple[Array, Array]


def movement(problem: Problem, point: Point) -> Movement:
    mode, hessian, n, r = point.mode, point.mode.hessian, problem.n_outer, problem.border.size
    direct = (
        problem.block.derivative_times(mode.grouped[:, :, 0], n),
        np.concatenate([problem.border.derivative_times(mode.border[:, 0], n), np.eye(problem.n_fixed, n)]),
    )
    pull = (
        problem.block.derivative_times(mode.score[0][:, :, 0], n, transposed=True),
        problem.border.derivative_times(mode.score[1][:r, 0], n, transposed=True),
    )
    push = hessian.to_standard(*hessian.cross.times(*direct))
    standard = hessian.solve(pull[0] - push[0], pull[1] - push[1])
    total = direct[0] + hessian.block @ standard[0], direct[1].copy()
    total[1][:r] += hessian.border @ standard[1]
    return Movement(direct, total, hessian.cross.times(*total), pull, standard)
