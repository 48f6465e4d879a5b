"""A species' HL records → the fish of each haul."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from selformula.errors import DataError, plural
from selformula.notes import Kind, Note
from selformula.survey.datras.exchange import joined, place
from selformula.survey.datras.length_classes import with_classes

# SpecVal 10 lacks only the catch's weight, and 4 and 7 have a total but no lengths.
_MEASURED = ["1", "10"]
_COUNTED = [*_MEASURED, "4", "7"]
# The records that share one TotalNo.
_SAMPLE = ["tow", "code", "validity", "sex", "stage", "total", "category"]
# A share of all the fish that is worth a warning.
_MUCH = 0.02


class Catches:
    """The records of some hauls, raised to the fish that were caught.

    Attributes:
        measured: The fully measured records, with their `fish`.
        unmeasured: For each haul with other records, the fish that those stand for; blank if that is unknown.
    """

    def __init__(self, records: pd.DataFrame, hauls: pd.DataFrame, notes: list[Note]) -> None:
        records = with_classes(records.merge(hauls[["tow", "data_type", "hours"]], on="tow"))
        for name, field in (("number", "HLNoAtLngt"), ("factor", "SubFactor"), ("total", "TotalNo")):
            if len(wrong := records[records[name] < 0]):
                raise DataError(f"{place(wrong)}: {field} is {wrong[name].iloc[0]:g}. Correct it, or write -9.")
        records["sample"] = joined(records, _SAMPLE)
        records["factor"] = _factors(records, notes)
        usable = records["validity"].isin(_MEASURED) & records["lower"].notna()
        records["raised"] = (records["number"] * records["factor"]).where(usable)
        records = _without_repeats(records, notes)
        # DataType C gives numbers for an hour's towing.
        records["scale"] = records["hours"].where(records["data_type"] == "C", 1.0)
        records["fish"] = records["raised"] * records["scale"]
        samples = records.groupby("sample", sort=False).agg(
            **{name: (name, "first") for name in ("tow", "validity", "total", "scale", "file", "row")},
            raised=("raised", "sum"),
            n_usable=("raised", "count"),
            n_records=("row", "size"),
        )
        is_whole = samples["n_usable"] == samples["n_records"]
        notes += _against_totals(records[records["sample"].map(is_whole).astype(bool)])
        rest = (samples["total"] - samples["raised"]).clip(lower=0) * samples["scale"]
        rest = rest.where(samples["validity"].isin(_COUNTED))[~is_whole]
        rest = rest[rest != 0]
        by_tow = rest.groupby(samples["tow"][rest.index])
        self.measured = records[records["fish"] > 0]
        self.unmeasured = by_tow.sum().where(by_tow.count() == by_tow.size())
        self._others = records[records["raised"].isna() & records["sample"].isin(rest.index)]
        self._known = float(rest.sum())

    def omitted(self) -> Iterator[Note]:
        """What is lost if the records that are not fully measured are left out, and their hauls kept."""
        if self._others.empty:
            return
        validity = self._others["validity"].fillna("blank")
        faults = ("SpecVal " + validity).mask(validity.isin(_MEASURED), "a blank length, unit, number or factor")
        causes = "; ".join(sorted(faults.unique()))
        emptied = (~self.unmeasured.index.isin(self.measured["tow"])).sum()
        text = (
            f"{plural(len(self._others), 'record')} left out as not fully measured ({causes}; the first is "
            f"{place(self._others)}), with {'at least ' * bool(self.unmeasured.isna().any())}{self._known:,.0f} fish"
            + f". That makes zeros of {plural(emptied, 'haul')}" * bool(emptied)
            + ". unmeasured='count' adds their totals, and unmeasured='drop' leaves their hauls out."
        )
        is_much = self.unmeasured.isna().any() or self._known > _MUCH * self.measured["fish"].sum()
        yield Note(Kind.FISH_LOST if is_much else Kind.READING, text)


def _agree(raised: pd.Series, total: pd.Series) -> pd.Series:
    """Totals are rounded, and so are the factors."""
    return (raised - total).abs() <= np.maximum(0.01 * total, 0.5)


def _factors(records: pd.DataFrame, notes: list[Note]) -> pd.Series:
    """A blank factor is 1 only where the total shows that, or the numbers are per hour and so raised already."""
    factor = records["factor"].where(records["factor"] > 0)
    summed = (records["number"] * factor.fillna(1)).groupby(records["sample"]).transform("sum")
    is_one = _agree(summed, records["total"]) | ((records["data_type"] == "C") & records["total"].isna())
    is_one &= factor.isna() & records["number"].notna()
    if is_one.any():
        notes.append(Note(Kind.READING, f"The blank SubFactor of {plural(is_one.sum(), 'record')} was taken as 1."))
    return factor.mask(is_one, 1.0)


def _without_repeats(records: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Two fish of one length may have a row each, so the total decides whether a repeated row is a mistake."""
    raised, sample = records["raised"], records["sample"]
    repeat = records.duplicated(["sample", "lower", "width", "number", "factor"]) & (raised > 0)
    with_them, without = (own.groupby(sample).transform("sum") for own in (raised, raised.mask(repeat)))
    total = records["total"]
    is_copy = repeat & _agree(without, total) & ((without - total).abs() < (with_them - total).abs())
    for rows, outcome in (
        (is_copy, "They were left out, as TotalNo agrees with the rest."),
        (repeat & ~is_copy & ~_agree(with_them, total), "They were counted. Delete them if they are duplicates."),
    ):
        if rows.any():
            text = f"{place(records[rows])} duplicates an earlier record ({plural(rows.sum(), 'such row')} in all)."
            notes.append(Note(Kind.SUSPECT_DATA, f"{text} {outcome}"))
    return records[~is_copy].copy()


def _against_totals(records: pd.DataFrame) -> Iterator[Note]:
    """Raised numbers that miss their total show a wrong factor, or a file that was cut short."""
    own, pooled = (
        records["raised"].groupby(joined(records, key)).transform("sum") - records["total"]
        for key in (_SAMPLE, _SAMPLE[:-1])  # A total may be of all the categories.
    )
    is_off = np.minimum(own.abs(), pooled.abs()) > np.maximum(0.1 * records["total"], 2)
    off = records.assign(gap=own.abs() * records["scale"], summed=own + records["total"])[is_off]
    off = off.drop_duplicates("sample").sort_values("gap", ascending=False)
    if len(off):
        share = off["gap"].sum() / max(records["fish"].sum(), 1)
        yield Note(
            Kind.SUSPECT_DATA if share > _MUCH else Kind.READING,
            f"In {plural(off['tow'].nunique(), 'haul')} the raised numbers at length, which were used, differ from "
            f"TotalNo by over 10%, and in all by {share:.1%} of the fish. The worst is {place(off)}, with "
            f"{off['summed'].iloc[0]:,.0f} against {off['total'].iloc[0]:,.0f}.",
        )
