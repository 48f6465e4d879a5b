"""The route from a plain table to a catch, as in R: cbind(a, b) ~ terms."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from selformula.catch.data import CatchData
from selformula.catch.reading import read_wide_by_keywords
from selformula.errors import DataError, FormulaError
from selformula.experiments.catalogue import plan_of
from selformula.experiments.options import read_options
from selformula.experiments.plan import Plan
from selformula.formula.expressions import Rows, check_expression, evaluate
from selformula.formula.parser import parse
from selformula.formula.spellings import with_bars
from selformula.formula.terms import Terms, expand
from selformula.formula.tree import Name, Statement
from selformula.holders import Holder, record_in
from selformula.notes import Kind, Note
from selformula.tables.table import FileOptions, Source, Table

# The catches that one table has been read as, by their counts, their length and the column that was tried as the haul.
Readings: TypeAlias = dict[tuple[tuple[str, ...], str, str | None], CatchData]


def plan_for(
    formula: str, data: Holder[CatchData] | Source, options: Mapping[str, Any], readings: Readings | None = None
) -> Plan:
    """Calls with the same data and options may share `readings`, so that a table is not read anew for each formula."""
    options, parsed = dict(options), parse(formula)
    catch = _catch_for(parsed, data, options, {} if readings is None else readings)
    return plan_of(formula, parsed, catch, read_options(options))


def _catch_for(
    parsed: list[Statement], data: Holder[CatchData] | Source, options: dict[str, Any], readings: Readings
) -> CatchData:
    """The data as a catch. `haul` and `length` are taken out of the options."""
    haul, length = options.pop("haul", None), options.pop("length", None)
    if (given := record_in(data, CatchData)) is not None:
        if haul is not None or length is not None:
            raise FormulaError("haul= and length= describe a plain table, and a Catch has its own. Leave them out.")
        return given
    statement = next((s for s in parsed if s.target == "cbind"), None)
    if statement is None or isinstance(data, Holder):
        raise DataError(
            f"the data must be a Catch, not {type(data).__name__}. Make one with sf.Catch.from_wide or "
            "from_long; or, for a plain table, name its counts in the formula: 'cbind(a, b) ~ ...'."
        )
    table, notes = cache(lambda: Table(data, _count_columns(statement))), []
    terms = expand(with_bars(statement.right, lambda name: name == haul or _holds_labels(table(), name)))
    if length is None:
        is_plain = isinstance(data, pd.DataFrame) and "length" in list(data.columns)
        length = "length" if is_plain else _length_column(table(), terms)
        notes = [] if length == "length" else [f"There is no column 'length', so {length!r} is taken as the length."]
    group = _only_grouping(terms) if haul is None else None
    key = statement.gears, str(length), group
    if key not in readings:
        catch = None
        if group:
            # A group in which lengths repeat is no haul. Any other fault comes up again below.
            with suppress(DataError):
                catch = catch_of_counts(data, statement, length=length, haul=group)
        record = catch or catch_of_counts(data, statement, length=length, haul=haul)
        readings[key] = _with_notes(record, notes)
    return readings[key]


def _with_notes(record: CatchData, texts: list[str]) -> CatchData:
    return replace(record, notes=[*record.notes, *(Note(Kind.READING, text) for text in texts)]) if texts else record


def _count_columns(statement: Statement) -> list[str]:
    return [name.name for node in statement.counts for name in node.names()]


def _holds_labels(table: Table, name: str) -> bool:
    return table.has(name) and table.column(name).values.dtype == object


def catch_of_counts(data: Source, statement: Statement, **options: Any) -> CatchData:
    """The catch whose counts cbind names, or computes as in cbind(a, n - a). `options` are those of `from_wide`."""
    computed = [node for node in statement.counts if not isinstance(node, Name)]
    if not computed:
        return read_wide_by_keywords(data, list(statement.gears), **options)
    of_file = [name for name in FileOptions.__annotations__ if name in options and name != "where"]
    table = Table(data, _count_columns(statement), **{name: options[name] for name in of_file})
    rows = Rows(len(table), {name: table.numbers(name) for name in _count_columns(statement)})
    # A frame's columns keep their types, so a file's must be given theirs first. A faulty one fails where it is used.
    columns = {name: table.column(name) for name in table.cells if name not in table.repeated}
    cells = {
        name: table.cells[name] if own.problem or own.values.dtype == object else own.values
        for name, own in columns.items()
    }
    for node in computed:
        check_expression(node)
        cells[node.text] = counts = np.asarray(evaluate(node, rows), dtype=float)
        for row in np.flatnonzero(counts < 0)[:1]:
            given = ", ".join(f"{name.name} = {rows.get(name)[row]:g}" for name in node.names())
            raise DataError(
                f"{table.place(row)}: {node.text} is {counts[row]:g}, from {given}, and a count cannot be negative. "
                "Correct the row."
            )
    rest = {name: value for name, value in options.items() if name not in of_file or name == "decimal"}
    catch = read_wide_by_keywords(pd.DataFrame(cells, table.index), list(statement.gears), **rest)
    return _with_notes(catch, table.notes)


def _length_column(table: Table, terms: Terms) -> str:
    if table.has("length"):
        return "length"
    for name in (name.name for name in terms.names(offsets=False, random=False)):
        values = table.column(name).values if table.has(name) else None
        if values is not None and values.dtype != object and np.all(values >= 0):
            return name
    raise DataError(f"{table.source} has no column 'length'. Say which column holds the lengths with length=.")


def _only_grouping(terms: Terms) -> str | None:
    """The one column that all random effects go by, unless it is a covariate too."""
    groups = {name.name for term in terms.random for name in term.group}
    covariates = {name.name for name in terms.names(random=False)}
    return groups.pop() if len(groups) == 1 and not groups & covariates else None
