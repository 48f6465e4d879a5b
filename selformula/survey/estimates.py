"""The table of a survey's estimates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from selformula.console import for_console
from selformula.noted_table import NotedTable
from selformula.notes import Note, texts
from selformula.report.summary import Summary, table_as_text
from selformula.survey.estimators import SUMS
from selformula.survey.gear_error import GearVariance, widened


class Estimates(NotedTable):
    """A DataFrame with `estimate, se, cv, ci_lower, ci_upper`, which prints its notes beneath it.

    A calibrated estimate also has `se_gear`, from its curve, and `se_total`, from which the interval is made.
    """

    def summary(self) -> Summary:
        """The whole table and its notes, as text, HTML or LaTeX."""
        return Summary(self.attrs.get("title", "Estimates"), {}, {"Estimates": pd.DataFrame(self)}, self.notes)

    def __repr__(self) -> str:
        shown = self if len(self) <= 100 else self.iloc[[*range(10), *range(-10, 0)]]
        cut = "" if shown is self else f"\n(the first and last 10 of {len(self):,} rows)"
        text = for_console(table_as_text(pd.DataFrame(shown).reset_index(drop=True)))
        return f"{text}{cut}\n\n{str(Summary('', {}, {}, self.notes)).strip()}".rstrip()

    def _repr_html_(self) -> str:
        return str(pd.DataFrame(self)._repr_html_() or "") + Summary("", {}, {}, self.notes).as_html()


def with_notes(table: pd.DataFrame, title: str, notes: Sequence[Note]) -> Estimates:
    estimates = Estimates(table.reset_index(drop=True))
    estimates.attrs = {"title": title, "notes": list(dict.fromkeys(texts(notes)))}
    return estimates


def with_intervals(table: pd.DataFrame, alpha: float, gears: Sequence[GearVariance] | None = None) -> pd.DataFrame:
    """From `estimate` and the parts of its variance to log-normal limits, which cannot go below zero.

    `gears` is None without a calibration, and empty where its curves are taken as known.
    """
    estimate, se = table["estimate"], np.sqrt(table["var_tows"] + table["var_capture"])
    cv = se / estimate.where(estimate > 0)
    variance, critical = widened(se.to_numpy() ** 2, table["satterthwaite"].to_numpy(), gears or [], alpha)
    factor = np.exp(critical * np.sqrt(np.log1p(variance / estimate.where(estimate > 0, np.inf) ** 2)))
    parts = table[["var_tows", "var_capture"]]
    table = table.drop(columns=SUMS[1:]).assign(se=se, cv=cv, ci_lower=estimate / factor, ci_upper=estimate * factor)
    table = table.join(parts) if parts["var_capture"].any() else table
    if gears is None:
        return table
    se_gear = np.sqrt(sum((gear.variance for gear in gears), np.zeros(len(table))))
    return table.assign(se_gear=se_gear, se_total=np.hypot(se, se_gear))
