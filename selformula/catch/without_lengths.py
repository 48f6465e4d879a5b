"""From a table of each tow's whole catch, counted or weighed, to the record of a catch.

All its fish stand in one class of length 0, so that rows, pooling and resampling are those of any other catch.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch import fractions, long, wide
from selformula.catch.choosing import Layout, choose
from selformula.catch.column_names import names_kinds_of_fish, names_species, names_trips, names_weights
from selformula.catch.data import NO_LENGTH, CatchData, check_gears
from selformula.catch.fields import ROUNDING, read_groups, read_lengths
from selformula.catch.joining import Join
from selformula.catch.reading import Roles, assemble, join_tows
from selformula.catch.records import Records
from selformula.errors import DataError, listing
from selformula.tables.labels import as_names, combine, first_of_each, label_of
from selformula.tables.table import FileOptions, Source, Table

# Whole numbers whose typical catch is this large are as likely to be grams as fish.
_GRAMS = 1000


def read_totals(
    data: Source,
    catches: Any,
    gear: str | None,
    gears: Sequence[Any] | None,
    weighed: bool | None,
    roles: Roles,
    file_options: FileOptions,
) -> CatchData:
    if weighed is not None and not isinstance(weighed, bool | np.bool_):
        raise DataError(f"weighed= is True for weights or False for counts, not {weighed!r}.")
    if gear is None and pd.api.types.is_list_like(catches):
        roles = replace(roles, measures=wide.in_order(roles.measures, catches))
    layout = _layout(catches, gear, gears, roles)
    wanted = [name for name in layout.names if name != NO_LENGTH] if roles.tows is None else layout.counts
    options = file_options | {"where": None}
    if gear is None:
        table = Table(data, wanted, **options)
    else:
        table = long.long_table(data, gear, [name for name in wanted if name != gear], options, roles.tows is None)
    # Found first, so that no list of the table's columns shows the one that is added.
    for name in [*wanted, *layout.columns(*layout.measures)] if roles.tows is None else wanted:
        table.find(name)
    table.cells[NO_LENGTH] = np.zeros(len(table))
    joined = join_tows(table, roles, layout, gears, file_options)
    choice = choose(table, file_options.get("where"), layout, gears, roles.absent)
    suspicions = [*joined.suspicions, *choice.suspicions]
    if gear is None:
        order, codes = layout.counts, np.zeros(len(table), dtype=int)
    else:
        order, codes = long.read_gears(table, gear, gears)
        check_gears(order, roles.absent)
    if weighed is None:
        weighed, doubts = _guess_if_weighed(table, layout.counts)
        suspicions += doubts
    elif not weighed:
        for name in layout.counts:
            reason = "but a count is a whole number. For weights, or numbers that are raised, pass weighed=True."
            table.refuse(_is_fractional(table.numbers(name)), name, reason)

    haul, lengths = roles.haul, read_lengths(table, NO_LENGTH)
    if haul is None and roles.tow is None:
        haul = _number_rows(table)
        suspicions += _length_classes(table)
    tows, tow_labels = read_groups(table, roles.tow, "tow", codes)
    hauls, haul_labels = read_groups(table, haul, "haul", combine(codes, tows))
    is_added = (np.arange(len(table)) >= len(table) - choice.n_emptied) | joined.is_added(table)
    _check_each_tow_once(table, combine(hauls, tows, codes), ~is_added, layout)
    suspicions += _several_species(table, layout)
    if gear is None:
        records = wide.wide_records(table, order, lengths, hauls, tows, layout.measures, roles.absent, weighed)
        records = fractions.settle_zeros(table, records)
    else:
        records = long.long_records(
            table, codes, catches, lengths, hauls, tows, roles.measures, roles.absent, is_added, weighed
        )
        records = fractions.settle_zeros(table, records)
        records = _with_absent_gears(table, records, order, haul_labels, roles, joined, is_added)
    _check_effort(table, records, layout)
    if weighed:
        # A subsample's weight says nothing of the precision, and big catches get small fractions.
        raised = records.count / np.nan_to_num(records.fraction, nan=1.0)
        records = replace(records, count=raised, fraction=np.ones(len(records)))
    weighting = {
        role: [item if isinstance(item, str) else float(item) for item in given]
        for role, given in roles.measures.items()
        if given is not None and gear is None and (role == "effort" or not weighed)
    }
    form = {
        "ordered": gear is None or gears is not None or roles.control is not None,
        "rows_stand_alone": gear is None and roles.tow is None,
        "weighting": weighting,
        "is_weighed": bool(weighed),
    }
    labels = (NO_LENGTH, lengths), (haul, haul_labels), (roles.tow, tow_labels)
    catch = assemble(table, records, order, labels, roles, layout, joined, suspicions, form)
    if gear is not None and gears is None and catch.control is not None:
        return catch.select([*(other for other in order if other != catch.control), catch.control])
    return catch


def _layout(catches: Any, gear: str | None, gears: Sequence[Any] | None, roles: Roles) -> Layout:
    hauls, tows = as_names(roles.haul), as_names(roles.tow)
    is_one = isinstance(catches, str) or not hasattr(catches, "__iter__")
    if gear is None:
        if is_one or gears is not None:
            raise DataError(
                f"catches= needs a list with a column for each gear, and got {catches!r}. For a table with a row for "
                "each gear, name one column, with gear= and gears=."
                if is_one
                else "gears= goes with gear=, for a table with a row for each gear. Here catches= gives their order."
            )
        check_gears(list(catches), roles.absent)
        listed = {role: wide.per_gear(role, given, len(catches), "catches") for role, given in roles.measures.items()}
        return Layout(NO_LENGTH, hauls, tows, None, list(catches), listed)
    if not is_one:
        raise DataError(f"with gear=, catches= names one column, and got {catches!r}.")
    if isinstance(gears, str):
        raise DataError(f"gears= needs a list of gears, and got {gears!r}.")
    if gears is not None:
        check_gears(list(gears), roles.absent)
    if not hauls and not tows:
        raise DataError("say which rows fished together, with haul=; or name unpaired tows with tow=.")
    listed = {role: long.one_column(role, given) for role, given in roles.measures.items()}
    return Layout(NO_LENGTH, hauls, tows, gear, [catches], listed)


def _is_fractional(values: Array) -> Array:
    return np.abs(values - np.round(values)) > ROUNDING * np.minimum(np.abs(values), 1)


def _guess_if_weighed(table: Table, names: Sequence[Any]) -> tuple[bool, list[str]]:
    """The guess goes into the table's notes, or comes back as a suspicion if there is reason to doubt it."""
    values = np.column_stack([table.numbers(name) for name in names])
    if len(rows := np.flatnonzero(_is_fractional(values).any(axis=1))):
        table.notes.append(
            f"The catches are taken as weights, since some are not whole numbers (the first in {table.place(rows[0])})."
        )
        return True, []
    text = "The catches are taken as counts of fish, since all are whole numbers"
    remedy = "If they are weights, as in grams, pass weighed=True"
    if named := [name for name in names if names_weights(label_of(name))]:
        doubt = f"the name {named[0]!r} suggests a weight"
    elif (values > 0).any() and np.median(values[values > 0]) >= _GRAMS:
        doubt = "they are large for counts"
    else:
        table.notes.append(f"{text}. {remedy}.")
        return False, []
    return False, [f"{text}, but {doubt}. {remedy}, or the intervals will be far too narrow; if not, weighed=False."]


