"""Hard studies reach their best true optimum from the default starts."""

import pytest

import selformula as sf
from tests import simulated
from tests.benchmarks.stress import study


def test_a_start_on_the_ridge_between_two_optima_is_followed():
    catch = simulated.paired(59, **study(59))
    inner, outer = (sf.fit(f"rho ~ s(length) + {own}|haul; phi ~ s(length)", catch) for own in ("1", "s(length)"))
    assert outer.llf > inner.llf - 0.005


@pytest.mark.parametrize(
    ("seed", "formula", "nested"),
    [
        pytest.param(348, "s(length)|haul; phi ~ 1", "s(length)|haul", id="all variances zero, and phi infinite"),
        pytest.param(407, "1|haul; phi ~ s(length)", "1|haul; phi ~ 1", id="the inner mode is lost on the way"),
    ],
)
def test_hard_studies_converge(seed, formula, nested):
    catch = simulated.paired(seed, **study(seed))
    outer, inner = (sf.fit(f"rho ~ s(length) + {terms}", catch) for terms in (formula, nested))
    assert outer.converged
    assert outer.llf > inner.llf - 0.005


def test_a_wiggly_phi_is_kept_from_a_false_optimum():
    catch = simulated.paired(191, **study(191))
    fit = sf.fit("rho ~ s(length); phi ~ s(length)", catch)
    assert fit.converged
    assert fit.llf == pytest.approx(sf.fit("rho ~ s(length); phi ~ length", catch).llf, abs=1e-3)
    assert "held to a straight line" in fit.notes[0]
