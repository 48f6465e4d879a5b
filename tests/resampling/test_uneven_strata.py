"""Degrees of freedom where the groups that are compared differ in size."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import selformula as sf
from selformula.resampling.units import Units


def unpaired(first, second):
    rng, n = np.random.default_rng(1), first + second
    table = pd.DataFrame({"tow": range(n), "gear": ["a"] * first + ["b"] * second, "length": 20})
    table["n"] = 1 + rng.poisson(20 * rng.lognormal(0, 0.5, n))
    return sf.Catch.from_long(table, gear="gear", gears=["a", "b"], count="n", tow="tow")


def welch_df(*sizes):
    """SciPy's, for samples of the same variance."""
    return round(stats.ttest_ind(*(stats.zscore(np.arange(n), ddof=1) for n in sizes), equal_var=False).df)


def critical_value(fit):
    return ((fit.conf_int()[1] - fit.params) / fit.bse).iloc[0]


@pytest.mark.parametrize("sizes", [(2, 40), (30, 4), (7, 35), (12, 12)])
def test_unpaired_gears_have_welchs_degrees_of_freedom(sizes):
    fit = sf.fit("rho ~ 1", unpaired(*sizes))
    assert critical_value(fit) == pytest.approx(stats.t(welch_df(*sizes)).ppf(0.975))
    assert any("The smallest gives most" in note for note in fit.notes) == (sizes[0] != sizes[1])
    assert f"widened for {welch_df(*sizes)} df" in str(fit.bootstrap(5, seed=1).summary())


def test_so_do_uneven_levels_of_pooled_hauls():
    table = sf.datasets.load_covered_codend(as_frame=True)
    table["net"] = np.where(table["haul"].isin(table["haul"].unique()[:3]), "new", "old")
    catch = sf.Catch.from_wide(table, ["codend", "cover"], cover="cover", haul="haul", fractions=[1, "q_cover"])
    fit = sf.fit("r ~ logistic(length); L50 ~ net", catch.pooled(by="net"))
    assert critical_value(fit) == pytest.approx(stats.t(welch_df(3, 13)).ppf(0.975))


@given(st.lists(st.integers(1, 40), min_size=1, max_size=6))
def test_the_effective_df_lie_between_the_smallest_stratums_and_all(sizes):
    stratum = np.repeat(range(len(sizes)), sizes)
    units, peers = Units("tow", np.arange(len(stratum)), stratum), [size for size in sizes if size > 1]
    assert min(peers, default=1) - 1 <= units.effective[1] <= units.independent[1]
    assert units.effective[0] >= units.effective[1]
    assert len(set(peers)) > 1 or units.effective == units.independent
