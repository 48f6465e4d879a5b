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
    count: Array
    weight: Array

    def take(self, index: Array) -> Entries:
        return Entries(self.row[index], self.tow[index], self.count[index], self.weight[index])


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

    def __len__(self) -> int:
        return len(self.length)

    def pooled(self, by_entry: Array) -> Array:
        cell = self.entries.row * self.n_gears + self.tow_gear[self.entries.tow]
        return np.bincount(cell, by_entry, len(self) * self.n_gears).reshape(len(self), self.n_gears)

    @cached_property
    def counts(self) -> Array:
        return self.pooled(self.entries.count)

    @cached_property
    def weights(self) -> Array:
        """Σ effort × fraction over each gear's tows; zero where the gear did not fish."""
        return self.pooled(self.entries.weight)

    @cached_property
    def n_hauls(self) -> int:
        return int(np.count_nonzero(np.bincount(self.haul)))

    @cached_property
    def has_repeated_tows(self) -> bool:
        used = np.unique(self.entries.tow)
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
        )

    def keep(self, kept: Array) -> Tally:
        if kept.all():
            return self
        entries = self.entries.take(kept[self.entries.row])
        return self.with_rows(np.flatnonzero(kept), replace(entries, row=(np.cumsum(kept) - 1)[entries.row]))

    def with_counts(self, by_entry: Array) -> Tally:
        return replace(self, entries=replace(self.entries, count=by_entry))
