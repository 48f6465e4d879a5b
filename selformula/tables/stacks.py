"""Files that stack several tables, each under a header of its own."""

import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from selformula.errors import DataError, listing, plural
from selformula.tables import layout
from selformula.tables.archives import is_clutter, open_zip, read_member
from selformula.tables.blocks import frame_of
from selformula.tables.files import read_bytes
from selformula.tables.grid import Frame, Grid, fold
from selformula.tables.labels import label_of
from selformula.tables.sizes import Budget
from selformula.tables.sources import FileOptions, read_content

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".gz", ".zip")


@dataclass
class Layer:
    """One table of a stack. Its cells are as the file has them, and its index is their row there."""

    source: str
    frame: pd.DataFrame
    separator: str | None


def read_stack(
    path: str | os.PathLike[str], marks: Collection[str], wanted: Collection[str], options: FileOptions
) -> tuple[list[Layer], list[str]]:
    """The tables of a file, or of all the files of an archive, and notes. A header is a row with one of `marks`.

    `wanted` are other names in the headers. Tables of several widths do not show their separator without them.
    """
    layers: list[Layer] = []
    notes: list[str] = []
    for read in _files(Path(path), [*marks, *wanted], options):
        found = _layers(read, {fold(mark) for mark in marks})
        layers += found
        if found:
            notes += read.notes
        elif read.source.rstrip("'").lower().endswith(_TABLE_SUFFIXES):
            notes.append(f"{read.source} has no header with any of {listing(marks)}, and was left out.")
    return layers, notes


def _files(path: Path, wanted: Collection[str], options: FileOptions) -> Iterator[Grid | Frame]:
    content, budget = read_bytes(path), Budget(path.name)
    archive = open_zip(content, path.name) if content.startswith(b"PK\x03\x04") else None
    is_workbook = archive is not None and {"[Content_Types].xml", "mimetype"} & set(archive.namelist())
    if archive is None or is_workbook:
        yield read_content(content, path.name, wanted, options, budget)
        return

    def read(inner: bytes, name: str, _: object) -> Grid | Frame:
        return read_content(inner, name, wanted, options, budget, depth=1)

    for name in (name for name in archive.namelist() if not is_clutter(name)):
        try:
            yield read_member(archive, path.name, wanted, name, budget, read)
        except DataError:
            # A manual or a picture beside the data is no fault.
            if name.lower().endswith((*_TABLE_SUFFIXES, ".txt")) or budget.is_spent:
                raise


def _layers(read: Grid | Frame, marks: set[str]) -> list[Layer]:
    if isinstance(read, Frame):
        is_marked = any(fold(label_of(name)) in marks for name in read.frame.columns)
        return [Layer(read.source, read.frame, None)] if is_marked else []
    # Folding each distinct cell once is far faster than folding them all.
    cells = {cell for _, row in read.rows for cell in row}
    cells.update(*(texts for block in read.blocks for texts in block.texts))
    spellings = {cell for cell in cells if isinstance(cell, str) and fold(cell) in marks}
    read.loosen(
        lambda block: np.logical_or.reduce([block.meets(j, spellings.__contains__) for j in range(block.width)])
    )
    starts = [i for i, (_, row) in enumerate(read.rows) if not spellings.isdisjoint(row)]
    if not starts:
        return []
    numbers = [read.rows[start][0] for start in starts]
    above = _part(read, 0, starts[0], 0, numbers[0])
    if n_above := len(above.rows) + sum(map(len, above.blocks)):
        above.loosen(lambda block: np.arange(len(block)) == len(block) - 1)
        number, row = above.rows[-1]
        if sum(cell != "" for cell in row) > 10:
            raise DataError(f"{read.source}, row {number} holds data, but has no header above it. Add its header.")
        read.notes.append(f"{read.source}: {plural(n_above, 'row')} above the first table left out.")
    bounds = zip(starts, [*starts[1:], len(read.rows)], numbers, [*numbers[1:], np.inf])
    parts = (_part(read, *own) for own in bounds)
    return [Layer(read.source, _frame(part), read.separator) for part in parts if len(part.rows) > 1 or part.blocks]


def _part(grid: Grid, start: int, end: int, above: int, below: float) -> Grid:
    """A run of the loose rows, and the other rows whose numbers lie between `above` and `below`."""
    blocks = [own for block in grid.blocks if len(own := block.between(above, below))]
    return replace(grid, rows=grid.rows[start:end], blocks=blocks)


def _frame(grid: Grid) -> pd.DataFrame:
    (_, header), *body = grid.rows
    names = [label_of(cell) for cell in header if cell != ""]
    # Most stacks are written by a program, and need no search for remarks or ragged rows.
    if (
        len(names) == len(header) > 1
        and all(len(row) == len(names) and row[1] != "" for _, row in body)
        and all(block.width == len(names) and not block.holds(1, "").any() for block in grid.blocks)
    ):
        return frame_of(body, grid.blocks, names)
    grid.loosen_top()
    return layout.to_frame(grid, names, None)
