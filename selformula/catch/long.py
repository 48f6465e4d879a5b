"""A table with a row for each gear and length, or for each fish, as records."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.catch.fields import read_counts, read_measures
from selformula.catch.records import Records, joined
from selformula.errors import DataError, listing, plural, suggestion
from selformula.tables.grid import Unreadable
from selformula.tables.labels import combine, encode_factorized, find_label, first_of_each, label_of
from selformula.tables.table import FileOptions, Source, Table, find_name


def long_table(data: Source, gear: str, wanted: list[Any], options: FileOptions, has_gear: bool = True) -> Table:
    """One table, with where= yet to be applied. Several sheets are stacked, with each sheet's gear in a new column."""
    sheets, chosen_on = options.get("sheet"), list(options.get("where") or ())
    options = options | {"where": None}
    if not isinstance(sheets, list | tuple | Mapping):
        return Table(data, [gear, *wanted] if has_gear else wanted, **options)
    by_gear = sheets if isinstance(sheets, Mapping) else {name: name for name in sheets}
    tables = [Table(data, wanted, **(options | {"sheet": sheet})) for sheet in by_gear.values()]
    if not tables:
        raise DataError("sheet= is empty. List a sheet for each gear.")
    stacked = tables[0]
    needed = [*wanted, *(name for name in chosen_on if find_name(label_of(name), [gear]) is None)]
    for table in tables:
        for name in (name for name in needed if isinstance(name, str)):
            table.find(name)
    shared = [name for name in stacked.cells if all(table.has(name) for table in tables)]
    labels = np.array([label_of(name) for name in by_gear], dtype=object)
    cells = {name: np.concatenate([t.cells[t.find(name)] for t in tables]) for name in shared}
    cells[find_name(gear, shared) or gear] = np.repeat(labels, [len(table) for table in tables])
    index = [f"{row} of sheet {sheet!r}" for t, sheet in zip(tables, by_gear.values()) for row in t.index]
    mixed = [name for name in shared if len({t.find(name) in t.durations for t in tables}) > 1]
    for name in mixed:
        reason = "in a column that holds durations on some sheets only. Write them all in one way."
        cells[name] = np.full(len(index), Unreadable("of unknown unit", reason), dtype=object)
    stacked.copied = {
        name: {
            f"{row} of sheet {s!r}" for t, s in zip(tables, by_gear.values()) for row in t.copied.get(t.find(name), ())
        }
        for name in shared
    }
    stacked.cells, stacked.index = cells, np.array(index, dtype=object)
    stacked.source = stacked.source.rpartition(", sheet ")[0]
    stacked.notes = [note for table in tables for note in table.notes]
    return stacked


def read_gears(table: Table, column: str, order: Sequence[Any] | None) -> tuple[list[Any], Array]:
    """The gears in order, and each row's place among them. Rows of gears that are not listed are dropped."""
    values = table.variable(column)
    codes, labels = encode_factorized(*table.factorized_values(column, values))
    table.refuse(codes < 0, column, "but every row needs its gear. Fill it in.")
    if order is None:
        gears = [values[row] for row in first_of_each(codes)]
        if values.dtype != object:
            gears = [int(gear) if float(gear).is_integer() else float(gear) for gear in gears]
        return gears, codes
    place = np.full(len(labels), -1)
    for j, gear in enumerate(order):
        found = find_label(label_of(gear), labels)
        if found is None:
            raise DataError(f"{table.source}: {column!r} has no gear {gear!r}; {suggestion(str(gear), labels)}")
        place[found] = j
    codes = place[codes]
    if (codes < 0).any():
        others = listing(label for label, j in zip(labels, place) if j < 0)
        table.notes.append(f"{plural((codes < 0).sum(), 'row')} of gears not in gears= left out ({others}).")
        table.keep(codes >= 0)
        codes = codes[codes >= 0]
    return list(order), codes


def one_column(role: str, given: Any) -> list[Any]:
    if isinstance(given, list | tuple | dict):
        raise DataError(f"in a long table, {role}= names one column, and got {given!r}.")
    return [given]


