"""The SELF likelihood: each gear's length frequency, as a population seen through the gear's curve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from selformula.arrays import Array
from selformula.curves.equation import Equation
from selformula.curves.jets import Value, map_linear, value_of, variable
from selformula.curves.populations import Population
from selformula.likelihoods.derivatives import Derivatives, from_jet
from selformula.likelihoods.quadrature import Panels, between, refine
from selformula.likelihoods.shares import GearTerms

# First panel edges, in standard deviations of the population's log length.
_POPULATION_EDGES = np.array([-14.0, -6.5, -2.5, 0, 2.5, 6.5, 14])
# An open end of the support is followed this far in log length.
_REACH = 60.0


@dataclass
class Intervals:
    """Stretches of length within cells, each adding to one integral with its own weight."""

    owner: Array
    cell: Array
    low: Array
    high: Array
    log_weight: Array


@dataclass
class Samples:
    """The cells, each one gear in one row of the model, of the gears that have the same kind of curve."""

    curve: Equation | None
    row: Array
    gear: Array
    # A cell's curve takes length × scale.
    scale: Array
    # The support of each cell, cut where its measured fraction changes.
    support: Intervals
    # The fish, by cell and sorted by it: at exact lengths, or in bins.
    fish_cell: Array
    fish_length: Array
    fish_count: Array
    bins: Intervals | None
    total: Array = field(init=False)
    observed: Array = field(init=False)

    def __post_init__(self) -> None:
        self.total = np.bincount(self.fish_cell, self.fish_count, len(self.row))
        starts = np.flatnonzero(np.diff(self.fish_cell, prepend=-1))
        ends = [extreme.reduceat(self.fish_length, starts) for extreme in (np.minimum, np.maximum)]
        self.observed = np.log(np.column_stack(ends))


class FrequencyLikelihood:
    def __init__(
        self,
        samples: Sequence[Samples],
        gears: Sequence[GearTerms],
        population: Population,
        population_predictors: tuple[int, int],
        constant: Array,
    ) -> None:
        self.samples, self.gears, self.population = samples, gears, population
        self.population_predictors, self.constant = population_predictors, constant

    def predictors_of(self, samples: Samples) -> Array:
        """For each cell, the places among the predictors of μ, σ and its curve's parameters."""
        return np.array([(*self.population_predictors, *self.gears[gear].parameters) for gear in samples.gear])

    def natural(self, samples: Samples, eta: Array, order: int) -> list[Value]:
        kinds = (*self.population.parameters, *(samples.curve.parameters if samples.curve else ()))
        linear = eta[self.predictors_of(samples).T, samples.row]
        return [kind.to_natural(variable(row, k, order)) for k, (kind, row) in enumerate(zip(kinds, linear))]

    def log_density(self, samples: Samples, values: Sequence[Value], cell: Array, length: Array) -> Value:
        """log ψ(l)r(l), up to a constant for each cell. `cell` broadcasts against `length`."""
        mu, sigma, *own = (map_linear(value, lambda by_cell: by_cell[cell]) for value in values)
        density = self.population.log_density(length, mu, sigma)
        if samples.curve is None:
            return density
        return density + samples.curve.log_retention(length * samples.scale[cell], *own)

    def log_integrals(self, samples: Samples, values: Sequence[Value], intervals: Intervals) -> Value:
        """The log of ∫ψr over each owner's intervals, integrated in log length."""
        plain = [value_of(value) for value in values]

        def integrand(values: Sequence[Value]) -> Callable[[Panels], Value]:
            def on(panels: Panels) -> Value:
                nodes, cell = panels.nodes, intervals.cell[panels.tag, None]
                shift = nodes + intervals.log_weight[panels.tag, None]
                return self.log_density(samples, values, cell, np.exp(nodes)) + shift

            return on

        n_integrals = int(intervals.owner[-1]) + 1
        panels, peak = refine(self._first_panels(samples, plain, intervals), n_integrals, integrand(plain))
        starts = np.flatnonzero(np.diff(panels.owner, prepend=-1))
        if len(starts) < n_integrals:
            return np.full(n_integrals, np.nan)
        weighted = np.exp(integrand(values)(panels) + (np.log(panels.weights) - peak[panels.owner, None]))
        return np.log(map_linear(weighted, lambda a: np.add.reduceat(a.ravel(), starts * a.shape[1]))) + peak

    def _first_panels(self, samples: Samples, plain: Sequence[Array], intervals: Intervals) -> Panels:
        mean, cv = self.population.moments(*plain[:2])
        spread = np.sqrt(np.log1p(cv**2))
        edges = [
            np.log(mean)[:, None] + spread[:, None] * (_POPULATION_EDGES - spread[:, None] / 2),
            samples.observed,
        ]
        if samples.curve is not None:
            edges += [np.log(mark / samples.scale)[:, None] for mark in samples.curve.landmarks(plain[2:])]
        observed = samples.observed[intervals.cell]
        low = np.maximum(
            np.log(intervals.low)[:, None],
            np.minimum(observed[:, :1], np.log(intervals.high)[:, None]) - _REACH,
        )
        high = np.minimum(np.log(intervals.high)[:, None], observed[:, 1:] + _REACH)
        inner = np.fmax(np.fmin(np.concatenate(edges, axis=1)[intervals.cell], high), low)
        return between(np.concatenate([low, inner, high], axis=1), intervals.owner, np.arange(len(low)))

    def __call__(self, eta: Array, order: int) -> Derivatives:
        size, n_rows = eta.shape
        total = from_jet(self.constant.copy(), size, order)
        for samples in self.samples:
            values = self.natural(samples, eta, order)
            if samples.bins is None:
                at_fish = self.log_density(samples, values, samples.fish_cell, samples.fish_length)
            else:
                at_fish = self.log_integrals(samples, values, samples.bins)
            by_cell = map_linear(at_fish * samples.fish_count, _summer(samples.fish_cell, len(samples.row)))
            by_cell = by_cell - self.log_integrals(samples, values, samples.support) * samples.total
            # The cells' derivatives are in their own few parameters, and are spread to their predictors here.
            local, places = from_jet(by_cell, len(values), order), self.predictors_of(samples).T
            total.value += np.bincount(samples.row, local.value, n_rows)
            pairs = zip((total.first, total.second, total.third)[:order], (local.first, local.second, local.third))
            for degree, (target, source) in enumerate(pairs, start=1):
                axes = [
                    places.reshape(*(-1 if a == b else 1 for b in range(degree)), places.shape[1])
                    for a in range(degree)
                ]
                np.add.at(target, (*axes, samples.row), source)
        return total


def _summer(groups: Array, n_groups: int) -> Callable[[Array], Array]:
    return lambda values: np.bincount(groups, values, n_groups)
