"""The members that statsmodels' results have, made right for these models or refused."""

from __future__ import annotations

from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.errors import FormulaError, listing
from selformula.inference import parameters
from selformula.inference.constraints import is_text, numbers_of, order_of, places_of, read_constraints, weights_of
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.intervals import reference_of
from selformula.inference.wald import Constraints
from selformula.models.refusals import BY_ROW, NotOffered, may_refuse, not_offered, refused_property
from selformula.models.saved import Saveable, load
from selformula.models.term_table import TermTable
from selformula.models.wald_results import JointTest, SingleTests
from selformula.notes import announce
from selformula.resampling.remarks import far_too_narrow
from selformula.storage.files import FilePath

if TYPE_CHECKING:
    from selformula.models.base import CatchModel


class StatsmodelsResults(Saveable[Fitted], GenericLikelihoodModelResults):
    """The part of `Results` that statsmodels defines."""

    # The base class makes this a lazy attribute, which would otherwise be computed in its own way.
    normalized_cov_params: Any = None

    def __init__(self, model: CatchModel, record: Fitted) -> None:
        super().__init__(record)
        estimate = record.estimate
        self.model, self._estimate = model, estimate
        self._reference = reference_of(estimate)
        self.params = parameters.estimates(record)
        self.k_params, self.converged = estimate.k_params, estimate.converged
        self.endog = model.endog
        self.nobs = len(record.tally.used_tows) if record.plan.catch.is_weighed else record.experiment.n_fish
        self.df_model, self.df_resid, self.k_constant = model.df_model, model.df_resid, model.k_constant
        self.normalized_cov_params, self.scale = estimate.covariance, 1.0
        self.cov_type = "model" if estimate.jackknife is None else "jackknife"
        self.mle_retvals = {"converged": estimate.converged}

    @cached_property
    def exog(self) -> Any:
        """That of the model."""
        return self.model.exog

    @property
    @may_refuse
    def llf(self) -> float:
        """The marginal log-likelihood. Weights have none."""
        return self._record.llf

    @property
    @may_refuse
    def aic(self) -> float:
        """−2 llf + 2 k_params."""
        return self._record.aic

    @property
    @may_refuse
    def aicc(self) -> float:
        """AIC corrected for a small number of measured fish."""
        return self._record.aicc

    @property
    @may_refuse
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

    @use_t.setter
    def use_t(self, value: bool) -> None:
        not_offered("setting use_t", "it follows from the fit. Pass use_t= to t_test.", NotOffered)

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
        """Wald intervals, in columns 0 and 1. Those of SDs and correlations stay within their range.

        `cols` picks parameters, by label or by position.
        """
        announce(far_too_narrow(FitCurve(self._record)))
        table = parameters.wald_limits(self._record, alpha)
        return table if cols is None else table.iloc[places_of(cols, self._estimate.labels)]

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of `params`, of some of them (`column`), or of linear combinations (`r_matrix`, `other`).

        A combination that the data determines has a variance, even where its parameters have none.
        """
        if column is not None and r_matrix is not None:
            raise FormulaError("pass column= or r_matrix=, not both.")
        if other is not None and r_matrix is None:
            raise FormulaError("other= gives the covariances with the rows of r_matrix=. Pass that too.")
        if scale is not None and (cov_p is not None or not isinstance(scale, Real) or not 0 < float(scale) < np.inf):
            raise FormulaError("scale= is a positive number that multiplies the fit's own covariance, without cov_p=.")
        labels, given, scale = self._estimate.labels, self._given_covariance(cov_p), scale or 1.0
        if r_matrix is not None:
            sides = [r_matrix, r_matrix if other is None else other]
            left, right = (
                read_constraints(own, labels)[0] if is_text(own) else weights_of(own, labels) for own in sides
            )
            both = np.vstack([left, right]) if other is not None else left
            covariance = Constraints(self._record, both, np.zeros(len(both)), given).covariance * scale
            # As in a product of matrices, a single row that is given flat leaves no axis.
            axes = tuple(0 if not is_text(own) and np.ndim(own) == 1 else slice(None) for own in sides)
            return covariance[: len(left), -len(right) :][axes]
        table = pd.DataFrame((self._estimate.covariance if given is None else given) * scale, labels, labels)
        if column is None:
            return table
        places = places_of(column, labels)
        return table.iloc[places, places] if np.ndim(column) else table.iloc[places[0], places[0]]

    def _given_covariance(self, cov_p: Any) -> Array | None:
        """In the order of `params`. None stands for the fit's own, however it is given."""
        if cov_p is None:
            return None
        labels = self._estimate.labels
        covariance = np.atleast_2d(numbers_of(cov_p, "cov_p"))
        if covariance.shape != (len(labels),) * 2:
            raise FormulaError(
                f"cov_p needs a row and a column for each of {listing(labels)}, and has the shape {covariance.shape}."
            )
        if isinstance(cov_p, pd.DataFrame) and is_text(cov_p.columns):
            covariance = covariance[np.ix_(*[order_of(cov_p.columns, labels)] * 2)]
        size = np.sqrt(np.abs(np.outer(covariance.diagonal(), covariance.diagonal())))
        if (np.abs(covariance - covariance.T) > 1e-6 * size).any():
            raise FormulaError("cov_p is not symmetric. Give its rows and its columns in the same order.")
        return None if np.array_equal(covariance, self._estimate.covariance, equal_nan=True) else covariance

    def _constraints(self, r_matrix: Any, cov_p: Any) -> Constraints:
        weights, values = read_constraints(r_matrix, self._estimate.labels)
        return Constraints(self._record, weights, values, self._given_covariance(cov_p))

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Wald tests of single linear combinations, which agree with `pvalues` and `conf_int`.

        Args:
            r_matrix: Labels, which are tested against zero; text such as `"a - 2 * b = 1, c = 0"`; rows of weights;
                a pair of such rows and their values; or a dict of labels and values.
            cov_p: A covariance of `params` to use in place of the fit's.
            use_t: False takes the normal distribution, with no allowance for few groups.
        """
        return SingleTests(self._constraints(r_matrix, cov_p), use_t, self.df_resid)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """A joint Wald test: chi-squared, or with random effects an F test that allows for few groups.

        The constraints are written as in `t_test`. One that the data does not determine is refused.
        """
        return JointTest(self._constraints(r_matrix, cov_p), invcov, use_f, df_constraints, scalar, self.df_resid)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """`wald_test` as an F test."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self, skip_single: bool = False, extra_constraints: Any = None, combine_terms: Any = None, scalar: bool = True
    ) -> Any:
        """A Wald test of each term of each part, given all the others. A smooth is tested whole, with its line.

        Args:
            skip_single: Leave out the terms of one coefficient, which `pvalues` has.
            extra_constraints: Pairs of a name and constraints as in `wald_test`, each of which adds a row.
            combine_terms: Variables. Each adds a row that tests all the terms that hold it, in every part.
            scalar: Only True is offered.
        """
        return TermTable(self._record, skip_single, extra_constraints, combine_terms, scalar)

    @cached_property
    @may_refuse
    def hessv(self) -> Array:
        """The Hessian of the log-likelihood at the estimate."""
        return self.model.hessian(self.params)

    score_obsv = refused_property("score_obsv", BY_ROW)
    covjac = refused_property("covjac", BY_ROW)
    covjhj = refused_property("covjhj", BY_ROW)
    bsejac = refused_property("bsejac", BY_ROW)
    bsejhj = refused_property("bsejhj", BY_ROW)

    def get_nlfun(self, fun: Any) -> NoReturn:
        """Not offered."""
        not_offered("get_nlfun", "for any function of a fit, use bootstrap(statistic=...).")

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not offered."""
        not_offered("t_test_pairwise", "compare two levels with get_prediction(...).difference(...), or t_test.")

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
