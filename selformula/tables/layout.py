"""Finds the table within a file's rows: its header, its width and what stands above it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from selformula import limits
from selformula.arrays import Array
from selformula.errors import DataError, listing, plural
from selformula.tables.blocks import Block, frame_of
from selformula.tables.frames import SHEET_ERROR
from selformula.tables.grid import LOOSE_ROWS, TOP_ROWS, Grid, NoHeaderError, Row, fold
from selformula.tables.labels import label_of
from selformula.tables.numbers import is_blank

_NUMERIC = re.compile(r"[+-]?[\d.,]*\d([eE][+-]?\d+)?(\s*[-–]\s*[\d.,]+)?")
_UNIT = re.compile(
    r"[(\[].{0,30}[)\]]|(in )?(([cmk]?m|[mk]?g|t|s|h|n|nmi?|kn|l)[23²³]?|secs?|seconds|mins?|minutes|hrs?|hours|days"
    r"|years|met(er|re)s|inch(es)?|in|ft|lbs?|knots|fathoms|no|nr|num|numbers?|counts?|ind|individuals|fish|pcs|stk"
    r"|fraction|proportion|ratio|units?|text|code|id|deg(rees)?|°c?|%|#|[-–—]|[ymd]{2,4}([-/.][ymd]{2,4}){2}|hh:mm)"
    r"\.?( ?/ ?\w{1,8})?"
)


def _has_number(cells: list[str]) -> bool:
    return any(_NUMERIC.fullmatch(cell[:80]) for cell in cells)


def _extent(cells: list[str]) -> int:
    return max(i for i, cell in enumerate(cells) if cell) + 1


def to_frame(grid: Grid, wanted: Collection[str], names: Sequence[str] | None) -> pd.DataFrame:
    """The table's cells, indexed by their row in the file."""
    if grid.separator is not None:
        header, body = _find_table(grid, wanted, names)
    else:
        # The layout is judged by how cells look, and then they are taken as they are.
        shown = [(number, [label_of(cell) for cell in cells]) for number, cells in grid.rows]
        header, body = _find_table(replace(grid, rows=shown), wanted, names)
        typed = dict(grid.rows)
        body = [(number, typed[number] + cells[len(typed[number]) :]) for number, cells in body]
    return frame_of(body, grid.blocks, header)


def _find_table(grid: Grid, wanted: Collection[str], names: Sequence[str] | None) -> tuple[list[str], list[Row]]:
    """The header and the loose rows of the body. Rows that stay in the grid's blocks are of the body too."""
    if names is not None and not any(_begins_table(cells, len(names)) for _, cells in grid.rows[:TOP_ROWS]):
        grid.loosen(lambda block: np.ones(len(block), dtype=bool))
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
        if body and _is_units(body[0][1], [cells for _, cells in body[1:TOP_ROWS]]):
            number, units = body.pop(0)
            grid.notes.append(
                f"{grid.source}, row {number} holds units ({listing(filter(None, units))}), and was left out."
            )
    else:
        header = [str(name) for name in names]
        full = (i for i, (_, c) in enumerate(rows) if _begins_table(c, len(header)))
        start = next(full, 0)
        body = rows[start:]
    if start:
        above = listing((" ".join(filter(None, cells)) for _, cells in rows[:start]), 2)
        grid.notes.append(f"{grid.source}: {plural(start, 'row')} above the table left out ({above}).")
    if grid.blocks:
        n_above = len(rows) - len(body)
        grid.loosen(lambda block: _needs_a_look(block, header))
        body = grid.rows[n_above:]
    body = _without_remarks(grid, body, header)
    if not body:
        raise DataError(f"{grid.source} has a header but no rows of data. Check the file and its separator.")
    if names is None and _has_row_names(header, body, grid.blocks):
        header = ["", *header]
    for number, cells in body:
        if _extent(cells) > len(header) or len(cells) < len(header):
            _refuse_or_pad(grid, number, cells, len(header), is_last=number == body[-1][0])
    return header, body


