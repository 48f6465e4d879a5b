"""Reads the columns that name a survey's periods as times: years, parts of a year, and dates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.tables.labels import dates_in, label_of

_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
_SEASONS = {"winter": 1, "spring": 2, "summer": 3, "autumn": 4, "fall": 4}
# The parts that are known by their column's name, as their numbers say nothing, and how many a year has.
_NUMBERED = {
    "month": ("months?|mon|mo|mois|mes|monat|maand|måned", 12),
    "quarter": ("quarters?|qtr|q|trimestre|quartal|kvartal", 4),
    "week": ("weeks?|wk|semaine|semana|woche", 53),
}
_YEAR = r"(?:1[6-9]|2[01])\d\d"


@dataclass
class PartOfYear:
    """For each period, its month, quarter, season or week."""

    # From 1.
    number: Array
    in_a_year: int
    names: list[str]

    @property
    def middle(self) -> Array:
        return (self.number - 0.5) / self.in_a_year


def is_called(name: object, pattern: str) -> bool:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold())
    return any(re.fullmatch(pattern, word) for word in words)


def as_numbers(labels: Sequence[str]) -> Array | None:
    if all(re.fullmatch(r"-?\d{1,15}(\.\d+)?", label, re.ASCII) for label in labels):
        return np.array(labels, dtype=float)
    return None


def as_years(labels: Sequence[str]) -> Array | None:
    """A year that is written 2019/20 stands at its first."""
    if all(re.fullmatch(_YEAR + r"(\.\d+)?", label) for label in labels):
        return np.array(labels, dtype=float)
    split = [re.fullmatch(rf"({_YEAR}) ?[-–/] ?(?:\d\d)?(\d\d)", label) for label in labels]
    if all(own and (int(own[1]) + 1) % 100 == int(own[2]) for own in split):
        return np.array([own[1] for own in split if own], dtype=float)
    return None


def as_part_of_year(name: object, labels: Sequence[str]) -> PartOfYear | None:
    words = [label.strip().casefold().rstrip(".") for label in labels]
    if (numbers := as_numbers(words)) is not None:
        for kind, (pattern, count) in _NUMBERED.items():
            if is_called(name, pattern) and np.isin(numbers, np.arange(1, count + 1)).all():
                whole = numbers.astype(int)
                names = [{"month": _MONTHS[(k - 1) % 12], "quarter": f"Q{k}", "week": f"week {k}"}[kind] for k in whole]
                return PartOfYear(whole, count, names)
        return None
    months = {month[:size].casefold(): k for k, month in enumerate(_MONTHS, 1) for size in (3, 4, 9)}
    for known, count in ((months, 12), (_SEASONS, 4), ({f"q{k}": k for k in range(1, 5)}, 4)):
        if all(word in known for word in words):
            return PartOfYear(np.array([known[word] for word in words]), count, list(labels))
    return None


def as_year_and_part(labels: Sequence[str]) -> tuple[Array, PartOfYear] | None:
    """Labels such as 2020-09, 2020Q1, Sep 2020 and spring 2020."""
    years, rests = [], []
    for label in labels:
        found = re.fullmatch(rf"(?P<year>{_YEAR})[-/ _,]*(?P<rest>.+)", label)
        if not (found := found or re.fullmatch(rf"(?P<rest>.+?)[-/ _,]+(?P<year>{_YEAR})", label)):
            return None
        years.append(float(found["year"]))
        rests.append(found["rest"])
    # Digits alone, as in 202003, are as likely to number a cruise.
    part = None if as_numbers(labels) is not None else as_part_of_year("month", rests)
    return None if part is None else (np.array(years), part)


def as_dates(labels: Sequence[str]) -> Array | None:
    """Dates whose day and month could change places are not read."""
    moments = [re.fullmatch(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?).*", label) for label in labels]
    days = dates_in([own[1] if own else label for own, label in zip(moments, labels)])
    if days is None:
        return None
    written = [f"{day}T{own[2] if own else '00:00'}" for day, own in zip(days, moments)]
    dates = pd.to_datetime(written, format="ISO8601", errors="coerce")
    return None if dates.isna().any() else dates.to_numpy()


def sort_keys(name: object, column: pd.Series) -> list[tuple[object, ...]]:
    """Calendar order where there is one; otherwise that of text, with cruise 2 before cruise 10."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return [(code,) for code in column.cat.codes]
    labels = list(map(label_of, column))
    if (part := as_part_of_year(name, labels)) is not None:
        return [(number,) for number in part.number]
    if (both := as_year_and_part(labels)) is not None:
        return list(zip(both[0], both[1].number))
    for values in (as_numbers(labels), as_dates(labels)):
        if values is not None:
            return [(value,) for value in values]
    pieces = (re.split(r"(\d{1,15})", label.casefold()) for label in labels)
    return [
        (tuple(int(own) if i % 2 else own for i, own in enumerate(split)), label)
        for split, label in zip(pieces, labels)
    ]


def in_order(periods: pd.DataFrame) -> pd.DataFrame:
    """The distinct rows, earliest first. A year goes before a part of it, whichever column comes first."""
    distinct = periods.drop_duplicates()
    names = sorted(distinct, key=lambda name: as_part_of_year(name, list(map(label_of, distinct[name]))) is not None)
    keys = list(zip(*(sort_keys(name, distinct[name]) for name in names)))
    return distinct.iloc[sorted(range(len(keys)), key=keys.__getitem__)]


def titles_of(periods: pd.DataFrame) -> list[str]:
    """Such as September 1990. A number that does not speak for itself is given the name of its column."""
    parts, others = [], []
    for name in periods:
        labels = list(map(label_of, periods[name]))
        if (part := as_part_of_year(name, labels)) is not None:
            parts.append(part.names)
        elif as_numbers(labels) is None or as_years(labels) is not None:
            others.append(labels)
        else:
            others.append([f"{name} {label}" for label in labels])
    return [
        " ".join([*(own[i] for own in parts), ", ".join(own[i] for own in others)]).strip() for i in range(len(periods))
    ]


def without_number(label: str) -> str:
    return re.sub(r"\d+", "", label, count=1)
