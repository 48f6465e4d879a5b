"""Puts the tows, lengths and strata of a survey together from exchange files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from selformula.arguments import positive_number
from selformula.errors import DataError, FormulaError, check_choice, listing, plural
from selformula.notes import Kind, Note, announce
from selformula.survey.datras.aged_fish import belonging, read_aged_fish
from selformula.survey.datras.catches import Catches
from selformula.survey.datras.exchange import Paths, code_of, joined, read_exchange
from selformula.survey.datras.fields import FIELDS, bare, our_name
from selformula.survey.datras.hauls import Effort, Hauls, Stratification
from selformula.survey.datras.length_classes import MM_PER_UNIT, midpoints, mixed_classes, regrouped
from selformula.survey.datras.species import doubtful_zeros, records_of
from selformula.tables.frames import as_labels
from selformula.tables.labels import as_names, label_of, whole
from selformula.tables.sources import FileOptions
from selformula.tables.table import Source, Table

Species: TypeAlias = int | str | Sequence[int | str]
_FIRST_COLUMNS = ["tow", "stratum", "effort", "catch"]
# Codes such as 39E9 look like numbers, and a table suspects the odd one out among them of being a slip.
_FALSE_ALARM = "where most rows hold numbers"


@dataclass(frozen=True)
class Choices:
    """The arguments of `Survey.from_datras`, which describes them."""

    species: Species
    quarter: int | Sequence[int] | None
    where: Mapping[str, Any] | None
    validity: str | Sequence[str]
    unmeasured: str
    strata: Source | None
    stratum: Stratification
    size: str
    effort: Effort
    by: str | Sequence[str] | None
    gear: str | None
    station: str | None
    length_unit: str
    bin_width: float | None
    missing_effort: float | str | None
    missing: str

    def __post_init__(self) -> None:
        check_choice("unmeasured", self.unmeasured, ("omit", "count", "drop"))
        check_choice("length_unit", self.length_unit, MM_PER_UNIT)
        check_choice("missing", self.missing, ("error", "drop"))
        if self.where is not None and not isinstance(self.where, Mapping):
            raise FormulaError(f"where= needs a dict from fields of the hauls to values, and got {self.where!r}.")
        if self.width_in_mm is not None and self.width_in_mm < 1:
            raise FormulaError(f"bin_width={self.bin_width} is in {self.length_unit}, and must be at least 1 mm.")

    @property
    def width_in_mm(self) -> float | None:
        if self.bin_width is None:
            return None
        return positive_number("bin_width=", self.bin_width) * MM_PER_UNIT[self.length_unit]


@dataclass
class Reading:
    # Those of `Survey`.
    arguments: dict[str, Any]
    aged_fish: pd.DataFrame
    notes: list[Note]

    def all_notes(self, of_survey: list[Note]) -> list[Note]:
        return [*self.notes, *(note for note in of_survey if _FALSE_ALARM not in note.text)]

    def aged_fish_of(self, tows: pd.DataFrame) -> pd.DataFrame:
        """Without those of the tows that the survey itself left out."""
        dropped = set(self.arguments["tows"]["tow"]) - set(tows["tow"])
        return self.aged_fish[~self.aged_fish["tow"].isin(dropped)].reset_index(drop=True)


def read_datras(paths: Paths, choices: Choices, options: FileOptions) -> Reading:
    exchange = read_exchange(paths, options)
    notes = [Note(Kind.READING, text) for text in exchange.notes]
    records, fish = records_of(exchange, choices.species, notes)
    hauls = Hauls(exchange, notes)
    if choices.quarter is not None:
        hauls.choose("quarter", choices.quarter)
    for name, values in (choices.where or {}).items():
        hauls.choose(name, values)
    hauls.refuse_repeats()
    notes += _without_hauls(records, exchange.hauls, hauls.frame)
    hauls.keep_valid(choices.validity)
    hauls.keep_usable(hauls.frame["tow"].isin(records["tow"]))
    drop = choices.missing == "drop"
    own_strata = None if choices.strata is None else Table(choices.strata, [choices.size], "the table of strata")
    # A column that only the strata have, such as the stock, is for the survey to join.
    stocks = [n for n in as_names(choices.by) if own_strata is not None and own_strata.has(n) and not hauls.has(n)]
    by = [hauls.field(name) for name in as_names(choices.by) if name not in stocks]
    by = _periods(hauls.frame) if choices.by is None else by
    gear, station = (None if name is None else hauls.field(name) for name in (choices.gear, choices.station))
    for name in filter(None, [*by, gear, station]):
        hauls.reject(hauls.frame[name].isna(), f"has no {name!r}", "Fill it in", drop)
    hauls.stratify(choices.stratum, drop)
    catches = Catches(records, hauls.frame, notes)
    _add_catch(hauls, catches, choices.unmeasured)
    hauls.measure_effort(choices.effort, [*by, "stratum"], choices.missing_effort, drop)
    notes += doubtful_zeros(hauls.frame, exchange.lengths, records, fish)
    tows = _tows(hauls.frame)
    notes += _pooling(tows, by, gear)

    lengths = _lengths(catches, tows["tow"], choices, notes)
    if own_strata is None:
        strata = _equal_strata(tows, by, notes)
    else:
        strata = _own_strata(own_strata, hauls, choices, [*by, *stocks], notes)
    fish = belonging(fish, tows, exchange.hauls, notes)
    of_tows = tows[list(dict.fromkeys(["tow", "stratum", "rectangle", *by]))]
    aged_fish = read_aged_fish(fish, of_tows, MM_PER_UNIT[choices.length_unit], choices.width_in_mm, notes)
    arguments = {
        "tows": tows,
        "lengths": lengths,
        "strata": strata,
        **{name: name for name in ("effort", "catch", "count", "raising")},
        "by": [*by, *stocks],
        "gear": gear,
        "station": station,
        "missing_effort": choices.missing_effort,
        # Equal sizes sum to 1 only if the survey keeps every tow.
        "missing": "error" if choices.strata is None else choices.missing,
    }
    return Reading(arguments, _with_whole_numbers(aged_fish), announce([_meaning(choices), *notes]))


def _periods(hauls: pd.DataFrame) -> list[str]:
    return [name for name in ("survey", "year", "quarter") if name == "year" or hauls[name].nunique() > 1]


def _without_hauls(records: pd.DataFrame, all_hauls: pd.DataFrame, chosen: pd.DataFrame) -> Iterator[Note]:
    period = ["year", "quarter"]
    stray = records[~records["tow"].isin(all_hauls["tow"])]
    when = pd.Series(joined(stray, period), stray.index)
    stray = stray[when.isin(joined(chosen, period)) | ~when.isin(joined(all_hauls, period))]
    if len(stray):
        yield Note(
            Kind.FISH_LOST,
            f"{plural(len(stray), 'HL record')} left out, as no HH record has their haul. The first is "
            f"{stray['file'].iloc[0]}, row {stray['row'].iloc[0]}, of haul {stray['tow'].iloc[0]}. Check that the "
            "file is whole, and that both name the haul alike.",
        )


def _add_catch(hauls: Hauls, catches: Catches, unmeasured: str) -> None:
    rest = catches.unmeasured
    catch = catches.measured.groupby("tow")["fish"].sum()
    if unmeasured == "omit":
        hauls.notes += catches.omitted()
    elif unmeasured == "drop":
        fault = "has a catch that was not fully measured. As empty hauls never do, the estimate may be too low"
        hauls.leave_out(hauls.frame["tow"].isin(rest.index), fault, Kind.CAVEAT)
    else:
        hauls.leave_out(hauls.frame["tow"].isin(rest.index[rest.isna()]), "has a catch of no known number")
        catch = catch.add(rest.dropna(), fill_value=0)
    hauls.frame = hauls.frame.assign(catch=hauls.frame["tow"].map(catch).astype(float).fillna(0.0))


def _with_whole_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    dates = [name for name in ("year", "quarter", "month", "day") if name in frame]
    return frame.assign(**{name: whole(frame[name].to_numpy(dtype=float)) for name in dates})


def _tows(hauls: pd.DataFrame) -> pd.DataFrame:
    names = list(dict.fromkeys([*_FIRST_COLUMNS, *FIELDS["HH"], *hauls.columns.drop(["file", "row"])]))
    return _with_whole_numbers(hauls[names].set_axis(_places(hauls)))


def _places(records: pd.DataFrame) -> pd.Index:
    """Labels for rows, by which the survey's own messages lead back to the file."""
    return pd.Index([f"{row} of {file}" for row, file in zip(records["row"], records["file"])], dtype=object)


