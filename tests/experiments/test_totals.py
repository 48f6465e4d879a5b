import numpy as np
import pandas as pd
import pytest
from scipy import stats

import selformula as sf
from tests.simulated_totals import weighed_pairs

GEARS, EFFORT = ["new", "old"], ["new_effort", "old_effort"]
TABLE = weighed_pairs(3, 24, uneven=0.3, night=1.5)
COUNTS = TABLE.assign(new=(3 * TABLE["new"]).round(), old=(3 * TABLE["old"]).round())


def totals(table, **options):
    return sf.Catch.from_totals(table, GEARS, haul="pair", **options)


@pytest.fixture(scope="module")
def weights():
    return sf.fit("rho ~ dn", totals(TABLE, effort=EFFORT))


@pytest.mark.parametrize(
    ("formula", "cluster", "params", "errors"),
    [
        ("rho ~ 1", None, [2.4765514749], [1.0196436592]),
        ("rho ~ 1", "trip", [2.4765514749], [1.0420854676]),
        (
            "rho ~ dn + depth",
            None,
            [2.038088765906, 1.542222614506, -0.010499797233],
            [2.025372724708, 1.252653081200, 0.027873965743],
        ),
    ],
)
def test_weights_against_r(formula, cluster, params, errors):
    # glm(cbind(new, old) ~ offset(log(new_effort / old_effort)) + ..., quasibinomial), on the pairs with a catch,
    # and sqrt((n - 1)^2 / n * var(...)) of its coefficients without each pair or trip.
    fit = sf.fit(formula, totals(TABLE, effort=EFFORT), cluster=cluster)
    assert fit.cov_type == "jackknife"
    np.testing.assert_allclose(fit.params, params, rtol=1e-8)
    np.testing.assert_allclose(fit.bse, errors, rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_ratio_of_totals_in_any_unit(seed):
    table = weighed_pairs(seed)
    caught = table.loc[table["new"] + table["old"] > 0, GEARS].to_numpy()
    without = np.log(np.divide(*(caught.sum(axis=0) - caught).T))
    estimate, error = (
        np.log(table["new"].sum() / 3 / (table["old"].sum() / 2)),
        np.sqrt((len(caught) - 1) * without.var()),
    )
    df = round(caught.sum() ** 2 / (caught.sum(axis=1) ** 2).sum())
    unit = 10.0 ** (5 * seed - 8)
    fit = sf.fit("rho ~ 1", totals(table.assign(**{gear: table[gear] * unit for gear in GEARS}), effort=[3, 2]))
    assert fit.params.iloc[0] == pytest.approx(estimate, abs=1e-10)
    np.testing.assert_allclose(fit.conf_int().iloc[0], stats.t.interval(0.95, df, estimate, error), atol=1e-6)


def test_uneven_efforts_weigh_each_pairs_catch_per_effort():
    rho = sf.fit("rho ~ 1", totals(TABLE, effort=EFFORT)).predict({})[0]
    (new, old), (first, second) = TABLE[GEARS].T.to_numpy(), TABLE[EFFORT].T.to_numpy()
    weight = first * second / (rho * first + second)
    assert rho == pytest.approx((weight @ (new / first)) / (weight @ (old / second)), rel=1e-9)


def test_grams_are_the_same_as_kilograms():
    grams = TABLE.assign(**{gear: (TABLE[gear] * 1000).round() for gear in GEARS})
    found = []
    for table in (grams, grams.assign(**{gear: grams[gear] / 1000 for gear in GEARS})):
        fit = sf.fit("rho ~ dn", totals(table, weighed=True))
        tests = fit.wald_test_terms().table["pvalue"], [sf.permutation_test(fit, n=99, seed=1).pvalue]
        found.append(np.concatenate([fit.bse, *tests, fit.residuals(), fit.bootstrap(10, seed=1).conf_int()[0]]))
    np.testing.assert_allclose(*found, rtol=1e-6)


def test_three_gears_have_the_ratios_of_their_totals():
    fit = sf.fit("rho ~ 1", sf.Catch.from_totals(TABLE, [*GEARS, "third"], haul="pair"))
    np.testing.assert_allclose(np.exp(fit.params), TABLE[GEARS].sum() / TABLE["third"].sum(), rtol=1e-8)
    assert "rho[old]" in str(fit.summary()) and len(fit.plot()) == 2


def test_a_gear_that_caught_in_one_haul_is_a_warning():
    with pytest.warns(sf.EstimateWarning, match="Without haul '1' the ratio runs off"):
        sf.fit("rho ~ 1", totals(TABLE.assign(old=[2.5] + [0] * 23)))


def test_counts_are_a_catch_of_one_length():
    models = sf.compare_efficiency(totals(COUNTS, effort=EFFORT), "dn")
    assert sorted(models.table.index) == sorted(["BI0", "BI1", "BB0", "BB1", f"{models.table.index[0][:3]}a"])
    at_length = sf.Catch.from_wide(COUNTS.assign(length=30), GEARS, haul="pair", effort=EFFORT)
    same = sf.fit(models.best.model.formula, at_length)
    assert models.best.aic == pytest.approx(same.aic)
    np.testing.assert_allclose(models.best.params, same.params, atol=1e-6)
    assert "rho at dn = night" in str(models.average.summary())
    assert models.best.simulate(1).length is None


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda fit, name=name: getattr(fit, name)
            for name in ("llf", "aic", "aicc", "bic", "deviance", "dispersion", "hessv")
        ),
        *(
            lambda fit, name=name: getattr(fit, name)()
            for name in ("goodness_of_fit", "deviance_test", "profile_intervals", "simulate", "precision")
        ),
        lambda fit: fit.correct_overdispersion(2),
        lambda fit: fit.residuals("quantile"),
        lambda fit: fit.bootstrap(5, levels=("haul", "fish")),
        lambda fit: fit.bootstrap(5, levels="parametric"),
        lambda fit: fit.model.fit(cov_type="model"),
        lambda fit: sf.likelihood_ratio_test(fit, fit),
        lambda fit: sf.compare([fit], criterion="cv"),
        lambda fit: sf.compare_efficiency(fit.model.catch),
        lambda fit: sf.fit("rho ~ 1", fit.model.catch, reml=True),
        *(
            lambda fit, formula=formula: sf.fit(formula, fit.model.catch)
            for formula in ("rho ~ 1; phi ~ 1", "rho ~ 1 + (1|pair)", "rho ~ s(depth)")
        ),
    ],
)
def test_weights_have_no_likelihood(weights, call):
    with pytest.raises(sf.FormulaError, match="weights"):
        call(weights)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: sf.fit("rho ~ s(length)", fit.model.catch),
        lambda fit: sf.fit("r ~ logistic(length)", fit.model.catch),
        lambda fit: sf.compare_polynomials(fit.model.catch),
        lambda fit: sf.permutation_test(fit, "length"),
        lambda fit: fit.model.catch.binned(2),
        lambda fit: fit.model.catch.indicators(20),
        lambda fit: fit.indicators(20),
        lambda fit: fit.plot_frequencies(),
    ],
)
def test_totals_have_no_lengths(weights, call):
    with pytest.raises(sf.FormulaError, match="totals only"):
        call(weights)


