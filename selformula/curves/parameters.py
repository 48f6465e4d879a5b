"""The three kinds of parameter that a curve can have, each with its link."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from selformula.arrays import Array
from selformula.curves.jets import Jet, Value, chain

# expit(30) is still below 1 in floating point, so log(1 − p) stays finite.
LOGIT_LIMIT = 30.0


@dataclass(frozen=True)
class Parameter:
    name: str
    link: ClassVar[str] = ""

    def to_natural(self, linear: Value) -> Value:
        """The inverse of the link."""
        return linear

    def to_linear(self, natural: Value) -> Value:
        """The link."""
        return natural

    @property
    def label(self) -> str:
        """The name on the scale of the link, such as `log(SR)`."""
        return f"{self.link}({self.name})" if self.link else self.name


class Location(Parameter):
    """A curve's parameter in units of length, such as L50. Its formula has an identity link."""


class Scale(Parameter):
    """A curve's positive parameter, such as SR. Its formula has a log link."""

    link = "log"

    def to_natural(self, linear: Value) -> Value:
        return np.exp(linear)

    def to_linear(self, natural: Value) -> Value:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(natural, 0.0))


def _limited_expit(x: Array) -> tuple[Array, Array, Array, Array]:
    held = np.minimum(np.maximum(x, -LOGIT_LIMIT), LOGIT_LIMIT)
    share, rest = special.expit(held), special.expit(-held)
    slope = share * rest * (held == x)
    return share, slope, slope * (rest - share), slope * (1 - 6 * slope)


class Proportion(Parameter):
    """A curve's parameter between 0 and 1, such as contact. Its formula has a logit link."""

    link = "logit"

    def to_natural(self, linear: Value) -> Value:
        if isinstance(linear, Jet):
            return chain(_limited_expit, linear)
        return special.expit(np.clip(linear, -LOGIT_LIMIT, LOGIT_LIMIT))

    def to_linear(self, natural: Value) -> Value:
        return np.clip(special.logit(np.clip(natural, 0.0, 1.0)), -LOGIT_LIMIT, LOGIT_LIMIT)
