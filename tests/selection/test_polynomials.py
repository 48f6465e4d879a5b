"""Polynomials for log ρ and the catch comparison rate, on simulated pairs unless the data is named."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import selformula as sf
from selformula.cli import main
from tests.shared import needs_shared, real_catch, reference

AT = np.array([22.0, 30, 38])


def pairs(seed=0, unit=1):
    rng = np.random.default_rng(seed)
    haul, length = np.repeat(np.arange(8), 21), np.tile(np.arange(20, 41), 8)
    rho = np.exp(0.3 - 0.03 * (length - 30) - 0.003 * (length - 30) ** 2 + rng.normal(0, 0.2, 8)[haul])
    counts = {"a": rng.poisson(4 * rho), "b": rng.poisson(8, len(haul))}
    return pd.DataFrame({"haul": haul, "length": length * unit, **counts, "qa": 0.5, "qb": 1.0})


def catch_of(frame, **keywords):
    return sf.Catch.from_wide(frame, ["a", "b"], haul="haul", fractions=["qa", "qb"], **keywords)


@pytest.fixture(scope="module")
def models():
    return sf.compare_polynomials(catch_of(pairs()).pooled(), 2, subsets=True)


@needs_shared
def test_the_reference_average_of_32():
    for case in reference("gear_trials")["polynomials"]:
        found = sf.compare_polynomials(real_catch(case["data"]).pooled(scale=case["scale"]), subsets=True)
        assert len(found.table) == 32
        assert_allclose(found.average.predict(case["at"], "link"), case["log_rho"], atol=1e-4)
        assert found.table["weight"].max() == pytest.approx(case["best_weight"], rel=1e-3)


@pytest.mark.parametrize("unit", [0.01, 1, 10, 50])
def test_subsets_agree_with_statsmodels_in_any_unit(unit):
    frame = pairs()
    aics, curves = [], []
    for powers in (np.array(own) for size in range(6) for own in combinations(range(5), size)):
        design, beta = (frame["length"].to_numpy()[:, None] / 30) ** powers, np.zeros(0)
        if len(powers):
            offset = np.log(frame["qa"])
            beta = sm.GLM(frame[["a", "b"]], design, sm.families.Binomial(), offset=offset).fit().params.to_numpy()
        share = expit(design @ beta + np.log(0.5))
        aics.append(2 * len(powers) - 2 * (frame["a"] @ np.log(share) + frame["b"] @ np.log(1 - share)))
        curves.append((AT[:, None] / 30) ** powers @ beta)
    found = sf.compare_polynomials(catch_of(pairs(unit=unit)), subsets=True)
    assert_allclose(found.table["delta"], np.sort(aics) - min(aics), atol=1e-4)
    assert_allclose(found.average.predict(AT * unit, "link"), softmax(-np.array(aics) / 2) @ curves, atol=1e-5)


def test_the_highest_degree_on_a_narrow_range_of_millimetres():
    frame = pairs().rename(columns={"length": "total length"})
    far = frame.assign(**{"total length": frame["total length"] * 10 + 500})
    near, far = (sf.compare_polynomials(catch_of(own, length="total length"), 6) for own in (frame, far))
    assert_allclose(far.table["aic"], near.table["aic"], atol=1e-4)
    assert_allclose(
        far.average.get_prediction(AT * 10 + 500).conf_int(), near.average.get_prediction(AT).conf_int(), rtol=1e-4
    )


def test_a_note_says_when_hauls_are_ignored(models):
    catch, said = catch_of(pairs()), "neither pooled nor modelled"
    assert said in str(sf.compare_polynomials(catch, 1).summary())
    assert said not in str(sf.compare_polynomials(catch, 1, cov_type="jackknife").summary())
    assert said not in str(models.summary())


def test_species_and_criterion():
    found = sf.compare_polynomials({name: catch_of(pairs(i)) for i, name in enumerate("xy")}, 2, criterion="bic")
    assert list(found.table.columns) == ["p0", "p01", "p012"]
    assert found["y"].table.loc["p01", "bic"] == pytest.approx(sf.fit("rho ~ length", catch_of(pairs(1))).bic)


@pytest.mark.parametrize(
    "keywords", [{"degree": -1}, {"degree": 7}, {"degree": 2.5}, {"degree": True}, {"subsets": "no"}, {"reml": True}]
)
def test_bad_arguments(keywords):
    with pytest.raises(sf.FormulaError, match=next(iter(keywords))):
        sf.compare_polynomials(catch_of(pairs()), **keywords)


def test_a_frame_is_refused():
    with pytest.raises(sf.DataError, match="takes a Catch"):
        sf.compare_polynomials(pairs())


def test_the_rate_is_that_of_rho(models, tmp_path):
    boot = models.average.bootstrap(40, seed=1, levels=("haul", "fish"))
    saved = sf.load(models.save(tmp_path / "models.json")).average
    for curve in (models.best, models.average, boot, saved):
        rho, rate = curve.get_prediction(AT), curve.get_prediction(AT, "rate")
        assert_allclose(rate.predicted, rho.predicted / (1 + rho.predicted))
        assert_allclose(rate.conf_int(), rho.conf_int() / (1 + rho.conf_int()), rtol=1e-3 if curve is boot else 1e-7)
        assert_allclose(curve.predict(AT, "rate", gear="b"), 1 - rate.predicted)
        if curve is not boot:
            assert_allclose(rate.se, rho.se / (1 + rho.predicted) ** 2, rtol=1e-5)


def test_the_rate_of_several_gears():
    frame = pairs().assign(c=pairs(1)["a"])
    fit = sf.fit("rho ~ length", sf.Catch.from_wide(frame, ["a", "c", "b"], haul="haul"))
    assert_allclose(fit.predict(AT, "rate", gear="c"), expit(fit.predict(AT, "link", gear="c")))
    plt.close(fit.plot(which="rate").figure)


def test_the_plot_shows_raised_catches_and_a_half(models):
    ax, totals = models.average.plot(which="rate"), pairs().groupby("length").sum()
    points = next(own.get_offsets() for own in ax.collections if len(own.get_offsets()) == len(totals))
    assert_allclose(points[:, 1], 2 * totals["a"] / (2 * totals["a"] + totals["b"]))
    assert any(list(line.get_ydata()) == [0.5, 0.5] for line in ax.lines)
    plt.close(ax.figure)


def test_retention_has_no_rate():
    fit = sf.fit("r ~ logistic(length)", sf.datasets.load_smelt_codend())
    for ask in (fit.predict, fit.plot):
        with pytest.raises(sf.FormulaError, match="models the retention"):
            ask(which="rate")


def test_the_command(tmp_path, capsys):
    pairs().to_csv(tmp_path / "pairs.csv", index=False)
    command = ["compare", str(tmp_path / "pairs.csv"), "--counts", "a,b", "--haul", "haul", "--pooled"]
    assert main([*command, "--polynomials", "1", "--subsets"]) == 0
    assert "Average of 4 models" in capsys.readouterr().out
    assert main([*command, "--polynomials", "0"]) == 0
    assert "Average of 1 model" in capsys.readouterr().out
    for wrong in (["--subsets"], ["--polynomials", "2", "--covariate", "haul"]):
        assert main([*command, *wrong]) == 2
        assert "--polynomials" in capsys.readouterr().err
