"""The tables in R's .RData, .rda and .rds files.

`rdata` parses the bytes into a tree, and nothing in it is run. Its own conversion is not used, since that turns every
object, and so fails on a workspace for the sake of a function or a fit that nobody asked for.
"""

import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from selformula.errors import DataError
from selformula.tables.grid import Frame, Unreadable, choose_table, fold
from selformula.tables.sizes import Budget, check_columns

ROW_NAMES = "rownames"
_START = re.compile(rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
# What stands before a string that is ASCII, UTF-8, Latin-1, native or missing.
_STRING_MARKS = (b"\0\4\0\x09", b"\0\0\x80\x09", b"\0\0\x40\x09", b"\0\0\0\x09\0\0\0", b"\0\0\0\x09\xff")
# Each string becomes several Python objects, however short it is in the file.
_BYTES_OF_A_STRING = 100
# The codes of R's serialize.c.
_LATIN1, _UTF8, _HAS_ATTRIBUTES = 4, 8, 512
_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 24, 248, 250, 252
_BYTECODE_CELLS = (2, 6, 21, 239, 240, 243, 244)
_ATOMIC = ("LGL", "INT", "REAL", "STR")
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_CONVERT = "which cannot be read. Make the column numbers, text or dates in R."


class _Found(NamedTuple):
    """A table whose columns are converted only if it is chosen."""

    name: str
    columns: list[tuple[str, Callable[[], Any]]]
    row_names: list[Any]


def is_r_file(content: bytes) -> bool:
    return _START.match(content) is not None


def read_r_file(content: bytes, source: str, wanted: Collection[str], sheet: Any, encoding: str | None) -> Frame:
    """One of its data frames and matrices, those within lists included. `content` is no longer compressed."""
    budget = Budget(source)
    budget.spend(len(content) + _BYTES_OF_A_STRING * sum(map(content.count, _STRING_MARKS)))
    keep_row_names = not wanted or ROW_NAMES in map(fold, wanted)
    try:
        parsed = _parse(content, budget)
        reader = _Reader(source, encoding, parsed.extra.encoding, keep_row_names)
        objects = reader.pairs(parsed.object) if content.startswith(b"RD") else {"": parsed.object}
        found = {table.name: table for name, node in objects.items() for table in reader.tables(name, node)}
        if not found:
            raise DataError(f"{source} holds no data frame or matrix. Make one in R with data.frame(), and save that.")
        if sheet is not None and list(found) == [""]:
            raise DataError(f"{source} holds one table, which has no name. Leave out sheet=.")
        headers = {name: [[own for own, _ in table.columns]] for name, table in found.items()}
        name = choose_table(source, headers, wanted, sheet)
        source = f"{source}, object {name!r}" if name else source
        return Frame(source, _frame(found[name], source), reader.notes)
    except DataError:
        raise
    except Exception as error:  # rdata meets damage, and the few types that it lacks, with whatever Python raises.
        raise DataError(
            f"{source} is damaged, or holds an R object that cannot be read ({error!r:.80}). "
            "Save the table alone with saveRDS(), or as CSV."
        ) from None


def _frame(table: _Found, source: str) -> pd.DataFrame:
    check_columns(source, len(table.columns))
    columns = [values() for _, values in table.columns]
    n = next((len(own) for own in columns if not isinstance(own, Unreadable)), 0)
    Budget(source).hold(n, n * len(columns))
    frame = pd.DataFrame({i: np.full(n, own) if isinstance(own, Unreadable) else own for i, own in enumerate(columns)})
    frame.index = pd.Index(table.row_names) if table.row_names else pd.RangeIndex(1, n + 1)
    return frame.set_axis([name for name, _ in table.columns], axis=1)


def _parse(content: bytes, budget: Budget) -> Any:
    from rdata import parser

    def sequence(kind: Any, dtype: type) -> Callable[[Any], tuple[Any, Any]]:
        """R keeps 1:n as three numbers, whatever n is."""

        def expand(state: Any) -> tuple[Any, Any]:
            n, start, step = state.value
            budget.spend(8 * int(n))
            return replace(state.info, type=kind), (start + step * np.arange(int(n))).astype(dtype)

        return expand

    def numbers_as_text(state: Any) -> tuple[Any, Any]:
        """R puts off as.character(). rdata would write a missing value as text, and 100000L as 1e+05."""
        numbers = state.value[0]
        budget.spend(_BYTES_OF_A_STRING * len(numbers.value))
        values = np.ma.filled(numbers.value.astype(float), np.nan)
        info = replace(numbers.info, type=parser.RObjectType.STR, attributes=False, object=False, gp=0)
        return info, [parser.RObject(info, None if np.isnan(v) else b"%.15g" % v, None) for v in values]

    constructors = dict(parser.DEFAULT_ALTREP_MAP) | {
        b"compact_intseq": sequence(parser.RObjectType.INT, np.int32),
        b"compact_realseq": sequence(parser.RObjectType.REAL, float),
        b"deferred_string": numbers_as_text,
        b"wrap_list": parser.DEFAULT_ALTREP_MAP[b"wrap_real"],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern the file's extension, which it is not told.
        try:
            return parser.parse_data(content, altrep_constructor_dict=constructors)
        except (ValueError, LookupError, AssertionError, NotImplementedError) as error:
            if isinstance(error, DataError) or not (start := re.match(rb"(RDX.\n)?X\n", content)):
                raise
        return _parse_past_unknown_types(memoryview(content)[start.end() :], constructors)


def _parse_past_unknown_types(content: memoryview, constructors: dict[bytes, Any]) -> Any:
    """rdata stops at a few types that no table needs, and a workspace with a glm in it has them."""
    from rdata.parser import RObject, RObjectInfo, RObjectType
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(self, references: Any = None, shared: Any = None, info_int: int | None = None) -> Any:
            if info_int not in _BYTECODE_CELLS:
                flags = self.parse_int()
                kind = flags & 0xFF
                if kind in (_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
                    passed = RObject(RObjectInfo(RObjectType.ANY, False, False, False, 0, 0), None, None)
                    if kind == _PACKAGE:
                        self.parse_int()
                        for _ in range(self.parse_int()):
                            self.parse_R_object(references, shared)
                        references.append(passed)
                    elif kind == _RAW:
                        self.parse_string(self.parse_int())
                        if flags & _HAS_ATTRIBUTES:
                            self.parse_R_object(references, shared)
                    return passed
                self.file.seek(-4, io.SEEK_CUR)
                shared = None  # A compiled function within another, as in a TMB fit, numbers its shared cells anew.
            return super().parse_R_object(references, shared, info_int)

    reader = Parser(content, expand_altrep=True, altrep_constructor_dict=constructors)
    parsed = reader.parse_all()
    reader.check_complete()
    return parsed


def _kind(node: Any) -> str:
    return node.info.type.name


@dataclass
class _Reader:
    source: str
    asked_encoding: str | None
    native_encoding: str | None
    keep_row_names: bool
    notes: list[str] = field(default_factory=list)

    def text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        if node.info.gp & _LATIN1:
            return node.value.decode("cp1252", errors="backslashreplace")  # As R itself reads Latin-1.
        if node.info.gp & _UTF8 or not self.asked_encoding:
            for encoding in ("utf-8", self.native_encoding or "utf-8"):
                with suppress(UnicodeError, LookupError):
                    return node.value.decode(encoding)
            self.notes[:] = [f"{self.source} was read as Windows-1252. If labels look wrong, pass encoding=."]
            return node.value.decode("cp1252", errors="backslashreplace")
        try:
            return node.value.decode(self.asked_encoding)
        except (UnicodeError, LookupError) as error:
            raise DataError(
                f"{self.source} cannot be read as {self.asked_encoding}: {error}. Pass the right encoding=."
            ) from None

    def texts(self, node: Any) -> list[Any]:
        return [self.text(item) for item in node.value] if node is not None and _kind(node) == "STR" else []

    def pairs(self, node: Any) -> dict[str, Any]:
        """A workspace, or an object's attributes."""
        found = {}
        while node is not None and _kind(node) == "LIST":
            found[self.text((node.tag.referenced_object or node.tag).value) or ""], node = node.value
        return found

    def tables(self, name: str, node: Any) -> Iterator[_Found]:
        attributes = self.pairs(node.attributes)
        classes, names = self.texts(attributes.get("class")), self.texts(attributes.get("names"))
        if _kind(node) == "VEC" and "data.frame" in classes:
            yield self._found(name, list(self._columns("", node)), self.texts(attributes.get("row.names")))
        elif _kind(node) in _ATOMIC and "dim" in attributes and len(attributes["dim"].value) == 2:
            margins = attributes.get("dimnames")
            rows = self.texts(margins.value[0]) if margins else []
            titles = self.texts(self.pairs(margins.attributes).get("names")) if margins else []
            yield self._found(name, list(self._columns("", node)), rows, titles[0] if titles else "")
        elif _kind(node) == "VEC" and classes in ([], ["list"]):
            vectors = all(_kind(own) in _ATOMIC and "dim" not in self.pairs(own.attributes) for own in node.value)
            if vectors and names and len({len(own.value) for own in node.value}) == 1:
                yield self._found(name, list(self._columns("", node)), [])
            for i, own in enumerate(node.value):
                part = names[i] if names and names[i] else str(i + 1)
                yield from self.tables(f"{name}${part}" if name else part, own)

    def _found(self, name: str, columns: list[tuple[str, Any]], rows: list[Any], title: str = "") -> _Found:
        if rows and (title or self.keep_row_names) and (title or ROW_NAMES) not in dict(columns):
            columns.insert(0, (title or ROW_NAMES, lambda: _numbers_if_plain(rows)))
        return _Found(name, columns, rows)

    def _columns(self, name: str, node: Any) -> Iterator[tuple[str, Callable[[], Any]]]:
        """Each column's name, and a call for its values. A matrix or frame within a frame is spread out."""
        attributes = self.pairs(node.attributes)
        prefix = f"{name}." if name else ""
        if _kind(node) == "VEC" and (not name or "data.frame" in self.texts(attributes.get("class"))):
            for own, column in zip(self.texts(attributes.get("names")), node.value):
                yield from self._columns(prefix + (own or " "), column)
        elif _kind(node) in _ATOMIC and "dim" in attributes and len(attributes["dim"].value) == 2:
            n, width = map(int, attributes["dim"].value)
            names = self.texts(attributes["dimnames"].value[1]) if "dimnames" in attributes else []
            for j in range(min(width, len(node.value))):
                own = f"{prefix}{names[j]}" if names else f"{prefix or 'V'}{j + 1}"
                rows = slice(j * n, (j + 1) * n)
                yield name if name and width == 1 else own, partial(self._values, node, rows)
        else:
            yield name, partial(self._values, node, slice(None))

    def _values(self, node: Any, rows: slice) -> Any:
        attributes = self.pairs(node.attributes)
        classes = self.texts(attributes.get("class"))
        if _kind(node) not in _ATOMIC or len(getattr(attributes.get("dim"), "value", ())) > 2:
            return Unreadable(f"an R {classes[0] if classes else 'list or other object'}", _CONVERT)
        if _kind(node) == "STR":
            return np.array([self.text(item) for item in node.value[rows]], dtype=object)
        raw, missing = np.ma.getdata(node.value)[rows], np.ma.getmaskarray(node.value)[rows]
        if _kind(node) == "LGL":
            return pd.arrays.BooleanArray(raw, missing)
        if "factor" in classes:
            levels = np.array([None, *self.texts(attributes.get("levels"))], dtype=object)
            codes = np.where(missing, 0, raw)
            if ((codes < 0) | (codes >= len(levels))).any():
                return Unreadable("a factor that lacks some of its levels", _CONVERT)
            return levels[codes]
        if "integer64" in classes:  # bit64 keeps its integers in the bits of doubles.
            return pd.arrays.IntegerArray(raw.view(np.int64), raw.view(np.int64) == np.iinfo(np.int64).min)
        # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
        numbers = np.where(missing | np.isnan(raw), np.nan, raw)
        if "Date" in classes:
            return _microseconds(np.floor(numbers), _SECONDS["days"]).view("M8[us]")
        if "difftime" in classes:
            unit = _SECONDS.get("".join(self.texts(attributes.get("units"))))
            return _microseconds(numbers, unit).view("m8[us]") if unit else Unreadable("a bare difftime", _CONVERT)
        if "POSIXct" in classes:
            times = pd.DatetimeIndex(_microseconds(numbers, 1).view("M8[us]"))
            with suppress(KeyError, ValueError, IndexError, OSError):
                return times.tz_localize("UTC").tz_convert(ZoneInfo(self.texts(attributes.get("tzone"))[0])).array
            # R shows such times in the zone of whoever opens them.
            return times.tz_localize("UTC").array
        return numbers if missing.any() or _kind(node) == "REAL" else raw


def _microseconds(values: Any, seconds: int) -> Any:
    usable = np.abs(values) < 2e11 / seconds
    return np.where(usable, np.round(np.where(usable, values, 0) * seconds * 1e6), np.iinfo(np.int64).min).astype("i8")


def _numbers_if_plain(names: list[Any]) -> Any:
    """Row names are always text in R, even where they are lengths."""
    plain = all(name and re.fullmatch(r"(0|[1-9]\d{0,14})(\.\d*[1-9])?", name) for name in names)
    return np.array(names, dtype=float if plain else object)
