import gc
import os
import sys

import matplotlib
import pytest
import threadpoolctl
from hypothesis import HealthCheck, settings

import selformula as sf
from selformula import limits
from tests import simulated

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    # The workers of `-n auto` fill the cores already. They, and the processes that tests start, inherit these.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    threadpoolctl.threadpool_limits(1)
    # Without bytecode, each of those processes compiles the whole package again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.dont_write_bytecode = False
    gc.set_threshold(50_000)


def pytest_collection_finish():
    # What has been imported stays to the end, so the collector need not go through it again and again.
    gc.freeze()


@pytest.fixture(autouse=True)
def _limits_of_a_small_machine(monkeypatch):
    monkeypatch.setattr(limits, "memory_scale", lambda: 1.0)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def pairs_frame():
    return simulated.paired_frame(1, hauls=16, slope_sd=0.2, night=-0.6)


@pytest.fixture(scope="session")
def pairs(pairs_frame):
    return sf.Catch.from_wide(pairs_frame, ["a", "b"], haul="haul", fractions=["q", 1])


@pytest.fixture(scope="session")
def pairs_fit(pairs):
    return sf.fit("rho ~ dn + s(length) + 1|haul", pairs)


@pytest.fixture(scope="session")
def codend_fit():
    return sf.fit("r ~ logistic(length); L50 ~ mesh + (1|haul)", sf.datasets.load_covered_codend())


@pytest.fixture(scope="session")
def smelt_fit():
    return sf.fit("r ~ logistic(length)", sf.datasets.load_smelt_codend())


@pytest.fixture(scope="session")
def gang_fit():
    return sf.fit("r ~ lognormal(length/mesh)", sf.datasets.load_gillnets())


@pytest.fixture(scope="session")
def self_fit():
    return sf.fit("r ~ logistic(length); psi ~ lognormal(length); mu ~ date", simulated.frequencies(1))
