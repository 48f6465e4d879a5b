"""The members that statsmodels' results have, made right for these models or refused."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.assembly.fitted import Fitted
from selformula.errors import (
    FormulaError,
)
from selformula.inference import parameters
from selformula.inference.intervals import reference_of
from selformula.models.refusals import BY_ROW, not_offered
from selformula.models.saved import Saveable, load
from selformula.storage.files import FilePath

if TYPE_CHECKING:
    from selformula.models.base import CatchModel


def _refused(name: str, reason: str) -> property:
    return property(lambda self: not_offered(name, reason), doc="Not offered.")


class _Contrasts(LikelihoodModelResults):
    """Lends statsmodels' tests plain arrays, in which a missing standard error spoils only what touches it."""

    def __init__(self, model: CatchModel, estimate: Estimate, inflation: float = 1.0) -> None:
        super().__init__(model, estimate.params, estimate.covariance * inflation**2)
        self.df_resid = reference_of(estimate).df or model.df_resid

    def cov_params(self, r_matrix: Any = None, cov_p: Any = None, other: Any = None) -> Array:
        covariance = np.asarray(self.normalized_cov_params if cov_p is None else cov_p, dtype=float)
        left = np.asarray(r_matrix, dtype=float)
        right = left if other is None else np.asarray(other, dtype=float)
        touched = np.abs(left) @ np.isnan(covariance) @ np.abs(right).T > 0
        return np.where(touched, np.nan, left @ np.nan_to_num(covariance) @ right.T)


class StatsmodelsResults(Saveable[Fitted], GenericLikelihoodModelResults):
    """The part of `Results` that statsmodels defines."""

    # The base class makes these lazy attributes, which would otherwise be computed in its own way.
    llf: float = np.nan
    normalized_cov_params: Any = None

    def __init__(self, model: CatchModel, record: Fitted) -> None:
        super().__init__(record)
        estimate = record.estimate
        self.model, self._estimate = model, estimate
        self._reference = reference_of(estimate)
        self.params = parameters.estimates(record)
        self.llf, self.k_params, self.converged = float(estimate.llf), estimate.k_params, estimate.converged
        self.endog, self.exog, self.nobs = model.endog, model.exog, record.experiment.n_fish
        self.df_model, self.df_resid, self.k_constant = model.df_model, model.df_resid, model.k_constant
        self.normalized_cov_params, self.scale = estimate.covariance, 1.0
        self.cov_type = "model" if estimate.jackknife is None else "jackknife"
        self.mle_retvals = {"converged": estimate.converged}

    @property
    def aic(self) -> float:
        """−2 llf + 2 k_params."""
        return self._record.aic

    @property
    def aicc(self) -> float:
        """AIC corrected for a small number of measured fish."""
        return self._record.aicc

    @property
    def bic(self) -> float:
        """−2 llf + k_params × log(the number of measured fish)."""
        return self._record.bic

    @property
    def df_modelwc(self) -> int:
        """The same as `k_params`."""
        return self.k_params

    @property
    def use_t(self) -> bool:
        """Whether intervals and tests use Student's t, as they do with random effects and the jackknife."""
        return self._reference.df > 0

    @property
    def bse(self) -> pd.Series:
        """Standard errors. NaN for a parameter that is held, on a boundary or not determined."""
        return parameters.errors(self._record)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald tests of zero. NaN for variances, which `sf.likelihood_ratio_test` is for."""
        return parameters.p_values(self._record)

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Wald intervals, in columns 0 and 1. Those of SDs and correlations stay within their range."""
        table = parameters.wald_limits(self._record, alpha)
        return table if cols is None else table.iloc[np.atleast_1d(cols)]

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of `params`, of some of them (`column`), or of linear combinations (`r_matrix`)."""
        if column is not None and r_matrix is not None:
            raise FormulaError("pass column= or r_matrix=, not both.")
        covariance = np.asarray(self._estimate.covariance * (scale or 1.0) if cov_p is None else cov_p)
        if r_matrix is not None:
            return _Contrasts(self.model, self._estimate).cov_params(r_matrix, covariance, other)
        table = pd.DataFrame(covariance, self.params.index, self.params.index)
        if column is None:
            return table
        return table.loc[column, column] if np.asarray(column).dtype.kind in "UO" else table.iloc[column, column]

    def _constraints(self, given: Any) -> Any:
        """A label, or a list of them, means that those parameters are zero."""
        labels, names = self._estimate.labels, [given] if isinstance(given, str) else given
        if isinstance(names, list) and all(isinstance(name, str) and name in labels for name in names):
            return np.eye(len(labels))[[labels.index(name) for name in names]]
        return given

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Wald tests of single linear combinations, which agree with `pvalues` and `conf_int`."""
        use_t = self.use_t if use_t is None else use_t
        result = _Contrasts(self.model, self._estimate).t_test(self._constraints(r_matrix), cov_p, use_t)
        if use_t and self.use_t:
            result.dist_args = (self._reference.df, 0.0, self._reference.inflation)
            result.pvalue = np.squeeze(self._reference.p_value(result.tvalue))
        return result

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """A joint Wald test: chi-squared, or with random effects an F test that allows for few groups."""
        use_f = self.use_t if use_f is None else use_f
        contrasts = _Contrasts(self.model, self._estimate, self._reference.inflation if use_f else 1.0)
        return contrasts.wald_test(self._constraints(r_matrix), cov_p, invcov, use_f, df_constraints, scalar)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """`wald_test` as an F test."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    @cached_property
    def hessv(self) -> Array:
        """The Hessian of the log-likelihood at the estimate."""
        return self.model.hessian(self.params)

    score_obsv = _refused("score_obsv", BY_ROW)
    covjac = _refused("covjac", BY_ROW)
    covjhj = _refused("covjhj", BY_ROW)
    bsejac = _refused("bsejac", BY_ROW)
    bsejhj = _refused("bsejhj", BY_ROW)

    def get_nlfun(self, fun: Any) -> NoReturn:
        """Not offered."""
        not_offered("get_nlfun", "for any function of a fit, use bootstrap(statistic=...).")

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not offered."""
        not_offered("t_test_pairwise", "compare two levels with get_prediction(...).difference(...), or t_test.")

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not offered."""
        not_offered("wald_test_terms", "a smooth is more than its fixed columns. Use sf.likelihood_ratio_test.")

    def remove_data(self) -> NoReturn:
        """Not offered."""
        not_offered("remove_data", "predictions, plots and the bootstrap need the catch.")

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not offered."""
        not_offered("initialize", "results are made by fit().")

    @classmethod
    def load(cls, fname: FilePath, curves: Any = ()) -> Any:
        """The same as `sf.load`. It reads JSON, and never a pickle."""
        return load(fname, curves)
