"""The indicators of a curve, against sums by hand and a numerical delta method."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selformula as sf
from tests import simulated

pytestmark = pytest.mark.filterwarnings("error::selformula.EstimateWarning")

POPULATION = pd.Series([400.0, 300, 200, 100], [20, 25, 30, 35])
LENGTHS = POPULATION.index.to_numpy()


def by_hand(curve, weight=1):
    """P-, P+, Ratio and Discard around 27.5."""
    met = POPULATION.to_numpy() * weight
    small, large = (met * curve)[:2].sum(), (met * curve)[2:].sum()
    return np.array(
        [100 * small / met[:2].sum(), 100 * large / met[2:].sum(), small / large, 100 / (1 + large / small)]
    )


def logistic(params):
    return simulated.logistic(LENGTHS, params[0], np.exp(params[1]))


@pytest.fixture(scope="module")
def fit():
    return sf.fit("r ~ logistic(length)", simulated.covered(1).pooled())


@pytest.mark.parametrize("design", ["covered", "paired"])
def test_estimates_and_errors_by_hand(design, fit, pairs):
    fit = fit if design == "covered" else sf.fit("rho ~ length", pairs.pooled())

    def indicators(params):
        curve = logistic(params) if design == "covered" else np.exp(params[0] + params[1] * LENGTHS)
        return np.concatenate([by_hand(curve), by_hand(curve, LENGTHS**3)])

    params, table = fit.params.to_numpy(), fit.indicators(27.5, POPULATION, lambda length: length**3)
    slopes = np.array([(indicators(params + step) - indicators(params - step)) / 2e-6 for step in 1e-6 * np.eye(2)])
    assert_allclose(table["estimate"], indicators(params))
    assert_allclose(table["se"], np.sqrt(np.diag(slopes.T @ fit.cov_params().to_numpy() @ slopes)), rtol=1e-4)
    critical = (fit.conf_int().iloc[0, 1] - params[0]) / fit.bse.iloc[0]
    assert_allclose(table["ci_upper"] - table["ci_lower"], 2 * critical * table["se"], rtol=0.03)


def test_a_bootstrap_gives_the_spread_of_its_replicates(fit):
    boot = fit.bootstrap(20, seed=1, statistic=lambda refit: pd.Series(by_hand(logistic(refit.params.to_numpy()))))
    assert_allclose(boot.indicators(27.5, POPULATION)["se"], boot.statistic.se, rtol=1e-6)


def test_an_average_uses_its_own_curve(pairs):
    average = sf.compare_polynomials(pairs.pooled(), 1).average
    assert_allclose(average.indicators(27.5, POPULATION)["estimate"], by_hand(np.asarray(average.predict(LENGTHS))))


def test_a_saturated_curve_gives_the_catchs_own():
    table = {"length": [10, 20], "a": [11, 30], "b": [41, 23]}
    for formula, roles in (("r ~ length", {"cover": "b"}), ("rho ~ length", {"effort": [2, 3]})):
        catch = sf.Catch.from_wide(table, ["a", "b"], fractions=[0.5, 0.2], **roles)
        found = sf.fit(formula, catch).indicators(15)["estimate"]
        assert_allclose(found, catch.indicators(15, seed=1)["estimate"][:4], rtol=1e-5)


def test_the_forms_of_a_population_agree(fit):
    frame = pd.DataFrame({"length": LENGTHS, "number": POPULATION.to_numpy()})
    catch = sf.Catch.from_wide(frame.assign(a=[1, 99, 150, 97], b=[399, 201, 50, 3]), ["a", "b"], cover="b")
    for form in (frame, frame.to_dict("list"), pd.concat([frame, frame])[::-1], POPULATION / 7, catch):
        assert_allclose(fit.indicators(27.5, form), fit.indicators(27.5, POPULATION))


def test_gears_are_compared_on_one_population(codend_fit):
    table = codend_fit.indicators(27.5, POPULATION, at={"mesh": [90, 110]})
    for mesh in (90, 110):
        curve = codend_fit.predict({"length": LENGTHS, "mesh": mesh})
        assert_allclose(table.loc[mesh, "estimate"], by_hand(np.asarray(curve)))
    assert "typical haul" in " ".join(table.notes)


def test_compartments_give_the_whole_gear():
    fit = sf.fit("r[grid] ~ clogistic(length); r[cover] ~ logistic(length)", sf.datasets.load_grid_codend())
    grid, cover = (np.asarray(fit.predict(LENGTHS, gear=gear)) for gear in ("grid", "cover"))
    assert_allclose(fit.indicators(27.5, POPULATION)["estimate"], by_hand(grid * cover))
    assert_allclose(fit.indicators(27.5, POPULATION, gear="grid")["estimate"], by_hand(grid))


def test_warnings(fit, gang_fit):
    with pytest.warns(sf.EstimateWarning, match="cuts through the length class at 25"):
        fit.indicators(26, POPULATION)
    with pytest.warns(sf.ExtrapolationWarning):
        fit.indicators(27.5, pd.Series(1.0, np.arange(20, 200, 5)))
    with pytest.warns(sf.EstimateWarning, match="only up to scale"):
        assert gang_fit.indicators(27.5, POPULATION).index.names == ["gear", None]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": [1, 2]}, "Series of numbers"),
        ({"population": pd.Series([5, 6])}, "as its index"),
        ({"population": -POPULATION}, "number of fish"),
        ({"population": 0 * POPULATION}, "has no fish"),
        ({"population": {"length": [20], "x": [1], "y": [2]}}, "its numbers in 'number'"),
        ({"population": sf.datasets.load_gillnets()}, "no cover or control"),
        ({"at": {"length": 20}}, "at= is for covariates"),
    ],
)
def test_refusals(fit, options, message):
    with pytest.raises((sf.DataError, sf.FormulaError), match=message):
        fit.indicators(27.5, **options)
