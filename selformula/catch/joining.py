"""Joins a table of tows to a table of fish, and gives a row to each tow that caught nothing."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.choosing import Layout
from selformula.catch.column_names import names_kinds_of_fish, names_totals, names_trips
from selformula.errors import DataError, listing, plural
from selformula.tables.labels import combine, first_of_each, is_constant_within, label_of, match_key, whole
from selformula.tables.table import Column, FileOptions, Source, Table, find_name


@dataclass(frozen=True)
class Join:
    """What the joined table does not show of how it was made."""

    # The row numbers of the rows that were added for empty tows.
    added: Sequence[str] = ()
    # The columns that came from the table of tows, and whether its digits may be text by accident.
    brought: Collection[str] = ()
    from_grid: bool = False
    # Why a column cannot be used, should a formula ask for it.
    problems: Mapping[str, str] = field(default_factory=dict)
    suspicions: Sequence[str] = ()
    # Whether the table of tows says which gears fished in each haul, and whether it has a row for each gear's tow.
    lists_gears: bool = False
    names_each_tow: bool = False

    def is_added(self, table: Table) -> Array:
        return pd.Index(table.index).isin(self.added) if self.added else np.zeros(len(table), dtype=bool)

    def column(self, table: Table, name: str) -> Column:
        if name in self.brought:
            table = copy(table)
            table.from_grid = self.from_grid
        column = table.column(name)
        return replace(column, problem=self.problems.get(name, column.problem))


def read_tows(source: Source, rename: Mapping[Any, Any] | None, layout: Layout, options: FileOptions) -> Table:
    """The table of tows, under the names that the table of fish uses."""
    if rename is not None and not isinstance(rename, Mapping):
        raise DataError(f"rename= needs a dict from the names in tows= to those of the fish, and got {rename!r}.")
    new_names = {label_of(old): label_of(new) for old, new in (rename or {}).items()}
    old_names = {new: old for old, new in new_names.items()}
    wanted = [old_names.get(name, name) for name in (*layout.labels, *layout.columns(*layout.measures))]
    try:
        tows = Table(source, wanted, "the table of tows", decimal=options.get("decimal"))
    except DataError as error:
        raise DataError(f"{error} This is of tows=; to give it options, pass tows=sf.read_table(path, ...).") from None
    columns = {tows.find(old): new for old, new in new_names.items() if tows.has(old)}
    cells = {columns.get(name, name): values for name, values in tows.cells.items()}
    if len(cells) < len(tows.cells):
        raise DataError(f"{tows.source}: rename= gives two columns one name. Rename the other one too.")
    gears = {match_key(old): (old, new) for old, new in new_names.items() if not tows.has(old)}
    tows.cells, tows.durations = cells, {columns.get(name, name) for name in tows.durations}
    keys = _keys(tows, layout.gear) if layout.gear is not None and tows.has(layout.gear) else np.array([])
    for key in gears.keys() - set(keys):
        raise DataError(f"{tows.source}: rename= has {gears[key][0]!r}, which is no column or gear there. Correct it.")
    if gears:
        name = tows.find(layout.gear)
        labels = [gears[key][1] if key in gears else own for key, own in zip(keys, _objects(tows.cells[name]))]
        tows.cells[name] = np.array(labels, dtype=object)
    return tows


def join(
    fish: Table,
    tows: Table,
    layout: Layout,
    where: Mapping[str, Any] | None,
    gears: Sequence[Any] | None,
    absent: str | None,
) -> Join:
    """Add to `fish` the columns of `tows`, and its empty tows. Faults in tows that are not chosen stop nothing."""
    return _Joiner(fish, tows, layout, where if isinstance(where, Mapping) else {}, gears, absent).apply()


class _Joiner:
    def __init__(
        self,
        fish: Table,
        tows: Table,
        layout: Layout,
        where: Mapping[str, Any],
        gears: Sequence[Any] | None,
        absent: str | None,
    ) -> None:
        self.fish, self.tows, self.layout, self.absent = fish, tows, layout, absent
        self.where = {label_of(name): value for name, value in where.items()}
        if gears is not None and layout.gear is not None:
            self.where.setdefault(layout.gear, list(gears))
        for name in (layout.length, *layout.counts):
            fish.find(name)
        for name in (name for name in layout.labels if not tows.has(name)):
            fish.find(name)
        self.keys = [name for name in layout.labels if fish.has(name) and tows.has(name)]
        if not self.keys:
            raise DataError(
                f"{tows.source} and {fish.source} share no column of hauls, tows or gears to be joined by. Name one "
                f"with haul= or tow=; if the tables call it differently, pass rename=. Its columns are "
                f"{listing(tows.cells)}."
            )
        self.fish_key, self.tow_key = self._codes(self.keys)
        self.chosen_fish = np.ones(len(fish), dtype=bool)
        self.chosen_tows = np.ones(len(tows), dtype=bool)
        self._choose()

    def apply(self) -> Join:
        fish, tows = self.fish, self.tows
        match = self._match()
        empty, gear_cells = self._empty_tows(match)
        suspicions = list(self._uncounted_catches(match))
        problems = self._disagreements(match)
        brought = [name for name in tows.cells if not fish.has(name)]
        cells = self._cells(match, empty, gear_cells)

        added = [f"{row} of {tows.source}" for row in tows.index[empty]]
        partners = [f" (with {tows.source}, row {row})" for row in tows.index]
        own = [f"{row}{partners[i]}" if i >= 0 else row for row, i in zip(fish.index.tolist(), match.tolist())]
        relabelled = dict(zip(fish.index, own)) if fish.copied else {}
        fish.copied = {name: {relabelled.get(row) for row in rows} for name, rows in fish.copied.items()}
        fish.durations |= tows.durations.intersection(brought)
        fish.cells, fish.index = cells, np.array([*own, *added], dtype=object)
        fish.repeated |= tows.repeated
        n_empty = int(self.chosen_tows[empty].sum())
        text = f"{tows.source} was joined by {listing(self.keys)}"
        text += f", and gave {plural(n_empty, 'tow')} with no rows of fish." if n_empty else "."
        if problems:
            text += f" The two tables disagree in {listing(problems)}, which a formula therefore cannot use."
        fish.notes.extend([*tows.notes, text])
        layout = self.layout
        lists_gears = layout.gear is not None and all(map(tows.has, (*layout.hauls, layout.gear)))
        return Join(
            added, brought, tows.from_grid, problems, suspicions, lists_gears, all(map(tows.has, layout.labels))
        )

    def _codes(self, names: Sequence[str]) -> tuple[Array, Array]:
        """One code for each combination of labels, in the fish and in the tows."""
        codes = combine(*(np.concatenate([_keys(self.fish, name), _keys(self.tows, name)]) for name in names))
        return codes[: len(self.fish)], codes[len(self.fish) :]

    def _choose(self) -> None:
        """Find the rows whose faults matter. Other species of a chosen tow do, as they show that it was fished."""
        fish, tows = self.fish, self.tows
        for name, value in self.where.items():
            if tows.has(name):
                self.chosen_tows &= _meeting(tows, name, value)
            if not fish.has(name):
                continue
            # A table with a row for each cruise, or each species, of one tow number.
            parts_rows = tows.has(name) and not is_constant_within(_keys(tows, name), self.tow_key)
            if parts_rows:
                self.keys.append(name)
                self.fish_key, self.tow_key = self._codes(self.keys)
            of_tows = names_trips(name) or is_constant_within(_keys(fish, name), self.fish_key)
            if parts_rows or (of_tows and not names_kinds_of_fish(name)):
                self.chosen_fish &= _meeting(fish, name, value)

    def _describe(self, table: Table, row: int) -> str:
        return ", ".join(f"{name} {label_of(table.cells[table.find(name)][row])!r}" for name in self.keys)

    def _match(self) -> Array:
        """The row of each fish's tow, or −1."""
        fish, tows = self.fish, self.tows
        for table, chosen in ((fish, self.chosen_fish), (tows, self.chosen_tows)):
            for name in self.keys:
                blank = pd.isna(table.cells[table.find(name)]) & chosen
                table.refuse(blank, name, "but the tables are joined by it. Fill it in.")
        order = np.argsort(~self.chosen_tows, kind="stable")[::-1]
        row_of = np.full(max(self.fish_key.max(), self.tow_key.max()) + 1, -1)
        row_of[self.tow_key[order]] = order
        first = row_of[self.tow_key]
        # Where a tow is listed as both chosen and not, its fish could be of either.
        for row in np.flatnonzero((first != np.arange(len(tows))) & self.chosen_tows[first])[:1]:
            differing = [name for name, cells in tows.cells.items() if str(cells[row]) != str(cells[first[row]])]
            remedy = (
                f"They differ in {listing(differing)}. Put what tells tows apart in both tables, and name it in haul= "
                "or tow=, which take lists."
            )
            raise DataError(
                f"{tows.place(row)} and row {tows.index[first[row]]} are both for {self._describe(tows, row)}, so "
                f"their fish cannot be told apart. {remedy if differing else 'Delete one of the two.'}"
            )
        match = row_of[self.fish_key]
        lacking = (match < 0) & self.chosen_fish
        for row in np.flatnonzero(lacking)[:1]:
            raise DataError(
                f"{fish.place(row)}: {tows.source} has no row for {self._describe(fish, row)} "
                f"({plural(len(np.unique(self.fish_key[lacking])), 'such tow')} in all). Add them there, correct the "
                "labels, or leave those fish out with where=. If the tables name gears differently, pass rename=."
            )
        return match

    def _empty_tows(self, match: Array) -> tuple[Array, Array | None]:
        """The row of each tow that needs a row of fish, and its gear if the table of tows does not give it."""
        fish, tows, layout = self.fish, self.tows, self.layout
        idle = ~np.isin(self.tow_key, self.fish_key) & self.chosen_tows
        unknown = [name for name in layout.labels if not tows.has(name)]
        rows, gear_cells = np.flatnonzero(idle), None
        if layout.gear in unknown and layout.hauls:
            assert layout.gear is not None
            gear = combine(_keys(fish, layout.gear))
            # A row that stands for several gears at once, as a pair does, stands for each of them.
            if gear.max() == 0 or not is_constant_within(gear, self.fish_key):
                unknown.remove(layout.gear)
                missing = np.ones((len(tows), gear.max() + 1), dtype=bool)
                missing[match[match >= 0], gear[match >= 0]] = False
                counts_tows = all(map(tows.has, layout.tows))
                missing &= (idle | (self.chosen_tows & (self.absent == "zero") & counts_tows))[:, None]
                if self.absent == "not_fished" and layout.tows and counts_tows:
                    unknown.append(layout.gear)
                rows, which = np.nonzero(missing)
                gear_cells = fish.cells[fish.find(layout.gear)][first_of_each(gear)][which]
        # A haul in which nothing was caught weighs the same however many tows it had.
        if layout.hauls and not any(name in self.keys for name in (*layout.tows, layout.gear)):
            unknown = [name for name in unknown if name not in layout.tows]
        if unknown and idle.any():
            row = int(idle.argmax())
            raise DataError(
                f"{tows.place(row)}: {self._describe(tows, row)} has no fish, so it counts as an empty tow, but its "
                f"{unknown[0]!r} is not known. Add that column to the table of tows, or take the row out."
            )
        return rows, gear_cells

    def _uncounted_catches(self, match: Array) -> Iterator[str]:
        """A column of whole catches which shows that tows with no rows of fish were not empty, or not all measured."""
        fish, tows, layout = self.fish, self.tows, self.layout
        if layout.columns("totals"):
            return
        numbers = [np.nan_to_num(fish.legible_numbers(name)) for name in layout.counts] or [np.ones(len(fish))]
        caught = [np.bincount(match[match >= 0], own[match >= 0], len(tows)) for own in numbers]
        idle = (np.sum(caught, axis=0) == 0) & self.chosen_tows
        used = {find_name(name, tows.cells) for name in (*layout.labels, *layout.columns(*layout.measures))}
        for name in (name for name in tows.cells if name not in used and name not in tows.repeated):
            totals = tows.legible_numbers(name)
            agreeing = max(((totals == own) & (own > 1)).sum() / max((own > 1).sum(), 4) for own in caught)
            if (names_totals(name) or agreeing > 0.5) and (missed := idle & (totals > 0)).any():
                yield (
                    f"{tows.place(int(missed.argmax()))}: this tow has no rows of fish, so it counts as empty, but its "
                    f"{name!r} is {totals[missed][0]:g} ({plural(missed.sum(), 'such tow')} in all). If that is its "
                    f"catch in numbers, pass totals={name!r}, or leave such tows out with where=."
                )

    def _shared(self) -> list[str]:
        """The columns of both tables that should say the same."""
        own = {self.fish.find(name) for name in (self.layout.length, *self.layout.counts, *self.keys)}
        names = (find_name(name, self.fish.cells) for name in self.tows.cells)
        return [name for name in names if name is not None and name not in own]

    def _disagreements(self, match: Array) -> dict[str, str]:
        fish, tows, layout = self.fish, self.tows, self.layout
        used = {find_name(name, fish.cells) for name in (*layout.columns(*layout.measures), *self.where)}
        problems = {}
        for name in self._shared():
            other = find_name(name, tows.cells) or name
            ours, theirs = fish.column(name).values, tows.column(other).values[match]
            if object in (ours.dtype, theirs.dtype):
                differ = _keys(fish, name) != _keys(tows, other)[match]
            else:
                differ = ~np.isclose(ours, theirs, rtol=1e-6, atol=0)
            differ &= (match >= 0) & self.chosen_fish & ~pd.isna(ours) & ~pd.isna(theirs)
            if name not in used:
                differ &= self.chosen_tows[match]
            for row in np.flatnonzero(differ)[:1]:
                problems[name] = (
                    f"{fish.place(row)}: {name!r} is {label_of(ours[row])!r}, but it is {label_of(theirs[row])!r} in "
                    f"{tows.place(match[row])} ({plural(differ.sum(), 'such row')} in all). Correct one of them; if "
                    "they are different things, give the tows' column another name with rename=."
                )
                # Another date or cruise means that the fish were joined to the wrong tow.
                if name in used or names_trips(name):
                    raise DataError(problems[name])
        return problems

    def _cells(self, match: Array, empty: Array, gear_cells: Array | None) -> dict[str, Array]:
        fish, tows, layout = self.fish, self.tows, self.layout
        blank, shared = np.full(len(empty), np.nan), self._shared()
        cells = {name: _stacked(own, blank) for name, own in fish.cells.items()}
        for name in tows.cells:
            ours, values = find_name(name, fish.cells), tows.column(name).values
            # Numbers are read by their own file's decimal mark. Labels are merged later, with a note.
            values = tows.cells[name] if values.dtype == object else values
            if ours is None:
                cells[name] = _at(values, np.concatenate([match, empty]))
            elif ours in shared:
                own = fish.column(ours).values if values.dtype != object else fish.cells[ours]
                rows = np.where(pd.isna(own) & (match >= 0), len(own) + match, np.arange(len(own)))
                cells[ours] = _stacked(own, values)[np.concatenate([rows, len(own) + empty])]
        for name in self.keys:
            # A label that the fish have too keeps their spelling.
            known, own = _keys(fish, name), fish.cells[fish.find(name)]
            spelling = dict(zip(known, range(len(own))))
            rows = np.array([spelling.get(key, -1) for key in _keys(tows, name)[empty]], dtype=int)
            theirs = tows.column(tows.find(name)).values if own.dtype != object else tows.cells[tows.find(name)]
            both = _stacked(own, theirs[empty])
            added = np.where(rows >= 0, rows, len(own) + np.arange(len(empty)))
            cells[fish.find(name)] = both[np.concatenate([np.arange(len(own)), added])]
        if gear_cells is not None:
            cells[fish.find(layout.gear)] = _stacked(fish.cells[fish.find(layout.gear)], gear_cells)
        for name in (fish.find(name) for name in layout.tows if not tows.has(name)):
            cells[name] = _stacked(fish.cells[name], fish.cells[name][np.zeros(len(empty), dtype=int)])
        for name, effort in zip(layout.counts, layout.measures["effort"]):
            counts = np.zeros(len(empty), dtype=np.int64)
            if self.absent == "not_fished" and layout.gear is None and isinstance(effort, str) and tows.has(effort):
                counts = np.where(tows.legible_numbers(effort)[empty] > 0, 0.0, np.nan)
            cells[fish.find(name)] = _stacked(fish.cells[fish.find(name)], counts)
        for name in (fish.find(name) for name in layout.columns("mesh") if not tows.has(name)):
            cells[name] = self._with_gears_meshes(cells, name)
        return cells

    def _with_gears_meshes(self, cells: dict[str, Array], name: str) -> Array:
        """An empty tow has its gear's mesh, if the gear has only one."""
        meshes, n_fish = cells[name], len(self.fish)
        gear = np.zeros(len(meshes), dtype=int)
        if self.layout.gear is not None:
            gear = combine(cells[find_name(self.layout.gear, cells) or self.layout.gear])
        rows = np.arange(len(meshes))
        for code in np.unique(gear[n_fish:]):
            stated = np.flatnonzero((gear == code) & ~pd.isna(meshes))
            if len(pd.unique(meshes[stated])) == 1:
                rows[n_fish:][gear[n_fish:] == code] = stated[0]
        return meshes[rows]


