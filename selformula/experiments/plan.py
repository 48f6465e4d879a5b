"""What a formula means for a catch: each gear's curve, and the parts to estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from selformula.catch.data import CatchData
from selformula.curves.equation import Equation
from selformula.curves.parameters import Parameter
from selformula.curves.populations import Population
from selformula.experiments.options import Options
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

    @property
    def name(self) -> str:
        return f"{self.parameter.name}[{self.owner}]" if self.owner else self.parameter.name

    @property
    def prefix(self) -> str:
        return type(self.parameter)(self.name).label

    @property
    def variance_prefix(self) -> str:
        return self.parameter.label if self.tied else self.prefix


@dataclass
class GearCurve:
    curve: Equation
    # What the curve is a function of. A linear predictor has none.
    argument: Node | None
    parts: tuple[int, ...]
    gears: tuple[int, ...]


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
    # The numerator of ρ, or the codend.
    focal: int = 0
    # The gear against which p is measured.
    reference: int | None = None
    population: Population | None = None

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
