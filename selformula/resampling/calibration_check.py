"""Whether a curve turns the experiment's own catch in one gear into its catch in the other."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.assembly.structure import Structure
from selformula.errors import DataError, EstimateWarning, FormulaError, warn
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import EstimatedCurve
from selformula.inference.intervals import check_alpha
from selformula.inference.points import Points
from selformula.inference.quantities import Quantities, Quantity
from selformula.notes import Kind, Note
from selformula.resampling.jackknife import Deletions, leave_one_out
from selformula.resampling.replicates import Replicates

LengthRange: TypeAlias = tuple[float | None, float | None]

# A calibration is sound if it is off by less than this share.
_TOLERANCE = 0.05
# More hauls than this are left out in groups, so that the check costs few refits.
_MOST_UNITS = 20
# The models of an average that have less weight keep their estimates when a haul is left out.
_LEAST_WEIGHT = 0.02
# If more than this share of the refits fail, there is no interval.
_MOST_FAILURES = 0.1
# Rows whose fish would be raised more times than this count only once this many fish are expected in them.
_LARGE_FACTOR, _FEW_FISH = 20.0, 10.0


def read_length_range(given: LengthRange | None) -> tuple[float, float]:
    if given is None:
        return -np.inf, np.inf
    try:
        low, high = (default if end is None else float(end) for end, default in zip(given, (0, np.inf), strict=True))
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise FormulaError(f"length_range= is (low, high), with None for no limit, not {given!r}.")
    return low, high


@dataclass(frozen=True)
class Direction:
    """The catch in some columns of counts, divided or multiplied by a gear's curve, should give that in others."""

    source: tuple[int, ...]
    target: tuple[int, ...]
    gear: int
    divides: bool
    labels: tuple[str, str]


