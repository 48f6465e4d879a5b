"""A species' CA records → a row for each fish, for a key or for length and weight."""

import pandas as pd

from selformula.errors import DataError, plural
from selformula.notes import Kind, Note
from selformula.survey.datras.exchange import joined, place
from selformula.survey.datras.length_classes import midpoints, with_classes
from selformula.survey.datras.species import CRUISE

_UNREAD_AGE = 99
_MOST_IN_A_RECORD = 10_000


def belonging(records: pd.DataFrame, tows: pd.DataFrame, all_hauls: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """The records of the tows, and those of their cruises that name no haul, as in older years."""
    cruise = pd.Series(joined(records, CRUISE), records.index, object)
    if len(stray := records[~cruise.isin(set(joined(all_hauls, CRUISE)))]):
        text = f"aged_fish lacks {plural(len(stray), 'record')} of cruises with no HH record, from {place(stray)} on."
        notes.append(Note(Kind.SUSPECT_DATA, text))
    of_cruises = records[cruise.isin(set(joined(tows, CRUISE)))]
    kept = of_cruises["tow"].isin(tows["tow"]) | ~of_cruises["tow"].isin(all_hauls["tow"])
    if not kept.all():
        notes.append(Note(Kind.READING, f"aged_fish lacks {plural((~kept).sum(), 'record')} of hauls left out."))
    return of_cruises[kept]


def read_aged_fish(
    records: pd.DataFrame, of_tows: pd.DataFrame, mm_per_unit: int, width: float | None, notes: list[Note]
) -> pd.DataFrame:
    """`of_tows` has the columns of the tows to carry over, and `width` is that of the classes in mm, if any."""
    records = with_classes(records)
    number = records["number"]
    if len(wrong := records[(number < 0) | (number % 1 > 0) | (number > _MOST_IN_A_RECORD)]):
        raise DataError(f"{place(wrong)}: CANoAtLngt is {wrong['number'].iloc[0]:g}, not a count of fish. Correct it.")
    if (lacking := records["lower"].isna() | number.isna()).any():
        notes.append(Note(Kind.READING, f"aged_fish lacks {plural(lacking.sum(), 'record')} with no length or count."))
    records = records[~lacking]
    fish = records.loc[records.index.repeat(records["number"].astype(int))].reset_index(drop=True)
    unread = (fish["age"] == _UNREAD_AGE) | (fish["age"] < 0)
    if unread.any():
        notes.append(Note(Kind.READING, f"The ages of {unread.sum():,} fish are 99 or negative, and were made blank."))
    age = fish["age"].mask(unread)
    is_plus = (fish["plus_group"] == "+") & age.notna()
    if is_plus.any():
        text = (
            f"{is_plus.sum():,} aged fish are of a plus group, and may be older than their age says. "
            f"Give the key plus={age[is_plus].min():g} or less."
        )
        notes.append(Note(Kind.CAVEAT, text))
    own = ["tow", "survey", *CRUISE, "gear", "area"]
    table = fish[own].merge(of_tows[["tow", *(name for name in of_tows if name not in own)]], "left", "tow")
    return table.assign(
        length=(midpoints(fish, width) / mm_per_unit).round(6),
        age=age,
        plus_group=is_plus,
        weight=fish["weight"].where(fish["weight"] > 0),
        sex=fish["sex"],
        maturity=fish["maturity"],
    )
