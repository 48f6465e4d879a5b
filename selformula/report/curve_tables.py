"""The tables in which a summary shows a curve: its retention lengths, or its values."""

from __future__ import annotations

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from selformula.assembly.aliasing import NotEstimable
from selformula.errors import (
    EstimateWarning,
    ExtrapolationWarning,
    SelformulaWarning,
)
from selformula.inference.estimated_curve import EstimatedCurve, gears_with_curves
from selformula.report.settings import compared_rows, first_setting, never_compared, typical_values
from selformula.report.wording import joined_by_start, sentence
from selformula.tables.labels import describe_setting, label_of

_MOST_RATIOS = 12
# The curve is shown at the lengths below which lie these shares of the measured fish.
_SHARES = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_SETTINGS = 6


def _settings(curve: EstimatedCurve, most: int) -> list[dict[str, Any]]:
    """Each combination of the covariates' typical values, or the first alone if there are more than `most`."""
    typical = typical_values([fit.structure for fit in curve.fits], curve.covariates)
    combinations = list(itertools.islice(itertools.product(*typical.values()), most + 1))
    if len(combinations) > most:
        return [first_setting(curve, typical)]
    return [dict(zip(typical, own)) for own in combinations]


def _ratio_table(curve: EstimatedCurve, alpha: float, notes: list[str]) -> dict[str, pd.DataFrame]:
    """For total catches: ρ at each level of the factors, and at the other covariates' medians."""
    settings = _settings(curve, _MOST_RATIOS)
    rows = {}
    for gear, setting in itertools.product(gears_with_curves(curve.structure), settings):
        name = "rho" if gear is None else f"rho[{label_of(gear)}]"
        name += f" at {describe_setting(setting)}" if setting else ""
        try:
            found = curve.predict(setting, gear=gear)
        except NotEstimable:
            notes.append(f"Not shown, as the data holds no such combination: {name}.")
        except ValueError as error:
            notes.append(f"The ratio is not shown: {error}")
            return {}
        else:
            rows[name] = [found.predicted[0], found.se[0], *found.conf_int(alpha)[0]]
    caption = "Ratio of catch per effort" + (", in the typical haul" if curve.fits[0].estimate.n_groups else "")
    return {caption: pd.DataFrame(list(rows.values()), list(rows), ["estimate", "se", "ci_lower", "ci_upper"])}


def retention_table(curve: EstimatedCurve, alpha: float, notes: list[str]) -> dict[str, pd.DataFrame]:
    """At typical covariates, with what would have been a warning added to the notes. A ratio has its values instead."""
    structure = curve.structure
    if not structure.plan.catch.has_lengths:
        return _ratio_table(curve, alpha, notes)
    if structure.plan.catch.length not in structure.plan.names.values():
        return {}
    if structure.experiment.is_ratio:
        return curve_table(curve, alpha, notes)
    settings = pd.DataFrame(_settings(curve, _MOST_SETTINGS))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SelformulaWarning)
        try:
            table = curve.retention_lengths(None, None if settings.empty else settings, alpha, skipping=True)
        except ValueError as error:
            notes.append(f"Retention lengths are not shown: {error}")
            return {}
    # That the fit failed is among its notes already.
    said = (str(own.message) for own in caught if own.category in (EstimateWarning, ExtrapolationWarning))
    notes += map(sentence, joined_by_start(dict.fromkeys(said)))
    steady = {name: values.iloc[0] for name, values in settings.items() if values.nunique() == 1}
    if table.index.nlevels > 1 and len(table) > 24:
        table = table[table.index.get_level_values(-1).isin(["L50", "SR", "mode"])]
    if table.index.nlevels > 1:
        table = table.droplevel([name for name in steady if name in table.index.names])
    at, unit = f" at {describe_setting(steady)}" if steady else "", structure.plan.catch.length_unit
    return {f"Retention lengths{at}" + f", in {unit}" * bool(unit): table}


def curve_table(curve: EstimatedCurve, alpha: float, notes: list[str]) -> dict[str, pd.DataFrame]:
    """At typical covariates, across the lengths of the fish."""
    tally, catch, gears = curve.structure.tally, curve.structure.plan.catch, gears_with_curves(curve.structure)
    settings = _settings(curve, _MOST_SETTINGS // len(gears))
    rows, frames = [], []
    for gear, setting in itertools.product(gears, settings):
        named = ({} if gear is None else {"gear": gear}) | setting
        if not (fish := tally.counts.sum(axis=1) * compared_rows(curve.structure, gear)).any():
            if (text := never_compared(curve.structure, gear)) not in notes:
                notes.append(text)
            continue
        lengths = np.unique(np.quantile(tally.length, _SHARES, weights=fish, method="inverted_cdf"))
        try:
            found = curve.predict(pd.DataFrame(setting | {catch.length: lengths}), gear=gear)
        except NotEstimable:
            notes.append(f"Not shown, as the data holds no such combination: {describe_setting(named)}.")
        except ValueError as error:
            notes.append(f"The curve is not shown: {error}")
            return {}
        else:
            rows.append(pd.DataFrame(named | {catch.length: lengths}))
            frames.append(found.summary_frame(alpha).rename(columns={"predicted": "estimate"}))
    if not frames:
        return {}
    points = pd.concat(rows, ignore_index=True)
    steady = {name: points[name].iloc[0] for name in settings[0] if points[name].nunique() == 1}
    caption = "The curve" + (f" at {describe_setting(steady)}" if steady else "")
    if catch.length_unit:
        caption += f", with {catch.length} in {catch.length_unit}"
    return {caption: pd.concat(frames).set_index(pd.MultiIndex.from_frame(points.drop(columns=list(steady))))}
