"""Published length-weight coefficients, and weighed fish of several species. The data is invented."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf

pytestmark = pytest.mark.filterwarnings("error::selformula.SelformulaWarning")

LENGTHS = np.array([20.0, 30, 40] * 2)
FISH = pd.DataFrame(
    {
        "tow": [1, 2, 3] * 2,
        "species": np.repeat(["cod", "haddock"], 3),
        "length": LENGTHS,
        "weight": np.repeat([0.01, 0.02], 3) * LENGTHS**3,
    }
)
GIVEN = sf.LengthWeight.given(0.01, 3)
BIOMASS = 10 * (80 + 270 + 640)


@pytest.fixture(scope="module")
def cod():
    tows, strata = {"tow": [1, 2, 3], "stratum": "A", "swept": 1}, {"stratum": ["A"], "size": [30]}
    return sf.Survey(tows, FISH, strata, effort="swept", where={"species": "cod"})


def test_several_species_are_a_warning_unless_chosen_or_fitted_apart(cod):
    with pytest.warns(sf.DataWarning, match="several species"):
        pooled = sf.LengthWeight(FISH).fit()
    assert "several species" in pooled.notes[0]
    assert any("several species" in note for note in cod.biomass(pooled).notes)
    for options in ({"where": {"species": "cod"}}, {"by": "species"}):
        assert cod.biomass(sf.LengthWeight(FISH, **options).fit())["estimate"].item() == pytest.approx(BIOMASS)


def test_given_coefficients_weigh_a_survey_and_add_no_error(cod):
    table = cod.biomass(GIVEN)
    assert table.loc[0, ["estimate", "se"]].tolist() == pytest.approx([BIOMASS, 30 * pd.Series([80, 270, 640]).sem()])
    assert any("mean length, 30, weighs 270" in note for note in table.notes)
    boot = cod.bootstrap(2000, seed=1, length_weight=GIVEN)
    assert boot["share_tows"].item() == pytest.approx(1)
    assert boot["se"].item() == pytest.approx(table["se"].item(), rel=0.05)


def test_given_coefficients_predict_print_and_plot():
    assert GIVEN.predict([20]).iloc[0].tolist() == pytest.approx([80, 0, 80, 80])
    assert GIVEN.conf_int().loc[0, ["beta_lower", "beta_upper"]].tolist() == [3, 3]
    assert "taken as known" in str(GIVEN.summary())
    length, weight = GIVEN.plot(length_range=(10, 50)).lines[0].get_data()
    assert (length[0], length[-1]) == (10, 50)
    assert weight == pytest.approx(0.01 * length**3)


@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
def test_given_coefficients_weigh_the_indicators():
    catch = sf.datasets.load_twin_trawl()
    given, plain = (catch.indicators(25, length_weight=own, n=20, seed=1) for own in (GIVEN, lambda x: 0.01 * x**3))
    assert given["estimate"].to_numpy() == pytest.approx(plain["estimate"].to_numpy())


@pytest.mark.parametrize(
    ("alpha", "beta", "message"),
    [(3, 0.01, "alpha comes first"), (-11.5, 3, "logarithm"), ("0.01", 3, "alpha is a number"), (1, np.nan, "beta")],
)
def test_slips_in_given_coefficients_are_refused(alpha, beta, message):
    with pytest.raises(sf.FormulaError, match=message):
        sf.LengthWeight.given(alpha, beta)


def test_an_unusual_power_is_a_warning():
    with pytest.warns(sf.DataWarning, match="near 3"):
        sf.LengthWeight.given(0.01, 1.3)
