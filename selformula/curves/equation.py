"""A curve as the likelihoods use it: scaled to its peak, with its complement and its link."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from selformula.arrays import Array
from selformula.curves.curve import Curve
from selformula.curves.jets import Jet, Terms, Value, terms_of, value_of, variable
from selformula.curves.links import LINKS, log_cloglog
from selformula.curves.parameters import Location

_LENGTH = -1


class Shape(NamedTuple):
    """What it takes to read lengths off a curve."""

    # From a retention to the scale of the curve's link.
    to_linear: Callable[[float], float]
    dome: bool
    falls: bool


class Equation(Curve):
    """The base of the built-in curves. It is apart from `Curve`, so that no member of a user's class can clash."""

    # A dome whose equation already peaks at 1 needs no search for its maximum.
    _peaks_at_one: ClassVar[bool] = False
    # Whether the likelihood of this curve often has several maxima.
    rugged: ClassVar[bool] = True
    needs_positive_length: ClassVar[bool] = False
    # Whether retention only ever falls with length.
    falls: ClassVar[bool] = False

    @property
    def definition(self) -> Curve:
        """The object whose class states the equation."""
        return self

    @property
    def name(self) -> str:
        return type(self.definition).__name__.lower()

    @property
    def shape(self) -> Shape:
        return Shape(self.to_linear, self.dome, self.falls)

    def log_scaled(self, length: Value, values: Sequence[Value]) -> Value:
        """log r, with a dome divided by its maximum."""
        return self.log_retention(length, *values) - self.log_peak(values)

    def log_escape(self, length: Value, values: Sequence[Value]) -> Value:
        """log(1 − r)"""
        log_retention = self.log_scaled(length, values)
        # A value above 1 is no probability, and has to come out as NaN.
        rounded_to_one = np.abs(value_of(log_retention)) < 1e-100
        return log_cloglog(np.log(np.where(rounded_to_one, 1e-100, -log_retention)))

    def linear(self, length: Value, values: Sequence[Value]) -> Value:
        """The link: the logit of an ogive, and the log of a dome, whose peak has no logit."""
        log_retention = self.log_scaled(length, values)
        return log_retention if self.dome else log_retention - self.log_escape(length, values)

    def to_linear(self, retention: float) -> float:
        return np.log(retention) if self.dome else LINKS["logit"].quantile(retention)

    def from_linear(self, linear: Value) -> Value:
        return np.exp(np.minimum(linear, 0.0) if self.dome else LINKS["logit"].log_probability(linear))

    def landmarks(self, values: Sequence[Array]) -> list[Array]:
        """Lengths near which the curve changes fastest, or peaks."""
        return [value for kind, value in zip(self.parameters, values) if isinstance(kind, Location)]

    def steps(self, values: Sequence[Array]) -> list[tuple[Array, Array]]:
        """The middle of each rise or fall that can be as sharp as a knife's edge, and its selection range."""
        named = {kind.name: value for kind, value in zip(self.parameters, values)}
        pairs = (("L50", "SR"), ("L50_2", "SR_2"), ("D50", "DR"))
        return [(named[middle], named[width]) for middle, width in pairs if middle in named and width in named]

    def _peak_range(self, values: Sequence[Array]) -> tuple[Array, Array]:
        landmarks = np.broadcast_arrays(*(self.landmarks(values) or values))
        return np.min(landmarks, axis=0) / 20, np.max(landmarks, axis=0) * 5

    def log_peak(self, values: Sequence[Value]) -> Value:
        if not self.dome or self._peaks_at_one:
            return 0.0
        plain = [np.asarray(value_of(value), dtype=float) for value in values]
        at: Value = self._peak_length(plain)
        orders = [value.order for value in values if isinstance(value, Jet)]
        if orders and max(orders) > 1:
            # A peak that moves correctly to first order gives a maximum that is correct to third order.
            raised = [Jet(v.value, v.terms, 2) if isinstance(v, Jet) else v for v in values]
            terms = terms_of(self.log_retention(variable(at, _LENGTH, 2), *raised))
            bend = 2 * terms.pop((_LENGTH, _LENGTH))
            bend = np.where(bend < -1e-100, bend, -np.inf)
            moves: Terms = {k[1:]: -term / bend for k, term in terms.items() if len(k) == 2 and k[0] == _LENGTH}
            at = Jet(at, moves, max(orders))
        return self.log_retention(at, *values)

    def _peak_length(self, values: Sequence[Array]) -> Array:
        low, high, *_ = np.broadcast_arrays(*self._peak_range(values), *values)
        steps = np.linspace(0, 1, 65).reshape(-1, *[1] * low.ndim)
        for _zoom in range(3):
            grid = low + (high - low) * steps
            heights = np.nan_to_num(self.log_retention(grid, *values), nan=-np.inf)
            best = np.take_along_axis(grid, heights.argmax(axis=0)[None], axis=0)[0]
            low, high = best - (high - low) / 64, best + (high - low) / 64
        for _newton in range(2):
            terms = terms_of(self.log_retention(variable(best, _LENGTH, 2), *values))
            bend = np.minimum(2 * terms[_LENGTH, _LENGTH], -1e-100)
            best = np.clip(best - terms[_LENGTH,] / bend, low, high)
        return best


class UserEquation(Equation):
    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        vars(self).update(parameters=curve.parameters, dome=curve.dome)

    @property
    def definition(self) -> Curve:
        return self.curve

    def log_retention(self, length: Value, *parameters: Value) -> Value:
        return self.curve.log_retention(length, *parameters)

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        return self.curve.starts(centre, spread)
