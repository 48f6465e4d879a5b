"""Pools a catch's records into rows, for the variables that a formula uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from selformula import limits
from selformula.arrays import Array, ranges
from selformula.catch.records import Records, compact
from selformula.catch.tally import Entries, Tally
from selformula.errors import DataError
from selformula.tables.labels import combine, first_of_each, is_constant_within, label_of

# Says where a row of the user's table is.
Place = Callable[[int], str]
_BYTES_OF_AN_ENTRY = 100


@dataclass(frozen=True)
class Pooling:
    """How the hauls of a catch are added up."""

    # What the column of hauls was called.
    haul: str | None
    by: Sequence[str]
    scale: bool


def common_value(values: Array, groups: Array, n_groups: int) -> Array:
    """Each group's one value, blanks aside. It is NaN where there are several, or none."""
    low, high = np.full(n_groups, np.inf), np.full(n_groups, -np.inf)
    np.fmin.at(low, groups, values)
    np.fmax.at(high, groups, values)
    with np.errstate(invalid="ignore"):
        return np.where((high - low <= 1e-12 * high) & np.isfinite(high), high, np.nan)


def states_every_measure(records: Records, rows_stand_alone: bool) -> bool:
    """Whether no effort, fraction or mesh is blank or in doubt, so that `pool` has none to refuse."""
    has_mesh = records.has_mesh
    if rows_stand_alone:
        return all(map(_is_stated, (records.effort, records.fraction, *[records.mesh] * has_mesh)))
    by_tow, by_gear = (records.haul, records.gear, records.tow), (records.haul, records.gear)
    measures = [(records.effort, by_tow), (records.fraction, by_tow), *[(records.mesh, by_gear)] * has_mesh]
    return all(
        _is_stated(values) and (np.ptp(compact(values)) == 0 or _one_each(values, combine(*units)) is not None)
        for values, units in measures
    )


def _is_stated(values: Array) -> bool:
    return bool(0 < compact(values).min() <= compact(values).max() < np.inf)


def _one_each(values: Array, groups: Array) -> Array | None:
    """Each group's value, if all its members have the same."""
    found = np.empty(groups.max() + 1)
    found[groups] = values
    return found if (found[groups] == values).all() else None


