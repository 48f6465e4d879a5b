"""From a wide or a long table to the record of a catch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, fields, replace
from typing import Any, cast

import numpy as np
from pandas.api.types import is_list_like

from selformula.arrays import Array
from selformula.catch import fractions, long, mistakes, unmeasured, wide
from selformula.catch.choosing import Layout, choose
from selformula.catch.data import CatchData, check_gears
from selformula.catch.fields import read_groups, read_lengths
from selformula.catch.joining import Join, join, read_tows
from selformula.catch.length_units import read_length_unit
from selformula.catch.pooling import states_every_measure
from selformula.catch.records import Records
from selformula.errors import DataError, check_choice, listing
from selformula.notes import Kind, Note, announce
from selformula.tables.labels import as_names, combine, find_label, label_of
from selformula.tables.table import Column, FileOptions, Source, Table


@dataclass(frozen=True)
class Roles:
    """What the user said of the table's columns and gears."""

    length: str
    haul: str | Sequence[str] | None
    tow: str | Sequence[str] | None
    # What was passed for fractions, raising, totals, effort and mesh.
    measures: dict[str, Any]
    cover: Any
    control: Any
    absent: str | None
    unmeasured: str | None
    tows: Source | None = None
    rename: Mapping[Any, Any] | None = None
    length_unit: str | None = None

    def __post_init__(self) -> None:
        if self.unmeasured is not None:
            check_choice("unmeasured", self.unmeasured, ("raise", "drop"))
        given = [role for role in ("fractions", "raising", "totals") if self.measures[role] is not None]
        if len(given) > 1:
            raise DataError(f"{given[0]}= and {given[1]}= say the same thing. Pass only one of them.")
        if "totals" in given and self.unmeasured == "drop":
            raise DataError('totals= counts the fish that unmeasured="drop" leaves out. Pass only one of them.')
        if self.rename is not None and self.tows is None:
            raise DataError("rename= is for the table of tows. Pass tows= too, or leave it out.")


def read_wide_by_keywords(data: Source, counts: Sequence[Any], **options: Any) -> CatchData:
    """`options` are those of `Catch.from_wide`."""
    measures = {role: options.pop(role, None) for role in ("fractions", "raising", "totals", "effort", "mesh")}
    named = {role.name: options.pop(role.name, None) for role in fields(Roles) if role.name != "measures"}
    return read_wide(data, counts, Roles(measures=measures, **named), cast(FileOptions, options))


def read_wide(data: Source, counts: Sequence[Any], roles: Roles, file_options: FileOptions) -> CatchData:
    if not hasattr(counts, "__iter__"):
        raise DataError(f"counts= needs a list with a column for each gear, and got {counts!r}.")
    gears = as_names(counts)
    check_gears(gears, roles.absent)
    roles = replace(roles, measures=wide.in_order(roles.measures, gears))
    length, haul, tow, measures, absent = roles.length, roles.haul, roles.tow, roles.measures, roles.absent
    listed = {role: wide.per_gear(role, given, len(gears)) for role, given in measures.items()}
    layout = Layout(length, as_names(haul), as_names(tow), None, gears, listed)
    wanted = layout.names if roles.tows is None else [*gears, length]
    table = Table(data, wanted, **(file_options | {"where": None}))
    joined = join_tows(table, roles, layout, None, file_options)
    suspicions = [*joined.suspicions, *choose(table, file_options.get("where"), layout, None, absent).suspicions]
    lengths = read_lengths(table, length)
    classes = combine(lengths)
    tows, tow_labels = read_groups(table, tow, "tow", classes)
    hauls, haul_labels = read_groups(table, haul, "haul", classes if tow is None else combine(classes, tows))
    records = wide.wide_records(table, gears, lengths, hauls, tows, listed, absent)
    records = _settle_fractions(table, records, layout, joined)
    units = hauls if tow is None else combine(hauls, tows)
    if haul is not None or tow is not None:
        wide.check_lengths_once(table, lengths, combine(units, classes), [*as_names(haul)[-1:], *as_names(tow)])
        if absent == "not_fished":
            wide.check_blanks_fill_tows(table, gears, units)
    else:
        fish = np.bincount(records.row, records.count, len(table))
        suspicions += mistakes.duplicated_rows(table, fish, classes, certain=False)
    labels = (length, lengths), (haul, haul_labels), (tow, tow_labels)
    weighting = {
        role: [item if isinstance(item, str) else float(item) for item in given]
        for role, given in listed.items()
        if measures[role] is not None and role not in ("mesh", "totals")
    }
    form = {"ordered": True, "rows_stand_alone": tow is None, "weighting": weighting}
    return assemble(table, records, gears, labels, roles, layout, joined, suspicions, form)


