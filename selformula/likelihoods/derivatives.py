"""What every likelihood hands to the engine."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from selformula.arrays import Array
from selformula.curves.jets import Jet, Terms, Value, add_terms, multiply_terms, terms_of, value_of


@dataclass
class Derivatives:
    """The log-likelihood of n rows, and its derivatives in K linear predictors.

    The shapes are (n,), (K, n), (K, K, n) and (K, K, K, n). Those above the order asked for are empty.
    """

    value: Array
    first: Array
    second: Array
    third: Array


class Likelihood(Protocol):
    def __call__(self, eta: Array, order: int) -> Derivatives:
        """Evaluate at the predictors `eta`, of shape (K, n). Rows are independent, given those."""


NOT_ASKED = np.empty(0)


@dataclass
class Weighted:
    """A likelihood in which each row counts several times."""

    likelihood: Likelihood
    weights: Array

    def __call__(self, eta: Array, order: int) -> Derivatives:
        parts = vars(self.likelihood(eta, order)).values()
        return Derivatives(*(part * self.weights if part.size else part for part in parts))


@cache
def _factorial(key: tuple[int, ...]) -> int:
    """A derivative over its Taylor coefficient."""
    return math.prod(math.factorial(count) for count in Counter(key).values())


@cache
def _places(key: tuple[int, ...]) -> set[tuple[int, ...]]:
    return set(itertools.permutations(key))


def from_jet(jet: Value, n_predictors: int, order: int) -> Derivatives:
    value = value_of(jet)
    arrays = [np.zeros((n_predictors,) * k + value.shape) if k <= order else NOT_ASKED for k in (1, 2, 3)]
    for key, term in terms_of(jet).items():
        derivative = term * _factorial(key)
        for place in _places(key):
            arrays[len(key) - 1][place] = derivative
    return Derivatives(value, *arrays)


def compose(outer: Derivatives, inner: Sequence[Value], order: int) -> Value:
    """The chain rule, for derivatives in arguments that are themselves jets."""
    if order == 0:
        return outer.value
    total: Terms = {}
    products: dict[tuple[int, ...], Terms] = {}
    for degree, derivative in enumerate((outer.first, outer.second, outer.third)[:order], start=1):
        for key in itertools.combinations_with_replacement(range(len(inner)), degree):
            last = terms_of(inner[key[-1]])
            products[key] = last if degree == 1 else multiply_terms(products[key[:-1]], last, order)
            add_terms(total, products[key], derivative[key] / _factorial(key))
    return Jet(outer.value, total, order)
