"""What the four model classes share: a formula laid over a catch, as a statsmodels model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from selformula.arrays import Array
from selformula.assembly.estimator import Estimator
from selformula.assembly.fitted import Fitted, maximise
from selformula.assembly.identification import Identification
from selformula.assembly.structure import Structure
from selformula.assembly.surface import LikelihoodSurface
from selformula.errors import FormulaError, listing
from selformula.experiments.catalogue import experiment_of, kind_of
from selformula.experiments.frames import plan_for
from selformula.experiments.options import read_options
from selformula.holders import holder_of
from selformula.inference import model_matrices
from selformula.inference.constraints import is_text, numbers_of, order_of
from selformula.inference.cover_order import order_notes
from selformula.laplace.objective import Point
from selformula.models.catch import Catch
from selformula.models.refusals import BY_ROW, not_offered
from selformula.models.results import Results
from selformula.notes import announce
from selformula.resampling.jackknife import with_covariance
from selformula.tables.table import Source


def finished(fitted: Fitted) -> Fitted:
    """With the covariance that was asked for, and its warnings given."""
    fitted = with_covariance(fitted)
    announce([*fitted.suspect_data, *fitted.estimate.notes, *fitted.once(order_notes)])
    return fitted


class CatchModel(GenericLikelihoodModel):
    """The base of `Binomial`, `BetaBinomial`, `SELECT` and `SELF`.

    Attributes:
        formula: The formula, as given.
        catch: The data.
        endog: The counts, a row for each haul and length and a column for each gear.
        exog_names: The labels of all parameters, in the order that `loglike` takes them.
    """

    def __init__(self, formula: str, data: Catch | Source, **options: Any) -> None:
        plan = plan_for(formula, data, options)
        if (name := kind_of(plan).model_name(plan)) not in (base.__name__ for base in type(self).__mro__):
            raise FormulaError(
                f"this formula and catch make a {name} model, not a {type(self).__name__}. "
                "Use that class, or sf.fit, which picks it."
            )
        self._adopt(Structure(experiment_of(plan)))

    @classmethod
    def from_formula(cls, formula: str, data: Catch | Source, **options: Any) -> Self:
        """Build the model without fitting it. The arguments are those of `sf.fit`."""
        return cls(formula, data, **options)

    def _adopt(self, structure: Structure, fitted: Fitted | None = None) -> None:
        """A fit knows its parameters, which saves setting up the engine to find them."""
        experiment, self._structure = structure.experiment, structure
        self.formula, self.catch = structure.plan.formula, holder_of(structure.plan.catch)
        self._optimum: Point | None = fitted.optimum if fitted else None
        super().__init__(experiment.counts * experiment.count_unit, None)
        if fitted is None:
            labels, k_params = self._estimator.coordinates.labels, Identification(self._estimator).k_params
        else:
            labels, k_params = list(fitted.estimate.labels), fitted.estimate.k_params
        # The base class has set it to None, which would hide the property.
        del self.exog
        self.data.xnames, self.data.ynames = labels, structure.plan.gear_labels
        self.nparams, self.k_constant = len(labels), int(any(n.endswith(":Intercept") for n in labels))
        self.df_model, self.df_resid = k_params - self.k_constant, experiment.n_free_cells - k_params

    def initialize(self) -> None:
        """Nothing is left to do after construction."""

    @cached_property
    def exog(self) -> Array:
        """The fixed columns of the formula's first part. Sparse ones are written out only when asked for."""
        return np.asarray(self._structure.matrices[0].blocks[0].values.T)

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self._structure, self._structure.plan.options.bounds)

    def __getstate__(self) -> dict[str, Any]:
        """Without the engine's working arrays, which are large and quick to make again."""
        return {name: value for name, value in vars(self).items() if name != "_estimator"} | {"_optimum": None}

    def fit(
        self,
        start_params: Any = None,
        *,
        search: bool | None = None,
        cov_type: str | None = None,
        cluster: str | None = None,
        **unknown: Any,
    ) -> Results:
        """Maximise the likelihood.

        Args:
            start_params: Where to start: all parameters in order, or a dict of some.
            search: False makes one start only.
            cov_type: As in `sf.fit`, like `cluster`.
            **unknown: Refused, since statsmodels' optimisers and their options are not used. `disp` is let through.
        """
        for name in unknown.keys() - {"disp"}:
            raise FormulaError(
                f"fit takes start_params, search, cov_type and cluster, and no {name!r}. "
                "The model has its own optimiser."
            )
        given = {"start_params": start_params, "search": search}
        asked = read_options(given | {"cov_type": cov_type, "cluster": cluster})
        fitted = maximise(self._estimator, **{name: value for name, value in given.items() if value is not None})
        options = fitted.plan.options
        if cov_type is not None or cluster is not None:
            options = replace(options, cov_type=asked.cov_type or options.cov_type, cluster=cluster or options.cluster)
            structure = Structure(experiment_of(replace(fitted.plan, options=options)), fitted.structure.frozen)
            fitted = Fitted(structure, fitted.estimate, fitted.optimum)
        self._optimum = fitted.optimum
        # Many fits would otherwise keep every one's working arrays.
        del self._estimator
        return Results(self, finished(fitted))

    @property
    def _surface(self) -> LikelihoodSurface:
        self._structure.plan.catch.require_counts("loglike, like its derivatives,")
        return LikelihoodSurface(self._estimator, self._optimum)

    def _values(self, params: Any) -> Array:
        """In the order of `exog_names`. A dict, or a Series with labels, is matched by them."""
        labels = self.exog_names
        params = pd.Series(params) if isinstance(params, Mapping) else params
        values = np.atleast_1d(numbers_of(params, "params"))
        if isinstance(params, pd.Series) and is_text(params.index):
            values = values[order_of(params.index, labels)]
        if values.shape != (len(labels),) or not np.isfinite(values).all():
            raise FormulaError(f"params needs {len(labels)} values, all finite, for {listing(labels)}.")
        return values

    def loglike(self, params: ArrayLike) -> float:
        """The marginal log-likelihood at these parameters, in the units of `Results.params`."""
        return self._surface.loglike(self._values(params))

    def nloglike(self, params: ArrayLike) -> float:
        """The negative of `loglike`."""
        return -self.loglike(params)

    def score(self, params: ArrayLike) -> Array:
        """The gradient of `loglike`."""
        return self._surface.score(self._values(params))

    def hessian(self, params: ArrayLike) -> Array:
        """The second derivatives of `loglike`."""
        return self._surface.hessian(self._values(params))

    def information(self, params: Any) -> Array:
        """The observed information, the negative of `hessian`."""
        return -self.hessian(params)

    @property
    def design_matrices(self) -> dict[str, pd.DataFrame]:
        """Each block of columns by its name: `rho` (fixed), `rho:s(length)`, `rho:1|pair`.

        A random block has the columns that every group gets, and is indexed by each row's group.
        """
        return model_matrices.design_matrices(self._structure)

    @property
    def penalties(self) -> dict[str, pd.DataFrame]:
        """Each smooth's penalty on the coefficients of its full basis; for `cr`, labelled by the knots.

        The penalised columns in `design_matrices` are turned and scaled so that theirs is the identity.
        """
        return model_matrices.penalties(self._structure)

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
