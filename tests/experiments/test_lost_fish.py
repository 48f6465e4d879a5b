"""Fish that one side fished alone tell nothing, and many of them are a warning. All data is simulated."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from tests import simulated

pytestmark = [
    pytest.mark.filterwarnings("error::selformula.DataWarning"),
    pytest.mark.filterwarnings("ignore::selformula.EstimateWarning"),
    pytest.mark.filterwarnings("ignore::selformula.ConvergenceWarning"),
]


@pytest.fixture(scope="module")
def tows():
    """The gears share the depths 20, 21 and 22, and no others."""
    frame = simulated.capped_tows(2, 6)
    number = frame["tow"].str[1:].astype(int)
    depth = 20 + number + 0.5 * ((number > 2) & (frame["gear"] == "a"))
    return frame.assign(depth=depth, band=np.where(depth > 22, "deep", "shallow"))


def said(frame):
    return f"{frame['n'][frame['depth'] > 22].sum():,} of the {frame['n'].sum():,} fish .* equal values of 'depth',"


@pytest.mark.parametrize("formula", ["rho ~ depth", "rho ~ I(depth > 21) + band", "r ~ logistic(length); L50 ~ depth"])
def test_a_covariate_that_differs_by_tow_warns(tows, formula):
    with pytest.warns(sf.DataWarning, match=said(tows)):
        sf.fit(formula, simulated.capped_catch(tows, control="b"), cov_type="model")


@pytest.mark.parametrize("formula", ["rho ~ depth", "r[a, c] ~ logistic(length); L50 ~ depth"])
def test_so_it_does_among_three_gears(tows, formula):
    third = tows[tows["gear"] == "a"].assign(gear="c", tow=lambda own: "c" + own["tow"])
    frame = pd.concat([tows, third.assign(depth=third["depth"] + 0.25 * (third["depth"] > 22))])
    with pytest.warns(sf.DataWarning, match=said(frame)):
        sf.fit(formula, simulated.capped_catch(frame, gears=["a", "c", "b"], control="b"), cov_type="model")


def test_so_does_pooling_by_it(tows):
    with pytest.warns(sf.DataWarning, match=said(tows)):
        sf.fit("rho ~ 1", simulated.capped_catch(tows).pooled("depth"), cov_type="model")


def test_a_comparison_says_once_that_the_rivals_lose_them_too(tows):
    with pytest.warns(sf.DataWarning, match=f"{said(tows)}.* compared all lose them") as caught:
        ranked = sf.compare(["rho ~ 1", "rho ~ depth"], simulated.capped_catch(tows))
    assert sum(own.category is sf.DataWarning for own in caught) == 1
    assert ranked.table["notes"].str.contains("are not used").all()


def test_the_remedy_keeps_every_fish(tows):
    assert not any("left out" in note for note in sf.fit("rho ~ band", simulated.capped_catch(tows)).notes)


def test_hauls_that_one_gear_fished_warn_if_they_are_many(tows):
    catch = simulated.capped_catch(tows, tow=None, haul="depth", absent="not_fished")
    with pytest.warns(sf.DataWarning, match="tow= in place of haul="):
        sf.fit("rho ~ 1", catch)
