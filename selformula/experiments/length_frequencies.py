"""SELF: each gear's length frequency, as a population's seen through the gear's curve."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from selformula.arrays import Array
from selformula.catch.tally import Entries, Tally
from selformula.curves.parameters import Parameter, link_of
from selformula.curves.populations import POPULATIONS, LogNormalPopulation, Population
from selformula.errors import (
    DataError,
    FormulaError,
    in_prose,
)
from selformula.experiments.cells import Cells
from selformula.experiments.covered import TWO_GEARS
from selformula.experiments.experiment import RAISED_FIRST, Experiment
from selformula.experiments.pearson import ChiSquare, chi_square_of_frequencies
from selformula.experiments.plan import Part, Plan
from selformula.experiments.planner import Planner
from selformula.experiments.samples import Frequencies, age_limits, bin_edges, check_support, class_width, key_variables
from selformula.formula.tree import Call, Name
from selformula.likelihoods.frequencies import FrequencyLikelihood
from selformula.notes import Kind, Note
from selformula.tables.labels import combine, first_of_each, label_of


class LengthFrequencies(Experiment):
    """A row of the model is a unit: a haul with its covariates."""

    targets = ("r", "psi")
    own_options = ("link", "support", "bin_width", "age_key")
    response = "each gear's lengths"
    has_many_optima = conditions_on_tows = keeps_empty_rows = True

    def __init__(self, plan: Plan, tally: Tally | None = None) -> None:
        super().__init__(plan, tally)
        support = plan.options.support or (0.0, np.inf)
        check_support(plan, self.tally, support)
        self.frequencies = Frequencies(self.tally, self.unit, support, age_limits(plan, self.tally))
        assert plan.population is not None
        self.population: Population = plan.population
        self.mu, self.sigma = (self._predictor(plan.parts_named(name), None) or 0 for name in ("mu", "sigma"))

    @classmethod
    def read(cls, planner: Planner) -> None:
        plan = planner.plan
        if len(plan.catch.covers) > 1:
            raise DataError("the compartments hold all the fish that entered the gear, so leave out the psi part.")
        if plan.catch.covers:
            raise DataError(TWO_GEARS)
        if (classes := plan.catch.classes) is not None:
            if classes.plus is not None:
                raise DataError("SELF cannot use a plus group, whose fish have no length. Leave plus= out of binned().")
            # Wide classes are not exact lengths.
            plan.options = replace(plan.options, bin_width=plan.options.bin_width or classes.width)
        for statement in planner.unused:
            if statement.target == "r" and planner.named_curve(statement) is None:
                raise statement.right.span.error("SELF needs a named curve, such as logistic(length).")
        planner.read_curves(planner.selective_gears)
        statement = planner.take("psi") or next(s for s in planner.unused if s.target == "psi")
        right = statement.right
        if statement.gears or not isinstance(right, Call) or right.function not in POPULATIONS:
            raise right.span.error("psi is lognormal(length), normal(length) or gamma(length), for all gears.")
        if not isinstance(planner.argument(right), Name):
            raise right.span.error("psi is a distribution of the length itself, as in lognormal(length).")
        plan.population = POPULATIONS[right.function]
        for parameter in plan.population.parameters:
            plan.parts.append(Part(parameter, planner.terms(planner.take(parameter.name), for_all_gears=True)))
        for name in (name for part in plan.parts for name in part.terms.names()):
            if plan.names[name.name] == plan.catch.length:
                raise name.span.error("in a SELF model, length enters through the curves and psi alone.")

    @classmethod
    def describe(cls, plan: Plan) -> str:
        return "length frequencies (SELF)"

    @classmethod
    def model_name(cls, plan: Plan) -> str:
        return "SELF"

    def design_in_words(self) -> str:
        control = self.plan.catch.control
        return (
            f"Size selection was estimated from the length frequencies of {in_prose(self.plan.gear_labels)} (the SELF "
            "method)"
        ) + ("." if control is None else f", with {label_of(control)} taken to be unselective.")

    def likelihood_in_words(self) -> list[str]:
        options, catch = self.plan.options, self.plan.catch
        shape = next(name for name, own in POPULATIONS.items() if type(own) is type(self.population))
        of = "log length" if isinstance(self.population, LogNormalPopulation) else "length"
        sentences = [
            f"The lengths in a gear's catch were modelled as a sample from a {shape} population ψ seen through the "
            f"gear's retention r, where mu and sigma are the population's mean and standard deviation of {of}.",
            "The likelihood was conditional on the number of fish in each sample, so neither the gears' totals nor "
            "their effort were used.",
            "Lengths were treated as exact."
            if options.bin_width is None
            else f"The counts in length bins of {catch.with_unit(options.bin_width)} were taken as multinomial.",
        ]
        if self.tally.is_subsampled:
            sentences.append("Subsampling was allowed for wherever the fraction measured changed with length.")
        if catch.pooling is None and self.raises_tows:
            sentences.append(RAISED_FIRST)
        low, high = self.frequencies.support
        limits = [f"below {catch.with_unit(low)}"] * (low > 0) + [f"above {catch.with_unit(high)}"] * (high < np.inf)
        limits += ["at the lengths that an age key gave for older fish"] * (options.age_key is not None)
        return sentences + ([f"The distribution was truncated {in_prose(limits)}."] if limits else [])

    def unused_in_words(self, amount: str) -> str:
        return f"A further {amount} were left out as older, by an age key."

    @classmethod
    def variables(cls, plan: Plan) -> list[str]:
        return [*super().variables(plan), *key_variables(plan).values()]

    def _usable(self, tally: Tally) -> Array:
        older = tally.length >= age_limits(self.plan, tally)
        if tally.counts[older].any():
            self.notes.append(
                Note(Kind.READING, f"{tally.counts[older].sum():,.0f} older fish left out by the age key.")
            )
        units = self._units(tally)
        return ~older & np.isin(units, units[tally.counts.any(axis=1) & ~older])

    def _units(self, tally: Tally) -> Array:
        covariates = (values for name, values in tally.variables.items() if name != self.plan.catch.length)
        return combine(tally.haul, *covariates)

    def _model_rows(self) -> tuple[Array, Array, Array]:
        units = self._units(self.tally)
        fished = np.zeros((units.max() + 1, self.tally.n_gears), dtype=bool)
        np.logical_or.at(fished, units, self.tally.counts > 0)
        return first_of_each(units), units, fished

    @cached_property
    def likelihood(self) -> FrequencyLikelihood:
        plan, lengths, frequencies = self.plan, self.tally.length, self.frequencies
        scales = np.where(lengths[:, None] > 0, self.arguments, 1) / np.where(lengths > 0, lengths, 1)[:, None]
        row, gear = np.nonzero(self.tally.counts)
        cell = combine(frequencies.unit[row], gear)
        if not np.allclose(scales[row, gear], scales[row, gear][first_of_each(cell)][cell]):
            raise FormulaError("in a SELF model a curve's argument is length, or a multiple such as length/mesh.")
        samples, constant = [], np.zeros(len(self.rows))
        for kind in dict.fromkeys(terms.curve for terms in self.gears):
            gears = [j for j, terms in enumerate(self.gears) if terms.curve is kind and self.fished[:, j].any()]
            if gears:
                sample, by_cell = frequencies.samples(plan, gears, scales)
                samples.append(sample)
                np.add.at(constant, sample.row, by_cell)
        return FrequencyLikelihood(samples, self.gears, self.population, (self.mu, self.sigma), constant)

    @property
    def n_free_cells(self) -> int:
        return self.n_fish

    def starts(self) -> dict[int, Array]:
        unit, fish, length = self.unit, self.counts.sum(axis=1), self.tally.length
        totals = np.bincount(unit, fish)
        mean = np.bincount(unit, fish * length) / totals
        cv = np.sqrt((np.bincount(unit, fish * (length / mean[unit] - 1) ** 2) + 0.1) / (totals + 1))
        natural = zip(self.population.parameters, self.population.from_moments(mean, cv))
        return {self.plan.parts_named(kind.name)[0]: link_of(kind).to_linear(values) for kind, values in natural}

    def location_scale(self, parameter: Parameter, values: Array) -> Array:
        return np.log(values) if parameter.name == "mu" and isinstance(self.population, LogNormalPopulation) else values

    @property
    def is_relative(self) -> bool:
        return True

    def share_column(self, gear: int | None) -> int:
        raise FormulaError("a SELF model does not say how the catch is shared. Use which='curve', or SELECT.")

    def cells(self, eta: Array, bin_width: float | None = None) -> Cells:
        lengths = self.tally.length[self.counts.any(axis=1)]
        step = class_width(lengths)
        width = bin_width or self.plan.options.bin_width or step * max(1, round(np.ptp(lengths) / step / 15))
        return self._binned_cells(eta, bin_edges(lengths, width))

    def _binned_cells(self, eta: Array, edges: Array) -> Cells:
        """The first and the last bin take in the tails, so that each sample's probabilities sum to 1."""
        likelihood, frequencies = self.likelihood, self.frequencies
        open_edges = np.array([0, *edges[1:-1], np.inf])
        cells = np.column_stack([likelihood.row, likelihood.gear])
        tops = np.array([frequencies.upper_end(row) for row in self.rows[likelihood.row]])
        exists = (open_edges[1:] > frequencies.support[0]) & (open_edges[:-1] < tops[:, None])
        logs = np.full(exists.shape, -np.inf)
        with np.errstate(all="ignore"):
            logs[exists] = likelihood.log_integrals(eta, frequencies.intervals(cells, open_edges, exists))
        mass = np.exp(logs - logs.max(axis=1, keepdims=True))
        observed, probability = frequencies.binned_counts(cells, edges), mass / mass.sum(axis=1, keepdims=True)
        order = np.lexsort(cells.T[::-1])
        return Cells(
            observed[order],
            probability[order],
            exists[order],
            self.rows[cells[order, 0]],
            np.broadcast_to((edges[1:] + edges[:-1]) / 2, observed.shape),
            np.broadcast_to(cells[order, 1:], observed.shape),
        )

    def chi_square(self, cells: Cells, least: float) -> ChiSquare:
        return chi_square_of_frequencies(cells, least)

    def draw(self, eta: Array, rng: np.random.Generator) -> tuple[Tally, Array]:
        """Each tow keeps its number of fish, and their lengths are drawn in the classes of the data."""
        tally, frequencies = self.tally, self.frequencies
        step, (low, high) = class_width(tally.length), self.length_limits
        classes = low + step * np.arange(-int(low / step), int((2 * high - low) / step) + 1)
        classes = classes[(classes >= max(frequencies.support[0], step / 2)) & (classes <= frequencies.support[1])]
        cells = self._binned_cells(eta, np.append(classes - step / 2, classes[-1] + step / 2))
        units = frequencies.unit[cells.row]
        chances = np.zeros((len(self.rows), tally.n_gears, len(classes)))
        chances[units, cells.gear[:, 0]] = cells.probability

        old = tally.entries
        deployment = frequencies.unit[old.row] * len(tally.tow_gear) + old.tow
        pieces = []
        for own in np.split(
            np.argsort(deployment, kind="stable"), np.cumsum(np.unique(deployment, return_counts=True)[1])[:-1]
        ):
            unit, tow = frequencies.unit[old.row[own[0]]], old.tow[own[0]]
            fish = round(old.count[own].sum())
            counts = rng.multinomial(fish, chances[unit, tally.tow_gear[tow]]) if fish else np.zeros(len(classes))
            nearest = np.abs(classes[:, None] - tally.length[old.row[own]]).argmin(axis=1)
            pieces.append(
                (
                    unit * len(classes) + np.arange(len(classes)),
                    np.full(len(classes), tow),
                    counts * 1.0,
                    old.weight[own][nearest],
                    old.effort[own][nearest],
                )
            )
        rows = np.repeat(self.rows, len(classes))
        lengths = np.tile(classes, len(self.rows))
        simulated = tally.with_rows(rows, Entries(*map(np.concatenate, zip(*pieces))))
        variables = simulated.variables | {self.plan.catch.length: lengths}
        return replace(simulated, length=lengths, variables=variables), rows
