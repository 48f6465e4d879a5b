"""The plain record behind a `Catch`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from selformula import limits
from selformula.arrays import Array
from selformula.catch.binning import Classes, check_rows_can_be_added, in_classes, make_classes
from selformula.catch.column_names import names_kinds_of_fish
from selformula.catch.length_units import labelled
from selformula.catch.pooling import Pooling, kinds_of_tow, pool
from selformula.catch.records import Records
from selformula.catch.tally import Tally
from selformula.catch.uneven import uneven_effort, uneven_hauls
from selformula.errors import DataError, FormulaError, check_choice, listing, suggestion
from selformula.notes import Kind, Note, announce
from selformula.tables.labels import combine, find_label, first_of_each, is_constant_within, label_of, whole
from selformula.tables.table import Column, find_name

# What a catch of totals has for the name of its length, which is 0 throughout. No formula can use it.
NO_LENGTH = "(no length)"


@dataclass(frozen=True, eq=False, repr=False)
class CatchData:
    gears: list[Any]
    length: str
    haul: str | None
    tow: str | None
    # A gear; or a list of two or more, in the order that fish meet their devices.
    cover: Any
    control: Any
    notes: list[Note]
    records: Records
    columns: dict[str, Column]
    # The file's name and its row numbers, for messages.
    source: str
    index: Array
    # Whether the user gave the gears their order.
    ordered: bool
    # Wide rows are fitted as they are. Those of a long table, or of repeated tows, are pooled.
    rows_stand_alone: bool
    # What was passed for effort, fractions and raising in a wide table, to read new data with.
    weighting: dict[str, list[Any]] = field(default_factory=dict)
    pooling: Pooling | None = None
    classes: Classes | None = None
    # Whether the records' counts are weights, already raised.
    is_weighed: bool = False
    # What the user calls the unit of the lengths. It is only shown.
    length_unit: str | None = None
    _tallies: dict[Any, Tally] = field(default_factory=dict, init=False)

    @property
    def has_lengths(self) -> bool:
        return self.length != NO_LENGTH

    @property
    def length_label(self) -> str:
        """For axes and headers: `length (cm)`."""
        return labelled(self.length, self.length_unit)

    def with_unit(self, length: float) -> str:
        """For prose: `30 cm`."""
        return f"{length:g} {self.length_unit or ''}".rstrip()

    def amount(self, total: float) -> str:
        if not self.is_weighed:
            return f"{total:,.0f} fish"
        return f"a weight of {total:,.0f}" if total >= 1000 else f"a weight of {total:.4g}"

    def require_lengths(self, what: str, remedy: str = "Read the measured fish with from_wide or from_long.") -> None:
        if not self.has_lengths:
            raise FormulaError(f"{what} needs lengths, and this catch holds totals only. {remedy}")

    def require_counts(self, what: str, remedy: str = "Use the jackknife's intervals and Wald tests.") -> None:
        if self.is_weighed:
            raise FormulaError(f"{what} needs a likelihood of counted fish, and these catches are weights. {remedy}")

    def select(self, gears: Sequence[Any]) -> CatchData:
        if isinstance(gears, str):
            raise DataError(f"select needs a list of gears, and got {gears!r}.")
        kept = [self.gear_index(gear) for gear in gears]
        names = [self.gears[j] for j in kept]
        check_gears(names, None)
        place = np.full(len(self.gears), -1)
        place[kept] = np.arange(len(kept))
        records = self.records.take(place[self.records.gear] >= 0)
        return replace(
            self,
            gears=names,
            cover=self._cover_among(kept),
            control=self.control if self.control in names else None,
            records=replace(records, gear=place[records.gear]),
            ordered=True,
            weighting={role: [given[j] for j in kept] for role, given in self.weighting.items()},
        )

    @property
    def covers(self) -> list[int]:
        """The gears that are covers, in the order that fish meet their devices."""
        listed = self.cover if isinstance(self.cover, list) else [] if self.cover is None else [self.cover]
        return [self.gears.index(gear) for gear in listed]

    def with_covers(self, covers: Sequence[int]) -> CatchData:
        return replace(self, cover=self._as_cover(covers))

    def _as_cover(self, covers: Sequence[int]) -> Any:
        names = [self.gears[j] for j in covers]
        return names if len(names) > 1 else names[0] if names else None

    def _cover_among(self, kept: Sequence[int]) -> Any:
        """What a device kept is all that lies behind it, so only the first covers can go and leave a design."""
        covers = [j for j in self.covers if j in kept]
        is_whole = covers == self.covers[len(self.covers) - len(covers) :] and len(covers) < max(len(kept), 2)
        return self._as_cover(covers if is_whole else [])

    def pooled(self, by: Sequence[str], scale: bool) -> CatchData:
        if self.pooling is not None:
            raise DataError("this catch is pooled already. Pool the original one, with all the columns in by=.")
        if self.haul is None and self.tow is None:
            raise DataError("the catch has no hauls or tows to pool. Give the Catch haul= or tow=.")
        if not isinstance(scale, bool | np.bool_):
            raise FormulaError(f"scale= is True or False, not {scale!r}.")
        pooling = Pooling(self.haul, [self.column_for("by", name) for name in by], bool(scale))
        pooled = replace(self, haul=None, rows_stand_alone=False, weighting={}, pooling=pooling)
        tally = pooled.tally()
        level = kinds_of_tow(self.records, self.place, {name: self.columns[name].values for name in pooling.by})
        uneven = [*uneven_hauls(self.records, level, self.gears), *uneven_effort(tally, level, self.gears)]
        return replace(pooled, notes=[*self.notes, *announce(uneven)])

    def binned(self, width: float, plus: float | None) -> CatchData:
        self.require_lengths("binning")
        if self.classes is not None:
            raise DataError("this catch is binned already. Bin the original one.")
        if self.rows_stand_alone:
            check_rows_can_be_added(self.records, self.place)
        classes, standing_for, text = make_classes(self.records, width, plus)
        records, raised = in_classes(self.records, standing_for(self.records.length), self.place)
        if raised:
            text += " Lengths of one class with different fractions were raised before they were added."
        binned = replace(
            self,
            notes=[*self.notes, Note(Kind.READING, text)],
            records=records,
            columns=self.columns | {self.length: Column(standing_for(self.columns[self.length].values))},
            rows_stand_alone=False,
            classes=classes,
        )
        binned.tally()
        return binned

    def unpooled(self) -> CatchData:
        return self if self.pooling is None else replace(self, haul=self.pooling.haul, pooling=None)

    @property
    def haul_name(self) -> str | None:
        """The column of the hauls that were sampled, pooled or not."""
        return self.haul if self.pooling is None else self.pooling.haul

    @property
    def column_names(self) -> list[str]:
        return [name for name in self.columns if name != NO_LENGTH]

    def column_for(self, argument: str, name: object) -> str:
        found = self.resolve(name) if isinstance(name, str) else None
        if found is None or found not in self.columns:
            hint = suggestion(str(name), self.column_names)
            raise DataError(f"{argument}= names {name!r}, and the catch has no such column; {hint}")
        return found

    def _pooled_frame(self) -> pd.DataFrame:
        tally = self.tally()
        cell = row, gear = np.nonzero(tally.weights)
        frame = pd.DataFrame({name: values[row] for name, values in tally.variables.items()})
        effort = tally.sum_by_gear(tally.entries.effort)[cell]
        frame["gear"], frame["count"] = np.fromiter(self.gears, dtype=object)[gear], tally.counts[cell]
        frame["effort"], frame["fraction"] = effort, tally.weights[cell] / effort
        return frame.assign(mesh=tally.gear_variables["mesh"][cell]) if self.has_mesh else frame

    def to_frame(self) -> pd.DataFrame:
        frame = self._frame() if self.pooling is None else self._pooled_frame()
        return frame.drop(columns=NO_LENGTH, errors="ignore")

    def _frame(self) -> pd.DataFrame:
        records = self.records
        first_in_haul = pd.Series(np.where(records.row >= 0, records.row, np.nan)).groupby(records.haul)
        rows = np.where(records.row >= 0, records.row, first_in_haul.transform("first").fillna(0)).astype(int)
        frame = pd.DataFrame({name: column.values[rows] for name, column in self.columns.items()})
        frame[self.length] = records.length
        frame["gear"] = np.fromiter(self.gears, dtype=object)[records.gear]
        frame["count"] = whole(records.count)
        frame["effort"], frame["fraction"] = records.effort, records.fraction
        if self.has_mesh:
            frame["mesh"] = records.mesh
        return frame if self.classes is None else self._added_up(frame)

    def _added_up(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A row for each tow, class and kind of fish. Measurements that vary within one have no value to show."""
        records = self.records
        kinds = [
            name for name, column in self.columns.items() if column.values.dtype == object or names_kinds_of_fish(name)
        ]
        row = combine(records.gear, records.haul, records.tow, records.length, *(frame[n].to_numpy() for n in kinds))
        groups = frame.groupby(row)
        own = ("count", "effort", "fraction", "mesh")
        steady = [name for name in frame if name in own or groups[name].nunique().max() <= 1]
        added = groups[steady].first().assign(count=whole(np.round(np.bincount(row, records.count), 9)))
        return added.iloc[np.argsort(first_of_each(row))].reset_index(drop=True)

    @property
    def has_mesh(self) -> bool:
        return self.records.has_mesh

    def place(self, row: int) -> str:
        return f"{self.source}, row {self.index[row]}"

    def gear_index(self, gear: Any) -> int:
        labels = [label_of(known) for known in self.gears]
        found = find_label(label_of(gear), labels)
        if found is None:
            raise DataError(f"the catch has no gear {gear!r}; {suggestion(label_of(gear), labels)}")
        return found

    def resolve(self, name: str) -> str | None:
        """The variable that a formula's name means: a column, or the catch's own length, mesh or gear."""
        if name == "mesh" and self.has_mesh:
            return name
        found = find_name(name, self.columns)
        if found is None and name == "length" and self.has_lengths:
            return self.length
        return name if found is None and name == "gear" else None if found == NO_LENGTH else found

    def tally(self, variables: Collection[str] = (), keep_empty: bool = False) -> Tally:
        """The rows to fit, with the haul, the length and these resolved variables."""
        own = {"mesh"} if self.has_mesh else set()
        by = self.pooling.by if self.pooling else ()
        names = sorted(({*variables, *by} & self.columns.keys()) - own - {self.length, self.haul})
        key = (*names, keep_empty)
        if key not in self._tallies:
            for name in names:
                if self.columns[name].problem:
                    raise DataError(self.columns[name].problem)
            columns = {name: self.columns[name].values for name in names}
            tally = pool(self.records, self.gears, columns, self.place, self.rows_stand_alone, keep_empty, self.pooling)
            if self.pooling is not None:
                self._check_pooled(tally, self.pooling)
            tally.variables[self.length] = tally.length
            if self.haul is not None:
                tally.variables[self.haul] = self.columns[self.haul].values[tally.source]
            if "gear" not in self.columns:
                labels = np.array([label_of(gear) for gear in self.gears], dtype=object)
                tally.gear_variables["gear"] = np.broadcast_to(labels, (len(tally), len(labels)))
            self._tallies[key] = tally
        return self._tallies[key]

    def _check_pooled(self, tally: Tally, pooling: Pooling) -> None:
        """A variable that is not in `by` would take the hauls apart again."""
        row = combine(tally.length, *(tally.variables[name] for name in pooling.by if name in tally.variables))
        for name, values in tally.variables.items():
            if name == pooling.haul and name not in pooling.by:
                raise DataError(f"the catch is pooled, so a formula cannot use {name!r}. Fit the catch as it was.")
            if not is_constant_within(values, row):
                raise DataError(
                    f"{name!r} differs between the hauls that were pooled. To keep its levels apart, use "
                    f"catch.pooled(by={[*pooling.by, name]})."
                )


def check_gears(gears: list[Any], absent: str | None) -> None:
    if absent is not None:
        check_choice("absent", absent, ("zero", "not_fished"))
    if len(gears) > limits.GEARS:
        raise DataError(
            f"there are {len(gears):,} gears, past the limit of {limits.GEARS}. "
            "Check that the gear column names gears, and is not a measurement."
        )
    if not gears or len({label_of(gear).casefold() for gear in gears}) < len(gears):
        raise DataError(f"list each gear once; the gears given are {listing(gears) or 'none'}.")
