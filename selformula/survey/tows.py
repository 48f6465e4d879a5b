"""Reads a survey's three tables into tows, and the fish of each tow at length."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch import mistakes
from selformula.catch.fields import read_counts, read_groups, read_lengths
from selformula.errors import DataError, listing, plural
from selformula.notes import Kind, Note, announce, texts
from selformula.tables.labels import as_names, combine, first_of_each, label_of, match_key, whole
from selformula.tables.table import FileOptions, Source, Table

_DROP = "or pass missing='drop' to leave such tows out."


@dataclass(frozen=True)
class Names:
    """The columns, by their role."""

    tow: str | Sequence[str]
    stratum: str
    effort: str | None
    size: str
    catch: str | None
    count: str | None
    length: str
    by: Sequence[str]
    gear: str | None = None
    station: str | None = None
    raising: str | None = None


@dataclass
class Fish:
    """Numbers at length in each tow, raised to its whole catch. The length is NaN where none could be borrowed."""

    tow: Array
    length: Array
    number: Array


def places_among(values: Array, known: Array) -> Array:
    """Where each label stands among the known ones, allowing for its spelling; −1 if it is not there."""
    codes, distinct = pd.factorize(values)
    labels = [label_of(label) for label in known]
    exact = {label: i for i, label in enumerate(labels)}
    found = [exact.get(label_of(label), -1) for label in distinct]
    if -1 in found:
        near = pd.Series(range(len(labels)), [match_key(label) for label in labels])
        single = near[~near.index.duplicated(keep=False)].to_dict()
        found = [i if i >= 0 else single.get(match_key(label_of(label)), -1) for i, label in zip(found, distinct)]
    return np.array([*found, -1], dtype=int)[codes]


class Tows:
    """A cell is one stratum in one period."""

    def __init__(self, tables: Sequence[Table], names: Names, missing_effort: float | str | None, drop: bool) -> None:
        self.table, lengths, strata = tables
        self.names, self.drop, self.notes = names, drop, list[Note]()
        self.strata, self.sizes = _read_strata(strata, names)
        self.labels = self._read_labels()
        self.kept = np.ones(len(self.labels), dtype=bool)
        stratum = self._read_stratum()
        periods = [self._read_period(name) for name in names.by]
        gear, station = (None if name is None else self._read_period(name) for name in (names.gear, names.station))
        period = combine(np.zeros(len(stratum), dtype=int), *periods)
        cell = combine(period, stratum + 1)
        effort = self._read_effort(missing_effort, cell)
        fish, catch = self._read_fish(lengths)
        fish = self._raised(fish, catch, cell, period)
        if not self.kept.any():
            raise DataError(f"{self.table.source}: no tow is left. {' '.join(texts(self.notes))}")

        kept = self.kept
        self.table.keep(kept)
        self.labels, self.effort, self.catch = self.labels[kept], effort[kept], catch[kept]
        self.gear, self.station = (None if labels is None else whole(labels[kept]) for labels in (gear, station))
        self.unit = np.arange(len(self.labels))
        self.is_weighed = not len(lengths) and bool((self.catch != np.round(self.catch)).any())
        self.cell, self.period = combine(cell[kept]), combine(period[kept])
        self.fish = Fish((np.cumsum(kept) - 1)[fish.tow], fish.length, fish.number)
        first, first_of_period = first_of_each(self.cell), first_of_each(self.period)
        self.cell_period, self.cell_stratum = self.period[first], stratum[kept][first]
        self.cell_size = self.sizes[self.cell_stratum]
        self.periods = pd.DataFrame(
            {name: whole(values[kept][first_of_period]) for name, values in zip(names.by, periods)},
            range(len(first_of_period)),
        )
        self.notes[:0] = dict.fromkeys(Note(Kind.READING, text) for table in tables for text in table.notes)

    def __len__(self) -> int:
        return len(self.labels)

    def name(self, tow: int) -> str:
        return f"{self.table.place(tow)}: tow {label_of(self.labels[tow])}"

    def describe_period(self, period: int) -> str:
        return ", ".join(f"{name} {label_of(values[period])}" for name, values in self.periods.items()) or "the survey"

    def _note_reading(self, text: str) -> None:
        self.notes.append(Note(Kind.READING, text))

    def _reject(self, wrong: Array, fault: str, remedy: str) -> None:
        """Refuse the first wrong tow, or under missing='drop' leave them all out."""
        wrong = wrong & self.kept
        if wrong.any() and not self.drop:
            others = f" ({wrong.sum():,} tows are like this.)" if wrong.sum() > 1 else ""
            raise DataError(f"{self.name(int(wrong.argmax()))} {fault}. {remedy}, {_DROP}{others}")
        if wrong.any():
            self.kept &= ~wrong
            self._note_reading(
                f"{plural(wrong.sum(), 'tow')} left out ({listing(map(label_of, self.labels[wrong]), 4)}): "
                f"each {fault}."
            )

    def _tow_labels(self, table: Table) -> Array:
        return np.asarray(read_groups(table, self.names.tow, "tow", np.zeros(len(table), dtype=int))[1])

    def _read_labels(self) -> Array:
        table, labels = self.table, self._tow_labels(self.table)
        codes = combine(labels)
        first = first_of_each(codes)[codes]
        for row in np.flatnonzero(first != np.arange(len(codes)))[:1]:
            raise DataError(
                f"{table.place(row)}: tow {label_of(labels[row])} is duplicated (first in row "
                f"{table.index[first[row]]}). "
                "Keep one row for each tow. If numbers repeat across years or vessels, pass tow=['year', 'tow']."
            )
        return labels

    def _read_stratum(self) -> Array:
        values = self.table.variable(self.names.stratum)
        self._reject(pd.isna(values), "has no stratum", "Fill it in")
        stratum = places_among(values, self.strata)
        unknown = listing(dict.fromkeys(map(label_of, values[(stratum < 0) & self.kept])), 3)
        self._reject(stratum < 0, f"lies in a stratum that the table of strata lacks ({unknown})", "Add the stratum")
        return stratum

    def _read_period(self, name: str) -> Array:
        values = self.table.variable(name)
        self._reject(pd.isna(values), f"has no {name!r}", "Fill it in")
        return values

    def _read_effort(self, fill: float | str | None, cell: Array) -> Array:
        if self.names.effort is None:
            return np.ones(len(cell))
        effort = self.table.numbers(self.names.effort).copy()
        blank = np.isnan(effort) & self.kept
        if fill is not None and blank.any():
            usable = pd.Series(np.where((effort > 0) & self.kept, effort, np.nan))
            effort[blank] = usable.groupby(cell).transform("mean")[blank] if fill == "mean" else fill
            how = "the mean of their stratum and period" if fill == "mean" else f"{fill:g}"
            self._note_reading(
                f"The blank effort of {plural((blank & (effort > 0)).sum(), 'tow')} was filled with {how}."
            )
        self._reject(np.isnan(effort), "has no effort", "Fill it in, pass missing_effort=")
        self._reject(effort <= 0, "has an effort of zero or less", "Correct it")
        return effort

    def _read_fish(self, table: Table) -> tuple[Fish, Array]:
        """The fish that were measured, and each tow's whole catch."""
        names, labels = self.names, self._tow_labels(table)
        tow, length = places_among(labels, self.labels), read_lengths(table, names.length)
        table.refuse(
            length == 0, names.length, "but a fish's length is above zero. Correct it; for no value, leave a blank."
        )
        number = np.ones(len(table)) if names.count is None else read_counts(table, names.count)
        if names.count is not None:
            table.refuse(
                np.isnan(number) & ~np.isnan(length), names.count, "but the row has a length. Write its count, or 0."
            )
            number = np.nan_to_num(number)
        if (stray := tow < 0).any():
            if not self.drop:
                row = int(stray.argmax())
                raise DataError(
                    f"{table.place(row)}: these lengths are of tow {label_of(labels[row])}, which is unknown to the "
                    "table of tows. Add the tow, or pass missing='drop' to leave such lengths out."
                )
            self._note_reading(
                "The lengths of unknown tows were left out "
                f"({listing(dict.fromkeys(map(label_of, labels[stray])), 4)})."
            )
        self._note_mistakes(table, tow, length, number)
        measured = ~stray & ~np.isnan(length) & (number > 0)
        fish = Fish(tow[measured], length[measured], number[measured])
        lost = number[~stray & np.isnan(length)].sum()
        if names.catch is None:
            if lost and names.count is None:
                table.refuse(
                    np.isnan(length) & ~stray,
                    names.length,
                    "which may be a fish or an empty tow. Pass catch=, or remove the row.",
                )
            catch = np.bincount(tow[~stray], number[~stray], len(self.labels))
        else:
            catch = self.table.numbers(names.catch)
            self._reject(np.isnan(catch), "has a blank catch", "Write 0 for an empty tow")
            self._reject(catch < 0, "has a negative catch", "Correct it")
            excess = np.bincount(fish.tow, fish.number, len(catch)) > catch + 1e-6
            self._reject(excess, "has more fish measured than caught", "Correct its catch or its lengths")
        if lost:
            self._note_reading(f"{lost:,.0f} fish with no length count as caught but not measured.")
        return fish, catch

    def _note_mistakes(self, table: Table, tow: Array, length: Array, number: Array) -> None:
        names, measured = self.names, ~np.isnan(length) & (number > 0)
        found = list(mistakes.stray_length(table, length[measured], np.flatnonzero(measured)))
        if names.count is not None:
            found += mistakes.duplicated_rows(table, number, combine(tow + 1, length), certain=True)
        else:
            found += mistakes.unused_column(table, "count")
        if names.catch is None:
            found += mistakes.unused_column(self.table, "catch")
        self.notes += announce(Note(Kind.SUSPECT_DATA, text) for text in found)

    def _raised(self, fish: Fish, catch: Array, cell: Array, period: Array) -> Fish:
        frame = pd.DataFrame(vars(fish))[self.kept[fish.tow]].groupby(["tow", "length"], as_index=False).sum()
        measured = np.bincount(frame["tow"], frame["number"], len(catch))
        frame["number"] *= catch[frame["tow"]] / measured[frame["tow"]]
        lacking, pieces = (catch > 0) & (measured == 0) & self.kept, [frame]
        for groups, name in ((cell, "stratum and period"), (period, "period")):
            donors = (
                frame.assign(group=groups[frame["tow"]]).groupby(["group", "length"], as_index=False)["number"].sum()
            )
            donors["number"] /= donors.groupby("group")["number"].transform("sum")
            borrowed = pd.DataFrame({"tow": np.flatnonzero(lacking), "group": groups[lacking]}).merge(donors)
            if len(borrowed):
                tows = borrowed["tow"].unique()
                pieces.append(borrowed.drop(columns="group").assign(number=borrowed["number"] * catch[borrowed["tow"]]))
                lacking[tows] = False
                self._note_reading(
                    f"{plural(len(tows), 'tow')} with {catch[tows].sum():,.0f} fish but no lengths borrowed the length "
                    f"composition of the {name} ({listing(map(label_of, self.labels[tows]), 4)})."
                )
        if self.drop:
            self._reject(lacking, "has fish, but neither it nor its period has lengths", "")
        else:
            pieces.append(pd.DataFrame({"tow": np.flatnonzero(lacking), "length": np.nan, "number": catch[lacking]}))
        return Fish(
            *(np.concatenate([piece[name].to_numpy() for piece in pieces]) for name in ("tow", "length", "number"))
        )