def _lengths(catches: Catches, tows: pd.Series, choices: Choices, notes: list[Note]) -> pd.DataFrame:
    records = catches.measured[catches.measured["tow"].isin(tows)]
    if choices.width_in_mm is None:
        notes += mixed_classes(records, choices.length_unit)
    else:
        if shared := records["fish"][records["width"] > choices.width_in_mm].sum():
            text = f"{shared:,.0f} fish in classes wider than bin_width were spread evenly over their class."
            notes.append(Note(Kind.READING, text))
        records = regrouped(records, choices.width_in_mm)
    length = (midpoints(records, None) / MM_PER_UNIT[choices.length_unit]).round(6)
    table = (
        records.assign(length=length)
        .groupby(["tow", "length"], as_index=False)
        .agg(count=("fish", "sum"), file=("file", "first"), row=("row", "first"))
    )
    table = table[["tow", "length", "count"]].set_axis(_places(table))
    rest = catches.unmeasured[catches.unmeasured.index.isin(tows)]
    if choices.unmeasured == "count" and len(rest):
        table = pd.concat([table, pd.DataFrame({"tow": rest.index, "length": np.nan, "count": rest})])
    # The factor tells the survey that these are raised numbers.
    return table.assign(raising=1.0)


def _equal_strata(tows: pd.DataFrame, by: list[str], notes: list[Note]) -> pd.DataFrame:
    """The strata that were fished in each period, with sizes that sum to 1."""
    strata = tows[[*by, "stratum"]].drop_duplicates().reset_index(drop=True)
    period = joined(strata, by) if by else np.zeros(len(strata))
    n_strata = strata.groupby(period)["stratum"].transform("size")
    if n_strata.min() < strata["stratum"].nunique():
        common = (strata["stratum"].value_counts() == len(set(period))).sum()
        text = (
            f"Each period is a mean over the strata fished in it. Only {common:,} of all "
            f"{strata['stratum'].nunique():,} were fished in every period, so a change may be one of coverage."
        )
        notes.append(Note(Kind.CAVEAT, text))
    return strata.assign(size=1 / n_strata)


