"""A spreadsheet's rows as a grid, whatever its format: merged cells are filled, and hidden rows noted."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from selformula.errors import listing, plural
from selformula.tables.grid import Grid, Row, Unreadable
from selformula.tables.sizes import Budget, check_size

UNCOMPUTED = Unreadable(
    "a formula", "with no stored value. Open the workbook in a spreadsheet program, recalculate it and save it."
)
_SHARED = "a number merged across columns. Unmerge it, and give each column its own value."


class Span(NamedTuple):
    """A block of cells. Rows and columns count from 1, and both ends belong to it."""

    left: int
    top: int
    right: int
    bottom: int


def filled_rows(values: Iterable[Sequence[Any]], source: str) -> Iterator[Row]:
    """The rows that hold anything, numbered from 1, without the blanks at their ends."""
    n_cells, budget = 0, Budget(source)
    for number, row in enumerate(values, start=1):
        cells = ["" if value is None else value.strip() if isinstance(value, str) else value for value in row]
        while cells and cells[-1] == "":
            cells.pop()
        n_cells += len(cells) + 1
        check_size(source, 8 * n_cells)
        if cells:
            budget.hold(1, len(cells), loose=True)
            yield number, cells


def sheet_grid(source: str, rows: list[Row], merged: Iterable[Span] = (), hidden: Iterable[int] = ()) -> Grid:
    """`rows` are as `filled_rows` gives them, and `hidden` are row numbers."""
    width = max((len(cells) for _, cells in rows), default=0)
    Budget(source).hold(len(rows), width * len(rows), loose=True)
    for _, cells in rows:
        cells.extend([""] * (width - len(cells)))
    grid = Grid(source, rows)
    _fill_merged(grid, merged, width)
    if unseen := sorted(set(hidden).intersection(number for number, _ in rows)):
        grid.notes.append(
            f"{source}: {plural(len(unseen), 'hidden row')} read with the rest ({listing(unseen)}). "
            "To leave rows out, delete them or use where=."
        )
    return grid


def _fill_merged(grid: Grid, merged: Iterable[Span], width: int) -> None:
    numbers = [number for number, _ in grid.rows]
    n_cells = 0
    for span in merged:
        rows = grid.rows[bisect_right(numbers, span.top - 1) : bisect_right(numbers, span.bottom)]
        if not rows or rows[0][0] != span.top or span.left > width or (value := rows[0][1][span.left - 1]) == "":
            continue
        beside = range(span.left, min(span.right, width))
        n_cells += len(rows) * (len(beside) + 1)
        check_size(grid.source, 8 * n_cells)
        for number, cells in rows[1:]:
            cells[span.left - 1] = value
            grid.copied.setdefault(span.left - 1, set()).add(number)
        # Text across columns is a title or a remark. A number could be each column's, or their sum.
        if isinstance(value, int | float):
            for _, cells in rows:
                cells[beside.start : beside.stop] = [Unreadable(str(value), _SHARED)] * len(beside)
    if n_filled := sum(map(len, grid.copied.values())):
        grid.notes.append(f"{grid.source}: {plural(n_filled, 'cell')} took the value of a merged cell above.")
