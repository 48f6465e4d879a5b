"""The density of rows that a fit has not seen, with the effects that only they have integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from selformula.arrays import Array
from selformula.laplace.objective import Infeasible, Objective, Point
from selformula.laplace.problem import Problem
from selformula.likelihoods.derivatives import Derivatives, Likelihood
from selformula.sparse_columns import SparseColumns

_STEPS, _HALVINGS, _FOUND = 100, 30, 1e-9


@dataclass
class HeldOut:
    """On the held-out rows η = `eta` + `columns` u, with u ~ N(0, I). Both are zero on the other rows."""

    eta: Array  # (predictors, rows)
    columns: sparse.csr_array  # (predictors × rows, effects)
    # The unit that each effect belongs to.
    owner: Array


def _effect_columns(problem: Problem, x: Array) -> tuple[Array, Array, Array, Array]:
    """The entries of ZΛ that are not zero: their predictors, rows, effects and values."""
    block, border, entries = problem.block.matrix(x), problem.border.matrix(x), []
    for k, predictor in enumerate(problem.predictors):
        is_random = predictor.shared_index < len(border)
        columns = SparseColumns.of(predictor.shared[is_random]).raw
        in_border = columns.T @ sparse.csr_array(border[predictor.shared_index[is_random]])
        in_block = predictor.grouped.T @ block[predictor.grouped_index]
        own = sparse.hstack([in_border, sparse.csr_array(in_block)], format="csr")[problem.pattern].tocoo()
        effect = own.col + (own.col >= len(border)) * problem.group[own.row] * len(block)
        entries.append((np.full(own.nnz, k), own.row, effect, own.data))
    predictors, rows, effects, values = (np.concatenate(each) for each in zip(*entries))
    return predictors, rows, effects, values


def held_out(objective: Objective, point: Point, is_held: Array, unit: Array) -> HeldOut:
    """`point` is the optimum without the held rows. The effects that other rows inform stay at their modes."""
    problem = objective.problem
    grouped, shared = point.mode.effects(problem.n_fixed)
    eta = np.where(is_held, objective.design.eta(grouped[:, :, 0], shared[:, 0]), 0.0)
    predictor, row, effect, value = _effect_columns(problem, point.x)
    new = ~np.isin(effect, effect[~is_held[row]])
    # Each unit is predicted by itself, so two that share a new level each get a copy of its effect.
    n_effects = int(effect.max(initial=0)) + 1
    keys, column = np.unique(unit[row[new]].astype(np.int64) * n_effects + effect[new], return_inverse=True)
    places = predictor[new] * len(unit) + row[new], column
    return HeldOut(eta, sparse.csr_array((value[new], places), (eta.size, len(keys))), keys // n_effects)


def log_densities(likelihood: Likelihood, folds: list[HeldOut], unit: Array) -> Array:
    """By unit, with Laplace's approximation. Each row is held out in one of the folds. It may raise Infeasible."""
    eta, n_units = np.sum([own.eta for own in folds], axis=0), int(unit.max()) + 1
    columns = sparse.hstack([own.columns for own in folds], format="csr")
    owner = np.concatenate([own.owner for own in folds])

    def evaluate(u: Array) -> tuple[Derivatives, Array]:
        rows = likelihood(eta + (columns @ u).reshape(eta.shape), 2)
        return rows, np.bincount(unit, rows.value, n_units) - np.bincount(owner, u**2, n_units) / 2

    u = np.zeros(len(owner))
    with np.errstate(all="ignore"):
        rows, joint = evaluate(u)
        if not np.isfinite(joint).all():
            raise Infeasible
        if not len(owner):
            return joint
        for _ in range(_STEPS):
            weights = sparse.block_array([[sparse.diags_array(-own) for own in row] for row in rows.second])
            factor, pivots, is_damped = _factor(columns.T @ weights @ columns, owner)
            score = columns.T @ rows.first.ravel() - u
            step = factor.solve(score)
            if np.bincount(owner, score * step).max() < _FOUND and not is_damped:
                return joint - np.bincount(owner, np.log(pivots), n_units) / 2
            for _ in range(_HALVINGS):
                rows, trial = evaluate(u + step)
                if not (worse := ~(trial >= joint - 1e-10 * (1 + np.abs(joint)))).any():
                    break
                step[worse[owner]] /= 2
            else:
                break
            u, joint = u + step, trial
    raise Infeasible


def _factor(curvature: sparse.csr_array, owner: Array) -> tuple[SuperLU, Array, bool]:
    """I + `curvature`, damped in the units where it is indefinite; each effect's pivot; and whether any was damped."""
    diagonal = np.ones(len(owner))
    for attempt in range(_HALVINGS if np.isfinite(curvature.data).all() else 0):
        matrix = (curvature + sparse.diags_array(diagonal)).tocsc()
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        pivots = factor.U.diagonal()[factor.perm_c]
        if (pivots > 0).all():
            return factor, pivots, attempt > 0
        diagonal[np.isin(owner, owner[pivots <= 0])] *= 3
    raise Infeasible
