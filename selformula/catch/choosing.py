"""Applies where= to a catch table: it chooses tows, or it chooses fish and keeps the tows that it empties."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.column_names import names_kinds_of_fish, names_trips
from selformula.errors import DataError, listing, plural
from selformula.tables.labels import combine, encode, find_label, first_of_each, is_constant_within, label_of
from selformula.tables.table import Table

# A column that varies in no more than this share of the tows may be one of tows, with slips in it.
SELDOM = 0.2


@dataclass(frozen=True)
class Layout:
    """The columns that have a role, by the names that the user gave."""

    length: str
    hauls: list[str]
    tows: list[str]
    # None in a wide table.
    gear: str | None
    # One for each gear in a wide table. A long one has one, or none if a row is a fish.
    counts: list[Any]
    # For each of fractions, raising, totals, effort and mesh: a column, a number or None for each column of counts.
    measures: dict[str, list[Any]]

    def columns(self, *roles: str) -> list[str]:
        return [name for role in roles for name in self.measures[role] if isinstance(name, str)]

    @property
    def labels(self) -> list[str]:
        """The columns that say which tow a row is of."""
        return [*self.hauls, *self.tows, *([] if self.gear is None else [self.gear])]

    @property
    def names(self) -> list[Any]:
        gear = [] if self.gear is None else [self.gear]
        return [*gear, *self.counts, self.length, *self.hauls, *self.tows]


@dataclass(frozen=True)
class Choice:
    # The last rows of the table, this many, each stand for a tow that was emptied.
    n_emptied: int
    suspicions: list[str]


def choose(
    table: Table, where: Mapping[str, Any] | None, layout: Layout, gears: Sequence[Any] | None, absent: str | None
) -> Choice:
    """Leave in the table the rows that `where` asks for, and a row with no fish for each tow that it empties.

    Other rows are read only for what they say of their tows, so that faults in them stop nothing.
    """
    if not where:
        return Choice(0, [])
    conditions, unmatched = table.conditions(where)
    choice = _Chooser(table, conditions, layout, gears, absent).apply()
    return Choice(choice.n_emptied, unmatched + choice.suspicions)


class _Chooser:
    def __init__(
        self,
        table: Table,
        conditions: dict[str, Array],
        layout: Layout,
        gears: Sequence[Any] | None,
        absent: str | None,
    ) -> None:
        self.table, self.conditions, self.layout, self.gears, self.absent = table, conditions, layout, gears, absent
        self.everywhere = np.ones(len(table), dtype=bool)
        self.chosen = self._meeting(list(conditions))
        self.values = {name: table.column(name).values for name in conditions}
        gear = [] if layout.gear is None else [table.column(table.find(layout.gear)).values]
        self.gear, self.gear_labels = encode(gear[0] if gear else self.everywhere)
        hauls, tows = self._labels()
        self.haul = combine(self.everywhere, *hauls)
        self.tow = combine(self.haul, self.gear, *tows)
        self.placed = ~np.logical_or.reduce([~self.everywhere, *map(pd.isna, (*hauls, *tows, *gear))])
        # Tows of different trips can bear one label.
        trips = (table.column(name).values for name in table.cells if names_trips(name))
        self.tow_of_trip = combine(self.tow, *(_filled(values, self.tow) for values in trips))
        self.efforts = [_filled(self._positive(name), self.tow_of_trip) for name in layout.columns("effort")]
        self.of_fish = [name for name in conditions if self._varies_within_tows(name)]
        self.of_tows = [name for name in conditions if name not in self.of_fish]

    def apply(self) -> Choice:
        table = self.table
        wanted = self.placed & self._of_wanted_gears()
        has_fish = self._has_fish()
        self._check_labels_part_tows(wanted)
        # A tow that caught nothing has no species to write down, and fished for each of them.
        eligible = wanted & self._fished()
        for name in self.of_tows:
            eligible &= self.conditions[name] | (pd.isna(self.values[name]) & ~has_fish & names_kinds_of_fish(name))
        unit = combine(self.tow_of_trip, *(_filled(self.values[name], self.tow_of_trip) for name in self.of_tows))
        emptied = eligible & ~np.isin(unit, unit[self.chosen])
        self._check_totals(unit, eligible)
        suspicions = [*self._blank_cells(wanted, has_fish, eligible), *self._tows_of_one_kind(wanted)]
        if np.isin(self.haul[emptied], self.haul[self.chosen]).any():
            suspicions += self._seldom_varying()

        rows = np.flatnonzero(emptied)
        first = rows[first_of_each(unit[rows])]
        added = self._empty_rows(rows, combine(unit[rows]), first, unit, eligible) if len(rows) else {}
        table.keep(np.concatenate([np.flatnonzero(self.chosen), first]))
        for name, cells in added.items():
            table.overwrite_last(name, cells)
        return Choice(len(first), suspicions)

    def _meeting(self, names: list[str]) -> Array:
        return np.logical_and.reduce([self.everywhere, *(self.conditions[name] for name in names)])

    def _labels(self) -> tuple[list[Array], list[Array]]:
        """The values of the columns that name hauls, and tows."""
        table, layout = self.table, self.layout
        names = [table.find(name) for name in (*layout.hauls, *layout.tows)]
        keys = [self.gear, table.cells[table.find(layout.length)], *self.values.values()]
        labels = []
        for name in names:
            others = (table.cells[other] for other in names if other != name)
            within = combine(*keys, *others) if layout.counts else None
            labels.append(table.likely_identifiers(name, within))
        return labels[: len(layout.hauls)], labels[len(layout.hauls) :]

    def _positive(self, name: str) -> Array:
        values = self.table.legible_numbers(name)
        return np.where(values > 0, values, np.nan)

    def _varies_within_tows(self, name: str) -> bool:
        values = self.values[name]
        if names_kinds_of_fish(name):
            telling = self.placed & (~pd.isna(values) | self._has_fish())
            return not is_constant_within(values[telling], self.tow_of_trip[telling])
        # Rows of one label with different efforts are different tows.
        telling = self.placed & ~pd.isna(values)
        return not is_constant_within(values[telling], combine(self.tow_of_trip, *self.efforts)[telling])

    def _has_fish(self) -> Array:
        if not self.layout.counts:
            return ~pd.isna(self.table.cells[self.table.find(self.layout.length)])
        return np.logical_or.reduce([self.table.legible_numbers(name) > 0 for name in self.layout.counts])

    def _counted(self, name: Any) -> Array:
        """The rows which show that the gear of this column of counts fished."""
        blank = pd.isna(self.table.cells[self.table.find(name)])
        if self.layout.gear is not None:
            blank &= ~pd.isna(self.table.cells[self.table.find(self.layout.length)])
        return ~blank

    def _fished(self) -> Array:
        if self.absent != "not_fished" or not self.layout.counts:
            return self.everywhere
        return np.logical_or.reduce([self._counted(name) for name in self.layout.counts])

    def _of_wanted_gears(self) -> Array:
        if self.gears is not None:
            found = (find_label(label_of(gear), self.gear_labels) for gear in self.gears)
            return np.isin(self.gear, [code for code in found if code is not None])
        wanted = np.isin(self.gear, self.gear[self.chosen])
        if (lost := np.unique(self.gear[~wanted & self.placed & self._meeting(self.of_tows)])).size:
            names = listing(self.gear_labels[code] for code in lost)
            self.table.notes.append(f"Gears with none of the chosen fish were left out ({names}).")
        return wanted

    def _check_labels_part_tows(self, wanted: Array) -> None:
        role, labels = ("tow", self.layout.tows) if self.layout.tows else ("haul", self.layout.hauls)
        rows = np.flatnonzero(wanted & self._meeting(self.of_tows))
        if not labels or not self.efforts or is_constant_within(combine(*self.efforts)[rows], self.tow[rows]):
            return
        for name in self.of_tows:
            if not is_constant_within(self.values[name][rows], self.tow[rows]):
                raise DataError(
                    f"{self.table.source}: one {labels[-1]!r} spans several of the chosen values of {name!r}, with "
                    f"different efforts. If {role} numbers repeat, pass {role}={[name, *labels]}."
                )

    def _check_totals(self, unit: Array, eligible: Array) -> None:
        for name in self.layout.columns("totals"):
            values = self._positive(name)
            mixed = self._mixed(unit, eligible & ~np.isnan(values))
            if mixed.any() and is_constant_within(values[mixed], unit[mixed]):
                raise DataError(
                    f"{self.table.source}: {name!r} is the same for the chosen fish of a tow and for the others, so it "
                    f"is not known which it counts. Give a total for each tow and value of {listing(self.of_fish)}, or "
                    "use fractions=."
                )

    def _blank_cells(self, wanted: Array, has_fish: Array, eligible: Array) -> list[str]:
        """Fish, or whole tows, that were left out for want of a value."""
        possible = np.logical_and.reduce([meets | pd.isna(self.values[n]) for n, meets in self.conditions.items()])
        suspicions: list[str] = []
        for name, values in self.values.items():
            known = np.isin(self.tow, self.tow[eligible | ~pd.isna(values)])
            lost = np.flatnonzero(wanted & possible & pd.isna(values) & (has_fish | ~known) & self._fished())
            if len(lost):
                suspicions.append(
                    f"{self.table.place(lost[0])}: {name!r} is blank, so the row was not chosen "
                    f"({plural(len(lost), 'such row')} in all). If they belong to what you chose, fill them in."
                )
        return suspicions

    def _tows_of_one_kind(self, wanted: Array) -> list[str]:
        """A column such as species that chose tows, since no tow has two of its values."""
        suspicions: list[str] = []
        for name in filter(names_kinds_of_fish, self.of_tows):
            others = self._meeting([other for other in self.of_tows if other != name])
            lost = wanted & others & ~self.conditions[name] & ~pd.isna(self.values[name])
            if not lost.any():
                continue
            text = (
                f"No tow holds two values of {name!r}, so it chose tows, and left out "
                f"{plural(len(np.unique(self.tow[lost])), 'tow')} and their effort. If those fished for the chosen "
                "fish too, give each a row for them with no length and no fish."
            )
            # Effort is compared only within a haul.
            matters = np.isin(self.haul[lost], self.haul[self.chosen]).any()
            (suspicions if matters else self.table.notes).append(text)
        return suspicions

    def _seldom_varying(self) -> list[str]:
        """A column that chose fish on the word of a few tows, as one slip in a column of tows would make it."""
        suspicions: list[str] = []
        for name in (name for name in self.of_fish if not names_kinds_of_fish(name)):
            rows = np.flatnonzero(self.placed & ~pd.isna(self.values[name]))
            tow = combine(self.tow_of_trip[rows])
            varying = _agreed(self.values[name], rows, tow) < 0
            if varying.sum() <= SELDOM * (np.bincount(tow) > 1).sum():
                suspicions.append(
                    f"{self.table.place(rows[varying[tow]][0])}: {name!r} varies within this tow "
                    f"({plural(varying.sum(), 'such tow')} in all), so it chose fish, and the tows with other values "
                    "count as empty. If it describes whole tows, give each tow one value."
                )
        return suspicions

    def _empty_rows(self, rows: Array, group: Array, first: Array, unit: Array, eligible: Array) -> dict[str, Array]:
        """The cells of a row for each emptied tow. `group` is the tow of each of their `rows`."""
        table, layout = self.table, self.layout
        labels = {table.find(name) for name in (*layout.hauls, *layout.tows, layout.gear) if name is not None}
        # Where chosen fish bear the same label, on another trip or by a slip of the pen, they speak for it.
        alone = ~np.isin(self.tow[first], self.tow[self.chosen])
        matters = alone & np.isin(self.haul[first], self.haul[self.chosen])
        blank = np.full(len(first), np.nan)
        cells = {}
        for name in table.cells.keys() - labels:
            values = table.column(name).values
            source = _agreed(values, rows, group) if self._describes_tows(values, unit, eligible) else None
            cells[name] = blank if source is None else _cells_at(table.cells[name], source)
        for name in self.of_fish:
            if name not in labels and len(pd.unique(self.values[name][self.chosen])) == 1:
                cells[name] = np.repeat(table.cells[name][self.chosen][:1], len(first))
        cells[table.find(layout.length)] = blank

        fished = [self.everywhere[first]] * max(len(layout.counts), 1)
        for j, name in enumerate(layout.counts):
            counted = np.bincount(group, self._counted(name)[rows]) > 0
            fished[j] = counted | (self.absent != "not_fished")
            # A gear with nothing but blanks still needs absent=, where the answer depends on it.
            cells[table.find(name)] = np.where(counted | (~matters & (self.absent is None)), 0.0, np.nan)
        for role in ("effort", "mesh"):
            for name, needed in zip(layout.measures[role], fished):
                if isinstance(name, str):
                    source = _agreed(self._positive(name), rows, group)
                    if (unclear := (source < 0) & needed & matters).any():
                        raise DataError(
                            f"{table.place(first[unclear][0])}: this tow has none of the chosen fish, so it counts "
                            f"as an empty tow, but its rows have no one value of {name!r} above zero. Correct them."
                        )
                    cells[table.find(name)] = _cells_at(table.cells[table.find(name)], source)
        for name in layout.columns("totals"):
            cells[table.find(name)] = blank
        shared = []
        for name in layout.columns("fractions", "raising"):
            cells[table.find(name)] = np.where(alone, 1.0, np.nan)
            if self._is_shared_by_all_fish(name, unit, eligible):
                source = _agreed(self._positive(name), rows, group)
                cells[table.find(name)] = _cells_at(table.cells[table.find(name)], source)
                shared.append(name)
        self._note_emptied(len(first), shared)
        return cells

    def _mixed(self, unit: Array, known: Array) -> Array:
        """The known rows of tows that have both chosen fish and others."""
        return known & np.isin(unit, unit[known & self.chosen]) & np.isin(unit, unit[known & ~self.chosen])

    def _describes_tows(self, values: Array, unit: Array, eligible: Array) -> bool:
        """Whether other fish's rows can speak for the chosen. A slip in a few of them does not decide it."""
        known = eligible & ~pd.isna(values)
        if not is_constant_within(values[known & self.chosen], unit[known & self.chosen]):
            return False
        mixed = self._mixed(unit, known)
        pair = combine(unit, values)
        agreeing = np.intersect1d(pair[mixed & self.chosen], pair[mixed & ~self.chosen])
        return 2 * len(agreeing) >= len(np.unique(unit[mixed]))

    def _is_shared_by_all_fish(self, name: str, unit: Array, eligible: Array) -> bool:
        """Whether whole catches were subsampled, so that the chosen fish could be in the part not looked at."""
        values = self._positive(name)
        known = eligible & ~np.isnan(values)
        return is_constant_within(values[known], unit[known]) and bool((values[self._mixed(unit, known)] != 1).any())

    def _note_emptied(self, n_tows: int, shared: list[str]) -> None:
        role, labels = ("tow", self.layout.tows) if self.layout.tows else ("haul", self.layout.hauls)
        unit = "tow" if self.layout.gear is not None else role
        text = f"{plural(n_tows, unit)} with none of the chosen fish kept as empty, so that the effort counts."
        if shared:
            text += f" They keep their {listing(shared)}, which is the same for all the fish of a tow."
        elif self.layout.columns("fractions", "raising"):
            text += " Their fraction is 1."
        for name in self.of_fish if labels else ():
            if not names_kinds_of_fish(name) and name != self.table.find(self.layout.length):
                text += (
                    f" {name!r} varies within {role}s, so it chose fish; if instead {role} numbers repeat across "
                    f"its values, pass {role}={[name, *labels]}."
                )
        self.table.notes.append(text)


def _filled(values: Array, groups: Array) -> Array:
    """Codes for the values, in which a blank takes the first value of its group."""
    codes = pd.factorize(values)[0]
    stated = np.flatnonzero(codes >= 0)[::-1]
    first = np.full(groups.max() + 1, -1)
    first[groups[stated]] = codes[stated]
    return np.where(codes >= 0, codes, first[groups])


def _agreed(values: Array, rows: Array, group: Array) -> Array:
    """For each group of the rows, a row that holds its one value; −1 where it has several, or none."""
    stated = ~pd.isna(values[rows])
    source = np.full(group.max() + 1, -1)
    rows, group = rows[stated], group[stated]
    source[group] = rows
    source[group[values[rows] != values[source[group]]]] = -1
    return source


def _cells_at(cells: Array, rows: Array) -> Array:
    if (rows >= 0).all():
        return cells[rows]
    return np.where(rows >= 0, cells[rows], None if cells.dtype == object else np.nan)  # type: ignore[arg-type]
