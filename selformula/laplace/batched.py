"""Newton's method for many data sets at once, under one model without random effects.

It takes the steps that `descend` would, so that both reach the same one of several optima. It settles only the plain
data sets: those that soon reach a well curved optimum, and meet no bound on the way.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.laplace.problem import Problem
from selformula.likelihoods.derivatives import Likelihood

_MOST_STEPS = 25
# A standard error of 10 standardised units. Anything flatter may be aliased or separated.
_LEAST_CURVATURE = 1e-2
# Under separation the gain vanishes while the predictors keep moving, by about 1 a step.
_LAST_MOVE = 0.02
_BESIDE_SADDLE = 0.05


@dataclass
class Stack:
    """The rows of several data sets, end to end. Each has its data set, its pattern, and an offset by predictor."""

    n_sets: int
    member: Array
    pattern: Array
    offset: Array
    # The likelihood of some of the rows.
    likelihood_of: Callable[[Array | slice], Likelihood]


class _Sums:
    """The negative log-likelihood of some of a stack's data sets, with its derivatives in the `free` parameters."""

    def __init__(self, problem: Problem, stack: Stack, sets: Array, free: Array) -> None:
        self.predictors, self.size, self.free = problem.predictors, len(sets), free
        place = np.full(stack.n_sets, -1)
        place[sets] = np.arange(len(sets))
        rows = slice(None) if len(sets) == stack.n_sets else np.flatnonzero(place[stack.member] >= 0)
        self.likelihood, self.offset = stack.likelihood_of(rows), stack.offset[:, rows]
        self.member, self.n_patterns = place[stack.member[rows]], self.predictors[0].shared.shape[1]
        self.cell = self.member * self.n_patterns + stack.pattern[rows]

    def linear(self, x: Array) -> Array:
        """Of shape (predictors, data sets, patterns), without the offsets."""
        return np.array([x[:, own.shared_index] @ own.shared for own in self.predictors])

    def _by_pattern(self, by_row: Array) -> Array:
        return np.bincount(self.cell, by_row, self.size * self.n_patterns).reshape(self.size, self.n_patterns)

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """The value is infinite unless all three are finite."""
        eta = self.linear(x).reshape(len(self.predictors), -1).take(self.cell, axis=1) + self.offset
        rows = self.likelihood(eta, 2)
        gradient, hessian = np.zeros_like(x), np.zeros((*x.shape, x.shape[1]))
        for i, own in enumerate(self.predictors):
            gradient[:, own.shared_index] -= self._by_pattern(rows.first[i]) @ own.shared.T
            for j, other in enumerate(self.predictors[: i + 1]):
                block = (self._by_pattern(rows.second[i, j])[:, None] * own.shared) @ other.shared.T
                hessian[:, own.shared_index[:, None], other.shared_index] -= block
                if j < i:
                    hessian[:, other.shared_index[:, None], own.shared_index] -= block.transpose(0, 2, 1)
        value = -np.bincount(self.member, rows.value, self.size)
        gradient, hessian = gradient[:, self.free], hessian[:, self.free[:, None], self.free]
        is_finite = np.isfinite(value + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
        return np.where(is_finite, value, np.inf), gradient, hessian


def _is_well_curved(hessians: Array) -> Array:
    lowered = hessians - _LEAST_CURVATURE * np.eye(hessians.shape[1])
    try:
        np.linalg.cholesky(lowered)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.eigvalsh(lowered)[:, 0] > 0)
    return np.ones(len(hessians), dtype=bool)


