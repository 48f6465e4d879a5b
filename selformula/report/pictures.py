"""Works out what the plots of a fit show."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from selformula.arguments import positive_number
from selformula.arrays import Array
from selformula.assembly.aliasing import NotEstimable
from selformula.assembly.fitted import Fitted
from selformula.catch.data import CatchData
from selformula.errors import (
    EstimateWarning,
    FormulaError,
    SelformulaWarning,
    check_choice,
    suggestion,
    warn,
)
from selformula.experiments.samples import class_width
from selformula.formula.tree import Name
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import EstimatedCurve, FitCurve, gears_with_curves, warn_skipped
from selformula.inference.ranking import Ranking
from selformula.inference.retention import RetentionLengths, Wanted
from selformula.inference.smooth_variables import cycle_of, smoothed_together
from selformula.report import canvas, plots
from selformula.report.canvas import Panels
from selformula.report.context import source_of
from selformula.report.curve_series import Source
from selformula.report.scales import Scale
from selformula.report.settings import factor_codes, is_factor, typical_values
from selformula.report.wording import level_of
from selformula.resampling.replicates import Replicates
from selformula.tables.labels import combine, describe_setting, first_of_each, label_of

_MOST_PANELS = 16
_MOST_CLASSES = 80
_MOST_LEVELS = 6
NOT_CONVERGED = "NOT CONVERGED"
_QUARTILES = {"L25": 0.25, "L50": 0.5, "L75": 0.75}


@dataclass(frozen=True)
class Extras:
    """The arguments of `plot` that change how its curves are set out and marked."""

    panels: bool | None = None
    guides: bool = True
    minimum_size: float | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.panels, bool | np.bool_ | None):
            raise FormulaError(f"panels= is True, False or None, not {self.panels!r}. Name covariates with by=.")
        canvas.read_guides(self.guides)
        if self.minimum_size is not None:
            positive_number("minimum_size", self.minimum_size)


def drawn_classes(lengths: Array) -> Array:
    """The lengths as they are, or the midpoints of wider classes if there are too many to draw."""
    if len(np.unique(lengths)) <= _MOST_CLASSES:
        return lengths
    step = class_width(lengths)
    width = step * np.ceil(np.ptp(lengths) / step / (_MOST_CLASSES / 2))
    return lengths.min() + (np.floor((lengths - lengths.min()) / width + 1e-9) + 0.5) * width - step / 2


def _by_length(lengths: Array, *columns: Array) -> list[Array]:
    classes, place = np.unique(lengths, return_inverse=True)
    return [classes, *(np.bincount(place, column, len(classes)) for column in columns)]


class CurvePicture:
    def __init__(
        self,
        curve: EstimatedCurve,
        which: str,
        gear: Hashable,
        alpha: float,
        simultaneous: bool,
        against: str | None = None,
        extras: Extras | None = None,
    ) -> None:
        check_choice("which", which, ("curve", "rate", "share", "phi", "population"))
        self.curve, self.which, self.gear, self.alpha, self.simultaneous = (
            curve,
            which,
            gear,
            alpha,
            simultaneous,
        )
        self.extras = extras or Extras()
        self.structure, self.fit = curve.structure, curve.fits[0]
        self.experiment, self.plan, self.tally = self.fit.experiment, self.fit.plan, self.fit.tally
        self.structures = [fit.structure for fit in curve.fits]
        self.classes = drawn_classes(self.tally.length)
        self.against = self.plan.catch.length if against is None else self._axis(against)

    def _axis(self, name: str) -> str:
        variable, length = self.plan.catch.resolve(name), self.plan.catch.length
        if variable == length:
            return length
        if self.which not in ("curve", "rate", "phi"):
            raise FormulaError(f"which={self.which!r} is drawn against length only. Leave out against=.")
        if variable not in (numbers := self.numeric_covariates()):
            numbers = [length, *numbers] if self.plan.catch.has_lengths else numbers
            raise FormulaError(
                f"against= names {name!r}, which is no numeric covariate of the hauls in this curve; "
                f"{suggestion(name, numbers) if numbers else 'leave it out.'}"
            )
        return str(variable)

    def numeric_covariates(self) -> list[str]:
        typical = typical_values(self.structures, self._covariates())
        numbers = [own for own in typical if not any(is_factor(structure, own) for structure in self.structures)]
        return [own for own in numbers if self._values(own).dtype != object]

    def _covariates(self) -> set[str]:
        plan = self.plan
        if self.which not in ("phi", "population"):
            return self.curve.covariates
        parts = plan.parts_named("phi") if self.which == "phi" else plan.parts_named("mu") + plan.parts_named("sigma")
        return plan.variables_of(parts, random=False) - {plan.catch.length}

    def draw(
        self, ax: Panels | None, by: Sequence[str] | None, at: dict[str, Any], hauls: bool, log: bool | None
    ) -> Panels:
        plan = self.plan
        if self.against != plan.catch.length:
            if hauls:
                raise FormulaError(f"a haul's own curve runs over length, not {self.against}. Leave out hauls=.")
            if self.extras.minimum_size is not None:
                raise FormulaError(f"a minimum size is a length, and the axis is {self.against}. Leave it out.")
            if self.against in {*at, *map(plan.catch.resolve, by or ())}:
                raise FormulaError(f"{self.against!r} is the axis of this plot. Leave it out of at= and by=.")
        if self.gear is not None or self.which in ("phi", "population"):
            gears = [self.gear]
        elif self.which == "share":
            gears = plan.catch.gears if self.experiment.counts.shape[1] > 2 else [None]
        else:
            gears = gears_with_curves(self.structure, at)
        panels: dict[str, list[plots.Series]] = {}
        skipped = []
        for setting, rows in self._panels(by, at):
            for gear in gears:
                try:
                    series = self._series(setting, rows, gear, hauls)
                except NotEstimable:
                    skipped.append((gear, setting))
                else:
                    series.source = self._source()
                    panels.setdefault(describe_setting(setting), []).append(series)
        if not panels:
            raise NotEstimable(
                f"the data cannot give the curve at {describe_setting(skipped[0][1])}, as it holds no such "
                "combination. Choose another with at=."
            )
        for gear, setting in skipped:
            warn_skipped(gear, setting)
        is_ratio = self.experiment.is_ratio and self.which == "curve"
        bounded = not is_ratio and self.which in ("curve", "rate", "share")
        scale: Scale = "unit" if bounded else "free"
        if log or (log is None and (is_ratio or self.which == "phi")):
            scale = "log"
        catch, extras = plan.catch, self.extras
        x = catch.length_label if self.against == catch.length else self.against
        labels = plots.Labels(x, self._y_label(gears), "" if self.curve.converged else NOT_CONVERGED)
        is_gang = catch.has_mesh and len(plan.curves) == 1 and not self.experiment.is_ratio
        apart = None if extras.panels is None else bool(extras.panels)
        style = plots.Style(apart, is_gang, extras.minimum_size and float(extras.minimum_size), catch.length_unit)
        reference = 1.0 if is_ratio else 0.5 if self.which == "rate" else None
        return plots.draw_curves(panels, labels, scale, ax, reference, style)

    def _source(self) -> Source:
        is_average = isinstance(source_of(self.curve), Average)
        band = f"{level_of(self.alpha)} {'simultaneous' if self.simultaneous else 'pointwise'}"
        descriptions = (
            "model average" if is_average else self.experiment.model_name(self.plan),
            "model average" if is_average else self.plan.title,
            "bootstrap" if isinstance(self.curve, Replicates) else "model-based",
            band,
        )
        label = "" if self.extras.label is None else str(self.extras.label)
        return Source(label, descriptions, tuple(fit.token for fit in self.curve.fits))

    def _y_label(self, gears: list[Any]) -> str:
        plan = self.plan
        first = plan.catch.gear_index(gears[0]) if gears[0] is not None else int(self.experiment.column.argmin())
        if self.which == "rate":
            return "catch comparison rate" + (f" of {plan.gear_labels[first]}" if len(gears) == 1 else "")
        if self.which != "curve":
            share = f"share in {plan.gear_labels[first]}" if len(gears) == 1 else "share of the measured fish"
            return {"share": share, "phi": "precision φ", "population": "density ψ"}[self.which]
        return self.experiment.curve_label(first) if len(gears) == 1 else self.experiment.label_of_curves

    def _values(self, name: str) -> Array:
        variable = self._resolve(name)
        for structure in self.structures:
            if variable in structure.tally.variables and len(structure.tally) == len(self.tally):
                return structure.tally.variables[variable]
        raise FormulaError(
            f"by= names {name!r}, which the curve does not use; {suggestion(name, self.curve.covariates)}"
        )

    def _panels(self, by: Sequence[str] | None, at: dict[str, Any]) -> list[tuple[dict[str, Any], Array]]:
        """Each panel's covariates, and the fitted rows that it shows."""
        plan = self.plan
        variables = (self._covariates() | {plan.catch.length}) - {self.against}
        typical = typical_values(self.structures, variables)
        factors = [name for name, levels in typical.items() if len(levels) > 1]
        # A surface is shown in slices, along its other variables.
        sliced = [name for own in smoothed_together(self.structures) if self.against in own for name in own]
        usual = [*factors, *(name for name in sliced if name in typical)]
        wanted = [name for name in usual if name not in at] if by is None else by
        split = {str(self._resolve(name)): self._panel_values(name) for name in wanted}
        shown = np.ones(len(self.tally), dtype=bool)
        setting = {name: levels[0] for name, levels in typical.items() if self.which != "share"} | at
        for name in (name for name in factors if name in setting and name not in split):
            shown &= np.array([label_of(v) for v in self._values(name)]) == label_of(setting[name])
        group = combine(np.zeros(len(shown), dtype=int), *split.values())
        firsts = first_of_each(group)
        if by is None and len(firsts) > _MOST_PANELS:
            first = describe_setting({name: own[0] for name, own in split.items()})
            warn(
                f"only {first} is drawn, of {len(firsts)} panels. plot(by={list(split)!r}) draws them all, and at= "
                "chooses another.",
                EstimateWarning,
            )
            firsts = np.array([0])
        held = {name: setting[name] for name in typical.keys() & setting.keys() - {*factors, *split, plan.catch.length}}
        return [
            (setting | {name: own[row] for name, own in split.items()}, self._at(held, shown & (group == group[row])))
            for row in firsts
        ]

    def _panel_values(self, name: str) -> Array:
        """A factor's levels are never cut, but another number of many values is, in three.

        A class of numbers, such as a third or `depth > 50`, stands at its median.
        """
        values, variable = self._values(name), str(self._resolve(name))
        is_label = values.dtype == object or (variable == self.plan.catch.haul and variable not in self._covariates())
        if is_label or len(np.unique(values)) <= _MOST_LEVELS:
            return values
        if any(is_factor(structure, variable) for structure in self.structures):
            classes = pd.Series(values).groupby(factor_codes(self.structures, variable, values))
            # One of its own values, as one between two may belong to another class.
            return classes.transform("quantile", 0.5, interpolation="lower").to_numpy(dtype=values.dtype)
        third = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
        return pd.Series(values).groupby(third).transform("median").to_numpy()

    def _resolve(self, name: str) -> str | None:
        return column_named(self.plan.catch, name)

    def _at(self, held: dict[str, Any], rows: Array) -> Array:
        """A number of few values, such as a mesh size, picks its own fish as a factor does, if it has any."""
        for name in sorted(held):
            values = self._values(name)
            if len(pd.unique(values)) <= _MOST_LEVELS and (own := rows & (values == held[name])).any():
                rows = own
        return rows

    def _series(self, setting: dict[str, Any], rows: Array, gear: Hashable, hauls: bool) -> plots.Series:
        if self.which == "share":
            return self._shares(rows, gear)
        if self.against != self.plan.catch.length:
            return self._along_covariate(setting, rows, gear)
        lengths = self.tally.length[rows & self.experiment.counts.any(axis=1)]
        wide = len(lengths) and np.ptp(lengths) > 0 and self.which != "population"
        low, high = (lengths.min(), lengths.max()) if wide else self.experiment.length_limits
        grid = np.linspace(low, high, 200)
        prediction = self.curve.predict({**setting, self.plan.catch.length: grid}, self.which, gear)
        series = plots.Series(gear, grid, prediction.predicted, prediction.conf_int(self.alpha, self.simultaneous))
        if self.which in ("curve", "rate"):
            series.points = self._observed(rows, gear)
            if gear is not None:
                series.name = ", ".join(map(self.experiment.name_of_curve, self._sharing(gear)))
                series.caught = self._caught(grid, rows, gear)
        if self.which == "curve" and self.extras.guides and not self.experiment.is_ratio:
            series.guides = {p: at for p, at in self._quartiles(setting, gear).items() if low <= at <= high}
        if hauls:
            if gear is not None:
                rows = rows & (self.experiment.weights[:, self._column(gear)] > 0)
            own = FitCurve(self.fit).predict(None, self.which, gear, conditional=True).predicted
            table = pd.DataFrame({"x": self.tally.length, "y": own})[rows].sort_values("x")
            series.faint = [
                (t["x"].to_numpy(), t["y"].to_numpy()) for _, t in table.groupby(pd.Series(self.tally.haul))
            ]
        return series

    def _caught(self, grid: Array, rows: Array, gear: Hashable) -> Array | None:
        """From the gear's smallest fish to its largest; for a ratio, the lengths that both of its gears span.

        None where the curve rests on the fish that escaped too.
        """
        experiment = self.experiment
        if experiment.whole_gears or len(gears_with_curves(self.structure)) == 1:
            return None
        caught, step = np.ones(len(grid), dtype=bool), grid[1] - grid[0]
        for side in [self._sharing(gear), *([[self.plan.focal]] if experiment.gears_with_ratios else [])]:
            lengths = self.tally.length[rows & experiment.counts[:, experiment.column[side]].any(axis=1)]
            caught &= (grid >= lengths.min(initial=np.inf) - step) & (grid <= lengths.max(initial=-np.inf) + step)
        return caught

    def _quartiles(self, setting: dict[str, Any], gear: Hashable) -> dict[float, float]:
        """Those of L25, L50 and L75 that an ogive has, as `retention_lengths` gives them. A dome has no guides."""
        if RetentionLengths(self.structure, gear, setting).curve.dome:
            return {}
        with warnings.catch_warnings():
            # They tell of lengths that are absent or beyond the data, and those are not drawn.
            warnings.simplefilter("ignore", SelformulaWarning)
            found = source_of(self.curve).lengths_at(gear, setting, Wanted(_QUARTILES))
        return {_QUARTILES[str(name)]: at for name, at in pd.Series(found.predicted, found.row_labels).items()}

    def _along_covariate(self, setting: dict[str, Any], rows: Array, gear: Hashable) -> plots.Series:
        """Observations are left out: they mix all lengths, and the curve is that of one."""
        values, has_fish = self._values(self.against), self.experiment.counts.any(axis=1)
        seen = values[rows & has_fish]
        seen = seen if len(np.unique(seen)) > 1 else values[has_fish]
        low, high = seen.min(), seen.max()
        cycle = cycle_of(self.structures, self.against)
        if cycle and cycle.period and isinstance(cycle.argument, Name):
            low, high, seen = 0, cycle.period, seen % cycle.period
        grid = np.linspace(low, high, 200)
        # A curve that does not change with length still takes one.
        setting = {self.plan.catch.length: np.median(self.tally.length)} | setting
        prediction = self.curve.predict({**setting, self.against: grid}, self.which, gear)
        bounds = prediction.conf_int(self.alpha, self.simultaneous)
        return plots.Series(gear, grid, prediction.predicted, bounds, rug=np.unique(seen))

    def _column(self, gear: Hashable) -> int:
        return int(self.experiment.column[self.plan.focal if gear is None else self.plan.catch.gear_index(gear)])

    def _shares(self, rows: Array, gear: Hashable) -> plots.Series:
        column = 0 if gear is None else self._column(gear)
        rows = rows & (self.experiment.weights[:, column] > 0)
        prediction = self.curve.predict(None, "share", gear)
        counts = self.experiment.counts[rows]
        expected = np.column_stack([prediction.predicted, prediction.conf_int(self.alpha)])[rows].T * counts.sum(axis=1)
        x, total, caught, *fitted = _by_length(self.classes[rows], counts.sum(axis=1), counts[:, column], *expected)
        return plots.Series(gear, x, fitted[0] / total, (np.array(fitted[1:]) / total).T, (x, caught / total, total))

    def _sharing(self, gear: Hashable) -> list[int]:
        """The gears that a drawn curve stands for: its own, and any that the formula gives the same one."""
        own = self.plan.focal if gear is None else self.plan.catch.gear_index(gear)
        curve = self.plan.curve_of(own)
        differs = self.experiment.covariates & self.tally.gear_variables.keys()
        return [own] if curve is None or differs or self.gear is not None else list(curve.gears)

    def _observed(self, rows: Array, gear: Hashable) -> tuple[Array, Array, Array] | None:
        """The curve as the catch shows it at each length, with effort and fractions taken out."""
        parts = []
        with np.errstate(all="ignore"):
            for column in np.unique(self.experiment.column[self._sharing(gear)]).tolist():
                offset = self.structure.offset_of(self.experiment.ratio_part(column)[0])
                sums = self.experiment.observed_curve(self.fit.eta, offset, column)
                if sums is None:
                    return None
                parts.append(np.array([self.classes, *sums])[:, rows & (self.experiment.weights[:, column] > 0)])
            x, above, below, size = _by_length(*np.hstack(parts))
            if self.which == "rate":
                below = above + below
            return x[size > 0], (above / below)[size > 0], size[size > 0]


def column_named(catch: CatchData, name: str) -> str | None:
    """As `resolve`; and "haul" and "tow" mean those columns, whatever they are called."""
    return catch.resolve(name) or {"haul": catch.haul, "tow": catch.tow}.get(name)


def labels_of(fit: Fitted, y: str) -> plots.Labels:
    return plots.Labels(fit.plan.catch.length_label, y, "" if fit.estimate.converged else NOT_CONVERGED)


def plot_each_haul(fit: Fitted) -> Panels:
    return CurvePicture(FitCurve(fit), "curve", None, 0.05, False).draw(None, None, {}, True, None)


def smoothed_covariates(fit: Fitted) -> list[str]:
    """What the curve is smooth in besides length, and can be drawn against."""
    smoothed = {name for own in smoothed_together([fit.structure]) for name in own} & fit.experiment.covariates
    return [name for name, values in typical_values([fit.structure], smoothed).items() if len(values) == 1]


def plot_ranking(ranking: Ranking, ax: Panels | None = None) -> Panels:
    return plots.draw_ranking(ranking.table["delta"], f"Δ{ranking.criterion.label}", ax)
