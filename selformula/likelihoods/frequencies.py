"""The SELF likelihood: each gear's length frequency, as a population seen through the gear's curve."""

import itertools
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from selformula.arrays import Array, equal_pairs
from selformula.curves.equation import Equation
from selformula.curves.jets import Key, Terms, Value, curvature_products, terms_of, value_of, variable
from selformula.curves.parameters import Parameter, link_of
from selformula.curves.populations import Population
from selformula.likelihoods.derivatives import NOT_ASKED, Derivatives
from selformula.likelihoods.multinomial import symmetrised
from selformula.likelihoods.quadrature import NODES, Panels, between, refine
from selformula.likelihoods.shares import GearTerms

# First panel edges, in standard deviations of the population's log length.
_POPULATION_EDGES = np.array([-14.0, -8, -4, -1.2, 1.2, 4, 8, 14])
# More edges around a curve's step, in selection ranges, if its range is under this share of the population's SD.
# The derivatives of a sharp step lie in a sliver that adds too little to the integral for the refinement to find it.
_STEP_EDGES, _SHARP = np.array([-14.0, -5, -1.5, 1.5, 5, 14]), 0.3
# An open end of the support is followed this far in log length.
_REACH = 60.0
# About so many cells are integrated at once, when several points are compared.
_BATCH = 200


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
    """A sum of counts times log integrals of ψr, and of counts times log ψr at exact lengths.

    The cells of all kinds of curve are numbered in one run, so that they share each round of the quadrature. Points at
    which ψr is needed lie in columns, each within one cell: a panel's nodes, or as many exact lengths.
    """

    def __init__(
        self,
        samples: Sequence[Samples],
        gears: Sequence[GearTerms],
        population: Population,
        population_predictors: tuple[int, int],
        constant: Array,
    ) -> None:
        self.population, self.curves = population, [own.curve for own in samples]
        self.first_cells = np.cumsum([0, *(len(own.row) for own in samples)])
        self.row, self.gear, self.scale, self.observed, total, length, count = (
            np.concatenate([getattr(own, name) for own in samples])
            for name in ("row", "gear", "scale", "observed", "total", "fish_length", "fish_count")
        )
        # For each cell, the places among the predictors of μ, σ and its curve's parameters, padded with the first.
        places = [(*population_predictors, *gears[gear].parameters) for gear in self.gear]
        self.places = np.array(list(itertools.zip_longest(*places, fillvalue=0)))

        cell = np.concatenate([own.fish_cell + first for own, first in zip(samples, self.first_cells)])
        integrals = [(own.support, first) for own, first in zip(samples, self.first_cells)]
        bins = [(own.bins, first) for own, first in zip(samples, self.first_cells) if own.bins is not None]
        self.intervals, order = _in_order_of_cells(integrals + bins)
        self.integral_count = (np.concatenate([-total, count]) if bins else -total)[order]
        exact = slice(0 if bins else None)
        self.fish_cell, self.fish_logged, self.fish_count = _in_columns(
            cell[exact], np.log(length[exact]), count[exact]
        )
        # The densities are of log length.
        by_column = (self.fish_count * self.fish_logged).sum(axis=0)
        self.constant = constant - np.bincount(self.row[self.fish_cell], by_column, len(constant))
        self.integral_cell = self.intervals.cell[np.diff(self.intervals.owner, prepend=-1) > 0]

    def _by_curve(self, cell: Array) -> Iterator[tuple[Equation, slice]]:
        """Each kind of curve, with its part of some sorted cells."""
        ends = cell.searchsorted(self.first_cells).tolist()
        for curve, start, end in zip(self.curves, ends, ends[1:]):
            if curve is not None and start < end:
                yield curve, slice(start, end)

    def _natural(self, linear: Array) -> Array:
        natural = linear.copy()
        natural[:2] = [link_of(kind).to_natural(row) for kind, row in zip(self.population.parameters, linear)]
        for curve, own in self._by_curve(np.arange(len(self.row))):
            for k, kind in enumerate(curve.parameters, start=2):
                natural[k, own] = link_of(kind).to_natural(linear[k, own])
        return natural

    def _log_density(self, natural: Array, cell: Array, logged: Array) -> Array:
        """log lψ(l)r(l), up to a constant for each cell, at columns of log lengths."""
        values, length = natural.take(cell, axis=1), np.exp(logged)
        density = self.population.log_density_of_log(logged, length, values[0], values[1])
        for curve, own in self._by_curve(cell):
            parameters = values[2 : 2 + len(curve.parameters), own]
            density[:, own] += curve.log_retention(length[:, own] * self.scale[cell[own]], *parameters)
        return density

    def _with_terms(self, linear: Array, cell: Array, logged: Array, order: int) -> tuple[Array, list[Key], Array]:
        """As `_log_density`, with the monomials in each cell's own few predictors and their coefficients."""
        values, length = linear.take(cell, axis=1), np.exp(logged)

        def natural(kinds: Sequence[Parameter], first: int, own: slice) -> list[Value]:
            return [
                link_of(kind).to_natural(variable(values[k, own], k, order))
                for k, kind in enumerate(kinds, start=first)
            ]

        every = slice(None)
        density = self.population.log_density_of_log(logged, length, *natural(self.population.parameters, 0, every))
        pieces = [(every, density)]
        for curve, own in self._by_curve(cell):
            argument = length[:, own] * self.scale[cell[own]]
            pieces.append((own, curve.log_retention(argument, *natural(curve.parameters, 2, own))))
        keys = sorted({key for _, jet in pieces for key in terms_of(jet)}, key=lambda key: (len(key), key))
        value, terms = np.zeros(logged.shape), np.zeros((len(keys), *logged.shape))
        for own, jet in pieces:
            value[:, own] += value_of(jet)
            for key, term in terms_of(jet).items():
                terms[keys.index(key), :, own] = term
        return value, keys, terms

    def log_integrals(self, eta: Array, intervals: Intervals) -> Array:
        """The log of ∫ψr over each owner's intervals, which are in the order of their cells."""
        return self._integrate(self._natural(eta[self.places, self.row]), intervals)[1]

    def _integrate(self, natural: Array, intervals: Intervals) -> tuple[Panels, Array]:
        def integrand(panels: Panels) -> Array:
            density = self._log_density(natural, intervals.cell[panels.tag], panels.nodes)
            return density + intervals.log_weight[panels.tag]

        return refine(self._first_panels(natural, intervals), int(intervals.owner[-1]) + 1, integrand)

    def _first_panels(self, natural: Array, intervals: Intervals) -> Panels:
        mean, cv = self.population.moments(*natural[:2])
        spread = np.sqrt(np.log1p(cv**2))
        marks = np.full((len(self.row), (len(natural) - 2) * (1 + len(_STEP_EDGES))), np.nan)
        for curve, own in self._by_curve(np.arange(len(self.row))):
            values = list(natural[2 : 2 + len(curve.parameters), own])
            columns = [mark[:, None] for mark in curve.landmarks(values)]
            for middle, width in curve.steps(values):
                if (is_sharp := width < _SHARP * spread[own] * middle).any():
                    columns.append(middle[:, None] + np.where(is_sharp, width, np.nan)[:, None] * _STEP_EDGES)
            if columns:
                found = np.concatenate(columns, axis=1)
                marks[own, : found.shape[1]] = found
        edges = [
            np.log(mean)[:, None] + spread[:, None] * (_POPULATION_EDGES - spread[:, None] / 2),
            self.observed,
            np.log(marks / self.scale[:, None]),
        ]
        observed, top = self.observed[intervals.cell], np.log(intervals.high)[:, None]
        low = np.maximum(np.log(intervals.low)[:, None], np.minimum(observed[:, :1], top) - _REACH)
        high = np.minimum(top, observed[:, 1:] + _REACH)
        inner = np.fmax(np.fmin(np.concatenate(edges, axis=1)[intervals.cell], high), low)
        return between(np.concatenate([low, inner, high], axis=1), intervals.owner, np.arange(len(low)))

    def __call__(self, eta: Array, order: int) -> Derivatives:
        size, n_rows = eta.shape
        linear = eta[self.places, self.row]
        natural = self._natural(linear)
        panels, logs = self._integrate(natural, self.intervals)
        if order and np.isfinite(logs).all():
            at_fish, by_cell = self._differentiate(linear, panels, logs, order)
            arrays = [self._spread(by_cell, degree, size, n_rows) for degree in range(1, order + 1)]
        else:
            at_fish = self._log_density(natural, self.fish_cell, self.fish_logged)
            arrays = [np.full((size,) * degree + (n_rows,), np.nan) for degree in range(1, order + 1)]
        value = self.constant + np.bincount(self.row, self._by_cell(logs, at_fish), n_rows)
        return Derivatives(value, *arrays, *[NOT_ASKED] * (3 - order))

    def _by_cell(self, logs: Array, at_fish: Array) -> Array:
        of_fish = np.bincount(self.fish_cell, (at_fish * self.fish_count).sum(axis=0), len(self.row))
        return np.bincount(self.integral_cell, logs * self.integral_count) + of_fish

    def totals(self, etas: Sequence[Array]) -> Array:
        """The log-likelihood at several points. A cell whose parameters are those at the first is integrated once."""
        linear = np.array([eta[self.places, self.row] for eta in etas])
        is_new = (linear != linear[0]).any(axis=1)
        is_new[0] = True
        cell, point = np.nonzero(is_new.T)
        values = np.empty(is_new.shape)
        for batch in np.array_split(np.arange(len(cell)), 1 + len(cell) // _BATCH):
            chosen = self._of_cells(cell[batch])
            natural = chosen._natural(linear[point[batch], :, cell[batch]].T)
            at_fish = chosen._log_density(natural, chosen.fish_cell, chosen.fish_logged)
            logs = chosen._integrate(natural, chosen.intervals)[1]
            values[point[batch], cell[batch]] = chosen._by_cell(logs, at_fish)
        return np.where(is_new, values, values[0]).sum(axis=1) + self.constant.sum()

    def _of_cells(self, cells: Array) -> "FrequencyLikelihood":
        """With these cells alone, which are sorted and may repeat."""
        other, old = copy(self), self.intervals
        other.first_cells = cells.searchsorted(self.first_cells)
        other.row, other.scale, other.observed = self.row[cells], self.scale[cells], self.observed[cells]
        other.fish_cell, kept = equal_pairs(cells, self.fish_cell)
        other.fish_logged, other.fish_count = self.fish_logged[:, kept], self.fish_count[:, kept]
        other.integral_cell, kept = equal_pairs(cells, self.integral_cell)
        other.integral_count = self.integral_count[kept]
        owner, kept = equal_pairs(kept, old.owner)
        other.intervals = Intervals(
            owner, other.integral_cell[owner], old.low[kept], old.high[kept], old.log_weight[kept]
        )
        return other

    def _differentiate(self, linear: Array, panels: Panels, logs: Array, order: int) -> tuple[Array, Terms]:
        """The log density at the exact lengths, and each cell's Taylor coefficients.

        Those of a log integral are the cumulants of the change in its log integrand, with the integrand as density.
        """
        n = len(panels.owner)
        cell = np.concatenate([self.intervals.cell[panels.tag], self.fish_cell])
        by_cell = np.argsort(cell, kind="stable")
        is_panel, cell = by_cell < n, cell[by_cell]
        logged = np.concatenate([panels.nodes, self.fish_logged], axis=1).take(by_cell, axis=1)
        density, keys, terms = self._with_terms(linear, cell, logged, order)

        shift = self.intervals.log_weight[panels.tag] - logs[panels.owner]
        counted = np.exp(density[:, is_panel] + shift) * (panels.weights * self.integral_count[panels.owner])
        weights = np.concatenate([counted, self.fish_count], axis=1).take(by_cell, axis=1)
        means = np.einsum("knc,nc->kc", terms, weights)
        by_column = dict(zip(keys, means))
        if order > 1:
            n_slopes = sum(len(key) == 1 for key in keys)
            starts = panels.owner.searchsorted(np.arange(len(logs)))
            centres = np.add.reduceat(means[:n_slopes, is_panel], starts, axis=1) / self.integral_count
            terms[:n_slopes] -= centres[:, None, panels.owner[by_cell * is_panel]]
            weights *= is_panel
            for key, left, right in curvature_products(dict(zip(keys, terms)), weights, weights, order):
                product = np.einsum("nc,nc->c", left, right)
                by_column[key] = by_column[key] + product if key in by_column else product
        sums = np.add.reduceat(np.array(list(by_column.values())), cell.searchsorted(np.arange(len(self.row))), axis=1)
        return density[:, ~is_panel], dict(zip(by_column, sums))

    def _spread(self, by_cell: Terms, degree: int, size: int, n_rows: int) -> Array:
        """From the cells' coefficients of one degree to the rows' derivatives in all the predictors."""
        keys, shape = [key for key in by_cell if len(key) == degree], (size,) * degree + (n_rows,)
        flat = np.ravel_multi_index((*self.places[np.array(keys).T], self.row), shape)
        total = np.bincount(flat.ravel(), np.concatenate([by_cell[key] for key in keys]), size**degree * n_rows)
        return symmetrised(total.reshape(shape))


def _in_order_of_cells(parts: list[tuple[Intervals, int]]) -> tuple[Intervals, Array]:
    """Sets of integrals as one, given the number of each set's first cell; and where each integral was before."""
    firsts = np.cumsum([0, *(own.owner[-1] + 1 for own, _ in parts)])
    pieces = [
        (own.owner + first, own.cell + first_cell, own.low, own.high, own.log_weight)
        for (own, first_cell), first in zip(parts, firsts)
    ]
    owner, cell, *rest = map(np.concatenate, zip(*pieces))
    order = np.argsort(cell, kind="stable")
    is_new = np.diff(owner[order], prepend=-1) != 0
    return Intervals(np.cumsum(is_new) - 1, cell[order], *(values[order] for values in rest)), owner[order][is_new]


def _in_columns(cell: Array, logged: Array, count: Array) -> tuple[Array, Array, Array]:
    """Fish in columns as long as a panel's. A cell's last is filled up with none of its first length."""
    place = (np.arange(len(cell)) - cell.searchsorted(cell)) % NODES
    column, is_first = np.cumsum(place == 0) - 1, place == 0
    lengths, counts = np.tile(logged[is_first], (NODES, 1)), np.zeros((NODES, is_first.sum()))
    lengths[place, column], counts[place, column] = logged, count
    return cell[is_first], lengths, counts
