"""bs, ns, cyclic smooths, tensor products, and smooths with a numeric by."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, interpolate, special

import selformula as sf
from selformula.formula import splines
from selformula.report import canvas
from tests.shared import needs_shared, real_catch, reference

CYCLE = "s(hour, bs='cc', period=24)"
AT = {"length": [14, 25, 38], "depth": [70, 120, 170], "hour": [1, 9, 20], "z": [0.2, 0.5, 0.9], "f": ["u", "v", "u"]}


def log_rho(length, depth, hour):
    return 0.3 + 0.5 * np.sin(length / 8) * (depth - 120) / 60 + 0.5 * np.cos(2 * np.pi * hour / 24)


def simulated_table():
    rng = np.random.default_rng(5)
    hauls = pd.DataFrame({"haul": range(40), "depth": rng.uniform(50, 190, 40), "hour": rng.uniform(0.5, 23.5, 40)})
    hauls = hauls.assign(z=rng.uniform(0, 1, 40), f=["u", "v"] * 20, trip=np.arange(40) // 8).round(2)
    table = hauls.merge(pd.DataFrame({"length": range(10, 46, 3)}), how="cross")
    table["a"] = rng.binomial(40, special.expit(log_rho(table.length, table.depth, table.hour)))
    return table.assign(b=40 - table.a)


TABLE = simulated_table()


def catch_of(table=TABLE, **options):
    return sf.Catch.from_wide(table, ["a", "b"], haul="haul", **options)


CATCH = catch_of()


def link(fit, at=AT):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.ExtrapolationWarning)
        return np.asarray(fit.predict(at, which="link"))


@needs_shared
@pytest.mark.parametrize("kind", ["splines", "tensors"])
def test_the_reference_fits(kind):
    for case in reference("formulas")[kind]:
        fit = sf.fit(case["formula"], real_catch(case["data"]))
        found = fit.get_prediction(case["at"], which="link")
        if kind == "splines":
            assert (fit.llf, fit.k_params) == pytest.approx((case["llf"], case["k_params"]), abs=0.02)
        assert (np.abs(found.predicted - case["log_rho"]) < (0.02 if kind == "splines" else case["se"])).all()
        assert np.asarray(found.se) == pytest.approx(case["se"], rel=0.05 if kind == "splines" else 0.35)


# glm(cbind(a, b) ~ term, binomial) on TABLE: the last coefficient, and the predictions at lengths 2, 24 and 55.
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("bs(length)", [0.16272, -0.15264, 0.25108, 0.71009]),
        ("bs(length, 6, degree=1)", [0.1724, -0.05306, 0.24028, 0.4696]),
        ("bs(length, knots=c(30, 20), Boundary.knots=c(-5, 50))", [4.0977, -0.92799, 0.23509, 1.51542]),
        ("0 + bs(length, df=6, intercept=TRUE)", [0.31102, -0.69272, 0.23449, 1.80224]),
        ("ns(length)", [0.1143, 0.16683, 0.22793, 0.31402]),
        ("ns(length, 4)", [0.08362, 0.04475, 0.25344, 0.4021]),
        ("ns(log(length), knots=3)", [0.06304, -0.09201, 0.24807, 0.26004]),
        ("ns(length, df=3, Boundary.knots=c(15, 40))", [0.01873, 0.07973, 0.25853, 0.37249]),
        ("0 + ns(length, 4, intercept=TRUE)", [0.14286, 0.04478, 0.25321, 0.37761]),
    ],
)
def test_unpenalised_splines_are_rs_within_and_beyond_the_data(term, expected):
    fit = sf.fit(f"rho ~ {term}", CATCH)
    assert [fit.params.iloc[-1], *link(fit, [2, 24, 55])] == pytest.approx(expected, abs=1e-4)


# gam(cbind(a, b) ~ theirs, binomial, method="ML", knots=list(hour=c(0, 24))) on TABLE: the predictions at AT.
@pytest.mark.parametrize(
    ("ours", "expected"),
    [
        # s(hour, bs='cc')
        ("s(hour, bs='cc', period=24)", [0.7335, -0.0797, 0.5824]),
        # s(length, by=depth, bs='cr')
        ("s(length, by=depth)", [0.2416, 0.2622, 0.1549]),
        # f + s(hour, bs='cc', by=f)
        ("f + s(hour, bs='cc', period=24, by=f)", [0.7079, -0.103, 0.4683]),
        # t2(length, depth, full=TRUE)
        ("te(length, depth)", [-0.2457, 0.1271, -0.0241]),
        # t2(length, hour, bs=c('cr', 'cc'), full=TRUE)
        ("te(length, hour, bs=c('cr', 'cc'), period=24)", [0.8519, -0.094, 0.5562]),
    ],
)
def test_smooths_are_mgcvs(ours, expected):
    assert link(sf.fit(f"rho ~ {ours}", CATCH)) == pytest.approx(expected, abs=0.02)


def test_the_cyclic_basis_is_the_periodic_spline_and_its_penalty_the_integral():
    state = splines.freeze_spline(TABLE.hour.to_numpy(), 7, "cc", 24)
    values, x = np.random.default_rng(0).normal(size=6), np.linspace(-30, 50, 161)
    spline = interpolate.CubicSpline(state["knots"], [*values, values[0]], bc_type="periodic")
    assert splines.cyclic_basis(x, state["knots"]) @ values == pytest.approx(spline(x))
    roughness = integrate.quad(lambda t: spline(t, 2) ** 2, 0, 24, points=state["knots"])[0]
    assert values @ state["penalty"] @ values == pytest.approx(roughness)


def test_a_cycle_wraps_and_warns_only_in_a_long_gap():
    fit = sf.fit(f"rho ~ {CYCLE}", CATCH)
    by_day = sf.fit(f"rho ~ {CYCLE}", catch_of(TABLE[TABLE.hour.between(6, 18)]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.ptp(fit.predict({"length": 20, "hour": [0, 24, -24, 48]})) < 1e-12
        by_day.predict({"length": 20, "hour": [12, 36]})
    with pytest.warns(sf.ExtrapolationWarning, match="hour = 2,"):
        by_day.predict({"length": 20, "hour": [12, 2]})
    with pytest.warns(sf.ExtrapolationWarning, match="hour = 30"):
        sf.fit(f"rho ~ hour + {CYCLE}", CATCH).predict({"length": 20, "hour": 30})
    later = catch_of(TABLE.assign(hour=TABLE.hour + 24 * TABLE.trip))
    assert sf.fit(f"rho ~ {CYCLE}", later).llf == pytest.approx(fit.llf)


def test_a_tensor_finds_the_truth_whatever_the_units_and_is_the_sum_of_its_parts():
    fit = sf.fit(f"rho ~ te(length, depth) + {CYCLE}", CATCH)
    assert link(fit) == pytest.approx(log_rho(*(np.array(AT[n]) for n in ("length", "depth", "hour"))), abs=0.12)
    assert list(fit.edf.index) == ["rho:te(length, depth)", "rho:s(hour)"]
    for same in ("te(I(depth * 1000 + 7), length)", "ti(length) + s(depth, k=5) + ti(length, depth)"):
        other = sf.fit(f"rho ~ {same} + {CYCLE}", CATCH)
        assert (other.llf, other.edf.sum()) == pytest.approx((fit.llf, fit.edf.sum()), abs=0.01)
    table = fit.check_k()
    assert table["k"].tolist() == [25, 10]
    assert table["edf"].to_numpy() == pytest.approx(fit.edf)
    assert fit.model.penalties["rho:te(length, depth)[depth]"].shape == (5, 5)


def test_check_k_finds_a_tensor_too_small():
    rng = np.random.default_rng(1)
    a = rng.binomial(40, special.expit(np.sin(TABLE.length / 4) * (TABLE.depth - 120) / 60))
    fit = sf.fit("rho ~ te(length, depth, k=3)", catch_of(TABLE.assign(a=a, b=40 - a)))
    assert not fit.check_k()["enough"].item()


def test_check_k_keeps_a_smooth_apart_from_the_same_with_by():
    fit = sf.fit("rho ~ s(length) + s(length, by=depth)", CATCH)
    assert fit.check_k()["edf"].to_dict() == pytest.approx(fit.edf.to_dict())


@pytest.mark.parametrize(
    ("short", "full"),
    [
        ("s(length, by=z)", "z + s(length, by=z)"),
        ("s(length, by=z) + s(depth, by=z)", "z + s(length, by=z) + s(depth, by=z)"),
        ("f:z:s(length)", "f:z + f:z:s(length)"),
        ("ti(length, depth, by=z)", "z + ti(length, depth, by=z)"),
        ("s(hour, bs='cc', period=24, by=z)", f"z + z:{CYCLE}"),
        ("poly(z, 2) + s(length, by=z)", "z + I(z^2) + s(length, by=z)"),
        ("s(z) + s(length, by=z)", "s(z) + s(length, by=z) - z"),
        ("(s(length, by=z)||trip)", "(z + s(length, by=z)||trip)"),
    ],
)
def test_a_numeric_by_holds_its_own_effect(short, full):
    first, second = (sf.fit(f"rho ~ {terms}", CATCH) for terms in (short, full))
    assert (first.llf, first.k_params) == pytest.approx((second.llf, second.k_params), abs=1e-3)


def test_a_fit_saved_without_the_effect_of_its_by_keeps_its_curve_and_says_so():
    with pytest.warns(sf.EstimateWarning, match="numeric `by`.*a refit would differ"):
        old = sf.load(Path(__file__).parents[1] / "saved" / "format_1" / "numeric_by_smooth.json")
        assert np.asarray(old.predict({"length": [22, 32], "z": 0.8})) == pytest.approx([1.93443905, 1.55525394])
    assert "rho:z" in sf.fit(old.model.formula, old.model.catch).params


@pytest.mark.parametrize(
    ("small", "term"),
    [
        ("length", "ns(length, 3)"),
        ("f * length", "f * bs(length, df=4)"),
        ("1", CYCLE),
        ("f", f"f * {CYCLE}"),
        ("length * depth", "te(length, depth, k=4)"),
        ("f", "f + te(length, hour, k=4, bs=c('cr', 'cc'), period=24, by=f)"),
        ("s(length)", "s(length) + s(length, by=z)"),
    ],
)
def test_each_term_is_resampled_tested_saved_and_calibrates_a_survey(small, term, tmp_path):
    fit = sf.fit(f"rho ~ {term}", CATCH)
    assert link(sf.load(fit.save(tmp_path / "fit.json"))) == pytest.approx(link(fit))
    replicates = fit.bootstrap(12, seed=1, n_jobs=1, progress=False)
    assert (np.asarray(replicates.get_prediction(AT).se) > 0).all()
    assert link(sf.fit(f"rho ~ {term}", CATCH, cov_type="jackknife")) == pytest.approx(link(fit))
    assert 0 <= sf.likelihood_ratio_test(sf.fit(f"rho ~ {small}", CATCH), fit).pvalue <= 1
    tows = pd.DataFrame(AT).assign(tow=[1, 2, 3], stratum="x", effort=1.0, n=1)
    survey = sf.Survey(
        tows.drop(columns="length"),
        tows[["tow", "length", "n"]],
        pd.DataFrame({"stratum": ["x"], "size": [3]}),
        effort="effort",
        count="n",
    )
    assert survey.abundance(efficiency=fit, gear="b")["estimate"].item() == pytest.approx(np.exp(link(fit)).sum())


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (f"rho ~ 1; phi ~ {CYCLE}", {}),
        ("rho ~ 1; phi ~ te(length, depth, k=3)", {}),
        ("rho ~ 1; phi ~ ns(length, 2)", {}),
        (f"rho ~ 0 + {CYCLE}", {}),
        (f"rho ~ ({CYCLE}|trip)", {}),
        (f"rho ~ (0 + {CYCLE}|trip)", {}),
        ("rho ~ (ns(length, 2)|haul)", {}),
        ("rho ~ (ti(length, depth, k=3)||trip)", {}),
        ("rho ~ te(length, depth, hour, k=3)", {}),
        ("rho ~ s(length) + ti(length, depth) + ti(length, hour)", {}),
        ("r ~ te(length, depth)", {"cover": "b"}),
        ("r ~ ns(length, 3)", {"cover": "b"}),
    ],
)
def test_the_terms_stand_in_any_part_and_left_of_a_bar(formula, options):
    fit = sf.fit(formula, catch_of(**options))
    assert fit.converged
    assert np.isfinite(link(fit)).all()


def test_a_curves_parameter_follows_a_cycle():
    l50 = 26 + 3 * np.sin(2 * np.pi * TABLE.hour / 24)
    a = np.random.default_rng(2).binomial(40, special.expit((TABLE.length - l50) / 3))
    fit = sf.fit(
        f"r ~ logistic(length); L50 ~ {CYCLE}; SR ~ ns(depth, 2)", catch_of(TABLE.assign(a=a, b=40 - a), cover="b")
    )
    assert np.asarray(fit.predict({"length": [29, 23], "hour": [6, 18], "depth": 100})) == pytest.approx(0.5, abs=0.04)


def test_plots_show_slices_and_the_whole_cycle(tmp_path):
    fit = sf.fit(f"rho ~ te(length, depth) + {CYCLE}", CATCH)
    with canvas.offscreen():
        assert len(fit.plot()) == len(fit.plot(against="depth")) == 3
        ax = fit.plot(against="hour", at={"length": 25, "depth": 120})
        x, y = next(line for line in ax.lines if line.get_gid() == "curve").get_data()
        assert (ax.get_xlabel(), x[0], x[-1]) == ("hour", 0, 24)
        assert y == pytest.approx(np.asarray(fit.predict({"length": 25, "depth": 120, "hour": x})))
        for keywords in ({"against": "z"}, {"hauls": True}, {"at": {"hour": 3}}, {"which": "share"}):
            with pytest.raises(sf.FormulaError):
                fit.plot(**{"against": "hour"} | keywords)
    assert "curve against hour" in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(hour, bs='cc')", "period=24"),
        ("s(hour, period=24)", "only a cyclic"),
        ("s(hour, bs='cc', period=-1)", "positive"),
        ("s(length, bs='cc', period=3)", "within its period"),
        ("te(length, depth, k=100)", "limit of 400"),
        ("te(length, depth, hour, z)", "up to three"),
        ("te(length, depth) + te(length, hour)", "with ti"),
        ("te(length, length)", "twice"),
        ("te(length, depth, k=c(4, 4, 4))", "one for each"),
        ("te(length, f)", "holds text"),
        ("C(haul):te(length, depth, k=12)", "past the limit"),
        ("(te(length, depth, k=c(12, 30))|haul)", "limit"),
        ("te(length, depth):s(hour)", "cannot interact"),
        ("bs(length, df=1e9)", "limit of 100"),
        ("bs(length, df=2)", "from 3"),
        ("ns(length, 20)", "distinct values"),
        ("ns(length, df=5, knots=20)", "not both"),
        ("ns(length, knots=c(20, 90))", "knot at 90"),
        ("ns(length, degree=2)", "ns takes"),
        ("log(ns(length, 2))", "term of its own"),
    ],
)
def test_refusals(term, message):
    with pytest.raises(sf.FormulaError, match=message):
        sf.fit(f"rho ~ {term}", CATCH)
