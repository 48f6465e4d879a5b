"""Fish that were counted and not measured: they are left out, or raise the measured fish of their tow."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.column_names import names_kinds_of_fish, names_species
from selformula.catch.records import Records, joined
from selformula.errors import DataError, listing, plural
from selformula.tables.labels import combine, first_of_each, is_constant_within
from selformula.tables.table import Table

# The share of a gear's catch that can be left out with no warning.
SLIGHT_LOSS = 0.02


@dataclass(frozen=True)
class Settled:
    """Records in which every fish has a length."""

    records: Records
    suspicions: list[str]
    # Whether some records have lengths that their rows of the table do not.
    borrowed: bool = False


def is_unmeasured(records: Records) -> Array:
    return np.isnan(records.length) & (records.count > 0)


def measured_only(records: Records) -> Records:
    lost = is_unmeasured(records)
    return replace(records, count=np.where(lost, 0.0, records.count)) if lost.any() else records


def leave_out(table: Table, records: Records, gears: Sequence[Any], warn: bool) -> Settled:
    lost = is_unmeasured(records)
    first = table.place(records.row[lost].min())
    table.notes.append(f"{records.count[lost].sum():,.0f} fish with no length left out (the first in {first}).")
    caught = records.count / np.nan_to_num(_fractions(records, _tows(records)), nan=1.0)
    share = np.bincount(records.gear, caught * lost) / np.bincount(records.gear, caught)
    shares = [f"{own:.1%} of the catch of {gear!r}" for gear, own in zip(gears, share) if own > SLIGHT_LOSS + 1e-12]
    suspicion = (
        f"{table.source}: fish with no length were left out, and they are {' and '.join(shares)}. If they are the "
        'rest of their tows\' catches, pass unmeasured="raise"; to leave them out with no warning, unmeasured="drop".'
    )
    return Settled(measured_only(records), [suspicion] if warn and shares else [])


def raise_to_whole_catch(
    table: Table, records: Records, gears: Sequence[Any], used: Collection[str], rows_stand_alone: bool
) -> Settled:
    """Lower each tow's fractions until its measured fish stand for its unmeasured ones too.

    `used` are the columns that have a role, and so say nothing of the kind of fish.
    """
    tow, rest = _tows(records), is_unmeasured(records)
    fraction = _fractions(records, tow)
    if (unclear := rest & np.isnan(fraction)).any():
        raise DataError(
            f"{table.place(records.row[unclear][0])}: these fish with no length have no fraction, and their tow has "
            "several or none. Give the row the share of such fish that was counted, which is 1 if all were."
        )
    suspicions = list(_raised_twice(table, records, tow, fraction))
    caught = np.where(records.count > 0, records.count / fraction, 0.0)
    names, kinds = _kinds_of_fish(table, records, tow, used)
    measured = np.where(rest, 0.0, caught)
    factor, orphans = _factors(tow, kinds, rest, caught)
    loans, unknown = _borrow(table, replace(records, count=caught), tow, kinds, orphans, measured * factor)
    if unknown.any():
        first = np.flatnonzero(unknown)[0]
        suspicions.append(
            f"{table.place(records.row[first])}: {gears[records.gear[first]]!r} has no measured fish of this "
            f"{' and '.join(map(repr, names))} to take lengths from, so these were left out "
            f"({records.count[unknown].sum():,.0f} such fish in all). Choose the fish that were measured with where=."
        )

    # A tow with fish is known by them. One whose fish were all left out needs its record.
    kept = ~rest | ~np.isin(tow, tow[(measured > 0) | (orphans & ~unknown)])
    borrowed = len(loans) > 0
    raised = replace(measured_only(records), fraction=records.fraction / factor).take(kept)
    by_kind = not is_constant_within(factor[~rest], tow[~rest])
    if borrowed or (by_kind and not rows_stand_alone):
        raised = _with_one_factor_a_tow(measured_only(records).take(kept), factor[kept], loans)

    if (counted := rest & ~unknown).any():
        text = (
            f"{records.count[counted].sum():,.0f} fish with no length, in {plural(len(np.unique(tow[counted])), 'tow')}"
            ", were taken as the rest of the catch, and lower the fraction measured."
        )
        if names:
            text += f" They raise the measured fish of their own {listing(names)}."
        if names and (borrowed or (by_kind and not rows_stand_alone)):
            text += (
                " A tow's measured fish are shared out by that raised catch; to fit one kind, choose it with where=."
            )
        table.notes.append(text)
    if borrowed:
        table.notes.append(
            f"{records.count[orphans & ~unknown].sum():,.0f} of them, in "
            f"{plural(len(np.unique(tow[orphans & ~unknown])), 'tow')} where none like them was measured, borrow the "
            f"lengths of their gear's raised catch (the first in {table.place(loans.row.min())}). "
            "A tow with no measured fish counts as one."
        )
    return Settled(raised, suspicions, borrowed)


def _tows(records: Records) -> Array:
    return combine(records.haul, records.gear, records.tow)


def _tow_value(values: Array, tow: Array) -> Array:
    """For each record, its tow's one value, blanks aside; NaN where there are several, or none."""
    by_tow = pd.Series(values).groupby(tow)
    low, high = by_tow.transform("min").to_numpy(), by_tow.transform("max").to_numpy()
    return np.where(np.isclose(low, high, rtol=1e-12, atol=0), high, np.nan)


def _fractions(records: Records, tow: Array) -> Array:
    return np.where(np.isnan(records.fraction), _tow_value(records.fraction, tow), records.fraction)


