"""Ranking by held-out hauls, on simulated catches."""

import numpy as np
import pytest
from scipy import special, stats

import selformula as sf
from selformula.holders import record_of
from tests.benchmarks.term_tests import catch_of, simulated_pairs

TABLE = simulated_pairs(2, bend=0.5, n_pairs=12)
CATCH = catch_of(TABLE)
MODELS = {"flat": "ρ ~ 1", "pairs": "ρ ~ 1 + (1|pair)", "bent": "ρ ~ s(length) + (1|pair)"}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(150)


@pytest.fixture(scope="module")
def models():
    return sf.compare(MODELS, CATCH, "cv")


def scores(models, name):
    return record_of(models).criterion.held_out[name]


def log_likelihood(rows, logit):
    return stats.binom.logpmf(rows["test"], rows["test"] + rows["control"], special.expit(logit)).sum(axis=-1)


@pytest.mark.parametrize("name", ["flat", "pairs"])
@pytest.mark.parametrize("pair", [1, 5, 11])
def test_the_density_agrees_with_quadrature_after_a_separate_fit(models, name, pair):
    params = sf.fit(MODELS[name], catch_of(TABLE[TABLE["pair"] % 10 != pair % 10])).params
    logit = params["rho:Intercept"] + params.get("rho:sd(1|pair)", 0.0) * NODES[:, None]
    exact = special.logsumexp(log_likelihood(TABLE[TABLE["pair"] == pair], logit), b=WEIGHTS / WEIGHTS.sum())
    assert scores(models, name)[pair] == pytest.approx(-2 * exact, abs=0.01)


def test_correlated_effects_agree_with_quadrature():
    table, formula = simulated_pairs(3, slope_sd=0.05, n_pairs=10).eval("x = length - 30"), "ρ ~ x + (x|pair)"
    a, b, sd_a, sd_b, cor = sf.fit(formula, catch_of(table[table["pair"] != 4])).params
    u, v = (own.reshape(-1, 1) for own in np.meshgrid(NODES, NODES))
    rows, weights = table[table["pair"] == 4], np.outer(WEIGHTS, WEIGHTS).ravel() / WEIGHTS.sum() ** 2
    logit = a + sd_a * u + (b + sd_b * (cor * u + np.sqrt(1 - cor**2) * v)) * rows["x"].to_numpy()
    exact = special.logsumexp(log_likelihood(rows, logit), b=weights)
    assert scores(sf.compare([formula], catch_of(table), "cv"), formula)[4] == pytest.approx(-2 * exact, abs=0.03)


def test_the_table_has_the_error_of_each_difference(models):
    table, differences = models.table, scores(models, "pairs") - scores(models, "bent")
    assert list(table.index) == ["bent", "pairs", "flat"] and models.best.model.formula == MODELS["bent"]
    assert table.loc["pairs", "delta"] == pytest.approx(differences.sum())
    assert table.loc["pairs", "delta_se"] == pytest.approx(12 * stats.sem(differences))
    np.testing.assert_allclose(table["weight"], special.softmax(-table["cv"].to_numpy() / 2))


def test_the_order_of_the_rows_does_not_matter(models):
    shuffled = sf.compare(MODELS, catch_of(TABLE.sample(frac=1, random_state=0)), "cv")
    np.testing.assert_allclose(shuffled.table["cv"], models.table["cv"], atol=0.01)


def test_an_average_is_bootstrapped_and_saved(tmp_path):
    models = sf.compare(["ρ ~ 1 + (1|pair)", "ρ ~ length + (1|pair)"], CATCH, "cv")
    models.save(tmp_path / "models.json")
    loaded = sf.load(tmp_path / "models.json")
    assert loaded.table.equals(models.table) and "CV" in str(loaded.average.summary())
    boot = loaded.average.bootstrap(20, seed=1)
    weights = record_of(boot)._weights[:, :, 0]
    assert weights.shape == (2, 20) and weights.std(axis=1).min() > 0


def test_clusters_are_held_out_whole():
    catch = catch_of(TABLE.assign(trip=TABLE["pair"] // 2))
    models = sf.compare({"trips": "ρ ~ 1 + (1|trip/pair)", "pairs": MODELS["pairs"]}, catch, "cv")
    assert len(scores(models, "pairs")) == 6 and "6 clusters of trip" in models.notes[0]


def test_pooled_tows_are_scored_by_fold():
    table = TABLE[TABLE["pair"] < 3]
    catch = sf.Catch.from_wide(table, counts=["test", "control"], length="length", tow="pair")
    expected = [
        log_likelihood(table[table["pair"] == k], np.log(rest["test"].sum() / rest["control"].sum()))
        for k in range(3)
        for rest in [table[table["pair"] != k]]
    ]
    np.testing.assert_allclose(scores(sf.compare(["ρ ~ 1"], catch, "cv"), "ρ ~ 1"), -2 * np.array(expected), atol=0.01)


def test_a_rare_level_is_spread_over_the_folds():
    catch = catch_of(TABLE.assign(rare=TABLE["pair"] % 10 == 0))
    assert np.isfinite(sf.compare(["ρ ~ rare + (1|pair)"], catch, "cv").table["cv"]).all()


def test_what_cannot_be_predicted_is_refused():
    with pytest.raises(sf.FormulaError, match=r"coefficient for each haul.*\(1\|pair\)"):
        sf.compare(["ρ ~ 1", "ρ ~ pair"], CATCH, "cv")
    with pytest.raises(sf.DataError, match="rests on a single haul"):
        sf.compare(["ρ ~ rare"], catch_of(TABLE.assign(rare=TABLE["pair"] == 0)), "cv")
    with pytest.raises(sf.DataError, match="haul= or tow="):
        sf.compare(["r ~ logistic(length)"], sf.datasets.load_smelt_codend(), "cv")
