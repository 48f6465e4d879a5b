"""The route from a plain table to a catch, as in R: cbind(a, b) ~ terms."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from selformula.catch.catch import Catch
from selformula.catch.data import CatchData
from selformula.errors import DataError, FormulaError
from selformula.experiments.catalogue import make_plan
from selformula.experiments.options import read_options
from selformula.experiments.plan import Plan
from selformula.formula.parser import parse
from selformula.formula.terms import Terms, expand
from selformula.holders import record_of
from selformula.notes import Kind, Note
from selformula.tables.table import Source, Table


def plan_for(formula: str, data: Catch | Source, options: Mapping[str, Any]) -> Plan:
    options = dict(options)
    catch = _catch_for(formula, data, options)
    return make_plan(formula, catch, read_options(options))


def _catch_for(formula: str, data: Catch | Source, options: dict[str, Any]) -> CatchData:
    """The data as a catch. `haul` and `length` are taken out of the options."""
    haul, length = options.pop("haul", None), options.pop("length", None)
    if isinstance(data, Catch):
        if haul is not None or length is not None:
            raise FormulaError("haul= and length= describe a plain table, and a Catch has its own. Leave them out.")
        return record_of(data)
    statement = next((s for s in parse(formula) if s.target == "cbind"), None)
    if statement is None:
        raise DataError(
            f"the data must be a Catch, not {type(data).__name__}. Make one with sf.Catch.from_wide or "
            "from_long; or, for a plain table, name its counts in the formula: 'cbind(a, b) ~ ...'."
        )
    terms, gears, notes = expand(statement.right), list(statement.gears), []
    if length is None:
        length = _length_column(Table(data, gears), terms)
        notes = [] if length == "length" else [f"There is no column 'length', so {length!r} is taken as the length."]
    catch = None
    if haul is None and (group := _only_grouping(terms)):
        # A group in which lengths repeat is no haul. Any other fault comes up again below.
        with suppress(DataError):
            catch = Catch.from_wide(data, gears, length=length, haul=group)
    record = record_of(catch or Catch.from_wide(data, gears, length=length, haul=haul))
    return replace(record, notes=[*record.notes, *(Note(Kind.READING, text) for text in notes)]) if notes else record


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
