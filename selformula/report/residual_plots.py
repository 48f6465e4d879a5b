"""Draws a fit's residuals: as bubbles, against a variable, or against the normal's quantiles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.errors import DataError, FormulaError, check_choice, suggestion
from selformula.inference.residual_patterns import Scatter, Trend, normal_envelope, normal_scores
from selformula.inference.residuals import KINDS, ResidualCells, variance
from selformula.report import canvas, layout
from selformula.report.canvas import Panels
from selformula.report.escaping import for_plot
from selformula.report.pictures import NOT_CONVERGED, column_named
from selformula.report.plots import Labels, open_panels
from selformula.tables.labels import encode, is_constant_within

# Past this many hauls, rows of bubbles run into each other.
_MOST_ROWS = 40
_LARGEST_BUBBLE = 10
# An axis that reaches past the first is logarithmic beyond the second, so that an outlier does not flatten the rest.
_FAR, _LINEAR_TO = 12, 5
# Past this many points, they are spread within their class, and a vector file holds them as an image.
_CROWD = 1500
_MOST_LEVELS = 25
# In points, what the names of ticks can take from a panel without crushing it.
_USUAL_ROOM = 30
# A letter's width, as a share of its size.
_LETTER = 0.6
_NULL_RANGE = "pointwise 95% range if the model fits"


@dataclass
class _Abscissa:
    label: str
    values: Array
    # The names of a factor's codes.
    levels: list[str] | None = None
    is_log: bool = False


def plot_residuals(
    fit: Fitted,
    ax: Panels | None = None,
    kind: str = "pearson",
    seed: int | None = 0,
    against: str | None = None,
    bin_width: float | None = None,
) -> Panels:
    check_choice("kind", kind, (*KINDS, "qq"))
    if kind == "qq" and against is not None:
        raise FormulaError("a Q-Q plot is drawn against the normal's quantiles. Leave out against= or kind='qq'.")
    picture = _ResidualPicture(ResidualCells.of(fit, bin_width), "quantile" if kind == "qq" else kind, seed, ax)
    if kind == "qq":
        return picture.quantiles()
    return picture.usual() if against is None else picture.along(picture.abscissa(against))


class _ResidualPicture:
    def __init__(self, source: ResidualCells, kind: str, seed: int | None, ax: Panels | None) -> None:
        self.source, self.kind, self.ax = source, kind, ax
        self.fit, self.cells, self.catch = source.fit, source.cells, source.fit.plan.catch
        self.values = source.values(kind, seed)
        self.row, self.length, self.gear = map(source.shared, (self.cells.row, self.cells.length, self.cells.gear))
        self.name = f"{'Pearson' if kind == 'pearson' else kind} residual"

    def _open(self, titles: list[str], x: str, y: str) -> list[Any]:
        axes = open_panels(titles, self.ax, Labels(x, y, "" if self.fit.estimate.converged else NOT_CONVERGED))
        for own in axes if self.ax is None else ():
            if not own.get_subplotspec().is_first_col():
                own.set_ylabel("")
        return axes

    def _panels(self, together: bool = False) -> dict[str, Array]:
        """A mask for each gear. The residuals of two gears are mirror images, and need one panel."""
        if together or self.fit.experiment.is_binomial:
            return {"": np.ones(len(self.values), dtype=bool)}
        return {self.fit.plan.gear_labels[j]: self.gear == j for j in np.unique(self.gear)}

    @property
    def _y_label(self) -> str:
        """With two gears it says whose excess is positive."""
        if not self.fit.experiment.is_binomial:
            return self.name
        return f"{self.name} of {self.fit.plan.gear_labels[self.gear[0]]}"

    def usual(self) -> Panels:
        catch, cells = self.catch, self.cells
        if not catch.has_lengths:
            # Against the size of the catch, where a ratio that changes with it would show.
            what = "weight" if catch.is_weighed else "fish"
            return self._stems(_Abscissa(f"{what} in all gears", self.source.shared(cells.total), is_log=True))
        if catch.haul is not None:
            codes, hauls = encode(self.fit.tally.variables[catch.haul][self.row])
            if len(hauls) > _MOST_ROWS:
                return self.along(self.abscissa(catch.length))
            if len(hauls) > 1:
                return self._bubbles(self._panels(), codes, hauls, catch.haul)
        if self.fit.experiment.is_binomial:
            return self._stems(self.abscissa(catch.length))
        return self._bubbles(self._panels(together=True), self.gear, self.fit.plan.gear_labels, "gear")

    def _stems(self, x: _Abscissa) -> Panels:
        (own,) = self._open([""], x.label, self._y_label)
        own.axhline(0, color="black", linewidth=0.8)
        if len(self.values) <= 150:
            own.vlines(x.values, 0, self.values, color=canvas.GREY, linewidth=0.8)
        _dots(own, x.values, self.values, canvas.colour(0))
        if x.is_log:
            _plain_log_axis(own, x.values)
        self._scale([own])
        return canvas.returned([own])

    def _bubbles(self, panels: dict[str, Array], codes: Array, rows: list[str], row_name: str) -> Panels:
        axes = self._open(list(panels), self.catch.length_label, row_name)
        area = float(np.clip(900 / len(rows) / (2 if len(panels) > 3 else 1), 4, 35))
        # Response residuals are in fish, and have no usual size.
        key = 2.0 if self.kind != "response" else float(f"{np.abs(self.values).max() / 3 or 1:.1g}")
        sizes = 2 * np.abs(self.values) / key
        far, below = sizes > _LARGEST_BUBBLE, self.values < 0

        def draw(own: Any, x: Any, y: Any, size: Any, negative: bool, beyond: bool, label: str | None = None) -> None:
            shade = canvas.colour(int(negative))
            own.scatter(
                x, y, area * size, marker="D" if beyond else "o", facecolors="none" if negative else shade,
                edgecolors=shade, linewidths=0.7, alpha=0.7, label=label,
            )  # fmt: skip

        kinds = [(negative, beyond) for beyond in (False, True) for negative in (False, True)]
        kinds = [kind for kind in kinds if not kind[1] or (far & (below == kind[0])).any()]
        shown = range(0, len(rows), 1 + len(rows) // (26 if len(panels) <= 3 else 14))
        lines = int(layout.height_of(axes[0]) / len(shown) / (1.3 * _small_type()))
        names = _in_lines([rows[i] for i in shown], lines)
        layout.make_room(axes[0], width=_longest_line(names) - _USUAL_ROOM)
        for own, panel in zip(axes, panels.values()):
            for negative, beyond in kinds:
                chosen = panel & (below == negative) & (far == beyond)
                size = _LARGEST_BUBBLE / 2 if beyond else sizes[chosen]
                draw(own, self.length[chosen], codes[chosen], size, negative, beyond)
            own.set_yticks(list(shown), names, fontsize="small")
            own.set_ylim(-0.8, len(rows) - 0.2)
        for negative, beyond in kinds:
            reach = self.values.min() if negative else self.values.max()
            name = f"{'−' if negative else '+'}{key * (_LARGEST_BUBBLE / 2 if beyond else 1):g}"
            name += f" to {float(f'{reach:.3g}'):+,.10g}".replace("-", "−") * beyond
            draw(axes[-1], [], [], _LARGEST_BUBBLE / 2 if beyond else 2, negative, beyond, name)
        canvas.legend(axes[-1], self._y_label, beside=True)
        return canvas.returned(axes)

    def abscissa(self, against: object) -> _Abscissa:
        catch, tally = self.catch, self.fit.tally
        name = column_named(catch, against) if isinstance(against, str) else None
        if name is None and against == "length":
            catch.require_lengths("a plot against length", "Leave out against=, or name a covariate.")
        if name == catch.length:
            return _Abscissa(catch.length_label, self.length)
        if name is None and against == "fitted":
            return self._fitted_shares()
        if name not in catch.columns:
            hint = suggestion(str(against), ["fitted", *catch.column_names])
            raise DataError(f"against= names {against!r}, and the catch has no such column; {hint}")
        values = tally.variables[name] if name in tally.variables else self._of_hauls(name)
        if self.cells.pool is not None and not is_constant_within(values[self.cells.row], self.cells.pool):
            raise DataError(f"{name!r} differs between the lengths of one class. Leave out bin_width=.")
        if name != catch.haul and values.dtype.kind in "fi" and len(np.unique(values)) > 4:
            return _Abscissa(name, values[self.row].astype(float))
        return _Abscissa(name, *encode(values[self.row]))

    def _of_hauls(self, name: str) -> Array:
        """On each fitted row, a column that the model does not use."""
        catch, column = self.catch, self.catch.columns[name]
        if column.problem:
            raise DataError(column.problem)
        read = catch.records.row >= 0
        if catch.haul is None or not is_constant_within(
            column.values[catch.records.row[read]], catch.records.haul[read]
        ):
            raise DataError(
                f"a residual has no single value of {name!r}. against= takes the length, 'fitted', a variable of the "
                "formula that the gears share, or a column with one value for each haul."
            )
        return column.values[self.fit.tally.source]

    def _fitted_shares(self) -> _Abscissa:
        """Without the groups' effects, which are shrunk, and so go with their own residuals in a true model."""
        fit, cells = self.fit, self.cells
        typical = {key: mean * (len(mean) == 1) for key, mean in fit.estimate.means.items()}
        expected = fit.experiment.cells(fit.structure.eta(typical), self.source.bin_width).expected
        shares = self.source.pick(cells.pooled(expected) / np.maximum(cells.pooled(cells.total), 1e-300))
        if np.ptp(shares) < 1e-9:
            return _Abscissa("fitted share", np.zeros(len(shares), dtype=int), [f"{shares[0]:.3g}"])
        return _Abscissa("fitted share" + ", without random effects" * bool(fit.estimate.n_groups), shares)

    def scatter(self) -> Scatter:
        """What is smoothed. Sparse deviance residuals do not average zero, so Pearson's stand in for them."""
        source, ones = self.source, np.ones(len(self.values))
        own, dispersion = source.pick(variance(self.cells)), source.dispersion
        in_fish = own / dispersion
        if self.kind == "response":
            return Scatter(self.values, own * dispersion, in_fish, ones)
        if self.kind == "quantile":
            return Scatter(self.values, ones, in_fish, np.sqrt(np.minimum(own, 1)))
        # Weighted by their cells' SD, Pearson's residuals add up to observed less expected, which sparse cells
        # cannot sway.
        return Scatter(source.values("pearson"), ones, in_fish, np.sqrt(own))

    def along(self, x: _Abscissa) -> Panels:
        panels, scatter = self._panels(), self.scatter()
        axes = self._open(list(panels), x.label, self._y_label)
        is_stepwise = x.levels is not None and len(x.levels) <= _MOST_LEVELS
        name = ("smooth" if x.levels is None else "mean") + " of Pearson's" * (self.kind == "deviance")
        gaps = np.diff(np.unique(x.values))
        room = 0.5 if x.levels is not None else 0.8 * gaps.min() if len(gaps) else 0.0
        for own, chosen in zip(axes, panels.values()):
            places = x.values[chosen]
            is_spread = is_stepwise or (len(places) > _CROWD and x.levels is None)
            spread = room * is_spread * np.random.default_rng(0).uniform(-0.5, 0.5, len(places))
            _dots(own, places + spread, self.values[chosen], canvas.GREY)
            own.axhline(0, color="black", linewidth=0.8)
            if x.levels is None:
                _draw_smooth(own, scatter.take(chosen).smooth(places), name)
            else:
                _draw_means(own, scatter.take(chosen).by_level(places), name, is_stepwise)
            if x.levels is None and len(axes) > 1 and self.ax is None:
                margin = 0.04 * (np.ptp(x.values) or 1)
                own.set_xlim(x.values.min() - margin, x.values.max() + margin)
        if x.levels is not None:
            _name_levels(axes, x.levels)
        self._scale(axes)
        self._key(axes)
        return canvas.returned(axes)

    def quantiles(self) -> Panels:
        panels, exists = self._panels(), self.cells.pooled(self.cells.exists) > 0
        axes = self._open(list(panels), "normal quantile", self._y_label)
        free = max(int(exists.sum()) - len(exists), 1)
        absorbed = self.fit.estimate.total_edf / free
        for own, chosen in zip(axes, panels.values()):
            n = int(chosen.sum())
            scores, low, high = normal_envelope(n, absorbed)
            own.fill_between(scores, low, high, color=canvas.colour(0), alpha=0.2, linewidth=0, label="95% envelope")
            own.plot(scores[[0, -1]], scores[[0, -1]], color="black", linewidth=0.8, label="normal")
            own.scatter(
                normal_scores(np.arange(1, n + 1), n), np.sort(self.values[chosen]), 14 if n < 200 else 6,
                color=canvas.colour(0), linewidths=0, zorder=3, rasterized=n > _CROWD,
            )  # fmt: skip
        self._key(axes)
        return canvas.returned(axes)

    def _key(self, axes: list[Any]) -> None:
        """Above the plot, since residuals leave no corner free."""
        handles, names = axes[0].get_legend_handles_labels()
        style = {"frameon": False, "fontsize": "small", "ncols": 2}
        if len(axes) > 1 and self.ax is None:
            axes[0].figure.legend(handles, names, loc="outside upper right", **style)
        elif len(axes) == 1:
            axes[0].legend(handles, names, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, **style)
        else:
            axes[0].legend(handles, names, **style | {"ncols": 1})

    def _scale(self, axes: list[Any]) -> None:
        from matplotlib import ticker

        reach = np.abs(self.values).max()
        if self.kind == "response" or reach <= _FAR:
            return
        decades = int(np.log10(reach)) + 1
        every = 1 + decades // 4
        steps = [10.0**k for k in range(every, decades + 1, every)] if decades > 2 else [10, 20, 50, 100]
        ticks = np.array([2.5, _LINEAR_TO, *steps[decades == 3 :]])
        for own in axes:
            own.set_yscale("symlog", linthresh=_LINEAR_TO, linscale=max(1, decades / 2))
            own.yaxis.set_major_locator(ticker.FixedLocator(sorted([*-ticks, 0, *ticks])))
            own.yaxis.set_major_formatter(ticker.FuncFormatter(lambda y, _: f"{y:,g}".replace("-", "−")))
            own.set_ylim(min(1.3 * self.values.min(), -3), max(1.3 * self.values.max(), 3))
            if own.get_ylabel():
                own.set_ylabel(f"{own.get_ylabel()}\n(log scale beyond ±{_LINEAR_TO})")


