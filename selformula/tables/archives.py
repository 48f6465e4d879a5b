"""Compressed files, and the choice of a table among the members of a zip archive. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Collection
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from selformula.errors import DataError, listing
from selformula.tables.grid import TOP_ROWS, Frame, Grid, choose_table, fold
from selformula.tables.sizes import Budget

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".rda", ".rds", ".rdata", ".parquet", ".gz", ".zip")
_CHUNK = 1 << 18


def is_compressed(content: bytes) -> bool:
    return any(re.match(mark, content) for mark in _COMPRESSIONS)


def decompress(content: bytes, source: str, budget: Budget) -> bytes:
    opener = next(opener for mark, opener in _COMPRESSIONS.items() if re.match(mark, content))
    return _unpack(lambda: opener(io.BytesIO(content)), source, budget)


def _unpack(open_stream: Callable[[], Any], source: str, budget: Budget) -> bytes:
    """The first pass only measures, since the size that a file declares need not be true."""
    try:
        size = 0
        with open_stream() as stream:
            while chunk := stream.read(_CHUNK):
                budget.spend(len(chunk))
                size += len(chunk)
        with open_stream() as stream:
            return stream.read(size)
    except DataError:
        raise
    except Exception as error:  # Each compression has errors of its own.
        raise DataError(
            f"{source} is damaged and cannot be unpacked ({error}). Copy it again, or unpack it with another program."
        ) from None


def open_zip(content: bytes, source: str) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except Exception as error:  # Not only BadZipFile: names and offsets can be damaged too.
        raise DataError(
            f"{source} is not a readable xlsx file, ods file or zip archive ({error}). Copy or save it again."
        ) from None


def read_member(
    archive: zipfile.ZipFile,
    source: str,
    wanted: Collection[str],
    sheet: Any,
    budget: Budget,
    read: Callable[[bytes, str, Any], Grid | Frame],
) -> Grid | Frame:
    """The member that `sheet` names, or the one with the wanted columns. `read` takes bytes, a name and a sheet."""
    items = [item for item in archive.infolist() if not is_clutter(item.filename)]
    members = {item.filename: item for item in items}
    if not members:
        raise DataError(f"{source} holds no file. Check that the right archive was given.")
    if len(members) < len(items):
        raise DataError(f"{source} holds two files of one name. Unpack it, and give the one that you mean.")

    def member(name: str, inner_sheet: Any = None) -> Grid | Frame:
        if members[name].flag_bits & 1:
            raise DataError(f"{source} needs a password. Unpack it first.")
        place = f"{source}, file {name!r}"
        return read(_unpack(partial(archive.open, members[name]), place, budget), place, inner_sheet)

    if sheet is not None:
        if name := _named(members, str(sheet)):
            return member(name)
        outer, _, inner = str(sheet).rpartition("/")
        if name := _named(members, outer):
            return member(name, inner)
        if len(members) == 1:
            return member(next(iter(members)), sheet)
        return member(choose_table(source, dict.fromkeys(members, ()), wanted, sheet))
    if len(members) == 1:
        return member(next(iter(members)))
    return _search(member, members, source, wanted, budget)


def is_clutter(name: str) -> bool:
    """Folders, and what macOS and Office leave beside a file."""
    return name.endswith("/") or name.startswith("__MACOSX/") or PurePosixPath(name).name.startswith((".", "~$"))


def _named(members: Collection[str], name: str) -> str | None:
    """A member may go by its path, its own name, or that without the extension."""
    for spelling in (str, lambda path: PurePosixPath(path).name, lambda path: PurePosixPath(path).stem):
        if len(found := [path for path in members if fold(spelling(path)) == fold(name)]) == 1:
            return found[0]
    return None


def _search(
    member: Callable[[str], Grid | Frame], names: Collection[str], source: str, wanted: Collection[str], budget: Budget
) -> Grid | Frame:
    found = {}
    for name in names:
        try:
            found[name] = member(name)
        except DataError as error:
            # A table that cannot be read may be the one that was meant. A PDF or a picture is not.
            if name.lower().endswith(_TABLE_SUFFIXES) or budget.is_spent:
                raise DataError(
                    f"{error} Or choose one of {listing(names)} with sheet='file' or 'file/sheet'."
                ) from None
    if not found:
        raise DataError(f"{source} holds no readable table among {listing(names)}. Name one with sheet= to see why.")
    headers = {name: _possible_headers(table) for name, table in found.items()}
    if not wanted:
        headers = {name: own for name, own in headers.items() if not _is_prose(name, found[name])} or headers
    chosen = choose_table(source, headers, wanted, None)
    others = listing(name for name in names if name != chosen)
    found[chosen].notes.append(f"{source}: {chosen!r} was read, and not {others}.")
    return found[chosen]


def _possible_headers(table: Grid | Frame) -> list[Any]:
    return [list(table.frame.columns)] if isinstance(table, Frame) else [cells for _, cells in table.rows[:TOP_ROWS]]


def _is_prose(name: str, table: Grid | Frame) -> bool:
    if isinstance(table, Frame) or name.lower().endswith(_TABLE_SUFFIXES):
        return False
    widths = Counter(len(cells) for _, cells in table.rows[:TOP_ROWS] if len(cells) > 1)
    return max(widths.values(), default=0) <= max(1, len(table.rows[:TOP_ROWS]) / 2)
