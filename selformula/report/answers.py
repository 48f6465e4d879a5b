"""The few numbers of a curve that matter, in sentences."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.aliasing import NotEstimable
from selformula.errors import ExtrapolationWarning, in_prose, warn
from selformula.inference.estimated_curve import EstimatedCurve, gears_with_curves, warn_skipped
from selformula.inference.prediction import Prediction
from selformula.report.context import sides_of_ratio
from selformula.report.page import Block, Paragraph, WordTable
from selformula.report.settings import compared_rows, first_setting, never_compared, typical_values
from selformula.report.wording import Interval, sentence
from selformula.tables.labels import describe_setting, label_of

Found = TypeVar("Found")
LEVEL = "95%"
# Small, middle and large fish are at the lengths below which lie these shares of those measured.
_SHARES = (0.05, 0.5, 0.95)
# A numeric covariate with no more values, such as the mesh of a trial, is shown at each.
_FEW_VALUES = 4
_MOST_SETTINGS, _MOST_CASES = 6, 24
# More curves than this go into a table.
_MOST_IN_WORDS = 3
_MOST_LENGTHS = 200


@dataclass(frozen=True)
class Case:
    """One curve: a gear's, at some covariates. `varied` are those that tell it from the others."""

    gear: Hashable
    setting: dict[str, Any]
    varied: dict[str, Any]


@dataclass(frozen=True)
class Heights:
    """A curve at small, middle and large fish, or one value if it is flat; and where its band lies."""

    lengths: list[float]
    values: list[Interval]
    above_one: list[tuple[float, float]]
    below_one: list[tuple[float, float]]


