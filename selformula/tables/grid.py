"""What a reader hands on: a grid of cells in which the table has yet to be found, or a frame of typed columns."""

import datetime
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.errors import DataError, listing, suggestion
from selformula.tables.blocks import Block
from selformula.tables.sizes import Budget

# A header is looked for in this many rows.
TOP_ROWS = 60
# A table's width is judged by this many, which are never left in a block.
LOOSE_ROWS = 5 * TOP_ROWS


@dataclass(frozen=True, repr=False)
class Unreadable:
    """A cell that is neither a value nor a blank, such as #REF!. It is refused wherever it is used."""

    shown: str
    # It follows "'count' is #REF!, ", and ends with a remedy.
    reason: str = "a spreadsheet's error. Correct the cell, or blank it."

    def __repr__(self) -> str:
        return self.shown


# Text is trimmed, and a blank is "".
Cell: TypeAlias = str | int | float | bool | datetime.date | datetime.time | datetime.timedelta | Unreadable
# A row's number in the file, and its cells.
Row: TypeAlias = tuple[int, list[Any]]


@dataclass
class Grid:
    """The rows of a file that hold anything. With a separator all cells are text; without, each is any `Cell`."""

    source: str
    rows: list[Row]
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    # For a column's position, the numbers of the rows whose cell is a copy of a merged cell above.
    copied: dict[int, set[int]] = field(default_factory=dict)
    # The rest of a long text's rows, by width.
    blocks: list[Block] = field(default_factory=list)

    def loosen(self, choose: Callable[[Block], Array]) -> None:
        """Move the rows that `choose` marks from their blocks to `rows`, to be looked at one by one."""
        if not self.blocks:
            return
        marked = [(block, choose(block)) for block in self.blocks]
        self._move([block.take(np.flatnonzero(marks)) for block, marks in marked], [b.take(~m) for b, m in marked])

    def loosen_top(self) -> None:
        if self.blocks:
            top, rest = slice(LOOSE_ROWS), slice(LOOSE_ROWS, None)
            self._move([block.take(top) for block in self.blocks], [block.take(rest) for block in self.blocks])

    def _move(self, moved: list[Block], left: list[Block]) -> None:
        n_rows = len(self.rows) + sum(map(len, moved))
        n_cells = sum(len(cells) for _, cells in self.rows) + sum(len(block) * block.width for block in moved)
        Budget(self.source).hold(n_rows, n_cells, loose=True)
        self.rows = sorted([*self.rows, *(row for block in moved for row in block.rows())], key=itemgetter(0))
        self.blocks = [block for block in left if len(block)]


@dataclass
class Frame:
    """Named and typed columns. Messages call a row by its label in the index."""

    source: str
    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)


class SeveralTablesError(DataError):
    """A file holds several tables, and nothing says which is meant."""

    tables: Sequence[str] = ()

    def among(self, tables: Sequence[str]) -> "SeveralTablesError":
        self.tables = tables
        return self


class NoHeaderError(DataError):
    width = 0

    def over(self, width: int) -> "NoHeaderError":
        self.width = width
        return self


def fold(name: str) -> str:
    """A name as it is matched: without regard to case or to stray spaces."""
    return " ".join(name.split()).casefold()


def choose_sheet(source: str, tops: Mapping[str, Sequence[Row]], wanted: Collection[str], sheet: Any) -> str:
    """The title that `sheet` means, or else of the one sheet with the wanted columns. `tops` are their first rows."""
    if sheet is None:
        names = {fold(name) for name in wanted}
        tables = [title for title, rows in tops.items() if any(len(c) - c.count("") > 1 for _, c in rows)]
        fitting = [t for t in tables if any(names <= {fold(str(x)) for x in c} for _, c in tops[t][:TOP_ROWS])]
        choices = fitting or tables or list(tops)[:1]
        if len(choices) != 1:
            raise SeveralTablesError(
                f"{source} has tables on the sheets {listing(choices)}. Choose one with sheet=, or give "
                "Catch.from_long a list of sheets, one for each gear."
            ).among(choices)
        return choices[0]
    if pd.api.types.is_integer(sheet) and 0 <= sheet < len(tops):
        return list(tops)[sheet]
    title = next((t for t in tops if fold(t) == fold(str(sheet))), "")
    if not title:
        raise DataError(f"{source} has no sheet {sheet!r}; {suggestion(str(sheet), tops)}")
    return title


def choose_table(
    source: str, headers: Mapping[str, Sequence[Sequence[Any]]], wanted: Collection[str], sheet: Any
) -> str:
    """As `choose_sheet`, for R's objects and an archive's files. Each has some rows that may be its header."""
    if sheet is None:
        names = {fold(name) for name in wanted}
        shown = {
            title: max((len(names & {fold(str(cell)) for cell in row}) for row in rows), default=0)
            for title, rows in headers.items()
        }
        # If none has all the names, the nearest is taken, so that the error can be of the column that it lacks.
        choices = [title for title, count in shown.items() if count == max(shown.values())]
        if len(choices) > 1:
            message = f"{source} holds the tables {listing(choices)}. Choose one with sheet=."
            raise SeveralTablesError(message).among(choices)
        return choices[0]
    if pd.api.types.is_integer(sheet) and 0 <= sheet < len(headers):
        return list(headers)[sheet]
    # In R, catch and Catch are two objects.
    near = [t for t in headers if t == str(sheet)] or [t for t in headers if fold(t) == fold(str(sheet))]
    if len(near) != 1:
        raise DataError(f"{source} has no table {sheet!r}; {suggestion(str(sheet), headers)}")
    return near[0]
