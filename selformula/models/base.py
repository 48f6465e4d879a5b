"""What the four model classes share: a formula laid over a catch, as a statsmodels model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from selformula.arrays import Array
from selformula.assembly.conclusion import check_separation, conclude
from selformula.assembly.estimator import Estimator, one_blas_thread
from selformula.assembly.options import read_options
from selformula.assembly.plan import Plan
from selformula.assembly.planner import make_plan
from selformula.assembly.structure import Structure, own_tally
from selformula.errors import ConvergenceWarning, DataError, DataWarning, FormulaError, warn
from selformula.formula.terms import Smooth
from selformula.formula.variables import key_of_variable
from selformula.laplace.objective import Infeasible, Point
from selformula.models.doubts import doubts_of
from selformula.models.frames import catch_for

if TYPE_CHECKING:
    from selformula.models.results import Results


def plan_for(formula: str, data: Any, options: dict[str, Any]) -> Plan:
    options = dict(options)
    catch = catch_for(formula, data, options)
    return make_plan(formula, catch, read_options(options))


def not_offered(name: str, reason: str) -> NoReturn:
    raise NotImplementedError(f"{name} does not apply to these models: {reason}")


BY_ROW = "with random effects the likelihood is no sum over rows. For robust errors, use bootstrap()."


class CatchModel(GenericLikelihoodModel):
    """The base of `Binomial`, `BetaBinomial`, `SELECT` and `SELF`.

    Attributes:
        formula: The formula, as given.
        catch: The data.
        endog: The counts, a row for each haul and length and a column for each gear.
        exog: The fixed columns of the formula's first part.
        exog_names: The labels of all parameters, in the order that `loglike` takes them.
    """

    def __init__(self, formula: str, data: Any, **options: Any) -> None:
        plan = plan_for(formula, data, options)
        if self._name_for(plan) not in (base.__name__ for base in type(self).__mro__):
            raise FormulaError(
                f"this formula and catch make a {self._name_for(plan)} model, not a {type(self).__name__}. "
                "Use that class, or sf.fit, which picks it."
            )
        self._adopt(Structure(plan, own_tally(plan)))

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Self:
        """Build the model without fitting it. The arguments are those of `sf.fit`."""
        return cls(formula, data, **options)

    @staticmethod
    def _name_for(plan: Plan) -> str:
        if plan.kind in ("select", "self"):
            return plan.kind.upper()
        return "BetaBinomial" if plan.has_dispersion else "Binomial"

    def _adopt(self, structure: Structure) -> None:
        self._structure, self._plan = structure, structure.plan
        self.formula, self.catch = structure.plan.formula, structure.plan.catch
        self._optimum: Point | None = None
        super().__init__(structure.counts, None)
        labels = self._estimator.coordinates.labels
        self.exog = structure.laid[0].blocks[0].values.T
        self.data.xnames, self.data.ynames = labels, structure.plan.gear_labels
        self.nparams, self.k_constant = len(labels), int(any(n.endswith(":Intercept") for n in labels))
        coordinates = self._estimator.coordinates
        k_params = int((coordinates.lower < coordinates.upper).sum())
        free_counts = np.count_nonzero(structure.weights) - len(structure.weights)
        self.df_model = k_params - self.k_constant
        self.df_resid = int(structure.n_fish if structure.frequencies else free_counts) - k_params

    def initialize(self) -> None:
        """Nothing is left to do after construction."""

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self._structure, self._plan.options.bounds)

    def __getstate__(self) -> dict[str, Any]:
        """Without the engine's working arrays, which are large and quick to make again."""
        return {name: value for name, value in vars(self).items() if name != "_estimator"} | {"_optimum": None}

    def fit(self, start_params: Any = None, *, search: bool | None = None, **unknown: Any) -> Results:
        """Maximise the likelihood.

        Args:
            start_params: Where to start: all parameters in order, or a dict of some.
            search: False makes one start only.
            **unknown: Refused, since statsmodels' optimisers and their options are not used. `disp` is let through.
        """
        for name in unknown.keys() - {"disp"}:
            raise FormulaError(f"fit takes start_params and search, and no {name!r}. The model has its own optimiser.")
        given = {"start_params": start_params, "search": search}
        read_options(given)
        results = self._fit(**{name: value for name, value in given.items() if value is not None})
        for note in self._doubts:
            warn(note, DataWarning)
        for note in results._estimate.notes:
            if note.startswith(("The fit did not converge", "Not identified")):
                warn(note, ConvergenceWarning)
        return results

    def _fit(self, **overrides: Any) -> Results:
        from selformula.models.results import Results

        options = replace(self._plan.options, **overrides)
        check_separation(self._structure)
        with one_blas_thread():
            run = self._estimator.search(options.start_params, options.search)
            self._optimum = run.point
            estimate = conclude(self._estimator, run)
        # A table of many fits would otherwise keep every one's working arrays.
        del self._estimator
        return Results(self, estimate)

    @cached_property
    def _doubts(self) -> list[str]:
        return doubts_of(self._structure)

    def _in_order(self, params: Any) -> Array:
        labels = self.exog_names
        if isinstance(params, pd.Series) and set(params.index) == set(labels):
            params = params[labels]
        values = np.array(params, dtype=float)
        if values.shape != (len(labels),):
            raise FormulaError(f"params needs {len(labels)} values, for {labels}.")
        return values

    def _at(self, params: Array) -> Point:
        return self._estimator.objective.at(self._estimator.coordinates.from_user(params), self._optimum)

    def loglike(self, params: Any) -> float:
        """The marginal log-likelihood at these parameters, in the units of `Results.params`."""
        try:
            return -self._at(self._in_order(params)).value
        except Infeasible:
            return -np.inf

    def nloglike(self, params: Any) -> float:
        """The negative of `loglike`."""
        return -self.loglike(params)

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        params, coordinates = self._in_order(params), self._estimator.coordinates
        try:
            point = self._at(params)
        except Infeasible:
            raise DataError("the likelihood is not finite at these parameters, and has no gradient.") from None
        jacobian = coordinates.jacobian(point.x)
        # On a boundary of its covariance, a set of effects has no derivative by the chain rule.
        singular = [
            slot
            for variance in coordinates.variances.values()
            if np.abs(point.x[variance.places.diagonal()]).min() < 1e-4
            for slot in variance.slots
        ]
        jacobian[singular, :], jacobian[:, singular] = 0, 0
        jacobian[singular, singular] = 1
        score = -np.linalg.solve(jacobian.T, point.gradient)
        for variance in coordinates.variances.values():
            score[variance.slots[: len(variance.names)]] *= np.where(
                params[variance.slots[: len(variance.names)]] < 0, -1, 1
            )
        score[singular] = list(self._differences(self.loglike, params, singular))
        return score

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`."""
        params = self._in_order(params)
        hessian = np.array(list(self._differences(self.score, params, range(len(params)))))
        return (hessian + hessian.T) / 2

    def _differences(self, function: Callable[[Array], Any], params: Array, places: Any) -> Iterator[Any]:
        """Central differences, or one-sided ones at a correlation's edge."""
        coordinates = self._estimator.coordinates
        units = np.abs(coordinates.jacobian(np.full(len(params), 0.5)))
        inverse = np.abs(np.linalg.pinv(coordinates.jacobian(np.full(len(params), 0.5)), 1e-30))
        for j in places:
            step = 1e-4 * min(units[j].max(), 1 / max(inverse[:, j].max(), 1e-300)) * (np.arange(len(params)) == j)
            sides = {}
            for sign in (-1, 1):
                try:
                    sides[sign] = function(params + sign * step)
                except FormulaError:
                    sides[0] = function(params)
            yield (sides[max(sides)] - sides[min(sides)]) / (max(max(sides) - min(sides), 1) * step[j])

    def information(self, params: Any) -> Array:
        """The observed information, the negative of `hessian`."""
        return -self.hessian(params)

    @property
    def design_matrices(self) -> dict[str, pd.DataFrame]:
        """Each block of columns by its name: `rho` (fixed), `rho:s(length)`, `rho:1|pair`.

        A random block has the columns that every group gets, and is indexed by each row's group.
        """
        return {
            laid.key(block).removesuffix(":"): pd.DataFrame(
                block.values.T,
                None
                if block.grouping is None
                else pd.Index(np.array(block.grouping.levels)[block.grouping.codes], name=block.grouping.name),
                block.labels,
            )
            for laid in self._structure.laid
            for block in laid.blocks
        }

    @property
    def penalties(self) -> dict[str, pd.DataFrame]:
        """Each smooth's penalty on the coefficients of its full basis; for `cr`, labelled by the knots.

        The penalised columns in `design_matrices` are turned and scaled so that theirs is the identity.
        """
        found = {}
        for laid in self._structure.laid:
            terms = laid.part.terms
            for term in (term for own in (terms, *(random.terms for random in terms.random)) for term in own.fixed):
                for node in (node for node in term if isinstance(node, Smooth)):
                    state = laid.design.frozen[key_of_variable(node)]
                    knots = state["knots"] if state["kind"] == "cr" else None
                    found[f"{laid.part.prefix}:{node.text}"] = pd.DataFrame(state["penalty"], knots, knots, copy=True)
        return found

    def predict(self, params: Any = None, exog: Any = None, *args: Any, **kwargs: Any) -> NoReturn:
        """Not offered: use the results' `predict`."""
        not_offered("model.predict", "a curve also needs the smooths' coefficients. Use fit().predict.")

    def loglikeobs(self, params: Any) -> NoReturn:
        """Not offered."""
        not_offered("loglikeobs", BY_ROW)

    def score_obs(self, params: Any, **kwargs: Any) -> NoReturn:
        """Not offered."""
        not_offered("score_obs", BY_ROW)

    def hessian_factor(self, params: Any, scale: Any = None, observed: bool = True) -> NoReturn:
        """Not offered."""
        not_offered("hessian_factor", BY_ROW)

    def expandparams(self, params: Any) -> NoReturn:
        """Not offered."""
        not_offered("expandparams", "parameters are held with bounds=, and stay in params.")

    def reduceparams(self, params: Any) -> NoReturn:
        """Not offered."""
        not_offered("reduceparams", "parameters are held with bounds=, and stay in params.")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} model: {self.formula!a}>"