def _meeting(table: Table, name: str, value: Any) -> Array:
    """The rows that may meet a condition. Whether a value is misspelt is for the joined table to say."""
    table = copy(table)
    table.notes = []
    blank = pd.isna(table.cells[table.find(name)])
    try:
        return table.conditions({name: value})[0][table.find(name)] | blank
    except DataError:
        return blank


def _keys(table: Table, name: str) -> Array:
    """Labels in a form that is the same in both tables, however each spells them."""
    codes, distinct = pd.factorize(table.column(find_name(name, table.cells) or name).values)
    return np.array([*(match_key(label_of(label)) for label in distinct), None], dtype=object)[codes]


def _objects(cells: Array) -> Array:
    return np.where(pd.isna(cells), None, cells.astype(object))  # type: ignore[call-overload]


def _stacked(upper: Array, lower: Array) -> Array:
    if not len(lower):
        return upper
    if object in (upper.dtype, lower.dtype):
        return np.concatenate([_objects(upper), _objects(lower)])
    return np.concatenate([upper, whole(lower) if upper.dtype.kind == "i" else lower])


def _at(values: Array, rows: Array) -> Array:
    """The values at some rows, with a blank for −1."""
    return values[rows] if (rows >= 0).all() else _stacked(values, np.array([np.nan]))[rows]
