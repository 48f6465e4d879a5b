"""Intervals that leave out how the hauls differ are not given quietly."""

import warnings

import pytest

import selformula as sf
from tests import simulated

FORMULA = "r ~ logistic(length); L50 ~ mesh"
AT = {"mesh": 100}
POINT = {"length": [25], **AT}


@pytest.fixture(scope="module")
def plain():
    return sf.fit(FORMULA, sf.datasets.load_covered_codend())


@pytest.fixture
def _no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", sf.EstimateWarning)
        yield


def test_the_interval_is_indeed_under_half_as_wide(plain):
    with pytest.warns(sf.EstimateWarning, match="times wider"):
        narrow = plain.retention_lengths(at=AT).loc["L50", "se"]
    assert plain.model.fit(cov_type="jackknife").retention_lengths(at=AT).loc["L50", "se"] > 2 * narrow


@pytest.mark.parametrize(
    "read",
    [
        lambda fit: fit.get_prediction(POINT),
        lambda fit: fit.curve_parameters(),
        lambda fit: fit.conf_int(),
        lambda fit: fit.indicators(29.5, at=AT),
        lambda fit: fit.plot(),
        lambda fit: sf.compare([fit]).average.get_prediction(POINT),
    ],
)
def test_each_way_to_an_interval_warns(plain, read):
    with pytest.warns(sf.EstimateWarning, match="cov_type='jackknife'"):
        read(plain)


@pytest.mark.usefixtures("_no_warning")
def test_the_remedies_are_quiet(plain, codend_fit):
    boot = plain.bootstrap(8, seed=1, statistic=lambda refit: refit.retention_lengths(at=AT)["estimate"])
    for fit in (plain.model.fit(cov_type="jackknife"), codend_fit, boot):
        assert fit.get_prediction(POINT).se[0] > 0
    assert 0 < plain.predict(POINT)[0] < 1


@pytest.mark.usefixtures("_no_warning")
def test_hauls_that_do_not_differ_are_quiet():
    truth = sf.fit("rho ~ length", simulated.paired(1, hauls=6))
    for seed in range(10):
        assert sf.fit("rho ~ length", truth.simulate(seed)).get_prediction([25]).se[0] > 0
