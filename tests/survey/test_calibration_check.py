"""A curve against the catch that it was fitted to, by hand and on known truths. All data is simulated."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import selformula as sf
from selformula.resampling import calibration_check
from tests import simulated
from tests.benchmarks import surveys
from tests.survey.test_survey import small


def wide(frame):
    return sf.Catch.from_wide(frame, ["a", "b"], haul="haul", fractions=["q", 1])


def warnings_of(call):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        call()
    return [str(own.message) for own in seen if "calibration_check" in str(own.message)]


def test_the_totals_and_the_jackknife_by_hand():
    frame, formula = simulated.paired_frame(1, hauls=8), "rho ~ length + 1|haul"

    def totals(rows):
        rho, a, b = sf.fit(formula, wide(rows)).predict(rows["length"]), rows["a"] / rows["q"], rows["b"]
        return np.array([[(a / rho).sum(), b.sum()], [(b * rho).sum(), a.sum()]]) / rows["haul"].nunique()

    table, whole = sf.fit(formula, wide(frame)).calibration_check(alpha=0.1), totals(frame)
    logs = np.log([np.divide(*totals(frame[frame["haul"] != haul]).T) for haul in frame["haul"].unique()])
    reach = stats.t.ppf(0.95, 7) * np.sqrt(7 * logs.var(axis=0))
    assert list(table.index) == [("a", "b"), ("b", "a")]
    assert table[["calibrated", "target"]].to_numpy() == pytest.approx(whole)
    assert table["ci_lower"].to_numpy() == pytest.approx(np.divide(*whole.T) * np.exp(-reach), rel=1e-3)
    assert table["ci_upper"].to_numpy() == pytest.approx(np.divide(*whole.T) * np.exp(reach), rel=1e-3)


def test_a_constant_ratio_of_pooled_catches_is_exact():
    frame = simulated.paired_frame(2).assign(swept=lambda rows: 1 + rows["haul"] % 3, c=lambda rows: rows["b"] // 2)
    paired = sf.Catch.from_wide(frame, ["a", "b"], haul="haul", fractions=["q", 1], effort=["swept", 2])
    three = sf.Catch.from_wide(frame, ["a", "b", "c"], haul="haul")
    for formula, catch in (
        ("rho ~ 1", paired.pooled()),
        ("rho ~ dn", paired.pooled(by="dn")),
        ("rho ~ 1", simulated.unpaired(1)),
        ("rho[b] ~ 1", three.pooled()),
    ):
        table = sf.fit(formula, catch).calibration_check()
        assert table[["ratio", "ci_lower", "ci_upper"]].to_numpy() == pytest.approx(1, abs=1e-3)


def test_an_offset_counts_as_effort():
    frame = simulated.paired_frame(1, hauls=8)
    by_offset = sf.fit("rho ~ 1 + offset(log(q)) + 1|haul", sf.Catch.from_wide(frame, ["a", "b"], haul="haul"))
    by_effort = sf.fit("rho ~ 1 + 1|haul", sf.Catch.from_wide(frame, ["a", "b"], haul="haul", effort=["q", 1]))
    assert by_offset.calibration_check()["ratio"].to_numpy() == pytest.approx(
        by_effort.calibration_check()["ratio"], rel=0.03
    )


def test_a_codend_is_checked_against_the_whole_catch():
    frame = simulated.covered_frame(1)
    fit, rows = sf.fit("r ~ logistic(length)", simulated.codend_catch(frame)), frame[frame["length"] >= 24]
    r, whole = fit.predict(rows["length"]), rows["codend"] + rows["cover"] / rows["q_cover"]
    expected = [(rows["codend"] / r).sum() / whole.sum(), (whole * r).sum() / rows["codend"].sum()]
    assert fit.calibration_check(length_range=(24, None))["ratio"].tolist() == pytest.approx(expected)


def test_lengths_that_a_steep_curve_lets_go_raise_no_alarm():
    fits = [sf.fit("r ~ logistic(length)", simulated.covered(seed, L50_sd=0, SR=3)) for seed in range(100, 110)]
    assert sum(len(warnings_of(lambda fit=fit: small().abundance(selectivity=fit))) for fit in fits) <= 1


def test_a_gear_is_checked_against_its_control_apart_from_its_fishing_power():
    catch = simulated.controlled(1, hauls=20, L50_sd=0, p=2.0, p_sd=0.5)
    table = sf.fit("r ~ logistic(length); p ~ 1 + (1|haul)", catch).calibration_check(length_range=(22, None))
    assert list(table.index) == [("test", "control"), ("control", "test")]
    assert table["ratio"].to_numpy() == pytest.approx(1, abs=0.03)
    assert ((table["ci_lower"] < 1) & (table["ci_upper"] > 1)).all()


def test_an_average_is_checked_with_its_own_curve():
    frame = simulated.paired_frame(1, hauls=8, log_rho=simulated.flat(0.5))
    average = sf.compare(["rho ~ 1 + 1|haul", "rho ~ length + 1|haul"], wide(frame)).average
    expected = (frame["b"] * average.predict(frame["length"])).sum() / (frame["a"] / frame["q"]).sum()
    row = average.calibration_check().loc["b", "a"]
    assert row["ci_lower"] < row["ratio"] == pytest.approx(expected)


def test_what_cannot_be_checked_is_refused(gang_fit):
    with pytest.raises(sf.FormulaError, match="cover or a control"):
        gang_fit.calibration_check()
    with pytest.raises(sf.FormulaError, match="differs by 'haul'"):
        sf.fit("rho ~ haul", simulated.paired(1, hauls=4)).calibration_check()
    one_haul = sf.fit("rho ~ length", simulated.paired(1, hauls=1))
    with pytest.raises(sf.DataError, match="no fish of these lengths"):
        one_haul.calibration_check(length_range=(500, None))
    with pytest.warns(sf.EstimateWarning, match="no interval"):
        assert one_haul.calibration_check()["ci_lower"].isna().all()


@pytest.mark.parametrize("source", surveys.SOURCES[:3])
def test_a_survey_warns_of_the_typical_hauls_curve_and_the_pooled_one_is_right(source):
    rng = np.random.default_rng(1)
    catch, stock = surveys.experiment(rng, source, 300), surveys.survey(rng, source, 1500)
    typical, pooled = sf.fit("rho ~ length + 1|tow", catch), sf.fit("rho ~ length", catch.pooled())
    assert "pooled()" in warnings_of(lambda: stock.abundance(efficiency=typical, gear="own"))[0]
    assert not warnings_of(lambda: stock.abundance(efficiency=pooled, gear="own"))
    row = stock.abundance(efficiency=pooled, gear="own").iloc[0]
    assert row["ci_lower"] < surveys.MEANS @ surveys.STRATA["size"] < row["ci_upper"]


def test_averages_and_bootstraps_are_checked_too_and_the_refits_are_made_once():
    catch = surveys.experiment(np.random.default_rng(2), "survey's gear", 100)
    fit = sf.fit("rho ~ length + 1|tow", catch)
    with mock.patch.object(calibration_check, "leave_one_out", wraps=calibration_check.leave_one_out) as refits:
        for source in (fit, sf.compare([fit]).average, fit.bootstrap(5, seed=1)):
            assert warnings_of(lambda source=source: small().abundance(efficiency=source, gear="own"))
        assert refits.call_count == 1
        sound = sf.fit("rho ~ length + 1|tow", surveys.experiment(np.random.default_rng(2), "none", 20))
        assert not warnings_of(lambda: small().abundance(efficiency=sound, gear="own"))
        assert refits.call_count == 1


def test_only_the_direction_that_the_survey_uses_counts():
    hauls = pd.DataFrame({"haul": range(40), "length": 30, "q": 1.0, "a": [900, 1100] * 20, "b": 1000})
    fit = sf.fit("rho ~ 1", wide(hauls), bounds={"rho:Intercept": (0.2, 0.2)})
    more, less = (warnings_of(lambda gear=gear: small().abundance(efficiency=fit, gear=gear))[0] for gear in "ba")
    assert "in b, the curve gives 22% more" in more
    assert "in a, the curve gives 18% less" in less
