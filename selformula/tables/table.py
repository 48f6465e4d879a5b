"""A user's table, from a file or a frame, with each column read as numbers or labels on request."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.errors import DataError, DataWarning, check_choice, listing, plural, suggestion, warn
from selformula.tables import layout
from selformula.tables.blocks import narrow
from selformula.tables.frames import LARGEST_EXACT, CodedText, as_labels, holds_durations, plain_cell, plain_column
from selformula.tables.grid import Grid, Unreadable, fold
from selformula.tables.labels import (
    are_bare_labels,
    combine,
    describe_merge,
    iso_dates,
    label_of,
    match_key,
    near_matches,
    whole,
)
from selformula.tables.numbers import (
    are_words,
    decimal_evidence,
    is_blank_number,
    parse_class,
    parse_number,
    parse_plain_numbers,
)
from selformula.tables.sources import FileOptions, read_source

Source: TypeAlias = "pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]"
_TRUTHS = {"true": 1.0, "false": 0.0}
_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totalt|totaal|sums?|summe|somme|suma|gesamt|σ)\b.{0,20}")


@dataclass(frozen=True)
class Column:
    """Numbers, or labels as text with None for a blank. Notes and problems apply only if it is used."""

    values: Array
    notes: tuple[str, ...] = ()
    problem: str = ""

    def take(self, rows: Array) -> Column:
        return replace(self, values=self.values[rows])


def find_name(name: str, known: Collection[str]) -> str | None:
    """The column that a name means, allowing for case and stray spaces if only one fits."""
    if name in known:
        return name
    near = [other for other in known if fold(other) == fold(name)]
    return near[0] if len(near) == 1 else None


class Table:
    def __init__(
        self,
        data: Source,
        wanted: Iterable[object] = (),
        title: str = "the data",
        may_be_empty: bool = False,
        /,
        **options: Unpack[FileOptions],
    ) -> None:
        """`wanted` are the names that will be asked for; they help to find a file's header.

        `title` is what messages call a table that is no file.
        """
        for option in options.keys() - FileOptions.__annotations__.keys():
            raise TypeError(f"unexpected argument {option!r}; check its spelling.")
        self.decimal = options.get("decimal")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        # For each column, the spellings of one number that are known to be different labels.
        self._apart: dict[str, list[str]] = {}
        names = [name for name in wanted if isinstance(name, str)]
        read = read_source(data, names, title, options)
        self.source, self.notes = read.source, read.notes
        # In a grid, digits may be text by accident. A frame's columns have the types that they were given.
        self.from_grid = isinstance(read, Grid)
        self.from_file = isinstance(data, str | os.PathLike)
        self.separator = read.separator if isinstance(read, Grid) else None
        if isinstance(read, Grid):
            self._adopt(layout.to_frame(read, names, options.get("names")), read.copied)
        else:
            self._adopt(read.frame, {})
        if not self.cells or not (len(self) or may_be_empty):
            raise DataError(f"{self.source} has no rows. Check the file, or the filter that made the table.")
        self._drop_trailing_errors(names)
        self._drop_totals()
        if where := options.get("where"):
            met, unmatched = self.conditions(where)
            self.notes.extend(warn(text, DataWarning) for text in unmatched)
            self.keep(np.logical_and.reduce(list(met.values())))

    def _adopt(self, frame: pd.DataFrame, copied: Mapping[int, set[int]]) -> None:
        names = [" ".join(label_of(name).replace("\ufeff", "").split()) for name in frame.columns]
        self.repeated = {name for name, count in Counter(names).items() if count > 1}
        columns = [series for _, series in frame.items()]
        # Columns without a name are row names, or what trailing separators leave.
        read = {
            name: plain_column(series)
            for name, series in zip(names, columns)
            if name and not re.fullmatch(r"Unnamed: \d+", name)
        }
        self.cells = {name: own.cells if isinstance(own, CodedText) else own for name, own in read.items()}
        # Each holds the cells that it was made from, since a column can be replaced.
        self._coded = {name: own for name, own in read.items() if isinstance(own, CodedText)}
        self.durations = {name for name, series in zip(names, columns) if holds_durations(series)}
        # For each column, the labels of the rows that repeat a merged cell.
        self.copied: dict[str, set[Any]] = {names[i]: rows for i, rows in copied.items() if i < len(names)}
        # Labels that repeat, as pd.concat leaves them, would not say which row is meant.
        self.index = frame.index.to_numpy(copy=True) if frame.index.is_unique else np.arange(len(frame))
        blank = np.full(len(frame), bool(read))
        for own in read.values():
            if blank.any():
                blank &= own.codes < 0 if isinstance(own, CodedText) else pd.isna(own)
        if blank.any():
            self.keep(~blank)

    def __len__(self) -> int:
        return len(self.index)

    def keep(self, rows: Array) -> None:
        self.cells = {name: cells[rows] for name, cells in self.cells.items()}
        self.index, self._coded = self.index[rows], {}
        self.__dict__.pop("_file_marks", None)

    def overwrite_last(self, name: str, values: Array) -> None:
        """Put values, or blanks, in the last rows of a column."""
        cells = self.cells[name]
        if cells.dtype == object:
            values = np.array([None if pd.isna(value) else value for value in values.tolist()], dtype=object)
        elif cells.dtype.kind == "i":
            values = whole(values)
        self.cells[name] = np.concatenate([cells[: len(cells) - len(values)], values])

    def place(self, row: int) -> str:
        return f"{self.source}, row {self.index[row]}"

    def _drop_trailing_errors(self, wanted: list[str]) -> None:
        """A formula that was filled down past the data leaves rows that hold nothing else."""
        used = {find_name(name, self.cells) for name in wanted}

        def is_idle(name: str, cell: Any) -> bool:
            return pd.isna(cell) or (isinstance(cell, Unreadable) and name not in used)

        end = len(self)
        while wanted and end > 1 and all(is_idle(name, cells[end - 1]) for name, cells in self.cells.items()):
            end -= 1
        if end < len(self):
            self.notes.append(
                f"{self.place(end)}: {plural(len(self) - end, 'row')} with no values left out, from here on."
            )
            self.keep(np.arange(end))

    def _drop_totals(self) -> None:
        while len(self) > 2 and (self._is_labelled_total() or self._is_bare_total()):
            self.notes.append(f"{self.place(-1)} holds totals, and was left out.")
            self.keep(np.arange(len(self) - 1))

    def _is_labelled_total(self) -> bool:
        last = [(cells[-1], cells) for cells in self.cells.values() if isinstance(cells[-1], str)]
        if isinstance(self.index[-1], str):
            last.append((self.index[-1], self.index))
        has_blank = any(pd.isna(cells[-1]) for cells in self.cells.values())
        for label, cells in last:
            if _TOTAL.fullmatch(fold(label)) and (cells == label).sum() == 1:
                # A lone remark such as 'total loss of net' stands in a row that is otherwise whole.
                plain = len(label.split()) == 1 or fold(label).startswith("grand")
                if plain or has_blank or cells is next(iter(self.cells.values())):
                    return True
        return False

    def _is_bare_total(self) -> bool:
        filled = [name for name, cells in self.cells.items() if not pd.isna(cells[-1])]
        if len(filled) == len(self.cells):
            return False
        try:
            columns = [self.numbers(name) for name in filled]
        except DataError:
            return False
        return all(c[-1] > np.nanmax(c[:-1], initial=0) and np.isclose(c[-1], np.nansum(c[:-1])) for c in columns)

    def conditions(self, where: Mapping[str, Any]) -> tuple[dict[str, Array], list[str]]:
        """For each column in `where`, the rows that meet it; and a message for each listed value that no row has.

        All see the whole table, so their order is free.
        """
        if not isinstance(where, Mapping):
            raise DataError(f"where= needs a dict from columns to values, and got {where!r}.")
        met: dict[str, Array] = {}
        unmatched: list[str] = []
        for name, value in where.items():
            rows, missed = self._rows_with(name, value)
            met[self.find(name)] = met.get(self.find(name), True) & rows
            unmatched += missed
        if not np.logical_and.reduce(list(met.values())).any():
            asked = " and ".join(f"{name} = {value!r}" for name, value in where.items())
            raise DataError(f"{self.source}: no row has {asked}. Loosen where=.")
        return met, unmatched

    def _rows_with(self, name: str, value: Any) -> tuple[Array, list[str]]:
        listed = value if pd.api.types.is_list_like(value) else [value]
        wanted = [label_of(item if (cell := plain_cell(item)) is None else cell) for item in listed]
        codes, present = self.factorized_values(name, self.variable(name))
        keys = [match_key(label_of(label)) for label in present]
        wanted_keys = set(map(match_key, wanted))
        chosen = [code for code, key in enumerate(keys) if key in wanted_keys]
        known = set(keys)
        if not (missed := [label for label in dict.fromkeys(wanted) if match_key(label) not in known]):
            return np.isin(codes, chosen), []
        choices = suggestion(missed[0], map(label_of, present)) if keys else "the column is blank."
        message = f"{self.source}: no row has {name} = {listing(missed)}; {choices}"
        if not chosen:
            raise DataError(message)
        return np.isin(codes, chosen), [f"{message} The rows with the other values in where= were kept."]

    def find(self, name: object) -> str:
        found = find_name(label_of(name), self.cells)
        if found is None:
            raise DataError(f"{self.source}: no column {name!r}; {suggestion(str(name), self.cells)}")
        if found in self.repeated:
            raise DataError(f"{self.source}: two columns are called {found!r}. Rename one of them.")
        return found

    def has(self, name: str) -> bool:
        return find_name(name, self.cells) is not None

    def factorized(self, name: str) -> tuple[Array, Array]:
        """Each row's place among a column's distinct cells, with −1 for a blank, and those cells."""
        cells = self.cells[name]
        if name not in self._coded or self._coded[name].cells is not cells:
            codes, distinct = pd.factorize(cells)
            self._coded[name] = CodedText(cells, narrow(codes, len(distinct)), distinct)
        return self._coded[name].codes, self._coded[name].distinct

    def factorized_values(self, name: object, values: Array) -> tuple[Array, Array]:
        """`pd.factorize` for values that were read from a column. Labels are often its very cells."""
        return self.factorized(self.find(name)) if values is self.cells[self.find(name)] else pd.factorize(values)

    @cached_property
    def _file_marks(self) -> set[str]:
        text = (name for name, cells in self.cells.items() if cells.dtype == object)
        return {mark for name in text for mark in decimal_evidence(self.factorized(name)[1])[0]}

    def _decimal_mark(self, name: str, distinct: Array) -> str:
        if self.decimal:
            return self.decimal
        marks, ambiguous = decimal_evidence(distinct)
        if not marks and ambiguous:
            marks = self._file_marks
            if marks == {","} and "." in ambiguous and self.separator in (",", None):
                marks = set()  # Another column's "1,2" may be a list, and is too little to make 1234 of 1.234.
            elif len(marks) != 1 and (self.separator == "," or ("." in ambiguous and self.separator != ";")):
                marks = {"."}
            if len(marks) != 1:
                row = int(np.flatnonzero(self.cells[name] == ambiguous)[0])
                raise DataError(
                    f"{self.place(row)}: {name!r} is {ambiguous!r}, which could have a decimal mark or a "
                    "thousands separator. Say which mark is the decimal one, with decimal=',' or decimal='.'."
                )
        if len(marks) == 2 and ambiguous:
            raise DataError(f"{self.source}: {name!r} mixes decimal points and decimal commas. Use one kind.")
        return "," if marks == {","} else "."

    def _parse(self, name: str, classes: bool = False, truths: bool = False) -> tuple[Array, Array]:
        """A text column's numbers, and which cells hold something else. `truths` admits True and False as 1 and 0."""
        codes = self.factorized(name)[0]
        values, unread = self._parse_distinct(name, classes, truths)
        return np.append(values, np.nan).take(codes), np.append(unread, False).take(codes)

    def _parse_distinct(self, name: str, classes: bool = False, truths: bool = False) -> tuple[Array, Array]:
        distinct = self.factorized(name)[1]
        mark = self._decimal_mark(name, distinct)
        if (plain := parse_plain_numbers(distinct, mark)) is not None:
            return plain, np.zeros(len(plain), dtype=bool)
        values = [_number_in(cell, mark) for cell in distinct]
        if truths and not any(value is not None and value > 1 for value in values):
            values = [_TRUTHS.get(fold(str(cell))) if v is None else v for cell, v in zip(distinct, values)]
        if classes and None in values:
            values = [parse_class(str(cell), mark) if v is None else v for cell, v in zip(distinct, values)]
            self.notes.append(f"The length classes in {name!r} were read as their midpoints.")
        return np.array(values, dtype=float), np.array([value is None for value in values], dtype=bool)

    def numbers(self, wanted: object, classes: bool = False) -> Array:
        """A column that must hold numbers, with NaN for a blank. `classes` admits ranges such as 20-22."""
        name = self.find(wanted)
        cells = self.cells[name]
        self.refuse_unreadable(name)
        self.notes.extend(note for note in self._unit_notes(name) if note not in self.notes)
        if cells.dtype.kind == "i":
            return cells.astype(float)
        values, unread = (
            self._parse(name, classes, not classes) if cells.dtype == object else (cells.astype(float), False)
        )
        advice = "Write a number or a closed class such as 20-22." if classes else "Correct it, or blank it."
        self.refuse(unread | np.isinf(values), name, f"which is not a number. {advice}")
        return values

    def legible_numbers(self, wanted: object) -> Array:
        """A column's numbers, with NaN for whatever is not one. It is for rows whose faults do not matter."""
        name = self.find(wanted)
        cells = self.cells[name]
        if cells.dtype == object:
            try:
                cells = self._parse(name, truths=True)[0]
            except DataError:
                # With the decimal mark in doubt, the values still tell like from unlike.
                codes, distinct = pd.factorize(cells)
                either = [_number_in(cell, ".") or _number_in(cell, ",") for cell in distinct]
                cells = np.array([*either, None], dtype=float)[codes]
        return np.where(np.isfinite(cells), cells, np.nan)

    def refuse_unreadable(self, name: str) -> None:
        cells = self.cells[name]
        if cells.dtype == object and pd.api.types.infer_dtype(distinct := self.factorized(name)[1]) != "string":
            for cell in distinct:
                if isinstance(cell, Unreadable):
                    self.refuse(cells == cell, name, cell.reason)

    def refuse_merged(self, wanted: object) -> None:
        """For a column that will be added up, where a merged cell would count once for each of its rows."""
        if rows := self.copied.get(self.find(wanted)):
            repeats = np.array([label in rows for label in self.index], dtype=bool) & (self.legible_numbers(wanted) > 0)
            self.refuse(repeats, wanted, "from a cell merged over several rows. Give each row its own count.")

    def _unit_notes(self, name: str) -> tuple[str, ...]:
        return (f"The durations in {name!r} were read as hours.",) if name in self.durations else ()

    def refuse(self, wrong: Array, name: object, reason: str) -> None:
        """Raise for the first wrong row, quoting its cell."""
        if wrong.any():
            row = int(wrong.argmax())
            cell = self.cells[self.find(name)][row]
            shown = "blank" if pd.isna(cell) else label_of(cell)[:60]
            shown = repr(shown) if isinstance(cell, str) and parse_number(shown, ".") is None else shown
            others = f" ({wrong.sum():,} rows are like this.)" if wrong.sum() > 1 else ""
            raise DataError(f"{self.place(row)}: {name!r} is {shown}, {reason}{others}")

    def column(self, name: str) -> Column:
        try:
            return self._read_column(self.find(name))
        except DataError as error:
            return Column(as_labels(self.cells[name]), problem=str(error))

    def variable(self, name: object) -> Array:
        """A column as numbers or as labels, whichever it holds."""
        column = self._read_column(self.find(name))
        self.notes.extend(note for note in column.notes if note not in self.notes)
        return column.values

    def _read_column(self, name: str) -> Column:
        cells = self.cells[name]
        if cells.dtype != object:
            # A workbook's numbers are floats, as those of the same table in text are.
            return Column(cells.astype(float, copy=False) if self.from_grid else cells, self._unit_notes(name))
        self.refuse_unreadable(name)
        codes, distinct = self.factorized(name)
        if are_words(distinct):
            return self._merged(name)
        values, unread = self._parse_distinct(name)
        # Digits that a frame holds as text were made text on purpose. Past 2⁵³ they are no safe number.
        if self.from_grid and not unread.any() and not (np.abs(values) > LARGEST_EXACT).any():
            return Column(np.append(values, np.nan).take(codes), self._respelt(name, values) + self._unit_notes(name))
        counts = self._counts(name)
        # Blank cells count as one more value.
        n_values = len(np.unique([*values[~unread], *[np.nan] * int(counts.sum() < len(codes))])) if unread.any() else 0
        if 0 < counts[unread].sum() <= 0.2 * counts.sum() and n_values > 5:
            row = int(np.append(unread, False)[codes].argmax())
            suspicion = (
                f"{self.place(row)}: {name!r} is {cells[row]!r} where most rows hold numbers, so the column "
                "is read as a factor. If it is a measurement, correct that cell."
            )
            column = self._merged(name)
            return replace(column, notes=(suspicion, *column.notes))
        return self._merged(name)

    def _counts(self, name: str) -> Array:
        """How many rows hold each distinct cell."""
        codes, distinct = self.factorized(name)
        return np.bincount(codes + 1, minlength=len(distinct) + 1)[1:]

    def _label_counts(self, name: str, chosen: Array | slice = slice(None)) -> Counter[str]:
        """How many rows hold each label, of those of the `chosen` distinct cells."""
        codes, labels = pd.factorize(as_labels(self.factorized(name)[1][chosen]))
        return Counter(dict(zip(labels, np.bincount(codes, self._counts(name)[chosen]).astype(int).tolist())))

    def _respelt(self, name: str, values: Array) -> tuple[str, ...]:
        """`values` are those of the distinct cells."""
        filled = ~np.isnan(values)
        if len(pd.unique(values[filled])) == filled.sum():
            return ()
        groups = near_matches(self._label_counts(name, filled), self.source)
        return (f"In {name!r}, {describe_merge(groups)}.",) if groups else ()

    def _merged(self, name: str, apart: Collection[str] = ()) -> Column:
        codes, distinct = self.factorized(name)
        place = f"{self.source}, column {name!r}"
        if are_bare_labels(distinct) and codes.min() >= 0:
            return Column(self.cells[name])
        counts, labels = self._label_counts(name), as_labels(distinct)
        groups = [group for group in near_matches(counts, place) if group[0] not in apart]
        # Dates take one spelling, so that they sort by time.
        spelling = iso_dates(list(counts), place) or {old: group[0] for group in groups for old in group}
        if not spelling and labels is distinct and codes.min(initial=0) >= 0:
            return Column(self.cells[name])
        values = np.array([*(spelling.get(label, label) for label in labels), None], dtype=object)[codes]
        return Column(values, (f"In {name!r}, {describe_merge(groups)}.",) if groups else ())

    def identifiers(self, wanted: object, within: Array | None = None) -> Array:
        """The labels of hauls, tows or gears, where 01 and 1.0 may or may not be one.

        `within` is a key that no label can hold twice. Two spellings that share a key are meant as two.
        """
        name = self.find(wanted)
        cells = self.cells[name]
        if cells.dtype != object:
            return self._read_column(name).values
        self.refuse_unreadable(name)
        numeric = [
            g for g in near_matches(self._label_counts(name), self.source) if parse_number(g[0], ".") is not None
        ]
        apart = list(self._apart.get(name, ()))
        for group in (group for group in numeric if group[0] not in apart):
            if within is None:
                raise DataError(
                    f"{self.source}: {name!r} holds {listing(group)}, which may be one label or several. "
                    "Spell each label in one way, and add a letter to those that are meant to differ."
                )
            cells = as_labels(cells)
            rows = np.isin(cells, group)
            if combine(within[rows], cells[rows]).max() > combine(within[rows]).max():
                apart.extend(group)
        if not apart:
            return self.variable(name)
        self._apart[name] = apart
        column = self._merged(name, apart)
        self.notes.append(f"In {name!r}, {listing(apart)} each have their own rows, and were kept apart.")
        self.notes.extend(column.notes)
        return column.values

    def likely_identifiers(self, name: str, within: Array | None) -> Array:
        """As `identifiers`, for a first look: it leaves no note, and merges spellings that are in doubt."""
        said = len(self.notes)
        try:
            return self.identifiers(name, within)
        except DataError:
            return self.column(name).values
        finally:
            del self.notes[said:]


