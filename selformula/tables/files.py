"""From a file's bytes to rows of text cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from selformula import limits
from selformula.errors import DataError
from selformula.tables.grid import Grid, fold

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


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = b"" if path.stat().st_size > limits.FILE_BYTES else file.read(limits.FILE_BYTES + 1)
            size = max(len(content), path.stat().st_size)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"{path} cannot be opened: {reason}. Check the name and the folder.") from None
    check_size(path.name, size)
    return content


def check_size(source: str, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise DataError(
            f"{source} holds more than the limit of {limits.FILE_BYTES:,} bytes. "
            "Split it, by species for instance, or pass a DataFrame."
        )


def read_text(
    content: bytes, source: str, wanted: Collection[str], encoding: str | None, separator: str | None
) -> Grid:
    """`wanted` are the column names that the caller will ask for, which help to find the layout."""
    text, notes = decode_text(content, source, encoding)
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        separator, lines[0] = separator or declared[1], ""
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise DataError(f"separator={separator!r} must be one character, such as ',' or ';'.")
    separator = separator or _find_separator(lines, wanted)
    try:
        return Grid(source, list(_split(lines, separator)), separator, notes)
    except csv.Error as error:
        raise DataError(f"{source}, {error}. Look for a quotation mark that is not closed.") from None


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
