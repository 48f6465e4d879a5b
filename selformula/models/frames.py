"""The route from a plain table to a catch, as in R: cbind(a, b) ~ terms."""

from contextlib import suppress
from typing import Any

import numpy as np

from selformula.data.catch import Catch
from selformula.data.table import Table
from selformula.errors import DataError, FormulaError
from selformula.formula.parser import parse
from selformula.formula.terms import Terms, expand


def catch_for(formula: str, data: Any, options: dict[str, Any]) -> Catch:
    """The data as a catch. `haul` and `length` are taken out of the options."""
    haul, length = options.pop("haul", None), options.pop("length", None)
    if isinstance(data, Catch):
        if haul is not None or length is not None:
            raise FormulaError("haul= and length= describe a plain table, and a Catch has its own. Leave them out.")
        return data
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
    catch = catch or Catch.from_wide(data, gears, length=length, haul=haul)
    catch.notes.extend(notes)
    return catch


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
