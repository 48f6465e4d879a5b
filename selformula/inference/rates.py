"""Each gear's intensity and retention on the fitted rows, and what follows from them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.structure import Structure
from selformula.data.labels import combine, first_of_each
from selformula.errors import EstimateWarning, FormulaError, warn
from selformula.inference.points import row_index

# Below this retention, one fish stands for so many that an adjusted catch says little.
SMALL_RETENTION = 0.02


def intensity(structure: Structure, means: Mapping[str, Array]) -> Array:
    """p for each row and gear of a SELECT model; 1 in other designs."""
    table = np.ones(structure.tally.weights.shape)
    if structure.plan.kind == "select":
        eta = structure.eta(means)
        for gear, terms in enumerate(structure.gears):
            if terms.intensity is not None:
                table[:, gear] = np.exp(np.clip(eta[terms.intensity], -300, 300))
    return table


def retention(structure: Structure, means: Mapping[str, Array]) -> Array:
    """r for each row and gear, with the hauls' own effects. A cover has 1 − r."""
    if structure.plan.kind == "comparison":
        raise FormulaError("a catch comparison gives a ratio of gears and no retention. Model r for that.")
    eta, table = structure.eta(means), np.ones(structure.tally.weights.shape)
    if structure.frequencies is not None:
        eta = eta[:, structure.frequencies.unit]
    for gear, column in enumerate(structure.column):
        terms = structure.gears[column]
        if terms.curve is not None:
            side = terms.curve._log_escape if terms.side == "escaped" else terms.curve._log_scaled
            with np.errstate(all="ignore"):
                table[:, gear] = np.exp(side(structure.column_arguments[column], terms.natural(list(eta))))
    return table


def _effort(structure: Structure) -> Array:
    """Σ effort over each gear's tows, without the measured fractions."""
    tally, records = structure.tally, structure.plan.catch._records
    if structure.plan.catch._rows_stand_alone:
        by_row = np.zeros((records.row.max() + 1, tally.n_gears))
        by_row[records.row, records.gear] = records.effort
        stated = by_row[tally.source]
        if not np.isnan(stated).any():
            return stated
    by_tow = pd.Series(records.effort).groupby(combine(records.haul, records.gear, records.tow)).first()
    return tally.pooled(by_tow.to_numpy()[tally.entries.tow])


def intensities(structure: Structure, means: Mapping[str, Array]) -> pd.DataFrame:
    plan, tally = structure.plan, structure.tally
    if plan.kind != "select":
        raise FormulaError(f"only a SELECT model has fishing intensities, and this is a {plan.description}.")
    shares = _effort(structure) * intensity(structure, means)
    shares /= shares.sum(axis=1, keepdims=True)
    haul = combine(tally.haul)
    first = first_of_each(haul)
    if not np.allclose(shares, shares[first][haul]):
        return pd.DataFrame(shares, row_index(structure), plan.catch.gears)
    name = plan.catch.haul
    index = None if name is None else pd.Index(tally.variables[name][first], name=name)
    return pd.DataFrame(shares[first], index, plan.catch.gears)


def adjusted_catch(structure: Structure, means: Mapping[str, Array]) -> pd.DataFrame:
    plan, tally = structure.plan, structure.tally
    kept = retention(structure, means)
    caught = tally.pooled(tally.entries.count)
    with np.errstate(all="ignore"):
        caught = np.where(caught > 0, caught * _effort(structure) / tally.weights, 0.0)
        adjusted = np.where(caught > 0, caught / kept, 0.0)
    gears = [j for j, gear in enumerate(plan.catch.gears) if plan.catch.cover is None or j == plan.focal]
    row, place = np.nonzero(tally.weights[:, gears])
    cell = row, np.array(gears)[place]
    if (frail := (kept[cell] < SMALL_RETENTION) & (caught[cell] > 0)).any():
        warn(
            f"{tally.counts[cell][frail].sum():,.0f} fish have a retention under {SMALL_RETENTION:.0%}, and make "
            f"up {adjusted[cell][frail].sum() / adjusted[cell].sum():.0%} of the adjusted catch. Treat those "
            "rows with care, or use length_distribution(), which pools the gears first.",
            EstimateWarning,
        )
    frame = row_index(structure, row).to_frame(index=False)
    frame["gear"] = np.array(plan.catch.gears, dtype=object)[cell[1]]
    return frame.assign(catch=caught[cell], retention=kept[cell], adjusted=adjusted[cell])


def length_distribution(structure: Structure, means: Mapping[str, Array], by_haul: bool) -> pd.DataFrame:
    """Σ catch / Σ w·p·r, which estimates the fish at each length that a unit of effort meets."""
    tally = structure.tally
    if structure.plan.kind == "self":
        raise FormulaError("a SELF model has its population as parameters. Use population().")
    power = intensity(structure, means)
    # p is known only within a haul, so each haul's is scaled to a mean of 1.
    fished = tally.weights > 0
    power /= ((power * fished).sum(axis=1) / fished.sum(axis=1))[:, None]
    seen = (tally.weights * power * retention(structure, means)).sum(axis=1)
    fish = tally.counts.sum(axis=1)
    frame = pd.DataFrame({"caught": fish, "population": fish / np.maximum(seen, 1e-300)}, row_index(structure))
    names = list(frame.index.names if by_haul else frame.index.names[-1:])
    frame = frame.groupby(names).sum()
    totals = frame["population"].groupby(names[0]).transform("sum") if len(names) > 1 else frame["population"].sum()
    return frame.assign(share=frame["population"] / totals)
