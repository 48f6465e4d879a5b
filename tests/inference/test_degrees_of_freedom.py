"""Each quantity's degrees of freedom and widening, against exact results, lmerTest and dense matrices."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import selformula as sf
from selformula.holders import record_of
from selformula.inference.intervals import Reference, joint_reference, reference_for
from selformula.inference.prediction import reference_of_prediction
from selformula.notes import Kind
from selformula.storage import outdated
from tests import simulated

Z = np.linspace(-1, 1, 5)


def near_normal(seed, vessel, vessel_sd=0.1, pair_sd=0.05, slope_sd=0.0, fish=20_000):
    """So many fish, at shares so near a half, that the logits are normal with one known variance."""
    rng, n = np.random.default_rng(seed), len(vessel)
    level = rng.normal(0, vessel_sd, n)[vessel] + rng.normal(0, pair_sd, n)
    first = rng.binomial(fish, expit(level[:, None] + rng.normal(0, slope_sd, (n, 1)) * Z)).ravel()
    pair = np.repeat(range(n), len(Z))
    columns = {"pair": pair, "z": np.tile(Z, n), "vessel": [f"v{v}" for v in vessel[pair]], "x": pair % 2 - 0.5}
    return pd.DataFrame(columns).assign(length=lambda own: 30 + 10 * own["z"], a=first, b=fish - first)


def fitted(formula, frame, **options):
    return sf.fit(formula, sf.Catch.from_wide(frame, ["a", "b"], haul="pair"), **options)


def of_parameters(fit):
    return reference_for(record_of(fit).estimate, np.eye(len(fit.params)))


BALANCED, UNEVEN = np.repeat(range(3), 8), np.repeat(range(5), [2, 3, 5, 8, 12])
NESTED = "rho ~ z + x + (1|vessel) + (1|pair)"


@pytest.fixture(scope="module")
def nested():
    return fitted(NESTED, near_normal(1, BALANCED, vessel_sd=0.3))


def test_a_reference_is_by_point():
    reference = Reference.of(np.array([2.0, 7.5]), np.array([1.2, 1.0]))
    assert reference.critical(0.1) == pytest.approx(stats.t.ppf(0.95, [2, 7.5]) * [1.2, 1])
    assert reference.p_value(reference.critical(0.1)) == pytest.approx([0.1, 0.1])
    assert (reference[1].df, reference.widest().df) == (7.5, 2)


def test_balanced_pairs_have_the_one_sample_t_interval():
    frame = near_normal(2, np.zeros(8, int), 0, 0.15)
    means = np.log(frame["a"] / frame["b"]).groupby(frame["pair"]).mean()
    fit = fitted("rho ~ 1 + (1|pair)", frame)
    assert np.ptp(fit.conf_int().iloc[0]) == pytest.approx(np.ptp(stats.t.interval(0.95, 7, 0, means.sem())), rel=2e-3)


def test_each_stratum_has_the_df_of_the_analysis_of_variance(nested):
    reference = of_parameters(nested)
    assert reference.df[[0, 2]] == pytest.approx([2, 20], rel=0.02)
    assert reference.inflation[:3] == pytest.approx(np.sqrt([3 / 2, 1, 21 / 20]), rel=0.01)
    assert reference.df[1] > 1e4
    assert list(reference.df[3:]) == pytest.approx([2, 22])


def test_uneven_vessels_agree_with_lmertest():
    # summary(lmerTest::lmer(log(a / b) ~ z + x + (1|vessel) + (1|pair), frame)): REML's standard errors, and their df.
    fit = fitted(NESTED, near_normal(4, UNEVEN))
    reference = of_parameters(fit)[[0, 2]]
    assert reference.df == pytest.approx([4.0757, 24.1097], rel=0.05)
    assert fit.bse.to_numpy()[[0, 2]] * reference.inflation == pytest.approx([0.056341, 0.016687], rel=0.02)


@pytest.mark.parametrize("terms", ["(z|pair) + (1|vessel)", "(1|pair) + (z|vessel)", "(z||pair) + (z||vessel)"])
def test_the_variances_error_agrees_with_dense_matrices(terms):
    frame = near_normal(5, UNEVEN, 0.016, 0.012, 0.008)
    fit = fitted(f"rho ~ z + x + {terms}", frame)
    estimate, share = record_of(fit).estimate, np.asarray(fit.predict(which="share", conditional=True))
    X, V, slopes = (
        np.column_stack([np.ones(len(frame)), frame[["z", "x"]]]),
        np.diag(1 / (20_000 * share * (1 - share))),
        [],
    )
    for term, effect in zip(terms.split(" + "), [e for e in estimate.effects.values() if e.root is not None]):
        group, columns = frame["pair" if "pair" in term else "vessel"].to_numpy(), X[:, : len(effect.root)]
        same = group[:, None] == group
        V = V + same * (columns @ effect.root @ effect.root.T @ columns.T)
        for i, j in zip(*np.tril_indices(len(effect.root))):
            if i == j or "||" not in term:
                slopes.append(same * (np.outer(X[:, i], X[:, j]) + np.outer(X[:, j], X[:, i])))
    VX = np.linalg.solve(V, X)
    weights = VX @ np.linalg.inv(X.T @ VX)
    P = np.linalg.inv(V) - weights @ VX.T
    covariance = np.linalg.inv([[np.trace(P @ a @ P @ b) / 2 for a in slopes] for b in slopes])
    gradient = np.array([(weights.T @ a @ weights).diagonal() for a in slopes])
    excess = [np.trace(weights.T @ a @ VX) / 2 for a in slopes]

    error = estimate.variance_error
    own = np.einsum("ia,kab,ib->ki", error.coefficients, error.slopes, error.coefficients)
    assert ((error.root.T @ own) ** 2).sum(axis=0) == pytest.approx(
        (gradient.T @ covariance @ gradient).diagonal(), 1e-3
    )
    assert error.shortfall @ own == pytest.approx(excess @ covariance @ gradient, rel=1e-3)
    pushed = np.array([a @ weights for a in slopes])
    concavity = np.einsum("kl,kni,lni->i", covariance, pushed, P @ pushed)
    assert (error.coefficients @ error.concavity @ error.coefficients.T).diagonal() == pytest.approx(
        concavity, 1e-3, 1e-10
    )


def test_a_variance_at_zero_leaves_few_df_between_its_groups():
    frame = near_normal(1, np.repeat(range(3), 8), 0)
    fit = fitted(NESTED, frame)
    assert record_of(fit).estimate.marks == {"rho:sd(1|vessel)": "boundary"}
    assert of_parameters(fit).df[0] < 4.5 and of_parameters(fit).df[2] > 18


def test_a_held_variance_is_known():
    fit = fitted("rho ~ 1 + (1|pair)", near_normal(1, BALANCED), bounds={"rho:sd(1|pair)": (0.1, 0.1)})
    assert np.ptp(fit.conf_int().iloc[0]) == pytest.approx(2 * 1.96 * fit.bse.iloc[0], rel=1e-4)


def test_predictions_contrasts_and_profiles_agree_with_the_coefficients(nested):
    middle, high, other = (
        nested.get_prediction({"z": [z], "x": x}, which="link") for z, x in [(0, -0.5), (1, -0.5), (0, 0.5)]
    )
    limits = nested.conf_int().to_numpy()
    level = nested.get_prediction({"z": [0], "x": 0}, which="link")
    for prediction, own in zip((level, high.difference(middle), other.difference(middle)), limits):
        assert prediction.conf_int()[0] == pytest.approx(own)
    profiles = nested.profile_intervals(list(nested.params.index[:3])).to_numpy()[:, 1:]
    assert np.diff(profiles) == pytest.approx(np.diff(limits[:3]), rel=0.02)
    assert nested.correct_overdispersion(2.0).t_test("rho:x").df_denom == pytest.approx(of_parameters(nested).df[2])


def test_two_experiments_are_compared_by_welchs_test():
    frames = [near_normal(seed, np.zeros(n, int), 0, sd) for seed, n, sd in [(1, 4, 0.15), (2, 15, 0.1)]]
    means = [np.log(own["a"] / own["b"]).groupby(own["pair"]).mean() for own in frames]
    first, second = (fitted("rho ~ 1 + (1|pair)", own).get_prediction([30], which="link") for own in frames)
    welch = stats.ttest_ind(*means, equal_var=False).confidence_interval()
    assert np.ptp(first.difference(second).conf_int()) == pytest.approx(np.ptp(welch), rel=0.015)


def test_a_joint_test_is_hotellings():
    frame = near_normal(3, np.zeros(8, int), 0, 0.15, 0.15)
    lines = np.polyfit(Z, np.log(frame["a"] / frame["b"]).to_numpy().reshape(8, -1).T, 1)
    statistic = 8 * lines.mean(axis=1) @ np.linalg.solve(np.cov(lines), lines.mean(axis=1)) * 6 / (7 * 2)
    test = fitted("rho ~ z + (z|pair)", frame).wald_test(["rho:Intercept", "rho:z"])
    assert (test.statistic, test.df_denom) == pytest.approx((statistic, 6), rel=0.02)


def test_a_joint_test_across_strata_has_the_tail_of_its_sum(nested):
    estimate, rows, rng = record_of(nested).estimate, np.eye(5)[:2], np.random.default_rng(0)
    reference = joint_reference(estimate, rows)
    statistic = 1.5 * rng.standard_t(2, 200_000) ** 2 + rng.chisquare(1, 200_000)
    assert (stats.f.sf(statistic / 2 / reference.inflation**2, 2, reference.df) < 0.05).mean() == pytest.approx(
        0.05, 0.1
    )
    rewritten = joint_reference(estimate, np.array([[1, 30], [2, -5]]) @ rows)
    assert (rewritten.df, rewritten.inflation) == pytest.approx((reference.df, reference.inflation))


def test_a_range_within_hauls_is_not_widened_for_three_hauls():
    fit = sf.fit("r ~ logistic(length); L50 ~ 1 + (1|haul)", simulated.covered(2, hauls=3, fish=3000, L50_sd=3))
    for table in (fit.retention_lengths(), fit.bootstrap(100, seed=1, levels="parametric").retention_lengths()):
        reach = (table["ci_upper"] - table["ci_lower"]) / 2 / table["se"]
        assert reach["SR"] == pytest.approx(1.96, rel=0.2) and reach["L50"] > 2.2


def test_a_hauls_own_curve_has_more_df_the_more_fish_it_has():
    few, many = (fitted("rho ~ 1 + (1|pair)", near_normal(1, np.zeros(6, int), 0, 0.6, fish=n)) for n in (6, 2000))
    df = [reference_of_prediction(fit.get_prediction(conditional=True)).df for fit in (few, many)]
    assert df[0].min() > 5 and df[0].max() < 100 < 1e4 < df[1].min()


def test_the_jackknife_keeps_its_own_t():
    fit = fitted("rho ~ z + (1|pair)", near_normal(1, BALANCED), cov_type="jackknife")
    assert np.diff(fit.conf_int())[:2, 0] / 2 / fit.bse[:2].to_numpy() == pytest.approx(stats.t.ppf(0.975, 23))


def test_the_summary_and_a_saved_file_have_the_df(nested, tmp_path):
    lines = {line.split()[0]: line.split() for line in str(nested.summary()).splitlines() if line.startswith("rho:")}
    assert (lines["rho:Intercept"][3], lines["rho:z"][3]) == ("2.0", ">999")
    pd.testing.assert_frame_equal(sf.load(nested.save(tmp_path / "fit.json")).conf_int(), nested.conf_int())


def test_a_fit_from_format_1_keeps_one_df_and_says_so(nested):
    old = sf.load(Path(__file__).parents[1] / "saved" / "format_1" / "paired.json")
    estimate = record_of(old).estimate
    assert old.t_test(old.params.index[1]).df_denom == estimate.group_df
    assert "A refit's would differ" in old.notes[0]
    assert outdated.of_fit(record_of(old))[0].kind is Kind.CAVEAT
    assert outdated.of_fit(record_of(nested))[0].kind is Kind.UNRELIABLE
