"""One resampler for all designs: hauls or their clusters within strata, tows within hauls, and fish within tows."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from selformula.arrays import Array, Groups, multinomial_within, ranges
from selformula.assembly.structure import Structure
from selformula.catch.tally import Tally
from selformula.resampling.units import Units, top_units, tow_units
from selformula.tables.labels import combine

LEVELS = ("haul", "tow", "fish")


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

    def sample(self, top: Array, rng: np.random.Generator | None) -> tuple[Tally, Array]:
        """The resample of these top units, and the original row behind each of its rows.

        With no random numbers, their tows and fish are kept as they are.
        """
        tally = self.tally
        tows, copy = self.tows_of_top.members(top)
        if rng is not None and "tow" in self.levels:
            tows = self.tow_strata.draw(self.tows.stratum[tows], rng)
        chosen, drawn = self.entries_of_tow.members(tows)
        old, copy = tally.entries.take(chosen), copy[drawn]
        tow = combine(drawn * tally.n_gears + tally.tow_gear[old.tow])
        is_new = "haul" in self.levels and tally.n_hauls > 1
        haul = combine(copy, tally.tow_haul[old.tow]) if is_new else tally.tow_haul[old.tow]
        entries = replace(old, tow=tow)
        if rng is not None and "fish" in self.levels:
            # Where tows are not drawn, a fish must be free to change gear, or the gears' totals would never vary.
            within = drawn if "tow" in self.levels and tally.has_repeated_tows else combine(copy, haul)
            group = tow if self.structure.experiment.conditions_on_tows else within
            entries = replace(entries, count=multinomial_within(group, np.bincount(group, old.count), old.count, rng))
        rows, draw = np.arange(len(tally)), None
        if self.unit_of_row is not None:
            (rows, draw), sizes = self.rows_of_top.members(top), self.rows_of_top.sizes[top]
            entries = replace(entries, row=(np.cumsum(sizes) - sizes)[copy] + self.rank[old.row])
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
