"""The catch of a gear experiment, with its design."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from selformula import limits
from selformula.arrays import Array
from selformula.data import long, mistakes, wide
from selformula.data.fields import read_groups, read_lengths
from selformula.data.labels import as_names, combine, find_label, label_of
from selformula.data.pooling import pool
from selformula.data.records import Records
from selformula.data.table import Column, FileOptions, Source, Table, find_name
from selformula.data.tally import Tally
from selformula.errors import DataError, DataWarning, check_choice, listing, plural, suggestion, warn


@dataclass(frozen=True, eq=False, repr=False)
class Catch:
    """Counts of fish by gear, haul and length. Make one with `from_wide` or `from_long`.

    Attributes:
        gears: The gears, in order. ρ is the first over the second.
        length: The name of the length column.
        haul: The name of the haul column, or None.
        tow: The name of the tow column, or None.
        cover: The gear that is a codend's cover, or None.
        control: The gear that retains everything, or None.
        notes: What the reader left out, merged or doubted.
    """

    gears: list[Any]
    length: str
    haul: str | None
    tow: str | None
    cover: Any
    control: Any
    notes: list[str]
    _records: Records
    _columns: dict[str, Column]
    _source: str
    _index: Array
    _ordered: bool
    # Wide rows are fitted as they are. Those of a long table, or of repeated tows, are pooled.
    _rows_stand_alone: bool
    # What was passed for effort, fractions and raising in a wide table, to read new data with.
    _weighting: dict[str, list[Any]] = field(default_factory=dict)
    _tallies: dict[Any, Tally] = field(default_factory=dict, init=False)

    @classmethod
    def from_wide(
        cls,
        data: Source,
        counts: Sequence[Any],
        *,
        length: str = "length",
        haul: str | Sequence[str] | None = None,
        tow: str | None = None,
        fractions: Sequence[str | float] | None = None,
        raising: Sequence[str | float] | None = None,
        effort: Sequence[str | float] | None = None,
        mesh: Sequence[str | float] | None = None,
        cover: Any = None,
        control: Any = None,
        absent: str | None = None,
        **file_options: Unpack[FileOptions],
    ) -> Catch:
        """Read a table with a row for each haul and length, and a column of counts for each gear.

        Args:
            data: A DataFrame or a path. Its other columns stay available to formulas.
            counts: The column of measured fish for each gear, which also names the gear.
            length: The column of lengths.
            haul: The column that names each set of gears that met the same fish; or several columns, such
                as `["trip", "haul"]`, whose joined label goes by the last name.
            tow: The column that names repeated tows within a haul, or the tows of unpaired data.
            fractions: The share of each gear's catch that was measured: a column or a number for each gear.
            raising: The inverse of `fractions`.
            effort: Each gear's effort, such as the area swept.
            mesh: Each gear's mesh or hook size.
            cover: The gear that is a codend's cover.
            control: The gear that retains everything.
            absent: What a blank count means: `"zero"` or `"not_fished"`.
            **file_options: As for `read_table`.

        Examples:
            >>> import selformula as sf
            >>> table = {"length": [20, 25, 30], "new": [3, 9, 14], "old": [8, 11, 13]}
            >>> sf.Catch.from_wide(table, counts=["new", "old"])
            <Catch: 58 fish of lengths 20 to 30 in 'new', 'old'>
        """
        if isinstance(counts, str) or not hasattr(counts, "__iter__"):
            raise DataError(f"counts= needs a list with a column for each gear, and got {counts!r}.")
        gears = list(counts)
        _check_gears(gears, absent)
        measures = {"fractions": fractions, "raising": raising, "effort": effort, "mesh": mesh}
        table = Table(data, [*gears, length, *as_names(haul), tow], **file_options)
        lengths = read_lengths(table, length)
        tows, tow_labels = read_groups(table, tow, "tow", combine(lengths))
        hauls, haul_labels = read_groups(table, haul, "haul", combine(lengths, tows))
        records = wide.wide_records(table, gears, lengths, hauls, tows, measures, absent)
        units = combine(hauls, tows)
        if haul is not None or tow is not None:
            wide.check_lengths_once(table, lengths, units, [*as_names(haul)[-1:], *as_names(tow)])
            if absent == "not_fished":
                wide.check_blanks_fill_tows(table, gears, units)
            doubts = []
        else:
            fish = np.bincount(records.row, records.count, len(table))
            doubts = list(mistakes.duplicated_rows(table, fish, combine(lengths), certain=False))
        labels = (length, lengths), (haul, haul_labels), (tow, tow_labels)
        weighting = {
            role: [item if isinstance(item, str) else float(item) for item in given]
            for role, given in measures.items()
            if given is not None and role != "mesh"
        }
        layout = {"_ordered": True, "_rows_stand_alone": tow is None, "_weighting": weighting}
        return _assemble(table, records, gears, labels, cover, control, doubts, layout)

    @classmethod
    def from_long(
        cls,
        data: Source,
        *,
        gear: str,
        count: str | None = None,
        gears: Sequence[Any] | None = None,
        length: str = "length",
        haul: str | Sequence[str] | None = None,
        tow: str | None = None,
        fractions: str | None = None,
        raising: str | None = None,
        effort: str | None = None,
        mesh: str | None = None,
        cover: Any = None,
        control: Any = None,
        absent: str | None = None,
        **file_options: Unpack[FileOptions],
    ) -> Catch:
        """Read a table with a row for each gear, haul and length, or a row for each fish.

        Each argument names one column, and means what it does in `from_wide`. A row with no length and no
        fish records an empty tow.

        Args:
            gear: The column that names each row's gear. With `sheet=` a list of sheets, or a dict from
                gear to sheet, the sheets are stacked and this is the name of the new column.
            count: The column of measured fish. None means a row for each fish.
            gears: The gears to keep, in order.
            absent: What a blank count, or a gear with no rows in a haul, means: `"zero"` or `"not_fished"`.
        """
        if isinstance(gears, str):
            raise DataError(f"gears= needs a list of gears, and got {gears!r}.")
        measures = {"fractions": fractions, "raising": raising, "effort": effort, "mesh": mesh}
        table = long.long_table(data, gear, [length, count, *as_names(haul), tow], file_options)
        if gears is not None:
            _check_gears(list(gears), absent)
        order, codes = long.read_gears(table, gear, gears)
        _check_gears(order, absent)
        lengths = read_lengths(table, length)
        within = None if count is None else combine(lengths, codes)
        tows, tow_labels = read_groups(table, tow, "tow", within)
        hauls, haul_labels = read_groups(table, haul, "haul", None if within is None else combine(within, tows))
        records = long.long_records(table, codes, count, lengths, hauls, tows, measures, absent)
        used = [table.find(name) for name in (gear, *as_names(haul), *as_names(tow))]
        doubts = list(mistakes.mixed_hauls(table, records, next(iter(as_names(haul)[-1:]), None), used))
        if within is not None:
            fish = np.bincount(records.row, records.count, len(table))
            doubts += mistakes.duplicated_rows(table, fish, combine(within, hauls, tows), certain=True)
        else:
            doubts += mistakes.unused_column(table, "count")
        weighted = any(isinstance(given, str) for given in (fractions, raising, effort))
        records = long.add_absent_gears(records, table, order, haul_labels, absent, weighted)
        labels = (length, lengths), (haul, haul_labels), (tow, tow_labels)
        last = cover if control is None else control
        layout = {"_ordered": gears is not None or last is not None, "_rows_stand_alone": False}
        catch = _assemble(table, records, order, labels, cover, control, doubts, layout)
        if gears is None and last is not None:
            last = order[catch._gear_index(last)]
            return catch.select([*(other for other in order if other != last), last])
        return catch

    def select(self, gears: Sequence[Any]) -> Catch:
        """Keep some gears, in the order given."""
        if isinstance(gears, str):
            raise DataError(f"select needs a list of gears, and got {gears!r}.")
        kept = [self._gear_index(gear) for gear in gears]
        names = [self.gears[j] for j in kept]
        _check_gears(names, None)
        place = np.full(len(self.gears), -1)
        place[kept] = np.arange(len(kept))
        records = self._records.take(place[self._records.gear] >= 0)
        return replace(
            self,
            gears=names,
            cover=self.cover if self.cover in names else None,
            control=self.control if self.control in names else None,
            _records=replace(records, gear=place[records.gear]),
            _ordered=True,
            _weighting={role: [given[j] for j in kept] for role, given in self._weighting.items()},
        )

    def to_frame(self) -> pd.DataFrame:
        """The catch as a long table: `gear`, `count`, `effort`, `fraction`, `mesh`, and the other columns."""
        records = self._records
        first_in_haul = pd.Series(np.where(records.row >= 0, records.row, np.nan)).groupby(records.haul)
        rows = np.where(records.row >= 0, records.row, first_in_haul.transform("first").fillna(0)).astype(int)
        frame = pd.DataFrame({name: column.values[rows] for name, column in self._columns.items()})
        frame[self.length] = records.length
        frame["gear"] = np.array(self.gears, dtype=object)[records.gear]
        frame["count"] = records.count.astype(np.int64)
        frame["effort"], frame["fraction"] = records.effort, records.fraction
        if self._has_mesh:
            frame["mesh"] = records.mesh
        return frame

    def __repr__(self) -> str:
        tally = self._tally()
        hauls = f" and {plural(tally.n_hauls, 'haul')}" if self.haul else ""
        lengths = f"{tally.length.min():g} to {tally.length.max():g}"
        return f"<Catch: {tally.counts.sum():,.0f} fish of lengths {lengths} in {listing(self.gears)}{hauls}>"

    @property
    def _has_mesh(self) -> bool:
        return not np.isnan(self._records.mesh).all()

    def _place(self, row: int) -> str:
        return f"{self._source}, row {self._index[row]}"

    def _gear_index(self, gear: Any) -> int:
        labels = [label_of(known) for known in self.gears]
        found = find_label(label_of(gear), labels)
        if found is None:
            raise DataError(f"the catch has no gear {gear!r}; {suggestion(label_of(gear), labels)}")
        return found

    def _resolve(self, name: str) -> str | None:
        """The variable that a formula's name means: a column, or the catch's own length, mesh or gear."""
        if name == "mesh" and self._has_mesh:
            return name
        found = find_name(name, self._columns)
        return found or (self.length if name == "length" else name if name == "gear" else None)

    def _tally(self, variables: Collection[str] = (), keep_empty: bool = False) -> Tally:
        """The rows to fit, with the haul, the length and these resolved variables."""
        own = {"mesh"} if self._has_mesh else set()
        names = sorted((set(variables) & self._columns.keys()) - own - {self.length, self.haul})
        key = (*names, keep_empty)
        if key not in self._tallies:
            for name in names:
                if self._columns[name].problem:
                    raise DataError(self._columns[name].problem)
            tally = pool(self, {name: self._columns[name].values for name in names}, keep_empty)
            tally.variables[self.length] = tally.length
            if self.haul is not None:
                tally.variables[self.haul] = self._columns[self.haul].values[tally.source]
            if "gear" not in self._columns:
                labels = np.array([label_of(gear) for gear in self.gears], dtype=object)
                tally.gear_variables["gear"] = np.broadcast_to(labels, (len(tally), len(labels)))
            self._tallies[key] = tally
        return self._tallies[key]


def _check_gears(gears: list[Any], absent: str | None) -> None:
    if absent is not None:
        check_choice("absent", absent, ("zero", "not_fished"))
    if len(gears) > limits.GEARS:
        raise DataError(
            f"there are {len(gears):,} gears, past the limit of {limits.GEARS}. "
            "Check that the gear column names gears, and is not a measurement."
        )
    if not gears or len({label_of(gear).casefold() for gear in gears}) < len(gears):
        raise DataError(f"list each gear once; the gears given are {listing(gears) or 'none'}.")


def _assemble(
    table: Table,
    records: Records,
    gears: list[Any],
    labels: tuple[tuple[Any, Array | None], ...],
    cover: Any,
    control: Any,
    doubts: list[str],
    layout: dict[str, Any],
) -> Catch:
    """The steps that wide and long tables share. `labels` has the name and values of length, haul and tow."""
    if cover is not None and control is not None:
        raise DataError("a catch has a cover or a control, not both. Pass the one that fits the experiment.")
    unmeasured = np.isnan(records.length) & (records.count > 0)
    if unmeasured.any():
        lost, first = records.count[unmeasured].sum(), table.place(records.row[unmeasured].min())
        table.notes.append(f"{lost:,.0f} fish with no length left out (the first in {first}).")
        records = replace(records, count=np.where(unmeasured, 0.0, records.count))
    for gear, total in zip(gears, np.bincount(records.gear, records.count, len(gears))):
        if total == 0:
            raise DataError(
                f"{table.source}: gear {gear!r} has no fish, so nothing can be learnt about it. "
                "Check its column, or leave the gear out."
            )

    columns = {name: table.column(name) for name in table.cells}
    names: list[Any] = []
    for given, values in labels:
        names.append(as_names(given)[-1] if values is not None else None)
        if values is not None:
            del columns[table.find(names[-1])]
            columns[names[-1]] = Column(values)
    catch = Catch(
        gears,
        names[0],
        names[1],
        names[2],
        None,
        None,
        table.notes,
        records,
        columns,
        table.source,
        table.index,
        **layout,
    )
    roles = {
        role: gears[catch._gear_index(gear)]
        for role, gear in (("cover", cover), ("control", control))
        if gear is not None
    }
    catch = replace(catch, **roles)
    caught = records.count > 0
    doubts += mistakes.stray_length(table, records.length[caught], records.row[caught])
    doubts += mistakes.raised_counts(table, records, gears)
    if cover is not None:
        doubts += mistakes.swapped_cover(records, catch._gear_index(cover), gears)
    catch._tally()
    catch.notes.extend(warn(doubt, DataWarning) for doubt in doubts)
    return catch
