"""The member that checks a curve against the catch that it was fitted to."""

from __future__ import annotations

import pandas as pd

from selformula.holders import Record
from selformula.models.bootstrap import Resamplable
from selformula.resampling.calibration_check import CalibrationCheck, LengthRange, read_length_range


class Calibrating(Resamplable[Record]):
    """A fit or a model average."""

    def calibration_check(self, alpha: float = 0.05, *, length_range: LengthRange | None = None) -> pd.DataFrame:
        """Apply the curve to the experiment's own catch in one gear, and compare with the catch in the other.

        It is for a ratio ρ, or a retention with a cover or a control. The intervals come from refits without each
        haul, or each of about 20 groups of hauls. Lengths whose fish would be raised over 20 times are left out, as
        long as fewer than 10 such fish are expected in all.

        Args:
            alpha: 0.05 gives 95% intervals.
            length_range: (low, high), the lengths to count.

        Returns:
            A row for each direction, `from` one gear `to` another: the `calibrated` catch and its `target`, both
                raised and per unit of effort, and their `ratio`, with `ci_lower` and `ci_upper`. A curve that suits
                a survey has a ratio near 1.
        """
        return CalibrationCheck(self._curve, read_length_range(length_range)).table(alpha)