class CalibrationCheck:
    """Of a fit or a model average. A bootstrap has the curve of the one that it came from."""

    def __init__(self, curve: EstimatedCurve, length_range: tuple[float, float]) -> None:
        self.curve = curve.source if isinstance(curve, Replicates) else curve
        self.fit, self.experiment = curve.fits[0], curve.experiment
        self.directions = _directions(self.fit)
        length = self.fit.tally.length
        if not all(np.array_equal(fit.tally.length, length) for fit in curve.fits):
            raise FormulaError("these models have their rows in different orders. Fit them all to one Catch.")
        self.counted = (length >= length_range[0]) & (length <= length_range[1])

    def table(self, alpha: float) -> pd.DataFrame:
        check_alpha(alpha)
        self.curve.warn_of()
        totals = np.array([self.totals(direction) for direction in self.directions])
        if not totals.any():
            raise DataError("the experiment has no fish of these lengths. Widen length_range=.")
        index = pd.MultiIndex.from_tuples([own.labels for own in self.directions], names=["from", "to"])
        table = pd.DataFrame(totals, index, ["calibrated", "target"])
        table["ratio"] = table["calibrated"] / table["target"].where(table["target"] > 0)
        try:
            limits = np.array([self.limits(direction, alpha) for direction in self.directions])
        except DataError as error:
            warn(f"the ratios have no interval: {error}", EstimateWarning)
            limits = np.full(totals.shape, np.nan)
        return table.assign(ci_lower=limits[:, 0], ci_upper=limits[:, 1])

    def notes(self, gear: Hashable, divides: bool = True) -> list[Note]:
        """For a survey that fishes with this gear, or without `divides` is brought to it.

        Refits are made only if the totals differ enough to matter.
        """
        index = None if gear is None else self.fit.plan.catch.gear_index(gear)
        usable = [own for own in self.directions if own.divides == divides]
        named = [own for own in usable if own.gear == index]
        direction = (named or usable)[0]
        calibrated, target = self.totals(direction)
        if not (calibrated > 0 and target > 0) or abs(calibrated / target - 1) <= _TOLERANCE:
            return []
        ratio, (source, goal) = calibrated / target, direction.labels
        found = (
            f"Applied to the experiment's own catch in {source}, the curve gives {abs(ratio - 1):.0%} "
            f"{'more' if ratio > 1 else 'less'} than was caught in {goal}"
        )
        try:
            low, high = self.limits(direction, 0.05)
        except DataError as error:
            return [Note(Kind.CAVEAT, f"{found}. Whether that is chance is not known: {error}")]
        found += f" (a ratio of {low:.2f} to {high:.2f}; see the fit's calibration_check())"
        if low <= 1 <= high:
            return [Note(Kind.CAVEAT, f"{found}. That may be chance.")]
        remedy = (
            "It describes the typical haul, and a survey needs the total catch: fit to catch.pooled()."
            if self.fit.plan.catch.haul is not None
            else "Its shape does not suit the catch: try another curve, or leave out the lengths that the gear hardly "
            "catches with length_range=."
        )
        return [Note(Kind.UNRELIABLE, f"{found}, so these estimates may be off by as much. {remedy}")]

    def totals(self, direction: Direction) -> tuple[float, float]:
        """The calibrated catch, and the one that it should equal, per unit of effort."""
        factor = self._factor(direction, self._curves(direction, None)[0], self.fit.eta)
        everything = np.ones(len(self.fit.tally.tow_gear), dtype=bool)
        return self._totals(direction, factor, self._telling_rows(direction), everything)

    def limits(self, direction: Direction, alpha: float) -> Array:
        """Each haul leaves both the totals and the fit, since a curve follows the hauls that it was fitted to."""
        deletions, rows, totals = self.fit.once(_deletions), self._telling_rows(direction), [self.totals(direction)]
        for unit, curve in enumerate(self._curves(direction, deletions)):
            means = self.fit.estimate.means | {key: own[unit][None] for key, own in deletions.means.items()}
            factor = self._factor(direction, curve, self.fit.structure.eta(means))
            totals.append(self._totals(direction, factor, rows, deletions.units.of_tow != unit))
        with np.errstate(all="ignore"):
            logs = np.log(np.divide(*np.array(totals).T))
            spread = np.linalg.norm(deletions.deviations(logs[1:, None]))
        if not np.isfinite(spread + logs[0]) or len(deletions.failures) > _MOST_FAILURES * len(deletions.units):
            raise DataError(
                f"the curve or the totals rest on a single {deletions.units.name}, and cannot be had without it. "
                "Use a simpler model."
            )
        reach = special.stdtrit(deletions.df, 1 - alpha / 2) * spread
        return np.exp(logs[0] + np.array([-reach, reach]))

    def _curves(self, direction: Direction, deletions: Deletions | None) -> Array:
        """The population's curve on the fitted rows: one row of values, or one for each unit that is left out."""
        build = partial(_curve, self.fit.plan.catch.gears[direction.gear])
        weights = self.curve.weights if isinstance(self.curve, Average) else np.ones(1)
        values = []
        for fit, weight in zip(self.curve.fits, weights):
            quantity, means = build(fit.structure), fit.estimate.means
            if deletions is not None and weight >= _LEAST_WEIGHT:
                own = fit.once(_deletions)
                means = means | own.means if np.array_equal(own.units.of_tow, deletions.units.of_tow) else means
            with np.errstate(all="ignore"):
                values.append(quantity.inverse(quantity.replicates(means)))
        n = 1 if deletions is None else len(deletions.units)
        stacked = np.array([np.broadcast_to(own, (n, len(self.counted))) for own in values])
        return self.curve.mix(build, stacked, weights[:, None, None]) if isinstance(self.curve, Average) else stacked[0]

    def _telling_rows(self, direction: Direction) -> Array:
        """Where a gear is expected to catch next to nothing, no curve can bring its zeros back to the other's catch."""
        counts, weights = self.experiment.counts, self.experiment.weights
        factor = self._factor(direction, self._curves(direction, None)[0], self.fit.eta)
        rates = np.divide(counts, weights, out=np.zeros(counts.shape), where=weights > 0)
        with np.errstate(all="ignore"):
            expected = rates[:, direction.target].sum(axis=1) * weights[:, direction.source].mean(axis=1) / factor
        level = np.unique(-factor, return_inverse=True)[1]
        so_far = np.cumsum(np.bincount(level, expected * self.counted))[level]
        return self.counted & ((factor <= _LARGE_FACTOR) | (so_far >= _FEW_FISH))

    def _factor(self, direction: Direction, curve: Array, eta: Array) -> Array:
        with np.errstate(all="ignore"):
            return (curve * self._power(direction, eta)) ** (-1.0 if direction.divides else 1.0)

    def _power(self, direction: Direction, eta: Array) -> Array:
        """How hard the gear fished beside the other, apart from its curve: the offset of ρ, or each haul's own p."""
        if self.experiment.is_ratio:
            part, sign = self.experiment.ratio_part(self.experiment.column[direction.gear])
            return np.exp(sign * self.fit.structure.offset_of(part))
        control, intensity = self.fit.plan.catch.control, self.experiment.intensity(eta)
        other = direction.gear if control is None else self.fit.plan.catch.gear_index(control)
        return intensity[:, direction.gear] / intensity[:, other]

    def _totals(self, direction: Direction, factor: Array, counted: Array, kept: Array) -> tuple[float, float]:
        """From the tows that are kept. Within a haul, both sides are brought to their mean effort."""
        tally, column = self.fit.tally, self.experiment.column
        entries, sides = tally.entries, sorted({*direction.source, *direction.target})
        merge = np.eye(column.max() + 1)[column]
        caught, effort = (
            tally.sum_by_gear(own * kept[entries.tow]) @ merge for own in (entries.raised, entries.effort)
        )
        fished = effort[:, sides].min(axis=1) > 0
        rows = fished & counted
        scale = effort[rows][:, sides].mean(axis=1, keepdims=True)
        source, target = (
            (caught[rows][:, own] / effort[rows][:, own] * scale).sum(axis=1)
            for own in (list(direction.source), list(direction.target))
        )
        calibrated = source * np.where(source > 0, factor[rows], 0)
        used = fished[entries.row] & kept[entries.tow] & np.isin(column[tally.tow_gear[entries.tow]], sides)
        first = np.unique(entries.tow[used], return_index=True)[1]
        total_effort = entries.effort[used][first].sum() / len(sides) or 1.0
        return float(calibrated.sum() / total_effort), float(target.sum() / total_effort)


