"""The work that touches every row of data: predictors, cross-products and leverages."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from selformula.arrays import Array


@dataclass
class CrossProducts:
    """D′WD, where D is a group's own columns beside the shared ones and W the negative Hessian in η."""

    own: Array  # (groups, q, q)
    mixed: Array  # (groups, q, shared)
    shared: Array  # (shared, shared)
    # How many identical groups each stands for, of shape (groups, 1, 1).
    copies: Array | None = None

    def times(self, grouped: Array, shared: Array) -> tuple[Array, Array]:
        """The product with k vectors of coefficients, of shapes (groups, q, k) and (shared, k)."""
        mixed = flatten(self.mixed)
        return (
            self.own @ grouped + (mixed @ shared).reshape(grouped.shape),
            mixed.T @ flatten(grouped) + self.shared @ shared,
        )


def flatten(batch: Array) -> Array:
    """A batch of matrices stacked into one, so that one product serves them all."""
    return batch.reshape(batch.shape[0] * batch.shape[1], batch.shape[2])


class DesignMatrix(Protocol):
    def eta(self, grouped: Array, shared: Array) -> Array:
        """The predictors, of shape (predictors, rows), from coefficients of shapes (groups, q) and (shared,)."""

    def project(self, by_row: Array) -> tuple[Array, Array]:
        """D′v for a vector v of shape (predictors, rows)."""

    def cross_products(self, second: Array) -> CrossProducts: ...

    def leverage_gradient(self, third: Array, local: Array, drag: Array, border: Array) -> Array:
        """The derivative of ½ log det H in η: the third derivatives, weighted by the covariance of η.

        A group's effects have the covariance `local` given the border's, and move by −`drag` times those;
        the border's have the covariance `border`.
        """


class RepeatedDesign:
    """Groups that each stand for m identical ones, whose rows' likelihood is weighted by m.

    With the group's effects scaled by √m, the mode and the Schur complement are those of the m copies. Only the
    group's own log determinant is left to be counted m times.
    """

    def __init__(self, single: DesignMatrix, copies: Array) -> None:
        self.single, self.copies = single, copies[:, None, None]
        self.shrink = 1 / np.sqrt(self.copies)

    def eta(self, grouped: Array, shared: Array) -> Array:
        return self.single.eta(grouped * self.shrink[:, 0], shared)

    def project(self, by_row: Array) -> tuple[Array, Array]:
        grouped, shared = self.single.project(by_row)
        return grouped * self.shrink[:, 0], shared

    def cross_products(self, second: Array) -> CrossProducts:
        cross = self.single.cross_products(second)
        return CrossProducts(cross.own / self.copies, cross.mixed * self.shrink, cross.shared, self.copies)

    def leverage_gradient(self, third: Array, local: Array, drag: Array, border: Array) -> Array:
        return self.single.leverage_gradient(third, local, drag * self.shrink, border)
