"""The table of what a catch holds: its hauls, fish and lengths by gear."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.breakdown import Breakdown, quantiles
from selformula.catch.data import CatchData
from selformula.noted_table import NotedTable, html_above_notes, text_above_notes
from selformula.notes import texts
from selformula.tables.labels import combine, first_of_each, label_of, whole

_LENGTHS = ["min_length", "mean_length", "median_length", "max_length"]


class CatchSummary(NotedTable):
    """A DataFrame with a row for each gear, which prints its notes beneath it."""

    def _shown(self) -> pd.DataFrame:
        table = pd.DataFrame(self).copy()
        for name in table.select_dtypes("number"):
            table[name] = _written(table[name].to_numpy(dtype=float), name in self.attrs.get("fish", ()))
        return table.rename(index=lambda label: "(blank)" if pd.isna(label) else label_of(label))

    def __repr__(self) -> str:
        return text_above_notes(self._shown().to_string(), self.notes)

    def _repr_html_(self) -> str:
        return html_above_notes(self._shown().to_html(), self.notes)


def _written(values: Array, are_fish: bool) -> list[str]:
    """With one number of decimals for the column: the fewest that it needs, and no more than three figures call for."""
    known = values[np.isfinite(values) & (values != 0)]
    most = 0 if are_fish or not len(known) else max(1, 2 - int(np.floor(np.log10(np.median(np.abs(known))))))
    most = 0 if len(known) and np.abs(known).min() >= 1000 else most
    decimals = next((own for own in range(most) if np.allclose(known, known.round(own), 1e-9, 0)), most)
    return ["" if np.isnan(value) else f"{value:,.{decimals}f}" for value in values]


def figures_of(groups: Breakdown) -> pd.DataFrame:
    """A row for each group."""
    catch, visits = groups.catch, groups.visit_group
    table = pd.DataFrame(index=range(len(groups)))
    if catch.haul is not None:
        table["hauls"] = np.bincount(visits[first_of_each(combine(visits, groups.tow_haul[groups.visit_tow]))])
    if catch.tow is not None:
        table["tows"] = np.bincount(visits)
    if groups.has_tows:
        table["empty"] = np.bincount(visits[groups.visit_caught == 0], minlength=len(groups))
    if groups.has_effort:
        table["effort"] = groups.total(visits, groups.tow_effort[groups.visit_tow])
    table["caught"] = groups.total(groups.fish_group, groups.raised)
    if not catch.is_weighed:
        table["measured"] = whole(groups.measured.round(6))
    if catch.has_lengths:
        table[_LENGTHS] = _lengths(groups)
    return table


def _lengths(groups: Breakdown) -> Array:
    found = np.full((len(groups), len(_LENGTHS)), np.nan)
    for group, rows in pd.Series(groups.length).groupby(groups.fish_group).indices.items():
        length, fish = groups.length[rows], groups.raised[rows]
        found[group] = length.min(), length @ fish / fish.sum(), quantiles(length, fish, [0.5])[0], length.max()
    return found


def summarise(catch: CatchData, by: Sequence[Any]) -> CatchSummary:
    groups = Breakdown(catch, by)
    table = figures_of(groups)
    gears = pd.Index(np.fromiter(catch.gears, dtype=object)[groups.gear], name="gear", tupleize_cols=False)
    levels = [groups.levels[name].to_numpy()[groups.level] for name in groups.by]
    names = [f"{name} (column)" if name == "gear" else name for name in groups.by]
    table.index = pd.MultiIndex.from_arrays([*levels, gears], names=[*names, "gear"]) if levels else gears
    summary = CatchSummary(table)
    summary.attrs = {
        "notes": [*_meanings(groups, table), *_limits(catch, groups, table), *texts(catch.notes)],
        "fish": [] if catch.is_weighed else ["caught", "measured"],
    }
    return summary


def _meanings(groups: Breakdown, table: pd.DataFrame) -> Iterator[str]:
    catch = groups.catch
    is_raised = not catch.is_weighed and not np.allclose(table["caught"], table["measured"], 1e-9)
    if catch.is_weighed:
        yield "`caught` is the whole catch in weight."
    elif is_raised:
        yield f"`caught` is raised from the fish that were {'measured' if catch.has_lengths else 'counted'}."
    else:
        yield f"No catch is raised: every fish is taken as {'measured' if catch.has_lengths else 'counted'}."
    if catch.has_lengths and (is_raised or catch.length_unit):
        unit = [f"in {catch.length_unit}"] if catch.length_unit else []
        yield f"Lengths are {', and '.join([*unit, *['those of the raised catch'] * is_raised])}."
    if groups.has_tows and table["empty"].any():
        yield f"`empty` counts the {'tows' if catch.tow else 'hauls'} in which the gear caught none."


def _limits(catch: CatchData, groups: Breakdown, table: pd.DataFrame) -> Iterator[str]:
    if catch.pooling is not None:
        yield "The catch is pooled. These are the hauls that were added up, before any scaling."
    if groups.of_fish and groups.has_tows:
        yield f"{' and '.join(map(repr, groups.of_fish))} sorts the fish of a tow, so each level counts every tow."
    if groups.of_fish and table.get("measured", pd.Series([0])).dtype.kind == "f":
        yield "A tow's measured fish are shared among its kinds of fish by their raised catch."
    if groups.effort_varies and groups.has_tows:
        yield "The effort differs between the rows of a tow, and their mean is taken."
    elif groups.effort_varies:
        yield "The effort differs between rows, and with no hauls or tows its total is not known."
    elif groups.has_effort and table["effort"].isna().any():
        yield "An empty tow has no effort, so its gear's total is not known."
