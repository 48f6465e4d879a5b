"""A plan laid over rows of data: each part's design, the linear predictors, and the likelihood."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from selformula.arrays import Array
from selformula.assembly.plan import Part, Plan
from selformula.assembly.samples import Frequencies, age_limits, check_support, key_variables
from selformula.curves.ogives import LinearPredictor
from selformula.data.catch import Catch
from selformula.data.labels import combine, first_of_each
from selformula.data.tally import Tally
from selformula.errors import DataError, FormulaError, plural
from selformula.formula.design import Block, Design
from selformula.formula.expressions import Rows, finite_numbers
from selformula.formula.terms import Terms
from selformula.formula.variables import Frozen
from selformula.likelihoods.betabinomial import BetaBinomialLikelihood
from selformula.likelihoods.binomial import BinomialLikelihood
from selformula.likelihoods.derivatives import Likelihood
from selformula.likelihoods.frequencies import FrequencyLikelihood
from selformula.likelihoods.shares import GearTerms, ShareLikelihood, log_rates, log_sum, weighted_rates


@dataclass
class Laid:
    """A part's design on its cases. A case is a row, or a row and a gear if the part differs by gear."""

    part: Part
    design: Design
    row: Array
    gear: Array | None
    blocks: list[Block]
    offset: Array

    def key(self, block: Block) -> str:
        return block_key(self.part, block)

    def values(self, means: Mapping[str, Array]) -> Array:
        """The linear predictor on the cases, from each block's coefficients of shape (levels, columns)."""
        total = self.offset.copy()
        for block in self.blocks:
            mean = means[self.key(block)]
            if block.grouping is None:
                total += mean[0] @ block.values
            else:
                total += np.einsum("ij,ji->i", mean[block.grouping.codes], block.values)
        return total


def own_tally(plan: Plan) -> Tally:
    variables = [*plan.names.values(), *key_variables(plan).values(), *plan.kept_apart]
    return plan.catch._tally(variables, keep_empty=plan.kind == "self")


def _place(catch: Catch, source: Array, case: int) -> str:
    return catch._place(source[case])


def block_key(part: Part, block: Block) -> str:
    return f"{part.prefix}:{block.name}"


