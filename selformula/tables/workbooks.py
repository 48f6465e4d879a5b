"""An xlsx workbook's sheet as a grid of typed cells."""

import io
import posixpath
import warnings
import zipfile
from collections.abc import Collection, Iterator
from itertools import islice, product
from typing import IO, Any
from xml.etree import ElementTree
from xml.parsers import expat

from selformula.errors import DataError
from selformula.tables.grid import TOP_ROWS, Grid, Unreadable, choose_sheet
from selformula.tables.sheets import UNCOMPUTED, Span, filled_rows, sheet_grid
from selformula.tables.sizes import Budget, check_size

# The parts that openpyxl loads whole, and the memory that it takes for each of their bytes.
_LOADED = {"sharedstrings.xml": 10, "styles.xml": 50, "workbook.xml": 50}


def read_xlsx(content: bytes, source: str, wanted: Collection[str], sheet: Any) -> Grid:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_size(source, sum(item.file_size for item in archive.infolist()))
        loaded = (_LOADED.get(posixpath.basename(i.filename).lower(), 0) * i.file_size for i in archive.infolist())
        Budget(source).hold(n_bytes=sum(loaded))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, or leave an error in the cell.
            return _read(content, archive, source, wanted, sheet)
    except DataError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise.
        raise DataError(f"{source} is not a readable xlsx file ({error}). Save it again, or as CSV.") from None


def _read(content: bytes, archive: zipfile.ZipFile, source: str, wanted: Collection[str], sheet: Any) -> Grid:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    tops = {}
    for page in book.worksheets:
        page.reset_dimensions()
        rows = filled_rows(page.iter_rows(values_only=True), source)
        tops[page.title] = list(islice(rows, TOP_ROWS if sheet is None else 0))
    title = choose_sheet(source, tops, wanted, sheet)
    part, is_stale = _find_part(archive, title)
    with archive.open(part) as file:
        markup = _Markup(file, source, is_stale)
    source = f"{source}, sheet {title!r}"
    return sheet_grid(source, list(filled_rows(_values(book[title], markup), source)), markup.merged, markup.hidden)


def _values(page: Any, markup: "_Markup") -> Iterator[list[Any]]:
    rows = page.iter_rows(max_row=markup.height, max_col=markup.width, values_only=True)
    for number, values in enumerate(rows, start=1):
        cells = list(values)
        for column in markup.errors.get(number, ()):
            cells[column - 1] = Unreadable(str(cells[column - 1] or "an error"))
        for column in markup.uncomputed.get(number, ()):
            cells[column - 1] = UNCOMPUTED
        yield cells


def _find_part(archive: zipfile.ZipFile, title: str) -> tuple[str, bool]:
    """The file that holds a sheet, and whether the workbook asks to be recalculated when it is opened."""

    def links(part: str) -> Iterator[tuple[dict[str, str], str]]:
        folder, name = posixpath.split(part)
        for link in ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
            yield link.attrib, posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")

    main = next(part for link, part in links("") if link["Type"].endswith("/officeDocument"))
    book = ElementTree.fromstring(archive.read(main))
    entry = next(entry for entry in book.iterfind("{*}sheets/{*}sheet") if entry.get("name") == title)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    is_stale = any(_is_set(entry.get("fullCalcOnLoad")) for entry in book.iterfind("{*}calcPr"))
    return next(part for link, part in links(main) if link["Id"] == key), is_stale


def _is_set(flag: str | None) -> bool:
    return flag in ("1", "true")


class _Markup:
    """What openpyxl does not tell while it streams a sheet. Its other mode builds every cell of a merged range."""

    def __init__(self, file: IO[bytes], source: str, is_stale: bool) -> None:
        from openpyxl.utils import cell

        self.merged: list[Span] = []
        self.hidden: list[int] = []
        # From a row's number to columns.
        self.errors: dict[int, list[int]] = {}
        self.uncomputed: dict[int, list[int]] = {}
        # As far as any cell holds something. A colour or a border is nothing.
        self.width = self.height = 1

        self._addresses, self._budget = cell, Budget(source)
        self._row = self._column = 0
        self._kind = ""
        self._formula: Span | None = None
        self._stored: str | None = None
        self._zeros: list[Span] = []
        self._missing: list[Span] = []
        self._any_computed = False
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler = self._start
        self._parser.ParseFile(file)

        # Some libraries store 0 for every formula, and leave the sums to whichever program opens the file.
        spans = self._missing + (self._zeros if is_stale and not self._any_computed else [])
        n_cells = sum((s.right - s.left + 1) * (s.bottom - s.top + 1) for s in spans)
        Budget(source).hold(sum(s.bottom - s.top for s in spans), n_cells, loose=True)
        for span in spans:
            self.width, self.height = max(self.width, span.right), max(self.height, span.bottom)
            for row, column in product(range(span.top, span.bottom + 1), range(span.left, span.right + 1)):
                self.uncomputed.setdefault(row, []).append(column)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        space, _, tag = name.rpartition(" ")
        if not space.endswith("/main") or "microsoft" in space:
            return  # Extensions use the same tags for other things.
        if tag == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            self._column = self._addresses.column_index_from_string(letters) if letters else self._column + 1
            self._kind = attributes.get("t", "n")
        elif tag in ("v", "is"):
            self._budget.hold(self._row > self.height, 1, loose=True)
            self.width, self.height = max(self.width, self._column), max(self.height, self._row)
            if self._kind == "e":
                self.errors.setdefault(self._row, []).append(self._column)
            if self._formula:
                self._stored = ""
                self._parser.CharacterDataHandler = self._add_text
        elif tag == "f":
            own = Span(self._column, self._row, self._column, self._row)
            self._formula = self._span(attributes["ref"]) if attributes.get("t") == "array" else own
            self._stored = None
            self._parser.EndElementHandler = self._end_formula
        elif tag == "row":
            self._row, self._column = int(float(attributes.get("r", self._row + 1))), 0
            if _is_set(attributes.get("hidden")):
                self.hidden.append(self._row)
        elif tag == "mergeCell":
            self.merged.append(self._span(attributes["ref"]))

    def _span(self, address: str) -> Span:
        left, top, right, bottom = self._addresses.range_boundaries(address)
        return Span(left or 1, top or 1, right or self.width, bottom or self.height)

    def _add_text(self, text: str) -> None:
        self._stored = (self._stored or "") + text.strip()

    def _end_formula(self, name: str) -> None:
        if not name.endswith(" c") or self._formula is None:
            return
        # A formula that gave "" has a value, and that is a blank.
        if self._stored is None or (not self._stored and self._kind not in ("str", "inlineStr")):
            self._missing.append(self._formula)
        elif self._stored == "0" and self._kind == "n":
            self._zeros.append(self._formula)
        else:
            self._any_computed = True
        self._formula = self._parser.EndElementHandler = self._parser.CharacterDataHandler = None
