"""One resampler for all designs: hauls or their clusters within strata, tows within hauls, and fish within tows."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from selformula.arrays import Array, Groups, ranges
from selformula.assembly.structure import Structure
from selformula.catch.tally import Entries, Tally
from selformula.experiments.experiment import Experiment
from selformula.resampling.units import Units, top_units, tow_units
from selformula.tables.labels import combine, first_of_each

LEVELS = ("haul", "tow", "fish")


class Recount(NamedTuple):
    """A resample as its likelihood sees it: the fit's row behind each row, the counts and weights by column."""

    rows: Array
    counts: Array
    weights: Array
    # How often each row occurs, if not once.
    times: Array | None = None

    @classmethod
    def of(cls, experiment: Experiment, tally: Tally, rows: Array) -> "Recount":
        counts, weights = tally.merged(experiment.column)
        return cls(rows, counts / experiment.count_unit, weights)


class _Fish:
    """Pools of entries among which fish are drawn again. A pool is part of a holder, the unit that brings it."""

    def __init__(self, holder: Array, part: Array, count: Array, order: Array) -> None:
        """All are by entry. A pool's entries take their random numbers in this `order`."""
        pool = combine(holder, part)
        self.pools_of_holder = pools = Groups(holder[first_of_each(pool)])
        members, column = Groups(pool[order]), np.empty(len(pool), dtype=int)
        # The last column takes what rounding leaves over, so the padding goes first.
        self.width = members.sizes.max()
        column[order[members.order]] = ranges(self.width - members.sizes, members.sizes)
        self.place = (pool - pools.starts[holder]) * self.width + column
        self.chances = np.zeros((len(members.sizes), self.width))
        self.chances[pool, column] = count
        self.chances /= np.maximum(self.chances.sum(axis=1, keepdims=True), 1e-300)
        self.totals = np.round(np.bincount(pool[order], count[order])).astype(np.int64)

    def draw(self, holders: Array, copy: Array, entries: Array, rng: np.random.Generator) -> Array:
        """New counts for these entries, each of which belongs to the holder at `copy` in the list."""
        pools, sizes = self.pools_of_holder.members(holders)[0], self.pools_of_holder.sizes[holders]
        counts = rng.multinomial(self.totals[pools], self.chances[pools])
        return counts.take(((sizes.cumsum() - sizes) * self.width)[copy] + self.place[entries]).astype(float)