def _number_in(cell: Any, mark: str) -> float | None:
    """NaN for a blank, and None for what is no number. Only text has a decimal mark to be judged."""
    if isinstance(cell, str):
        return np.nan if is_blank_number(cell) else parse_number(cell, mark)
    return None if isinstance(cell, Unreadable) else float(cell)


def read_table(data: Source, **options: Unpack[FileOptions]) -> pd.DataFrame:
    """Read a text table, a workbook, an R or Parquet file, or an archive of one, as `Catch` and `Survey` would.

    Use it to add or filter columns first. What was left out or merged is listed in `.attrs["notes"]`.

    Args:
        data: A path, or a DataFrame to tidy.
        **options: `sheet`, `names` (for a file with no header), `encoding`, `separator`, `decimal`, and
            `where`, a dict of the values that rows must have.
    """
    table = Table(data, **options)
    frame = pd.DataFrame({name: _for_frame(table, name) for name in table.cells})
    frame.attrs["notes"] = table.notes
    return frame


def _for_frame(table: Table, name: str) -> Array:
    try:
        table.refuse_unreadable(name)
    except DataError as error:
        # Which columns will be used is not yet known. These cells are refused when the frame is read in turn.
        table.notes.append(warn(f"{error} The column was left as it is.", DataWarning))
        return table.cells[name]
    values = table.variable(name)
    if values.dtype.kind != "f" or not table.from_grid:
        return values
    if table.column(name).notes:
        # Whether 01 and 1.0 are one haul is for the reader of the frame to judge.
        cells = as_labels(table.cells[name])
        if cells.dtype == object and any(re.match(r"0\d", cell) for cell in cells[~pd.isna(cells)]):
            table.notes.pop()
            return cells
    return values.astype(np.int64) if (values == np.round(values)).all() else values
