"""What can be predicted, each as a function of the parts' linear predictors."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from selformula.arrays import Array
from selformula.assembly.aliasing import NotEstimable, not_estimable
from selformula.assembly.estimate import Estimate
from selformula.assembly.structure import Structure
from selformula.catch.fields import read_measure
from selformula.curves.jets import Value, terms_of, value_of, variable
from selformula.curves.parameters import link_of
from selformula.errors import DataError, EstimateWarning, FormulaError, check_choice, listing, warn
from selformula.experiments.experiment import Function, Inverse
from selformula.experiments.plan import GearCurve
from selformula.formula.expressions import finite_numbers
from selformula.formula.matrices import Block
from selformula.inference.points import Points
from selformula.inference.prediction import identity
from selformula.likelihoods.shares import log_rates, log_sum, weighted_rates
from selformula.sparse_columns import SparseColumns, stacked
from selformula.tables.labels import describe_setting
from selformula.tables.table import Table

WHICH = ("curve", "link", "linear", "rate", "share", "phi", "population")
# Past this many points × normals, the loadings are kept as a product: the points' design times the effects' own.
_MOST_LOADINGS = 10_000_000


@dataclass
class Linear:
    """One part's design at the points."""

    blocks: dict[str, Block]
    offset: Array

    def values(self, means: Mapping[str, Array]) -> Array:
        """`means` may hold replicates in place of levels; the result is then (replicates, points)."""
        total = self.offset[None]
        for key, block in self.blocks.items():
            if key not in means:
                raise FormulaError(
                    f"this prediction needs coefficients of single hauls ({key.rstrip(':')}), which the bootstrap's "
                    "replicates do not share. Resample within hauls only: levels=('tow', 'fish')."
                )
            if block.grouping is None:
                total = total + means[key] @ block.values
            else:
                total = total + np.einsum("ij,ji->i", means[key][block.grouping.codes], block.values)
        return total

    def loadings(self, estimate: Estimate, name: str) -> Array | float:
        total: Array | float = 0.0
        for key, block in self.blocks.items():
            table = getattr(estimate.effects[key], name)
            if table is not None and block.grouping is None:
                total = total + block.values.T @ table[0]
            elif table is not None and block.grouping is not None:
                total = total + np.einsum("ji,ijk->ik", block.values, table[block.grouping.codes])
        return total


