"""Conversions between gears, and the chains of them that bring each tow to one gear."""

from collections.abc import Sequence
from typing import TypeAlias

from selformula.survey.calibration import CurveLike

Conversions: TypeAlias = CurveLike | Sequence[CurveLike]
