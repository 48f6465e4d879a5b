"""Looks for the field's common mistakes in data that is otherwise valid."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.column_names import names_species, names_trips
from selformula.catch.records import Records
from selformula.errors import plural
from selformula.tables.labels import combine, encode, first_of_each, is_constant_within
from selformula.tables.table import Table

_USUAL = {
    "count": (("n", "count", "counts", "number", "freq", "frequency"), "each row is taken as one fish"),
    "catch": (("catch", "catch_n", "total_catch"), "all fish are taken as measured"),
}


def unused_column(table: Table, role: str, but: Collection[str] = ()) -> Iterator[str]:
    """A column with a usual name for a role that was given none."""
    names, effect = _USUAL[role]
    for name in filter(table.has, names):
        if table.find(name) not in but and (table.column(name).values != 1).any():
            yield (
                f"{table.source} has a column {name!r}, but {role}= is not given, so {effect}. "
                f"To use it, pass {role}={name!r}."
            )


def stray_length(table: Table, lengths: Array, rows: Array) -> Iterator[str]:
    """A few lengths far from all the others, as a slipped decimal mark or another unit would leave."""
    sizes, counts = np.unique(lengths, return_counts=True)
    if len(sizes) < 5:
        return
    below = np.cumsum(counts)[:-1]
    few = max(2, 0.05 * len(lengths))
    high = (sizes[1:] > 2.5 * sizes[:-1]) & (len(lengths) - below <= few)
    low = (sizes[1:] > 4 * sizes[:-1]) & (below <= few) & (sizes[1:] > 4 * np.median(np.diff(sizes)))
    for gap in np.flatnonzero(high | low)[:1]:
        stray, nearest = (sizes[gap + 1], sizes[gap]) if high[gap] else (sizes[gap], sizes[gap + 1])
        yield (
            f"{table.place(rows[lengths == stray][0])}: length {stray:g} is far from the rest, of which the "
            f"nearest is {nearest:g}. Check for a slipped decimal mark or another unit."
        )


def raised_counts(table: Table, records: Records, gears: Sequence[Any]) -> Iterator[str]:
    """Whole counts that are all multiples of the raising factor, or of anything, were not measured so."""
    if records.count.max() <= 1 and (records.count == np.round(records.count)).all():
        return  # A row for each fish.
    caught = np.flatnonzero(records.count > 0)
    tow = combine(records.haul[caught], records.tow[caught], records.gear[caught])
    n_tows = tow.max() + 1
    # Most tows are cleared by a count of 1, which is a multiple of nothing, unless it is a factor near 1 rounded off.
    fraction = records.fraction[caught]
    cleared = np.zeros(n_tows, dtype=bool)
    cleared[tow[(records.count[caught] == 1) & ((fraction <= 0.6) | (1.2 * fraction.min() >= 1))]] = True
    if cleared.all():
        return
    doubtful = np.flatnonzero(~cleared[tow])
    tow = combine(tow[doubtful])
    order = caught[doubtful[np.argsort(tow, kind="stable")]]
    sizes = np.bincount(tow)
    starts = np.cumsum(sizes) - sizes
    count, fraction = records.count[order], records.fraction[order]
    divisor = np.gcd.reduceat(count.astype(np.int64), starts)
    measured = np.round(count * fraction)
    on_grid = (measured > 0) & (np.abs(measured / fraction - count) <= 0.5 + 1e-6)
    # The log of the chance that honest counts look like this.
    by_fraction = np.add.reduceat(np.log(np.minimum(1.2 * fraction, 1)), starts)
    chance = np.minimum(-sizes * np.log(divisor), np.where(np.logical_and.reduceat(on_grid, starts), by_fraction, 0))
    varied = np.maximum.reduceat(count, starts) > np.minimum.reduceat(count, starts)
    for suspect in np.flatnonzero(varied & (chance < np.log(1e-5 / n_tows)))[:1]:
        record = order[starts[suspect]]
        factor = divisor[suspect] if divisor[suspect] > 1 else 1 / records.fraction[record]
        yield (
            f"{table.place(records.row[record])}: the counts of {gears[records.gear[record]]!r} in this haul are "
            f"all multiples of {factor:.4g}, so they look raised. Raised counts make intervals too narrow. "
            "Give the measured counts, with fractions= or raising=."
        )


def swapped_cover(records: Records, cover: int, gears: Sequence[Any]) -> Iterator[str]:
    caught = records.take(records.count > 0)
    n_hauls = caught.haul.max() + 1
    totals = np.maximum(np.bincount(caught.haul, caught.count, n_hauls), 1)

    def centred(values: Array) -> Array:
        return values - (np.bincount(caught.haul, caught.count * values, n_hauls) / totals)[caught.haul]

    length, in_cover = centred(caught.length), centred((caught.gear == cover).astype(float))
    if caught.count @ (length * in_cover) > 2 * np.sqrt(caught.count @ (length * in_cover) ** 2):
        yield (
            f"The fish in the cover, {gears[cover]!r}, are longer than those in the codend, so retention falls "
            "with length. Codend and cover look swapped: check cover=. If this is a grid that turns large fish away, "
            "fit the excluder curve."
        )


def duplicated_rows(table: Table, fish: Array, keys: Array, certain: bool) -> Iterator[str]:
    """Rows with fish that repeat another in every column. Unless `certain`, small ones may do so by chance."""
    if keys.max(initial=-1) + 1 == len(keys) or fish.max() <= 1:
        return
    same = combine(keys, *table.cells.values())
    first = first_of_each(same)[same]
    rows = np.arange(len(same))
    repeats = (first != rows) & (fish > 0)
    if not certain and repeats.sum() < 0.45 * (fish > 0).sum():
        repeats &= (fish >= 20) | (first == rows - 1)
    for row in np.flatnonzero(repeats)[:1]:
        yield (
            f"{table.place(row)} duplicates row {table.index[first[row]]} ({plural(repeats.sum(), 'such row')} "
            "in all), and both were counted. Delete duplicates, or add a column that tells them apart."
        )


def stray_label(name: str, values: Array, haul: Array, place: Callable[[int], str]) -> Iterator[str]:
    """A level that one row has, in a column that otherwise describes whole hauls, is likely a slip of the pen."""
    codes = encode(values)[0]
    rare = (np.bincount(codes)[codes] == 1) & (np.bincount(haul)[haul] > 3)
    if 0 < rare.sum() <= 3 and is_constant_within(codes[~rare], haul[~rare]):
        row = int(rare.argmax())
        yield (
            f"{place(row)}: {name!r} is {values[row]!r} in this row alone, which makes it a level of its own. "
            "Check its spelling."
        )


def mixed_hauls(table: Table, records: Records, hauls: list[str], tows: list[str], gear: str) -> Iterator[str]:
    """Columns that show one haul or tow number, or one table, to hold what should not be pooled."""
    role, labels = ("haul", hauls) if hauls else ("tow", tows)
    used = {table.find(name) for name in (gear, *hauls, *tows)}
    for name in (name for name in table.cells if name not in used):
        is_trip = bool(labels) and names_trips(name)
        if not (is_trip or names_species(name)):
            continue
        values = table.column(name).values[records.row]
        stated = ~pd.isna(values)
        if is_constant_within(values[stated], combine(records.haul, records.tow, records.gear)[stated]):
            continue
        if is_trip:
            yield (
                f"{table.source}: one {labels[-1]!r} spans several values of {name!r}, and they were pooled. "
                f"If {role} numbers repeat across trips, pass {role}={[name, *labels]}."
            )
        else:
            yield (
                f"{table.source} holds several values of {name!r}. They are pooled unless the formula uses "
                f"that column; to keep one, pass where={{{name!r}: ...}}."
            )
