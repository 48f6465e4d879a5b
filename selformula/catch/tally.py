"""A catch as a model sees it: rows of haul × length, with a count and a weight for each gear."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from selformula.arrays import Array


@dataclass(frozen=True)
class Entries:
    """What each tow adds to each row, zeros included. Tows are pooled for fitting and kept for resampling."""

    row: Array
    tow: Array
    # The fish measured, and effort × fraction.
    count: Array
    weight: Array
    effort: Array

    @property
    def raised(self) -> Array:
        return self.count * (self.effort / self.weight)

    def take(self, index: Array) -> Entries:
        return Entries(self.row[index], self.tow[index], self.count[index], self.weight[index], self.effort[index])


@dataclass(frozen=True)
class Tally:
    n_gears: int
    length: Array
    haul: Array
    # Each row's row in the user's table.
    source: Array
    variables: dict[str, Array]
    # Variables that differ between the gears of a row, of shape (rows, gears).
    gear_variables: dict[str, Array]
    entries: Entries
    # For each tow of one gear: its gear, its haul, its label within the haul, and one of its records.
    tow_gear: Array
    tow_haul: Array
    tow_label: Array
    tow_record: Array
    # For hauls that are pooled: whether their raised sums are scaled back to the fish measured. Otherwise None.
    scaled: bool | None = None
    # In a resample: which draw each row comes from, so that a trip drawn twice is two trips.
    draw: Array | None = None

    def __len__(self) -> int:
        return len(self.length)

    def sum_by_gear(self, by_entry: Array) -> Array:
        cell = self.entries.row * self.n_gears + self.tow_gear[self.entries.tow]
        return np.bincount(cell, by_entry, len(self) * self.n_gears).reshape(len(self), self.n_gears)

    def merged(self, column: Array) -> tuple[Array, Array]:
        """The counts and the weights, with each gear's tows in its `column`. A weight is zero where none fished.

        Each tow is raised by its own fraction, since big catches get small ones. With N the sum of those and f one
        fraction for them all, the count is N·f and the weight f × the summed effort.
        """
        entries, shape = self.entries, (len(self), column.max() + 1)
        cell, size = entries.row * shape[1] + column[self.tow_gear[entries.tow]], shape[0] * shape[1]
        counts, weights = (np.bincount(cell, values, size) for values in (entries.count, entries.weight))
        if self.scaled is not None or len(cell) > np.count_nonzero(weights):
            raised, effort = (np.bincount(cell, values, size) for values in (entries.raised, entries.effort))
            if self.scaled is None:
                differ, fraction = self._mean_fractions(cell, size)
            else:
                factor = counts.sum() / max(raised.sum(), 1e-300) if self.scaled else 1.0
                differ, fraction = np.ones(size, dtype=bool), np.full(size, factor)
            counts, weights = np.where(differ, raised * fraction, counts), np.where(differ, effort * fraction, weights)
            counts = np.where(np.abs(counts - np.round(counts)) < 1e-11 * counts, np.round(counts), counts)
        return counts.reshape(shape), weights.reshape(shape)

    def _mean_fractions(self, cell: Array, size: int) -> tuple[Array, Array]:
        """The cells with fish whose tows' fractions differ, and their mean by raised catch, which keeps the fish."""
        entries = self.entries
        fraction, catch = entries.weight / entries.effort, np.bincount(entries.tow, entries.raised)[entries.tow]
        total = np.bincount(cell, catch, size)
        mean = np.bincount(cell, catch * fraction, size) / np.where(total > 0, total, 1.0)
        return (total > 0) & (np.bincount(cell, np.abs(fraction - mean[cell]) > 1e-12 * fraction, size) > 0), mean

    @cached_property
    def _by_gear(self) -> tuple[Array, Array]:
        return self.merged(np.arange(self.n_gears))

    @property
    def counts(self) -> Array:
        return self._by_gear[0]

    @property
    def weights(self) -> Array:
        return self._by_gear[1]

    @cached_property
    def used_tows(self) -> Array:
        return np.flatnonzero(np.bincount(self.entries.tow))

    @cached_property
    def n_hauls(self) -> int:
        """Those that were sampled, whether or not they are pooled."""
        return int(np.count_nonzero(np.bincount(self.tow_haul[self.used_tows])))

    @property
    def hides_replicates(self) -> bool:
        """Whether all the variation between hauls or tows is pooled away, so that no likelihood can see it."""
        return self.has_repeated_tows if self.n_hauls == 1 else self.scaled is not None

    @property
    def is_subsampled(self) -> bool:
        return not np.allclose(self.entries.weight, self.entries.effort, 1e-9, 0)

    @cached_property
    def has_repeated_tows(self) -> bool:
        used = self.used_tows
        return bool(np.bincount(self.tow_haul[used] * self.n_gears + self.tow_gear[used]).max() > 1)

    def with_rows(self, rows: Array, entries: Entries) -> Tally:
        """These rows, in this order, under entries that are already numbered for them."""
        return replace(
            self,
            length=self.length[rows],
            haul=self.haul[rows],
            source=self.source[rows],
            variables={name: values[rows] for name, values in self.variables.items()},
            gear_variables={name: values[rows] for name, values in self.gear_variables.items()},
            entries=entries,
            draw=None if self.draw is None else self.draw[rows],
        )

    def keep(self, kept: Array) -> Tally:
        if kept.all():
            return self
        entries = self.entries.take(kept[self.entries.row])
        return self.with_rows(np.flatnonzero(kept), replace(entries, row=(np.cumsum(kept) - 1)[entries.row]))

    def with_counts(self, by_entry: Array) -> Tally:
        return replace(self, entries=replace(self.entries, count=by_entry))
