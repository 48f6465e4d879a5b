"""Forward-mode derivatives up to third order, through NumPy's own function names.

A jet is a truncated Taylor polynomial whose coefficients are arrays. Only the monomials that occur are
stored, so a curve of three parameters costs the same in a model of three predictors as in one of forty.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from selformula.arrays import Array
from selformula.errors import FormulaError

# A monomial, as the sorted indices of its variables.
Key: TypeAlias = tuple[int, ...]
Terms: TypeAlias = dict[Key, Any]
# A number, an array or a jet: equations are written once for all three.
Value: TypeAlias = Any
Rule: TypeAlias = Callable[[Array], tuple[Any, Any, Any, Any]]
# A monomial, and two factors whose product adds to its coefficient.
Product: TypeAlias = tuple[Key, Any, Any]

# A variable's own slope, known by its identity so that nothing is multiplied by it.
_ONE = 1.0


class Jet(NDArrayOperatorsMixin):
    """A value with its Taylor coefficients, keyed by the sorted indices of their variables."""

    __slots__ = ("order", "terms", "value")

    def __init__(self, value: Any, terms: Terms, order: int) -> None:
        self.value, self.terms, self.order = value, terms, order

    # The mixin would reach the same functions through NumPy's dispatch, which costs more than a small array's sums.
    def __add__(self, other: Value) -> Jet:
        return _add(self, other)

    def __sub__(self, other: Value) -> Jet:
        return _subtract(self, other)

    def __mul__(self, other: Value) -> Jet:
        return _multiply(self, other)

    def __rsub__(self, other: Value) -> Jet:
        return _subtract(other, self)

    def __pow__(self, other: Value) -> Jet:
        return _power(self, other)

    __radd__, __rmul__ = __add__, __mul__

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
    return Jet(value, {(index,): _ONE}, order) if order else value


def value_of(x: Value) -> Any:
    return x.value if isinstance(x, Jet) else x


def terms_of(x: Value) -> Terms:
    return x.terms if isinstance(x, Jet) else {}


def add_terms(total: Terms, terms: Terms, weight: Any = None) -> Terms:
    """Add weight × terms into `total`."""
    for key, term in terms.items():
        weighted = term if weight is None else weight if term is _ONE else term * weight
        total[key] = total[key] + weighted if key in total else weighted
    return total


@cache
def _joined(left: Key, right: Key) -> Key:
    return tuple(sorted(left + right))


def multiply_terms(left: Terms, right: Terms, order: int) -> Terms:
    """The product of two polynomials without constants, cut at `order`."""
    product: Terms = {}
    short = [(key, term) for key, term in right.items() if len(key) < order]
    for left_key, left_term in left.items():
        room = order - len(left_key)
        for right_key, right_term in short if room else ():
            if len(right_key) <= room:
                key = _joined(left_key, right_key)
                term = left_term * right_term
                product[key] = product[key] + term if key in product else term
    return product


def curvature_products(terms: Terms, second: Any, third: Any, order: int) -> Iterator[Product]:
    """What f″ and f‴ add to f(x), for x with these terms: f″x²/2 + f‴x³/6. `third` is None where it is zero.

    The products are left unformed, so that a caller who only wants their sums can take those in one pass.
    """
    if order < 2:
        return
    slopes: list[tuple[Key, Any]] = [(key, term) for key, term in terms.items() if len(key) == 1]
    scaled = [(key, second if term is _ONE else term * second) for key, term in slopes]
    for i, (key, term) in enumerate(scaled):
        yield key + key, term * 0.5, slopes[i][1]
        for other, slope in slopes[:i]:
            yield _joined(key, other), term, slope
    if order < 3:
        return
    for other, bend in terms.items():
        if len(other) == 2:
            for key, term in scaled:
                yield _joined(key, other), term, bend
    if third is None:
        return
    for i, (first_key, first) in enumerate(slopes):
        weighted = first * third
        for j, (second_key, middle) in enumerate(slopes[: i + 1]):
            pair, pair_key = weighted * middle, _joined(first_key, second_key)
            # A monomial's coefficient is divided by the factorial of each power in it.
            if i == j:
                pair = pair * 0.5
            for key, last in slopes[:j]:
                yield _joined(pair_key, key), pair, last
            yield _joined(pair_key, second_key), pair * (1 / 3 if i == j else 0.5), middle


def _with_curvature(total: Terms, terms: Terms, second: Any, third: Any, order: int) -> Terms:
    for key, left, right in curvature_products(terms, second, third, order):
        term = left if right is _ONE else left * right
        total[key] = total[key] + term if key in total else term
    return total


def _scaled(terms: Terms, factor: Any) -> Terms:
    return {key: factor if term is _ONE else term * factor for key, term in terms.items()}


def chain(rule: Rule, x: Value) -> Value:
    """Apply a function of one variable, given as its value and first three derivatives."""
    if not isinstance(x, Jet):
        return rule(x)[0]
    value, first, second, third = rule(x.value)
    return Jet(value, _with_curvature(_scaled(x.terms, first), x.terms, second, third, x.order), x.order)


def log_expit(x: Value) -> Value:
    """As SciPy's, which is several times slower on plain arrays."""
    if isinstance(x, Jet):
        return chain(_log_expit, x)
    return np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))


