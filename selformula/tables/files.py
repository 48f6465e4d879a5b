"""From a file's bytes to rows of text cells."""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from selformula import limits
from selformula.errors import DataError, listing, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
_SAMPLE_LINES = 300


@dataclass
class Grid:
    """The rows of a file that hold anything, each with its row number in the file."""

    source: str
    rows: list[tuple[int, list[str]]]
    separator: str | None = None
    notes: list[str] = field(default_factory=list)


def fold(name: str) -> str:
    """A name as it is matched: without regard to case or to stray spaces."""
    return " ".join(name.split()).casefold()


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = b"" if path.stat().st_size > limits.FILE_BYTES else file.read(limits.FILE_BYTES + 1)
            size = max(len(content), path.stat().st_size)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"{path} cannot be opened: {reason}. Check the name and the folder.") from None
    _check_size(path.name, size)
    return content


def _check_size(source: str, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise DataError(
            f"{source} holds more than the limit of {limits.FILE_BYTES:,} bytes. "
            "Split it, by species for instance, or pass a DataFrame."
        )


def read_grid(
    path: Path, wanted: Collection[str], sheet: str | int | None, encoding: str | None, separator: str | None
) -> Grid:
    """`wanted` are the column names that the caller will ask for, which help to find the layout."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _workbook_grid(content, path.name, wanted, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path.name} is an old or encrypted Excel file. Save it as plain xlsx or as CSV.")
    if sheet is not None:
        raise DataError(f"{path.name} is text and has no sheets. Leave out sheet=.")
    text, notes = decode_text(content, path.name, encoding)
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        separator, lines[0] = separator or declared[1], ""
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise DataError(f"separator={separator!r} must be one character, such as ',' or ';'.")
    separator = separator or _find_separator(lines, wanted)
    try:
        return Grid(path.name, list(_split(lines, separator)), separator, notes)
    except csv.Error as error:
        raise DataError(f"{path.name}, {error}. Look for a quotation mark that is not closed.") from None


def decode_text(content: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:400]
    if marked is None and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    notes = []
    try:
        text = content.decode(encoding or marked or "utf-8")
    except (LookupError, UnicodeError) as error:
        if encoding or marked:
            raise DataError(
                f"{source} cannot be read as {encoding or marked}: {error}. Pass the right encoding=."
            ) from None
        # Code pages cannot be told apart, but they agree on digits, so only labels can come out wrong.
        text = content.decode("cp1252", errors="backslashreplace")
        notes.append(f"{source} is not UTF-8, and was read as Windows-1252. If labels look wrong, pass encoding=.")
    if "\0" in text:
        raise DataError(f"{source} is not a text table. Save it as CSV or xlsx.")
    return text.replace("\ufeff", ""), notes


def _split(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for number, line in enumerate(lines, start=1):
            if cells := [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]:
                yield number, cells
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num - number > 20 or (reader.line_num == len(lines) > number and not lines[-1]):
                raise csv.Error("a quoted cell runs on")
            if any(stripped := [cell.strip() for cell in cells]):
                yield number, stripped
            number = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"row {number}: {error}") from None


def _find_separator(lines: list[str], wanted: Collection[str]) -> str:
    """The one that shows most of the wanted names, and then cuts most rows to one width."""
    sample = [line[:100_000] for line in lines[:_SAMPLE_LINES]]
    names = {fold(name) for name in wanted}

    def merit(separator: str) -> tuple[int, int]:
        rows = []
        try:
            for _, cells in _split(sample, separator):
                rows.append(cells)
        except csv.Error:
            pass  # The sample may end inside a quoted cell; the full reading reports real faults.
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        found = max((len(names & set(map(fold, cells))) for cells in rows[:60]), default=0)
        # A header or a title may be of another width without counting against a separator.
        regular = max(widths.values(), default=0)
        return found, min(regular, max(len(rows) - 3, (len(rows) + 1) // 2))

    return max(_SEPARATORS, key=merit)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float):
        # The exponent keeps 1.234 from ever being taken for a number with a thousands separator.
        text = repr(int(value)) if value.is_integer() else repr(value)
        return text + "e0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return "" if value is None else str(value).strip()


def _workbook_grid(content: bytes, source: str, wanted: Collection[str], sheet: str | int | None) -> Grid:
    sheets = _read_sheets(content, source)
    if sheet is None:
        names = {fold(name) for name in wanted}
        tables = [title for title, rows in sheets.items() if any(sum(map(bool, c)) > 1 for _, c in rows)]
        fitting = [t for t in tables if any(names <= set(map(fold, c)) for _, c in sheets[t][:60])]
        choices = fitting or tables or list(sheets)[:1]
        if len(choices) != 1:
            raise DataError(
                f"{source} has tables on the sheets {listing(choices)}. Choose one with sheet=, or give "
                "Catch.from_long a list of sheets, one for each gear."
            )
        title = choices[0]
    elif isinstance(sheet, int) and 0 <= sheet < len(sheets):
        title = list(sheets)[sheet]
    else:
        title = next((t for t in sheets if fold(t) == fold(str(sheet))), "")
        if not title:
            raise DataError(f"{source} has no sheet {sheet!r}; {suggestion(str(sheet), sheets)}")
    return Grid(f"{source}, sheet {title!r}", sheets[title])


def _read_sheets(content: bytes, source: str) -> dict[str, list[tuple[int, list[str]]]]:
    import openpyxl

    sheets: dict[str, list[tuple[int, list[str]]]] = {}
    n_cells = 0
    try:
        _check_size(source, sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
            for page in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
                page.reset_dimensions()
                rows = sheets[page.title] = []
                for number, values in enumerate(page.iter_rows(values_only=True), start=1):
                    n_cells += len(values) + 1
                    _check_size(source, 8 * n_cells)
                    if any(cells := [_cell_text(value) for value in values]):
                        rows.append((number, cells))
    except DataError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise.
        raise DataError(f"{source} is not a readable xlsx file ({error}). Save it again, or as CSV.") from None
    for rows in sheets.values():
        width = max((len(cells) for _, cells in rows), default=0)
        _check_size(source, 8 * width * len(rows))
        for _, cells in rows:
            cells.extend([""] * (width - len(cells)))
    return sheets
