"""The members that statsmodels' results have, made right for these models or refused."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.errors import FormulaError
from selformula.inference.intervals import Reference
from selformula.models.base import BY_ROW, not_offered

if TYPE_CHECKING:
    from selformula.models.base import CatchModel


def _refused(name: str, reason: str) -> property:
    return property(lambda self: not_offered(name, reason), doc="Not offered.")


class _Contrasts(LikelihoodModelResults):
    """Lends statsmodels' tests plain arrays, in which a missing standard error spoils only what touches it."""

    def __init__(self, results: StatsmodelsResults, inflation: float = 1.0) -> None:
        super().__init__(results.model, results._estimate.params, results._estimate.covariance * inflation**2)
        self.df_resid = results._reference.df or results.df_resid

    def cov_params(self, r_matrix: Any = None, cov_p: Any = None, other: Any = None) -> Array:
        covariance = np.asarray(self.normalized_cov_params if cov_p is None else cov_p, dtype=float)
        left = np.asarray(r_matrix, dtype=float)
        right = left if other is None else np.asarray(other, dtype=float)
        touched = np.abs(left) @ np.isnan(covariance) @ np.abs(right).T > 0
        return np.where(touched, np.nan, left @ np.nan_to_num(covariance) @ right.T)


class StatsmodelsResults(GenericLikelihoodModelResults):
    """The part of `Results` that statsmodels defines."""

    # The base class makes these lazy attributes, which would otherwise be computed in its own way.
    llf: float = np.nan
    normalized_cov_params: Any = None

    def __init__(self, model: CatchModel, estimate: Estimate) -> None:
        self.model, self._estimate = model, estimate
        self._reference = Reference(estimate.n_groups, estimate.group_df)
        self.params = pd.Series(estimate.params, estimate.labels, copy=True)
        self.llf, self.k_params, self.converged = float(estimate.llf), estimate.k_params, estimate.converged
        self.endog, self.exog, self.nobs = model.endog, model.exog, model._structure.n_fish
        self.df_model, self.df_resid, self.k_constant = model.df_model, model.df_resid, model.k_constant
        self.normalized_cov_params, self.scale = estimate.covariance, 1.0
        self.mle_retvals = {"converged": estimate.converged}

    @property
    def aic(self) -> float:
        """−2 llf + 2 k_params."""
        return -2 * self.llf + 2 * self.k_params

    @property
    def aicc(self) -> float:
        """AIC corrected for a small number of measured fish."""
        spare = self.nobs - self.k_params - 1
        return self.aic + 2 * self.k_params * (self.k_params + 1) / spare if spare > 0 else np.inf

    @property
    def bic(self) -> float:
        """−2 llf + k_params × log(the number of measured fish)."""
        return -2 * self.llf + self.k_params * float(np.log(self.nobs))

    @property
    def df_modelwc(self) -> int:
        """The same as `k_params`."""
        return self.k_params

    @property
    def use_t(self) -> bool:
        """Whether intervals and tests use Student's t, as they do with random effects."""
        return self._reference.df > 0

    @property
    def bse(self) -> pd.Series:
        """Standard errors. NaN for a parameter that is held, on a boundary or not determined."""
        return pd.Series(np.sqrt(self._estimate.covariance.diagonal()), self.params.index)

    @property
    def _is_variance(self) -> Array:
        return np.array([":sd(" in label or ":cor(" in label for label in self._estimate.labels], dtype=bool)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald tests of zero. NaN for variances, which `sf.likelihood_ratio_test` is for."""
        values = self._reference.p_value(self.tvalues.to_numpy())
        return pd.Series(np.where(self._is_variance, np.nan, values), self.params.index)

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Wald intervals, in columns 0 and 1. Those of SDs and correlations stay within their range."""
        reach, limits = self._reference.critical(alpha) * self.bse.to_numpy(), []
        for label, value, half in zip(self.params.index, self._estimate.params, reach[:, None] * np.array([-1, 1])):
            with np.errstate(all="ignore"):
                if ":sd(" in label:
                    limits.append(value * np.exp(half / value))
                elif ":cor(" in label:
                    limits.append(np.tanh(np.arctanh(value) + half / (1 - value**2)))
                else:
                    limits.append(value + half)
        table = pd.DataFrame(limits, self.params.index)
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
            return _Contrasts(self).cov_params(r_matrix, covariance, other)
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
        result = _Contrasts(self).t_test(self._constraints(r_matrix), cov_p, use_t)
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
        contrasts = _Contrasts(self, self._reference.inflation if use_f else 1.0)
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
    def load(cls, fname: Any, curves: Any = ()) -> Any:
        """The same as `sf.load`. It reads JSON, and never a pickle."""
        from selformula.models.loading import load

        return load(fname, curves)
