"""The table of how precise trials of other sizes would be."""

from __future__ import annotations

from typing import Any

import pandas as pd

from selformula.console import for_console
from selformula.noted_table import NotedTable
from selformula.report.canvas import Panels
from selformula.report.precision_plot import plot_precision
from selformula.report.summary import Summary, table_as_text


class Precision(NotedTable):
    """A DataFrame with a row for each number of `hauls`, which prints its notes beneath it.

    The columns are `se`, `width`, `power` if a difference was stated, and the number of trials that `failed`.
    Where hauls come in whole groups, `clusters` and `mean_hauls` give the size of the trials.
    """

    def summary(self) -> Summary:
        """The table and its notes, as text, HTML or LaTeX."""
        return Summary(f"Precision of {self.attrs['quantity']}", {}, {"Trials": self.reset_index()}, self.notes)

    def plot(self, ax: Panels | None = None) -> Any:
        """Draw the interval's width against the hauls, and beside it any power, with a line at 80%. Returns axes."""
        said = self.attrs
        return plot_precision(self, ax, said["quantity"], said["alpha"], said["difference"], said.get("unit"))

    def __repr__(self) -> str:
        text = for_console(table_as_text(self.reset_index()))
        return f"{text}\n\n{str(Summary('', {}, {}, self.notes)).strip()}".rstrip()

    def _repr_html_(self) -> str:
        return str(pd.DataFrame(self)._repr_html_() or "") + Summary("", {}, {}, self.notes).as_html()
