"""Shows an estimate that lies on a boundary as the boundary, and not as the point near it where the search stopped.

What is on a boundary is what the fit marked as such. Size alone says nothing, as it depends on the units.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates
from selformula.assembly.fitted import Fitted
from selformula.assembly.optimum import PROPORTION_EDGE, VANISHING_SD
from selformula.curves.parameters import LOGIT_LIMIT, Proportion, link_of
from selformula.inference.parameters import constant_parts
from selformula.notes import Kind, of_kind, texts
from selformula.resampling.replicates import Replicates

_LIMITS = ["ci_lower", "ci_upper"]


@dataclass
class _Edges:
    """Where one parameter's range ends, on the scale of its link."""

    # The user's bounds.
    bounds: Array = field(default_factory=lambda: np.empty(0))
    # The size of the terms whose rounding is in a value on a bound.
    unit: float = 0.0
    # An SD is zero below this, which is in proportion to its effects' columns.
    least: float = 0.0
    # A logit is infinite beyond this.
    most: float = np.inf

    def snapped(self, values: Array) -> Array:
        values = np.array(values, dtype=float)
        if len(self.bounds):
            nearest = self.bounds[np.abs(values[:, None] - self.bounds).argmin(axis=1)]
            values = np.where(np.abs(values - nearest) <= 1e-9 * (np.abs(nearest) + self.unit), nearest, values)
        values = np.where(np.abs(values) < self.least, 0.0, values)
        return np.where(np.abs(values) >= self.most, np.copysign(np.inf, values), values)


class Boundaries:
    def __init__(self, fit: Fitted) -> None:
        self.fit, self.parts = fit, constant_parts(fit)
        self.values = dict(zip(fit.estimate.labels, fit.estimate.params))
        self.coordinates = Coordinates(fit.structure, fit.plan.options.bounds)
        self.edges = self._edges()
        # The values to show, by label.
        self.shown = self._on_bounds() | self._variances() | self._infinite()

    def _edges(self) -> dict[str, _Edges]:
        bounds, edges = self.coordinates.bounds, {}
        for fixed in self.coordinates.fixed:
            part = fixed.matrix.part
            natural = [limit for name in (*part.names, part.parameter.name) for limit in bounds.get(name, ())]
            linked = [float(link_of(part.parameter).to_linear(limit)) for limit in natural]
            linked = [limit for limit in linked if np.isfinite(limit)]
            unit = self.coordinates.unit(fixed.matrix) if linked else 0.0
            for label in fixed.labels:
                # The contrast of two levels that are both on a bound is a difference of bounds.
                ends = [*bounds.get(label, ()), *linked, *(a - b for a in linked for b in linked)]
                is_logit = label in self.parts and isinstance(part.parameter, Proportion)
                most = np.inf if not is_logit else LOGIT_LIMIT if ends else PROPORTION_EDGE
                edges[label] = _Edges(np.array([end for end in ends if np.isfinite(end)]), unit, most=most)
        for variance in self.coordinates.variances.values():
            for label, unit in zip(variance.labels, np.linalg.norm(variance.transform, axis=1)):
                ends = [max(end, 0) for end in bounds.get(label, ()) if np.isfinite(end)]
                edges[label] = _Edges(np.array(ends), least=0.0 if any(ends[:1]) else VANISHING_SD * unit)
        return edges

    def _on_bounds(self) -> dict[str, float]:
        labels = (label for label in self.fit.estimate.marked("held", "on a bound") if label in self.edges)
        return {label: self.edges[label].snapped(np.array([self.values[label]]))[0] for label in labels}

    def _variances(self) -> dict[str, float]:
        marked, shown = self.fit.estimate.marked("boundary"), dict[str, float]()
        notes = [own for own in texts(of_kind(self.fit.estimate.notes, Kind.BOUNDARY)) if "boundary of zero" in own]
        for variance in self.coordinates.variances.values():
            sds, correlations = variance.labels[: len(variance.names)], variance.labels[len(variance.names) :]
            # Where φ is infinite all its parameters are marked, so only the note tells which SDs are zero.
            zero = [label for label in sds if label in marked and any(label in note for note in notes)]
            shown |= dict.fromkeys(zero, 0.0)
            for label, pair in zip(correlations, itertools.combinations(sds, 2)):
                if label in marked and set(pair) & set(zero):
                    shown[label] = np.nan  # An effect that does not vary has no correlation.
                elif label in marked and len(sds) == 2 and not set(sds) & self.fit.estimate.marks.keys():
                    shown[label] = np.sign(self.values[label])
        return shown

    def _infinite(self) -> dict[str, float]:
        """A proportion at 0 or 1, and a φ that leaves the fit binomial."""
        return {
            own: np.copysign(np.inf, self.values[own])
            for own in self.fit.estimate.marked("boundary")
            if own in self.parts
        }

    def _labels_by_name(self) -> dict[str, str]:
        return {name: label for label, part in self.parts.items() for name in part.names}

    def _natural(self, label: str, values: Array) -> Array:
        parameter = self.parts[label].parameter
        with np.errstate(over="ignore"):
            natural = np.asarray(link_of(parameter).to_natural(values))
        return np.where(np.isinf(values), values > 0, natural) if isinstance(parameter, Proportion) else natural

    def parameters(self, table: pd.DataFrame) -> pd.DataFrame:
        """For a table with a row for each label."""
        return table.assign(estimate=[self.shown.get(label, value) for label, value in table["estimate"].items()])

    def natural_parameters(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.copy()
        for name, label in self._labels_by_name().items():
            if label in self.shown:
                table.loc[name, "estimate"] = self._natural(label, np.array([self.shown[label]]))[0]
        return table

    def replicated(self, replicates: Replicates, table: pd.DataFrame, natural: pd.DataFrame) -> list[pd.DataFrame]:
        """Both tables of a bootstrap. Its refits have no marks, so they are held to the fit's own edges."""
        table, natural, params = self.parameters(table), self.natural_parameters(natural), replicates.params
        rows = [(table, label, label) for label in table.index]
        for frame, row, label in [*rows, *((natural, *own) for own in self._labels_by_name().items())]:
            if edges := self.edges.get(label):
                limits = table.loc[label, _LIMITS].to_numpy(dtype=float)
                snapped, drawn = edges.snapped(limits), edges.snapped(params[label].dropna().to_numpy())
                if frame is natural:
                    is_edge = np.isinf(snapped) | np.isin(snapped, edges.bounds)
                    snapped = np.where(is_edge, self._natural(label, snapped), natural.loc[row, _LIMITS])
                frame.loc[row, _LIMITS] = snapped
                if len(drawn) > 1 and (drawn == drawn[0]).all():
                    frame.loc[row, ["se", "cv"]] = 0.0
            if not np.isfinite(frame.loc[row, "estimate"]):
                frame.loc[row, ["se", "cv"]] = np.nan
            # A CV is of the parameter itself, which is zero where its log or logit is −∞.
            if self.shown.get(label) == -np.inf or (self.shown.get(label) == 0 and label not in self.parts):
                frame.loc[row, "cv"] = np.nan
        return [table, natural]


def without_rounding_errors(lengths: pd.DataFrame) -> pd.DataFrame:
    """A length that a bound fixes differs between replicates only as the search for it does."""
    return lengths.assign(se=lengths["se"].mask(lengths["se"] < 1e-7 * lengths["estimate"].abs(), 0.0))
