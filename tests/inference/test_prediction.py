"""Predictions and retention lengths, their intervals, and the checks of new data."""

import numpy as np
import pytest

import selformula as sf
from tests import simulated


def test_conditional_predictions_add_the_random_effects(pairs_fit):
    at = {"length": [25.0], "dn": "day", "haul": 3}
    own, population = (pairs_fit.predict(at, which="link", conditional=conditional) for conditional in (True, False))
    assert own - population == pytest.approx(pairs_fit.random_effects["haul"].loc[3, "rho:Intercept"])


def test_new_data_is_checked(pairs_fit):
    with pytest.raises(sf.DataError, match="'dusk', a level that the fit has not seen"):
        pairs_fit.predict({"length": [20], "dn": "dusk"})
    with pytest.raises(sf.DataError, match="needs 'dn'"):
        pairs_fit.predict([20])
    with pytest.warns(sf.ExtrapolationWarning, match="10 to 49"):
        pairs_fit.predict({"length": [60], "dn": "day"})


def test_a_simultaneous_band_is_wider(pairs_fit):
    prediction = pairs_fit.get_prediction({"length": np.arange(12.0, 45), "dn": "day"})
    assert (np.diff(prediction.conf_int(simultaneous=True)) > 1.1 * np.diff(prediction.conf_int())).all()


def test_retention_lengths_at_covariates(codend_fit):
    table = codend_fit.retention_lengths(at={"mesh": [90, 110]})["estimate"]
    assert table[110, "L50"] - table[90, "L50"] == pytest.approx(20 * codend_fit.params["L50:mesh"])
    with pytest.raises(sf.DataError, match="needs 'mesh'"):
        codend_fit.retention_lengths()
    with pytest.raises(sf.FormulaError, match="did you mean 'mesh'"):
        codend_fit.retention_lengths(at={"mesj": 100})


def test_covariates_that_are_unused_out_of_range_or_in_conflict(codend_fit, gang_fit):
    with pytest.warns(sf.EstimateWarning, match="does not depend on 'haul'"):
        codend_fit.retention_lengths(at={"mesh": 100, "haul": 3})
    with pytest.warns(sf.ExtrapolationWarning, match="mesh = 10, outside"):
        codend_fit.predict({"length": [25], "mesh": 10})
    with pytest.raises(sf.FormulaError, match="not that of gear 'M60'"):
        gang_fit.predict({"length": [30], "mesh": 80}, gear="M60")
    with pytest.raises(sf.FormulaError, match="each gear's own"):
        gang_fit.predict({"length": [30], "mesh": 60}, which="share", gear="M60")


def test_the_difference_between_curves_of_other_fish():
    first, second = (
        sf.fit("r ~ logistic(length)", simulated.covered(seed)).get_prediction([24.0, 30.0]) for seed in (1, 2)
    )
    difference = first.difference(second)
    assert difference.predicted == pytest.approx(first.predicted - second.predicted)
    assert difference.se == pytest.approx(np.hypot(first.se, second.se))
    with pytest.raises(sf.DataError, match="same fish"):
        first.difference(sf.fit("r ~ probit(length)", simulated.covered(1)).get_prediction([24.0, 30.0]))
