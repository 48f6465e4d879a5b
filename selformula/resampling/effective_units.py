"""The degrees of freedom of a fit to weights, where a few large catches can hold most of the evidence."""

import numpy as np

from selformula.assembly.fitted import Fitted
from selformula.resampling.units import Units


def effective_df(fit: Fitted, units: Units) -> int:
    """The number of equal units that would spread the leverage as evenly, and at most their own degrees of freedom.

    For `rho ~ 1` it is Kish's (Σw)² / Σw² of the units' weights. With a factor it is the harmonic mean of its
    levels' numbers. The rule is empirical, and tests/benchmarks/totals.py measures it.
    """
    cells, entries = fit.experiment.cells(fit.eta), fit.tally.entries
    total = cells.total[:, 0]
    information = total * (1 - (cells.probability**2).sum(axis=1))
    share_of_row = entries.count / total[entries.row]
    numbers = [float(units.independent[1])]
    for matrix in fit.structure.matrices:
        columns = matrix.blocks[0].values * np.sqrt(information[matrix.row])
        sizes = np.linalg.norm(columns, axis=1)
        if not sizes.any():
            continue
        vectors, values, _ = np.linalg.svd((columns[sizes > 0] / sizes[sizes > 0, None]).T, full_matrices=False)
        by_row = np.bincount(matrix.row, (vectors[:, values > 1e-8 * values[0]] ** 2).sum(axis=1), len(total))
        leverage = np.bincount(units.of_tow[entries.tow], by_row[entries.row] * share_of_row)
        numbers.append(leverage.sum() / (leverage**2).sum())
    return max(round(min(numbers)), 1)