def _dots(ax: Any, x: Array, y: Array, shade: str) -> None:
    """The more there are, the smaller and fainter; but the most extreme stay plain."""
    n = len(y)
    size, alpha = np.clip(300 / np.sqrt(n), 2.5, 18), np.clip(20 / np.sqrt(n), 0.08, 0.9)
    is_extreme = np.abs(y) >= np.quantile(np.abs(y), 1 - min(60 / n, 0.02))
    ax.scatter(
        x, y, np.where(is_extreme, max(size, 7), size), color=shade, alpha=np.where(is_extreme, 0.9, alpha),
        linewidths=0, rasterized=n > _CROWD, zorder=1.5,
    )  # fmt: skip


def _draw_smooth(ax: Any, trend: Trend, name: str) -> None:
    ax.plot(trend.x, trend.mean, color=canvas.colour(1), linewidth=1.8, label=name, gid="smooth", zorder=4)
    ax.fill_between(
        trend.x, -1.96 * trend.se, 1.96 * trend.se, color=canvas.colour(0), alpha=0.3, linewidth=0, zorder=2,
        label=_NULL_RANGE,
    )  # fmt: skip


def _draw_means(ax: Any, trend: Trend, name: str, are_few: bool) -> None:
    ax.plot(
        trend.x, trend.mean, "D", markersize=5 if are_few else 2, color=canvas.colour(1), label=name, gid="smooth",
        zorder=4,
    )  # fmt: skip
    edges, reach = np.repeat(trend.x, 3) + np.tile([-0.4, 0.4, np.nan], len(trend.x)), 1.96 * np.repeat(trend.se, 3)
    ax.fill_between(
        edges, -reach, reach, color=canvas.colour(0), alpha=0.3, linewidth=0, zorder=2,
        label=_NULL_RANGE,
    )  # fmt: skip


