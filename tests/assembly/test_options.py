"""Bounds, starting values and the other options of a fit."""

import numpy as np
import pytest

import selformula as sf


def test_parameters_can_be_bounded_or_held(smelt_fit):
    catch = smelt_fit.model.catch
    bounded, held = (sf.fit("r ~ logistic(length)", catch, bounds={"L50": bound}) for bound in ((50, 60), 60))
    assert bounded.params["L50:Intercept"] == pytest.approx(60)
    assert bounded.llf == pytest.approx(held.llf)
    assert (bounded.k_params, held.k_params) == (2, 1)
    assert np.isnan(bounded.bse["L50:Intercept"])
    assert "On a bound" in bounded.notes[0]
    assert sf.fit("r ~ richards(length)", catch, bounds={"delta": 1}).llf == pytest.approx(smelt_fit.llf)


def test_start_params(smelt_fit):
    for start in ({"L50": 40, "SR": 5}, [70, 3]):
        assert sf.fit(
            "r ~ logistic(length)", smelt_fit.model.catch, start_params=start, search=False
        ).llf == pytest.approx(smelt_fit.llf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"serach": False}, "did you mean 'search'"),
        ({"link": "probit"}, "log link"),
        ({"support": (1, 9)}, "SELF"),
        ({"bounds": {"L50": 3}}, "no parameter"),
        ({"haul": "haul"}, "plain table"),
    ],
)
def test_an_option_that_does_not_apply_is_refused(pairs, options, message):
    with pytest.raises(sf.FormulaError, match=message):
        sf.fit("rho ~ length", pairs, **options)
