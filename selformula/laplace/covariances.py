"""The outer parameters as s = (β, the entries of Σ = ΛΛ′), and a model of the objective that is quadratic in those.

Near a small variance the objective is close to quadratic in Σ, and so quartic in Λ, where Newton's method gains only
a third of the distance a step. An entry of Σ takes the place in x of the same entry of Λ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from selformula.arrays import Array
from selformula.laplace.problem import Problem

# A step to a boundary stops at this SD, since at zero itself the gradient no longer tells the slope in Σ.
_BESIDE_ZERO = 1e-6
_BOUNDARY_STEPS = 3
# Beyond these factors, a change in an SD is a leap.
_SHRINKING, _GROWTH = 0.4, 4.0


class CovarianceMap:
    """Each entry of Σ is a sum of products x[left] x[right]."""

    def __init__(self, problem: Problem) -> None:
        self.size = n = problem.n_outer
        terms = [
            (places[i, j], places[i, k], places[j, k])
            for places in problem.triangles
            for i in range(len(places))
            for j in range(i + 1)
            for k in range(j + 1)
        ]
        self.entry, self.left, self.right = np.array(terms, dtype=np.intp).reshape(-1, 3).T
        self.is_plain = np.bincount(self.entry, minlength=n) == 0
        self.singles = np.array([own[0, 0] for own in problem.triangles if len(own) == 1], dtype=np.intp)
        self.triangles = [own for own in problem.triangles if len(own) > 1]
        # For each entry, the variances in its row and in its column.
        self.variances = np.tile(np.arange(n), (2, 1))
        for places in self.triangles:
            rows, columns = np.nonzero(places >= 0)
            self.variances[:, places[rows, columns]] = places[rows, rows], places[columns, columns]
        self.diagonal = np.flatnonzero(~self.is_plain & (self.variances[0] == self.variances[1]))
        self._cells = np.concatenate([self.entry * n + self.left, self.entry * n + self.right])
        self._partners = np.concatenate([self.right, self.left])

    def entries(self, x: Array) -> Array:
        return x * self.is_plain + np.bincount(self.entry, x[self.left] * x[self.right], self.size)

    def jacobian(self, x: Array) -> Array:
        n = self.size
        return np.diag(self.is_plain) + np.bincount(self._cells, x[self._partners], n * n).reshape(n, n)

    def bend(self, slope: Array) -> Array:
        """The curvature in x that comes from Σ being quadratic. At a zero variance it is all there is."""
        n = self.size
        half = np.bincount(self.left * n + self.right, slope[self.entry], n * n).reshape(n, n)
        return half + half.T

    def root(self, s: Array, like: Array) -> tuple[Array | None, bool]:
        """The x of these entries with the signs of `like`, and whether it had to stop at a boundary.

        None where a covariance would lose more than its last dimension.
        """
        x, variances = s.copy(), s[self.singles]
        x[self.singles] = np.copysign(np.sqrt(np.maximum(variances, _BESIDE_ZERO**2)), like[self.singles])
        stopped = bool((variances <= 0).any())
        for places in self.triangles:
            is_entry, factor = places >= 0, np.zeros(places.shape)
            covariance = s[places] * is_entry
            for j in range(len(places)):
                column = covariance[j:, j] - factor[j:, :j] @ factor[j, :j]
                if column[0] > _BESIDE_ZERO**2:
                    factor[j:, j] = column / np.sqrt(column[0])
                elif j < len(places) - 1:
                    return None, True
                else:
                    factor[j, j], stopped = _BESIDE_ZERO, True
            x[places[is_entry]] = (factor * np.copysign(1, like[places.diagonal()]))[is_entry]
        return x, stopped


@dataclass
class CovarianceModel:
    """Around x, where the objective has `gradient`; `slope` and the `average` information are in s."""

    mapping: CovarianceMap
    x: Array
    gradient: Array
    slope: Array
    average: Array
    # For each entry: about how many times the variance is too large, counting the noise in its effects with it.
    surplus: Array
    # What the last steps have shown the average information to miss.
    learnt: Array | float = 0.0

    @cached_property
    def curvature(self) -> Array:
        """That which leads to the optimum in one step if all of a variance's effects are known equally well."""
        scale = np.sqrt(self.surplus)
        return (self.average + self.learnt) * np.outer(scale, scale)

    @cached_property
    def entries(self) -> Array:
        return self.mapping.entries(self.x)

    @cached_property
    def _jacobian(self) -> Array:
        return self.mapping.jacobian(self.x)

    def information(self) -> Array:
        """The Hessian in x."""
        information = self._jacobian.T @ (self.average + self.learnt) @ self._jacobian
        return (information + information.T) / 2 + self.mapping.bend(self.slope)

    def promise(self, target: Array) -> float:
        """The gain that the model expects at `target`."""
        moved, step = self.mapping.entries(target) - self.entries, target - self.x
        beyond_linear = moved - self._jacobian @ step
        return -float(self.gradient @ step + self.slope @ beyond_linear + moved @ self.curvature @ moved / 2)

    def minimum(self, free: Array, is_close: bool) -> Array | None:
        """The model's best x, if it has a clear one.

        A variance can have a maximum at zero and another inside, so only a run that `is_close` to its end may leap.
        """
        step = _newton(self.curvature, self.slope, free)
        if step is None:
            return None
        x, stopped = self.mapping.root(self.entries + step, self.x)
        if x is None:
            return None
        x = np.where(free, x, self.x)
        before, after = np.abs(self.x[self.mapping.diagonal]), np.abs(x[self.mapping.diagonal])
        if not is_close and ((after < _SHRINKING * before) | (after > _GROWTH * before)).any():
            return None
        # With some variances at their boundary, the other parameters have another optimum.
        for _ in range(_BOUNDARY_STEPS if stopped else 0):
            jacobian = self.mapping.jacobian(x)
            slope = self.slope + self.curvature @ (self.mapping.entries(x) - self.entries)
            information = jacobian.T @ self.curvature @ jacobian + self.mapping.bend(slope)
            step = _newton(information, jacobian.T @ slope, free)
            if step is None:
                return None
            x += np.where((np.abs(x) == _BESIDE_ZERO) & ~self.mapping.is_plain, 0.0, step)
            if np.abs(step).max() < 1e-3:
                break
        return x


def _newton(curvature: Array, slope: Array, free: Array) -> Array | None:
    """None unless the curvature is clearly positive definite."""
    if not free.all():
        curvature = np.where(np.outer(free, free), curvature, np.eye(len(free)))
    root, step, failed = lapack.dposv(curvature, -slope * free)
    is_clear = not failed and (root.diagonal() ** 2 > 1e-8 * curvature.diagonal() + 1e-4).all()
    return step if is_clear else None
