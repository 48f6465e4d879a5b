"""The table of terms, on simulated pairs."""

import numpy as np
import pytest
from scipy import stats

import selformula as sf
from tests.benchmarks.term_tests import catch_of, simulated_pairs

TABLE = simulated_pairs(1, bend=0.5)
CATCH = catch_of(TABLE)
AREAS = "rho:area[north] = 0, rho:area[west] = 0"


@pytest.fixture(scope="module")
def mixed():
    return sf.fit("ρ ~ area + s(length) + (1|pair)", CATCH)


@pytest.mark.filterwarnings("ignore")
def test_fixed_terms_agree_with_statsmodels_glm():
    import statsmodels.api as sm

    theirs = sm.GLM.from_formula("test + control ~ area + size", TABLE, family=sm.families.Binomial()).fit()
    expected = theirs.wald_test_terms(scalar=True).table.loc[["area", "size"]]
    fit = sf.fit("ρ ~ area + size", CATCH)
    found = fit.wald_test_terms(skip_single=True)
    assert list(found.table.index) == ["rho:area", "rho:size"] and found.distribution == "chi2"
    np.testing.assert_allclose(found.table[expected.columns], expected.astype(float), rtol=1e-3)
    halved = fit.correct_overdispersion(2.0).wald_test_terms(skip_single=True)
    np.testing.assert_allclose(halved.statistic, found.statistic / 2)


def test_a_factor_between_hauls_agrees_with_wald_test(mixed):
    table, joint = mixed.wald_test_terms(extra_constraints=[("areas", AREAS)]).table, mixed.wald_test(AREAS)
    for row in ("rho:area", "areas"):
        np.testing.assert_allclose(table.loc[row], [joint.statistic, joint.pvalue, 2, joint.df_denom], rtol=1e-6)


def test_a_bend_without_a_slope_is_found(mixed):
    found = mixed.wald_test_terms()
    row = found.table.loc["rho:s(length)"]
    assert mixed.pvalues["rho:slope(length)"] > 0.01 and row["pvalue"] < 1e-8 and row["df_constraint"] > 2
    assert list(found.summary_frame()) == ["F", "P>F", "df constraint", "df denom"] and "Random terms" in str(found)


def test_a_collapsed_smooth_is_tested_as_its_line():
    fit = sf.fit("ρ ~ s(length) + (1|pair)", CATCH, bounds={"rho:sd(s(length))": (0, 0)})
    assert fit.wald_test_terms().pvalues[1] == pytest.approx(fit.pvalues["rho:slope(length)"], rel=1e-6)


def test_the_jackknife_gives_hotellings_test():
    fit = sf.fit("ρ ~ area + s(length)", CATCH, cov_type="jackknife")
    table, t_squared = fit.wald_test_terms().table, fit.wald_test(AREAS, use_f=False).statistic
    assert table.loc["rho:area", "pvalue"] == pytest.approx(stats.f.sf(t_squared * 16 / (2 * 17), 2, 16))
    assert table.loc["rho:s(length)", "pvalue"] < 0.01


@pytest.mark.parametrize(
    "terms",
    ["night * s(length)", "te(length, hour, k=4)", "ns(length, 4)", "length + s(length)", "s(length, by=hour)"],
)
def test_each_kind_of_smooth_has_one_row(terms):
    table = sf.fit(f"ρ ~ {terms} + (1|pair)", CATCH).wald_test_terms(combine_terms=["length"]).table
    assert table["pvalue"].iloc[-2:].max() < 1e-4 and table["pvalue"].notna().all() and len(table) <= 4


def test_a_loaded_fit_gives_the_same_table(mixed, tmp_path):
    mixed.save(tmp_path / "fit.json")
    np.testing.assert_allclose(sf.load(tmp_path / "fit.json").wald_test_terms().table, mixed.wald_test_terms().table)


def test_a_held_term_has_no_test():
    found = sf.fit("ρ ~ hour + (1|pair)", CATCH, bounds={"rho:hour": (0.01, 0.01)}).wald_test_terms()
    assert np.isnan(found.table.loc["rho:hour", "pvalue"]) and "held" in found.notes[0]


@pytest.mark.parametrize(
    "bad", [{"combine_terms": ["depth"]}, {"extra_constraints": AREAS}, {"scalar": False}, {"skip_single": "no"}]
)
def test_bad_arguments_are_refused(mixed, bad):
    with pytest.raises(sf.FormulaError, match=next(iter(bad))):
        mixed.wald_test_terms(**bad)


def test_a_smooth_without_a_line_is_tested_on_its_boundary():
    found = sf.fit("ρ ~ s(length, bs='cc', period=30) + (1|pair)", CATCH).wald_test_terms()
    f, p_value, df, denominator = found.table.iloc[1]
    assert p_value == pytest.approx(stats.f.sf(f, df, denominator) / 2, rel=1e-6, abs=0) and p_value < 1e-6