def _own_strata(table: Table, hauls: Hauls, choices: Choices, by: list[str], notes: list[Note]) -> pd.DataFrame:
    """The user's table, under our names."""
    field = hauls.field(choices.stratum) if isinstance(choices.stratum, str) else "stratum"
    named = [name for name in table.cells if bare(our_name(name)) == bare(field)]
    named += [name for name in table.cells if bare(name) == "stratum"]
    if not named:
        raise DataError(
            f"{table.source} has no column {field!r} to name the strata, among {listing(table.cells)}. "
            "Rename one, or say which field of the hauls holds the strata with stratum=."
        )
    is_coded = isinstance(choices.stratum, str) and not pd.api.types.is_numeric_dtype(hauls.frame[field])
    # The cells as they were typed, since a column of rectangles such as 39E9 would be read as numbers.
    labels = pd.Series(as_labels(table.cells[table.find(named[0])]))
    columns = {"stratum": labels.map(code_of if is_coded else label_of, na_action="ignore").to_numpy(dtype=object)}
    columns["size"] = table.numbers(choices.size)
    periods = {bare(name): name for name in by if name != field}
    for name in table.cells:
        if period := periods.get(bare(our_name(name))):
            columns[period] = table.variable(name)
    notes += [Note(Kind.READING, text) for text in table.notes]
    return pd.DataFrame(columns, table.index)


def _pooling(tows: pd.DataFrame, by: list[str], gear: str | None) -> Iterator[Note]:
    if gear is None and "gear" not in by and tows["gear"].nunique() > 1:
        yield Note(
            Kind.UNRELIABLE,
            f"The gears {listing(tows['gear'].dropna().unique())} are taken to fish alike. Convert them with "
            "gear='gear' and an efficiency, or choose one with where={'gear': ...}.",
        )
    if pooled := [name for name in _periods(tows) if name not in by and tows[name].nunique() > 1]:
        yield Note(Kind.CAVEAT, f"The hauls differ in {listing(pooled)}, which by= lacks, and were pooled.")


def _meaning(choices: Choices) -> Note:
    effort = choices.effort if isinstance(choices.effort, str) else "effort"
    rate = "fish per hour" if bare(effort) == "hours" else f"fish per unit of {effort}"
    if choices.strata is None:
        strata = (
            "rectangles" if isinstance(choices.stratum, str) and our_name(choices.stratum) == "rectangle" else "strata"
        )
        text = f"Abundance is {rate}, averaged over {strata}."
    else:
        text = (
            f"Abundance is {rate} times each stratum's size, summed. It is a number of fish only if their units agree."
        )
    return Note(Kind.METHOD, f"{text} Lengths are the midpoints of their classes, in {choices.length_unit}.")