@dataclass
class Quantity:
    """`function` gives it on a working scale where it is about normal, and `inverse` leads back."""

    inputs: list[Linear]
    function: Function
    inverse: Inverse
    # Whether it is ρ / (1 + ρ). Models are then averaged in log ρ, so that their rate is that of their ρ.
    is_rate: bool = False

    def replicates(self, means: Mapping[str, Array]) -> Array:
        with np.errstate(all="ignore"):
            return self.function([linear.values(means) for linear in self.inputs])

    def _with_slopes(self, estimate: Estimate) -> Value:
        means = estimate.means
        with np.errstate(all="ignore"):
            return self.function([variable(x.values(means)[0], k, 1) for k, x in enumerate(self.inputs)])

    def group_variances(self, estimate: Estimate) -> dict[str, Array]:
        """By key, how much it varies between groups through each grouped effect that it holds."""
        if not any(block.grouping for linear in self.inputs for block in linear.blocks.values()):
            return {}
        roots: dict[str, Array] = {}
        # Blocks with one tag are one draw, which goes by the key of the first.
        first_with: dict[str, str] = {}
        for (k,), slope in terms_of(self._with_slopes(estimate)).items():
            for key, block in self.inputs[k].blocks.items():
                if block.grouping is not None and (root := estimate.effects[key].root) is not None:
                    draw = key if block.tag is None else first_with.setdefault(block.tag, key)
                    roots[draw] = roots.get(draw, 0.0) + np.reshape(slope, (-1, 1)) * (block.values.T @ root)
        return {key: (root**2).sum(axis=1) for key, root in roots.items()}

    def linearised(self, estimate: Estimate) -> tuple[Array, Array, Array]:
        """The value, its loadings on the shared normals, and the variance from each point's own group."""
        result = self._with_slopes(estimate)
        value = value_of(result)
        n_normals = next(iter(estimate.effects.values())).loadings.shape[-1]
        if len(value) * n_normals > _MOST_LOADINGS and any(self.inputs[k].blocks for (k,) in terms_of(result)):
            local = sum(
                (
                    np.reshape(slope, (-1, 1)) * self.inputs[k].loadings(estimate, "local")
                    for (k,), slope in terms_of(result).items()
                ),
                np.zeros((len(value), 1)),
            )
            return value, self._loadings_as_product(estimate, result), (local**2).sum(axis=1)
        totals: dict[str, Any] = {
            "loadings": np.zeros((len(value), n_normals)),
            "local": np.zeros((len(value), 1)),
        }
        for (k,), slope in terms_of(result).items():
            for name in totals:
                totals[name] = totals[name] + np.reshape(slope, (-1, 1)) * self.inputs[k].loadings(estimate, name)
        loadings = totals["loadings"]
        if (jackknife := estimate.jackknife) is not None:
            # What rests on single hauls cannot be jackknifed, and keeps the model's loadings.
            left_out = np.zeros((len(value), next(iter(jackknife.loadings.values())).shape[1]))
            split = n_normals - estimate.n_flat
            if all(key in jackknife.loadings for linear in self.inputs for key in linear.blocks):
                loadings[:, :split] = 0
                for (k,), slope in terms_of(result).items():
                    for key, block in self.inputs[k].blocks.items():
                        left_out += np.reshape(slope, (-1, 1)) * (block.values.T @ jackknife.loadings[key])
            loadings = np.hstack([loadings[:, :split], left_out, loadings[:, split:]])
        return value, loadings, (totals["local"] ** 2).sum(axis=1)

    def _loadings_as_product(self, estimate: Estimate, result: Value) -> Array:
        designs, keys = [], []
        for (k,), slope in terms_of(result).items():
            for key, block in self.inputs[k].blocks.items():
                columns = block.values * slope
                if block.grouping is not None:
                    n_levels = len(block.grouping.levels)
                    columns = SparseColumns.by_level(columns, block.grouping.codes, n_levels).as_array()
                designs.append(columns)
                keys.append(key)
        tables = [estimate.effects[key].loadings for key in keys]
        table = np.concatenate([own.reshape(len(design), own.shape[2]) for own, design in zip(tables, designs)])
        if (jackknife := estimate.jackknife) is not None:
            steep, flat = np.split(table, [table.shape[1] - estimate.n_flat], axis=1)
            left_out = np.zeros((len(table), next(iter(jackknife.loadings.values())).shape[1]))
            if all(key in jackknife.loadings for linear in self.inputs for key in linear.blocks):
                steep, left_out = 0 * steep, np.concatenate([jackknife.loadings[key] for key in keys])
            table = np.hstack([steep, left_out, flat])
        return replace(SparseColumns.of(stacked(designs)), mixing=table.T).T.as_array()


