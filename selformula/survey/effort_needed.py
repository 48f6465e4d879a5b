"""How many tows a survey would need for a given precision."""

import numpy as np
import pandas as pd

from selformula.survey.tabulation import Grouping, Tabulation, row_sums


def tows_for(tabulation: Tabulation, cv: float) -> pd.DataFrame:
    """With the tows spread as now, and by Neyman's allocation."""
    tows, row = tabulation.tows, tabulation.grouping.of_cell
    cells = Tabulation(tabulation.expansion, tabulation.units, grouping=Grouping.of(tows, by_stratum=True))
    n, of_cells = np.bincount(tows.cell), row_sums(cells.between_tows.power(2)) + row_sums(cells.capture.power(2))
    estimate, variance = np.where(tabulation.estimate > 0, tabulation.estimate, np.nan), np.bincount(row, of_cells)
    target = np.where(variance > 0, (cv * estimate) ** 2, np.nan)
    table = tabulation.keys.assign(tows=np.bincount(row, n).astype(int), cv=np.sqrt(variance) / estimate)
    table["needed"] = np.ceil(table["tows"] * variance / target - 1e-9)
    table["needed_optimal"] = np.ceil(np.bincount(row, np.sqrt(of_cells * n)) ** 2 / target - 1e-9)
    return table
