"""The plots of a fit to total catches, which have no length to be drawn against."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.aliasing import NotEstimable
from selformula.errors import FormulaError
from selformula.inference.estimated_curve import EstimatedCurve, gears_with_curves, warn_skipped
from selformula.inference.prediction import Prediction
from selformula.report import canvas, plots, series_plots
from selformula.report.canvas import Panels
from selformula.report.pictures import NOT_CONVERGED, CurvePicture
from selformula.tables.labels import combine, describe_setting, first_of_each


def picture_class(curve: EstimatedCurve) -> type[CurvePicture]:
    return CurvePicture if curve.structure.plan.catch.has_lengths else TotalsPicture


class TotalsPicture(CurvePicture):
    """ρ against a numeric covariate if there is one; otherwise one gear's catches against the other's."""

    def draw(
        self, ax: Panels | None, by: Sequence[str] | None, at: dict[str, Any], hauls: bool, log: bool | None
    ) -> Panels:
        catch = self.plan.catch
        if hauls:
            catch.require_lengths("a haul's own curve", "Leave out hauls=; the points are the hauls.")
        if self.extras.minimum_size is not None:
            catch.require_lengths("a minimum size", "Leave out minimum_size=.")
        placed = {*at, *map(catch.resolve, by or ())}
        if self.against == catch.length and self.which in ("curve", "rate", "phi"):
            self.against = next((name for name in self.numeric_covariates() if name not in placed), catch.length)
        if self.against != catch.length:
            return super().draw(ax, by, at, hauls, log)
        if self.which != "curve":
            catch.require_lengths(f"a plot of which={self.which!r}", "Use get_prediction for its value.")
        if log:
            raise FormulaError("a log axis cannot show the empty nets among these catches. Leave out log=.")
        panels = []
        for setting, rows in self._panels(by, at):
            for gear in [self.gear] if self.gear is not None else gears_with_curves(self.structure, at):
                try:
                    panels.append((setting, rows, gear, self.curve.predict(setting, "curve", gear)))
                except NotEstimable:
                    warn_skipped(gear, setting)
        if not panels:
            raise NotEstimable("the data holds none of these combinations. Choose another with at=.")
        if self.tally.n_hauls == 1:
            return self._draw_ratios(panels, ax)
        is_single = ax is not None and len(canvas.read_axes(ax)) == 1 and not self.extras.panels
        overlaid = (is_single or self.extras.panels is False) and len(panels) > 1
        axes = canvas.panels(1 if overlaid else len(panels), ax, share_y=False)
        for i, panel in enumerate(panels):
            own = axes[0 if overlaid else i]
            earlier = canvas.curves_on(own)
            self._draw_pairs(own, *panel, earlier if overlaid or earlier else None)
        for own in axes if not self.curve.converged else ():
            canvas.stamp(own, NOT_CONVERGED)
        return canvas.returned(axes)

    def _panels(self, by: Sequence[str] | None, at: dict[str, Any]) -> list[tuple[dict[str, Any], Array]]:
        length = self.plan.catch.length
        found = super()._panels(by, at)
        return [({name: own for name, own in setting.items() if name != length}, rows) for setting, rows in found]

    def _along_covariate(self, setting: dict[str, Any], rows: Array, gear: Hashable) -> plots.Series:
        series = super()._along_covariate(setting, rows, gear)
        if self.which != "phi":
            row, catches, effort = self._hauls(rows, gear)
            above, below = (catches / effort).T
            with np.errstate(divide="ignore"):
                observed = above / (above + below if self.which == "rate" else below)
            series.points, series.rug = (self._values(self.against)[row], observed, catches.sum(axis=1)), None
        return series

    def _sides(self, gear: Hashable) -> tuple[int, int]:
        """The columns above and below the line of ρ."""
        if self.experiment.gears_with_ratios:
            return self._column(gear), self.plan.focal
        return self._column(gear), 1 - self._column(gear)

    def _hauls(self, rows: Array, gear: Hashable) -> tuple[Array, Array, Array]:
        """For each haul that both sides fished, pooled or not: its row, and their raised catches and efforts."""
        tally, entries, sides = self.tally, self.tally.entries, self._sides(gear)
        haul = combine(entries.row, tally.tow_haul[entries.tow])
        column, row = self.experiment.column[tally.tow_gear[entries.tow]], entries.row[first_of_each(haul)]
        catches, effort = (
            np.column_stack([np.bincount(haul, values * (column == side)) for side in sides])
            for values in (entries.raised, entries.effort)
        )
        part, sign = self.experiment.ratio_part(sides[0])
        effort[:, 0] *= np.exp(sign * self.structure.offset_of(part))[row]
        kept = rows[row] & effort.all(axis=1) & catches.any(axis=1)
        return row[kept], catches[kept], effort[kept]

    def _draw_pairs(
        self, ax: Any, setting: dict[str, Any], rows: Array, gear: Hashable, ratio: Prediction, layer: int | None
    ) -> None:
        """Square-root axes keep the zeros, spread the small catches, and leave a ratio a straight line."""
        _, catches, effort = self._hauls(rows, gear)
        y, x = (catches / effort).T
        top = max(1.1 * max(x.max(initial=0), y.max(initial=0)), ax.get_xlim()[1] if layer else 0) or 1.0
        value, limits = ratio.predicted[0], ratio.conf_int(self.alpha)[0]
        names = [self.experiment.column_label(int(np.argmax(self.experiment.column == j))) for j in self._sides(gear)]
        title, shade = describe_setting(setting), canvas.colour(layer or 0)
        name = "ρ = {} ({} to {})".format(*(canvas.plain_number(float(f"{own:.3g}")) for own in (value, *limits)))
        name = ", ".join(
            str(own) for own in (self.extras.label, *([] if layer is None else [title, gear]), name) if own
        )
        # Far enough for the catches of a later layer.
        grid = np.array([0.0, top * 1e3])
        canvas.band(ax, grid, value * grid, np.outer(grid, limits), shade, name)
        if not layer:
            ax.axline((0, 0), (1, 1), color="black", linewidth=0.8, linestyle="--", label="equal catches")
        ax.scatter(x, y, 22, facecolors="none", edgecolors=shade, clip_on=False, zorder=3)
        canvas.root_axes(ax, top)
        what = "weight" if self.plan.catch.is_weighed else "fish"
        what += "" if np.all(effort == 1) else " per unit of effort"
        above = "each gear" if layer is not None and gear is not None and self.gear is None else names[0]
        x_label, y_label = (f"{what} in {own} (square-root scale)" for own in (names[1], above))
        canvas.label(ax, x_label, y_label, title if layer is None else "")
        canvas.legend(ax)

    def _draw_ratios(self, panels: list[tuple[dict[str, Any], Array, Any, Prediction]], ax: Panels | None) -> Panels:
        """Unpaired tows make no pairs of catches to show."""
        tables: dict[Any, dict[str, list[float]]] = {}
        for setting, _, gear, ratio in panels:
            found = [ratio.predicted[0], *ratio.conf_int(self.alpha)[0]]
            tables.setdefault(gear, {})[describe_setting(setting) or "all tows"] = found
        series = {
            str(gear): pd.DataFrame.from_dict(own, "index", columns=["estimate", "ci_lower", "ci_upper"])
            for gear, own in tables.items()
        }
        labels = plots.Labels("", self._y_label(list(tables)), "" if self.curve.converged else NOT_CONVERGED)
        drawn = series_plots.draw_estimates(series, labels, ax)
        drawn.axhline(1, color="black", linewidth=0.8, linestyle="--")
        return drawn
