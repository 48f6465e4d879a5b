"""What rival models share, and what a fit puts off, changes no result."""

import pickle

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import selformula as sf
from selformula.assembly.estimator import one_blas_thread
from selformula.experiments import frames
from selformula.holders import record_of
from tests import simulated


def assert_as_if_alone(formulas, data):
    fits = sf.compare(formulas, data, search=False).fits
    for formula in formulas:
        alone = sf.fit(formula, data, search=False)
        assert fits[formula].llf == pytest.approx(alone.llf, rel=1e-12)
        pd.testing.assert_series_equal(fits[formula].params, alone.params, rtol=1e-9)
    return [record_of(fits[formula]) for formula in formulas]


def test_rivals_share_bases_and_likelihoods_only_where_those_are_the_same():
    formulas = [
        "rho ~ s(length)",
        "rho ~ dn + s(length) + 1|haul",
        "rho ~ s(length, k=5); phi ~ 1",
        'rho ~ s(length, bs="ps", k=5)',
        "rho ~ s(log(length)); phi ~ 1",
        "rho ~ s(scale(length))",
        "rho ~ dn + s(scale(length))",
    ]
    first, second, *_ = assert_as_if_alone(formulas, simulated.paired(1))
    assert first.structure.matrices[0].blocks[1].values is second.structure.matrices[0].blocks[1].values
    assert first.experiment.likelihood is second.experiment.likelihood


def test_rivals_with_the_gears_swapped_keep_their_own_likelihoods():
    catch = simulated.paired(2)
    assert_as_if_alone([f"rho[{gear}] ~ length" for gear in catch.gears], catch)


def test_a_table_is_read_once_for_each_way_of_reading_it(monkeypatch):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"haul": np.repeat(range(6), 10), "length": np.tile(range(20, 30), 6)})
    frame = frame.assign(a=rng.poisson(9, 60), b=rng.poisson(5 + frame["haul"]))
    formulas = [f"cbind(a, b) ~ {terms}" for terms in ("1", "length", "1|haul", "length + 1|haul")]
    assert_as_if_alone([*formulas, "cbind(b, a) ~ length"], frame)
    read, hauls = frames.catch_of_counts, []

    def counted(data, statement, **options):
        hauls.append(options["haul"])
        return read(data, statement, **options)

    monkeypatch.setattr(frames, "catch_of_counts", counted)
    sf.compare(formulas, frame)
    assert hauls == [None, "haul"]


def test_degrees_of_freedom_are_the_same_whenever_they_are_first_asked_for():
    catch = simulated.paired(4, slope_sd=0.3)
    at_once, later, pickled = (sf.Binomial.from_formula("rho ~ dn * length + length|haul", catch).fit() for _ in "123")
    expected = at_once.conf_int()
    later.model.score(later.params * 0.9)
    later.model.fit(search=False)
    for fit in (later, pickle.loads(pickle.dumps(pickled))):
        pd.testing.assert_frame_equal(fit.conf_int(), expected, rtol=1e-12)


def test_blas_gets_its_threads_back():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        with one_blas_thread():
            assert threads() <= {1}
        assert threads() == before
