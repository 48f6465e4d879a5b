"""The Hessian in the random effects, H = I + Λ′Z′WZΛ: a block a group, and a Schur complement."""

import numpy as np
from scipy.linalg import lapack

from selformula.arrays import Array
from selformula.laplace.design import CrossProducts, flatten

# Blocks inverted at a time, so that a batch stays in the processor's cache.
_BATCH = 512


class NotPositiveDefinite(ArithmeticError):
    pass


def _right(batch: Array, matrix: Array) -> Array:
    return (flatten(batch) @ matrix).reshape(*batch.shape[:2], matrix.shape[1])


def invert_blocks(blocks: Array) -> tuple[Array, Array]:
    """The inverses of positive definite blocks, and their log determinants.

    Gauss-Jordan steps over all blocks at once beat a LAPACK call for each, at the sizes that occur.
    """
    q = blocks.shape[1]
    inverse = np.empty_like(blocks)
    log_determinants = np.empty(len(blocks))
    for start in range(0, len(blocks), _BATCH):
        work = blocks[start : start + _BATCH].transpose(1, 2, 0).copy()
        pivots = np.empty((q, work.shape[2]))
        for j in range(q):
            pivots[j] = work[j, j]
            column = work[:, j].copy()
            column[j] -= 1
            work[:, j] = 0
            work[j, j] = 1
            row = work[j] / pivots[j]
            work -= column[:, None] * row
            work[j] = row
        if not (pivots > 0).all():
            raise NotPositiveDefinite
        log_determinants[start : start + _BATCH] = np.log(pivots).sum(axis=0)
        inverse[start : start + _BATCH] = work.transpose(2, 0, 1)
    return inverse, log_determinants


def _invert_border(schur: Array) -> tuple[Array, float]:
    if not len(schur):
        return schur, 0.0
    root, failed = lapack.dpotrf(schur, lower=True)
    if failed or not np.isfinite(root[-1, -1]):
        raise NotPositiveDefinite
    inverse_root = lapack.dtrtri(root, lower=True)[0]
    return inverse_root.T @ inverse_root, 2 * float(np.log(root.diagonal()).sum())


class InnerHessian:
    """H, factored. `damping` is added to its diagonal, to make a step where H is indefinite."""

    def __init__(self, cross: CrossProducts, block: Array, border: Array, damping: float = 0.0) -> None:
        self.cross, self.block, self.border = cross, block, border
        r = len(border)
        self.own_block = _right(cross.own, block)
        blocks = block.T @ self.own_block
        blocks += (1 + damping) * np.eye(len(block))
        self.block_inverse, by_group = invert_blocks(blocks)
        self.log_determinant = float(by_group.sum() if cross.copies is None else by_group @ cross.copies.ravel())
        self.half_local = _right(self.block_inverse, block.T)
        self.mixed = np.ascontiguousarray(cross.mixed[:, :, :r])
        # How far a group's mode gives way to the border's effects: in u, and in the effects Λu.
        self.give = self.half_local @ self.mixed
        self.drag = block @ self.give
        self.reduced = cross.shared[:r, :r] - flatten(self.mixed).T @ flatten(self.drag)
        schur = border.T @ self.reduced @ border + (1 + damping) * np.eye(r)
        self.border_inverse, log_determinant = _invert_border(schur)
        self.log_determinant += log_determinant

    def solve(self, grouped: Array, border: Array) -> tuple[Array, Array]:
        """H⁻¹ times k vectors, of shapes (groups, q, k) and (border, k)."""
        give = flatten(self.give)
        in_border = self.border_inverse @ (border - self.border.T @ (give.T @ flatten(grouped)))
        in_groups = self.block_inverse @ grouped - (give @ (self.border @ in_border)).reshape(grouped.shape)
        return in_groups, in_border

    def to_standard(self, grouped: Array, shared: Array) -> tuple[Array, Array]:
        """Λ′ times vectors in the effects."""
        return self.block.T @ grouped, self.border.T @ shared[: len(self.border)]

    def local_covariance(self) -> Array:
        """The covariance of each group's effects, given the border's."""
        return self.block @ self.half_local

    def border_covariance(self) -> Array:
        return self.border @ self.border_inverse @ self.border.T

    def factor_gradient(self) -> tuple[Array, Array]:
        """The derivative of ½ log det H in the entries of both factors, with W held."""
        inverse = self.block_inverse if self.cross.copies is None else self.block_inverse * self.cross.copies
        block = flatten(self.own_block.mT).T @ flatten(inverse)
        if len(self.border) and len(self.block):
            left = _right(self.cross.own @ self.drag - self.mixed, self.border_covariance())
            block += (left @ self.give.mT).sum(axis=0)
        return block, self.reduced @ self.border @ self.border_inverse

    def shed(self) -> None:
        """Free what only the gradient needs, since a search keeps several points."""
        del self.own_block, self.half_local, self.mixed, self.drag

    def smallest_eigenvalue(self) -> float:
        """An upper bound on the smallest eigenvalue of H, from the diagonal blocks of its inverse."""
        largest = self.block_inverse.diagonal(axis1=1, axis2=2).max(initial=1.0)
        if np.abs(self.border_inverse).sum(axis=1).max(initial=0.0) > 2:
            largest = max(largest, np.linalg.eigvalsh(self.border_inverse)[-1])
        return float(1 / largest)