def _number_rows(table: Table) -> str:
    """Add a column that makes each row a haul, and give its name."""
    name = "haul"
    while table.has(name):
        name = "row" if name == "haul" else f"{name}_"
    table.cells[name] = np.arange(1, len(table) + 1)
    table.notes.append(f"Each row is taken as one haul. A formula can call them {name!r}.")
    return name


def _length_classes(table: Table) -> list[str]:
    text = (
        f"{table.source} has a column 'length', and each row is taken as a haul's whole catch. If the rows are "
        "length classes, use Catch.from_wide; if not, name the hauls with haul=."
    )
    return [text] if table.has("length") else []


def _several_species(table: Table, layout: Layout) -> list[str]:
    named = {table.find(name) for name in layout.labels}
    return [
        f"{table.source} holds several values of {name!r}. They share one ratio unless the formula uses that column; "
        f"to keep one, pass where={{{name!r}: ...}}."
        for name in table.cells
        if names_species(name) and name not in named and pd.Series(table.column(name).values).nunique() > 1
    ]


def _check_each_tow_once(table: Table, tow: Array, is_own: Array, layout: Layout) -> None:
    first = first_of_each(tow)[tow]
    for row in np.flatnonzero((first != np.arange(len(tow))) & is_own)[:1]:
        differing = [name for name, cells in table.cells.items() if str(cells[row]) != str(cells[first[row]])]
        role, labels = ("haul", layout.hauls) if layout.hauls else ("tow", layout.tows)
        if not differing:
            remedy = "The row is a duplicate: delete one of the two."
        elif kinds := [name for name in differing if names_kinds_of_fish(name)]:
            remedy = f"The rows differ in {kinds[0]!r}. Keep one kind with where={{{kinds[0]!r}: ...}}, or add them up."
        elif trips := [name for name in differing if names_trips(name)]:
            remedy = f"If {role} numbers repeat across {trips[0]!r}, pass {role}={[trips[0], *labels]}."
        else:
            remedy = "For repeated tows, pass tow=; for length classes, use Catch.from_wide or from_long."
        which = ", ".join(f"{name} {label_of(table.cells[table.find(name)][row])!r}" for name in layout.labels)
        raise DataError(f"{table.place(row)}: {which} has a total already, in row {table.index[first[row]]}. {remedy}")


def _with_absent_gears(
    table: Table, records: Records, gears: list[Any], hauls: Array | None, roles: Roles, joined: Join, is_added: Array
) -> Records:
    weighted = any(isinstance(given, str) for given in roles.measures.values())
    absent = "not_fished" if roles.absent is None and joined.lists_gears else roles.absent
    return long.add_absent_gears(records, table, gears, hauls, absent, weighted, is_added)


def _check_effort(table: Table, records: Records, layout: Layout) -> None:
    """An empty net's effort counts beside another's catch."""
    lacking = np.isnan(records.effort) & (np.bincount(records.haul, records.count)[records.haul] > 0)
    for record in np.flatnonzero(lacking)[:1]:
        name = layout.measures["effort"][records.gear[record] if layout.gear is None else 0]
        raise DataError(
            f"{table.place(records.row[record])}: {listing([name])} is blank, and the effort of an empty tow counts. "
            "Fill it in; if the gear did not fish, blank its catch and pass absent='not_fished'."
        )
