"""Curves that rise from 0, or from a floor, to 1; and one that falls from a ceiling to 0."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from selformula.curves.equation import Equation
from selformula.curves.jets import Value, log_expit
from selformula.curves.links import LINKS, Link, log_cloglog
from selformula.curves.parameters import Location, Parameter, Proportion, Scale

LN3 = float(np.log(3))


class InverseLink(Equation):
    """The inverse link of a predictor, so that both tails are exact."""

    link: Link
    rugged = False

    def log_retention(self, length: Value, *parameters: Value) -> Value:
        return self.link.log_probability(self.linear(length, parameters))

    def log_escape(self, length: Value, values: Sequence[Value]) -> Value:
        return self.link.log_complement(self.linear(length, values))

    def to_linear(self, retention: float) -> float:
        return self.link.quantile(retention)

    def from_linear(self, linear: Value) -> Value:
        return np.exp(self.link.log_probability(linear))


class LinearPredictor(InverseLink):
    """r = the inverse link of the terms of its formula."""

    parameters = (Parameter("r"),)

    def __init__(self, link: str) -> None:
        self.link = LINKS[link]

    def linear(self, length: Value, values: Sequence[Value]) -> Value:
        return values[0]


class Line(InverseLink):
    """r(l) = the inverse link of the line through L50 that spans SR between 25% and 75%."""

    parameters: ClassVar[tuple[Parameter, ...]] = (Location("L50"), Scale("SR"))

    def linear(self, length: Value, values: Sequence[Value]) -> Value:
        L50, SR = values
        quantile = self.link.quantile
        return quantile(0.5) + (length - L50) * ((quantile(0.75) - quantile(0.25)) / SR)

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        return [(centre + shift * spread, width * spread) for shift in (-1, 0, -2, 1) for width in (1, 3)]


class Logistic(Line):
    """r(l) = 1 / (1 + exp(−2 ln 3 · (l − L50) / SR))"""

    link = LINKS["logit"]


class Probit(Line):
    """r(l) = Φ(1.349 · (l − L50) / SR)"""

    link = LINKS["probit"]


class Cloglog(Line):
    """r(l) = 1 − exp(−ln 2 · exp(1.573 · (l − L50) / SR))"""

    link = LINKS["cloglog"]


class Gompertz(Line):
    """r(l) = exp(−ln 2 · exp(−1.573 · (l − L50) / SR))"""

    link = LINKS["loglog"]


class Richards(Equation):
    """r(l) = logistic(a + b·l)^(1/delta), with a and b such that L50 and SR are the curve's own."""

    parameters = (Location("L50"), Scale("SR"), Scale("delta"))

    def _logit(self, length: Value, L50: Value, SR: Value, delta: Value) -> Value:
        low, middle, high = (delta * np.log(p) - log_cloglog(np.log(-delta * np.log(p))) for p in (0.25, 0.5, 0.75))
        return middle + (length - L50) * ((high - low) / SR)

    def log_retention(self, length: Value, L50: Value, SR: Value, delta: Value) -> Value:
        return log_expit(self._logit(length, L50, SR, delta)) / delta

    def log_escape(self, length: Value, values: Sequence[Value]) -> Value:
        logit = self._logit(length, *values)
        log_hazard = np.where(logit > 35, -logit, np.log(-log_expit(np.minimum(logit, 35.0))))
        return log_cloglog(log_hazard - np.log(values[2]))

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        return [(*line, delta) for line in Logistic().starts(centre, spread) for delta in (1, 0.3, 3)]


class CLogistic(Equation):
    """r(l) = 1 − contact + contact × logistic(l)"""

    parameters = (Location("L50"), Scale("SR"), Proportion("contact"))

    def log_retention(self, length: Value, L50: Value, SR: Value, contact: Value) -> Value:
        return np.logaddexp(np.log1p(-contact), np.log(contact) + log_expit(2 * LN3 * (length - L50) / SR))

    def log_escape(self, length: Value, values: Sequence[Value]) -> Value:
        L50, SR, contact = values
        return np.log(contact) + log_expit(2 * LN3 * (L50 - length) / SR)

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        lines = [(centre + shift * spread, spread / steep) for shift in (0, -1, 1, 2) for steep in (1, 3)]
        return [(*line, contact) for line in lines for contact in (0.95, 0.6)]


class Excluder(Equation):
    """r(l) = contact × (1 − logistic(l)), for a grid that small animals pass through on their way to the codend."""

    parameters = (Location("L50"), Scale("SR"), Proportion("contact"))
    falls = True

    def log_retention(self, length: Value, L50: Value, SR: Value, contact: Value) -> Value:
        return CLogistic().log_escape(length, (L50, SR, contact))

    def log_escape(self, length: Value, values: Sequence[Value]) -> Value:
        return CLogistic().log_retention(length, *values)

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        return CLogistic().starts(centre, spread)


class MixLogistic(Equation):
    """r(l) = weight × logistic(l; L50, SR) + (1 − weight) × logistic(l; L50_2, SR_2)"""

    parameters = (Location("L50"), Scale("SR"), Location("L50_2"), Scale("SR_2"), Proportion("weight"))

    def _log_side(self, sign: int, length: Value, values: Sequence[Value]) -> Value:
        L50, SR, L50_2, SR_2, weight = values
        first = np.log(weight) + log_expit(sign * 2 * LN3 * (length - L50) / SR)
        return np.logaddexp(first, np.log1p(-weight) + log_expit(sign * 2 * LN3 * (length - L50_2) / SR_2))

    def log_retention(self, length: Value, *parameters: Value) -> Value:
        return self._log_side(1, length, parameters)

    def log_escape(self, length: Value, values: Sequence[Value]) -> Value:
        return self._log_side(-1, length, values)

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        return [
            (centre + low * spread, width * spread, centre + (low + gap) * spread, width2 * spread, weight)
            for low in (-1, -1.75, -0.25, 0.5)
            for gap in (1.5, 0.6)
            for width, width2 in ((0.4, 0.4), (0.25, 1), (1, 0.25))
            for weight in (0.3, 0.7)
        ]
