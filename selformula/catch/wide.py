"""A table with a column of counts for each gear, as records."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.catch.fields import read_counts, read_measures
from selformula.catch.records import Records, joined
from selformula.errors import DataError, listing
from selformula.tables.labels import combine, first_of_each, label_of
from selformula.tables.sizes import Budget
from selformula.tables.table import Table

# Each becomes a record.
_BYTES_OF_A_COUNT = 200


def in_order(measures: dict[str, Any], gears: Sequence[Any]) -> dict[str, Any]:
    """With a list for each measure that was given as a dict by gear."""
    ordered, labels = dict(measures), list(map(label_of, gears))
    for role, given in measures.items():
        if isinstance(given, Mapping):
            if sorted(map(label_of, given)) != sorted(labels):
                raise DataError(f"{role}= names {listing(given)}, and the gears are {listing(labels)}. Name each once.")
            by_label = {label_of(gear): item for gear, item in given.items()}
            ordered[role] = [by_label[label] for label in labels]
    return ordered


def per_gear(role: str, given: Any, n_gears: int, order: str = "counts") -> list[Any]:
    if given is None:
        return [None] * n_gears
    if n_gears == 1 and np.isscalar(given):
        return [given]
    if isinstance(given, str) or not hasattr(given, "__iter__") or len(given) != n_gears or isinstance(given, dict):
        raise DataError(
            f"{role}= needs a list with a column or a number for each of the {n_gears} gears, in the "
            f"order of {order}=, and got {given!r}."
        )
    if any(item is None for item in given):
        raise DataError(f"{role}= has None for a gear. Give it a column or a number, such as 1.")
    return list(given)


def wide_records(
    table: Table,
    gears: Sequence[Any],
    lengths: Array,
    hauls: Array,
    tows: Array,
    listed: dict[str, list[Any]],
    absent: str | None,
    weighed: bool = False,
) -> Records:
    if table.from_file:
        Budget(table.source).hold(len(table), n_bytes=len(table) * len(gears) * _BYTES_OF_A_COUNT)
    counts = [read_counts(table, gear, weighed) for gear in gears]
    pieces = []
    for j, gear in enumerate(gears):
        blank = np.isnan(counts[j])
        if absent is None:
            table.refuse(
                blank,
                gear,
                "which may mean no fish, or that the gear did not fish. Pass absent='zero' or absent='not_fished'.",
            )
        fished = ~blank if absent == "not_fished" else np.ones(len(table), dtype=bool)
        count = np.where(blank, 0.0, counts[j])
        own = {role: given[j] for role, given in listed.items()}
        values = read_measures(table, own, fished, count, lengths)
        columns = (np.arange(len(table)), hauls, tows, np.broadcast_to(j, len(table)), lengths, count, *values)
        pieces.append(Records(*columns).take(fished))
    return joined(pieces)


def check_blanks_fill_tows(table: Table, gears: Sequence[Any], units: Array) -> None:
    """A gear that has counts in a named haul did fish there, so its other blanks cannot mean otherwise."""
    for gear in gears:
        blank = np.isnan(table.numbers(gear))
        table.refuse(
            blank & np.isin(units, units[~blank]),
            gear,
            "but the gear has counts at other lengths of that haul, so it did fish. Write 0 for no fish, "
            "or pass absent='zero'.",
        )


def check_lengths_once(table: Table, lengths: Array, keys: Array, names: list[str]) -> None:
    """`keys` number the combinations of haul, tow and length."""
    if keys.max(initial=-1) + 1 == len(keys):
        return
    first = first_of_each(keys)[keys]
    repeats = np.flatnonzero((first != np.arange(len(keys))) & ~np.isnan(lengths))
    if not len(repeats):
        return
    row = int(repeats[0])
    differing = [name for name, cells in table.cells.items() if str(cells[row]) != str(cells[first[row]])]
    telling = [name for name in differing if table.column(name).values.dtype == object] + [
        name for name in differing if combine(keys, table.cells[name]).max() + 1 == len(keys)
    ]
    # Of the columns that tell the rows apart, the one with the fewest values is the likeliest cause.
    cause = min(telling, key=lambda name: combine(table.cells[name]).max(), default=None)
    if not differing:
        remedy = "The row is a duplicate: delete one of the two."
    elif cause is not None:
        remedy = (
            f"The rows differ in {cause!r}. If haul numbers repeat across trips, pass haul={[cause, *names[:1]]}; "
            f"if the table holds several species or groups, keep one with where={{{cause!r}: ...}}."
        )
    else:
        remedy = "If haul numbers repeat across trips, give each haul its own; for repeated tows, pass tow=."
    unit = listing(label_of(table.cells[table.find(name)][row]) for name in names)
    raise DataError(
        f"{table.place(row)}: length {lengths[row]:g} is repeated within {' and '.join(names)} {unit} "
        f"(first in row {table.index[first[row]]}). {remedy}"
    )