class Answer:
    """`by` holds the covariates whose values are told apart, and `fixed` the values of the others.

    `panels` and `levels` are the `by=` and `at=` of a plot that shows the same curves.
    """

    def __init__(self, curve: EstimatedCurve) -> None:
        self.curve, self.experiment, self.plan = curve, curve.experiment, curve.structure.plan
        self.unit = f" {self.plan.catch.length_unit}" if self.plan.catch.length_unit else ""
        self.gears = gears_with_curves(curve.structure)
        typical = typical_values([fit.structure for fit in curve.fits], curve.covariates)
        few = {name: own if own[1:] else self._few_values(name) or own for name, own in typical.items()}
        first = {name: [value] for name, value in first_setting(curve, typical).items()}
        values = next((own for own in (few, typical) if self._are_few(own)), first)
        self.by = [name for name, own in values.items() if own[1:]]
        self.fixed = {name: own[0] for name, own in values.items() if name not in self.by}
        # A plot takes the others at their medians by itself, and slices a surface along them.
        self.levels = {name: own for name, own in self.fixed.items() if typical[name][1:]}
        self.panels = self.by if any(not typical[name][1:] for name in self.by) else None
        settings = [dict(zip(values, own)) for own in itertools.product(*values.values())]
        self.cases = [
            Case(gear, setting, {name: setting[name] for name in self.by})
            for gear in self.gears
            for setting in settings
        ]

    def _column(self, name: str) -> Array:
        return next(fit.tally.variables[name] for fit in self.curve.fits if name in fit.tally.variables)

    def _few_values(self, name: str) -> list[Any]:
        distinct = pd.unique(self._column(name)).tolist()
        return sorted(distinct) if len(distinct) <= _FEW_VALUES else []

    def _are_few(self, values: dict[str, list[Any]]) -> bool:
        count = np.prod([float(len(own)) for own in values.values()])
        most = _MOST_SETTINGS if self.plan.catch.has_lengths else _MOST_CASES
        return bool(count <= most and count * len(self.gears) <= _MOST_CASES)

    @property
    def follows_length(self) -> bool:
        """Whether the population's curve does."""
        for plan in (fit.plan for fit in self.curve.fits):
            used = plan.variables_of(plan.parts_named("rho"), offsets=False, random=False)
            if plan.catch.length in used.union(*map(plan.curve_variables, plan.curves)):
                return True
        return False

    def blocks(self) -> list[Block]:
        if self.experiment.is_ratio:
            blocks = self._ratios()
        else:
            blocks = self._retention_lengths() if self.follows_length else self._retentions()
        if self.fixed:
            where = f"These are at {describe_setting(self.fixed)}, and the curve differs at other values."
            blocks.append(Paragraph(where))
        return blocks

    def _each(self, find: Callable[[Case], Found]) -> list[tuple[Case, Found]]:
        found = []
        for case in self.cases:
            if not compared_rows(self.curve.structure, case.gear).any():
                warn(never_compared(self.curve.structure, case.gear), ExtrapolationWarning)
                continue
            try:
                found.append((case, find(case)))
            except NotEstimable:
                warn_skipped(case.gear, case.setting)
        if not found:
            raise NotEstimable("the data holds none of the lengths and covariates that were tried.")
        return found

    def _label(self, gear: Hashable) -> str:
        return self.experiment.curve_label(self.experiment.index_of_curve(gear))

    def _name(self, case: Case) -> str:
        gear = "" if case.gear is None else self.experiment.name_of_curve(self.experiment.index_of_curve(case.gear))
        gear = f"gear {gear}" if gear.replace(".", "").isdigit() else gear
        return ", ".join(filter(None, (gear, describe_setting(case.varied))))

    def _lead(self, case: Case) -> str:
        return f"{name}:" if (name := self._name(case)) else ""

    def _table(self, header: list[str], rows: list[tuple[Case, list[str]]]) -> WordTable:
        return WordTable(["", *header], [[self._name(case), *cells] for case, cells in rows])

    def _length(self, value: float) -> str:
        return f"{value:.5g}{self.unit}" if self.unit else f"length {value:.5g}"

    # Retention.

    def _lengths_of(self, case: Case) -> dict[str, Interval]:
        found = self.curve.lengths_at(case.gear, case.setting)
        lengths = dict(zip(np.asarray(found.row_labels), _intervals(found)))
        # The rising limb of a dome that has no scale says little.
        wanted = ("mode",) if "mode" in lengths and self.experiment.is_relative else ("mode", "L50", "SR")
        return {name: lengths[name] for name in wanted if name in lengths}

    def _retention_lengths(self) -> list[Block]:
        found = self._each(self._lengths_of)
        names = [name for name in ("mode", "L50", "SR") if any(name in own for _, own in found)]
        if not names:
            return self._retentions()
        if len(found) <= _MOST_IN_WORDS:
            return [
                Paragraph(self._retention_sentences(case, own, is_first=not i), self._lead(case))
                for i, (case, own) in enumerate(found)
            ]
        ranked = sorted(((own[names[0]].estimate, i) for i, (_, own) in enumerate(found) if names[0] in own))
        (low, least), (high, most) = (found[ranked[end][1]] for end in (0, -1))
        label = self.experiment.label_of_curves
        meanings = {
            "mode": f"The modal length, at which the {label} is highest,",
            "L50": f"L50, the length at which the {label} is 50%,",
            "SR": "The selection range",
        }
        text = (
            f"{meanings[names[0]]} runs from {least[names[0]].in_words(self.unit, LEVEL)} for {self._name(low)} to "
            f"{most[names[0]].in_words(self.unit)} for {self._name(high)}."
        )
        text += " SR is the selection range, between 25% and 75%." * ("SR" in names)
        rows = [
            (case, [own[name].in_words(self.unit) if name in own else "none" for name in names]) for case, own in found
        ]
        return [Paragraph(text), self._table([name.replace("mode", "modal length") for name in names], rows)]

    def _retention_sentences(self, case: Case, lengths: dict[str, Interval], is_first: bool) -> str:
        label = self._label(case.gear)
        if not lengths:
            return f"The {label} does not cross 50% at or near the observed lengths."
        shown = {
            name: own.in_words(self.unit, LEVEL * (is_first and not i)) for i, (name, own) in enumerate(lengths.items())
        }
        forms = {
            "mode": f"The {label} is highest at a length of {shown.get('mode')}.",
            "L50": f"L50, the length at which the {label} is 50%, is {shown.get('L50')}.",
            "SR": f"The selection range SR, between 25% and 75%, is {shown.get('SR')}.",
        }
        if not is_first:
            forms["SR"] = f"SR is {shown.get('SR')}."
            if label == self._label(self.cases[0].gear):
                forms["L50"] = f"L50 is {shown.get('L50')}."
        return " ".join(forms[name] for name in lengths)

    def _retentions(self) -> list[Block]:
        """For curves that have no L50 to tell."""
        found = self._each(self._heights)
        if len(found) > _MOST_IN_WORDS:
            rows = [(case, self._cells(own, 100, "%")) for case, own in found]
            text = f"The table gives the {self.experiment.label_of_curves}, with {LEVEL} intervals."
            return [Paragraph(text), self._table(self._header("retention"), rows)]
        return [
            Paragraph(
                f"The {self._label(case.gear)} is {self._at_sizes(own, 100, '%', not i)}.",
                self._lead(case),
            )
            for i, (case, own) in enumerate(found)
        ]

    # The curve's height.

    def _fish(self, case: Case) -> tuple[Array, Array]:
        """The lengths that were measured where this gear fished at these covariates, and how many had each."""
        fit = max(self.curve.fits, key=lambda fit: len(case.varied.keys() & fit.tally.variables.keys()))
        tally, experiment = fit.tally, fit.experiment
        fish = experiment.counts.sum(axis=1)
        rows = (fish > 0) & (experiment.weights[:, experiment.column[self.experiment.index_of_curve(case.gear)]] > 0)
        if (compared := rows & compared_rows(fit.structure, case.gear)).any():
            rows = compared
        for name in sorted(case.varied.keys() & tally.variables.keys()):
            if (narrower := rows & (tally.variables[name] == case.varied[name])).any():
                rows = narrower
        lengths, place = np.unique(tally.length[rows], return_inverse=True)
        return lengths, np.bincount(place, fish[rows])

    def _heights(self, case: Case) -> Heights:
        if not self.plan.catch.has_lengths:
            return Heights([], _intervals(self.curve.predict(case.setting, gear=case.gear)), [], [])
        lengths, fish = self._fish(case)
        shown = lengths[np.searchsorted(fish.cumsum(), np.multiply(_SHARES, fish.sum()))]
        thinned = lengths[np.linspace(0, len(lengths) - 1, _MOST_LENGTHS).round().astype(int)]
        grid = np.union1d(thinned, shown) if self.follows_length else shown[1:2]
        values = _intervals(self.curve.predict(case.setting | {self.plan.catch.length: grid}, gear=case.gear))
        if not self.follows_length:
            return Heights([], values, [], [])
        above, below = np.array([(own.lower > 1, own.upper < 1) for own in values]).T
        return Heights(
            shown.tolist(), [values[i] for i in np.searchsorted(grid, shown)], _runs(grid, above), _runs(grid, below)
        )

    def _at_sizes(self, heights: Heights, factor: float, unit: str, is_first: bool) -> str:
        values = [
            own.times(factor).in_words(unit, LEVEL * (is_first and not i)) for i, own in enumerate(heights.values)
        ]
        if not heights.lengths:
            return values[0] + " at all lengths, as the model assumes" * self.plan.catch.has_lengths
        kinds = ("small fish", "middle-sized fish", "large fish")
        return in_prose(
            [f"{value} for {kind} of {self._length(at)}" for value, kind, at in zip(values, kinds, heights.lengths)]
        )

    def _header(self, name: str) -> list[str]:
        return ["small fish", "middle-sized", "large fish"] if self.follows_length else [name]

    def _cells(self, heights: Heights, factor: float = 1, unit: str = "") -> list[str]:
        places = [f" at {at:.5g}{self.unit}" for at in heights.lengths] or [""]
        return [own.times(factor).in_words(unit) + place for own, place in zip(heights.values, places)]

    # Ratios.

    def _ratios(self) -> list[Block]:
        found, (top, bottom) = self._each(self._heights), sides_of_ratio(self.curve)
        how = " by weight," * self.plan.catch.is_weighed
        meaning = (
            f"ρ is the catch of {'each gear' if self.gears[1:] else top} over that of {bottom},{how} at equal effort."
        )
        if len(found) > _MOST_IN_WORDS:
            header, rows = self._header("ρ"), [(case, self._cells(own)) for case, own in found]
            for (_, cells), (_, own) in zip(rows, found):
                if own.lengths:
                    cells += [self._spans(runs, "") or "nowhere" for runs in (own.above_one, own.below_one)]
                else:
                    cells.append(_side_of_one(own.values[0]))
            header += ["band above 1", "band below 1"] if self.follows_length else ["its interval"]
            return [Paragraph(f"{meaning} The table gives it, with {LEVEL} intervals."), self._table(header, rows)]
        blocks: list[Block] = [Paragraph(meaning)]
        for i, (case, own) in enumerate(found):
            gear = top if case.gear is None else label_of(case.gear)
            text = f"ρ is {self._at_sizes(own, 1, '', not i)}. {self._verdict(own, gear)}"
            blocks.append(Paragraph(text, self._lead(case)))
        return blocks

    def _spans(self, runs: list[tuple[float, float]], start: str) -> str:
        spans = [f"{low:.5g}" if low == high else f"{low:.5g} to {high:.5g}" for low, high in runs]
        return f"{start}{in_prose(spans)}{self.unit}" if spans else ""

    def _verdict(self, heights: Heights, gear: str) -> str:
        if not all(own.has_limits for own in heights.values):
            return "With no interval, it cannot be said whether the gears differ."
        if not heights.lengths:
            side = _side_of_one(heights.values[0])
            outcomes = {"is above 1": f"{gear} catches more", "is below 1": f"{gear} catches less"}
            return f"The interval {side}, so {outcomes.get(side, 'no difference between the gears is shown')}."
        parts = []
        for side, runs, outcome in (("above", heights.above_one, "more"), ("below", heights.below_one, "less")):
            if runs:
                start = "at lengths of " if runs[1:] or runs[0][0] < runs[0][1] else "at a length of "
                parts.append(f"{side} 1 {self._spans(runs, start)}, where {gear} catches {outcome}")
        if not parts:
            return "The band holds 1 at every length, so no difference between the gears is shown."
        return sentence(f"the band lies {', and '.join(parts)}")


def _intervals(prediction: Prediction) -> list[Interval]:
    return [Interval(*map(float, own)) for own in zip(prediction.predicted, *prediction.conf_int().T)]


def _side_of_one(value: Interval) -> str:
    if not value.has_limits:
        return "is not known"
    return "is above 1" if value.lower > 1 else "is below 1" if value.upper < 1 else "holds 1"


def _runs(lengths: Array, holds: Array) -> list[tuple[float, float]]:
    """The first and last length of each stretch."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], holds.astype(int), [0]])))
    return [(float(lengths[start]), float(lengths[end - 1])) for start, end in edges.reshape(-1, 2)]
