"""The weighted average of rival models."""

from __future__ import annotations

from pathlib import Path

from selformula.holders import new_holder
from selformula.inference.averaging import Average
from selformula.models.calibration import Calibrating
from selformula.report.averages import of_average
from selformula.report.methods import methods_of
from selformula.report.reports import report_curve
from selformula.report.summary import Summary
from selformula.storage.files import FilePath


class ModelAverage(Calibrating[Average]):
    """The models of a comparison that converged, weighted by its criterion.

    ρ and φ are averaged as logs, so that swapping the gears inverts the average; retentions, shares and
    retention lengths are averaged as they are. Standard errors include the spread between the models, and
    QAIC's ĉ. Intervals are those of the widest models, which keep the terms that were too weak to be chosen, so they
    need not be centred on the estimate.

    Attributes:
        weights: The weight of each model, by name.
    """

    def __init__(self, record: Average) -> None:
        super().__init__(record)
        self.weights = record.named_weights

    def summary(self, alpha: float = 0.05) -> Summary:
        """The models and their weights, the curve or its retention lengths with intervals, and the notes."""
        return of_average(self._record, alpha)

    def methods(self) -> str:
        """A paragraph for a paper: the design, the data, the models, their weights and the source of the intervals."""
        return methods_of(self._record)

    def report(self, path: FilePath) -> Path:
        """Write one HTML page, as a fit does. Its checks are those of the best model."""
        return report_curve(self._record, path)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name!a} {weight:.2f}" for name, weight in self.weights[:4].items())
        return f"<Average by {self._record.criterion.name}: {shown}>"


new_holder.register(Average, ModelAverage)
