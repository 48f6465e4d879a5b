"""The Hessian in the random effects, H = I + Λ′Z′WZΛ: a block a group, and a Schur complement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from selformula.arrays import Array
from selformula.laplace.design import CrossProducts, flatten

# Blocks factored at a time, so that a batch stays in the processor's cache.
_BATCH = 512


class NotPositiveDefinite(ArithmeticError):
    pass


def _right(batch: Array, matrix: Array) -> Array:
    return (flatten(batch) @ matrix).reshape(*batch.shape[:2], matrix.shape[1])


def left(matrix: Array, batch: Array) -> Array:
    """One matrix times each of a batch."""
    return (batch[:, :, 0] @ matrix.T)[:, :, None] if batch.shape[2] == 1 else each(matrix, batch)


def each(left: Array, right: Array) -> Array:
    """The product for each group. With one effect a group, that needs no loop over them."""
    return left * right if left.shape[-1] == 1 else left @ right


def inverse_roots(own: Array, block: Array, diagonal: float) -> tuple[Array, Array]:
    """Each triangular R with R′R = (`diagonal` I + Λ′ `own` Λ)⁻¹, and the log determinants of what is inverted.

    Cholesky steps over all blocks at once beat a LAPACK call for each, at the sizes that occur. They turn [H I] into
    [L′ L⁻¹], in which only q + 1 entries of a row are not zero.
    """
    q = len(block)
    if q < 2:
        pivots = own * block**2 + diagonal
        if not (pivots > 0).all():
            raise NotPositiveDefinite
        return 1 / np.sqrt(pivots), np.log(pivots).sum(axis=(1, 2))
    roots, log_determinants = np.empty(own.shape), np.empty(len(own))
    for start in range(0, len(own), _BATCH):
        batch = own[start : start + _BATCH]
        # Each product turns the axes by one place, which leaves the groups last.
        blocks = (block.T @ (block.T @ flatten(batch).T).reshape(-1, q).T).reshape(q, q, -1)
        work = np.zeros((q, 2 * q, len(batch)))
        work[:, :q] = blocks
        entries = work.reshape(2 * q * q, -1)
        pivots = entries[:: 2 * q + 1]
        pivots += diagonal
        entries[q :: 2 * q + 1] = 1
        with np.errstate(invalid="ignore", divide="ignore"):
            for j in range(q):
                row = work[j, j : q + j + 1]
                if j:
                    row -= np.einsum("kg,kig->ig", work[:j, j], work[:j, j : q + j + 1])
                row *= 1 / np.sqrt(row[0])
        if not (pivots > 0).all():
            raise NotPositiveDefinite
        log_determinants[start : start + _BATCH] = 2 * np.log(pivots).sum(axis=0)
        roots[start : start + _BATCH] = work[:, q:].transpose(2, 0, 1)
    return roots, log_determinants


def _invert_border(schur: Array) -> tuple[Array, float]:
    if not len(schur):
        return schur, 0.0
    root, failed = lapack.dpotrf(schur, lower=True)
    if failed or not np.isfinite(root[-1, -1]):
        raise NotPositiveDefinite
    inverse_root = lapack.dtrtri(root, lower=True)[0]
    return inverse_root.T @ inverse_root, 2 * float(np.log(root.diagonal()).sum())


@dataclass
class Spread:
    """Blocks of H⁻¹, as covariances of a normal distribution."""

    within: Array  # of a group's effects with its u, summed over its copies
    across: Array  # of a group's u with the border's effects
    border: Array  # of the border's effects


class InnerHessian:
    """H, factored. `damping` is added to its diagonal, to make a step where H is indefinite."""

    def __init__(self, cross: CrossProducts, block: Array, border: Array, damping: float = 0.0) -> None:
        self.cross, self.block, self.border = cross, block, border
        r = len(border)
        self.root, by_group = inverse_roots(cross.own, block, 1 + damping)
        self.log_determinant = float(by_group.sum() if cross.copies is None else by_group @ cross.copies.ravel())
        # RΛ′ times the cross-products of a group's columns with the border's.
        self.link = each(_right(self.root, block.T), cross.mixed[:, :, :r]) if r else cross.mixed[:, :, :0]
        link = flatten(self.link)
        self.reduced = cross.shared[:r, :r] - link.T @ link
        schur = border.T @ self.reduced @ border
        schur.flat[:: r + 1] += 1 + damping
        self.border_inverse, log_determinant = _invert_border(schur)
        self.log_determinant += log_determinant

    @property
    def block_inverse(self) -> Array:
        # Given an array and its own transpose, NumPy picks a routine that is slow on small matrices.
        return each(self.root.mT, self.root.copy())

    @property
    def give(self) -> Array:
        """How far each group's u gives way to the border's effects."""
        return each(self.root.mT, self.link)

    def solve(self, grouped: Array, border: Array) -> tuple[Array, Array]:
        """H⁻¹ times k vectors, of shapes (groups, q, k) and (border, k)."""
        if not len(self.block):
            return grouped, self.border_inverse @ border
        half = each(self.root, grouped)
        if len(self.border):
            link = flatten(self.link)
            border = self.border_inverse @ (border - self.border.T @ (link.T @ flatten(half)))
            half -= (link @ (self.border @ border)).reshape(half.shape)
        return each(self.root.mT, half), border

    def absorbed(self, grouped: Array, shared: Array) -> Array:
        """V′ΛH⁻¹Λ′V, for k vectors V in the effects."""
        half = flatten(each(self.root, left(self.block.T, grouped)))
        border = self.border.T @ (shared[: len(self.border)] - flatten(self.link).T @ half)
        return half.T @ half + border.T @ self.border_inverse @ border

    def to_standard(self, grouped: Array, shared: Array) -> tuple[Array, Array]:
        """Λ′ times vectors in the effects."""
        return left(self.block.T, grouped), self.border.T @ shared[: len(self.border)]

    def conditional(self) -> tuple[Array, Array]:
        """The covariance of each group's effects given the border's, and how far they give way to those."""
        half = _right(self.root, self.block.T)
        return each(half.mT, half.copy()), each(half.mT, self.link)

    def border_covariance(self) -> Array:
        return self.border @ self.border_inverse @ self.border.T

    def spread(self) -> Spread:
        copies, r = self.cross.copies, len(self.border)
        border = self.border_covariance()
        within = each(self.root.mT, self.root * (1.0 if copies is None else copies))
        give = self.give
        across = _right(give, -border)
        if r:
            within -= across @ give.mT
        return Spread(left(self.block, within), across, border)

    def factor_gradient(self, spread: Spread) -> tuple[Array, Array]:
        """The derivative of ½ log det H in the entries of both factors, with W held."""
        block, r = flatten(self.cross.own).T @ flatten(spread.within), len(self.border)
        if r and len(self.block):
            block += (self.cross.mixed[:, :, :r] @ spread.across.mT).sum(axis=0)
        return block, self.reduced @ self.border @ self.border_inverse

    def covariances(self, spread: Spread) -> tuple[Array, Array]:
        """Those of one copy of each group's effects: with each other, and with the border's."""
        within, across = _right(spread.within, self.block.T), left(self.block, spread.across)
        if self.cross.copies is not None:
            within *= 1 / self.cross.copies
            across *= 1 / np.sqrt(self.cross.copies)
        return within, across

    def smallest_eigenvalue(self) -> float:
        """An upper bound on the smallest eigenvalue of H, from the diagonal blocks of its inverse."""
        return 1 / self._largest_variance

    @cached_property
    def _largest_variance(self) -> float:
        largest = np.einsum("gij,gij->gj", self.root, self.root).max(initial=1.0)
        if np.abs(self.border_inverse).sum(axis=1).max(initial=0.0) > 2:
            largest = max(largest, np.linalg.eigvalsh(self.border_inverse)[-1])
        return float(largest)