class Structure:
    def __init__(self, plan: Plan, tally: Tally, frozen: list[Frozen] | None = None, is_resample: bool = False) -> None:
        """`frozen` holds each part's levels and knots from an earlier fit. A resample may lack some levels."""
        self.plan, self.is_resample = plan, is_resample
        self.notes: list[str] = []
        self.frequencies: Frequencies | None = None
        # The column of counts that each gear falls in. ρ and a codend have two: the focal gear, and the rest.
        self.column = np.arange(tally.n_gears)
        if plan.kind in ("comparison", "covered"):
            self.column = (self.column != plan.focal).astype(int)
        self.tally = tally = self._usable(tally)
        merge = np.eye(self.column.max() + 1)[self.column]
        self.counts, self.weights = tally.counts @ merge, tally.weights @ merge
        # The tally's row for each row of the model, and which gears bear on it.
        self.rows, self.fished = np.arange(len(tally)), tally.weights > 0
        if plan.kind == "self":
            self._group_frequencies()
        self.all_rows = self.cases(np.arange(len(self.rows)), None)
        self.laid = [self._lay(part, dict(frozen[i]) if frozen else {}) for i, part in enumerate(plan.parts)]
        # Each predictor is a sum of parts, for one gear where that matters.
        self.predictors: list[tuple[tuple[int, ...], int | None]] = []
        self.gears = self._gear_terms()
        self.dispersion = self._predictor(plan.parts_named("phi"), None)
        self.likelihood = self._frequency_likelihood(self.frequencies) if self.frequencies else self.share_likelihood()

    @property
    def frozen(self) -> list[Frozen]:
        return [laid.design.frozen for laid in self.laid]

    @property
    def n_fish(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def fingerprint(self) -> str:
        """The same for the same fish in the same rows, whatever the order of rows or gears, or the names."""
        caught = self.counts.any(axis=1)
        length, counts = self.tally.length[caught], self.counts[caught]
        order = np.lexsort((np.round(length @ counts, 6), (counts**2).sum(axis=0), counts.sum(axis=0)))
        table = np.column_stack([length, counts[:, order]])
        return hashlib.sha256(table[np.lexsort(table.T)].tobytes()).hexdigest()

    @cached_property
    def length_range(self) -> tuple[float, float]:
        lengths = self.tally.length[self.counts.any(axis=1)]
        return float(lengths.min()), float(lengths.max())

    def _usable(self, tally: Tally) -> Tally:
        kept = tally.counts.sum(axis=1) > 0
        if self.plan.kind == "self":
            older = tally.length >= age_limits(self.plan, tally)
            if tally.counts[older].any():
                self.notes.append(f"{tally.counts[older].sum():,.0f} older fish left out by the age key.")
            units = self._units(tally)
            kept = ~older & np.isin(units, units[kept & ~older])
        elif self.column.max() == 1:
            both = (tally.weights @ (self.column == 0) > 0) & (tally.weights @ (self.column == 1) > 0)
            if (alone := kept & ~both).any():
                self.notes.append(
                    f"{plural(alone.sum(), 'row')} with {tally.counts[alone].sum():,.0f} fish left out, "
                    "as only one side of the comparison fished there."
                )
            kept &= both
        if self.plan.kind == "select" and not ((tally.weights[kept] > 0).sum(axis=1) > 1).any():
            kept[:] = False
        if not kept.any():
            raise DataError(
                "no fish are left to fit: the gears never fished in the same haul with the same covariates. "
                "Check haul=; for unpaired tows, pass tow= in its place."
            )
        return tally.keep(kept)

    def _units(self, tally: Tally) -> Array:
        covariates = (values for name, values in tally.variables.items() if name != self.plan.catch.length)
        return combine(tally.haul, *covariates)

    def _group_frequencies(self) -> None:
        tally, support = self.tally, self.plan.options.support or (0.0, np.inf)
        check_support(self.plan, tally, support)
        units = self._units(tally)
        self.frequencies = Frequencies(tally, units, support, age_limits(self.plan, tally))
        self.rows = first_of_each(units)
        self.fished = np.zeros((len(self.rows), tally.n_gears), dtype=bool)
        np.logical_or.at(self.fished, units, tally.counts > 0)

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
        return Rows(len(rows), values, factors, partial(_place, catch, tally.source[rows]))

    def _lay(self, part: Part, frozen: Frozen) -> Laid:
        design = Design(part.terms, frozen)
        gears = np.array(part.gears or range(self.tally.n_gears))
        gear = None
        if any(self.plan.names[name.name] in self.tally.gear_variables for name in part.terms.names()):
            column, row = np.nonzero(self.fished[:, gears].T)
            gear = gears[column]
        else:
            row = np.flatnonzero(self.fished[:, gears].any(axis=1) | (part.terms == Terms()))
        if not self.fished[:, gears].any():
            if self.is_resample:
                raise DataError(f"no haul of {part.owner or 'a gear'} was drawn; pass strata= to keep every gear")
            raise DataError(f"no fish are left for {part.name}. Leave its gear out with catch.select.")
        cases = self.all_rows if gear is None and len(row) == len(self.rows) else self.cases(row, gear)
        for term in part.terms.random:
            # A grouping has the same levels in every part, so that all of a haul's effects form one block.
            if all(name.name in self.all_rows.values for name in term.group):
                design.grouping(term, self.all_rows)
        blocks = design.blocks(cases)
        names = [block.name for block in blocks]
        for name in names:
            if names.count(name) > 1:
                raise FormulaError(f"{name} occurs twice in the formula for {part.name}. Keep one.")
        return Laid(part, design, row, gear, blocks, design.offset(cases))

    def _predictor(self, parts: list[int], gear: int | None) -> int | None:
        if not parts:
            return None
        key = tuple(parts), gear if any(self.laid[i].gear is not None for i in parts) else None
        if key not in self.predictors:
            self.predictors.append(key)
        return self.predictors.index(key)

    def _gear_terms(self) -> list[GearTerms]:
        """One for each column of counts."""
        plan = self.plan
        if plan.kind == "comparison":
            return [GearTerms(intensity=self._predictor([0], None)), GearTerms()]
        terms = []
        for gear in [plan.focal] if plan.kind == "covered" else range(self.tally.n_gears):
            own = plan.curve_of(gear)
            places = [self._predictor([i], gear) for i in own.parts] if own else []
            intensity = self._predictor(plan.intensity_of(gear), gear)
            terms.append(GearTerms(own.curve if own else None, tuple(k or 0 for k in places), intensity))
        return [terms[0], replace(terms[0], side="escaped")] if plan.kind == "covered" else terms

    @cached_property
    def arguments(self) -> Array:
        """The argument of each gear's curve in each row of the tally; the length where it has none."""
        table = np.repeat(self.tally.length[:, None], self.tally.n_gears, axis=1)
        for own in self.plan.curves:
            for gear in own.gears if own.argument else ():
                rows = np.flatnonzero(self.tally.weights[:, gear])
                assert own.argument is not None
                cases = self._tally_cases(rows, np.full(len(rows), gear))
                table[rows, gear] = finite_numbers(own.argument, cases)
                wrong = (table[rows, gear] <= 0) & self.counts[rows].any(axis=1)
                if own.curve._needs_positive_length and wrong.any():
                    raise DataError(
                        f"{cases.place(int(wrong.argmax()))}: {own.argument.text} is not above zero, as the "
                        f"{own.curve._name} curve needs. Give length classes by their midpoints."
                    )
        return table

    @cached_property
    def column_arguments(self) -> list[Array]:
        gears = [self.plan.focal] * 2 if self.plan.kind in ("comparison", "covered") else self.column
        return [np.ascontiguousarray(self.arguments[:, gear]) for gear in gears]

    @cached_property
    def is_logit_linear(self) -> bool:
        """Whether the logit of the share is the first predictor plus the log of the weights' ratio."""
        curve = self.gears[0].curve
        linear = isinstance(curve, LinearPredictor) and curve.link.name == "logit"
        return self.plan.kind == "comparison" or (self.plan.kind == "covered" and linear)

    def share_likelihood(self, rows: Array | slice = slice(None)) -> Likelihood:
        """Of these rows, for any model but SELF."""
        if self.is_logit_linear:
            return (BinomialLikelihood if self.dispersion is None else BetaBinomialLikelihood)(self.counts[rows])
        constant = [all(self.plan.parts[i].terms == Terms() for i in parts) for parts, _ in self.predictors]
        arguments = [values[rows] for values in self.column_arguments]
        return ShareLikelihood(self.counts[rows], self.weights[rows], self.gears, arguments, constant, self.dispersion)

    def _frequency_likelihood(self, frequencies: Frequencies) -> FrequencyLikelihood:
        plan, lengths = self.plan, self.tally.length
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
        mu, sigma = (self._predictor(plan.parts_named(name), None) or 0 for name in ("mu", "sigma"))
        assert plan.population is not None
        return FrequencyLikelihood(samples, self.gears, plan.population, (mu, sigma), constant)

    def spread(self, laid: Laid, gear: int | None, by_case: Array) -> Array:
        """Values on a part's cases, moved to the model's rows for one gear; zero elsewhere."""
        if laid.gear is None and len(laid.row) == len(self.rows):
            return by_case
        chosen = slice(None) if laid.gear is None else laid.gear == gear
        by_row = np.zeros((*by_case.shape[:-1], len(self.rows)), dtype=by_case.dtype)
        by_row[..., laid.row[chosen]] = by_case[..., chosen]
        return by_row

    def spread_block(self, laid: Laid, gear: int | None, block: Block) -> Block:
        grouping = block.grouping and replace(block.grouping, codes=self.spread(laid, gear, block.grouping.codes))
        return replace(block, values=self.spread(laid, gear, block.values), grouping=grouping)

    def eta(self, means: Mapping[str, Array]) -> Array:
        """The predictors on the model's rows, without the weights."""
        values = [laid.values(means) for laid in self.laid]
        return np.array(
            [sum(self.spread(self.laid[i], gear, values[i]) for i in parts) for parts, gear in self.predictors]
        )

    def shares(self, eta: Array) -> Array:
        """The expected share of each column of counts."""
        with np.errstate(all="ignore"):
            rates = log_rates(self.gears, self.column_arguments, list(eta))
            weighted = weighted_rates(rates, self.weights)
            return np.exp(np.array(weighted) - log_sum(weighted)).T