class Resampler:
    def __init__(self, structure: Structure, levels: Collection[str], top: Units, tows: Units) -> None:
        """`top` are the units of the level "haul", and each holds whole ones of `tows`."""
        self.structure, self.levels, self.top, self.tows = structure, levels, top, tows
        self.tally = tally = structure.tally
        self.top_strata, self.tow_strata = Groups(top.stratum), Groups(tows.stratum)
        self.entries_of_tow = Groups(tows.of_tow[tally.entries.tow])
        holder = np.empty(len(tows), dtype=int)
        holder[tows.of_tow[tally.used_tows]] = top.of_tow[tally.used_tows]
        self.tows_of_top = Groups(holder)
        # A unit with rows of its own brings copies of them. Pooled units add to the rows that are there.
        self.unit_of_row = top.of_rows(structure)
        if self.unit_of_row is not None:
            self.rows_of_top = rows = Groups(self.unit_of_row)
            self.rank = np.empty(len(tally), dtype=int)
            self.rank[rows.order] = ranges(np.zeros_like(rows.sizes), rows.sizes)

    def independent_units(self) -> tuple[int, int]:
        """How many units the top level draws from, and their degrees of freedom; zeros for fish alone."""
        return (
            self.top.independent if "haul" in self.levels else self.tows.independent if "tow" in self.levels else (0, 0)
        )

    def draw_top(self, rng: np.random.Generator) -> Array:
        return self.top_strata.draw(self.top.stratum, rng) if "haul" in self.levels else np.arange(len(self.top))

    def times(self, top: Array) -> Array | None:
        """How often each row is in the resample of these top units, if that is all that changes."""
        if tuple(self.levels) != ("haul",) or self.unit_of_row is None:
            return None
        return np.bincount(top, minlength=len(self.top))[self.unit_of_row].astype(float)

    @cached_property
    def _fish(self) -> tuple[_Fish, bool]:
        """And whether its holders are the tows, rather than the top units."""
        tally, tow = self.tally, self.tally.entries.tow
        order, count, unit = self.entries_of_tow.order, tally.entries.count, self.tows.of_tow[tow]
        if self.structure.experiment.conditions_on_tows:
            return _Fish(unit, tally.tow_gear[tow], count, order), True
        if "tow" in self.levels and tally.has_repeated_tows:
            return _Fish(unit, np.zeros_like(unit), count, order), True
        # Where tows are not drawn, a fish must be free to change gear, or the gears' totals would never vary.
        return _Fish(self.top.of_tow[tow], tally.tow_haul[tow], count, order), False

    def _draw_within(self, top: Array, rng: np.random.Generator | None) -> tuple[Entries, Array, Array, Array]:
        """The entries of these top units, which keep their tows' old numbers, and the original row behind each row.

        Then, for each entry, the places of its tow and of its top unit among those that were drawn.
        """
        tally = self.tally
        tows, copy = self.tows_of_top.members(top)
        if rng is not None and "tow" in self.levels:
            tows = self.tow_strata.draw(self.tows.stratum[tows], rng)
        chosen, drawn = self.entries_of_tow.members(tows)
        entries = tally.entries.take(chosen)
        row, count, rows = entries.row, entries.count, np.arange(len(tally))
        if rng is not None and "fish" in self.levels:
            fish, by_tow = self._fish
            count = fish.draw(tows, drawn, chosen, rng) if by_tow else fish.draw(top, copy[drawn], chosen, rng)
        copy = copy[drawn]
        if self.unit_of_row is not None:
            rows, sizes = self.rows_of_top.members(top)[0], self.rows_of_top.sizes[top]
            row = (np.cumsum(sizes) - sizes)[copy] + self.rank[row]
        return Entries(row, entries.tow, count, entries.weight, entries.effort), rows, drawn, copy

    def recount(self, top: Array, rng: np.random.Generator | None) -> Recount:
        """The counts of `sample`, from the same random numbers, without its hauls' labels and its variables."""
        tally, experiment = self.tally, self.structure.experiment
        if (times := self.times(top)) is not None:
            rows = np.flatnonzero(times)
            counts, weights = experiment.counts.take(rows, axis=0), experiment.weights.take(rows, axis=0)
            return Recount(rows, counts, weights, times[rows])
        old, rows, drawn, _ = self._draw_within(top, rng)
        entries = replace(old, tow=drawn * tally.n_gears + tally.tow_gear[old.tow])
        tow_gear = np.arange((drawn[-1] + 1) * tally.n_gears) % tally.n_gears
        return Recount.of(
            experiment, replace(tally, length=tally.length[rows], entries=entries, tow_gear=tow_gear), rows
        )

    def sample(self, top: Array, rng: np.random.Generator | None) -> tuple[Tally, Array]:
        """The resample of these top units, and the original row behind each of its rows.

        With no random numbers, their tows and fish are kept as they are.
        """
        tally = self.tally
        old, rows, drawn, copy = self._draw_within(top, rng)
        tow = combine(drawn * tally.n_gears + tally.tow_gear[old.tow])
        is_new = "haul" in self.levels and tally.n_hauls > 1
        haul = combine(copy, tally.tow_haul[old.tow]) if is_new else tally.tow_haul[old.tow]
        entries = replace(old, tow=tow)
        draw = None if self.unit_of_row is None else self.rows_of_top.members(top)[1]
        origin, tow_haul, label = np.empty((3, tow.max() + 1), dtype=int)
        origin[tow], tow_haul[tow], label[tow] = old.tow, haul, drawn
        sample = replace(
            tally.with_rows(rows, entries),
            tow_gear=tally.tow_gear[origin],
            tow_haul=tow_haul,
            tow_label=label,
            tow_record=tally.tow_record[origin],
            draw=draw if "haul" in self.levels else None,
        )
        if is_new and (name := self.structure.plan.catch.haul) is not None:
            row_haul = np.empty(len(rows), dtype=int)
            row_haul[entries.row] = haul
            sample = replace(sample, haul=row_haul, variables=sample.variables | {name: row_haul})
        return sample, rows


def make_resampler(
    structure: Structure,
    levels: Collection[str],
    cluster: Sequence[str] = (),
    strata: Collection[str] = (),
    positive_tows: bool = False,
    rivals: Sequence[Structure] = (),
) -> Resampler:
    """The strata are of the highest level that is drawn. The `rivals` are refitted to the same resamples."""
    by_haul = "haul" in levels
    top = top_units(structure, cluster, strata if by_haul else (), [structure, *rivals])
    return Resampler(structure, levels, top, tow_units(structure, top, () if by_haul else strata, positive_tows))
