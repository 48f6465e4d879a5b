"""One resampler for all designs: hauls within strata, tows within haul and gear, and fish within tows."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from selformula.arrays import Array, Groups, multinomial_within, ranges
from selformula.assembly.structure import Structure
from selformula.catch.tally import Entries, Tally
from selformula.errors import DataError
from selformula.tables.labels import combine, first_of_each

LEVELS = ("haul", "tow", "fish")


def stratum_of_each(structure: Structure, strata: Collection[str], unit: str) -> Array:
    """The stratum of each haul, or of each tow."""
    catch, tally = structure.plan.catch, structure.tally
    records = catch.records
    stated = records.take(records.row >= 0)
    n_units = len(tally.tow_gear) if unit == "tow" else records.haul.max() + 1
    units = combine(records.haul, records.gear, records.tow)[records.row >= 0] if unit == "tow" else stated.haul
    codes = np.zeros(n_units, dtype=int)
    for name in strata:
        variable = catch.resolve(name)
        if variable not in catch.columns:
            raise DataError(f"strata= names {name!r}, and the catch has no such column.")
        values = combine(catch.columns[variable].values[stated.row])
        if combine(units, values).max() > combine(units).max():
            raise DataError(f"{name!r} varies within a {unit}, so it cannot be its stratum. Use a column of {unit}s.")
        own = np.zeros(n_units, dtype=int)
        own[units] = values
        codes = combine(codes, own)
    return codes


class Resampler:
    def __init__(
        self,
        structure: Structure,
        levels: Collection[str],
        strata: Collection[str] = (),
        positive_tows: bool = False,
    ) -> None:
        self.structure, self.levels = structure, levels
        self.tally = tally = structure.tally
        self.hauls = np.unique(tally.haul)
        by_haul = "haul" in levels
        self.haul_strata = Groups(combine(stratum_of_each(structure, strata if by_haul else (), "haul")[self.hauls]))
        self.rows_of_haul = Groups(tally.haul)
        self.rank = np.empty(len(tally), dtype=int)
        self.rank[self.rows_of_haul.order] = ranges(np.zeros_like(self.rows_of_haul.sizes), self.rows_of_haul.sizes)

        # A codend and its cover are one deployment, and are drawn together.
        entries = tally.entries
        side = tally.tow_gear * (structure.plan.catch.cover is None)
        unit_of_tow = combine(tally.tow_haul, side, tally.tow_label)
        self.entries_of_unit = Groups(unit_of_tow[entries.tow], unit_of_tow.max() + 1)
        units = np.flatnonzero(self.entries_of_unit.sizes)
        tow = first_of_each(unit_of_tow)[units]
        # Tows are drawn among those that share their rows, so a covariate of tows makes strata by itself.
        first_row = np.minimum.reduceat(entries.row[self.entries_of_unit.order], self.entries_of_unit.starts[units])
        peers = combine(first_row, side[tow], stratum_of_each(structure, () if by_haul else strata, "tow")[tow])
        if positive_tows:
            caught = np.bincount(unit_of_tow[entries.tow], entries.count)[units] > 0
            peers = combine(peers, np.where(caught, 0, 1 + np.arange(len(units))))
        self.units, self.peers = units, Groups(peers)
        self.units_of_haul = Groups(tally.tow_haul[tow], tally.haul.max() + 1)

    def independent_units(self) -> tuple[int, int]:
        """How many units the top level draws from, and their degrees of freedom; zeros for fish alone."""
        for level, groups in (("haul", self.haul_strata), ("tow", self.peers)):
            if level in self.levels:
                sizes = groups.sizes[groups.sizes > 1]
                return int(sizes.sum()), int(sizes.sum() - len(sizes))
        return 0, 0

    def draw_hauls(self, rng: np.random.Generator) -> Array:
        return self.hauls[self.haul_strata.draw(self.haul_strata.group, rng)] if "haul" in self.levels else self.hauls

    def of_hauls(self, hauls: Array, rng: np.random.Generator | None, rename: bool) -> tuple[Tally, Array]:
        """The resample, and the original row behind each of its rows. With `rename`, each draw is a new haul."""
        tally = self.tally
        rows, row_copy = self.rows_of_haul.members(hauls)
        units, copy = self.units_of_haul.members(hauls)
        if rng is not None and "tow" in self.levels:
            units = self.peers.draw(self.peers.group[units], rng)
        chosen, drawn = self.entries_of_unit.members(self.units[units])
        old = tally.entries.take(chosen)
        sizes = self.rows_of_haul.sizes[hauls]
        tow = combine(drawn * tally.n_gears + tally.tow_gear[old.tow])
        count = old.count
        if rng is not None and "fish" in self.levels:
            # Where tows are not drawn, a fish must be free to change gear, or the gears' totals would never vary.
            by_tow = self.structure.experiment.conditions_on_tows or ("tow" in self.levels and tally.has_repeated_tows)
            group = (drawn if self.structure.plan.catch.cover is not None else tow) if by_tow else copy[drawn]
            count = multinomial_within(group, np.bincount(group, count), count, rng)
        entries = Entries((np.cumsum(sizes) - sizes)[copy[drawn]] + self.rank[old.row], tow, count, old.weight)
        origin, haul = np.empty((2, tow.max() + 1), dtype=int)
        origin[tow], haul[tow] = old.tow, copy[drawn] if rename else tally.tow_haul[old.tow]
        sample = replace(
            tally.with_rows(rows, entries),
            tow_gear=tally.tow_gear[origin],
            tow_haul=haul,
            tow_label=np.arange(len(origin)),
            tow_record=tally.tow_record[origin],
        )
        name = self.structure.plan.catch.haul
        if rename and name is not None:
            sample = replace(sample, haul=row_copy, variables=sample.variables | {name: row_copy})
        return sample, rows
