"""The plain record behind a `Catch`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from selformula import limits
from selformula.arrays import Array
from selformula.catch.pooling import pool
from selformula.catch.records import Records
from selformula.catch.tally import Tally
from selformula.errors import DataError, check_choice, listing, suggestion
from selformula.notes import Note
from selformula.tables.labels import find_label, label_of
from selformula.tables.table import Column, find_name


@dataclass(frozen=True, eq=False, repr=False)
class CatchData:
    gears: list[Any]
    length: str
    haul: str | None
    tow: str | None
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
    _tallies: dict[Any, Tally] = field(default_factory=dict, init=False)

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
            cover=self.cover if self.cover in names else None,
            control=self.control if self.control in names else None,
            records=replace(records, gear=place[records.gear]),
            ordered=True,
            weighting={role: [given[j] for j in kept] for role, given in self.weighting.items()},
        )

    def to_frame(self) -> pd.DataFrame:
        records = self.records
        first_in_haul = pd.Series(np.where(records.row >= 0, records.row, np.nan)).groupby(records.haul)
        rows = np.where(records.row >= 0, records.row, first_in_haul.transform("first").fillna(0)).astype(int)
        frame = pd.DataFrame({name: column.values[rows] for name, column in self.columns.items()})
        frame[self.length] = records.length
        frame["gear"] = np.array(self.gears, dtype=object)[records.gear]
        frame["count"] = records.count.astype(np.int64)
        frame["effort"], frame["fraction"] = records.effort, records.fraction
        if self.has_mesh:
            frame["mesh"] = records.mesh
        return frame

    @property
    def has_mesh(self) -> bool:
        return not np.isnan(self.records.mesh).all()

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
        return found or (self.length if name == "length" else name if name == "gear" else None)

    def tally(self, variables: Collection[str] = (), keep_empty: bool = False) -> Tally:
        """The rows to fit, with the haul, the length and these resolved variables."""
        own = {"mesh"} if self.has_mesh else set()
        names = sorted((set(variables) & self.columns.keys()) - own - {self.length, self.haul})
        key = (*names, keep_empty)
        if key not in self._tallies:
            for name in names:
                if self.columns[name].problem:
                    raise DataError(self.columns[name].problem)
            columns = {name: self.columns[name].values for name in names}
            tally = pool(self.records, self.gears, columns, self.place, self.rows_stand_alone, keep_empty)
            tally.variables[self.length] = tally.length
            if self.haul is not None:
                tally.variables[self.haul] = self.columns[self.haul].values[tally.source]
            if "gear" not in self.columns:
                labels = np.array([label_of(gear) for gear in self.gears], dtype=object)
                tally.gear_variables["gear"] = np.broadcast_to(labels, (len(tally), len(labels)))
            self._tallies[key] = tally
        return self._tallies[key]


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
