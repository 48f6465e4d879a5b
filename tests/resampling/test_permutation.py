"""Permutation tests: their power and their size."""

import pytest
from scipy import stats

import selformula as sf
from tests import simulated
from tests.simulated import flat


@pytest.mark.parametrize("make", [simulated.paired, simulated.unpaired], ids=["paired", "unpaired"])
def test_permutation_tests_find_what_is_there_and_hold_their_size(make):
    def p(seed, null, **truth):
        return sf.permutation_test(make(seed, **truth), **null, n=99, seed=1).pvalue

    assert p(1, {"null": "gears"}, log_rho=flat(-1.2)) <= 0.02
    assert p(1, {"null": "length"}, log_rho=lambda length: (20 - length) / 10) <= 0.02
    assert p(1, {"covariate": "dn"}, log_rho=flat(0), night=-2) <= 0.02
    for null, level in (({"null": "gears"}, 0), ({"null": "length"}, 0.7), ({"covariate": "dn"}, 0.7)):
        assert stats.kstest([p(seed, null, log_rho=flat(level)) for seed in range(25)], "uniform").pvalue > 0.01


def test_a_permutation_test_needs_replicates(smelt_fit):
    with pytest.raises(sf.DataError, match="several hauls or tows"):
        sf.permutation_test(smelt_fit)
