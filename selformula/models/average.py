"""The weighted average of rival models."""

from __future__ import annotations

from selformula.holders import new_holder
from selformula.inference.averaging import Average
from selformula.models.calibration import Calibrating


class ModelAverage(Calibrating[Average]):
    """The models of a comparison that converged, weighted by its criterion.

    ρ and φ are averaged as logs, so that swapping the gears inverts the average; retentions, shares and
    retention lengths are averaged as they are. Standard errors include the spread between the models.

    Attributes:
        weights: The weight of each model, by name.
    """

    def __init__(self, record: Average) -> None:
        super().__init__(record)
        self.weights = record.named_weights

    def __repr__(self) -> str:
        shown = ", ".join(f"{name!a} {weight:.2f}" for name, weight in self.weights[:4].items())
        return f"<Average by {self._record.criterion.name}: {shown}>"


new_holder.register(Average, ModelAverage)
