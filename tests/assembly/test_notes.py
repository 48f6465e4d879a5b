"""What a fit says of boundaries, and of parameters that the data does not determine."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import selformula as sf
from tests import simulated


def test_boundaries_are_converged_fits_with_a_note():
    frame = pd.DataFrame({"haul": np.repeat(range(6), 8), "length": np.tile(range(20, 28), 6), "a": 20, "b": 10})
    fit = sf.fit("cbind(a, b) ~ s(length) + 1|haul; phi ~ 1", frame)
    assert fit.converged
    assert fit.llf == pytest.approx(sf.fit("cbind(a, b) ~ 1", frame).llf, abs=1e-4)
    assert fit.bse.notna().tolist() == [True, True, False, False, False]
    assert fit.edf["rho:s(length)"] == pytest.approx(1, abs=1e-3)
    assert all(words in " ".join(fit.notes) for words in ("straight line", "adds no variation", "in effect binomial"))
    assert np.isfinite(fit.t_test("rho:Intercept").pvalue)


def test_a_proportion_on_its_boundary():
    fit = sf.fit("r ~ clogistic(length)", simulated.covered(1, L50_sd=0, curve=lambda x, *_: stats.norm.cdf(x, 28, 4)))
    assert fit.converged
    assert np.isnan(fit.bse["logit(contact):Intercept"])
    assert "contact is at its boundary of 1" in fit.notes[0]


def test_a_scale_confounded_with_p_is_named():
    with pytest.warns(sf.ConvergenceWarning, match="confounded with p"):
        fit = sf.fit("r ~ lognormal(length/mesh); p ~ 0 + log(mesh)", simulated.gillnets(1))
    assert fit.bse.isna().tolist() == [True, False, True]


def test_a_gear_that_never_fished_with_the_others_is_named():
    frame = sf.datasets.load_smelt_gears(as_frame=True).query("gear != 'SKT'")
    frame.loc[frame["gear"] == "SLS", "date"] = "2020-01-01"
    catch = sf.Catch.from_long(frame, gear="gear", count="n", haul="date", tow="tow", absent="not_fished")
    with pytest.warns(sf.ConvergenceWarning):
        fit = sf.fit("r[SLS, 20mm, STN] ~ normal(length)", catch)
    assert "'SLS' never fished with another gear" in " ".join(fit.notes)
    assert np.isnan(fit.bse["mode[SLS]:Intercept"])