def pool(
    records: Records,
    gears: Sequence[object],
    columns: dict[str, Array],
    place: Place,
    rows_stand_alone: bool,
    keep_empty: bool,
    pooling: Pooling | None,
) -> Tally:
    """`columns` holds the variables, by row of the user's table. Rows without fish go, unless `keep_empty`."""
    tow = combine(records.haul, records.gear, records.tow)
    tow_record = first_of_each(tow)
    haul = records.haul * (pooling is None)
    has_length = ~np.isnan(records.length)
    for name, values in columns.items():
        _check_filled(records, place, name, values, (records.count > 0) | keep_empty & has_length)

    splitting = {} if rows_stand_alone else _splitting(records, place, columns, haul, tow)
    by_gear = [name for name, kind in splitting.items() if kind == "gear"]

    def split_by(*kinds: str) -> Array:
        values = [by_record(records, columns[name]) for name, kind in splitting.items() if kind in kinds]
        return combine(haul, *values) if values else haul

    stratum, group = split_by("tow"), split_by("tow", "fish")
    # A slice takes no copies.
    measured: Array | slice = slice(None) if has_length.all() else np.flatnonzero(has_length)
    row = combine(records.row[measured]) if rows_stand_alone else combine(group[measured], records.length[measured])
    if not keep_empty and not (holds_fish := np.bincount(row, records.count[measured]) > 0).all():
        kept = holds_fish[row]
        measured, row = np.flatnonzero(has_length)[kept], (np.cumsum(holds_fish) - 1)[row[kept]]
    row_record = first_of_each(row) if isinstance(measured, slice) else measured[first_of_each(row)]

    if rows_stand_alone:
        entry_row, entry_tow, entry = row, tow[measured], np.arange(len(row))
    else:
        entry_row, entry_tow, row_start, tow_place = _cross(stratum[row_record], stratum[tow_record])
        entry = row_start[row] + tow_place[tow[measured]]

    def describe(i: int) -> str:
        record = row_record[entry_row[i]]
        gear = gears[records.gear[tow_record[entry_tow[i]]]]
        return f"{place(records.row[record])}: gear {gear!r} at length {records.length[record]:g}"

    @cache
    def groups_of_fish() -> Array:
        return combine(np.concatenate([tow, entry_tow]), np.concatenate([group, group[row_record][entry_row]]))

    def fill(role: str, values: Array) -> Array:
        """What an entry does not state is taken from its tow's fish of the same group, or else from its tow."""
        if _is_stated(values):
            if rows_stand_alone:
                return np.ascontiguousarray(values[measured])
            if (of_tow := _one_each(values, tow)) is not None:
                return of_tow[entry_tow]
        filled = common_value(values[measured], entry, len(entry_row))
        stated = np.bincount(entry, ~np.isnan(values[measured]), len(entry_row)) > 0
        _refuse(stated & np.isnan(filled), describe, f"has several values of {role}. {_APART}")
        if not stated.all():
            alike, caught_nothing = groups_of_fish(), np.bincount(tow, records.count) == 0
            in_group = common_value(values, alike[: len(tow)], alike.max() + 1)[alike[len(tow) :]]
            in_tow = common_value(values, tow, len(tow_record))
            if role == "fraction":
                in_tow[np.isnan(in_tow) & caught_nothing] = 1.0  # All of an empty catch is measured.
            filled = np.where(stated, filled, np.where(np.isnan(in_group), in_tow[entry_tow], in_group))
            if role == "fraction" and pooling is not None:
                filled[np.isnan(filled)] = 1.0  # Only raised catches are used, and no fish are none at any fraction.
        _refuse(
            np.isnan(filled),
            describe,
            f"has no fish and no clear {role}, since its tow has several or none. "
            f"Give that length a row with a count of 0 and its {role}.",
        )
        return filled

    effort, count = fill("effort", records.effort), np.bincount(entry, records.count[measured], len(entry_row))
    # The shares of a wider class add up to its whole number of fish, but for rounding.
    if (count != np.round(count)).any():
        count = np.where(np.abs(count - np.round(count)) < 1e-11 * count, np.round(count), count)
    entries = Entries(entry_row, entry_tow, count, effort * fill("fraction", records.fraction), effort)
    shape = len(row_record), len(gears)
    has_mesh = records.has_mesh
    cell = entry_row, records.gear[tow_record][entry_tow if by_gear or has_mesh else []]
    gear_variables = {}
    for name in by_gear:
        values = by_record(records, columns[name], borrow=False)[tow_record][entry_tow]
        _refuse(pd.isna(values), describe, f"has no value of {name!r}. Add a row for its empty tow, with one.")
        gear_variables[name] = _by_gear(shape, cell, values)
    if has_mesh:
        mesh = fill("mesh", records.mesh)
        gear_variables["mesh"] = _by_gear(shape, cell, mesh)
        _refuse(
            gear_variables["mesh"][cell] != mesh,
            describe,
            "has tows with several meshes. Name them as gears.",
        )
    source = records.row[row_record]
    return Tally(
        len(gears),
        records.length[row_record],
        haul[row_record],
        source,
        {name: values[source] for name, values in columns.items() if name not in by_gear},
        gear_variables,
        entries,
        records.gear[tow_record],
        records.haul[tow_record],
        records.tow[tow_record],
        tow_record,
        None if pooling is None else pooling.scale,
    )


_APART = "If they are different tows, pass tow=; if different hauls or species, keep them apart with haul= or where=."


def _refuse(wrong: Array, describe: Callable[[int], str], reason: str) -> None:
    if wrong.any():
        raise DataError(f"{describe(int(wrong.argmax()))} {reason}")