def _curve(gear: Hashable, structure: Structure) -> Quantity:
    return Quantities(Points(structure, None)).build("curve", gear)


def _deletions(fit: Fitted) -> Deletions:
    return leave_one_out(fit, _MOST_UNITS)


def _directions(fit: Fitted) -> list[Direction]:
    experiment, plan, catch = fit.experiment, fit.plan, fit.plan.catch
    labels = plan.gear_labels
    if catch.haul in experiment.covariates:
        raise FormulaError(
            f"this curve differs by {catch.haul!r}, so it calibrates no other haul. Use a random effect for it."
        )
    if experiment.is_ratio and not experiment.gears_with_ratios:
        other = next(j for j in range(len(labels)) if j != plan.focal)
        names = labels[plan.focal], experiment.column_label(other)
        back = Direction((1,), (0,), other, True, names[::-1])
        if len(labels) > 2:
            back = Direction((1,), (0,), plan.focal, False, names[::-1])
        return [Direction((0,), (1,), plan.focal, True, names), back]
    if not experiment.is_ratio and not experiment.reproduced:
        raise FormulaError(
            "the check needs a catch that the curve should reproduce: the other gear's in a catch comparison, or that "
            "of a cover or a control which shared each length's fish. For this fit, use goodness_of_fit()."
        )
    pairs: list[tuple[int, tuple[int, ...], tuple[int, ...], str]]
    if experiment.gears_with_ratios:
        pairs = [(j, (j,), (plan.focal,), labels[plan.focal]) for j in experiment.gears_with_ratios]
    else:
        pairs = list(experiment.reproduced)
    return [
        direction
        for gear, own, whole, name in pairs
        for direction in (
            Direction(own, whole, gear, True, (labels[gear], name)),
            Direction(whole, own, gear, False, (name, labels[gear])),
        )
    ]