def test_the_plots_show_the_catches(weights):
    day = TABLE[(TABLE["dn"] == "day") & (TABLE["new"] + TABLE["old"] > 0)]
    points = weights.plot()[0].collections[-1].get_offsets()
    np.testing.assert_allclose(points, (day[GEARS].to_numpy() / day[EFFORT].to_numpy())[:, ::-1])
    assert sf.fit("rho ~ depth", weights.model.catch).plot().get_xlabel() == "depth"
    assert sf.fit("rho ~ 1", sf.Catch.from_totals(TABLE, GEARS, tow="pair")).plot().get_ylabel() == "ρ = new / old"


def test_saved_and_reported(weights, tmp_path):
    replicates = weights.bootstrap(20, seed=1, strata="dn")
    for held in (weights, replicates):
        assert str(sf.load(held.save(tmp_path / "held.json")).summary()) == str(held.summary())
    assert not hasattr(sf.load(weights.save(tmp_path / "fit.json")), "aic")
    page = weights.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "rho at dn = night" in page and "(no length)" not in page


def test_a_survey_of_weights_is_converted():
    fit = sf.fit("rho ~ 1", totals(TABLE))
    tows = pd.DataFrame({"tow": range(4), "stratum": "a", "kg": [1.5, 0, 4, 2.5], "swept": 1})
    survey = sf.Survey(tows, None, pd.DataFrame({"stratum": ["a"], "size": [10]}), catch="kg", effort="swept")
    found = survey.abundance(efficiency=fit, gear="old")
    assert found["estimate"].iloc[0] == pytest.approx(10 * 2 * TABLE["new"].sum() / TABLE["old"].sum())
