"""Reads and checks the columns that have a role in a catch table."""

import re
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.errors import DataError
from selformula.tables.labels import as_names, combine, encode, first_of_each, label_codes, label_of, whole
from selformula.tables.table import Table

# What a spreadsheet's arithmetic can leave on a whole number.
ROUNDING = 1e-9
# What a division by no fish leaves in a cell.
_UNDEFINED = re.compile(r"\+?inf(inity)?|∞|#div/0!", re.I)


def read_counts(table: Table, name: object, weighed: bool = False) -> Array:
    counts = table.numbers(name)
    table.refuse_merged(name)
    if weighed:
        table.refuse(counts < 0, name, "but a weight cannot be negative. Correct it; for no value, leave a blank.")
        return counts
    table.refuse(counts < 0, name, "but a count cannot be negative. Correct it; for no value, leave a blank.")
    table.refuse(counts > 1e12, name, "which is too large for a count of fish. Check the column.")
    rounded = np.round(counts)
    table.refuse(
        np.abs(counts - rounded) > ROUNDING,
        name,
        "but a count of measured fish is a whole number. If these are raised counts, give the measured "
        "ones, with fractions= or raising=.",
    )
    return rounded


def read_lengths(table: Table, name: object) -> Array:
    lengths = table.numbers(name, classes=True)
    table.refuse(lengths < 0, name, "but a length cannot be negative. Correct it; for no value, leave a blank.")
    table.refuse(lengths > 1e12, name, "which is too large for a length. Check the column.")
    return lengths


_RULES = {
    "fractions": (
        lambda x: (x <= 0) | (x > 1 + ROUNDING),
        "but a fraction lies in (0, 1]. If these are raising factors, pass raising= instead.",
    ),
    "raising": (
        lambda x: x < 1 - ROUNDING,
        "but a raising factor is at least 1. If these are fractions, pass fractions= instead.",
    ),
    "effort": (
        lambda x: x <= 0,
        "but effort must be above zero. If the gear did not fish, blank its counts and pass absent='not_fished'.",
    ),
    "mesh": (lambda x: x <= 0, "but a mesh size must be above zero. Correct it."),
}


def read_measure(table: Table, role: str, given: Any, needed: Array, empty: Array | None = None) -> Array:
    """A fraction, raising factor, effort or mesh for each row, from a column's name or a number.

    In the `empty` rows, which have no fish, a fraction or raising factor of 0 or infinity gives a fraction of 0.
    """
    is_wrong, reason = _RULES[role]
    if isinstance(given, str) and empty is not None and role in ("fractions", "raising"):
        return _read_fractions(table, role, given, needed, empty)
    if isinstance(given, str):
        values = np.where(needed, table.numbers(given), np.nan)
        table.refuse(is_wrong(values), given, reason)
    elif isinstance(given, int | float | np.number) and not isinstance(given, bool) and np.isfinite(given):
        if is_wrong(given):
            raise DataError(f"{role}= has {given}, {reason}")
        values = np.full(len(table), float(given))
    else:
        raise DataError(f"{role}= takes names of columns or numbers, and {given!r} is neither.")
    return 1 / values if role == "raising" else values


def _read_fractions(table: Table, role: str, name: str, needed: Array, empty: Array) -> Array:
    cells = table.cells[table.find(name)]
    if cells.dtype == object:
        codes, distinct = table.factorized(table.find(name))
        undefined = np.array([*(bool(_UNDEFINED.fullmatch(label_of(cell))) for cell in distinct), False])[codes]
    else:
        undefined = cells == np.inf
    undefined |= table.legible_numbers(name) == 0
    rule = "a fraction lies in (0, 1]" if role == "fractions" else "a raising factor is a number of at least 1"
    table.refuse(undefined & needed & ~empty, name, f"but the row has fish, and {rule}. Correct it.")
    if not undefined.any():
        return read_measure(table, role, name, needed)
    rest = copy(table)
    rest.keep(~undefined)
    fractions = np.where(needed, 0.0, np.nan)
    fractions[~undefined] = read_measure(rest, role, name, needed[~undefined])
    return fractions


def read_measures(table: Table, given: dict[str, Any], fished: Array, counts: Array, lengths: Array) -> list[Array]:
    """The effort, fraction and mesh of each row. One that is not given takes no memory."""
    measures = []
    for role in ("effort", "fractions" if given["raising"] is None else "raising", "mesh"):
        if given[role] is None:
            measures.append(np.broadcast_to(np.nan if role == "mesh" else 1.0, len(table)))
            continue
        values = read_measure(table, role, given[role], fished, counts == 0)
        if isinstance(given[role], str):
            reason = f"but the row has fish. Fill in its {role}."
            table.refuse(np.isnan(values) & (counts > 0) & ~np.isnan(lengths), given[role], reason)
        measures.append(values)
    return measures


def read_groups(
    table: Table, names: str | Sequence[str] | None, role: str, within: Array | None
) -> tuple[Array, Array | None]:
    """The code and the label of each row's haul or tow. Several columns, such as trip and haul, are joined."""
    if names is None:
        return np.zeros(len(table), dtype=np.intp), None
    columns = []
    for name in as_names(names):
        values = table.identifiers(name, within)
        table.refuse(pd.isna(values), name, f"but every row needs its {role}. Fill it in.")
        columns.append(whole(values))
    if len(columns) == 1:
        return label_codes(columns[0]), columns[0]
    encoded = [encode(column) for column in columns]
    group = combine(*(codes for codes, _ in encoded))
    first = first_of_each(group)
    texts = [np.array(levels, dtype=object)[codes[first]] for codes, levels in encoded]
    labels = np.array(["/".join(parts) for parts in zip(*texts)], dtype=object)
    return label_codes(labels)[group], labels[group]
