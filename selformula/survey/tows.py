"""Reads a survey's three tables into tows, and the fish of each tow at length."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array, equal_pairs
from selformula.catch.length_units import unit_in
from selformula.errors import DataError, FormulaError, listing, plural
from selformula.notes import Kind, Note, texts
from selformula.survey.choosing import Choice
from selformula.survey.columns import Names, places_among
from selformula.survey.measured import Measured
from selformula.survey.species import species_in
from selformula.survey.strata import Strata
from selformula.tables.labels import as_names, combine, first_of_each, label_of, whole
from selformula.tables.table import FileOptions, Source, Table

__all__ = ["Fish", "Names", "Tows", "places_among", "read_tows"]

_DROP = "or pass missing='drop' to leave such tows out."


@dataclass
class Fish:
    """Numbers at length in each tow, raised to its whole catch. The length is NaN where none could be borrowed."""

    tow: Array
    length: Array
    number: Array


class Tows:
    """A cell is one stratum in one period. A tow whose stratum is in several stocks is here once for each.

    Attributes:
        table: A row for each tow, with the columns of `by` that only the strata have.
        unit: The physical tow, which the copies for several stocks share.
        is_weighed: Whether the catches are weights: they have decimals, and there are no lengths.
        strata: The labels, among which `cell_stratum` is each cell's place.
        frame: The table of strata, of which `cell_row` is each cell's row.
    """

    def __init__(
        self,
        tables: Sequence[Table],
        names: Names,
        missing_effort: float | str | None,
        drop: bool,
        where: Mapping[str, Any] | None = None,
    ) -> None:
        self.table, lengths, strata = tables
        choice = Choice(self.table, lengths, strata, names, where)
        self.frame = frame = Strata(strata, self.table, names, choice.strata)
        self.names, self.drop, self.notes, self.strata = names, drop, [*choice.notes, *frame.notes], frame.labels
        self.labels, self.length_unit = self._read_labels(), unit_in(names.length)
        # What the user calls the effort, from which its unit is read.
        self.effort_name = names.effort
        self.kept, self.unit = np.ones(len(self), dtype=bool), np.arange(len(self))
        stratum = self._read_stratum()
        by = {name: self._read_period(name) for name in names.by if name not in frame.own}
        tow, row = self._place(stratum, by)
        gear, station = (None if name is None else self._read_period(name) for name in (names.gear, names.station))
        effort = self._read_effort(missing_effort, combine(stratum + 1, *by.values()))
        measured = Measured(lengths, self.table, self.labels, choice, drop)
        catch = self._read_catch(measured)
        self.species = species_in(choice.parts, np.ones(len(choice.parts), dtype=bool))
        self.species |= species_in(lengths, measured.wanted)
        self.is_weighed = not len(lengths) and bool((catch != np.round(catch))[self.kept].any())

        tow, row = tow[self.kept[tow]], row[self.kept[tow]]
        self._take(tow)
        self.table.cells |= {
            name: np.repeat(pd.Series([value]).to_numpy(), len(tow)) for name, value in choice.constants.items()
        }
        self.table.cells |= {name: values[row] for name, values in frame.own.items()}
        by = {name: by[name][tow] if name in by else frame.own[name][row] for name in names.by}
        period = combine(np.zeros(len(tow), dtype=int), *by.values())
        cell = combine(period, frame.stratum[row])
        fish = self._raised(measured, catch[tow], cell, period, None if gear is None else combine(gear[tow]))

        kept = np.flatnonzero(self.kept)
        self.fish = Fish((np.cumsum(self.kept) - 1)[fish.tow], fish.length, fish.number)
        self._take(kept)
        tow, row, self.unit = tow[kept], row[kept], combine(self.unit)
        self.effort = effort[tow]
        self.catch = catch[tow] if measured.wanted.all() else np.bincount(self.fish.tow, self.fish.number, len(tow))
        self.gear, self.station = (None if labels is None else whole(labels[tow]) for labels in (gear, station))
        self.cell, self.period = combine(cell[kept]), combine(period[kept])
        first, first_of_period = first_of_each(self.cell), first_of_each(self.period)
        self.cell_period, self.cell_row = self.period[first], row[first]
        self.cell_stratum, self.cell_size = frame.stratum[self.cell_row], frame.size[self.cell_row]
        self.periods = pd.DataFrame(
            {name: whole(values[kept][first_of_period]) for name, values in by.items()}, range(len(first_of_period))
        )
        self.notes[:0] = dict.fromkeys(Note(Kind.READING, text) for table in tables for text in table.notes)

    def __len__(self) -> int:
        return len(self.labels)

    def name(self, tow: int) -> str:
        return f"{self.table.place(tow)}: tow {label_of(self.labels[tow])}"

    def describe_period(self, period: int) -> str:
        return ", ".join(f"{name} {label_of(values[period])}" for name, values in self.periods.items()) or "the survey"

    def _take(self, rows: Array) -> None:
        if not len(rows):
            raise DataError(f"{self.table.source}: no tow is left. {' '.join(texts(self.notes))}")
        self.table.keep(rows)
        self.labels, self.unit, self.kept = self.labels[rows], self.unit[rows], self.kept[rows]

    def _note_reading(self, text: str) -> None:
        self.notes.append(Note(Kind.READING, text))

    def _physical(self, chosen: Array) -> Array:
        """One copy of each of these tows."""
        rows = np.flatnonzero(chosen)
        return rows[first_of_each(self.unit[rows])]

    def _leave_out(self, wrong: Array, reason: str, kind: Kind = Kind.READING) -> None:
        if len(rows := self._physical(wrong & self.kept)):
            self.kept &= ~wrong
            text = f"{plural(len(rows), 'tow')} left out ({listing(map(label_of, self.labels[rows]), 4)}): {reason}"
            self.notes.append(Note(kind, text).announce())

    def _reject(self, wrong: Array, fault: str, remedy: str) -> None:
        """Refuse the first wrong tow, or under missing='drop' leave them all out."""
        wrong = wrong & self.kept
        if wrong.any() and not self.drop:
            others = f" ({wrong.sum():,} tows are like this.)" if wrong.sum() > 1 else ""
            raise DataError(f"{self.name(int(wrong.argmax()))} {fault}. {remedy}, {_DROP}{others}")
        self._leave_out(wrong, f"each {fault}.")

    def _read_labels(self) -> Array:
        table, labels = self.table, self.names.tow_labels(self.table)
        codes = combine(labels)
        first = first_of_each(codes)[codes]
        for row in np.flatnonzero(first != np.arange(len(codes)))[:1]:
            raise DataError(
                f"{table.place(row)}: tow {label_of(labels[row])} is duplicated (first in row "
                f"{table.index[first[row]]}). "
                "Keep one row for each tow. If numbers repeat across years or vessels, pass tow=['year', 'tow']. "
                "If the rows are of several species, choose one with where=."
            )
        return labels

    def _read_stratum(self) -> Array:
        values = self.table.variable(self.names.stratum)
        self._reject(pd.isna(values), "has no stratum", "Fill it in")
        stratum = places_among(values, self.strata)
        unknown = listing(dict.fromkeys(map(label_of, values[(stratum < 0) & self.kept])), 3)
        fault = f"lies in a stratum that the table of strata lacks ({unknown})"
        if self.frame.own and not self.drop:
            stock = " or ".join(self.frame.own)
            remedy = f"Add the stratum, with a blank {stock} if it has none."
            self._leave_out(stratum < 0, f"each {fault}, and so in no {stock}. {remedy}", Kind.SUSPECT_DATA)
        self._reject(stratum < 0, fault, "Add the stratum")
        return stratum

    def _read_period(self, name: str) -> Array:
        values = self.table.variable(name)
        self._reject(pd.isna(values), f"has no {name!r}", "Fill it in")
        return values

    def _place(self, stratum: Array, by: Mapping[str, Array]) -> tuple[Array, Array]:
        """Each pair of a tow and a row of the strata that it counts for."""
        frame = self.frame
        tow, row = frame.rows_of(stratum, by)
        shared = " and ".join(frame.shared)
        self._reject(
            np.bincount(tow, minlength=len(self)) == 0,
            f"lies in a stratum that the table of strata lacks for its {shared}",
            f"Add a row for that stratum and {shared}",
        )
        outside = np.bincount(tow, frame.used[row], len(self)) == 0
        self._leave_out(
            outside, f"each lies in {'no' if frame.own else 'none of the'} {' or '.join(frame.own) or 'chosen strata'}."
        )
        return tow[frame.used[row]], row[frame.used[row]]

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

    def _read_catch(self, measured: Measured) -> Array:
        if self.names.catch is None:
            catch = measured.own_catch()
        else:
            catch = self.table.numbers(self.names.catch)
            self._reject(np.isnan(catch), "has a blank catch", "Write 0 for an empty tow")
            self._reject(catch < 0, "has a negative catch", "Correct it")
            excess = measured.exceeds(catch, self.kept)
            self._reject(excess, "has more fish measured than caught", "Correct its catch or its lengths")
            measured.weigh_kinds(self.kept)
        self.notes += measured.notes
        if lost := measured.totals(np.isnan(measured.length) & measured.wanted)[self.kept].sum():
            self._note_reading(f"{lost:,.0f} fish with no length count as caught but not measured.")
        return catch

    def _raised(self, measured: Measured, catch: Array, cell: Array, period: Array, gear: Array | None) -> Fish:
        """Fish that where= passed over take their share of each catch, and are then left out."""
        classes = ["length", "wanted"]
        rows = np.flatnonzero(~np.isnan(measured.length) & (measured.number > 0))
        place_in_rows, tow = equal_pairs(measured.tow[rows], self.unit)
        rows = rows[place_in_rows]
        kind = combine(tow, measured.length[rows], measured.wanted[rows])
        first, number = first_of_each(kind), np.bincount(kind, measured.number[rows])
        tow, rows = tow[first], rows[first]
        total = np.bincount(tow, number, len(catch))
        own = {"tow": tow, "length": measured.length[rows], "wanted": measured.wanted[rows]}
        own["number"] = number * (catch[tow] / total[tow])
        lacking, pieces = (catch > 0) & (total == 0), [own]
        lenders = [(cell, "stratum and period"), (period, "period")]
        if gear is not None:
            # Gears differ in the sizes that they catch, and a tow is converted as one of its own gear.
            lenders = [(combine(groups, gear), f"same gear in the {name}") for groups, name in lenders] + lenders
        for place, (groups, name) in enumerate(lenders):
            if not lacking.any():
                break
            frame = pd.DataFrame(own | {"group": groups[tow]})
            donors = frame.groupby(["group", *classes], as_index=False)[["number"]].sum()
            donors["number"] /= donors.groupby("group")["number"].transform("sum")
            borrowed = pd.DataFrame({"tow": np.flatnonzero(lacking), "group": groups[lacking]}).merge(donors)
            if len(borrowed):
                pieces.append(borrowed.assign(number=borrowed["number"] * catch[borrowed["tow"]]))
                served = np.isin(np.arange(len(self)), borrowed["tow"])
                lacking, tows = lacking & ~served, self._physical(served)
                self._note_reading(
                    f"{plural(len(tows), 'tow')} with {catch[tows].sum():,.0f} fish but no lengths borrowed the length "
                    f"composition of the {name} ({listing(map(label_of, self.labels[tows]), 4)})."
                )
                if place >= 2:
                    text = (
                        f"No tow of the same gear and period has lengths to lend to {plural(len(tows), 'tow')}, so "
                        "another gear's were taken, and are converted as if they were its own. Add its lengths."
                    )
                    self.notes.append(Note(Kind.UNRELIABLE, text).announce())
        fault = "has fish, but neither it nor its period has lengths"
        if self.drop and len(measured.table):
            self._leave_out(
                lacking, f"each {fault}. Its empty tows remain, so the estimate is too low.", Kind.UNRELIABLE
            )
        elif measured.choice.unshared:
            self._reject(lacking, f"{fault} to show how many are of the chosen kind", "Add lengths")
        else:
            unknown = {"tow": np.flatnonzero(lacking), "number": catch[lacking]}
            unknown |= {"length": np.full(lacking.sum(), np.nan), "wanted": np.full(lacking.sum(), True)}
            pieces.append(unknown)
        tow, length, number, wanted = (
            np.concatenate([piece[name] for piece in pieces]) for name in ("tow", "length", "number", "wanted")
        )
        return Fish(tow[wanted], length[wanted], number[wanted])


def read_tows(
    tows: Source,
    lengths: Source | None,
    strata: Source,
    names: Names,
    missing_effort: float | str | None,
    drop: bool,
    file_options: FileOptions,
) -> Tows:
    options = file_options.copy()
    where = options.pop("where", None)
    of_lengths = [*as_names(names.tow), names.length, *as_names(names.count)]
    if lengths is None and (names.catch is None or names.raising is not None):
        raise FormulaError(
            "with no table of lengths, catch= must name the column of tows that has the whole catch, and raising= has "
            "nothing to raise."
        )
    if lengths is None or (isinstance(lengths, pd.DataFrame) and not len(lengths.columns)):
        fish = Table(pd.DataFrame(columns=of_lengths, dtype=float), (), "the table of lengths", True)
    else:
        fish = Table(lengths, of_lengths, "the table of lengths", True, **options)
    tables = [
        Table(tows, [*names.of_design, names.effort, names.catch], "the table of tows", **options),
        fish,
        Table(strata, [names.stratum, names.size], "the table of strata", **options),
    ]
    return Tows(tables, names, missing_effort, drop, where)
