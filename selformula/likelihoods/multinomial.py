"""The multinomial likelihood of shares wⱼ exp(aⱼ) / Σₖ wₖ exp(aₖ), given the derivatives of the log rates a.

With A a rate's change, p the shares and N a row's fish, the change in a row's log-likelihood is Σ yA − N log(1 + s),
where s = Σ p (exp(A) − 1). Each gear's terms stay in its own few variables until they are summed.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.curves.jets import Product, Value, curvature_products, terms_of, value_of
from selformula.likelihoods.binomial import log_coefficient
from selformula.likelihoods.derivatives import NOT_ASKED, Derivatives

# Rows are taken in batches of about so many cells, which stay in the processor's cache, and so many derivatives.
_CELLS, _DERIVATIVES = 20_000, 500_000
_FEWEST_ROWS = 64


@dataclass
class Columns:
    """The log rates of some gears, which broadcast to the shape (gears, rows)."""

    members: list[int]
    rate: Value
    # For each variable of the rate: the predictor that it is for each gear, or one predictor for them all.
    places: list[list[int]]

    def add_to(self, totals: list[Array], products: Iterable[Product]) -> None:
        """Sum over the gears, into Taylor coefficients by degree. A monomial goes to any one order of its variables."""
        for key, weight, term in products:
            total, places = totals[len(key) - 1], [self.places[k] for k in key]
            if any(len(own) > 1 for own in places):
                by_gear = zip(*(own if len(own) > 1 else own * len(self.members) for own in places))
                for place, product in zip(by_gear, weight * term):
                    total[place] += product
            else:
                total[tuple(own[0] for own in places)] += _sum_of_products(weight, term)


def _sum_of_products(left: Array, right: Array | float) -> Array:
    """Summed over the first of two axes. `left` has the full shape."""
    if np.shape(right) == left.shape:
        return np.einsum("ij,ij->j", left, right)
    return (left * right).sum(axis=0)


class MultinomialLikelihood:
    """`columns` gives the log rates from the predictors, for some of the rows and to an order."""

    def __init__(self, counts: Array, weights: Array, columns: Callable[[Array, slice, int], list[Columns]]) -> None:
        self.columns, self.coefficient = columns, log_coefficient(counts)
        self.counts, self.fish = np.ascontiguousarray(counts.T, dtype=float), counts.sum(axis=1)
        self.fished = np.ascontiguousarray(weights.T > 0)
        self.log_weights = np.log(np.where(self.fished, weights.T, 1.0))

    def __call__(self, eta: Array, order: int) -> Derivatives:
        size, n_rows = eta.shape
        arrays = [np.empty((size,) * degree + (n_rows,)) if degree <= order else NOT_ASKED for degree in range(4)]
        batch = max(min(_CELLS // len(self.counts), _DERIVATIVES // size**order), _FEWEST_ROWS)
        for start in range(0, n_rows, batch):
            rows = slice(start, start + batch)
            for array, piece in zip(arrays, self._of_rows(eta, rows, order)):
                array[..., rows] = piece
        return Derivatives(*arrays)

    def _of_rows(self, eta: Array, rows: slice, order: int) -> list[Array]:
        counts, fish, fished = self.counts[:, rows], self.fish[rows], self.fished[:, rows]
        columns, logs = self.columns(eta, rows, order), self.log_weights[:, rows].copy()
        for own in columns:
            if not (present := fished[own.members]).all():
                # Finite, but so low that the share of a gear that did not fish is zero.
                own.rate = np.where(present, own.rate, -1e300)
            logs[own.members] += value_of(own.rate)
        logs -= logs.max(axis=0)
        shares = np.exp(logs)
        total = shares.sum(axis=0)
        value = self.coefficient[rows] + _sum_of_products(counts, logs) - fish * np.log(total)
        if not order:
            return [value]
        shares /= total
        return [value, *_derivatives(columns, counts, shares, fish, len(eta), order)]


def _derivatives(
    columns: list[Columns], counts: Array, shares: Array, fish: Array, size: int, order: int
) -> list[Array]:
    # The Taylor coefficients of Σ yA − Ns, and those of s that its square and cube need.
    totals = [np.zeros((size,) * degree + fish.shape) for degree in range(1, order + 1)]
    means = [np.zeros_like(total) for total in totals[:-1]]
    for own in columns:
        terms, share = terms_of(own.rate), shares[own.members]
        shortfall = -fish * share
        residual = counts[own.members] + shortfall
        own.add_to(totals, ((key, residual, term) for key, term in terms.items()))
        own.add_to(totals, curvature_products(terms, shortfall, shortfall, order))
        own.add_to(means, ((key, share, term) for key, term in terms.items() if len(key) < order))
        own.add_to(means, curvature_products(terms, share, None, order - 1))
    if order == 1:
        return totals
    # log(1 + s) = s − s²/2 + s³/3
    square = means[0][:, None] * means[0]
    totals[1] += square * (fish / 2)
    if order == 3:
        totals[2] += ((means[1] - square / 3) * fish)[:, :, None] * means[0]
    return [symmetrised(total) for total in totals]


def symmetrised(coefficients: Array) -> Array:
    """Derivatives from Taylor coefficients, each at any one order of its variables. The last axis is the rows'."""
    if coefficients.ndim == 2:
        return coefficients
    pairs = coefficients + coefficients.swapaxes(0, 1)
    return pairs if pairs.ndim == 3 else pairs + pairs.transpose(1, 2, 0, 3) + pairs.transpose(2, 0, 1, 3)
