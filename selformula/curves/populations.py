"""Length distributions of a population, each with a location μ and a scale σ."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln

from selformula.arrays import Array
from selformula.curves.jets import Value
from selformula.curves.parameters import Location, Scale

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


class Population(ABC):
    """Unless a shape says otherwise, μ is its mean and σ its standard deviation."""

    parameters = (Location("mu"), Scale("sigma"))

    @abstractmethod
    def log_density(self, length: Value, mu: Value, sigma: Value) -> Value: ...

    def log_density_of_log(self, logged: Array, length: Array, mu: Value, sigma: Value) -> Value:
        """The density of log length, at `logged`, which is the log of `length`."""
        return self.log_density(length, mu, sigma) + logged

    def moments(self, mu: Value, sigma: Value) -> tuple[Value, Value]:
        """The mean length and its coefficient of variation."""
        return mu, sigma / mu

    def from_moments(self, mean: Array, cv: Array) -> tuple[Array, Array]:
        return mean, mean * cv


class NormalPopulation(Population):
    """ψ(l) = exp(−(l − μ)² / 2σ²) / (σ √2π)"""

    def log_density(self, length: Value, mu: Value, sigma: Value) -> Value:
        return (length - mu) ** 2 * (-0.5 / sigma**2) - (np.log(sigma) + LOG_ROOT_TWO_PI)


class LogNormalPopulation(NormalPopulation):
    """log l is normal, with mean μ and standard deviation σ."""

    def log_density(self, length: Value, mu: Value, sigma: Value) -> Value:
        logged = np.log(length)
        return super().log_density(logged, mu, sigma) - logged

    def log_density_of_log(self, logged: Array, length: Array, mu: Value, sigma: Value) -> Value:
        return super().log_density(logged, mu, sigma)

    def moments(self, mu: Value, sigma: Value) -> tuple[Value, Value]:
        return np.exp(mu + sigma**2 / 2), np.sqrt(np.expm1(sigma**2))

    def from_moments(self, mean: Array, cv: Array) -> tuple[Array, Array]:
        variance = np.log1p(cv**2)
        return np.log(mean) - variance / 2, np.sqrt(variance)


class GammaPopulation(Population):
    """The gamma density of shape (μ/σ)² and rate μ/σ²."""

    def log_density(self, length: Value, mu: Value, sigma: Value) -> Value:
        shape, rate = (mu / sigma) ** 2, mu / sigma**2
        return (shape - 1) * np.log(length) - rate * length + (shape * np.log(rate) - gammaln(shape))


POPULATIONS: dict[str, Population] = {
    "lognormal": LogNormalPopulation(),
    "normal": NormalPopulation(),
    "gamma": GammaPopulation(),
}
