"""Two fits' linear predictors on the same rows and columns, as the sets of values that each can take."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates
from selformula.assembly.fitted import Fitted
from selformula.tables.labels import combine

TOLERANCE = 1e-7


class NotNested(Exception):
    """The text says what the smaller model has and the larger cannot."""


class Undecided(Exception):
    """The text says why the two models cannot be set side by side."""


@dataclass
class Effects:
    """A block of random effects, in the engine's coordinates. Blocks with one `source` are the same draws."""

    source: int
    values: Array  # (columns, rows)
    codes: Array


@dataclass
class Predictor:
    """One parameter of one column of counts, on the scale of its link."""

    # The fixed part at the estimate, with its offsets and held values.
    value: Array
    # Its derivative in each fixed coordinate that is not held, of shape (coordinates, rows).
    slopes: Array
    effects: list[Effects] = field(default_factory=list)

    def affine(self, times: Array | float = 1.0, plus: Array | float = 0.0) -> Predictor:
        effects = [replace(own, values=own.values * times) for own in self.effects]
        return Predictor(self.value * times + plus, self.slopes * times, effects)

    @property
    def is_held(self) -> bool:
        return not self.slopes.any() and not self.effects


@dataclass
class Layout:
    """A fit with its rows that hold fish, and its columns of counts, in an order that another fit shares."""

    fit: Fitted
    rows: Array
    columns: Array

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.fit.structure, self.fit.plan.options.bounds)

    @cached_property
    def x(self) -> Array:
        return self.coordinates.from_user(self.fit.estimate.params)

    @cached_property
    def free(self) -> Array:
        """The fixed coordinates that are not held."""
        coordinates = self.coordinates
        return np.flatnonzero((coordinates.lower < coordinates.upper)[: coordinates.n_fixed])

    @cached_property
    def units(self) -> Array:
        return self.fit.experiment.unit[self.rows]

    @cached_property
    def fished(self) -> Array:
        """Of shape (columns, rows)."""
        experiment = self.fit.experiment
        return np.array([experiment.fished[self.units][:, experiment.column == j].any(axis=1) for j in self.columns])

    @cached_property
    def samples(self) -> Array:
        """A code for each set of rows that differ in nothing but the length."""
        tally, length = self.fit.tally, self.fit.plan.catch.length
        return combine(tally.haul, *(values for name, values in tally.variables.items() if name != length))[self.rows]

    @cached_property
    def log_weights(self) -> Array:
        weights = self.fit.experiment.weights[self.rows][:, self.columns].T
        return np.log(np.where(weights > 0, weights, 1.0))

    def argument(self, column: int) -> Array:
        return self.fit.experiment.column_arguments[self.columns[column]][self.rows[self.fished[column]]]

    def predictor(self, place: int | None, column: int | None) -> Predictor:
        """The experiment's predictor at this place, on the rows where the column fished. With no place it is zero."""
        structure, coordinates = self.fit.structure, self.coordinates
        units = self.units if column is None else self.units[self.fished[column]]
        value, slopes, effects = np.zeros(len(units)), np.zeros((coordinates.n_fixed, len(units))), []
        parts, gear = ((), None) if place is None else self.fit.experiment.predictors[place]
        for fixed in (coordinates.fixed[i] for i in parts):
            matrix = fixed.matrix
            slopes[fixed.places] = fixed.transform.T @ structure.spread(matrix, gear, matrix.blocks[0].values)[:, units]
            value += structure.spread(matrix, gear, matrix.offset)[units]
            for source, random in enumerate(coordinates.random):
                if random.matrix is matrix:
                    block = structure.spread_block(matrix, gear, random.block)
                    codes = block.grouping.codes[units] if block.grouping else np.zeros_like(units)
                    effects.append(Effects(source, random.transform.T @ block.values[:, units], codes))
        return Predictor(value + self.x[: coordinates.n_fixed] @ slopes, slopes[self.free], effects)


def side_by_side(small: Fitted, large: Fitted) -> tuple[Layout, Layout]:
    """Match the rows and the gears by their fish, whatever their order or their names."""
    for by_source in (True, False):
        first, second = layouts = _layout(small, by_source), _layout(large, by_source)
        tables = [
            np.column_stack([own.fit.tally.length, own.fit.experiment.counts[:, own.columns]])[own.rows]
            for own in layouts
        ]
        if tables[0].shape == tables[1].shape and np.allclose(tables[0], tables[1]):
            return first, second
    raise Undecided("their rows cannot be matched")


def _layout(fit: Fitted, by_source: bool) -> Layout:
    tally, counts = fit.tally, fit.experiment.counts.round(6)
    columns = np.lexsort((np.round(tally.length @ counts, 6), (counts**2).sum(axis=0), counts.sum(axis=0)))
    rows = np.flatnonzero(counts.any(axis=1))
    keys = [*counts[:, columns].T, tally.length]
    if by_source:
        keys.append(tally.source)
    else:
        keys += [np.bincount(tally.haul, own * (1 + tally.length)).round(4)[tally.haul] for own in counts[:, columns].T]
    return Layout(fit, rows[np.lexsort(np.array(keys)[:, rows])], columns)


def centred_within(values: Array, codes: Array) -> Array:
    """Each value less the mean of its group, along the last axis."""
    sizes = np.maximum(np.bincount(codes), 1)
    means = [(np.bincount(codes, own) / sizes)[codes] for own in values.reshape(-1, len(codes))]
    return values - np.reshape(means, values.shape)


def is_rounding(rest: Array, whole: Array) -> bool:
    return bool(np.linalg.norm(rest) <= TOLERANCE * np.linalg.norm(whole))
