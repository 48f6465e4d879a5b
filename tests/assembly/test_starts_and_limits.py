"""Starts of mixed models, and the bounds suggested for a curve that runs off. All catches are simulated."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.assembly.starts import Starts
from selformula.errors import DataError, SelformulaWarning
from tests import simulated

LENGTHS = np.arange(15.0, 46)


def knife(length):
    return 1.0 * (length > 29.5)


def trial(retention, seed=0, hauls=1, unit=1):
    rng, length, haul = np.random.default_rng(seed), np.tile(LENGTHS, hauls), np.repeat(range(hauls), len(LENGTHS))
    counts = {"test": rng.poisson(60 * retention(length)), "control": rng.poisson(60 + 0 * length)}
    frame = pd.DataFrame({"haul": haul, "length": unit * length, "depth": 1.0 * haul} | counts)
    return sf.Catch.from_wide(frame, list(counts), haul="haul", control="control")


def suggested(text):
    return ast.literal_eval(re.search(r"bounds=(\{.*?\})", str(text))[1])


def follow(formula, catch, bounds):
    with warnings.catch_warnings():
        warnings.simplefilter("error", SelformulaWarning)
        fit = sf.fit(formula, catch, bounds=bounds)
    assert fit.converged and any("bound" in note or "Held" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("formula", "catch", "expected"),
    [
        ("r ~ logistic(length)", trial(knife), {"SR": (1, None)}),
        ("r ~ logistic(length)", trial(knife, seed=1), {"SR": (1, None)}),
        ("r ~ logistic(length)", trial(knife, unit=10), {"SR": (10, None)}),
        ("r ~ logistic(length); L50 ~ 1 + (1|haul)", trial(knife, hauls=4), {"SR": (1, None)}),
        ("r ~ logistic(length); SR ~ haul", trial(knife, hauls=3), {"SR": (1, None)}),
        ("r ~ logistic(length); SR ~ depth", trial(knife, hauls=3), {"log(SR):Intercept": 0, "log(SR):depth": 0}),
        ("r ~ explogistic(length)", trial(lambda x: knife(x) * np.exp((30 - x) / 10)), {"slope": (None, 3)}),
        (
            "r ~ normal(length); p ~ 1",
            trial(lambda x: np.exp((x - 45) / 10 + (x - 30) ** 2 / 300)),
            {"mode": (None, 45)},
        ),
    ],
)
def test_the_warning_gives_bounds_that_work(formula, catch, expected):
    with pytest.warns(SelformulaWarning) as caught:
        sf.fit(formula, catch)
    bounds = suggested(next(own.message for own in caught if "bounds={" in str(own.message)))
    assert {name: bounds[name] for name in expected} == expected
    follow(formula, catch, bounds)


def test_the_users_own_bounds_are_kept():
    with pytest.warns(SelformulaWarning) as caught:
        sf.fit("r ~ logistic(length)", trial(knife), bounds={"L50": (20, 40)})
    assert suggested(caught[0].message) == {"L50": (20, 40), "SR": (1, None)}


@pytest.mark.parametrize("at_30", [41, 17])
def test_a_codend_and_cover_that_do_not_overlap_get_a_bound(at_30):
    total = 11 + LENGTHS
    kept = np.where(LENGTHS == 30, at_30, total * knife(LENGTHS))
    frame = pd.DataFrame({"length": LENGTHS, "codend": kept, "cover": total - kept})
    catch = sf.Catch.from_wide(frame, ["codend", "cover"], cover="cover")
    with pytest.raises(DataError, match="do not overlap") as caught:
        sf.fit("r ~ logistic(length)", catch)
    follow("r ~ logistic(length)", catch, suggested(caught.value))


def test_a_mixed_curve_starts_from_its_fixed_effects_fit():
    catch = simulated.covered(1)
    estimator = sf.Binomial("r ~ logistic(length); L50 ~ 1 + (1|haul)", catch)._estimator
    starts = Starts(estimator.coordinates, estimator.objective)
    start = estimator.coordinates.to_user(starts.in_order(starts.first(), thorough=True)[0].x)
    assert start[:2] == pytest.approx(sf.fit("r ~ logistic(length)", catch).params.to_numpy(), rel=1e-3)
