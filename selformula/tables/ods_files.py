"""A sheet of an OpenDocument workbook, ods, as a grid of typed cells.

The XML is streamed here. calamine shows neither its merged cells nor its errors, and odfpy builds the whole document
before its size can be known: one short element can stand for a million rows.
"""

import datetime
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice, repeat
from typing import IO, Any
from xml.parsers import expat

import pandas as pd

from selformula.errors import DataError
from selformula.tables.grid import TOP_ROWS, Grid, Unreadable, choose_sheet
from selformula.tables.sheets import UNCOMPUTED, Span, filled_rows, sheet_grid
from selformula.tables.sizes import Budget

_CELLS = ("table-cell", "covered-table-cell")
_CALC = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"


def is_ods(archive: zipfile.ZipFile) -> bool:
    return {"content.xml", "META-INF/manifest.xml"} <= set(archive.namelist())


def read_ods(archive: zipfile.ZipFile, source: str, wanted: Collection[str], sheet: Any) -> Grid:
    budget = Budget(source)
    budget.spend(archive.getinfo("content.xml").file_size)
    try:
        with archive.open("content.xml") as file:
            pages = _Content(file, budget).pages
    except DataError:
        raise
    except Exception as error:  # From the zip and XML layers, or a value that is not of its type.
        raise DataError(
            f"{source} is a damaged or encrypted ods file ({error!s:.120}). Save it again, or as CSV."
        ) from None
    if not pages:
        raise DataError(f"{source} holds no sheet. Check that the right file was given.")
    tops = {title: list(islice(filled_rows(page.values(), source), TOP_ROWS)) for title, page in pages.items()}
    title = choose_sheet(source, tops, wanted, sheet)
    source, page = f"{source}, sheet {title!r}", pages[title]
    return sheet_grid(source, list(filled_rows(page.values(), source)), page.merged, page.hidden)


@dataclass
class _Page:
    # For each run of equal rows that hold anything: the blank rows before it, its length, and its cells.
    runs: list[tuple[int, int, list[Any]]] = field(default_factory=list)
    merged: list[Span] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)

    def values(self) -> Iterator[list[Any]]:
        for blanks, count, cells in self.runs:
            yield from repeat([], blanks)
            yield from repeat(cells, count)


class _Content:
    def __init__(self, file: IO[bytes], budget: Budget) -> None:
        self.pages: dict[str, _Page] = {}
        self._budget = budget
        self._page = _Page()
        self._path: list[str] = []
        self._row = self._column = self._blank_rows = 0
        self._cells: list[Any] = []
        self._row_attributes: dict[str, str] = {}
        self._attributes: dict[str, str] = {}
        self._text: list[str] = []
        # The length of the path at the open cell, or 0 between cells.
        self._depth = 0
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._add_text
        parser.ParseFile(file)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._path.append(tag := name.rpartition(" ")[2])
        own = {key.rpartition(" ")[2]: value for key, value in attributes.items()}
        if self._depth:
            if tag in ("p", "s", "tab", "line-break"):
                self._add_text(" ")
        elif self._path[2:4] != ["spreadsheet", "table"] or "shapes" in self._path:
            return  # Charts and links keep copies of cells.
        elif tag == "table":
            self._page = self.pages[own.get("name", f"Sheet{len(self.pages) + 1}")] = _Page()
            self._row, self._blank_rows = 1, 0
        elif tag == "table-row":
            self._row_attributes, self._cells, self._column = own, [], 0
        elif tag in _CELLS:
            # LibreOffice gives the type twice, and only its own tells of an error.
            if attributes.get(f"{_CALC} value-type") == "error":
                own["value-type"] = "error"
            self._attributes, self._text, self._depth = own, [], len(self._path)

    def _add_text(self, text: str) -> None:
        # A comment has paragraphs too, but they lie deeper.
        if self._depth and self._path[self._depth : self._depth + 1] == ["p"]:
            self._text.append(text)

    def _end(self, name: str) -> None:
        if len(self._path) == self._depth:
            self._depth = 0
            # A cell that a merged one covers may keep an old value, which nobody sees.
            self._end_cell(self._value() if self._path[-1] == "table-cell" else "")
        elif not self._depth and self._path[-1] == "table-row" and self._path[2:4] == ["spreadsheet", "table"]:
            self._end_row()
        self._path.pop()

    def _end_cell(self, value: Any) -> None:
        count = _count(self._attributes, "columns-repeated")
        if value != "":
            self._budget.spend(8 * (self._column + count - len(self._cells)))
            self._cells += [""] * (self._column - len(self._cells)) + [value] * count
            wide, high = _count(self._attributes, "columns-spanned"), _count(self._attributes, "rows-spanned")
            if wide * high > 1:
                self._page.merged.append(Span(self._column + 1, self._row, self._column + wide, self._row + high - 1))
        self._column += count

    def _end_row(self) -> None:
        count = _count(self._row_attributes, "rows-repeated")
        if self._cells:
            self._budget.spend(8 * (self._blank_rows + (count - 1) * (len(self._cells) + 8)))
            self._budget.hold(count, count * len(self._cells), loose=True)
            self._page.runs.append((self._blank_rows, count, self._cells))
            if self._row_attributes.get("visibility", "visible") != "visible":
                self._page.hidden.extend(range(self._row, self._row + count))
        self._blank_rows = 0 if self._cells else self._blank_rows + count
        self._row += count
        self._cells = []

    def _value(self) -> Any:
        own, text = self._attributes, "".join(self._text).strip()
        kind = own.get("value-type")
        if kind == "error":
            return Unreadable(text or "an error")
        if "formula" in own and not self._text and not any(key.endswith("value") for key in own):
            return UNCOMPUTED
        if kind in ("float", "percentage", "currency") and "value" in own:
            # OpenOffice stores an error as 0, and only shows it.
            if "formula" in own and text.startswith(("#", "Err:")):
                return Unreadable(text)
            number = float(own["value"])
            return int(number) if number.is_integer() and abs(number) < 2**53 else number
        if kind == "boolean":
            return own["boolean-value"].lower() in ("true", "1")
        try:
            if kind == "date":
                return datetime.datetime.fromisoformat(own["date-value"])
            if kind == "time":
                return pd.Timedelta(own["time-value"]).to_pytimedelta()
        except ValueError:
            return Unreadable(text or "a date", "which is no valid date or time. Correct the cell or its format.")
        return own.get("string-value") or text


def _count(attributes: dict[str, str], what: str) -> int:
    return max(int(attributes.get(f"number-{what}", 1)), 1)
