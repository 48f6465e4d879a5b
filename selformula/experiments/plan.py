"""What a formula means for a catch: each gear's curve, and the parts to estimate."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

from selformula.catch.data import CatchData
from selformula.curves.equation import Equation
from selformula.curves.parameters import Parameter, linked_name
from selformula.curves.populations import Population
from selformula.experiments.options import Options
from selformula.formula.scanner import Token, scan
from selformula.formula.terms import Terms
from selformula.formula.tree import Node, Statement
from selformula.tables.labels import label_of


@dataclass
class Part:
    """One parameter's linear model, for the gears listed; with none listed, for all alike."""

    parameter: Parameter
    terms: Terms
    gears: tuple[int, ...] = ()
    # The gear's name, if the part is that gear's alone.
    owner: str = ""
    # Parts that are tied share their variances.
    tied: bool = False
    # Under tie=, the owners of the curves that all use this part. A curve for the remaining gears has none.
    sharers: tuple[str, ...] = ()
    # One of several gears' ρ. They have the same knots and levels, and each smooths its population's curve for itself.
    is_one_of_ratios: bool = False

    @property
    def name(self) -> str:
        return f"{self.parameter.name}[{self.owner}]" if self.owner else self.parameter.name

    @property
    def names(self) -> list[str]:
        """What each curve that uses it would call it."""
        name = self.parameter.name
        return [f"{name}[{owner}]" if owner else name for owner in self.sharers or (self.owner,)]

    @property
    def prefix(self) -> str:
        return linked_name(type(self.parameter)(self.name))

    def shares_variance(self, is_grouped: bool) -> bool:
        return self.tied and (is_grouped or not self.is_one_of_ratios)

    def variance_prefix(self, is_grouped: bool) -> str:
        return linked_name(self.parameter) if self.shares_variance(is_grouped) else self.prefix


@dataclass
class GearCurve:
    curve: Equation
    # What the curve is a function of. A linear predictor has none.
    argument: Node | None
    parts: tuple[int, ...]
    gears: tuple[int, ...]


def _ends_part(token: Token) -> bool:
    return token.kind == "end" or (token.kind, token.value) == ("symbol", ";")


@dataclass
class Plan:
    formula: str
    catch: CatchData
    options: Options
    statements: list[Statement]
    # The catch's variable for each name in the formula.
    names: dict[str, str] = field(default_factory=dict)
    # Further variables that rows are not pooled across, so that rival models see the same rows.
    kept_apart: tuple[str, ...] = ()
    parts: list[Part] = field(default_factory=list)
    curves: list[GearCurve] = field(default_factory=list)
    # The numerator of ρ, the denominator of several ρ, or the codend.
    focal: int = 0
    # The gear against which p is measured.
    reference: int | None = None
    population: Population | None = None

    @property
    def title(self) -> str:
        """The formula, with what tells it from another fit of the same formula."""
        return f"{self.formula} (tied: {', '.join(self.options.tie)})" if self.options.tie else self.formula

    @property
    def on_one_line(self) -> str:
        """The formula as it was written, and as it can be typed again. Not every new line ends a part."""
        parts = (list(own) for is_end, own in groupby(scan(self.formula), _ends_part) if not is_end)
        return "; ".join(re.sub(r"\s*\n\s*", " ", own[0].span.to(own[-1].span).text) for own in parts)

    @property
    def has_old_meanings(self) -> bool:
        """Whether the formula is read as in format 1, for a saved fit to which that makes a difference."""
        return self.statements[0].span.old_meanings

    @property
    def gear_labels(self) -> list[str]:
        return [label_of(gear) for gear in self.catch.gears]

    def curve_of(self, gear: int) -> GearCurve | None:
        return next((curve for curve in self.curves if gear in curve.gears), None)

    def parts_named(self, name: str) -> list[int]:
        return [i for i, part in enumerate(self.parts) if part.parameter.name == name]

    def intensity_of(self, gear: int) -> list[int]:
        return [i for i in self.parts_named("p") if gear in self.parts[i].gears]

    def variables_of(self, parts: Sequence[int], offsets: bool = True, random: bool = True) -> set[str]:
        return {self.names[n.name] for i in parts for n in self.parts[i].terms.names(offsets, random)}

    def curve_variables(self, own: GearCurve, random: bool = False) -> set[str]:
        names = own.argument.names() if own.argument else []
        return self.variables_of(own.parts, random=random) | {self.names[name.name] for name in names}

    @property
    def has_dispersion(self) -> bool:
        return bool(self.parts_named("phi"))
