"""Forward-mode derivatives up to third order, through NumPy's own function names.

A jet is a truncated Taylor polynomial whose coefficients are arrays. Only the monomials that occur are
stored, so a curve of three parameters costs the same in a model of three predictors as in one of forty.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from selformula.arrays import Array
from selformula.errors import FormulaError

Terms: TypeAlias = dict[tuple[int, ...], Any]
# A number, an array or a jet: equations are written once for all three.
Value: TypeAlias = Any
Rule: TypeAlias = Callable[[Array], tuple[Any, Any, Any, Any]]


class Jet(NDArrayOperatorsMixin):
    """A value with its Taylor coefficients, keyed by the sorted indices of their variables."""

    __slots__ = ("order", "terms", "value")

    def __init__(self, value: Any, terms: Terms, order: int) -> None:
        self.value, self.terms, self.order = value, terms, order

    def map(self, linear: Callable[[Array], Array]) -> Jet:
        """Apply a linear operation on arrays, such as a sum or a selection."""
        shape = np.shape(self.value)
        terms = {
            key: linear(term if np.shape(term) == shape else np.broadcast_to(term, shape))
            for key, term in self.terms.items()
        }
        return Jet(linear(self.value), terms, self.order)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        # `out` arrives with `x += y`; jets are immutable, so that rebinds the name.
        if method == "__call__" and ufunc in _OPERATIONS:
            return _OPERATIONS[ufunc](*inputs)
        if method == "__call__" and ufunc in _RULES:
            return chain(_RULES[ufunc], self)
        if ufunc in (np.less, np.less_equal, np.greater, np.greater_equal):
            return ufunc(*map(value_of, inputs))
        raise _no_derivative(ufunc.__name__)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return _where(*args)
        if function is np.clip:
            return np.minimum(np.maximum(args[0], args[1]), args[2])
        raise _no_derivative(function.__name__)

    def __float__(self) -> float:
        raise _no_derivative("a function from the math module")

    def __bool__(self) -> bool:
        raise _no_derivative("an if statement")


def _no_derivative(name: str) -> FormulaError:
    known = ", ".join(sorted(function.__name__ for function in (*_RULES, np.logaddexp, np.where)))
    return FormulaError(
        f"a curve's equation uses {name}, which cannot be differentiated here. Write it with arithmetic "
        f"and these functions of numpy and scipy.special: {known}."
    )


def variable(value: Array, index: int, order: int) -> Value:
    """The independent variable of that index; at order 0, the plain array."""
    return Jet(value, {(index,): 1.0}, order) if order else value


def value_of(x: Value) -> Any:
    return x.value if isinstance(x, Jet) else x


def terms_of(x: Value) -> Terms:
    return x.terms if isinstance(x, Jet) else {}


def map_linear(x: Value, linear: Callable[[Array], Array]) -> Value:
    return x.map(linear) if isinstance(x, Jet) else linear(x)


def add_terms(total: Terms, terms: Terms, weight: Any = None) -> Terms:
    """Add weight × terms into `total`."""
    for key, term in terms.items():
        weighted = term if weight is None else term * weight
        total[key] = total[key] + weighted if key in total else weighted
    return total


def multiply_terms(left: Terms, right: Terms, order: int) -> Terms:
    """The product of two polynomials without constants, cut at `order`."""
    product: Terms = {}
    short = [(key, term) for key, term in right.items() if len(key) < order]
    for left_key, left_term in left.items():
        room = order - len(left_key)
        for right_key, right_term in short if room else ():
            if len(right_key) <= room:
                key = tuple(sorted(left_key + right_key))
                term = left_term * right_term
                product[key] = product[key] + term if key in product else term
    return product


def chain(rule: Rule, x: Value) -> Value:
    """Apply a function of one variable, given as its value and first three derivatives."""
    if not isinstance(x, Jet):
        return rule(x)[0]
    value, first, second, third = rule(x.value)
    terms = add_terms({}, x.terms, first)
    if x.order > 1:
        square = multiply_terms(x.terms, x.terms, x.order)
        add_terms(terms, square, second / 2)
        if x.order > 2:
            add_terms(terms, multiply_terms(square, x.terms, 3), third / 6)
    return Jet(value, terms, x.order)


def _order(*operands: Value) -> int:
    return min(x.order for x in operands if isinstance(x, Jet))


def _add(a: Value, b: Value) -> Jet:
    return Jet(value_of(a) + value_of(b), add_terms(dict(terms_of(a)), terms_of(b)), _order(a, b))


def _negative(a: Jet) -> Jet:
    return Jet(-a.value, {key: -term for key, term in a.terms.items()}, a.order)


def _multiply(a: Value, b: Value) -> Jet:
    terms = multiply_terms(terms_of(a), terms_of(b), _order(a, b))
    add_terms(terms, terms_of(a), value_of(b))
    add_terms(terms, terms_of(b), value_of(a))
    return Jet(value_of(a) * value_of(b), terms, _order(a, b))


def _power(base: Value, exponent: Value) -> Jet:
    if isinstance(exponent, Jet) or np.ndim(exponent):
        return np.exp(exponent * np.log(base))
    if exponent == 1:
        return base
    if exponent == 2:
        return base * base
    p = float(exponent)
    return chain(
        lambda x: (x**p, p * x ** (p - 1), p * (p - 1) * x ** (p - 2), p * (p - 1) * (p - 2) * x ** (p - 3)),
        base,
    )


def _where(condition: Array, a: Value, b: Value) -> Jet:
    left, right = terms_of(a), terms_of(b)
    terms = {key: np.where(condition, left.get(key, 0.0), right.get(key, 0.0)) for key in left | right}
    return Jet(np.where(condition, value_of(a), value_of(b)), terms, _order(a, b))


def _logaddexp(a: Value, b: Value) -> Jet:
    larger = np.maximum(value_of(a), value_of(b))
    return np.log(np.exp(a - larger) + np.exp(b - larger)) + larger


def _exp(x: Array) -> tuple[Array, Array, Array, Array]:
    value = np.exp(x)
    return value, value, value, value


def _logarithm(value: Array, argument: Array) -> tuple[Array, Array, Array, Array]:
    inverse = 1 / argument
    square = inverse * inverse
    return value, inverse, -square, 2 * square * inverse


def _reciprocal(x: Array) -> tuple[Array, Array, Array, Array]:
    inverse = 1 / x
    square = inverse * inverse
    return inverse, -square, 2 * square * inverse, -6 * square * square


def _log_expit(x: Array) -> tuple[Array, Array, Array, Array]:
    small = np.exp(-np.abs(x))
    large = 1 / (1 + small)
    complement = np.where(x > 0, small * large, large)
    variance = small * large * large
    return np.minimum(x, 0) - np.log1p(small), complement, -variance, variance * (1 - 2 * complement)


def _log_ndtr(x: Array) -> tuple[Array, Array, Array, Array]:
    mills = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(x, 37.0) / np.sqrt(2))
    second = -mills * (x + mills)
    return special.log_ndtr(x), mills, second, -second * (x + mills) - mills * (1 + second)


_RULES: dict[Any, Rule] = {
    np.exp: _exp,
    np.expm1: lambda x: (np.expm1(x), *_exp(x)[1:]),
    np.log: lambda x: _logarithm(np.log(x), x),
    np.log1p: lambda x: _logarithm(np.log1p(x), 1 + x),
    np.reciprocal: _reciprocal,
    special.log_expit: _log_expit,
    special.log_ndtr: _log_ndtr,
    special.gammaln: lambda x: (
        special.gammaln(x),
        special.digamma(x),
        special.polygamma(1, x),
        special.polygamma(2, x),
    ),
}

_OPERATIONS: dict[Any, Callable[..., Jet]] = {
    np.add: _add,
    np.subtract: lambda a, b: _add(a, -b),
    np.negative: _negative,
    np.positive: lambda a: a,
    np.multiply: _multiply,
    np.divide: lambda a, b: _multiply(a, chain(_reciprocal, b) if isinstance(b, Jet) else 1 / b),
    np.power: _power,
    np.square: lambda a: a * a,
    np.sqrt: lambda a: _power(a, 0.5),
    np.absolute: lambda a: a * np.sign(a.value),
    np.maximum: lambda a, b: _where(a >= b, a, b),
    np.minimum: lambda a, b: _where(a <= b, a, b),
    np.logaddexp: _logaddexp,
    np.tanh: lambda a: 2 * special.expit(2 * a) - 1,
    special.expit: lambda a: np.exp(special.log_expit(a)),
    special.logit: lambda a: np.log(a) - np.log1p(-a),
    special.ndtr: lambda a: np.exp(special.log_ndtr(a)),
}
