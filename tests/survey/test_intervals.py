"""A survey's interval where its variance rests on two tows."""

import numpy as np
import pytest
from scipy import stats

import selformula as sf


def estimates(catches):
    tows = {"tow": range(len(catches)), "stratum": ["a"] * len(catches), "km": 1.0, "n": catches}
    return sf.Survey(tows, None, {"stratum": ["a"], "size": [10]}, effort="km", catch="n").abundance()


def test_a_limit_far_from_the_estimate_is_explained():
    table = estimates([2, 8])
    factor = np.exp(stats.t(1).ppf(0.975) * np.sqrt(np.log1p(0.6**2)))
    assert table["ci_upper"].item() == pytest.approx(50 * factor)
    assert any("far wider than se suggests" in note for note in table.notes)
    assert not any("far wider" in note for note in estimates([2, 8] * 4).notes)