def _check_filled(records: Records, place: Place, name: str, values: Array, needed: Array) -> None:
    lacking = pd.isna(values) if values.dtype == object else ~np.isfinite(values)
    if not lacking.any():
        return
    rows = records.row[needed]
    unusable = lacking[rows]
    if unusable.any():
        row = rows[unusable].min()
        state = "missing" if pd.isna(values[row]) else label_of(values[row])
        raise DataError(
            f"{place(row)}: {name!r} is {state}, and the formula uses it "
            f"({len(np.unique(rows[unusable])):,} such rows). Fill it in, or remove those hauls from the data."
        )


def by_record(records: Records, values: Array, borrow: bool = True) -> Array:
    """A column's value for each record. One without takes that of its haul, if `borrow`."""
    found = values[records.row].astype(values.dtype if values.dtype == object else float)
    found[records.row < 0] = None if values.dtype == object else np.nan
    blank = pd.isna(found)
    if blank.any():
        tow = combine(records.haul, records.gear, records.tow)
        for groups in (tow, records.haul) if borrow else (tow,):
            found = pd.Series(found, dtype=found.dtype).groupby(groups).transform("first").where(pd.isna(found), found)
            found = found.to_numpy(dtype=values.dtype if values.dtype == object else float, copy=True)
    return found


def kinds_of_tow(records: Records, place: Place, columns: dict[str, Array]) -> Array:
    """A code for each record, by the columns that set pooled tows apart. A tow fishes for every species and sex."""
    everything = records.haul * 0
    splitting = _splitting(records, place, columns, everything, combine(records.haul, records.gear, records.tow))
    return combine(everything, *(by_record(records, columns[n]) for n, kind in splitting.items() if kind == "tow"))


def _splitting(records: Records, place: Place, columns: dict[str, Array], haul: Array, tow: Array) -> dict[str, str]:
    """The variables that vary within a haul, and whether they do so by gear, by tow or by fish."""
    kinds = {}
    stated = records.row >= 0
    for name, column in columns.items():
        values = column[records.row]
        known = stated & ~pd.isna(values)
        if is_constant_within(values[known], haul[known]):
            continue
        if is_constant_within(values[known], combine(haul, records.gear)[known]):
            kinds[name] = "gear"
        elif is_constant_within(values[known], tow[known]):
            kinds[name] = "tow"
            unknown = np.flatnonzero(stated & ~np.isin(tow, tow[known]))
            if len(unknown):
                row = records.row[unknown[0]]
                raise DataError(f"{place(row)}: {name!r} is missing for an empty tow, whose effort counts. Fill it in.")
        else:
            kinds[name] = "fish"
    return kinds


def _cross(row_stratum: Array, tow_stratum: Array) -> tuple[Array, Array, Array, Array]:
    """Every pair of a row and a tow in the same stratum, sorted by row and then by tow.

    Then each row's first pair, and each tow's place among the pairs of any of its rows.
    """
    order = np.argsort(tow_stratum, kind="stable")
    sizes = np.bincount(tow_stratum, minlength=row_stratum.max() + 1)
    starts = np.cumsum(sizes) - sizes
    n_tows = sizes[row_stratum]
    if n_tows.sum() * _BYTES_OF_AN_ENTRY > limits.file_memory():
        raise DataError(
            f"the catch has {len(row_stratum):,} rows of lengths, and up to {n_tows.max():,} tows count at each, which "
            f"would take more than the limit of {limits.file_memory() / 1e9:.3g} GB of memory. Round the lengths to "
            "wider classes, or leave variables of single fish out of the formula."
        )
    rows = np.repeat(np.arange(len(row_stratum)), n_tows)
    tow_place = np.argsort(order) - starts[tow_stratum]
    return rows, order[ranges(starts[row_stratum], n_tows)], np.cumsum(n_tows) - n_tows, tow_place


def _by_gear(shape: tuple[int, int], cell: tuple[Array, Array], values: Array) -> Array:
    table = np.full(shape, None if values.dtype == object else np.nan, dtype=values.dtype)
    table[cell] = values
    return table
