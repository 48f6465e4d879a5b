"""Tests of nested models."""

import pytest
from scipy import stats

import selformula as sf
from tests import simulated


def test_the_likelihood_ratio_test():
    catch = simulated.paired(2, hauls=8, fish=60, sd=0.6)
    line, both, mixed = (sf.fit(f"rho ~ {terms}", catch) for terms in ("length", "dn + length", "length + 1|haul"))
    assert sf.likelihood_ratio_test(both, line).pvalue == pytest.approx(stats.chi2.sf(2 * (both.llf - line.llf), 1))
    test = sf.likelihood_ratio_test(line, mixed)
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (mixed.llf - line.llf), 1) / 2)
    assert "boundary" in str(test)
    with pytest.raises(sf.FormulaError, match="not nested.*dn"):
        sf.likelihood_ratio_test(sf.fit("rho ~ dn", catch), mixed)