def read_tows(
    tows: Source,
    lengths: Source | None,
    strata: Source,
    names: Names,
    missing_effort: float | str | None,
    drop: bool,
    file_options: FileOptions,
) -> Tows:
    of_tows = [names.tow, names.stratum, names.effort, names.catch, names.gear, names.station, *names.by]
    if lengths is None:
        lengths = pd.DataFrame(columns=[*as_names(names.tow), names.length, *as_names(names.count)], dtype=float)
    tables = [
        Table(tows, of_tows, "the table of tows", **file_options),
        Table(lengths, [names.tow, names.length, names.count], "the table of lengths", True, **file_options),
        Table(strata, [names.stratum, names.size], "the table of strata", **file_options),
    ]
    return Tows(tables, names, missing_effort, drop)


def _read_strata(table: Table, names: Names) -> tuple[Array, Array]:
    labels, sizes = table.variable(names.stratum), table.numbers(names.size)
    table.refuse(pd.isna(labels), names.stratum, "but every stratum needs a name. Fill it in.")
    table.refuse(
        pd.Series(labels).duplicated().to_numpy(),
        names.stratum,
        "which is there already. Keep one row for each stratum.",
    )
    table.refuse(~(sizes > 0), names.size, "but a stratum's size must be above zero. Correct it.")
    return whole(labels), sizes
