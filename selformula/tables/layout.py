"""Finds the table within a file's rows: its header, its width and what stands above it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import pandas as pd

from selformula import limits
from selformula.errors import DataError, listing, plural
from selformula.tables.files import Grid, fold

_NUMERIC = re.compile(r"[+-]?[\d.,]*\d([eE][+-]?\d+)?(\s*[-–]\s*[\d.,]+)?")
_TOP = 60


def _has_number(cells: list[str]) -> bool:
    return any(_NUMERIC.fullmatch(cell[:80]) for cell in cells)


def _extent(cells: list[str]) -> int:
    return max(i for i, cell in enumerate(cells) if cell) + 1


def to_frame(grid: Grid, wanted: Collection[str], names: Sequence[str] | None) -> pd.DataFrame:
    """The cells as text, indexed by their row in the file."""
    rows = grid.rows
    if not rows:
        raise DataError(f"{grid.source} is empty. Check that the right file was given.")
    if max(len(cells) for _, cells in rows) > limits.FILE_COLUMNS:
        raise DataError(
            f"{grid.source} has more than the limit of {limits.FILE_COLUMNS:,} columns. "
            "Put lengths in rows, and check the file's line endings."
        )
    if names is None:
        start = _find_header(grid, wanted)
        header, body = rows[start][1][: _extent(rows[start][1])], rows[start + 1 :]
    else:
        header = [str(name) for name in names]
        full = (i for i, (_, c) in enumerate(rows) if _has_number(c) and _is_full(c, len(header)))
        start = next(full, 0)
        body = rows[start:]
    if start:
        above = listing((" ".join(filter(None, cells)) for _, cells in rows[:start]), 2)
        grid.notes.append(f"{grid.source}: {plural(start, 'row')} above the table left out ({above}).")
    body = _without_remarks(grid, body, header)
    if not body:
        raise DataError(f"{grid.source} has a header but no rows of data. Check the file and its separator.")
    if names is None and _has_row_names(header, body):
        header = ["", *header]
    for number, cells in body:
        if _extent(cells) > len(header) or len(cells) < len(header):
            _refuse_or_pad(grid, number, cells, len(header), is_last=number == body[-1][0])
    cells_only = [cells[: len(header)] for _, cells in body]
    return pd.DataFrame(cells_only, columns=header, index=[number for number, _ in body], dtype=object)


def _is_full(cells: list[str], width: int) -> bool:
    return len(cells) >= width and sum(map(bool, cells)) > min(1, width - 1)


def _find_header(grid: Grid, wanted: Collection[str]) -> int:
    top = [cells for _, cells in grid.rows[:_TOP]]
    names = {fold(name) for name in wanted}
    width = Counter(_extent(cells) for _, cells in grid.rows[: 5 * _TOP]).most_common(1)[0][0]
    # Of rows that match equally, the last: a title in a space-separated file can hold the same words.
    matches = [(len(names & set(map(fold, cells))), i) for i, cells in enumerate(top)]
    found = max(matches)[0]
    if found > min(1, len(names) - 1) and found > 0:
        first = next(i for count, i in matches if count == found)
        return first + 1 if (found, first + 1) in matches and top[first] != top[first + 1] else first
    wide = [i for i, cells in enumerate(top) if sum(map(bool, cells)) >= max(min(2, width), width - 1)] or [0]
    first_data = next((i for i in wide if _has_number(top[i])), None)
    above = [i for i in wide if first_data is not None and i < first_data]
    if above:
        return above[-1]
    if _has_number(top[wide[0]][:1]):
        raise DataError(
            f"{grid.source} has no header: row {grid.rows[wide[0]][0]} holds numbers. "
            f"Name its {plural(width, 'column')} with names=[...]."
        )
    return wide[0]


def _without_remarks(grid: Grid, body: list[tuple[int, list[str]]], header: list[str]) -> list[tuple[int, list[str]]]:
    """Leave out comment lines, repeats of the header, and a footnote."""
    end = len(body)
    while end > 1 and len(header) > 2 and _extent(body[end - 1][1]) == 1 and " " in body[end - 1][1][0]:
        end -= 1
    kept, remarks = [], [number for number, _ in body[end:]]
    for number, cells in body[:end]:
        comment = cells[0].startswith("#") and (cells[0] == "#" or not _is_full(cells, len(header)))
        if comment or cells[: len(header)] == header:
            remarks.append(number)
        else:
            kept.append((number, cells))
    if remarks:
        grid.notes.append(f"{grid.source}: remarks or repeated headers left out (rows {listing(sorted(remarks))}).")
    return kept


def _has_row_names(header: list[str], body: list[tuple[int, list[str]]]) -> bool:
    """R's write.table gives each row a name, and the header no cell for it."""
    return (
        all(len(cells) > len(header) for _, cells in body)
        and any(_extent(cells) == len(header) + 1 for _, cells in body)
        and len({cells[0] for _, cells in body}) == len(body)
        and (all(cells[0].isdigit() for _, cells in body) or not any(_has_number(c[:1]) for _, c in body))
        and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body)
    )


def _refuse_or_pad(grid: Grid, number: int, cells: list[str], width: int, is_last: bool) -> None:
    if is_last and len(cells) < width and fold(cells[0]).startswith(("total", "sum")):
        cells.extend([""] * (width - len(cells)))
        return
    found = _extent(cells) if _extent(cells) > width else len(cells)
    raise DataError(
        f"{grid.source}, row {number}: {plural(found, 'cell')}, but the table has {plural(width, 'column')}. "
        "Give each column a name and each row a cell for it (NA for a blank), and quote cells that hold "
        "the separator."
    )