class Quantities:
    def __init__(self, points: Points, conditional: bool = False) -> None:
        self.points, self.conditional = points, conditional
        self.structure: Structure = points.structure
        self.plan, self.experiment = self.structure.plan, self.structure.experiment
        self.inputs: list[Linear] = []

    def build(self, which: str, gear: Hashable) -> Quantity:
        check_choice("which", which, WHICH)
        index = None if gear is None else self.plan.catch.gear_index(gear)
        self._check_gear_variables(which, index)
        if which == "share":
            return self._share(index)
        if which in ("phi", "population"):
            if gear is not None:
                raise FormulaError(f"which={which!r} is the same for all gears. Leave out gear=.")
            return self._phi() if which == "phi" else self._population()
        if which == "rate":
            return self._rate(index)
        if which == "curve":
            return Quantity(self.inputs, *self.experiment.curve(self, index))
        return Quantity(self.inputs, self.experiment.link(self, index)[0], identity)

    def _check_gear_variables(self, which: str, gear: int | None) -> None:
        """A column such as mesh in the new data takes the place of the gear's own value."""
        tally, used = self.structure.tally, self.plan.names.values()
        for name, table in tally.gear_variables.items():
            given = self.points.column(name) if name in used else None
            if given is None:
                continue
            if which == "share":
                raise FormulaError(f"a share needs each gear's own {name!r}. Leave that column out of the new data.")
            if gear is not None and not set(given) <= set(table[tally.weights[:, gear] > 0, gear]):
                label = self.plan.gear_labels[gear]
                raise FormulaError(f"the {name!r} in the new data is not that of gear {label!r}. Give one of the two.")

    def part(self, index: int, gear: int | None = None, offsets: bool = True) -> int:
        """Add a part's design at the points to the inputs, and give its place among them."""
        matrix = self.structure.matrices[index]
        rows = self.points.rows(self.plan.variables_of([index], offsets, self.conditional), gear)
        blocks = {matrix.key(block): block for block in matrix.spec.blocks(rows, with_groups=self.conditional)}
        offset = matrix.spec.offset(rows) if offsets else np.zeros(len(self.points))
        lacking = not_estimable(self.structure, matrix, rows, next(iter(blocks.values())).values)
        if lacking.any() and self.points.frame is not None:
            row, terms = int(lacking.argmax()), matrix.part.terms
            setting = {name.name: rows.get(name)[row] for name in terms.names(offsets=False, random=False)}
            raise NotEstimable(
                f"{rows.place(row)}: the data cannot give {matrix.part.name} at {describe_setting(setting)}, as it "
                "holds no such combination. Predict where there is data, or fit a model without the interaction."
            )
        # Among the fitted rows, these are ones that the part's gear did not fish.
        self.inputs.append(Linear(blocks, np.where(lacking, np.nan, offset)))
        return len(self.inputs) - 1

    def own_curve(self, gear: int | None) -> tuple[GearCurve, int | None]:
        """The curve that is meant, and the gear that supplies the variables which the points lack."""
        plan = self.plan
        if gear is not None:
            own = plan.curve_of(gear)
            if own is None:
                raise FormulaError(
                    f"{plan.gear_labels[gear]!r} retains everything, and has no curve. "
                    f"Name one of {listing(plan.gear_labels[j] for j in self.experiment.gears_with_retention)}."
                )
            return own, gear
        own = plan.curves[0]
        lacking = [v for v in plan.curve_variables(own, self.conditional) if self.points.column(v) is None]
        by_gear = len(own.gears) > 1 and self.structure.tally.gear_variables.keys() & lacking
        if len(plan.curves) > 1 or by_gear:
            gears = listing(plan.gear_labels[j] for j in self.experiment.gears_with_retention)
            raise FormulaError(f"this fit has a curve for each of {gears}. Say which with gear=.")
        return own, own.gears[0]

    def curve_inputs(self, own: GearCurve, gear: int | None) -> Callable[[Sequence[Value]], tuple[Array, list[Value]]]:
        """A function from the inputs to the curve's argument and its parameters."""
        places = [self.part(i, gear) for i in own.parts]
        argument = np.zeros(len(self.points))
        if own.argument is not None:
            variables = {self.plan.names[name.name] for name in own.argument.names()}
            argument = finite_numbers(own.argument, self.points.rows(variables, gear))
        return lambda x: (argument, [link_of(kind).to_natural(x[k]) for kind, k in zip(own.curve.parameters, places)])

    def log_retention(self, gear: int) -> Function:
        own = self.plan.curve_of(gear)
        if own is None:
            return lambda x: np.zeros(len(self.points))
        read = self.curve_inputs(own, gear)
        return lambda x: own.curve.log_scaled(*read(x))

    def selectivity_ratio(self, first: Hashable, second: Hashable) -> Quantity:
        above, below = (self.plan.catch.gear_index(gear) for gear in (first, second))
        return Quantity(self.inputs, self.experiment.log_ratio(self, above, below), np.exp)

    def _rate(self, gear: int | None) -> Quantity:
        if not self.experiment.is_ratio:
            raise FormulaError(
                "which='rate' is rho / (1 + rho), and this fit models the retention r. Use which='curve' for that, "
                "or fit 'rho ~ ...'."
            )
        return Quantity(self.inputs, self.experiment.link(self, gear)[0], expit, is_rate=True)

    def _phi(self) -> Quantity:
        if not self.plan.has_dispersion:
            raise FormulaError("which='phi' needs a beta-binomial model. Add a part such as 'phi ~ 1'.")
        self.part(self.plan.parts_named("phi")[0])
        return Quantity(self.inputs, lambda x: x[0], np.exp)

    def population_inputs(self) -> Callable[[Sequence[Value]], tuple[Value, Value]]:
        if self.plan.population is None:
            raise FormulaError("only a SELF model has a population. For other fits, use length_distribution().")
        mu, sigma = (self.part(self.plan.parts_named(name)[0]) for name in ("mu", "sigma"))
        return lambda x: (x[mu], np.exp(x[sigma]))

    def _population(self) -> Quantity:
        read, population, lengths = self.population_inputs(), self.plan.population, self.points.lengths
        if lengths is None or population is None:
            raise DataError(f"the new data needs a column of numbers called {self.plan.catch.length!r}.")
        return Quantity(self.inputs, lambda x: population.log_density(lengths, *read(x)), np.exp)

    def _share(self, gear: int | None) -> Quantity:
        column = self.experiment.share_column(gear)
        if self.points.frame is None:
            return self._fitted_share(column)
        weights, rates = self._weights(self.points.frame), self.experiment.log_rates(self)
        return Quantity(self.inputs, lambda x: _logit_share([rate(x) for rate in rates], weights, column), expit)

    def _fitted_share(self, column: int) -> Quantity:
        """On the fitted rows, where a gear's parts exist only in the hauls that it fished."""
        structure = self.structure
        places = []
        for parts, gear in self.experiment.predictors:
            places.append(range(len(self.inputs), len(self.inputs) + len(parts)))
            for matrix in (structure.matrices[i] for i in parts):
                blocks = {
                    matrix.key(block): structure.spread_block(matrix, gear, block)
                    for block in matrix.blocks
                    if self.conditional or block.grouping is None
                }
                self.inputs.append(Linear(blocks, structure.spread(matrix, gear, matrix.offset)))

        def function(x: Sequence[Value]) -> Value:
            predictors = [sum(x[k] for k in own) for own in places]
            return _logit_share(
                log_rates(self.experiment.gears, self.experiment.column_arguments, predictors),
                self.experiment.weights,
                column,
            )

        return Quantity(self.inputs, function, expit)

    def _weights(self, frame: pd.DataFrame) -> Array:
        """Effort × fraction for each column of counts. New data can give them under their own names."""
        weighting, tally = self.plan.catch.weighting, self.structure.tally
        weights = np.ones((len(frame), tally.n_gears))
        relative = tally.weights / tally.weights.max(axis=1, keepdims=True)
        columns = [given for listed in weighting.values() for given in listed if isinstance(given, str)]
        if any(self.points.column(name) is not None for name in columns):
            table = Table(frame)
            for role, listed in weighting.items():
                weights *= np.column_stack([read_measure(table, role, g, np.ones(len(table), bool)) for g in listed])
        elif np.allclose(relative, relative[0]):
            weights *= relative[0]
        else:
            advice = f"Add the columns {listing(columns)} to use others." if columns else "The fitted rows keep theirs."
            warn(
                f"these shares are for equal effort and fractions, as the new data gives none. {advice}",
                EstimateWarning,
            )
        return weights @ np.eye(self.experiment.column.max() + 1)[self.experiment.column]


def _logit_share(rates: Sequence[Value], weights: Array, column: int) -> Value:
    weighted = weighted_rates(rates, weights)
    return weighted.pop(column) - log_sum(weighted)