def _small_type() -> float:
    from matplotlib.font_manager import FontProperties

    return FontProperties(size="small").get_size_in_points()


def _in_lines(names: list[str], most: int) -> list[str]:
    """Escaped, and the long ones broken into no more than `most` lines."""
    names, characters = [for_plot(name) for name in names], 18
    while characters < max(map(len, names)):
        broken = [layout.wrapped(name, characters) for name in names]
        if max(name.count("\n") for name in broken) < most:
            return broken
        characters += 4
    return names


def _longest_line(names: list[str]) -> float:
    """Roughly, in points."""
    return _LETTER * _small_type() * max(len(line) for name in names for line in name.split("\n"))


def _name_levels(axes: list[Any], levels: list[str]) -> None:
    """Level, in several lines if need be. Where a word is wider than its place, they are turned."""
    places = range(0, len(levels), 1 + len(levels) // 14)
    shown, size = [levels[i] for i in places], _small_type()
    room = layout.width_of(axes[0]) / len(shown)
    characters = int(room / (_LETTER * size))
    style: dict[str, Any] = {}
    if all(len(word) <= characters for name in shown for word in name.split()) and characters:
        names = [layout.wrapped(for_plot(name), characters) for name in shown]
        height = 1.2 * size * max(name.count("\n") + 1 for name in names)
    else:
        names = _in_lines(shown, int(room / (1.3 * size)))
        # Slanted names that are long reach far to the left, and those of several lines run into each other.
        angle = 45 if max(map(len, shown)) <= 18 else 90
        style = {"rotation": angle, "ha": "right", "va": "center", "rotation_mode": "anchor"}
        height = _longest_line(names) * math.sin(math.radians(angle))
    layout.make_room(axes[0], height=height - _USUAL_ROOM)
    for ax in axes:
        ax.set_xticks(list(places), names, fontsize="small", **style)
        ax.set_xlim(-0.6, len(levels) - 0.4)


def _plain_log_axis(ax: Any, values: Array) -> None:
    from matplotlib import ticker

    ax.set_xscale("log")
    if (ratio := values.max() / values.min()) < 4:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6))
    else:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1.0, 2.0, 5.0) if ratio < 1e3 else (1.0,)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
