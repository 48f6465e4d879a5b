"""Chooses the hauls that become tows, and gives each its rectangle, stratum and effort."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from selformula.errors import DataError, FormulaError, listing, plural, suggestion
from selformula.notes import Kind, Note
from selformula.survey.datras.exchange import Exchange, code_of, place
from selformula.survey.datras.fields import bare, our_name
from selformula.tables.numbers import parse_number

Stratification: TypeAlias = "str | Mapping[str, Hashable] | Callable[[pd.DataFrame], Any]"
Effort: TypeAlias = "str | Callable[[pd.DataFrame], Any]"
NO_OXYGEN = "N"
_VALIDITIES = {
    "V": "valid",
    "I": "invalid",
    "A": "additional",
    "C": "calibration",
    "M": "midwater",
    NO_OXYGEN: "no oxygen",
    "P": "partly valid",
    "S": "standard",
}
_RECTANGLE = re.compile(r"\d\d[A-M]\d")


def as_list(value: object) -> list[Any]:
    return list(value) if pd.api.types.is_list_like(value) else [value]  # type: ignore[call-overload]


class Hauls:
    """The hauls that are still kept, as `frame`. Whatever leaves some out says so in `notes`."""

    def __init__(self, exchange: Exchange, notes: list[Note]) -> None:
        self.source, self.notes = exchange.source, notes
        frame = exchange.hauls
        # −9 is a blank longitude only beside a blank latitude.
        frame = frame.assign(longitude=frame["longitude"].where(frame["latitude"].notna()))
        self.frame = frame.assign(
            hours=frame["minutes"] / 60,
            door_swept_km2=frame["distance"] * frame["door_spread"] / 1e6,
            wing_swept_km2=frame["distance"] * frame["wing_spread"] / 1e6,
        )

    @property
    def _fields(self) -> dict[str, str]:
        return {bare(column): column for column in self.frame.columns if column not in ("file", "row")}

    def has(self, name: object) -> bool:
        return bare(our_name(str(name))) in self._fields

    def field(self, name: object) -> str:
        """The column that a name means, be it ours or one of ICES's."""
        if not self.has(name):
            choices = suggestion(str(name), self._fields.values())
            raise DataError(f"{self.source}: the hauls have no field {name!r}; {choices}")
        return self._fields[bare(our_name(str(name)))]

    def choose(self, name: object, values: object) -> None:
        """Keep the hauls with one of some values in a field."""
        column = self.frame[self.field(name)].map(code_of, na_action="ignore")
        wanted, present = [code_of(value) for value in as_list(values)], sorted(set(column.dropna()))
        if not column.isin(wanted).any():
            found = f"the hauls have {listing(present, 15)}" if present else "that field is blank"
            raise DataError(f"{self.source}: no haul has {name} = {values!r}; {found}.")
        if absent := [value for value in wanted if value not in present]:
            text = f"No haul has {name} = {listing(absent)}. Those with the other values were kept."
            self.notes.append(Note(Kind.SUSPECT_DATA, text))
        self.frame = self.frame[column.isin(wanted)]

    def keep_valid(self, validity: str | Sequence[str]) -> None:
        wanted, codes = [code_of(code) for code in as_list(validity)], self.frame["validity"].fillna("blank")
        if not wanted or not set(wanted) <= _VALIDITIES.keys():
            raise FormulaError(f"validity= takes codes among {listing(_VALIDITIES)}, not {validity!r}.")
        others = codes[~codes.isin(wanted)].value_counts()
        counts = ", ".join(f"{n:,} {_VALIDITIES.get(code, 'unknown')} ({code})" for code, n in others.items())
        if others.sum() == len(codes):
            raise DataError(f"{self.source}: no haul is valid; there are {counts}. Name those to use in validity=.")
        if len(others):
            text = f"{plural(others.sum(), 'haul')} left out by their validity: {counts}."
            self.notes.append(Note(Kind.READING, text))
        if NO_OXYGEN in others:
            text = (
                f"{plural(others[NO_OXYGEN], 'station')} with no oxygen left out. They stand for water without fish, "
                "so the estimate is too high for the whole area. To count them as zeros, pass validity=['V', 'N']."
            )
            self.notes.append(Note(Kind.UNRELIABLE, text))
        self.frame = self.frame[codes.isin(wanted)]

    def refuse_repeats(self) -> None:
        repeats = self.frame[self.frame["tow"].duplicated()]
        if len(repeats):
            tow = repeats["tow"].iloc[0]
            raise DataError(
                f"{place(repeats)}: haul {tow} is there already ({place(self.frame[self.frame['tow'] == tow])}). "
                f"Give each haul once, and no downloads that overlap. {plural(len(repeats), 'haul')} in all."
            )

    def leave_out(self, wrong: pd.Series, fault: str, kind: Kind = Kind.SUSPECT_DATA) -> None:
        if wrong.all():
            raise DataError(f"{self.source}: no haul is left, as each {fault}.")
        if wrong.any():
            text = f"{plural(wrong.sum(), 'haul')} left out ({listing(self.frame['tow'][wrong], 2)}): each {fault}."
            self.notes.append(Note(kind, text))
            self.frame = self.frame[~wrong]

    def reject(self, wrong: pd.Series, fault: str, remedy: str, drop: bool) -> None:
        """Refuse the hauls that lack what the user asked for, or leave them out."""
        if wrong.any() and not drop:
            first = self.frame[wrong]
            raise DataError(
                f"{place(first)}: haul {first['tow'].iloc[0]} {fault} ({plural(len(first), 'haul')} in all). "
                f"{remedy}, or pass missing='drop' to leave such hauls out."
            )
        self.leave_out(wrong, fault, Kind.READING)

    def keep_usable(self, has_fish: pd.Series) -> None:
        """Leave out the hauls whose numbers have no meaning."""
        frame = self.frame
        unfished = (frame["validity"] == NO_OXYGEN) & ~has_fish
        is_known = frame["data_type"].isin(["R", "S", "C", "P"])
        self.leave_out(~is_known & ~unfished, "has no DataType of R, S, C or P, so its numbers have no unit")
        self.leave_out(~(self.frame["minutes"] > 0) & ~unfished[self.frame.index], "has no duration")

    def locate(self) -> None:
        """Make sure of the rectangles, for strata that rest on them."""
        frame = self.frame
        for name in frame["rectangle"].dropna().unique():
            if not _RECTANGLE.fullmatch(name) and any(parse_number(name, mark) is not None for mark in ".,"):
                raise DataError(
                    f"{place(frame[frame['rectangle'] == name])}: the rectangle is {name}, as a spreadsheet leaves "
                    "one such as 39E9. Use the file as it was downloaded."
                )
        blank = frame["rectangle"].isna()
        found = [rectangle_at(*position) for position in frame.loc[blank, ["latitude", "longitude"]].to_numpy()]
        if n_found := sum(name is not None for name in found):
            self.frame = frame.assign(rectangle=frame["rectangle"].fillna(pd.Series(found, frame.index[blank], object)))
            text = f"{plural(n_found, 'haul')} with no rectangle took that of the shooting position."
            self.notes.append(Note(Kind.READING, text))
        self.leave_out(self.frame["rectangle"].isna(), "has no rectangle to give it a stratum")

    def stratify(self, stratum: Stratification, drop: bool) -> None:
        if isinstance(stratum, Mapping | pd.Series):
            self.locate()
            names = self.frame["rectangle"].map({code_of(key): value for key, value in stratum.items()})
            outside = listing(self.frame["rectangle"][names.isna()].unique(), 4)
            fault, remedy = f"lies in a rectangle that stratum= lacks ({outside})", "Add the rectangle"
        else:
            if isinstance(stratum, str) and self.field(stratum) == "rectangle":
                self.locate()
            names = self._values("stratum", stratum)
            fault, remedy = "has no stratum", "Choose another stratum="
        self.frame = self.frame.assign(stratum=names)
        self.reject(names.isna(), fault, remedy, drop)

    def measure_effort(self, effort: Effort, cells: list[str], fill: float | str | None, drop: bool) -> None:
        """`cells` are the columns that make a stratum in a period. Blanks that `fill` reaches stay blank."""
        values = self._values("effort", effort)
        if not pd.api.types.is_numeric_dtype(values) or np.isinf(values).any():
            raise FormulaError(f"effort={effort!r} does not give finite numbers. Try 'hours' or 'door_swept_km2'.")
        frame, values = self.frame, values.where(values > 0).astype(float)
        unfished = (frame["validity"] == NO_OXYGEN) & (frame["catch"] == 0) & values.isna()
        if unfished.any():
            text = f"{plural(unfished.sum(), 'station')} with no oxygen and no effort took the median effort."
            self.notes.append(Note(Kind.READING, text))
            values = values.mask(unfished, values.median())
        self.frame = frame.assign(effort=values)
        if fill is None:
            self.reject(values.isna(), "has no effort", "Pass missing_effort=", drop)
        elif fill == "mean":
            lacking = self.frame.groupby(cells)["effort"].transform("mean").isna()
            self.reject(lacking, "has no effort, nor has any in its stratum", "Give missing_effort= a number", drop)

    def _values(self, argument: str, given: str | Callable[[pd.DataFrame], Any]) -> pd.Series:
        """A field of the hauls, or what a function makes of them."""
        if isinstance(given, str):
            return self.frame[self.field(given)]
        if not callable(given):
            raise FormulaError(f"{argument}= is the name of a field, or a function of the hauls, not {given!r}.")
        values = given(self.frame.copy())
        if np.shape(values) != (len(self.frame),):
            raise FormulaError(f"{argument}= must give one value for each of the {len(self.frame):,} hauls.")
        is_aligned = isinstance(values, pd.Series) and values.index.sort_values().equals(self.frame.index)
        return values[self.frame.index] if is_aligned else pd.Series(list(values), self.frame.index).infer_objects()


def rectangle_at(latitude: float, longitude: float) -> str | None:
    """Rectangles are half a degree by one, counted from 36°N and 44°W. Letter A has four columns, and I is skipped."""
    if not (36 <= latitude < 85.5 and -44 <= longitude < 69):
        return None
    east = int(np.floor(longitude))
    column = f"A{east + 44}" if east < -40 else f"{'BCDEFGHJKLM'[(east + 40) // 10]}{east % 10}"
    return f"{int((latitude - 36) * 2) + 1:02d}{column}"
