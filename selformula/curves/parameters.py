"""The three kinds of parameter that a curve can have, each with its link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from selformula.arrays import Array
from selformula.curves.jets import Jet, Value, chain

# expit(30) is still below 1 in floating point, so log(1 − p) stays finite.
LOGIT_LIMIT = 30.0


@dataclass(frozen=True)
class ParameterLink:
    # Empty for the identity.
    name: str
    to_linear: Callable[[Value], Value]
    to_natural: Callable[[Value], Value]


def _identity(value: Value) -> Value:
    return value


def _log(natural: Value) -> Value:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(natural, 0.0))


def _logit(natural: Value) -> Value:
    return np.clip(special.logit(np.clip(natural, 0.0, 1.0)), -LOGIT_LIMIT, LOGIT_LIMIT)


def _limited_expit(x: Array) -> tuple[Array, Array, Array, Array]:
    held = np.minimum(np.maximum(x, -LOGIT_LIMIT), LOGIT_LIMIT)
    share, rest = special.expit(held), special.expit(-held)
    slope = share * rest * (held == x)
    return share, slope, slope * (rest - share), slope * (1 - 6 * slope)


def _expit(linear: Value) -> Value:
    if isinstance(linear, Jet):
        return chain(_limited_expit, linear)
    return special.expit(np.clip(linear, -LOGIT_LIMIT, LOGIT_LIMIT))


@dataclass(frozen=True)
class Parameter:
    name: str
    _link: ClassVar[ParameterLink] = ParameterLink("", _identity, _identity)


class Location(Parameter):
    """A curve's parameter in units of length, such as L50. Its formula has an identity link."""


class Scale(Parameter):
    """A curve's positive parameter, such as SR. Its formula has a log link."""

    _link = ParameterLink("log", _log, np.exp)


class Proportion(Parameter):
    """A curve's parameter between 0 and 1, such as contact. Its formula has a logit link."""

    _link = ParameterLink("logit", _logit, _expit)


def link_of(parameter: Parameter) -> ParameterLink:
    return parameter._link


def linked_name(parameter: Parameter) -> str:
    """The name on the scale of the link, such as `log(SR)`."""
    link = link_of(parameter).name
    return f"{link}({parameter.name})" if link else parameter.name