def long_records(
    table: Table,
    gears: Array,
    count: str | None,
    lengths: Array,
    hauls: Array,
    tows: Array,
    measures: dict[str, Any],
    absent: str | None,
    emptied: Array,
    weighed: bool = False,
) -> Records:
    """`emptied` marks the rows that stand for empty tows, from where= or tows=."""
    unmeasured = np.isnan(lengths)
    fished = np.ones(len(table), dtype=bool)
    if count is None:
        counts = np.where(emptied, 0.0, 1.0)
        if unmeasured.any():
            # With a row a fish, a blank length alone in its tow records an empty tow.
            deployment = combine(hauls, tows, gears)
            counts[unmeasured & (np.bincount(deployment)[deployment] == 1)] = 0.0
        if empty := int((counts[~emptied] == 0).sum()):
            table.notes.append(f"{plural(empty, 'row')} with no length, alone in a tow, read as an empty tow.")
    else:
        counts = read_counts(table, count, weighed)
        blank = np.isnan(counts) & ~unmeasured
        if absent is None:
            reason = "which may mean no fish, or that the gear did not fish. Pass absent='zero' or 'not_fished'."
            table.refuse(blank, count, reason)
        if absent == "not_fished":
            fished = ~blank
            deployment = combine(hauls, tows, gears)
            reason = "but the gear has counts at other lengths of that haul, so it did fish. Write 0 for no fish."
            table.refuse(blank & np.isin(deployment, deployment[counts >= 0]), count, reason)
        counts = np.nan_to_num(counts)
    values = read_measures(table, measures, fished, counts, lengths)
    return Records(np.arange(len(table)), hauls, tows, gears, lengths, counts, *values).take(fished)


def add_absent_gears(
    records: Records,
    table: Table,
    gears: list[Any],
    hauls: Array | None,
    absent: str | None,
    weighted: bool,
    emptied: Array,
) -> Records:
    """Give a gear with no rows in a haul an empty tow there, if that is what its absence means."""
    if absent == "not_fished" or hauls is None:
        return records
    n_present = np.count_nonzero(np.bincount(records.haul * len(gears) + records.gear))
    if n_present == len(gears) * np.count_nonzero(np.bincount(records.haul)):
        return records
    n_tows = np.zeros((records.haul.max(initial=0) + 1, len(gears)), dtype=int)
    first = first_of_each(combine(records.haul, records.gear, records.tow))
    np.add.at(n_tows, (records.haul[first], records.gear[first]), 1)
    haul, gear = np.nonzero((n_tows == 0) & n_tows.any(axis=1, keepdims=True))

    def place(i: int) -> str:
        label = label_of(hauls[records.row[records.haul == haul[i]][0]])
        return f"{table.source}: gear {gears[gear[i]]!r} has no rows in haul {label!r}"

    unclear = weighted | (n_tows[haul].max(axis=1) > 1) | (absent is None)
    # A haul that holds only other fish says nothing of the gears, so it is not worth stopping for.
    if len(idle := np.setdiff1d(haul[unclear], records.haul[~emptied[records.row]])):
        table.notes.append(f"{plural(len(idle), 'haul')} with none of the chosen fish, and a gear missing, left out.")
        return add_absent_gears(
            records.take(~np.isin(records.haul, idle)), table, gears, hauls, absent, weighted, emptied
        )
    if absent is None:
        raise DataError(
            f"{place(0)}. That may mean no fish, or that it did not fish. Pass absent='zero' or absent='not_fished'."
        )
    if unclear.any():
        raise DataError(
            f"{place(int(unclear.argmax()))}, so its tows, effort or fraction there are not known. Add a row for "
            "each empty tow, with no length and a count of 0."
        )
    meshes = [np.unique(records.mesh[records.gear == j]) for j in range(len(gears))]
    mesh = np.array([sizes[0] if len(sizes) == 1 else np.nan for sizes in meshes])[gear]
    ones = np.ones(len(haul))
    tow = records.tow[first_of_each(records.haul)][np.searchsorted(np.unique(records.haul), haul)]
    effort, fraction = ones * records.effort[0], ones * records.fraction[0]
    added = Records(np.full(len(haul), -1), haul, tow, gear, ones * np.nan, ones * 0, effort, fraction, mesh)
    return joined([records, added])
