"""The indicators that a curve gives on a population."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from selformula.arguments import positive_number
from selformula.arrays import Array
from selformula.catch.binning import Classes
from selformula.catch.data import CatchData
from selformula.catch.indicators import (
    IndicatorCase,
    IndicatorSet,
    Ratios,
    Weights,
    plus_group_notes,
    size_notes,
    summing_matrix,
)
from selformula.catch.length_units import check_weights, require_one_unit
from selformula.catch.totals import RaisedCatch, fished_by_all
from selformula.errors import DataError, FormulaError, listing
from selformula.holders import Holder, record_in
from selformula.inference.averaged_prediction import error_loadings, estimate_behind
from selformula.inference.estimated_curve import EstimatedCurve, gears_with_curves
from selformula.inference.intervals import check_alpha, interval_frame, reference_of_loadings
from selformula.inference.points import NewData, as_frame
from selformula.inference.prediction import Prediction, ReplicatedPrediction, joint_loadings
from selformula.inference.rates import length_distribution
from selformula.notes import Kind, Note
from selformula.tables.labels import describe_setting, find_label, label_of
from selformula.tables.other_frames import is_frame
from selformula.tables.table import Table

Population: TypeAlias = "pd.Series | pd.DataFrame | Mapping[str, Any] | Holder[CatchData]"
# What a table with several columns may call its numbers, the likeliest first.
_NUMBERS = ("population", "number", "count", "n", "estimate")


@dataclass(frozen=True)
class Numbers:
    """A population, at the lengths where it has fish."""

    lengths: Array
    fish: Array
    description: str
    classes: Classes | None = None

    @classmethod
    def of(cls, lengths: Array, fish: Array, description: str, classes: Classes | None = None) -> Numbers:
        if not (fish > 0).any():
            raise DataError(f"the population, {description}, has no fish. Give another in population=.")
        distinct, at = np.unique(lengths[fish > 0], return_inverse=True)
        return cls(distinct, np.bincount(at, fish[fish > 0]), description, classes)


@dataclass(frozen=True)
class CurveIndicators(IndicatorSet):
    curve: EstimatedCurve
    # Where it was read for each case.
    points: list[pd.DataFrame]


def curve_indicators(
    curve: EstimatedCurve,
    minimum_size: float,
    population: Population | None,
    length_weight: Weights | None,
    gear: Hashable,
    at: NewData | None,
    alpha: float,
) -> CurveIndicators:
    curve.structure.plan.catch.require_lengths("an indicator")
    minimum_size = positive_number("minimum_size", minimum_size)
    check_alpha(alpha)
    catch, settings, is_ratio = curve.structure.plan.catch, curve.settings(at), curve.experiment.is_ratio
    if catch.length in settings:
        raise FormulaError("at= is for covariates. The lengths are those of population=.")
    other = record_in(population, CatchData)
    require_one_unit({"the curve": catch.length_unit, "the population": other.length_unit if other else None})
    check_weights(catch.length_unit, length_weight)
    gears = [gear] if gear is not None else _usual_gears(curve, settings)
    shown, tables = list(settings.columns) if len(settings) > 1 else [], {}
    numbers = _population(curve, population, gears[0])
    summing = numbers.fish[:, None] * summing_matrix(numbers.lengths, minimum_size, length_weight)
    cases, read = [], []
    for own in gears:
        for setting in settings.to_dict("records") or [{}]:
            points = pd.DataFrame({catch.length: numbers.lengths, **setting})
            key = (*([own] if len(gears) > 1 else []), *(setting[name] for name in shown))
            prediction = curve.predict(points, "curve", own)
            tables[key] = _table(prediction, summing, is_ratio, alpha)
            curve.warn_of(points)
            name = ", ".join(filter(None, (label_of(own) * (len(gears) > 1), describe_setting(setting))))
            cases.append(_case(curve, own, name, tables[key], numbers, prediction.predicted))
            read.append(points)
    names = [*(["gear"] if len(gears) > 1 else []), *shown, None]
    notes = size_notes(numbers.lengths, numbers.fish, minimum_size, numbers.classes)
    notes += plus_group_notes(numbers.lengths, length_weight, numbers.classes)
    notes += _notes(curve, numbers, settings)
    table = tables[()] if list(tables) == [()] else pd.concat(tables, names=names)
    return CurveIndicators(table, cases, notes, catch, minimum_size, alpha, curve, read)


def _case(
    curve: EstimatedCurve, gear: Hashable, name: str, table: pd.DataFrame, numbers: Numbers, heights: Array
) -> IndicatorCase:
    experiment, index = curve.experiment, curve.experiment.index_of_curve(gear)
    label, other, names = experiment.name_of_curve(index), None, ["population", "retained"]
    if experiment.is_ratio:
        below = _gears_below(curve, gear)
        other = label_of(below[0]) if len(below) == 1 else "the other gears"
        names = [other, label]
    at_length = pd.DataFrame(np.column_stack([numbers.fish, numbers.fish * heights]), numbers.lengths, names)
    return IndicatorCase(name, label, other, table, at_length)


def _usual_gears(curve: EstimatedCurve, settings: pd.DataFrame) -> list[Any]:
    catch = curve.structure.plan.catch
    if len(covers := catch.covers) > 1 and not curve.experiment.is_ratio:
        return [gear for j, gear in enumerate(catch.gears) if j not in covers]
    return gears_with_curves(curve.structure, settings.columns)


def _notes(curve: EstimatedCurve, numbers: Numbers, settings: pd.DataFrame) -> list[Note]:
    role = (
        "the catch of the gear that rho compares with" if curve.experiment.is_ratio else "the fish that meet the gear"
    )
    text = (
        f"The population is {numbers.description}. It stands for {role}, and is taken as known, so the intervals hold "
        "the curve's error alone."
    )
    notes = [Note(Kind.METHOD, text)]
    if any(block.grouping for fit in curve.fits for matrix in fit.structure.matrices for block in matrix.blocks):
        notes.append(Note(Kind.METHOD, "The curve is the typical haul's. For the total catch, fit catch.pooled()."))
    if curve.structure.plan.parts_named("p"):
        text = "These are of retention alone. The catch's own indicators also hold the gears' unequal intensity, p."
        notes.append(Note(Kind.METHOD, text))
    if not curve.experiment.is_ratio and curve.experiment.is_relative:
        text = (
            "The curve is known only up to scale, and so are P- and P+. Ratio and Discard do not depend on the scale."
        )
        notes.append(Note(Kind.UNRELIABLE, text))
    if unused := [name for name in settings if name not in curve.covariates]:
        text = f"The curve does not depend on {listing(unused)}, which at= therefore leaves as it is."
        notes.append(Note(Kind.UNRELIABLE, text))
    return notes


def _table(prediction: Prediction, summing: Array, is_ratio: bool, alpha: float) -> pd.DataFrame:
    def ratios(curve: Array, whole: float = 1.0) -> Ratios:
        other = np.full(curve.shape, whole) if is_ratio else whole - curve
        return Ratios(curve @ summing, other @ summing, not is_ratio)

    found = ratios(prediction.predicted)
    if isinstance(prediction, ReplicatedPrediction):
        replicated = replace(
            prediction,
            predicted=found.values,
            replicates=ratios(prediction.replicates).values,
            row_labels=found.names,
            _reference=prediction._reference.widest(),
            _drawn_from=None,
        )
        return interval_frame("estimate", found.values, replicated.se, replicated.conf_int(alpha).T, found.names)

    def of_logs(loadings: Array) -> Array:
        """Both sums of a ratio are linear in the curve, so they move by the sums of its loadings."""
        moves = ratios(loadings.T, whole=0.0)
        with np.errstate(all="ignore"):
            return (moves.top / found.top - moves.bottom / found.bottom).T

    # An average's interval comes from its widest models, and its standard error from the weighted ones.
    se = np.linalg.norm(of_logs(joint_loadings(prediction)[0]), axis=1)
    loadings, reference = error_loadings(prediction)
    loadings = of_logs(loadings)
    if (estimate := estimate_behind(prediction)) is not None:
        reference = reference_of_loadings(estimate, np.nan_to_num(loadings))
    reach = reference.critical(alpha) * np.maximum(np.linalg.norm(loadings, axis=1), se)
    bounds = [found.from_logs(found.logs + sign * reach) for sign in (-1, 1)]
    return interval_frame("estimate", found.values, found.slopes * se, bounds, found.names)


def _population(curve: EstimatedCurve, given: Population | None, gear: Hashable) -> Numbers:
    own = curve.structure.plan.catch
    other = record_in(given, CatchData)
    if given is not None and other is None:
        return _from_table(given, own.length)
    catch, whose = (own, "the experiment's") if other is None else (other, "the given")
    below = _gears_below(curve, gear) if curve.experiment.is_ratio else []
    if below and all(name in catch.gears for name in below):
        return _from_catch(catch, [catch.gear_index(name) for name in below], whose)
    if catch.cover is not None or len(catch.gears) == 1:
        return _from_catch(catch, _compartments_reached(catch, gear), whose, in_sequence=catch.cover is not None)
    if catch.control is not None:
        return _from_catch(catch, [catch.gear_index(catch.control)], whose)
    if given is not None:
        raise DataError(
            f"the population's Catch has {listing(catch.gears)}, and no cover or control to show what fish were there. "
            "Keep the gear that stands for the population, with catch.select([...])."
        )
    fish = length_distribution(curve.fits[0], by_haul=False)["population"]
    return Numbers.of(fish.index.to_numpy(), fish.to_numpy(), "the fit's length_distribution()", own.classes)


def _gears_below(curve: EstimatedCurve, gear: Hashable) -> list[Any]:
    """Those whose catch ρ multiplies."""
    plan = curve.structure.plan
    if curve.experiment.gears_with_ratios:
        return [plan.catch.gears[plan.focal]]
    top = plan.focal if gear is None else plan.catch.gear_index(gear)
    return [name for j, name in enumerate(plan.catch.gears) if j != top]


def _compartments_reached(catch: CatchData, gear: Hashable) -> list[int]:
    """A device meets only the fish that those ahead of it did not lose."""
    place = None if gear is None else find_label(label_of(gear), [label_of(catch.gears[j]) for j in catch.covers])
    ahead = catch.covers[: place or 0]
    return [j for j in range(len(catch.gears)) if j not in ahead]


def _from_catch(catch: CatchData, gears: list[int], whose: str, in_sequence: bool = False) -> Numbers:
    raised = RaisedCatch(catch, fished_by_all(catch) if in_sequence else np.isin(catch.records.gear, gears))
    fish = np.sum([raised.per_effort([j]) for j in gears], axis=0) if in_sequence else raised.per_effort(gears)
    description = f"{whose} raised catch in {listing(catch.gears[j] for j in gears)}"
    return Numbers.of(raised.lengths, fish, description, catch.classes)


def _from_table(given: Any, length: str) -> Numbers:
    if isinstance(given, pd.Series) and given.index.nlevels == 1:
        given = pd.DataFrame({length: given.index, "population": given.to_numpy()})
    if not (isinstance(given, Mapping) or is_frame(given)):
        raise FormulaError(
            "population= is a Series of numbers with the lengths as its index, a table of lengths and numbers, or a "
            f"Catch, not this {type(given).__name__}."
        )
    frame = as_frame(given, length)
    frame = frame.reset_index([name for name in frame.index.names if name in (length, "length") and name not in frame])
    column = length if length in frame else "length"
    others = [name for name in frame if name != column]
    named = others if len(others) == 1 else [name for name in _NUMBERS if name in others]
    if column not in frame or not named:
        raise DataError(
            f"the population has the columns {listing(frame.columns)}. Give it {length!r}, and its numbers in 'number'."
        )
    table = Table(pd.DataFrame({length: frame[column].to_numpy(), "population": frame[named[0]].to_numpy()}))
    lengths, fish = table.numbers(length), table.numbers("population")
    table.refuse(~(lengths > 0), length, "but the population's lengths are above zero. A Series has them as its index.")
    table.refuse(~(np.isfinite(fish) & (fish >= 0)), "population", "but it must be a number of fish. Correct it.")
    added = ", added up by length" if len(np.unique(lengths)) < len(lengths) else ""
    return Numbers.of(lengths, fish, ("as given" if len(others) == 1 else f"the given {named[0]!r}") + added)
