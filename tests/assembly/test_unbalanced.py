"""Trials that lack a combination fit, and refuse to predict it. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import selformula as sf

CELLS = [("m110", "diamond"), ("m110", "square"), ("m90", "diamond"), ("m90", "square")]
REFUSED = "holds no such combination"


def trial(missing=3):
    rng = np.random.default_rng(missing)
    rows = [
        (4 * c + h, size, kind, length, 50.0 + 7 * h + c)
        for c, (size, kind) in enumerate(CELLS)
        for h in range(4)
        for length in range(20, 40, 2)
        if c != missing
    ]
    table = pd.DataFrame(rows, columns=["haul", "size", "kind", "length", "depth"])
    table["a"] = rng.poisson(20 * np.exp(0.1 * (table.length - 30) + 0.2 * (table.haul // 4)))
    return table.assign(b=rng.poisson(20, len(table)))


def catch_of(table, **design):
    return sf.Catch.from_wide(table, ["a", "b"], haul="haul", **design)


def at(cell):
    return {"size": CELLS[cell][0], "kind": CELLS[cell][1], "length": 30}


@pytest.mark.parametrize("missing", range(4))
@pytest.mark.parametrize("terms", ["size * kind", "0 + size:kind", "size / kind", "size * kind * length"])
def test_the_cells_with_data_are_those_of_a_glm_and_the_other_is_refused(terms, missing):
    table = trial(missing)
    fit = sf.fit(f"rho ~ {terms}", catch_of(table))
    columns = pd.get_dummies(table["size"] + table["kind"]).to_numpy(float)
    if "length" in terms:
        columns = np.hstack([columns, columns * table[["length"]].to_numpy()])
    glm = sm.GLM(table[["a", "b"]].to_numpy(), columns, sm.families.Binomial()).fit()
    assert (fit.llf, fit.k_params) == pytest.approx((glm.llf, columns.shape[1]))
    ours, theirs = fit.get_prediction(table, which="link"), glm.get_prediction(columns, which="linear")
    assert ours.predicted == pytest.approx(theirs.predicted, abs=1e-5)
    assert ours.se == pytest.approx(theirs.se, rel=1e-4)
    assert "Aliased, and so dropped" in " ".join(fit.notes)
    with pytest.raises(sf.DataError, match=REFUSED):
        fit.predict(at(missing))


@pytest.mark.parametrize("missing", [0, 3])
def test_the_refusal_holds_after_saving_in_resamples_and_in_averages(missing, tmp_path):
    table = trial(missing)
    fit = sf.fit("rho ~ size * kind + length", catch_of(table))
    joined = sf.fit("rho ~ cell + length", catch_of(table.assign(cell=table["size"] + table["kind"])))
    boot = fit.bootstrap(6, seed=1, strata=["size", "kind"], statistic=lambda refit: refit.predict(at(1))[0])
    assert boot.params.notna().all().all() and len(boot.params) == 6
    assert boot.get_prediction(at(1)).replicates == pytest.approx(boot.statistic.replicates, rel=1e-3)
    average = sf.compare([fit, sf.fit("rho ~ size + length", catch_of(table))]).average
    assert "Not shown" in str(average.summary())
    for own in (fit, boot, average):
        for item in (own, sf.load(own.save(tmp_path / "item.json"))):
            assert item.get_prediction(at(1)).se > 0
            with pytest.raises(sf.DataError, match=REFUSED):
                item.get_prediction(at(missing))
    ours, theirs = (sf.fit(own.model.formula, own.model.catch, cov_type="jackknife") for own in (fit, joined))
    table["cell"] = table["size"] + table["kind"]
    assert ours.get_prediction(table).se == pytest.approx(theirs.get_prediction(table).se, rel=1e-3)


def test_a_resample_that_loses_another_cell_fails():
    table = trial()
    fit = sf.fit("rho ~ size * kind", catch_of(table[~table.haul.isin([1, 2, 3])]))
    with pytest.warns(sf.ConvergenceWarning, match="not drawn"):
        boot = fit.bootstrap(20, seed=1, strata=[])
    assert 0 < len(boot.params) < 20 and boot.params.notna().all().all()


def test_retention_lengths_are_refused_and_summaries_and_plots_skip_them():
    fit = sf.fit("r ~ logistic(length); L50 ~ size * kind", catch_of(trial(), cover="b"))
    with pytest.raises(sf.DataError, match="cannot give L50 at size = m90, kind = square"):
        fit.retention_lengths(at={"size": "m90", "kind": "square"})
    text = " ".join(str(fit.summary()).split())
    assert "Retention lengths" in text and f"Not shown, as the data {REFUSED}: kind = square, size = m90" in text
    assert len(np.ravel(fit.plot())) == 3
    with pytest.warns(sf.EstimateWarning, match="not shown"):
        assert np.size(fit.plot(at={"size": "m90"})) == 1
    with pytest.raises(sf.DataError, match=REFUSED):
        fit.plot(at={"size": "m90", "kind": "square"})


def test_a_survey_is_not_calibrated_at_a_missing_combination():
    tows, *rest = sf.datasets.load_survey()
    survey = sf.Survey(
        tows.assign(size="m90", kind="square"), *rest, effort="swept_km2", size="area_km2", catch="catch", by="year"
    )
    with pytest.raises(sf.DataError, match=f"of tow .*{REFUSED}"):
        survey.abundance(efficiency=sf.fit("rho ~ size * kind", catch_of(trial())), gear="a")


def test_a_level_at_one_depth_is_predicted_only_there():
    table = trial()
    table.loc[table.kind == "square", "depth"] = 2000.0
    fit = sf.fit("rho ~ kind * depth", catch_of(table))
    square = table[table.kind == "square"]
    assert fit.predict({"kind": "square", "depth": 2000})[0] == pytest.approx(square.a.sum() / square.b.sum())
    with pytest.raises(sf.DataError, match=REFUSED):
        fit.predict({"kind": "square", "depth": 1999.9})


@pytest.mark.parametrize(
    ("redundant", "plain"),
    [
        ("length + s(length)", "s(length)"),
        ("length + poly(length, 2)", "poly(length, 2)"),
        ("ns(length, 3) + length", "ns(length, 3)"),
        ("s(length) + length", "s(length)"),
        ("kind * length + s(length)", "kind + I(length * (kind == 'square')) + s(length)"),
        ("poly(length, 2) + s(length)", "I(length^2) + s(length)"),
        ("length + depth + te(length, depth, k=3)", "te(length, depth, k=3)"),
        ("size:kind + size:kind:s(length, k=4)", "cell * s(length, k=4)"),
    ],
)
def test_a_smooths_own_line_is_counted_once(redundant, plain):
    table = trial().assign(cell=lambda t: t["size"] + t["kind"])
    first, second = (sf.fit(f"rho ~ {terms}", catch_of(table)) for terms in (redundant, plain))
    assert (first.llf, first.k_params) == pytest.approx((second.llf, second.k_params), abs=1e-4)
    assert first.predict(table) == pytest.approx(second.predict(table), rel=1e-3)


def test_a_cyclic_smooth_of_a_missing_combination_is_refused_though_it_has_no_line():
    fit = sf.fit("rho ~ size:kind:s(length, bs='cc', period=24, k=4)", catch_of(trial()))
    assert fit.predict(at(2))[0] > 0
    with pytest.raises(sf.DataError, match=REFUSED):
        fit.predict(at(3))


def test_two_smooths_with_one_line_keep_it_in_resamples():
    fit = sf.fit("rho ~ s(length, k=4) + te(length, depth, k=3)", catch_of(trial()))
    boot = fit.bootstrap(4, seed=1, statistic=lambda refit: refit.predict({"length": 22, "depth": 60})[0])
    replicates = boot.get_prediction({"length": 22, "depth": 60}).replicates
    assert replicates == pytest.approx(boot.statistic.replicates, rel=1e-3)


@pytest.mark.parametrize(
    "terms", ["length + girth", "girth + s(length)", "kind + copy", "haul + depth", "kind:length + kind:girth"]
)
def test_two_collinear_covariates_are_an_error(terms):
    table = trial().assign(girth=lambda t: 2 * t.length, copy=lambda t: t.kind.str.upper().str[::-1])
    with pytest.raises(sf.FormulaError, match="collinear") as caught:
        sf.fit(f"rho ~ {terms}", catch_of(table))
    assert "smooth" not in str(caught.value)


def test_a_factor_that_is_nested_in_another_warns_that_it_holds_both_effects():
    with pytest.warns(sf.EstimateWarning, match=r"cannot separate 'kind\[square\]'"):
        fit = sf.fit("rho ~ kind + haul", catch_of(trial()))
    assert fit.llf == pytest.approx(sf.fit("rho ~ haul", catch_of(trial())).llf)
