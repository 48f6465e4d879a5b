"""Ranking and averaging models, and Miller's procedure."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.selection import comparison
from tests import simulated

MODELS = {"flat": "rho ~ 1|haul", "line": "rho ~ length + 1|haul", "smooth": "rho ~ s(length) + 1|haul"}


@pytest.fixture(scope="module")
def ranked(pairs):
    return sf.compare(MODELS, pairs)


def test_the_table(ranked, pairs):
    table = ranked.table
    assert list(table) == ["formula", "k_params", "llf", "aic", "delta", "weight", "converged", "notes"]
    assert table["aic"].tolist() == pytest.approx(sorted(sf.fit(formula, pairs).aic for formula in MODELS.values()))
    assert table["weight"].to_numpy() == pytest.approx(np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum())
    assert ranked.best is ranked.fits[table.index[0]]


@pytest.mark.parametrize("criterion", ["aicc", "bic", "qaic"])
def test_other_criteria(ranked, criterion):
    table = sf.compare(ranked.fits, criterion=criterion, **({"c_hat": 2.5} if criterion == "qaic" else {})).table
    n, k = ranked.best.nobs, table["k_params"]
    expected = {
        "aicc": table["aic"] + 2 * k * (k + 1) / (n - k - 1),
        "bic": k * np.log(n) - 2 * table["llf"],
        "qaic": 2 * k - 2 * table["llf"] / 2.5,
    }
    assert table["delta"].to_numpy() == pytest.approx(expected[criterion] - expected[criterion].min())


def test_c_hat_is_pearsons_from_the_largest_model(pairs):
    ranked = sf.compare(["rho ~ 1", "rho ~ length"], pairs, "qaic")
    residuals = ranked.fits["rho ~ length"].residuals()
    assert ranked.c_hat == pytest.approx((residuals**2).sum() / (len(residuals) - 2))


def test_a_stray_fish_does_not_decide_c_hat():
    frame = simulated.covered_frame(1, SR=3, L50_sd=0)
    frame.loc[2, "codend"] = 1
    ranked = sf.compare(["r ~ length"], simulated.codend_catch(frame), "qaic")
    assert ranked.c_hat < 2
    assert "pooled" in ranked.notes[0]


def test_fits_of_different_data_are_refused(ranked):
    with pytest.raises(sf.DataError, match="different data"):
        sf.compare([ranked.best, sf.fit("rho ~ 1", simulated.paired(9))])


def test_a_long_table_is_pooled_alike_for_every_model():
    catch = simulated.unpaired(1)
    table = sf.compare(["rho ~ 1", "rho ~ dn"], catch).table
    assert 0 <= table.loc["rho ~ dn", "llf"] - table.loc["rho ~ 1", "llf"] < 30
    with pytest.raises(sf.DataError, match="different data"):
        sf.compare([sf.fit(formula, catch) for formula in table.index])


def test_a_model_that_fails_keeps_its_row(pairs):
    with pytest.warns(sf.ConvergenceWarning, match="'bad' failed"):
        table = sf.compare({"bad": "rho ~ lenght", "good": "rho ~ 1"}, pairs).table
    assert table["weight"].to_dict() == {"good": 1, "bad": 0}
    assert "did you mean 'length'" in table.loc["bad", "notes"]
    with pytest.raises(sf.FormulaError, match="no option 'linc'"):
        sf.compare(MODELS, pairs, linc="probit")


def test_the_average_of_rho(ranked):
    x, weights = [14.0, 30.0, 44.0], ranked.table["weight"]
    own = [ranked.fits[name].get_prediction(x, which="link") for name in weights.index]
    mean = weights.to_numpy() @ [p.predicted for p in own]
    average = ranked.average.get_prediction(x, which="link")
    assert average.predicted == pytest.approx(mean)
    assert average.se**2 == pytest.approx(weights.to_numpy() @ [p.se**2 + (p.predicted - mean) ** 2 for p in own])
    assert ranked.average.predict(x, gear="b") == pytest.approx(np.exp(-mean))


def test_the_average_of_curves_and_its_bootstrap():
    ranked = sf.compare(
        {name: f"r ~ {name}(length)" for name in ("logistic", "probit", "richards")}, simulated.covered(1, fish=60)
    )
    weights, average = ranked.table["weight"], ranked.average
    assert average.predict([25.0]) == pytest.approx(
        sum(w * ranked.fits[name].predict([25.0]) for name, w in weights.items())
    )
    L50 = sum(w * ranked.fits[name].retention_lengths().loc["L50", "estimate"] for name, w in weights.items())
    boot = average.bootstrap(40, seed=1)
    for row in (own.retention_lengths().loc["L50"] for own in (average, boot)):
        assert row["ci_lower"] < row["estimate"] == pytest.approx(L50)
        assert row["estimate"] < row["ci_upper"]
    assert "Retention lengths" in str(boot.summary())
    assert len(average.plot().collections) > 1


def test_species_side_by_side(ranked, pairs):
    several = sf.compare(MODELS, {"cod": pairs, "dab": simulated.paired(2)})
    assert list(several.table.index) == ["cod", "dab"]
    assert several.table.loc["cod"].to_dict() == pytest.approx(ranked.table["delta"].to_dict())
    pd.testing.assert_frame_equal(sf.compare(dict(several)).table, several.table)
    shown = [f"{delta:.2f}" if delta else "0" for delta in several.table.loc["dab"]]
    assert str(several.summary()).splitlines()[-1].split() == ["dab", *shown]


def test_millers_procedure_on_the_simulated_twin_trawl():
    ranked = sf.compare_efficiency(sf.datasets.load_twin_trawl(), covariate="dn")
    table = ranked.table
    assert table["k_params"][list(ranked.fits)].tolist() == [1, 2, 3, 4, 7, 2, 3, 4, 6, 5, 7, 8, 10, 9, 11]
    assert table["converged"].all()
    # fit_gamm(d, new, "dn * s(length)", "s(length)", "1") and so on, with tests/benchmarks/gamm.R
    assert table["llf"][["BI4", "BB6", "BB6a"]].tolist() == pytest.approx([-5064.12, -5038.35, -4971.79], abs=0.01)
    assert table["formula"].iloc[0] == "rho ~ dn * s(length) + s(length)|pair; phi ~ 1"


def test_a_collapsed_smooth_is_made_linear():
    catch = simulated.paired(1, log_rho=lambda length: 1 - 0.04 * length)
    table = sf.compare_efficiency(catch, "dn").table
    assert table.loc["BI3b", "formula"] == "rho ~ dn * length + 1|haul"
    assert "made linear" in table.loc["BI3a", "notes"]


def test_with_no_length_term_b_interacts_with_linear_length():
    table = sf.compare_efficiency(simulated.paired(1, log_rho=lambda length: 0 * length), "dn").table
    assert table.loc[["BI1a", "BI1b"], "formula"].tolist() == ["rho ~ dn + 1|haul", "rho ~ dn * length + 1|haul"]


def test_the_correlation_is_dropped_if_an_extension_fails_with_it(monkeypatch):
    plan_for = comparison.plan_for

    def refusing(formula, *arguments):
        if "dn *" in formula and "||" not in formula:
            raise sf.DataError("no optimum")
        return plan_for(formula, *arguments)

    monkeypatch.setattr(comparison, "plan_for", refusing)
    table = sf.compare_efficiency(simulated.paired(3, slope_sd=0.6), "dn").table
    row = table[table.index.str.endswith("b")].iloc[0]
    assert row["converged"]
    assert "||haul" in row["formula"]
    assert "correlation was dropped" in row["notes"]
