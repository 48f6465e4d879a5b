"""Links between a linear predictor and a probability, on the log scale in both tails."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from selformula.arrays import Array
from selformula.curves.jets import Value, chain, log_expit


@dataclass(frozen=True)
class Link:
    name: str
    log_probability: Callable[[Value], Value]
    log_complement: Callable[[Value], Value]
    quantile: Callable[[float], float]

    def __reduce__(self) -> tuple[Callable[[str], "Link"], tuple[str]]:
        """By name, since pickle cannot carry the functions to another process."""
        return _named, (self.name,)


def _named(name: str) -> Link:
    return LINKS[name]


def _log_cloglog_rule(x: Array) -> tuple[Array, Array, Array, Array]:
    # Past these limits the function equals x, or 0, to the last digit.
    hazard = np.exp(np.clip(x, -300.0, 6.5))
    first = hazard / np.expm1(hazard)
    second = first * (1 - hazard - first)
    logged = np.where(hazard < 1, np.log(-np.expm1(-hazard)), np.log1p(-np.exp(-np.maximum(hazard, 1))))
    third = second * (1 - hazard - first) - first * (hazard + second)
    return np.where(x < -40, x, logged), first, second, third


def log_cloglog(x: Value) -> Value:
    """log(1 − exp(−exp(x)))"""
    return chain(_log_cloglog_rule, x)


def _minus_exp(x: Value) -> Value:
    return -np.exp(np.minimum(x, 200.0))


def _mirrored(function: Callable[[Value], Value]) -> Callable[[Value], Value]:
    return lambda x: function(-x)


LINKS = {
    link.name: link
    for link in (
        Link("logit", log_expit, _mirrored(log_expit), special.logit),
        Link("probit", special.log_ndtr, _mirrored(special.log_ndtr), special.ndtri),
        Link("cloglog", log_cloglog, _minus_exp, lambda p: np.log(-np.log1p(-p))),
        Link("loglog", _mirrored(_minus_exp), _mirrored(log_cloglog), lambda p: -np.log(-np.log(p))),
    )
}
