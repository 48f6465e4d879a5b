"""Labels: their one spelling as text, their order, and the merging of those that nearly match."""

import datetime
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.errors import DataError, listing
from selformula.tables.grid import fold

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MIDNIGHT = r"(?:[ t]00?:00(?::00(?:\.0+)?)?z?)?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})" + _MIDNIGHT)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)" + _MIDNIGHT)
_DAY_MONTH = re.compile(r"(?P<day>\d{1,2})\.?[- /]?(?P<month>[a-z]{3,9})\.?[- /,]*(?P<year>\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d{1,2}),? (?P<year>\d{4})")
_PLAIN_NUMBER = re.compile(r"-?\d{1,15}(\.\d{1,15})?", re.ASCII)
# Words and whole numbers, a line each, which have no other spelling but in case.
_BARE_LABELS = re.compile(r"(?:(?:[A-Za-z][\w/-]*+|[1-9]\d{0,14}+|0)\n)*+", re.ASCII)
# Whole numbers are ranked in a table, and not by sorting, if it needs no more than this many places for each.
_DENSE = 4


def label_of(value: object) -> str:
    """One spelling for a label, whatever type it came in: 3, 3.0 and '3' are the same haul."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else str(value)
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, datetime.datetime):
        # By the clock on the wall, since some days of some zones have no midnight to compare with.
        return re.sub(r"T00:00:00(?:[+-][\d:]+)?$", "", value.isoformat())
    if isinstance(value, Decimal) and value.is_finite():
        return str(int(value)) if value.adjusted() < 40 and value == value.to_integral_value() else str(float(value))
    return str(value)


def describe_setting(setting: Mapping[str, object]) -> str:
    return ", ".join(f"{k} = {f'{v:.4g}' if isinstance(v, float) else label_of(v)}" for k, v in setting.items())


def encode(values: Array) -> tuple[Array, list[str]]:
    """Codes into the sorted labels, with −1 for a blank. Labels that are all numbers sort as numbers."""
    if _sorts_as_numbers(values):
        codes = combine(values)
        return codes, list(map(str, values[first_of_each(codes)].tolist()))
    return encode_factorized(*pd.factorize(values))


def encode_factorized(codes: Array, distinct: Array) -> tuple[Array, list[str]]:
    labels = [label_of(value) for value in distinct]
    numeric = all(_PLAIN_NUMBER.fullmatch(label) for label in labels)
    levels = sorted(set(labels), key=(lambda label: (float(label), label)) if numeric else None)
    rank = {label: i for i, label in enumerate(levels)}
    return np.array([*(rank[label] for label in labels), -1]).take(codes), levels


def label_codes(values: Array) -> Array:
    """The codes of `encode` alone, which for whole numbers needs no text."""
    return combine(values) if _sorts_as_numbers(values) else encode(values)[0]


def _sorts_as_numbers(values: Array) -> bool:
    return values.dtype.kind == "i" and len(values) > 0 and values.min() > -(10**15) and values.max() < 10**15


def combine(*codes: Array) -> Array:
    """One code for each combination that occurs, in the order of the combinations."""
    # Each column is a digit of one number. Gaps are closed at the end, or before that number would overflow.
    combined, size = None, 1
    for code in codes:
        digit, base = _as_digit(code)
        if base == 1:
            continue
        if combined is None:
            combined, size = digit, base
            continue
        if size * base >= 2**62:
            combined = _close_gaps(combined, size)
            size = int(combined.max()) + 1
        combined = combined * base
        combined += digit
        size *= base
    return np.zeros(len(codes[0]), dtype=np.int64) if combined is None else _close_gaps(combined, size)


def _as_digit(values: Array) -> tuple[Array, int]:
    """Whole numbers from 0 in the order of the values, perhaps with gaps, and a number that is above them all."""
    if not len(values):
        return values, 1
    if values.dtype == object:
        codes, labels = encode(values)
        return codes + 1, len(labels) + 1
    if values.dtype.kind in "ib":
        low, high = int(values.min()), int(values.max())
        if high - low < _DENSE * len(values):
            digit = values.astype(np.int64, copy=False)
            return digit - low if low else digit, high - low + 1
    if values.dtype.kind in "if":
        codes, distinct = pd.factorize(values, size_hint=1024)
        place = np.full(len(distinct) + 1, len(distinct))  # The last is for NaN.
        place[np.argsort(distinct)] = np.arange(len(distinct))
        return place[codes], len(distinct) + int(codes.min() < 0)
    distinct, codes = np.unique(values, return_inverse=True)
    return codes, len(distinct)


def _close_gaps(digit: Array, base: int) -> Array:
    if base <= _DENSE * len(digit):
        occurs = np.zeros(base, dtype=bool)
        occurs[digit] = True
        present = np.flatnonzero(occurs)
        if len(present) == base:
            return digit.copy()
        place = np.empty(base, dtype=np.int64)
        place[present] = np.arange(len(present))
        return place[digit]
    order = None if (digit[1:] >= digit[:-1]).all() else np.argsort(digit)
    rising = digit if order is None else digit[order]
    ranks = np.zeros(len(digit), dtype=np.int64)
    np.cumsum(rising[1:] != rising[:-1], out=ranks[1:])
    if order is None:
        return ranks
    rising[order] = ranks
    return rising


def whole(values: Array) -> Array:
    """Years stay whole numbers, though a blank in their column made them floats."""
    return (
        values.astype(np.int64)
        if values.dtype.kind == "f" and (values == np.round(values)).all() and (np.abs(values) < 2**53).all()
        else values
    )


def index_of(labels: pd.DataFrame) -> pd.Index:
    """The columns as an index. pandas makes a range of successive years, to which reticulate would add one."""
    index = labels.set_index(list(labels)).index
    return pd.Index(index.to_numpy(), name=index.name) if isinstance(index, pd.RangeIndex) else index


def as_names(given: str | Sequence[str] | None) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(given)


def first_of_each(codes: Array) -> Array:
    """The first place of each value, in the order of the values."""
    if codes.dtype.kind != "i" or not len(codes) or codes.min() < 0 or (top := codes.max()) >= _DENSE * len(codes):
        return np.unique(codes, return_index=True)[1]
    first = np.full(int(top) + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first[first < len(codes)]


def is_constant_within(values: Array, groups: Array) -> bool:
    return bool(combine(groups, values).max(initial=0) == combine(groups).max(initial=0))


def match_key(label: str) -> str:
    """What is left of a label when case, spacing and the spelling of a number or plain date are set aside."""
    key = fold(unicodedata.normalize("NFKC", label))
    if _PLAIN_NUMBER.fullmatch(key):
        return label_of(float(key))
    dates = _date_readings(key)
    return next(iter(dates.values())) if len(set(dates.values())) == 1 else re.sub(r"(?<=\w\w[^\W\d])\.$", "", key)


def find_label(label: str, known: Sequence[str]) -> int | None:
    """The place of a label among known ones, allowing for another spelling if only one fits."""
    if label in known:
        return known.index(label)
    near = [i for i, other in enumerate(known) if match_key(other) == match_key(label)]
    return near[0] if len(near) == 1 else None


def _date_readings(key: str) -> dict[str, str]:
    """The ISO dates that a label could be, by the order of day and month that each needs."""
    candidates: dict[str, Iterable[str | int]] = {}
    if match := _YEAR_FIRST.fullmatch(key):
        candidates["plain"] = match.groups()
    elif match := _YEAR_LAST.fullmatch(key):
        candidates = {"day": match.group(3, 2, 1), "month": match.group(3, 1, 2)}
    elif (match := _DAY_MONTH.fullmatch(key) or _MONTH_DAY.fullmatch(key)) and match["month"][:3] in _MONTHS:
        candidates["plain"] = (match["year"], _MONTHS.index(match["month"][:3]) + 1, match["day"])
    readings = {}
    for order, parts in candidates.items():
        year, month, day = map(int, parts)
        try:
            century = 0 if year > 99 else 1900 if year > 68 else 2000
            readings[order] = datetime.date(year + century, month, day).isoformat()
        except ValueError:
            continue
    return readings


def dates_in(labels: Sequence[str]) -> list[str] | None:
    """The labels as ISO dates, if all are dates and the order of their days and months is beyond doubt."""
    spelt = ("-".join(own.groups()) if (own := _COMPACT.fullmatch(label)) else fold(label) for label in labels)
    readings = list(map(_date_readings, spelt))
    found = {
        tuple(own.get("plain") or own[order] for own in readings)
        for order in ("day", "month")
        if all("plain" in own or order in own for own in readings)
    }
    return list(found.pop()) if len(found) == 1 else None


def _date_keys(labels: Sequence[str], place: str) -> dict[str, str]:
    """For the labels that are dates, a key that is the same for one day however it is spelt."""
    readings = {label: found for label in labels if (found := _date_readings(fold(label)))}
    for label in labels if readings else ():
        if (compact := _COMPACT.fullmatch(label)) and (found := _date_readings("-".join(compact.groups()))):
            readings[label] = found
    orders = {order for found in readings.values() if len(found) == 1 for order in found} - {"plain"}
    settled = {next(iter(found.values())) for found in readings.values() if len(found) == 1}
    keys = {}
    for label, found in readings.items():
        if len(set(found.values())) == 1:
            keys[label] = next(iter(found.values()))
        elif len(orders) == 1:
            keys[label] = found[next(iter(orders))]
        elif settled & set(found.values()):
            raise DataError(
                f"{place}: {label!r} could be {found['day']} or {found['month']}, and one of those days "
                "is also there in another spelling. Write all dates as year-month-day."
            )
        else:
            keys[label] = f"{found['day']} or {found['month']}"
    return keys


def are_bare_labels(labels: Collection[Any]) -> bool:
    """Whether all are words or whole numbers, and differ by more than case. Then none is a spelling of another."""
    if set(map(type, labels)) != {str}:
        return False
    text = "\n".join(labels) + "\n"
    return bool(_BARE_LABELS.fullmatch(text)) and len(set(text.lower().split())) == len(labels) == text.count("\n")


def near_matches(counts: Counter[str], place: str) -> list[list[str]]:
    """Sets of spellings of one label, the commonest spelling first."""
    if are_bare_labels(counts):
        return []
    dates = _date_keys(list(counts), place)
    spellings = defaultdict(list)
    for label in sorted(counts, key=lambda label: (-counts[label], label.swapcase())):
        spellings[dates.get(label) or match_key(label)].append(label)
    return [group for group in spellings.values() if len(group) > 1]


def iso_dates(labels: Sequence[str], place: str) -> dict[str, str]:
    """Year-month-day for each label, if all are dates that can be read in one way only."""
    if not labels or not _date_readings(fold(labels[0])):
        return {}
    keys = _date_keys(labels, place)
    # With a two-digit year, 1.2.13 may as well be a station's number.
    plain = all(re.search(r"\d{4}|[a-zA-Z]", label) for label in labels)
    return keys if plain and len(keys) == len(labels) and not any(" or " in k for k in keys.values()) else {}


def describe_merge(groups: list[list[str]]) -> str:
    return "; ".join(f"{listing(group[1:])} read as {group[0]!r}" for group in groups[:6])
