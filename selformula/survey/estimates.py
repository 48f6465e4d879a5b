"""The table of a survey's estimates."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from selformula.console import for_console
from selformula.errors import FormulaError
from selformula.noted_table import NotedTable
from selformula.notes import Kind, Note, texts
from selformula.report.summary import Summary, table_as_text
from selformula.storage.files import FilePath
from selformula.survey.covariance import Covariance
from selformula.survey.reports import Origin, report_estimates
from selformula.survey.tabulation import Tabulation

_SAMPLING_ONLY = Note(
    Kind.METHOD,
    "se is the survey's sampling error alone. bootstrap() adds that of the gear's curve and of the weights.",
)
_WITH_GEAR = Note(
    Kind.METHOD,
    "se is the survey's sampling error alone, and se_gear that of the gear's curve. The interval is from "
    "se_total, which holds both. Rows that share the curve share its error, which does not average out over them.",
)
_WEIGHTS_KNOWN = Note(Kind.METHOD, "The weights are taken as known. bootstrap() adds their error.")
_WITH_KEY = Note(
    Kind.METHOD,
    "se_key is the error of the age-length key. It is not in se, but is in se_total, which gives the interval.",
)


class Estimates(NotedTable):
    """A DataFrame with `estimate, se, cv, ci_lower, ci_upper`, which prints its notes beneath it.

    A calibrated estimate also has `se_gear`, from its curve, and `se_total`, from which the interval is made.
    Numbers at age have `se_key` too.
    """

    # Not in `attrs`, which pandas copies at every step.
    _metadata = ["_covariance"]  # noqa: RUF012
    _covariance: Covariance | None = None
    # It is not pickled with the table, as it holds the whole survey and the user's own functions.
    _origin: Origin | None = None

    @property
    def covariance(self) -> pd.DataFrame:
        """That of the estimates, from every source of their error. Its rows and columns are named by the table's."""
        if self._covariance is None:
            raise FormulaError("this table has no covariance. Those of abundance, biomass, index and bootstrap do.")
        return self._covariance.as_frame()

    def summary(self) -> Summary:
        """The whole table and its notes, as text, HTML or LaTeX."""
        return Summary(self.attrs.get("title", "Estimates"), {}, {"Estimates": pd.DataFrame(self)}, self.notes)

    def report(self, path: FilePath) -> Path:
        """Write one HTML page: the latest estimate, the series and any warning; then the methods and this table."""
        return report_estimates(origin_of(self), path)

    def __repr__(self) -> str:
        shown = self if len(self) <= 100 else self.iloc[[*range(10), *range(-10, 0)]]
        cut = "" if shown is self else f"\n(the first and last 10 of {len(self):,} rows)"
        text = for_console(table_as_text(pd.DataFrame(shown).reset_index(drop=True)))
        return f"{text}{cut}\n\n{str(Summary('', {}, {}, self.notes)).strip()}".rstrip()

    def _repr_html_(self) -> str:
        return str(pd.DataFrame(self)._repr_html_() or "") + Summary("", {}, {}, self.notes).as_html()


def origin_of(estimates: Estimates) -> Origin:
    if estimates._origin is None:
        raise FormulaError("a table that was pickled has lost its survey. Make the estimates again, and report those.")
    return estimates._origin


def with_notes(
    table: pd.DataFrame,
    title: str,
    notes: Sequence[Note],
    tabulation: Tabulation,
    covariance: Covariance | None = None,
    quantity: str = "",
) -> Estimates:
    estimates = Estimates(table.reset_index(drop=True))
    estimates.attrs = {"title": title, "notes": list(dict.fromkeys(texts(notes)))}
    if quantity:
        estimates.attrs["quantity"] = quantity
    estimates._covariance = covariance
    estimates._origin = Origin(table.reset_index(drop=True), title, notes, tabulation)
    return estimates


def sources_of_error(tabulation: Tabulation, table: pd.DataFrame) -> list[Note]:
    """Says what the table's intervals hold, and what they leave out."""
    notes = [_WITH_GEAR] * bool("se_gear" in table and table["se_gear"].any()) + [_WITH_KEY] * ("se_key" in table)
    if not notes:
        return [_SAMPLING_ONLY]
    return notes + [_WEIGHTS_KNOWN] * (tabulation.expansion.request.length_weight is not None)