def _needs_a_look(block: Block, header: list[str]) -> Array:
    """The rows that may be remarks; and of the others, the last, and the first that is too short or too long."""
    marks = (block.n_filled(range(block.width)) < 2) | block.holds(0, "#")
    if block.width < len(header):
        marks |= block.meets(0, lambda text: text.startswith("#"))
    else:
        marks |= np.logical_and.reduce([block.holds(j, name) for j, name in enumerate(header)])
    is_ragged = (block.n_filled(range(len(header), block.width)) > 0) | (block.width < len(header))
    marks[[*np.flatnonzero(~marks)[-1:], *np.flatnonzero(~marks & is_ragged)[:1]]] = True
    return marks


def _begins_table(cells: list[str], width: int) -> bool:
    return _has_number(cells) and _is_full(cells, width)


def _is_units(cells: list[str], below: Sequence[list[str]]) -> bool:
    """Whether a row holds nothing but units, with one at least above a column of numbers."""
    filled = [i for i, cell in enumerate(cells) if cell]
    if not all(_UNIT.fullmatch(fold(cells[i])) and not _has_number([cells[i].strip("([]) ")]) for i in filled):
        return False
    return any(_has_number(row[i : i + 1]) for i in filled if not is_blank(cells[i]) for row in below)


def _is_full(cells: list[str], width: int) -> bool:
    return len(cells) >= width and sum(map(bool, cells)) > min(1, width - 1)


def _find_header(grid: Grid, wanted: Collection[str]) -> int:
    top = [cells for _, cells in grid.rows[:TOP_ROWS]]
    names = {fold(name) for name in wanted}
    width = Counter(_extent(cells) for _, cells in grid.rows[:LOOSE_ROWS]).most_common(1)[0][0]
    # Of rows that match equally, the last: a title in a space-separated file can hold the same words.
    matches = [(len(names & set(map(fold, cells))), i) for i, cells in enumerate(top)]
    found = max(matches)[0]
    if found > min(1, len(names) - 1) and found > 0:
        first = next(i for count, i in matches if count == found)
        return first + 1 if (found, first + 1) in matches and top[first] != top[first + 1] else first
    wide = [i for i, cells in enumerate(top) if sum(map(bool, cells)) >= max(min(2, width), width - 1)] or [0]
    first_data = next((i for i in wide if _has_number(top[i])), None)
    above = [i for i in wide if first_data is not None and i < first_data and not all(map(is_blank, top[i]))]
    if len(above) > 1 and _is_units(top[above[-1]], top[above[-1] + 1 :]):
        return above[-2]
    if above:
        return above[-1]
    if _has_number(top[wide[0]][:1]):
        raise NoHeaderError(
            f"{grid.source} has no header: row {grid.rows[wide[0]][0]} holds numbers. "
            f"Name its {plural(width, 'column')} with names=[...]."
        ).over(width)
    return wide[0]


def _without_remarks(grid: Grid, body: list[tuple[int, list[str]]], header: list[str]) -> list[tuple[int, list[str]]]:
    """Leave out comment lines, repeats of the header, and a footnote."""
    end = len(body)
    while end > 1 and len(header) > 2 and _extent(body[end - 1][1]) == 1 and " " in body[end - 1][1][0]:
        end -= 1
    kept, remarks = [], [number for number, _ in body[end:]]
    for number, cells in body[:end]:
        comment = cells[0].startswith("#") and (cells[0] == "#" or not _is_full(cells, len(header)))
        if (comment and not SHEET_ERROR.fullmatch(cells[0]) and cells[0] != "#N/A") or cells[: len(header)] == header:
            remarks.append(number)
        else:
            kept.append((number, cells))
    if remarks:
        grid.notes.append(f"{grid.source}: remarks or repeated headers left out (rows {listing(sorted(remarks))}).")
    return kept


def _has_row_names(header: list[str], body: list[Row], blocks: Sequence[Block]) -> bool:
    """R's write.table gives each row a name, and the header no cell for it."""
    if not all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body):
        return False
    if any(block.width != len(header) + 1 or block.holds(-1, "").any() for block in blocks):
        return False
    names = [cells[0] for _, cells in body] + [name for block in blocks for name in block.texts[0][block.codes[0]]]
    return len(set(names)) == len(names) and (all(map(str.isdigit, names)) or not _has_number(names))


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
