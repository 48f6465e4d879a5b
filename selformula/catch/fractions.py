"""Fractions that a table does not state: those that follow from totals, and those of catches with no fish."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from selformula.arrays import Array
from selformula.catch.pooling import common_value
from selformula.catch.records import Records, joined
from selformula.errors import DataError, listing, plural
from selformula.tables.labels import combine, first_of_each
from selformula.tables.table import Table

# A count on deck can fall this far short of the fish that were measured: a few fish, or a share of them.
MISCOUNT_FISH, MISCOUNT_SHARE = 2, 0.05


def from_totals(
    table: Table, records: Records, names: Sequence[str], is_wide: bool, row_a_fish: bool, of_tows: bool
) -> Records:
    """Set each fraction to the fish measured over the fish caught. `names` has a column for each column of counts.

    The catch of a tow that has no measured fish becomes a record with no length.
    """
    columns = np.column_stack([table.numbers(name) for name in names])
    column = records.gear if is_wide else np.zeros(len(records), dtype=int)
    totals = columns[records.row, column]

    def refuse(wrong: Array, reason: str) -> None:
        for j, name in enumerate(names):
            table.refuse(np.isin(np.arange(len(table)), records.row[wrong & (column == j)]), name, reason)

    refuse(totals < 0, "but a catch cannot be negative. Correct it.")
    tow = combine(records.haul, records.gear, records.tow)
    stated = np.flatnonzero(~np.isnan(totals))
    by_tow = combine(tow[stated], totals[stated]).max(initial=0) == combine(tow[stated]).max(initial=0)
    by_tow = by_tow and (of_tows or row_a_fish or np.bincount(tow[stated]).max(initial=0) > 1 or len(stated) < len(tow))
    if not by_tow and (row_a_fish or _mostly_repeated(tow, totals, records.count)):
        leader = np.zeros(tow.max() + 1)
        leader[tow[stated[::-1]]] = totals[stated[::-1]]
        refuse(
            ~np.isnan(totals) & (totals != leader[tow]),
            "but other rows of its tow have another total. Give a tow one; if each species has its own, choose one "
            "with where=.",
        )
    unit = tow if by_tow else np.arange(len(records))
    has_length = ~np.isnan(records.length)
    counted, measured = np.bincount(unit, records.count), np.bincount(unit, records.count * has_length)
    total = common_value(totals, unit, len(counted))
    refuse((np.isnan(total) & (counted > 0))[unit], "but there are fish. Fill in the whole catch.")
    total = np.nan_to_num(total)
    excess = counted - total
    refuse(
        (excess > np.maximum(MISCOUNT_FISH, MISCOUNT_SHARE * counted))[unit],
        "which is well below the number of fish that it should include. Check it, and the labels of those fish.",
    )
    total = np.maximum(total, counted)
    each = "tow" if by_tow else "row"
    text = f"Fractions are the fish measured over {listing(names)}, read as the catch of each {each}."
    if (over := excess > 1e-9 * counted).any():
        text += (
            f" In {over.sum():,} of them there are slightly more fish than that, and all count as measured (the first "
            f"in {table.place(records.row[over[unit]].min())})."
        )
    table.notes.append(text)

    fraction = np.divide(measured, total, out=np.ones(len(total)), where=measured > 0)
    if not by_tow:
        refuse(has_length & (measured == 0) & (total > 0), "but none of them was measured. Merge the length classes.")
        count = np.where(has_length, records.count, total)
        return replace(records, count=count, fraction=np.where(total > 0, fraction, 0.0))
    records = replace(records, count=records.count * has_length, fraction=fraction[unit])
    unseen = (measured == 0) & (total > 0)
    rest = records.take(first_of_each(unit)[unseen])
    return joined([records, replace(rest, length=np.full(len(rest), np.nan), count=total[unseen])])


def _mostly_repeated(tow: Array, totals: Array, counts: Array) -> bool:
    """Whether rows with different counts mostly share a total, as the totals of single rows would not."""
    rows = np.flatnonzero((counts > 0) & ~np.isnan(totals))
    if not len(rows):
        return False
    same = combine(tow[rows], totals[rows])
    return bool(np.isnan(common_value(counts[rows], same, same.max() + 1))[same].mean() > 0.5)


def settle_zeros(table: Table, records: Records) -> Records:
    """Replace each fraction of 0, which is what 0 fish measured of 0 caught leaves. It would weigh as not fishing."""
    zero = records.fraction == 0
    if not zero.any():
        return records
    tow = combine(records.haul, records.gear, records.tow)
    fraction = np.where(zero, np.nan, records.fraction)
    has_fish = (np.bincount(tow, records.count) > 0)[tow]
    stated = common_value(fraction, tow, tow.max() + 1)[tow]
    fraction[zero] = np.nan_to_num(stated[zero], nan=1.0)
    order = np.lexsort((records.length, tow))
    for rows in np.split(order, np.flatnonzero(np.diff(tow[order])) + 1):
        asking = rows[zero[rows] & np.isnan(stated[rows])]
        known = rows[(records.fraction[rows] > 0) & ~np.isnan(records.length[rows])]
        if not len(asking) or not len(known):
            continue
        lengths, at = np.unique(records.length[known], return_inverse=True)
        # A row with no length speaks for no class, so a blank is all that it needs.
        nearest = np.searchsorted((lengths[1:] + lengths[:-1]) / 2, records.length[asking])
        values = common_value(fraction[known], at, len(lengths))[nearest]
        if np.isnan(values).any():
            raise DataError(
                f"{table.place(records.row[asking[np.isnan(values)][0]])}: the fraction is 0, and no one fraction of "
                "its tow can stand for it. Name the hauls with haul=, or write the share that was looked at."
            )
        fraction[asking] = np.where(np.isnan(records.length[asking]), np.nan, values)
    if (whole := zero & ~has_fish).any():
        table.notes.append(
            f"In {plural(len(np.unique(tow[whole])), 'tow')} with no fish, the fraction is 0 or undefined (first in "
            f"{table.place(records.row[whole].min())}). The gear is taken to have fished and caught nothing, with a "
            "fraction of 1 unless the tow has another. If it did not fish, or its catch was not looked at, blank its "
            "counts and pass absent='not_fished'."
        )
    if (some := zero & has_fish).any():
        table.notes.append(
            f"At {plural(some.sum(), 'length')} with no fish, the fraction is 0 or undefined (the first in "
            f"{table.place(records.row[some].min())}). None are taken to have been caught, and the fraction is that of "
            "the nearest length in the tow."
        )
    return replace(records, fraction=fraction)
