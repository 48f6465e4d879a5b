"""Refits without each haul in turn."""

import pytest

import selformula as sf


def test_influence_finds_the_odd_haul(pairs_frame):
    frame = pairs_frame.copy()
    frame.loc[frame["haul"] == 5, "a"] = frame["a"] * 7 + 1
    formula = "cbind(a, b) ~ length + offset(log(q))"
    fit = sf.fit(formula, frame, haul="haul")
    table = fit.influence()
    assert table["cooks_distance"].idxmax() == table["curve_shift"].idxmax() == 5
    change = sf.fit(formula, frame.query("haul != 5")).params - fit.params
    assert table.loc[5, fit.params.index].tolist() == pytest.approx(change.tolist(), rel=0.01)
