"""Exchange files → a frame each of hauls (HH), lengths (HL) and single fish (CA), under our names."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.errors import DataError
from selformula.survey.datras.fields import FIELDS, HAUL_KEY, NUMERIC, RECORD_TYPE, REQUIRED, bare, ices_names, our_name
from selformula.tables.frames import as_labels
from selformula.tables.labels import label_of, match_key
from selformula.tables.sources import FileOptions
from selformula.tables.stacks import Layer, read_stack
from selformula.tables.table import Table

Paths: TypeAlias = "str | os.PathLike[str] | Sequence[str | os.PathLike[str]]"
_MISSING = re.compile(r"[-−]9([.,]0*)?")
# To a table, a lone full stop is a blank. Here it is the code of millimetre classes.
MILLIMETRES = "MM"
_LITTER = "LT"


@dataclass
class Exchange:
    """Each frame has the `file` and `row` of its records, and their haul as `tow`. −9 is blank."""

    source: str
    hauls: pd.DataFrame
    lengths: pd.DataFrame
    fish: pd.DataFrame
    notes: list[str]


def place(records: pd.DataFrame) -> str:
    """Where the first of some records is."""
    return f"{records['file'].iloc[0]}, row {records['row'].iloc[0]}"


def joined(records: pd.DataFrame, names: Sequence[str]) -> Array:
    """One label from several columns, such as 2009:1:SCO."""
    parts = []
    for name in names:
        codes, distinct = pd.factorize(records[name].to_numpy())
        parts.append(np.array([*map(label_of, distinct), ""], dtype=object)[codes])
    return np.array([":".join(row) for row in zip(*parts)], dtype=object)


def read_exchange(paths: Paths, options: FileOptions) -> Exchange:
    files: list[Any] = list(paths) if isinstance(paths, list | tuple) else [paths]
    if not files or not all(isinstance(file, str | os.PathLike) for file in files):
        raise DataError(f"give the path of an exchange file, or a list of paths, not {type(paths).__name__}.")
    source = Path(files[0]).name if len(files) == 1 else "the exchange files"
    pieces: dict[str, list[pd.DataFrame]] = {kind: [] for kind in FIELDS}
    notes: list[str] = []
    for file in files:
        layers, own = read_stack(file, RECORD_TYPE, ["Year", "Quarter", "Country", "Gear"], options)
        if not layers:
            raise DataError(
                f"{Path(file).name} is not a DATRAS exchange file: it has no records under a header with "
                "'RecordType' or 'RecordHeader'. Download 'Exchange Data', or use Survey() for other tables."
            )
        notes += own
        for layer in layers:
            if (kind := _kind_of(layer)) != _LITTER:
                pieces[kind].append(_read_records(layer, kind, options.get("decimal")))
    for kind, holds in (("HH", "the hauls"), ("HL", "the catches at length")):
        if not pieces[kind]:
            raise DataError(
                f"there are no {kind} records, which hold {holds}, in {source}. Download them too. "
                "If they are in another file, give a list of the files."
            )
    # Older files do not name their survey.
    is_named = all(piece["survey"].notna().all() for own in pieces.values() for piece in own)
    key = [name for name in HAUL_KEY if is_named or name != "survey"]
    pieces["CA"] = pieces["CA"] or [pieces["HL"][0].iloc[:0].reindex(columns=["file", "row", *FIELDS["CA"]])]
    frames = [pd.concat(own, ignore_index=True) for own in pieces.values()]
    for frame in frames:
        frame["tow"] = pd.Series(joined(frame, key), dtype=object)
    return Exchange(source, frames[0], frames[1], frames[2], notes)


def _kind_of(layer: Layer) -> str:
    marks = set(map(bare, RECORD_TYPE))
    column = next(i for i, name in enumerate(layer.frame.columns) if bare(label_of(name)) in marks)
    cells = layer.frame.iloc[:, column]
    kinds = cells.map({cell: label_of(cell).strip().upper() for cell in cells.unique()})
    first = kinds.iloc[0]
    for row, kind in kinds[(kinds != first) | ~kinds.isin([*FIELDS, _LITTER])].head(1).items():
        if kind in FIELDS:
            raise DataError(
                f"{layer.source}, row {row}: a record of type {kind} stands under the header of the {first} records. "
                "Put each type under its own header, and do not sort the file."
            )
        raise DataError(
            f"{layer.source}, row {row}: the record type is {kind[:30]!r}, not HH, HL or CA. Correct or remove the row."
        )
    return str(first)


def _read_records(layer: Layer, kind: str, decimal: str | None) -> pd.DataFrame:
    frame = layer.frame.copy(deep=False)
    for i, name in enumerate(frame.columns):
        if our_name(label_of(name), kind) == "length_code":
            frame.isetitem(i, [MILLIMETRES if cell == "." else cell for cell in frame.iloc[:, i]])
    table = Table(frame, (), layer.source, decimal=decimal)
    table.separator = layer.separator
    columns = _columns(table, kind)
    read: dict[str, object] = {"file": layer.source, "row": table.index}
    for ours in FIELDS[kind]:
        if ours in columns:
            read[ours] = _numbers(table, columns[ours]) if ours in NUMERIC else _codes(table, columns[ours])
        else:
            read[ours] = np.full(len(table), np.nan if ours in NUMERIC else None)
    if kind == "HH":
        # They may be covariates of a curve.
        read |= {name: _either(table, name) for name in columns.values() if our_name(name) not in read}
    return pd.DataFrame({name: pd.Series(values, range(len(table)), dtype=getattr(values, "dtype", object))
                         for name, values in read.items()})  # fmt: skip


def _columns(table: Table, kind: str) -> dict[str, str]:
    """The file's name for each of ours."""
    columns: dict[str, str] = {}
    for name in (name for name in table.cells if bare(name) not in map(bare, RECORD_TYPE)):
        # Newer files may give the code that was reported beside the valid one.
        if (ours := our_name(name, kind)) in columns and ours != "aphia":
            raise DataError(f"{table.source}: {columns[ours]!r} and {name!r} are one field. Remove one of them.")
        if ours not in columns or bare(name).startswith("valid"):
            columns[ours] = name
    for ours in (ours for ours in REQUIRED[kind] if ours not in columns):
        names = " or ".join(map(repr, ices_names(ours, kind)))
        raise DataError(f"{table.place(0)}: the {kind} records have no field {names}. Check the header above them.")
    return columns


def _blank_missing(table: Table, name: str) -> None:
    cells = table.cells[table.find(name)]
    codes, distinct = pd.factorize(cells)
    is_missing = np.array([*(bool(_MISSING.fullmatch(label_of(cell))) for cell in distinct), True])[codes]
    table.cells[name] = np.where(is_missing, np.array(None if cells.dtype == object else np.nan), cells)


def _numbers(table: Table, name: str) -> Array:
    # 9°W is a place like any other.
    if our_name(name) != "longitude":
        _blank_missing(table, name)
    return table.numbers(name)


def _codes(table: Table, name: str) -> Array:
    """Text in one spelling, so that 007 is station 7 in every table, and 39E9 stays a rectangle."""
    _blank_missing(table, name)
    table.refuse_unreadable(name)
    codes, distinct = pd.factorize(as_labels(table.cells[name]))
    labels = [code_of(cell) for cell in distinct]
    return np.array([*labels, None], dtype=object)[codes]


def code_of(value: object) -> str:
    return match_key(label_of(value)).upper()


def _either(table: Table, name: str) -> Array:
    try:
        return _numbers(table, name)
    except DataError:
        return as_labels(table.cells[name])
