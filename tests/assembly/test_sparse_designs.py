"""Crossed groups and factors of many levels are held without their zeros, and give what plain columns give."""

import tracemalloc
from contextlib import contextmanager
from functools import cache

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula import limits, sparse_columns
from selformula.assembly import footprint
from selformula.formula.rank import find_aliasing, triangular_root
from selformula.inference import quantities
from selformula.laplace import celled, layouts
from selformula.laplace.celled import CelledDesign
from selformula.sparse_columns import SparseColumns, crossed, stacked
from tests import simulated

pytestmark = pytest.mark.filterwarnings("ignore")


@contextmanager
def always_sparse():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse_columns, "_LEAST_CELLS", 0)
        patch.setattr(sparse_columns, "_LEAST_COLUMNS_PER_SLOT", 1.5)
        patch.setattr(sparse_columns, "_PIECE_CELLS", 1000)
        patch.setattr(layouts, "_WRITTEN_PER_ROW", 0)
        patch.setattr(celled, "_BATCH_CELLS", 3000)
        patch.setattr(quantities, "_MOST_LOADINGS", 0)
        yield


def groups():
    frame = simulated.paired_frame(2, hauls=12, slope_sd=0.3, wiggle=0.2, phi=10)
    frame = frame.assign(trip=(frame["haul"] - 1) // 3, vessel=frame["haul"] % 4, year=2000 + frame["haul"] % 5)
    frame = frame.assign(reader=np.random.default_rng(0).choice(list("pqrst"), len(frame)))
    return sf.Catch.from_wide(frame, ["a", "b"], haul="haul", fractions=["q", 1])


MODELS = [
    ("rho ~ length + (1|haul) + (1|reader)", groups, {}),
    ("rho ~ s(length, k=4) + (1|trip/haul) + (length|vessel); phi ~ reader + (1|trip)", groups, {}),
    ("rho ~ dn + s(length, k=4)|haul + s(length, k=4)|reader", groups, {}),
    ("rho ~ reader * length + C(vessel):dn + (1|haul) + (1|trip)", groups, {"reml": True}),
    ("rho ~ haul + reader:length", groups, {"bounds": {"rho:haul[3]": 0.1}}),
    ("r ~ logistic(length); p ~ haul", lambda: simulated.controlled(1, hauls=6), {}),
    (
        "r ~ logistic(length); L50 ~ 1 + (1|haul); p ~ 0 + haul",
        lambda: simulated.controlled(1, hauls=6),
        {"reml": True},
    ),
    ("r[SLS, 20mm, STN] ~ normal(length); r[SKT] ~ probit(length); p ~ date", sf.datasets.load_smelt_gears, {}),
    ("r ~ logistic(length); psi ~ gamma(length); mu ~ date", lambda: simulated.frequencies(1, fish=300), {}),
]


@pytest.mark.parametrize(("formula", "make", "options"), MODELS, ids=[model[0] for model in MODELS])
def test_a_sparse_fit_is_the_dense_one(formula, make, options):
    catch = make()
    dense = sf.fit(formula, catch, search=False, **options)
    with always_sparse():
        fit = sf.fit(formula, catch, search=False, **options)
        assert isinstance(fit.model._estimator.objective.design, CelledDesign)
        residuals = fit.residuals()
    assert list(fit.params.index) == list(dense.params.index)
    assert fit.llf == pytest.approx(dense.llf, abs=1e-6)
    assert fit.bse.to_numpy() == pytest.approx(dense.bse.to_numpy(), rel=1e-3, nan_ok=True)
    assert residuals.to_numpy() == pytest.approx(dense.residuals().to_numpy(), abs=1e-3)

    at = dense.params * np.random.default_rng(0).uniform(0.99, 0.999, len(dense.params))
    assert fit.model.loglike(at) == pytest.approx(dense.model.loglike(at), rel=1e-9)
    assert fit.model.score(at) == pytest.approx(dense.model.score(at), rel=1e-5, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("seed", range(2))
def test_sparse_columns_act_as_the_array(seed):
    rng, n = np.random.default_rng(seed), 60
    codes, x = rng.integers([[7], [3]], size=(2, n)), rng.standard_normal((2, n))
    first, second = SparseColumns.by_level(x, codes[0], 7), SparseColumns.by_level(np.ones((1, n)), codes[1], 3)
    by_level = ((codes[0] == np.arange(7)[:, None])[:, None] * x).reshape(14, n)
    indicators = (codes[1] == np.arange(3)[:, None]) * 1.0
    dense = np.vstack([np.ones(n), indicators, x, (indicators[1:, None] * by_level).reshape(28, n)])
    own = stacked([np.ones((1, n)), second, x, crossed([first, second[1:]])])
    assert own.values.shape == (6, n)

    root, dense_root = triangular_root(own), triangular_root(dense)
    assert root.T @ root == pytest.approx(dense @ dense.T / n, abs=1e-12)
    assert find_aliasing(root).causes == find_aliasing(dense_root).causes
    assert find_aliasing(root).causes[3] == [0, 1, 2]
    assert find_aliasing(root).kept.sum() == np.linalg.matrix_rank(dense)

    mixing, weights, kept = rng.standard_normal((34, 34)), rng.random(n), rng.random(34) < 0.6
    uses = [
        lambda a: a[kept][:, ::2],
        lambda a: a[[5, 2, 2]],
        lambda a: a[4, weights < 0.5],
        lambda a: a.T[3:9, kept],
        lambda a: a.T[7],
        lambda a: a[[1, 2], [3, 4]],
        lambda a: a[None, 3],
        lambda a: (a * weights) @ a.T,
        lambda a: (weights[:, None] * a.T) @ mixing,
        lambda a: mixing[0] @ a + a.sum(axis=0),
        lambda a: weights @ a.T - a @ weights + a.sum(axis=1),
        lambda a: a.T @ a,
        lambda a: np.abs(a).max(axis=1) + a.any(axis=1),
    ]
    with always_sparse():
        mixed = mixing @ own
    assert isinstance(mixed, SparseColumns)
    for use in uses:
        assert np.asarray(use(own)) == pytest.approx(use(dense), abs=1e-10)
        assert np.asarray(use(mixed)) == pytest.approx(use(mixing @ dense), abs=1e-9)


@pytest.mark.parametrize("formula", ["rho ~ reader + length + (1|haul) + (length|vessel)", "rho ~ reader * dn"])
def test_what_follows_a_sparse_fit_is_the_same(formula, tmp_path):
    def results():
        fit = sf.fit(formula, groups())
        fit.save(tmp_path / "fit.json")
        tables = [fit.get_prediction(conditional=own).summary_frame() for own in (False, True)]
        tables.append(sf.load(tmp_path / "fit.json").get_prediction(which="share").summary_frame())
        tables.append(fit.model.design_matrices["rho"])
        test = fit.goodness_of_fit()
        return [*tables, [test.statistic, test.df, test.pvalue], fit.bootstrap(3, seed=1).params]

    dense = results()
    with always_sparse():
        for found, expected in zip(results(), dense):
            assert np.asarray(found) == pytest.approx(np.asarray(expected), rel=1e-3, abs=1e-4, nan_ok=True)


def test_nearly_collinear_columns_are_written_out():
    formula, catch = "rho ~ reader + C(trip) + I(length + 1e4) + I((length + 1e4)^2)", groups()
    with always_sparse():
        fit = sf.fit(formula, catch)
        assert isinstance(fit.model._structure.matrices[0].blocks[0].values, SparseColumns)
        assert isinstance(fit.exog, np.ndarray)
        assert not isinstance(fit.model._estimator.objective.design, CelledDesign)
    plain = sf.fit("rho ~ reader + C(trip) + length + I(length^2)", catch)
    assert fit.bse.iloc[-1] == pytest.approx(plain.bse.iloc[-1], rel=1e-6)


@cache
def many_levels():
    rng, n = np.random.default_rng(3), 20_000
    frame = pd.DataFrame({"haul": rng.integers(400, size=n), "station": rng.integers(150, size=n)})
    share = 1 / (1 + np.exp(-rng.normal(0, 0.5, 400)[frame["haul"]] - rng.normal(0, 0.3, 150)[frame["station"]]))
    caught = rng.binomial(5, share)
    frame = frame.assign(length=20 + rng.permutation(n) / 1000, a=caught, b=5 - caught)
    return sf.Catch.from_wide(frame, ["a", "b"], haul="haul")


def traced_peak(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_crossed_groups_take_less_than_their_indicators_would():
    catch = many_levels()
    fit, peak = traced_peak(lambda: sf.fit("rho ~ length + (1|haul) + (1|station)", catch))
    # One copy of the indicators takes 24 MB, and a dense fit holds five. Any fit claims 24 MB for a moment.
    assert peak < 3 * 24e6
    assert fit.params[["rho:sd(1|haul)", "rho:sd(1|station)"]].to_numpy() == pytest.approx([0.5, 0.3], abs=0.06)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("rho ~ (poly(length, 3)|haul) + (poly(length, 3)|station)", r"621 coefficients.*\|station. Join levels"),
        ("rho ~ s(length, k=100) + s(station, k=100)", "20,000 rows.*memory; most come from s.*lower k"),
        ("rho ~ 1 + (poly(length, 9) * poly(station, 4)|haul)", "400 groups, each with 50 random effects"),
        ("rho ~ 1 + (poly(length, 14)|haul) + (poly(length, 13)|station)", "Only the grouping with the most effects"),
    ],
)
def test_what_cannot_fit_is_refused_before_the_memory_is_spent(formula, cause, monkeypatch):
    monkeypatch.setattr(limits, "DESIGN_BYTES", 100_000_000)
    monkeypatch.setattr(footprint, "_SMALL", 0)
    catch = many_levels()

    def refused():
        with pytest.raises(sf.FormulaError, match="past the limit") as error:
            sf.fit(formula, catch)
        return error

    error, peak = traced_peak(refused)
    assert peak < limits.DESIGN_BYTES
    error.match(cause)


def test_a_limit_on_the_process_counts_too(monkeypatch):
    monkeypatch.setattr(footprint, "_SMALL", 0)
    monkeypatch.setattr(footprint, "_address_space_left", lambda: 1e6)
    with pytest.raises(sf.FormulaError, match="this process's own limit"):
        sf.fit("rho ~ length + (1|haul) + (1|station)", many_levels())