def _raised_twice(table: Table, records: Records, tow: Array, fraction: Array) -> Iterator[str]:
    """Fractions that were worked out from the very rows that are about to lower them."""
    rest, whole = np.bincount(tow, records.count * is_unmeasured(records)), np.bincount(tow, records.count)
    telling = (rest > 0) & (rest < whole)
    measured = np.where(is_unmeasured(records) | (records.count == 0), np.nan, fraction)
    given = _tow_value(measured, tow)[first_of_each(tow)][telling]
    if len(np.unique(given)) > 1 and np.allclose(given, 1 - rest[telling] / whole[telling], rtol=0.01):
        yield (
            f"{table.source}: each tow's fraction is already its measured fish over all its fish, so the catch was "
            'raised twice. Leave out the fractions, or pass unmeasured="drop".'
        )


def _kinds_of_fish(table: Table, records: Records, tow: Array, used: Collection[str]) -> tuple[list[str], Array]:
    """The columns that say what kind the unmeasured fish are, and each record's codes in them; −1 says nothing."""
    rest, stated = is_unmeasured(records), records.row >= 0
    measured = (records.count > 0) & ~rest
    kinds = {}
    for name in (name for name in table.cells if name not in used):
        values = table.column(name).values
        if values.dtype != object and not names_kinds_of_fish(name):
            continue
        codes = np.where(stated, pd.factorize(values)[0][records.row], -1)
        # 'Unsexed' or 'counted only' is no kind that could have been measured. A species is.
        if not names_species(name):
            codes[~np.isin(codes, codes[measured])] = -1
        known = (codes >= 0) & (records.count > 0)
        groups = np.zeros_like(tow) if names_kinds_of_fish(name) else tow
        if known[rest].any() and not is_constant_within(codes[known], groups[known]):
            kinds[name] = codes
    return list(kinds), np.array(list(kinds.values()), dtype=int).reshape(len(kinds), len(records)).T


def _alike(groups: Array, kinds: Array, asking: Array) -> Iterator[tuple[Array, Array]]:
    """The asking records that state the same columns, the fullest first, and a key that their like share."""
    patterns = np.unique(kinds[asking] >= 0, axis=0) if kinds.size else np.ones((1, 0), dtype=bool)
    for pattern in sorted(patterns, key=lambda pattern: -pattern.sum()):
        yield asking & ((kinds >= 0) == pattern).all(axis=1), combine(groups, *kinds[:, pattern].T)


def _factors(tow: Array, kinds: Array, rest: Array, caught: Array) -> tuple[Array, Array]:
    """What each record is raised by, and the unmeasured records whose tow has no measured fish like them."""
    factor, orphans = np.ones(len(tow)), np.zeros(len(tow), dtype=bool)
    for asking, key in _alike(tow, kinds, rest):
        measured, more = np.bincount(key, caught * factor * ~rest)[key], np.bincount(key, caught * asking)[key]
        factor *= 1 + np.divide(more, measured, out=np.zeros(len(key)), where=measured > 0)
        orphans |= asking & (measured == 0)
    return factor, orphans


def _borrow(
    table: Table, caught: Records, tow: Array, kinds: Array, orphans: Array, raised: Array
) -> tuple[Records, Array]:
    """The orphans' catch spread over the lengths of their gear's like fish, and those that have no such fish."""
    effort, mesh = (np.where(np.isnan(v), _tow_value(v, tow), v) for v in (caught.effort, caught.mesh))
    if (unclear := orphans & np.isnan(effort)).any():
        raise DataError(f"{table.place(caught.row[unclear][0])}: this tow has fish but no effort. Fill it in.")
    caught = replace(caught, effort=effort, mesh=mesh)
    loans, unknown = [caught.take(np.arange(0))], orphans.copy()
    for asking, key in _alike(caught.gear, kinds, orphans):
        for kind in np.unique(key[asking]):
            lenders = (key == kind) & (raised > 0)
            if not lenders.any():
                continue
            lengths, at = np.unique(caught.length[lenders], return_inverse=True)
            shares = np.bincount(at, raised[lenders]) / raised[lenders].sum()
            borrowers = np.flatnonzero(asking & (key == kind))
            unknown[borrowers] = False
            # With a row a fish there are many, and one of each tow can speak for all.
            own = combine(tow[borrowers])
            loan = caught.take(np.repeat(borrowers[first_of_each(own)], len(lengths)))
            count = np.outer(np.bincount(own, caught.count[borrowers]), shares).ravel()
            loans.append(replace(loan, length=np.tile(lengths, own.max() + 1), count=count))
    return joined(loans), unknown


def _with_one_factor_a_tow(records: Records, factor: Array, loans: Records) -> Records:
    """Raise all of a tow alike, and share its measured fish out so that each record's raised catch is right.

    A formula that does not tell the kinds of fish apart adds them, and they must then have one fraction.
    """
    both = joined([records, loans])
    tow, own = _tows(both), np.arange(len(both)) < len(records)
    before = np.where(own & (both.count > 0), both.count / both.fraction, 0.0)
    after = np.concatenate([before[own] * factor, loans.count])
    fish, total_before, total = (np.bincount(tow, values)[tow] for values in (both.count * own, before, after))
    with np.errstate(invalid="ignore", divide="ignore"):
        fraction = np.where(own & (fish > 0), both.fraction * total_before / total, np.nan)
        overall = np.maximum(fish, 1) / total
    at_length = pd.Series(fraction).groupby(combine(tow, both.length)).transform("first").to_numpy()
    fraction = np.where(own & (fish > 0), fraction, np.where(np.isnan(at_length), overall, at_length))
    fraction = np.where(total > 0, fraction, both.fraction)
    count = np.where(after > 0, after * fraction, 0.0)
    # Tows that only rounding has touched keep their whole numbers.
    return replace(
        both, count=np.where(own & np.isclose(count, both.count, 1e-12, 0), both.count, count), fraction=fraction
    )
