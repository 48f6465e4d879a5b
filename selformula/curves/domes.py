"""Curves that rise to 1 and fall again."""

from collections.abc import Sequence

import numpy as np

from selformula.arrays import Array
from selformula.curves.equation import Equation
from selformula.curves.jets import Value, chain, log_expit
from selformula.curves.ogives import LN3
from selformula.curves.parameters import Location, Proportion, Scale


def _bell(x: Value, mode: Value, spread: Value) -> Value:
    # The factor comes last, and in one piece, as it seldom varies with x and its derivatives then cost little.
    return (x - mode) ** 2 * (-0.5 / spread**2)


class Bell(Equation):
    """A dome with one peak, of height 1, at its parameter `mode`."""

    dome = _peaks_at_one = True
    rugged = False

    def width(self, centre: float, spread: float) -> float:
        return spread

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        return [
            (centre + shift * spread, self.width(centre, width * spread)) for shift in (0, -0.7, 1) for width in (1, 2)
        ]


class Normal(Bell):
    """r(l) = exp(−(l − mode)² / 2 spread²)"""

    parameters = (Location("mode"), Scale("spread"))

    def log_retention(self, length: Value, mode: Value, spread: Value) -> Value:
        return _bell(length, mode, spread)


class LogNormal(Bell):
    """r(l) = exp(−(log l − log mode)² / 2 spread²)"""

    parameters = (Location("mode"), Scale("spread"))
    needs_positive_length = True

    def log_retention(self, length: Value, mode: Value, spread: Value) -> Value:
        return _bell(np.log(length), np.log(mode), spread)

    def width(self, centre: float, spread: float) -> float:
        return spread / centre


class Gamma(Bell):
    """r(l) = (l/mode)^shape × exp(shape × (1 − l/mode))"""

    parameters = (Location("mode"), Scale("shape"))
    needs_positive_length = True

    def log_retention(self, length: Value, mode: Value, shape: Value) -> Value:
        return shape * (np.log(length) - np.log(mode) + 1 - length / mode)

    def width(self, centre: float, spread: float) -> float:
        return (centre / spread) ** 2


class TwoBells(Equation):
    """One bell + height × a second, divided by the maximum."""

    parameters = (Location("mode"), Scale("spread"), Location("mode2"), Scale("spread2"), Scale("height"))
    dome = True
    bell: Bell

    def log_retention(
        self, length: Value, mode: Value, spread: Value, mode2: Value, spread2: Value, height: Value
    ) -> Value:
        second = np.log(height) + self.bell.log_retention(length, mode2, spread2)
        return np.logaddexp(self.bell.log_retention(length, mode, spread), second)

    def _peak_range(self, values: Sequence[Array]) -> tuple[Array, Array]:
        return np.minimum(values[0], values[2]), np.maximum(values[0], values[2])

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        def bell(shift: float, width: float) -> tuple[float, float]:
            return centre + shift * spread, self.bell.width(centre, width * spread)

        return [
            (*bell(shift, width), *bell(shift + gap, width2), height)
            for shift, width in ((-0.3, 0.6), (-0.8, 0.4), (0, 1))
            for gap, width2 in ((1.5, 1.5), (3, 1), (0.5, 2.5), (-1.5, 1))
            for height in (0.2, 0.7)
        ]


class BiNormal(TwoBells):
    """r(l) ∝ normal(l; mode, spread) + height × normal(l; mode2, spread2)"""

    bell = Normal()


class BiLogNormal(TwoBells):
    """r(l) ∝ lognormal(l; mode, spread) + height × lognormal(l; mode2, spread2)"""

    bell = LogNormal()
    needs_positive_length = True


def _negative_entropy(p: Array) -> tuple[Array, Array, Array, Array]:
    """p log p + (1 − p) log(1 − p), and its derivatives."""
    own, other, bend = np.log(p), np.log1p(-p), 1 / (p * (1 - p))
    return p * own + (1 - p) * other, own - other, bend, (2 * p - 1) * bend * bend


class ExpLogistic(Equation):
    """r(l) ∝ exp(slope · dome · (location − l)) / (1 + exp(slope · (location − l)))

    Thompson's curve, as in eq. 15 of Mitchell and others (2019). It is logistic where dome is 0.
    """

    parameters = (Proportion("dome"), Scale("slope"), Location("location"))
    dome = _peaks_at_one = True

    def log_retention(self, length: Value, dome: Value, slope: Value, location: Value) -> Value:
        rise = slope * (length - location)
        log_peak = chain(_negative_entropy, dome)
        return log_expit(rise) - dome * rise - log_peak

    def steps(self, values: Sequence[Array]) -> list[tuple[Array, Array]]:
        return [(values[2], 2 * LN3 / values[1])]

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        return [
            (dome, steep / spread, centre + shift * spread)
            for shift in (-1, 0, -2)
            for dome, steep in ((0.15, 3), (0.5, 2), (0.05, 7), (0.85, 3))
        ]


class DoubleLogistic(Equation):
    """r(l) ∝ a logistic that rises through L50 over SR × one that falls through D50 over DR"""

    parameters = (Location("L50"), Scale("SR"), Location("D50"), Scale("DR"))
    dome = True

    def log_retention(self, length: Value, L50: Value, SR: Value, D50: Value, DR: Value) -> Value:
        return log_expit(2 * LN3 * (length - L50) / SR) + log_expit(2 * LN3 * (D50 - length) / DR)

    def _peak_range(self, values: Sequence[Array]) -> tuple[Array, Array]:
        L50, SR, D50, DR = values
        return np.minimum(L50, D50) - 3 * (SR + DR), np.maximum(L50, D50) + 3 * (SR + DR)

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        return [
            (centre + rise * spread, width * spread, centre + fall * spread, 2 * width * spread)
            for rise in (-1, 0, -2)
            for fall in (1, 3)
            for width in (0.4, 1)
        ]