def read_long(
    data: Source, gear: str, count: str | None, gears: Sequence[Any] | None, roles: Roles, file_options: FileOptions
) -> CatchData:
    gears = None if gears is None else as_names(gears)
    length, haul, tow, measures, absent = roles.length, roles.haul, roles.tow, roles.measures, roles.absent
    listed = {role: long.one_column(role, given) for role, given in measures.items()}
    layout = Layout(length, as_names(haul), as_names(tow), gear, [] if count is None else [count], listed)
    if roles.tows is None:
        table = long.long_table(data, gear, layout.names[1:], file_options)
    else:
        table = long.long_table(data, gear, [*layout.counts, length], file_options | {"where": None}, has_gear=False)
    if gears is not None:
        check_gears(list(gears), absent)
    joined = join_tows(table, roles, layout, gears, file_options)
    choice = choose(table, file_options.get("where"), layout, gears, absent)
    order, codes = long.read_gears(table, gear, gears)
    check_gears(order, absent)
    lengths = read_lengths(table, length)
    within = None if count is None else combine(lengths, codes)
    tows, tow_labels = read_groups(table, tow, "tow", within)
    hauls, haul_labels = read_groups(table, haul, "haul", None if within is None else combine(within, tows))
    emptied = np.arange(len(table)) >= len(table) - choice.n_emptied
    records = long.long_records(
        table, codes, count, lengths, hauls, tows, measures, absent, emptied | joined.is_added(table)
    )
    records = _settle_fractions(table, records, layout, joined)
    suspicions = [
        *joined.suspicions,
        *choice.suspicions,
        *mistakes.mixed_hauls(table, records, layout.hauls, layout.tows, gear),
    ]
    if within is not None:
        fish = np.bincount(records.row, records.count, len(table))
        suspicions += mistakes.duplicated_rows(table, fish, combine(within, hauls, tows), certain=True)
    else:
        suspicions += mistakes.unused_column(table, "count", joined.brought)
    weighted = any(isinstance(given, str) for role, given in measures.items() if role != "mesh")
    if absent is None and joined.lists_gears:
        absent = "not_fished"
    records = long.add_absent_gears(records, table, order, haul_labels, absent, weighted, emptied)
    labels = (length, lengths), (haul, haul_labels), (tow, tow_labels)
    has_last = roles.cover is not None or roles.control is not None
    form = {"ordered": gears is not None or has_last, "rows_stand_alone": False}
    catch = assemble(table, records, order, labels, roles, layout, joined, suspicions, form)
    if gears is None and has_last:
        last = [order[j] for j in catch.covers or [catch.gear_index(roles.control)]]
        return catch.select([*(other for other in order if other not in last), *last])
    return catch


def join_tows(table: Table, roles: Roles, layout: Layout, gears: Sequence[Any] | None, options: FileOptions) -> Join:
    if roles.tows is None:
        return Join()
    tows = read_tows(roles.tows, roles.rename, layout, options)
    return join(table, tows, layout, options.get("where"), gears, roles.absent)


def _settle_fractions(table: Table, records: Records, layout: Layout, joined: Join) -> Records:
    totals = layout.measures["totals"]
    if totals[0] is not None:
        for given in (given for given in totals if not isinstance(given, str)):
            raise DataError(f"totals= takes names of columns, and got {given!r}.")
        of_tows = all(table.find(name) in joined.brought for name in totals)
        if of_tows and layout.gear is not None and not joined.names_each_tow:
            raise DataError(
                f"totals= needs the catch of each tow of each gear, and the table of tows does not have all of "
                f"{listing(layout.labels)}. Give it a row for each."
            )
        records = fractions.from_totals(table, records, totals, layout.gear is None, not layout.counts, of_tows)
    return fractions.settle_zeros(table, records)


