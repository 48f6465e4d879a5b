"""Pearson's test, the dispersion and the note. tests/benchmarks/goodness.py measures their size and power."""

import pickle

import numpy as np
import pytest
from scipy import stats

import selformula as sf
from selformula.inference import goodness
from selformula.inference.linearised import LinearisedFit
from tests import simulated
from tests.benchmarks.goodness import STUDIES, fitted, pairs

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("study", ["length|pair", "1|pair:length", "nested", "phi, 1|pair", "L50, SR", "gangs, nets"])
def test_a_true_model_of_sparse_data_is_not_overdispersed(study):
    fits = [fitted(study, 40, seed) for seed in range(6)]
    assert np.mean([fit.dispersion for fit in fits]) == pytest.approx(1, abs=0.35)
    assert fits[0].goodness_of_fit().pvalue > 0.01


@pytest.mark.parametrize("study", ["1|pair", "s(length)|pair", "L50, p", "gangs, nets", "SELF, dates"])
def test_real_overdispersion_is_found_beside_random_effects(study):
    fit = fitted(study, 600, 0, noise=0.5)
    test = fit.goodness_of_fit()
    assert test.pvalue < 1e-3
    assert fit.dispersion == pytest.approx(test.statistic / test.df)
    assert "overdispersed" in " ".join(fit.notes)


def test_an_estimated_phi_does_not_crowd_the_pvalues_into_the_middle():
    # Against a chi-squared on its df, these scores have an SD of about 0.3.
    scores = stats.norm.isf([fitted("phi", 600, seed).goodness_of_fit().pvalue for seed in range(15)])
    assert 0.6 < scores.std() < 1.5


def test_dense_data_without_effects_keeps_the_classical_test():
    fit = fitted("no effects", 3000, 0)
    test = fit.goodness_of_fit(0)
    assert test.statistic == pytest.approx((fit.residuals() ** 2).sum())
    assert test.df == len(fit.residuals()) - 2
    pooled = fit.goodness_of_fit()
    assert pooled.df == round(pooled.df)
    assert pooled.pvalue == pytest.approx(stats.chi2.sf(pooled.statistic, pooled.df))


def test_the_df_of_hauls_pooled_whole_are_the_hand_calculation():
    fit = sf.fit("rho ~ 1 + (1|pair)", pairs(np.random.default_rng(1), 40, 0, sd=0.8))
    cells, hauls = fit._record.experiment.cells(fit._record.eta), fit._record.tally.haul
    weight = np.bincount(hauls, cells.expected[:, 0] * cells.probability[:, 1])
    kept = 1 / (1 + fit.params.iloc[1] ** 2 * weight)
    assert fit.goodness_of_fit(1e6).df == pytest.approx(kept.sum() - (weight * kept**2).sum() / (weight * kept).sum())


@pytest.mark.parametrize("study", ["s(length)|pair", "nested", "1|pair:length"])
def test_without_pooling_the_df_are_the_rows_less_the_engines_edf(study):
    fit = fitted(study, 100, 1)
    record = fit._record
    absorbed = len(record.experiment.counts) - fit.goodness_of_fit(0).df
    # The engine's count takes the fixed effects as known when it shrinks the random ones.
    assert record.estimate.total_edf - 2 <= absorbed <= record.estimate.total_edf


@pytest.mark.parametrize("study", ["length|pair", "L50, p", "gangs, nets"])
def test_the_linearised_fit_leaves_the_fits_own_residuals(study):
    fit = fitted(study, 5000, 2)._record
    linear = LinearisedFit(fit, {})
    own = (linear.cells.observed - linear.cells.expected)[linear.cells.exists] / linear.sd
    # Laplace's determinant moves the fixed effects off the joint mode, so only the random ones' part is exact.
    assert linear._shrink(linear.observed())[:, 0] == pytest.approx(own, abs=1e-4)
    assert linear.fixed.shape[1] == len([label for label in fit.estimate.labels if "|" not in label])


def test_the_draws_have_the_mean_that_the_formula_gives():
    pearson = goodness._Pearson(fitted("gangs, nets", 100, 3)._record, 5.0)
    draws = pearson.draws[0]
    assert draws.mean() == pytest.approx(pearson.mean, abs=4 * stats.sem(draws))


@pytest.mark.parametrize("formula", ["rho ~ 1; phi ~ 1", "rho ~ 1 + (1|haul:length)", "rho ~ 1 + (1|haul)"])
def test_counts_with_no_scatter_are_not_rejected(formula):
    frame = simulated.paired_frame(1, hauls=8).assign(b=lambda table: table["a"])
    assert sf.fit(formula, sf.Catch.from_wide(frame, ["a", "b"], haul="haul")).goodness_of_fit().pvalue > 0.99


def test_a_variance_that_is_held_does_not_excuse_the_scatter():
    catch = pairs(np.random.default_rng(0), 600, 0, row=0.6)
    fit = sf.fit(STUDIES["1|pair:length"][0], catch, bounds={"rho:sd(1|pair:length)": (0.3, 0.3)})
    assert fit.goodness_of_fit().pvalue < 1e-6


@pytest.mark.parametrize(
    "formula",
    [
        "rho ~ s(length) + (length||haul)",
        "rho ~ length + (1|haul); phi ~ s(length)",
        "rho ~ length; phi ~ 1 + (1|haul)",
        "rho ~ 0 + (1|haul) + (1|length)",
    ],
)
def test_a_copy_of_a_fit_gives_the_same_test(formula, tmp_path):
    fit = sf.fit(formula, simulated.paired(1, hauls=8, fish=60, phi=10))
    test = fit.goodness_of_fit()
    assert 0 < test.pvalue < 1
    fit.save(tmp_path / "fit.json")
    for copy in (sf.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)), fit.correct_overdispersion(3.0)):
        again = copy.goodness_of_fit()
        assert (again.statistic, again.df, again.pvalue) == pytest.approx((test.statistic, test.df, test.pvalue))
