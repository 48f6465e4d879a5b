"""What every kind of experiment has, and what it does unless it says otherwise."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from selformula.arrays import Array
from selformula.catch.data import CatchData
from selformula.catch.tally import Tally
from selformula.curves.equation import Shape
from selformula.curves.jets import Value
from selformula.curves.parameters import Parameter
from selformula.errors import (
    DataError,
    FormulaError,
)
from selformula.experiments.cells import Cells
from selformula.experiments.pearson import ChiSquare
from selformula.experiments.plan import GearCurve, Part, Plan
from selformula.experiments.planner import Planner
from selformula.formula.expressions import Rows, finite_numbers
from selformula.likelihoods.derivatives import Likelihood
from selformula.likelihoods.shares import GearTerms
from selformula.notes import Note

# From the linear predictors that a prediction has asked for to a value at its points.
Function: TypeAlias = Callable[[Sequence[Value]], Value]
Inverse: TypeAlias = Callable[[Value], Value]
SEPARATION = (
    "perfect separation: the model can tell without error which gear caught each fish, so its slope is infinite "
    "and has no estimate. Pool more hauls, use narrower length classes, or hold a parameter with bounds=."
)
RAISED_FIRST = "Catches that were added together were first raised, each by its own fraction."


class Inputs(Protocol):
    """The linear predictors at the points of a prediction, each added as it is asked for."""

    def part(self, index: int, gear: int | None = None, offsets: bool = True) -> int: ...

    def own_curve(self, gear: int | None) -> tuple[GearCurve, int | None]: ...

    def curve_inputs(
        self, own: GearCurve, gear: int | None
    ) -> Callable[[Sequence[Value]], tuple[Array, list[Value]]]: ...

    def log_retention(self, gear: int) -> Function: ...


class Reproduced(NamedTuple):
    """A gear whose curve should turn the catch of the columns `whole` into that of its `own`."""

    gear: int
    own: tuple[int, ...]
    whole: tuple[int, ...]
    name_of_whole: str


class Experiment(ABC):
    """A plan and the rows that it is fitted to. `eta` is always of shape (predictors, rows of the model).

    Attributes:
        tally: The rows of haul × length that this kind of experiment can use.
        column: The column of `counts` and `weights` that each gear falls in.
        rows: A row of the tally for each row of the model; `unit` leads the other way.
        fished: Which gears bear on each row of the model.
        predictors: Each is a sum of parts, for one gear where that matters.
        gears: What makes up the rate of each column.
        notes: What was left out.
    """

    # What the formula may model besides a curve's parameters, and the options that only this kind takes.
    targets: ClassVar[tuple[str, ...]]
    own_options: ClassVar[tuple[str, ...]] = ()
    # Whether the curve is a ratio ρ of gears. If not, it is a retention r.
    is_ratio: ClassVar[bool] = False
    # Likelihoods of different things cannot be ranked.
    response: ClassVar[str]
    has_many_optima: ClassVar[bool] = False
    # Whether the likelihood takes each tow's number of fish as given.
    conditions_on_tows: ClassVar[bool] = False
    keeps_empty_rows: ClassVar[bool] = False

    def __init__(self, plan: Plan, tally: Tally | None = None) -> None:
        """By default the tally is the whole catch's."""
        self.plan, self.notes = plan, list[Note]()
        if tally is None:
            tally = plan.catch.tally(self.variables(plan), self.keeps_empty_rows)
        self.column = self._columns(tally.n_gears)
        kept = self._usable(tally)
        if not kept.any():
            raise DataError(
                "no fish are left to fit: the gears never fished in the same haul with the same covariates. "
                "Check haul=; for unpaired tows, pass tow= in its place."
            )
        self.tally = tally = tally.keep(kept)
        self.counts, self.weights = self._merged(tally)
        self.rows, self.unit, self.fished = self._model_rows()
        self.all_rows = self.cases(np.arange(len(self.rows)), None)
        self.predictors: list[tuple[tuple[int, ...], int | None]] = []
        self.gears = self._gear_terms()
        self.dispersion = self._predictor(plan.parts_named("phi"), None)

    # What its formula may hold, and how it is described.

    @classmethod
    @abstractmethod
    def read(cls, planner: Planner) -> None:
        """Take this kind's statements from the planner, and add their parts to its plan."""

    @classmethod
    @abstractmethod
    def describe(cls, plan: Plan) -> str: ...

    @classmethod
    @abstractmethod
    def model_name(cls, plan: Plan) -> str:
        """The class that users know the model by."""

    @classmethod
    def title(cls, plan: Plan) -> str:
        return f"{cls.model_name(plan)} model"

    @property
    def description(self) -> str:
        return self.describe(self.plan)

    def facts(self, labels: Sequence[str]) -> dict[str, str]:
        """What a summary must say for parameters of these labels to be understood."""
        return {}

    @abstractmethod
    def design_in_words(self) -> str:
        """The sentence that opens a paper's methods."""

    @abstractmethod
    def likelihood_in_words(self) -> list[str]:
        """Sentences on what is modelled, how it is distributed, and where effort and subsampling enter."""

    @abstractmethod
    def unused_in_words(self, amount: str) -> str:
        """Why this much of the catch is not in the rows."""

    def fit_notes(self) -> list[Note]:
        return []

    # Its rows and its likelihood.

    @classmethod
    def variables(cls, plan: Plan) -> list[str]:
        """The catch's variables that rows are not pooled across."""
        return [*plan.names.values(), *plan.kept_apart]

    def _columns(self, n_gears: int) -> Array:
        return np.arange(n_gears)

    def _merged(self, tally: Tally) -> tuple[Array, Array]:
        """`counts` and `weights`."""
        is_plain = np.array_equal(self.column, np.arange(tally.n_gears))
        return (tally.counts, tally.weights) if is_plain else tally.merged(self.column)

    @property
    def count_unit(self) -> float:
        """What 1 in `counts` is in the tally."""
        return 1.0

    @abstractmethod
    def _usable(self, tally: Tally) -> Array: ...

    @abstractmethod
    def _model_rows(self) -> tuple[Array, Array, Array]:
        """`rows`, `unit` and `fished`."""

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood: ...

    def likelihood_of(self, rows: Array) -> Likelihood | None:
        """Of some of the tally's rows, if it is a sum over them."""
        return None

    def recounted(self, tally: Tally) -> Experiment | None:
        """The same rows with other tows in them, if the model's columns can stay as they are."""
        return None

    def has_rows_of(self, other: Experiment) -> bool:
        """Whether each row of the model is the same length in the same row of the same table."""
        mine, theirs = self.tally, other.tally
        return (
            self.plan.catch is other.plan.catch
            and mine.draw is None
            and theirs.draw is None
            and np.array_equal(mine.source[self.rows], theirs.source[other.rows])
            and np.array_equal(mine.length[self.rows], theirs.length[other.rows])
        )

    def borrow_from(self, rivals: Sequence[Experiment]) -> None:
        """Share with other models of the same rows whatever follows from those alone, such as the bases of smooths."""
        if rival := next(filter(self.has_rows_of, rivals), None):
            self.all_rows.derived = rival.all_rows.derived

    @property
    def offset(self) -> Array | None:
        """What the likelihood expects to have been added to the first predictor."""
        return None

    @property
    @abstractmethod
    def n_free_cells(self) -> int: ...

    @property
    def is_binomial(self) -> bool:
        """Whether each row is one count out of a total."""
        return False

    @property
    def is_one_deployment(self) -> bool:
        """Whether the gears are compartments of one net, so that no tow of one can be drawn without the others."""
        return bool(self.plan.catch.covers)

    def check_overlap(self) -> None:  # noqa: B027
        """Refuse data that is known, before any fit, to have no finite estimate."""

    def is_separated(self, log_likelihoods: Array, wholly: bool) -> bool:
        """Whether the fit tells without error which gear caught each fish: in all rows, or in more than a few."""
        return False

    @property
    def n_fish(self) -> int:
        return round(self.tally.entries.count.sum())

    @cached_property
    def raises_tows(self) -> bool:
        """Whether some column's tows had different fractions, so that it is more than their sum."""
        summed = self.tally.sum_by_gear(self.tally.entries.weight) @ np.eye(self.column.max() + 1)[self.column]
        measured = self.tally.sum_by_gear(self.tally.entries.count) @ np.eye(self.column.max() + 1)[self.column]
        return not (np.allclose(summed, self.weights, 1e-9, 0) and np.allclose(measured, self.counts, 1e-9, 0))

    @cached_property
    def fingerprint(self) -> str:
        """The same for the same fish in the same rows, whatever the order of rows or gears, or the names."""
        caught = self.counts.any(axis=1)
        length, counts = self.tally.length[caught], self.counts[caught].round(6)
        order = np.lexsort((np.round(length @ counts, 6), (counts**2).sum(axis=0), counts.sum(axis=0)))
        table = np.column_stack([length, counts[:, order]])
        return hashlib.sha256(table[np.lexsort(table.T)].tobytes()).hexdigest()

    def has_fish_of(self, other: Experiment) -> bool:
        if np.array_equal(self.counts, other.counts) and np.array_equal(self.tally.length, other.tally.length):
            return True
        return self.fingerprint == other.fingerprint

    @property
    def length_range(self) -> tuple[float, float] | None:
        """None for a catch of totals."""
        return self.length_limits if self.plan.catch.has_lengths else None

    @cached_property
    def length_limits(self) -> tuple[float, float]:
        """`length_range`, for work that cannot do without lengths."""
        self.plan.catch.require_lengths("this")
        lengths = self.tally.length[self.counts.any(axis=1)]
        return float(lengths.min()), float(lengths.max())

    def cases(self, rows: Array, gears: Array | None) -> Rows:
        return self._tally_cases(self.rows[rows], gears)

    def _tally_cases(self, rows: Array, gears: Array | None) -> Rows:
        tally, catch = self.tally, self.plan.catch
        values = {}
        for name, variable in self.plan.names.items():
            if variable not in tally.gear_variables:
                values[name] = tally.variables[variable][rows]
            elif gears is not None:
                values[name] = tally.gear_variables[variable][rows, gears]
        factors = [name for name, variable in self.plan.names.items() if variable == catch.haul]
        draw = None if tally.draw is None else tally.draw[rows]
        return Rows(len(rows), values, factors, partial(_place, catch, tally.source[rows]), draw)

    def differs_by_gear(self, part: Part) -> bool:
        return any(self.plan.names[name.name] in self.tally.gear_variables for name in part.terms.names())

    def _predictor(self, parts: list[int], gear: int | None) -> int | None:
        if not parts:
            return None
        key = tuple(parts), gear if any(self.differs_by_gear(self.plan.parts[i]) for i in parts) else None
        if key not in self.predictors:
            self.predictors.append(key)
        return self.predictors.index(key)

    def _gear_terms(self) -> list[GearTerms]:
        return [self._terms_of(gear) for gear in range(self.tally.n_gears)]

    def _terms_of(self, gear: int) -> GearTerms:
        own = self.plan.curve_of(gear)
        places = [self._predictor([i], gear) for i in own.parts] if own else []
        intensity = self._predictor(self.plan.intensity_of(gear), gear)
        return GearTerms(own.curve if own else None, tuple(k or 0 for k in places), intensity)

    def _rows_with_curve(self, gear: int) -> Array:
        return np.flatnonzero(self.tally.weights[:, gear])

    @cached_property
    def arguments(self) -> Array:
        """The argument of each gear's curve in each row of the tally; the length where it has none."""
        table = np.repeat(self.tally.length[:, None], self.tally.n_gears, axis=1)
        for own in self.plan.curves:
            for gear in own.gears if own.argument else ():
                rows = self._rows_with_curve(gear)
                assert own.argument is not None
                cases = self._tally_cases(rows, np.full(len(rows), gear))
                table[rows, gear] = finite_numbers(own.argument, cases)
                wrong = (table[rows, gear] <= 0) & self.counts[rows].any(axis=1)
                if own.curve.needs_positive_length and wrong.any():
                    raise DataError(
                        f"{cases.place(int(wrong.argmax()))}: {own.argument.text} is not above zero, as the "
                        f"{own.curve.name} curve needs. Give length classes by their midpoints."
                    )
        return table

    @cached_property
    def column_arguments(self) -> list[Array]:
        return [np.ascontiguousarray(self.arguments[:, gear]) for gear in self.column]

    # Its starts.

    def starts(self) -> dict[int, Array]:
        """For the parts that have an obvious one, a predictor to start from, on the rows of the model."""
        return {}

    def start_of_line(self, rows: Array) -> Array | None:
        """Where a linear predictor of the curve starts, on these rows. None leaves it to a logistic regression."""
        return None

    def location_scale(self, parameter: Parameter, values: Array) -> Array:
        """These lengths on the scale that a location parameter lives on."""
        return values

    # What it predicts.

    @property
    def is_relative(self) -> bool:
        """Whether the curves are known only up to scale."""
        return False

    @property
    def covariates(self) -> set[str]:
        """What the population's ρ or r depends on, besides the length."""
        return set().union(*map(self.plan.curve_variables, self.plan.curves)) - {self.plan.catch.length}

    def link(self, inputs: Inputs, gear: int | None) -> tuple[Function, Inverse]:
        """The curve on the scale of its link, and the way back."""
        own, gear = inputs.own_curve(gear)
        read = inputs.curve_inputs(own, gear)
        return lambda x: own.curve.linear(*read(x)), own.curve.from_linear

    def curve(self, inputs: Inputs, gear: int | None) -> tuple[Function, Inverse]:
        """The curve on a scale where it is about normal, and the way back."""
        function, inverse = self.link(inputs, gear)
        return (
            (lambda x: _depth(function(x)), _from_depth)
            if inputs.own_curve(gear)[0].curve.dome
            else (function, inverse)
        )

    def shape(self, inputs: Inputs, gear: int | None) -> Shape:
        """Of the curve that `link` gives."""
        return inputs.own_curve(gear)[0].curve.shape

    @property
    def defining_order(self) -> list[int]:
        """The gears whose places decide which curve is meant, so that fits with others cannot be averaged."""
        return [self.plan.focal]

    @property
    def whole_gears(self) -> list[int]:
        """Gears with no curve in the formula, whose retention follows from the others'."""
        return []

    @property
    def gears_with_retention(self) -> list[int]:
        return [*(gear for own in self.plan.curves for gear in own.gears), *self.whole_gears]

    @property
    def reproduced(self) -> list[Reproduced]:
        """The retentions that the catch itself can check."""
        return []

    def log_retention(self, inputs: Inputs, gear: int) -> Function:
        return inputs.log_retention(gear)

    def log_ratio(self, inputs: Inputs, first: int, second: int) -> Function:
        """The log of one gear's curve over another's."""
        above, below = self.log_retention(inputs, first), self.log_retention(inputs, second)
        return lambda x: above(x) - below(x)

    @property
    def gears_with_ratios(self) -> list[int]:
        """Where there are several ρ, the gears on top of them. The plan's reference is below."""
        return []

    def ratio_part(self, column: int) -> tuple[int, int]:
        """The part that holds log ρ with this column on top, and its sign."""
        return 0, 1

    def check_survey_gear(self, gear: int | None) -> None:  # noqa: B027
        """Refuse a gear whose catches the curve cannot calibrate."""

    def curve_label(self, gear: int) -> str:
        return "relative retention" if self.is_relative else "retention"

    @property
    def label_of_curves(self) -> str:
        """For several gears' curves on one axis."""
        return self.curve_label(0)

    def index_of_curve(self, gear: Hashable) -> int:
        """The place of the gear whose curve is asked for. None stands for the only curve."""
        if gear is not None:
            return self.plan.catch.gear_index(gear)
        return self.plan.focal if self.is_ratio else self.plan.curves[0].gears[0]

    def name_of_curve(self, gear: int) -> str:
        """In the legend of several gears' curves."""
        return self.plan.gear_labels[gear]

    def column_label(self, gear: int) -> str:
        return self.plan.gear_labels[gear]

    @abstractmethod
    def share_column(self, gear: int | None) -> int:
        """The column whose share is meant."""

    def log_rates(self, inputs: Inputs) -> list[Function]:
        """log(p · r) for each column."""

        def log_rate(gear: int) -> Function:
            retention = inputs.log_retention(gear)
            places = [inputs.part(i, gear) for i in self.plan.intensity_of(gear)]
            return lambda x: sum((x[k] for k in places), retention(x))

        return [log_rate(gear) for gear in range(self.tally.n_gears)]

    def intensity(self, eta: Array) -> Array:
        """p for each row of the tally and each gear."""
        return np.ones(self.tally.weights.shape)

    def require_intensities(self) -> None:
        raise FormulaError(f"only a SELECT model has fishing intensities, and this is a {self.description}.")

    def retention(self, eta: Array) -> Array:
        """r for each row of the tally and each gear. A cover has 1 − r."""
        eta, table = eta[:, self.unit], np.ones(self.tally.weights.shape)
        for gear, column in enumerate(self.column):
            terms = self.gears[column]
            if terms.curve is not None:
                side = terms.curve.log_escape if terms.side == "escaped" else terms.curve.log_scaled
                with np.errstate(all="ignore"):
                    table[:, gear] = np.exp(side(self.column_arguments[column], terms.natural(list(eta))))
        return table

    @property
    def retaining_gears(self) -> list[int]:
        """Those whose catch is the population seen through a retention."""
        return list(range(self.tally.n_gears))

    def observed_curve(self, eta: Array, offset: Array, column: int) -> tuple[Array, Array, Array] | None:
        """By row, the two sums whose ratio is the curve as the catch shows it, and the fish behind them.

        `offset` is that of the column's `ratio_part`. None if the catch does not show the curve.
        """
        return None

    # Its cells and its draws.

    @abstractmethod
    def cells(self, eta: Array, bin_width: float | None = None) -> Cells: ...

    @abstractmethod
    def chi_square(self, cells: Cells, least: float) -> ChiSquare:
        """How Pearson's statistic is made from the cells, pooled to `least` expected fish."""

    @abstractmethod
    def draw(self, eta: Array, rng: np.random.Generator) -> tuple[Tally, Array]:
        """A simulated tally, and the row of this one behind each of its rows."""


def _place(catch: CatchData, source: Array, case: int) -> str:
    return catch.place(source[case])


def _depth(log_retention: Value) -> Value:
    """−√(−log r), the distance from a dome's peak. On the log scale an interval in the tails would reach up to 1."""
    return -np.sqrt(np.maximum(-log_retention, 1e-18))


def _from_depth(depth: Value) -> Value:
    return np.exp(-(np.minimum(depth, 0.0) ** 2))
