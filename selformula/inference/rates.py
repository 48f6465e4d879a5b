"""Each gear's intensity and retention on the fitted rows, and what follows from them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.errors import (
    EstimateWarning,
    warn,
)
from selformula.inference.points import row_index
from selformula.tables.labels import combine, first_of_each

# Below this retention, one fish stands for so many that an adjusted catch says little.
SMALL_RETENTION = 0.02


def _shares_of_intensity(fit: Fitted) -> Array:
    fit.experiment.require_intensities()
    shares = fit.tally.sum_by_gear(fit.tally.entries.effort) * fit.experiment.intensity(fit.eta)
    return shares / shares.sum(axis=1, keepdims=True)


def intensity_sites(fit: Fitted) -> tuple[Array, pd.Index | None]:
    """Each fitted row's row in the table of intensities, and their labels: hauls, unless shares vary within them."""
    shares, haul, name = _shares_of_intensity(fit), combine(fit.tally.haul), fit.plan.catch.haul
    first = first_of_each(haul)
    if not np.allclose(shares, shares[first][haul]):
        return np.arange(len(shares)), row_index(fit.structure)
    return haul, None if name is None else pd.Index(fit.tally.variables[name][first], name=name)


def intensities(fit: Fitted) -> pd.DataFrame:
    site, index = intensity_sites(fit)
    return pd.DataFrame(_shares_of_intensity(fit)[first_of_each(site)], index, fit.plan.catch.gears)


def adjusted_catch(fit: Fitted) -> pd.DataFrame:
    structure, plan, tally = fit.structure, fit.plan, fit.tally
    kept = fit.experiment.retention(fit.eta)
    caught = tally.sum_by_gear(tally.entries.raised)
    with np.errstate(all="ignore"):
        adjusted = np.where(caught > 0, caught / kept, 0.0)
    gears = fit.experiment.retaining_gears
    row, place = np.nonzero(tally.weights[:, gears])
    cell = row, np.array(gears)[place]
    if (frail := (kept[cell] < SMALL_RETENTION) & (caught[cell] > 0)).any():
        fish = tally.sum_by_gear(tally.entries.count)[cell][frail].sum()
        warn(
            f"{fish:,.0f} fish have a retention under {SMALL_RETENTION:.0%}, and make "
            f"up {adjusted[cell][frail].sum() / adjusted[cell].sum():.0%} of the adjusted catch. Treat those "
            "rows with care, or use length_distribution(), which pools the gears first.",
            EstimateWarning,
        )
    frame = row_index(structure, row).to_frame(index=False)
    frame["gear"] = np.fromiter(plan.catch.gears, dtype=object)[cell[1]]
    return frame.assign(catch=caught[cell], retention=kept[cell], adjusted=adjusted[cell])


def length_distribution(fit: Fitted, by_haul: bool) -> pd.DataFrame:
    fit.plan.catch.require_lengths("a length distribution")
    """Σ catch / Σ w·p·r, which estimates the fish at each length that a unit of effort meets."""
    structure, tally = fit.structure, fit.tally
    power = fit.experiment.intensity(fit.eta)
    # p is known only within a haul, so each haul's is scaled to a mean of 1.
    fished = tally.weights > 0
    power /= ((power * fished).sum(axis=1) / fished.sum(axis=1))[:, None]
    seen = (tally.weights * power * fit.experiment.retention(fit.eta)).sum(axis=1)
    fish = tally.counts.sum(axis=1)
    frame = pd.DataFrame(
        {"caught": np.bincount(tally.entries.row, tally.entries.count), "population": fish / np.maximum(seen, 1e-300)},
        row_index(structure),
    )
    names = list(frame.index.names if by_haul else frame.index.names[-1:])
    frame = frame.groupby(names).sum()
    totals = frame["population"].groupby(names[0]).transform("sum") if len(names) > 1 else frame["population"].sum()
    return frame.assign(share=frame["population"] / totals)
