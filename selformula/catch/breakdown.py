"""A catch's tows and fish in groups: by gear, within the levels of any columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.column_names import names_kinds_of_fish
from selformula.catch.data import CatchData
from selformula.catch.pooling import common_value
from selformula.errors import DataError
from selformula.tables.labels import combine, first_of_each, is_constant_within, whole

_MOST_VISITS = 5_000_000


class Breakdown:
    """A column of tows, such as the date, shares them out. One of fish, such as sex, gives each level every tow.

    A visit is a tow in a group. A gear that did not fish at a level has no group there.

    Attributes:
        levels: A row for each combination of `by` that occurs, in order.
        level, gear: Those of each group.
        fish_group, length, raised, counted: Over the records that hold fish.
        visit_group, visit_tow, visit_caught: Over the visits.
        tow_haul, tow_effort: Over the tows. An effort that is not known is NaN.
    """

    def __init__(self, catch: CatchData, by: Sequence[Any]) -> None:
        self.catch = catch = catch.unpooled()
        records = catch.records
        self.by = list(dict.fromkeys(filter(None, map(self._column_for, by))))
        self.has_tows = catch.haul is not None or catch.tow is not None
        values = {name: self._values(name) for name in self.by}
        tow = combine(records.haul, records.gear, records.tow)
        if catch.rows_stand_alone and not self.has_tows:
            # Such a table may stack experiments, each with its own gears and effort.
            tow = combine(tow, *values.values())
        first, has_fish = first_of_each(tow), records.count > 0
        of_tows = {name: own for name in self.by if (own := self._of_tows(name, values[name], tow)) is not None}
        self.of_fish = [name for name in self.by if name not in of_tows]

        stated = np.flatnonzero(has_fish | np.all([~pd.isna(values[name]) for name in self.of_fish], axis=0))
        kind = np.zeros(len(records), dtype=int)
        kind[stated] = combine(kind[stated], *(values[name][stated] for name in self.of_fish))
        kind_record = stated[first_of_each(kind[stated])]
        if len(first) * len(kind_record) > _MOST_VISITS:
            raise DataError(f"by= makes {len(kind_record):,} kinds of fish in each tow. Use columns with few values.")
        self.visit_tow, visit_kind = np.divmod(np.arange(len(first) * len(kind_record)), len(kind_record))
        keys = {
            name: of_tows[name][self.visit_tow] if name in of_tows else values[name][kind_record][visit_kind]
            for name in self.by
        }
        level, gear = combine(np.zeros_like(visit_kind), *keys.values()), records.gear[first][self.visit_tow]
        self.visit_group = combine(level, gear)
        of_group, of_level = first_of_each(self.visit_group), first_of_each(level)
        self.level, self.gear = level[of_group], gear[of_group]
        self.levels = pd.DataFrame({name: whole(own[of_level]) for name, own in keys.items()}, range(len(of_level)))

        visit = (tow * len(kind_record) + kind)[has_fish]
        self.fish_group, self.length = self.visit_group[visit], records.length[has_fish]
        self.raised = records.count[has_fish] / records.fraction[has_fish]
        self.visit_caught = np.bincount(visit, self.raised, len(self.visit_tow))
        self.counted = (records.count * self._has_own_lengths(tow))[has_fish]
        self.measured = self.total(self.fish_group, self.counted)
        self.tow_haul = records.haul[first]
        self._read_effort(tow)

    def __len__(self) -> int:
        return len(self.gear)

    def total(self, group: Array, values: Array) -> Array:
        return np.bincount(group, values, len(self))

    def _column_for(self, name: Any) -> str | None:
        """None for the gear, by which all is grouped anyway. The hauls and tows go by those words too."""
        catch = self.catch
        if name == "gear" and self._names_gears():
            return None
        if name == "mesh" and catch.has_mesh:
            return "mesh"
        if name in ("haul", "tow") and catch.resolve(name) is None:
            if (column := getattr(catch, name)) is None:
                raise DataError(f"by= names {name!r}, and the catch has no {name}s. Give the Catch {name}=.")
            return str(column)
        return catch.column_for("by", name)

    def _names_gears(self) -> bool:
        """A table may have a column `gear` that is something else than the catch's gears."""
        catch, records = self.catch, self.catch.records
        if (column := catch.resolve("gear")) not in catch.columns:
            return True
        stated = records.row >= 0
        values, gear = catch.columns[column].values[records.row[stated]], records.gear[stated]
        return is_constant_within(values, gear) and is_constant_within(gear, values)

    def _values(self, name: str) -> Array:
        catch, records = self.catch, self.catch.records
        if name == catch.length or (name == "mesh" and catch.has_mesh):
            return records.length if name == catch.length else records.mesh
        if problem := catch.columns[name].problem:
            raise DataError(problem)
        return _taken(catch.columns[name].values, records.row)

    def _of_tows(self, name: str, values: Array, tow: Array) -> Array | None:
        """Each tow's value, or None if the column is one of fish."""
        records, is_blank = self.catch.records, pd.isna(values)
        telling = ~is_blank | (records.count > 0)
        is_of_fish = (name == self.catch.length or names_kinds_of_fish(name)) and self.has_tows
        if is_of_fish or not is_constant_within(values[telling], tow[telling]):
            return None
        first, known = first_of_each(tow), np.flatnonzero(~is_blank)
        record = np.full(len(first), -1)
        record[tow[known]] = known
        # An empty tow may have no row of its own, and then has the value that its haul, or its gear, has throughout.
        for unit in (records.haul, records.gear):
            if is_constant_within(values[telling], unit[telling]):
                of_unit = np.full(unit.max() + 1, -1)
                of_unit[unit[known]] = known
                record = np.where(record < 0, of_unit[unit[first]], record)
        return _taken(values, record)

    def _has_own_lengths(self, tow: Array) -> Array:
        """A tow that borrowed all its lengths counts as one fish in a fit, but none was measured."""
        catch, records = self.catch, self.catch.records
        is_own = ~pd.isna(_taken(catch.columns[catch.length].values, records.row)) & (records.count > 0)
        return np.asarray(np.bincount(tow, is_own) > 0)[tow]

    def _read_effort(self, tow: Array) -> None:
        effort = self.catch.records.effort
        self.has_effort = bool((effort != 1).any())
        stated, common = np.bincount(tow, ~np.isnan(effort)), common_value(effort, tow, tow.max() + 1)
        self.effort_varies = bool((np.isnan(common) & (stated > 0)).any())
        mean = np.bincount(tow, np.nan_to_num(effort)) / np.where(stated > 0, stated, np.nan)
        # Rows that are not known to be one tow's may be several, whose efforts would add up.
        self.tow_effort = np.where(np.isnan(common), mean, common) if self.has_tows else common


def _taken(values: Array, places: Array) -> Array:
    """With a blank at each place of −1."""
    if (places >= 0).all():
        return values[places]
    return np.where(places >= 0, values[places], np.nan if values.dtype.kind in "fiu" else None)  # type: ignore[arg-type]


def quantiles(lengths: Array, fish: Array, shares: Sequence[float]) -> Array:
    """The length below which each share of the fish lie; halfway to the next, if the share is met exactly."""
    order = np.argsort(lengths, kind="stable")
    reached = np.cumsum(fish[order]) / fish.sum()
    ends = (np.searchsorted(reached, np.add(shares, slack)) for slack in (-1e-12, 1e-12))
    return np.asarray(np.mean([lengths[order][np.minimum(own, len(order) - 1)] for own in ends], axis=0))
