"""The tests of a fit's terms, as statsmodels' `WaldTestResults`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import WaldTestResults

from selformula.assembly.fitted import Fitted
from selformula.errors import DataError, EstimateWarning, FormulaError, listing, warn
from selformula.inference.constraints import read_constraints
from selformula.inference.intervals import joint_reference
from selformula.inference.term_tests import TermTest, contrasts_of_terms, wald_of
from selformula.inference.wald import Constraints

# A statistic below this is that of a variance at zero.
_NOTHING = 1e-4


class TermTable(WaldTestResults):
    """A row for each term. `table` has `statistic, pvalue, df_constraint, df_denom`; `notes` say what has no test."""

    def __init__(self, fit: Fitted, skip_single: Any, extra_constraints: Any, combine_terms: Any, scalar: Any) -> None:
        if not isinstance(skip_single, bool | np.bool_):
            raise FormulaError(f"skip_single is True or False, not {skip_single!r}.")
        if scalar not in (True, None):
            raise FormulaError("the table holds plain numbers, so scalar= can only be True. Leave it out.")
        if not fit.estimate.converged:
            raise DataError("the fit did not converge, so its terms cannot be tested. Fit a simpler model first.")
        tests = _of_terms(fit, bool(skip_single), combine_terms) + _of_constraints(fit, extra_constraints)
        is_f = any(test.reference.df for _, test in tests)
        table = pd.DataFrame(
            [_row(test, is_f) for _, test in tests],
            [name for name, _ in tests],
            ["statistic", "pvalue", "df_constraint", "df_denom"],
        )
        super().__init__(None, "F" if is_f else "chi2", None, table=table)
        self.df_denom = table["df_denom"].to_numpy()
        self.notes = [f"{name} has no test, as {test.obstacle}." for name, test in tests if test.obstacle]
        if unknown := [name for name, test in tests if test.obstacle and test.df]:
            warn(f"there is no Wald test of {listing(unknown)}. Use sf.likelihood_ratio_test.", EstimateWarning)
        if halved := [name for name, test in tests if test.on_boundary]:
            self.notes.append(
                f"The p-value of {listing(halved)} is half the tail area, as it tests a variance of zero."
            )
        if fit.estimate.n_groups:
            self.notes.append("Random terms have no Wald test. Use sf.likelihood_ratio_test.")

    @property
    def col_names(self) -> list[str]:
        """The headings of `summary_frame`."""
        return [self.distribution, f"P>{self.distribution}", "df constraint", "df denom"]

    def __str__(self) -> str:
        return "\n".join([self.summary_frame().to_string(float_format="{:.4g}".format), *self.notes])

    __repr__ = __str__


def _row(test: TermTest, is_f: bool) -> tuple[float, float, int, float]:
    if test.obstacle:
        return np.nan, np.nan, test.df, np.nan
    f, denominator = test.chi_squared / test.df / test.reference.inflation**2, float(test.reference.t_df)
    p_value = special.fdtrc(test.df, denominator, f) if test.reference.df else special.chdtrc(test.df, test.chi_squared)
    if test.on_boundary:
        p_value = p_value / 2 if test.chi_squared > _NOTHING else 1.0
    return float(f if is_f else test.chi_squared), float(p_value), test.df, denominator


def _of_terms(fit: Fitted, skip_single: bool, combine_terms: Any) -> list[tuple[str, TermTest]]:
    terms = list(contrasts_of_terms(fit))
    tests = [
        (own.name, wald_of(fit, [own])) for own in terms if not skip_single or len(own) > 1 or len(own.weights) > 1
    ]
    names = [] if combine_terms is None else combine_terms
    for name in names if np.iterable(names) and not isinstance(names, str) else [names]:
        if not (chosen := [own for own in terms if own.holds(name)]):
            raise FormulaError(
                f"combine_terms names {name!r}, which is no variable of the terms {listing(own.name for own in terms)}."
            )
        tests.append((name, wald_of(fit, chosen)))
    return tests


def _of_constraints(fit: Fitted, given: Any) -> list[tuple[str, TermTest]]:
    pairs = [] if given is None else given
    if not isinstance(pairs, Sequence) or not all(isinstance(own, tuple | list) and len(own) == 2 for own in pairs):
        raise FormulaError("extra_constraints is a list of pairs: a name, and constraints as wald_test takes them.")
    tests = []
    for name, written in pairs:
        weights, values = read_constraints(written, fit.estimate.labels)
        chi_squared, df = Constraints(fit, weights, values).chi_squared()
        tests.append((str(name), TermTest(chi_squared, df, joint_reference(fit.estimate, weights))))
    return tests
