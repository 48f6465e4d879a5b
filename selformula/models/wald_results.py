"""Wald tests as statsmodels' `ContrastResults`."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from selformula.arguments import is_number
from selformula.arrays import Array
from selformula.errors import FormulaError
from selformula.inference.constraints import numbers_of
from selformula.inference.intervals import Reference, joint_reference, reference_for
from selformula.inference.wald import Constraints
from selformula.models.refusals import not_offered


def _switch(argument: str, given: Any, default: bool) -> bool:
    if given is not None and not isinstance(given, bool | np.bool_):
        raise FormulaError(f"{argument} is True or False, not {given!r}.")
    return default if given is None else bool(given)


def _residual_reference(df_resid: int, argument: str) -> Reference:
    if df_resid < 1:
        raise FormulaError(f"the fit has no residual degrees of freedom for a t or F test. Use {argument}.")
    return Reference(df_resid, df_resid)


class SingleTests(ContrastResults):
    """A test and an interval for each constraint."""

    def __init__(self, constraints: Constraints, use_t: Any, df_resid: int) -> None:
        reference = reference_for(constraints.fit.estimate, constraints.weights)
        reference = reference[0] if len(constraints.weights) == 1 else reference
        has_df = bool(np.any(reference.df))
        if not (use_t := _switch("use_t", use_t, has_df)):
            reference = Reference()
        elif not has_df:
            reference = _residual_reference(df_resid, "use_t=False")
        z = constraints.departure / constraints.se
        # statsmodels gives a single constraint these as a matrix.
        sd, statistic = (own[:, None] if len(z) == 1 else own for own in (constraints.se, z))
        if use_t:
            super().__init__(effect=constraints.effect, t=statistic, sd=sd, df_denom=reference.df)
            self.dist_args = (reference.df, 0.0, reference.inflation)
        else:
            super().__init__(effect=constraints.effect, statistic=statistic, sd=sd, distribution="norm")
            self.df_denom = np.inf
        self.pvalue = np.squeeze(np.where(constraints.untestable, np.nan, reference.p_value(z)))
        self._constraints, self._reference = constraints, reference

    def conf_int(self, alpha: float = 0.05) -> Array:
        """A row of two limits for each constraint."""
        return self._constraints.limits(self._reference.critical(alpha))


class JointTest(ContrastResults):
    """One test of all the constraints."""

    def __init__(
        self, constraints: Constraints, invcov: Any, use_f: Any, df_constraints: Any, scalar: Any, df_resid: int
    ) -> None:
        size = len(constraints.weights)
        if invcov is not None:
            invcov = np.atleast_2d(numbers_of(invcov, "invcov"))
            if invcov.shape != (size, size) or not np.isfinite(invcov).all():
                raise FormulaError(
                    f"invcov is the inverse covariance of the constraints: {size} × {size} finite numbers."
                )
        if df_constraints is not None and not (is_number(df_constraints) and df_constraints > 0):
            raise FormulaError(f"df_constraints is a positive number, such as {size}, not {df_constraints!r}.")
        chi_squared, rank = constraints.chi_squared(invcov)
        df = df_constraints or rank
        statistic: Any = chi_squared if _switch("scalar", scalar, True) else np.array([[chi_squared]])
        reference = joint_reference(constraints.fit.estimate, constraints.weights)
        if _switch("use_f", use_f, bool(reference.df)):
            reference = reference if reference.df else _residual_reference(df_resid, "wald_test with use_f=False")
            super().__init__(F=statistic / df / reference.inflation**2, df_denom=reference.df, df_num=df)
        else:
            super().__init__(statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,))

    def conf_int(self, alpha: float = 0.05) -> NoReturn:
        """Not offered."""
        not_offered("a joint test's conf_int", "t_test gives an interval for each constraint.")

    def summary_frame(self, xname: Any = None, alpha: float = 0.05) -> NoReturn:
        """Not offered."""
        not_offered("a joint test's summary_frame", "read its statistic and pvalue, or use t_test for a table.")
