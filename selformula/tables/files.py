"""From a file's bytes to rows of text cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from selformula import limits
from selformula.arrays import Array
from selformula.errors import DataError, plural
from selformula.tables.blocks import read_block
from selformula.tables.grid import Grid, Row, fold
from selformula.tables.lines import Lines
from selformula.tables.numbers import is_blank, parse_class, parse_number
from selformula.tables.sizes import Budget, check_size

# With fewer plain lines of one width, cutting them at once saves no time.
FEWEST_IN_BLOCK = 600
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
_DECLARED = re.compile(r'"?sep=(.)"?[^\S\n]*\n')
_SAMPLE_LINES = 300
# What it takes to find a line and judge it, though it be empty.
_BYTES_OF_A_LINE = 40
# In lines. A quotation that is longer was left open.
_LONGEST_CELL = 21


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            content = b"" if size > limits.FILE_BYTES else file.read(size + 1)
            if len(content) > size:  # A pipe has no size.
                content += file.read(limits.FILE_BYTES + 1 - len(content))
            size = max(len(content), size)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"{path} cannot be opened: {reason}. Check the name and the folder.") from None
    check_size(path.name, size)
    return content


def read_text(
    content: bytes, source: str, wanted: Collection[str], encoding: str | None, separator: str | None, budget: Budget
) -> Grid:
    """`wanted` are the column names that the caller will ask for, which help to find the layout."""
    content, notes = _as_utf8(content, source, encoding)
    if declared := _DECLARED.match(content[:1000].decode(errors="ignore")):
        separator, content = separator or declared[1], content[content.index(b"\n") :]
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise DataError(f"separator={separator!r} must be one character, such as ',' or ';'.")
    if budget.held + _BYTES_OF_A_LINE * len(content) > limits.file_memory():
        replace(budget).hold(n_bytes=_BYTES_OF_A_LINE * content.count(b"\n"))
    lines = Lines(content)
    separator = separator or _find_separator(lines, wanted)
    widths = lines.widths(separator)
    n_lines = np.bincount(widths[(widths > 1) & (widths <= limits.FILE_COLUMNS)])
    common = np.flatnonzero(n_lines >= FEWEST_IN_BLOCK).tolist()
    is_plain = np.isin(widths, common, kind="sort")
    budget.hold(int(n_lines[common].sum()), int(n_lines[common] @ common), n_bytes=len(content))
    others = np.flatnonzero(~is_plain & (widths != 0))
    budget.hold(len(others), lines.most_cells(others, separator), loose=True)
    joined: list[str] = []
    try:
        rows = _split_some(lines, others, is_plain, separator, joined)
    except csv.Error as error:
        raise DataError(f"{source}, {error}. Look for a quotation mark that is not closed.") from None
    if joined:
        more = f", as in {plural(len(joined) - 1, 'other place')}" if len(joined) > 1 else ""
        notes.append(f"{source}: a quoted cell makes one row of {joined[0]}{more}. Check that this is meant.")
    grid = Grid(source, rows, separator, notes)
    for width in common:
        if len(chosen := np.flatnonzero(is_plain & (widths == width))):
            grid.blocks.append(read_block(lines, chosen, width, separator, budget))
    grid.loosen_top()
    return grid


def _as_utf8(content: bytes, source: str, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text with a newline after each line, and notes."""
    notes: list[str] = []
    if encoding or not content.isascii() or b"\0" in content:
        text, notes = decode_text(content, source, encoding)
        content = text.encode(errors="surrogatepass")
        del text
    content = content.rstrip(b"\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content + b"\n", notes


def _split_some(lines: Lines, chosen: Array, is_plain: Array, separator: str, notes: list[str]) -> list[Row]:
    """The rows that begin on the chosen lines. A line that a quotation takes in is no longer marked as plain."""
    rows: list[Row] = []
    if not len(chosen):
        return rows
    breaks = np.flatnonzero(np.diff(chosen) > 1)
    reached = 0
    for start, stop in zip(chosen[np.r_[0, breaks + 1]].tolist(), (chosen[np.r_[breaks, -1]] + 1).tolist()):
        if stop > reached:
            reached = _split(lines, max(start, reached), stop, separator, rows, notes)
            is_plain[start:reached] = False
    return rows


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


def _split(lines: Sequence[str], start: int, stop: int, separator: str, rows: list[Row], notes: list[str]) -> int:
    """Add to `rows` those that begin on lines from `start` up to `stop`, and return the line after the last.

    `notes` gathers the places where lines that could be rows were read as one.
    """
    if separator == " ":
        for i in range(start, stop):
            if any(cells := [quoted or bare for quoted, bare in _SPACED_CELL.findall(lines[i])]):
                rows.append((i + 1, cells))
        return stop
    n_lines = len(lines)
    while start < stop:
        reader = csv.reader(
            (lines[i] + "\n" for i in range(start, n_lines)), delimiter=separator, skipinitialspace=True
        )
        # Lines are counted from 0 here: a record takes those from `first` up to `end`.
        first = start
        try:
            for cells in reader:
                end = start + reader.line_num
                if end - first > 1 or (end == n_lines and cells and cells[-1].endswith("\n")):
                    break
                if any(stripped := [cell.strip() for cell in cells]):
                    rows.append((end, stripped))
                if (first := end) == stop:
                    return stop
        except csv.Error:
            cells, end = [], n_lines + _LONGEST_CELL
        cells, start = _judge_quote(lines, first, end, cells, separator, notes)
        if any(cells):
            rows.append((first + 1, cells))
    return start


def _judge_quote(
    lines: Sequence[str], first: int, end: int, cells: list[str], separator: str, notes: list[str]
) -> tuple[list[str], int]:
    """A record whose quotation ran past its line: its cells, and the line at which to go on."""
    own = _cells_of_line(lines[first], separator)
    taken = [line for line in lines[first + 1 : min(end, first + _LONGEST_CELL)] if line.strip(separator + " ")]
    takes_rows = any(_are_alike(own, _cells_of_line(line, separator)) for line in taken)
    runs_on = end - first > _LONGEST_CELL or (end >= len(lines) and (not lines[-1] or '"' not in lines[-1]))
    if (takes_rows or runs_on) and {cell for cell in own if cell.startswith('"')} == {'"'}:
        return own, first + 1
    if takes_rows or runs_on:
        raise csv.Error(f"row {first + 1}: a quoted cell runs on{' into the rows below' if takes_rows else ''}")
    if any(separator in line for line in lines[first + 1 : end - 1]) or separator in lines[end - 1].partition('"')[0]:
        notes.append(f"lines {first + 1} to {end}")
    return [cell.strip() for cell in cells], end


def _cells_of_line(line: str, separator: str) -> list[str]:
    """A line's cells, where a quotation mark that it does not close is only a character."""
    mark = re.escape(separator)
    pattern = rf'(?: *"(?! *{mark})((?:[^"]|"")*)" *|([^{mark}]*)){mark}'
    return [(quoted.replace('""', '"') or bare).strip() for quoted, bare in re.findall(pattern, line + separator)]


def _are_alike(row: list[str], other: list[str]) -> bool:
    """Whether a line is a row of the same table, and not the rest of a remark."""
    below = [cell for own, cell in zip(row, other) if _is_number(own)]
    return (
        len(row) == len(other)
        and any(map(_is_number, below))
        and all(_is_number(c) or is_blank(c) or c == '"' for c in below)
    )


def _is_number(cell: str) -> bool:
    return any(read(cell, mark) is not None for read in (parse_number, parse_class) for mark in ".,")


def _find_separator(lines: Sequence[str], wanted: Collection[str]) -> str:
    """The one that shows most of the wanted names, and then cuts most rows to one width."""
    sample = [line[:100_000] for line in lines[:_SAMPLE_LINES]]
    names = {fold(name) for name in wanted}

    def merit(separator: str) -> tuple[int, int]:
        numbered: list[Row] = []
        # The sample may end inside a quoted cell; the full reading reports real faults.
        with suppress(csv.Error):
            _split(sample, 0, len(sample), separator, numbered, [])
        rows = [cells for _, cells in numbered]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        found = max((len(names & set(map(fold, cells))) for cells in rows[:60]), default=0)
        # A header or a title may be of another width without counting against a separator.
        regular = max(widths.values(), default=0)
        return found, min(regular, max(len(rows) - 3, (len(rows) + 1) // 2))

    return max(_SEPARATORS, key=merit)