def _order(a: Value, b: Value) -> int:
    if not isinstance(a, Jet):
        return b.order
    return min(a.order, b.order) if isinstance(b, Jet) else a.order


def _add(a: Value, b: Value) -> Jet:
    if not isinstance(a, Jet):
        a, b = b, a
    if not isinstance(b, Jet):
        return Jet(a.value + b, a.terms, a.order)
    return Jet(a.value + b.value, add_terms(dict(a.terms), b.terms), min(a.order, b.order))


def _subtract(a: Value, b: Value) -> Jet:
    if not isinstance(b, Jet):
        return Jet(a.value - b, a.terms, a.order)
    terms = dict(terms_of(a))
    for key, term in b.terms.items():
        terms[key] = terms[key] - term if key in terms else -term
    return Jet(value_of(a) - b.value, terms, _order(a, b))


def _negative(a: Jet) -> Jet:
    return Jet(-a.value, {key: -term for key, term in a.terms.items()}, a.order)


def _multiply(a: Value, b: Value) -> Jet:
    if not isinstance(a, Jet):
        a, b = b, a
    if not isinstance(b, Jet):
        return Jet(a.value * b, _scaled(a.terms, b), a.order)
    order = min(a.order, b.order)
    terms = add_terms(multiply_terms(a.terms, b.terms, order), a.terms, b.value)
    return Jet(a.value * b.value, add_terms(terms, b.terms, a.value), order)


def _square(a: Jet) -> Jet:
    return chain(lambda x: (x * x, 2 * x, 2.0, None), a)


def _power(base: Value, exponent: Value) -> Jet:
    if isinstance(exponent, Jet) or np.ndim(exponent):
        return np.exp(exponent * np.log(base))
    if exponent == 1:
        return base
    if exponent == 2:
        return _square(base)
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
    gap, order = _subtract(a, b), _order(a, b)
    # Each share is found by itself, since one minus the other would lose a small one.
    larger = np.maximum(value_of(a), value_of(b))
    left, right = np.exp(value_of(a) - larger), np.exp(value_of(b) - larger)
    total = left + right
    left, right = left / total, right / total
    terms, variance = add_terms(_scaled(terms_of(a), left), terms_of(b), right), left * right
    third = variance * (right - left) if order > 2 else None
    return Jet(np.log(total) + larger, _with_curvature(terms, gap.terms, variance, third, order), order)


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
    lesser = small * large
    complement, variance = np.where(x > 0, lesser, large), lesser * large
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
    np.subtract: _subtract,
    np.negative: _negative,
    np.positive: lambda a: a,
    np.multiply: _multiply,
    np.divide: lambda a, b: _multiply(a, chain(_reciprocal, b) if isinstance(b, Jet) else 1 / b),
    np.power: _power,
    np.square: _square,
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