def _steps(gradient: Array, hessian: Array, radius: Array) -> tuple[Array, Array, Array]:
    """The steps within their trust regions, the gains that Newton's method promises, and which are well curved."""
    is_curved, step = _is_well_curved(hessian), np.zeros_like(gradient)
    step[is_curved] = -np.linalg.solve(hessian[is_curved], gradient[is_curved, :, None])[:, :, 0]
    gain = -(step * gradient).sum(axis=1) / 2
    if (hard := ~is_curved | (np.linalg.norm(step, axis=1) > 1.05 * radius)).any():
        values, vectors = np.linalg.eigh(hessian[hard])
        slopes, limit = (gradient[hard, None] @ vectors)[:, 0], radius[hard, None]
        # Far from the optimum, a negative curvature says more by its size than by its sign.
        sizes = np.maximum(np.abs(values), 1e-7)
        gain[hard] = (slopes**2 / np.maximum(sizes, 1e-4)).sum(axis=1) / 2
        for _ in range(30):
            along = -slopes / sizes
            length = np.linalg.norm(along, axis=1, keepdims=True)
            if not (too_long := length > 1.05 * limit).any():
                break
            sizes += np.where(too_long, (length / limit - 1) * length**2 / (along**2 / sizes).sum(1, keepdims=True), 0)
        step[hard] = (vectors @ along[:, :, None])[:, :, 0]
        # Beside a saddle the gradient is too small to lead away, and only `descend` knows how to leave.
        gain[hard] *= (values[:, 0] > 0) | (gain[hard] > _BESIDE_SADDLE)
    return step, gain, is_curved


def minimise_each(problem: Problem, stack: Stack, start: Array, tolerance: float) -> tuple[Array, Array]:
    """Each data set's optimum and the value there, or NaN if it was not settled.

    A run ends when Newton's method promises less than `tolerance`, and takes that last step unchecked.
    """
    found, minima = np.full((stack.n_sets, len(start)), np.nan), np.full(stack.n_sets, np.nan)
    free = np.flatnonzero(problem.lower < problem.upper)
    sets: Array = np.flatnonzero(np.bincount(stack.member))
    if not len(sets):
        return found, minima
    sums, x = _Sums(problem, stack, sets, free), np.tile(start, (len(sets), 1))
    radius: Array = np.ones(len(sets))
    with np.errstate(all="ignore"):
        value, gradient, hessian = sums.at(x)
        running = np.isfinite(value)
        for _ in range(_MOST_STEPS):
            step, gain, is_curved = np.zeros_like(gradient), np.zeros(len(x)), running.copy()
            step[running], gain[running], is_curved[running] = _steps(
                gradient[running], hessian[running], radius[running]
            )
            target, length = x.copy(), np.linalg.norm(step, axis=1)
            target[:, free] += step
            running &= ((target >= problem.lower) & (target <= problem.upper)).all(axis=1)
            running &= is_curved | (gain >= tolerance)
            if (arrived := running & (gain < tolerance) & (length < radius / 2)).any():
                arrived[arrived] = np.abs(sums.linear((target - x)[arrived])).max(axis=(0, 2)) < _LAST_MOVE
                found[sets[arrived]], minima[sets[arrived]] = target[arrived], (value - gain)[arrived]
                running &= ~arrived
            if not running.any():
                break
            promised = -(step * (gradient + (hessian @ step[:, :, None])[:, :, 0] / 2)).sum(axis=1)
            if 2 * running.sum() < len(sets):
                sets, x, target, value, gradient, hessian, radius, length, promised, running = (
                    own[running]
                    for own in (sets, x, target, value, gradient, hessian, radius, length, promised, running)
                )
                sums = _Sums(problem, stack, sets, free)

            trial = sums.at(np.where(running[:, None], target, x))
            gained = value - trial[0]
            taken = running & (gained >= -1e-12 * np.abs(value))
            for own, new in zip((x, value, gradient, hessian), (target, *trial)):
                own[taken] = new[taken]
            wider = np.where(gained > 0.6 * promised, np.clip(2.5 * length, radius, 30.0), radius)
            radius = np.where(
                taken, np.where(gained < 0.25 * promised, length / 2, wider), np.minimum(radius, length) / 4
            )
    return found, minima
