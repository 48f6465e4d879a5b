"""Picks the reader for what a user gave. A reader returns a `Grid` or a `Frame`."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

import pandas as pd

from selformula.errors import DataError
from selformula.tables.files import read_bytes, read_text
from selformula.tables.grid import Frame, Grid
from selformula.tables.workbooks import read_xlsx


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
        return _read_content(read_bytes(Path(data)), Path(data).name, wanted, options)
    return Frame(title, _as_frame(data, options))


def _read_content(content: bytes, source: str, wanted: Collection[str], options: FileOptions) -> Grid | Frame:
    if content.startswith(b"PK\x03\x04"):
        return read_xlsx(content, source, wanted, options.get("sheet"))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{source} is an old or encrypted Excel file. Save it as plain xlsx or as CSV.")
    if options.get("sheet") is not None:
        raise DataError(f"{source} is text and has no sheets. Leave out sheet=.")
    return read_text(content, source, wanted, options.get("encoding"), options.get("separator"))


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