def assemble(
    table: Table,
    records: Records,
    gears: list[Any],
    labels: tuple[tuple[Any, Array | None], ...],
    roles: Roles,
    layout: Layout,
    joined: Join,
    suspicions: list[str],
    form: dict[str, Any],
) -> CatchData:
    """The steps that wide and long tables share. `labels` has the name and values of length, haul and tow."""
    cover, control = roles.cover, roles.control
    if cover is not None and control is not None:
        raise DataError("a catch has a cover or a control, not both. Pass the one that fits the experiment.")
    counted, records = records, unmeasured.measured_only(records)
    _check_each_gear_has_fish(table, counted, records, gears)
    settled = _settle_unmeasured(table, counted, gears, roles, layout, form["rows_stand_alone"])
    suspicions += settled.suspicions
    if settled.borrowed:
        form = form | {"rows_stand_alone": False}

    labelled = {table.find(as_names(given)[-1]) for given, values in labels if values is not None}
    columns = {name: joined.column(table, name) for name in table.cells if name not in labelled}
    names: list[Any] = []
    for given, values in labels:
        names.append(as_names(given)[-1] if values is not None else None)
        if values is not None:
            columns.pop(names[-1], None)
            columns[names[-1]] = Column(values)
    catch = CatchData(
        gears,
        names[0],
        names[1],
        names[2],
        None,
        None,
        [Note(Kind.READING, text) for text in table.notes],
        settled.records,
        columns,
        table.source,
        table.index,
        length_unit=read_length_unit(roles.length_unit),
        **form,
    )
    if control is not None:
        catch = replace(catch, control=gears[catch.gear_index(control)])
    if cover is not None:
        catch = catch.with_covers(_find_covers(catch, cover))
    caught = slice(None) if records.count.min() > 0 else np.flatnonzero(records.count > 0)
    suspicions += mistakes.stray_length(table, records.length[caught], records.row[caught])
    if catch.has_lengths:
        suspicions += mistakes.raised_counts(table, records, gears)
    if cover is not None:
        # A grid may well lose the large fish, so only the last device is judged, on the fish that reached it.
        *earlier, last = catch.covers
        suspicions += mistakes.swapped_cover(records.take(~np.isin(records.gear, earlier)), last, gears)
    if not states_every_measure(catch.records, catch.rows_stand_alone):
        catch.tally()  # It refuses what is unclear. Otherwise it can wait for a formula's variables.
    catch.notes.extend(announce(Note(Kind.SUSPECT_DATA, text) for text in suspicions))
    return catch


def _find_covers(catch: CatchData, cover: Any) -> list[int]:
    if isinstance(cover, Set):
        raise DataError("cover= lists the covers in the order that fish meet them, and a set has none. Pass a list.")
    # As on the command line. A gear's own name may hold a comma.
    if isinstance(cover, str) and "," in cover and find_label(cover, [label_of(gear) for gear in catch.gears]) is None:
        cover = [name.strip() for name in cover.split(",")]
    is_one = not is_list_like(cover) or (isinstance(cover, tuple) and cover in catch.gears)
    covers = [catch.gear_index(gear) for gear in ([cover] if is_one else cover)]
    if not covers or len(set(covers)) < len(covers):
        raise DataError(f"cover= lists each cover once, in the order that fish meet them, and got {cover!r}.")
    if len(covers) == len(catch.gears) > 1:
        raise DataError("cover= lists every compartment, which leaves no codend. Take the codend off the list.")
    return covers


def _check_each_gear_has_fish(table: Table, counted: Records, measured: Records, gears: list[Any]) -> None:
    for j in np.flatnonzero(np.bincount(measured.gear, measured.count, len(gears)) == 0):
        lacking = "fish with a length" if counted.count[counted.gear == j].any() else "fish"
        raise DataError(
            f"{table.source}: gear {gears[j]!r} has no {lacking}, so nothing can be learnt about it. "
            "Check its column, or leave the gear out."
        )


def _settle_unmeasured(
    table: Table, records: Records, gears: list[Any], roles: Roles, layout: Layout, rows_stand_alone: bool
) -> unmeasured.Settled:
    if not unmeasured.is_unmeasured(records).any():
        return unmeasured.Settled(records, [])
    if roles.unmeasured != "raise" and roles.measures["totals"] is None:
        return unmeasured.leave_out(table, records, gears, warn=roles.unmeasured is None)
    used = {table.find(name) for name in (*layout.names, *layout.columns(*layout.measures))}
    return unmeasured.raise_to_whole_catch(table, records, gears, used, rows_stand_alone)
