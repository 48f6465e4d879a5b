"""The table of indicators that users hold."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from selformula.catch.indicators import IndicatorSet
from selformula.errors import FormulaError
from selformula.noted_table import NotedTable, html_above_notes, text_above_notes
from selformula.notes import announce, texts
from selformula.report.indicator_reports import report_indicators
from selformula.storage.files import FilePath


class Indicators(NotedTable):
    """A DataFrame with `estimate, se, ci_lower, ci_upper`, which prints its notes beneath it."""

    # It is not pickled with the table, as it can hold a whole fit.
    _origin: IndicatorSet | None = None

    def report(self, path: FilePath) -> Path:
        """Write one HTML page: the indicators in sentences, the lengths about the minimum size, and any warning."""
        if self._origin is None:
            raise FormulaError("a table that was pickled has lost its catch. Call indicators() again, and report that.")
        return report_indicators(self._origin, path)

    def __repr__(self) -> str:
        return text_above_notes(pd.DataFrame(self).to_string(float_format="{:.4g}".format), self.notes)

    def _repr_html_(self) -> str:
        return html_above_notes(pd.DataFrame(self).to_html(), self.notes)


def as_indicators(found: IndicatorSet) -> Indicators:
    """It raises their warnings."""
    indicators = Indicators(found.table.copy())
    indicators.attrs = {"notes": texts(announce(dict.fromkeys(found.notes)))}
    indicators._origin = found
    return indicators
