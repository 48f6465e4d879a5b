"""Picks the reader for what a user gave. A reader returns a `Grid` or a `Frame`."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

import pandas as pd

from selformula.arguments import is_whole
from selformula.errors import DataError
from selformula.tables.archives import decompress, is_compressed, open_zip, read_member
from selformula.tables.files import read_bytes, read_text
from selformula.tables.grid import Frame, Grid
from selformula.tables.ods_files import is_ods, read_ods
from selformula.tables.other_frames import to_pandas
from selformula.tables.parquet import is_parquet, read_parquet
from selformula.tables.r_files import is_r_file, read_r_file
from selformula.tables.sizes import Budget
from selformula.tables.workbooks import read_xlsx
from selformula.tables.xls_files import is_xls, read_xls

_DEEPEST = 4


class FileOptions(TypedDict, total=False):
    """How to read a file, where that cannot be found from the file itself."""

    sheet: Any
    names: Sequence[str] | None
    encoding: str | None
    separator: str | None
    decimal: str | None
    where: Mapping[str, Any] | None


def read_source(data: Any, wanted: Collection[str], title: str, options: FileOptions) -> Grid | Frame:
    """`wanted` are the column names that will be asked for, and `title` is the name of a table that is no file."""
    if isinstance(data, str | os.PathLike):
        return read_content(read_bytes(Path(data)), Path(data).name, wanted, options, Budget(Path(data).name))
    return Frame(title, _as_frame(to_pandas(data), options))


def read_content(
    content: bytes, source: str, wanted: Collection[str], options: FileOptions, budget: Budget, depth: int = 0
) -> Grid | Frame:
    """A format is known by its content, as names are often wrong. `depth` counts the archives around it."""
    sheet, encoding = _sheet_of(options), options.get("encoding")

    def read_inner(inner: bytes, name: str, inner_sheet: Any) -> Grid | Frame:
        if depth >= _DEEPEST:
            raise DataError(f"{source} is packed more than {_DEEPEST} times over. Unpack it first.")
        return read_content(inner, name, wanted, options | {"sheet": inner_sheet}, budget, depth + 1)

    if is_compressed(content):
        return read_inner(decompress(content, source, budget), source, sheet)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = open_zip(content, source)
        if "[Content_Types].xml" in archive.namelist():
            return _held(read_xlsx(content, source, wanted, sheet), budget)
        if is_ods(archive):
            return _held(read_ods(archive, source, wanted, sheet), budget)
        return read_member(archive, source, wanted, sheet, budget, read_inner)
    if is_xls(content):
        return _held(read_xls(content, source, wanted, sheet, encoding), budget)
    if is_r_file(content):
        _refuse_options(source, options, "names", "separator")
        return _held(read_r_file(content, source, wanted, sheet, encoding), budget)
    if is_parquet(content):
        _refuse_options(source, options, "names", "separator", "sheet", "encoding")
        return _held(Frame(source, read_parquet(content, source)), budget)
    if _sheet_of(options) is not None:
        raise DataError(f"{source} is text and has no sheets. Leave out sheet=.")
    return read_text(content, source, wanted, options.get("encoding"), options.get("separator"), budget)


def _held(read: Grid | Frame, budget: Budget) -> Grid | Frame:
    """Each reader keeps to the limit by itself, and the files of an archive must keep to it together."""
    if isinstance(read, Frame):
        budget.hold(len(read.frame), read.frame.size)
    else:
        budget.hold(len(read.rows), sum(len(cells) for _, cells in read.rows), loose=True)
    return read


def _refuse_options(source: str, options: FileOptions, *names: str) -> None:
    for option in names:
        if options.get(option) is not None:
            raise DataError(f"{option}= does not apply to {source}, which holds named and typed columns. Leave it out.")


def _as_frame(data: Any, options: FileOptions) -> pd.DataFrame:
    for option in ("sheet", "names", "encoding", "separator"):
        if options.get(option) is not None:
            raise DataError(f"{option}= applies to a file, and the data is already a table. Leave it out.")
    if isinstance(data, pd.DataFrame):
        named = [name for name in data.index.names if name is not None and name not in data.columns]
        return data.reset_index(named) if named else data
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"the data is not a table: {error}. Give columns of equal length.") from None
    raise DataError(f"the data must be a DataFrame or the path of a file, not {type(data).__name__}.")


def _sheet_of(options: Mapping[str, Any]) -> Any:
    sheet = options.get("sheet")
    return int(sheet) if is_whole(sheet) else sheet
