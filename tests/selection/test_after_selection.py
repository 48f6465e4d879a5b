"""Intervals that allow for the choice of a model, and fits that say when theirs do not."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import selformula as sf
from tests import simulated
from tests.benchmarks.selection import pairs_of, weak_slope

NESTED = {"flat": "rho ~ 1 + 1|pair", "line": "rho ~ length + 1|pair"}
CURVES = {name: f"r ~ {name}(length)" for name in ("logistic", "probit", "richards")}
ENDS = np.array([12.0, 44.0])
SAVED = Path(__file__).parents[1] / "saved" / "format_1"


@pytest.fixture(scope="module")
def weak():
    ranked = sf.compare(NESTED, pairs_of("weak slope", 2), "bic")
    assert ranked.table.index[0] == "flat"
    return ranked


@pytest.fixture(scope="module")
def by_qaic():
    return sf.compare(CURVES, simulated.covered(1, fish=100), "qaic", c_hat=4.0)


def said(fit):
    return str(fit.summary()).count("chosen by")


def test_the_interval_keeps_a_slope_too_weak_to_be_chosen(weak):
    average, line = weak.average.get_prediction(ENDS), weak.fits["line"].get_prediction(ENDS)
    assert (average.se / average.predicted < 0.9 * line.se / line.predicted).all()
    for simultaneous in (False, True):
        assert average.conf_int(0.1, simultaneous) == pytest.approx(line.conf_int(0.1, simultaneous))
    assert weak.average.get_prediction(ENDS, gear="b").conf_int() == pytest.approx(1 / line.conf_int()[:, ::-1])


def test_it_covers_where_the_best_model_does_not():
    held = {"best": [], "average": []}
    for seed in range(40):
        ranked = sf.compare(NESTED, pairs_of("weak slope", seed), "bic")
        for name, own in held.items():
            curve = getattr(ranked, name)
            [(low, high)] = curve.get_prediction(ENDS[1:]).ratio(curve.get_prediction(ENDS[:1])).conf_int()
            own.append(low <= np.exp(np.ptp(weak_slope(ENDS))) <= high)
    assert np.mean(held["best"]) < 0.5
    assert np.mean(held["average"]) >= 0.9


def test_a_wide_model_with_no_weight_still_counts():
    catch = simulated.paired(1, hauls=12, log_rho=simulated.flat(0.3))
    ranked = sf.compare({"flat": "rho ~ 1 + 1|haul", "wide": "rho ~ dn * s(length) + length|haul"}, catch, "bic")
    assert ranked.table.loc["wide", "weight"] < 1e-9
    # It needs a covariate that the average does not, so it cannot be asked.
    assert ranked.average.get_prediction(ENDS).conf_int() == pytest.approx(ranked.best.get_prediction(ENDS).conf_int())
    ranked = sf.compare({"flat": ranked.best, "wide": "rho ~ s(length) + s(length)|haul; phi ~ 1"}, catch, "bic")
    assert ranked.table.loc["wide", "weight"] < 1e-9
    average, best = (np.ptp(own.get_prediction(ENDS).conf_int(), axis=1) for own in (ranked.average, ranked.best))
    assert (average > 1.1 * best).all()


def test_a_large_model_that_fits_badly_does_not_count():
    ranked = sf.compare(["rho ~ length + 1|haul", "rho ~ s(length) + dn + depth"], simulated.paired(1, sd=0.8))
    assert ranked.average.get_prediction(ENDS).conf_int() == pytest.approx(ranked.best.get_prediction(ENDS).conf_int())


def test_models_of_one_size_have_burnham_and_andersons_interval():
    ranked = sf.compare([CURVES["logistic"], CURVES["probit"]], simulated.covered(1, fish=60))
    row = ranked.average.retention_lengths().loc["L25"]
    reach = stats.norm.ppf(0.975) * row["se"]
    assert row[["ci_lower", "ci_upper"]].tolist() == pytest.approx([row["estimate"] - reach, row["estimate"] + reach])


def test_a_wide_model_that_fits_noise_does_not_shut_out_the_others():
    formulas = [f"r ~ {name}(length/mesh)" for name in ("normal", "lognormal", "bilognormal")]
    ranked = sf.compare(formulas, simulated.gillnets(1, fish=150))
    wide, average = (own.retention_lengths("M60").loc["mode"] for own in (ranked.fits[formulas[2]], ranked.average))
    assert average["ci_lower"] < 0.42 * 60 < wide["ci_lower"]


def test_contrasts_of_averages(weak):
    small, large = (weak.average.get_prediction([length]) for length in ENDS)
    line = weak.fits["line"]
    own = line.get_prediction(ENDS[1:]).ratio(line.get_prediction(ENDS[:1]))
    ratio, weight, slope = large.ratio(small), weak.average.weights["line"], np.log(own.predicted)
    assert np.log(ratio.predicted) == pytest.approx(weight * slope)
    variance = weight * (own.se / own.predicted) ** 2 + weight * (1 - weight) * slope**2
    assert (ratio.se / ratio.predicted) ** 2 == pytest.approx(variance)
    assert ratio.conf_int() == pytest.approx(own.conf_int(), rel=0.01)
    other = sf.compare(NESTED, pairs_of("weak slope", 3)).average.get_prediction(ENDS[:1])
    assert small.difference(other).se == pytest.approx(np.hypot(small.se, other.se))
    with pytest.raises(sf.FormulaError, match="from averages"):
        small.ratio(own)


def test_c_hat_enters_the_errors_of_the_best_and_the_average(by_qaic):
    weights = by_qaic.table["weight"]
    own = {name: by_qaic.fits[name].retention_lengths().loc["L50"] for name in weights.index}
    row = by_qaic.average.retention_lengths().loc["L50"]
    variances = [4 * one["se"] ** 2 + (one["estimate"] - row["estimate"]) ** 2 for one in own.values()]
    assert row["se"] ** 2 == pytest.approx(weights @ variances)
    assert row["ci_upper"] - row["ci_lower"] > 3.9 * np.sqrt(weights @ [4 * one["se"] ** 2 for one in own.values()])
    plain = by_qaic.fits[weights.index[0]].bse.to_numpy()
    assert by_qaic.best.bse.to_numpy() == pytest.approx(2 * plain)
    assert by_qaic.best.correct_overdispersion(9.0).bse.to_numpy() == pytest.approx(3 * plain)


@pytest.mark.parametrize("how", ["corrected", "jackknife"])
def test_c_hat_does_not_enter_twice(how):
    fit = sf.fit(CURVES["logistic"], simulated.covered(1), cov_type="jackknife" if how == "jackknife" else "model")
    fit = fit.correct_overdispersion(3.0) if how == "corrected" else fit
    ranked = sf.compare([fit], criterion="qaic", c_hat=4.0)
    for curve in (ranked.best, ranked.average):
        assert curve.get_prediction([25]).se == pytest.approx(fit.get_prediction([25]).se)


def test_the_best_says_that_it_was_chosen_wherever_it_goes(by_qaic, tmp_path):
    for best in (
        by_qaic.best,
        sf.load(by_qaic.save(tmp_path / "all.json")).best,
        sf.load(by_qaic.best.save(tmp_path / "best.json")),
        sf.compare({"cod": by_qaic}).best["cod"],
    ):
        assert said(best) == 1
        assert any("ignore the selection" in note and "average.bootstrap()" in note for note in best.notes)
        assert best.bse.equals(by_qaic.best.bse)
    page = by_qaic.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("ignore the selection") == page.count("multiplied by 2") == 1


def test_the_users_own_fit_is_left_as_it_was(pairs):
    fits = [sf.fit(formula, pairs) for formula in ("rho ~ length + 1|haul", "rho ~ 1 + 1|haul")]
    errors = fits[0].bse.copy()
    ranked = sf.compare(fits, criterion="qaic", c_hat=2.0)
    assert [said(fit) for fit in (ranked.best, *fits)] == [1, 0, 0]
    assert fits[0].bse.equals(errors)
    assert said(sf.compare(ranked.fits).best) == 1
    assert sf.compare(fits[:1]).best is fits[0]


def test_the_summary_of_an_average(weak, by_qaic, tmp_path):
    text = str(weak.average.summary(alpha=0.1))
    shown = weak.average.get_prediction([29]).summary_frame(0.1).iloc[0]
    assert all(part in text for part in ("90%", NESTED["line"], f"{shown['ci_upper']:#.4g}"))
    assert all(part in by_qaic.average.summary().as_html() for part in ("L50", "c-hat 4"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert str(sf.load(weak.average.save(tmp_path / "average.json")).summary(0.1)) == text


def test_an_average_of_format_1_says_that_a_new_one_would_differ(tmp_path):
    with pytest.warns(sf.EstimateWarning, match="would differ"):
        old = sf.load(SAVED / "average.json")
    with pytest.warns(sf.EstimateWarning, match="would differ"):
        again = sf.load(old.save(tmp_path / "again.json"))
    assert again.get_prediction([22]).summary_frame().equals(old.get_prediction([22]).summary_frame())
    assert "Run the comparison again" in " ".join(str(again.summary()).split())
    ranked = sf.load(SAVED / "comparison.json")
    with pytest.warns(sf.EstimateWarning, match="would differ"):
        assert "from the standard errors" in str(ranked.average.summary())
    assert "widest" in str(sf.compare(ranked.fits).average.summary())
