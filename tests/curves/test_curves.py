"""Each curve against its equation, and against data simulated from it."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import selformula as sf
from selformula.curves.catalogue import catalogue
from selformula.curves.jets import variable
from selformula.likelihoods.derivatives import from_jet
from tests import simulated
from tests.simulated import logistic

CURVES = catalogue()
GUMBEL = np.log(np.log(4) / np.log(4 / 3))


def bell(x, mode, spread):
    return np.exp(-0.5 * ((x - mode) / spread) ** 2)


def richards(x, L50, SR, delta):
    low, middle, high = special.logit(np.array([0.25, 0.5, 0.75]) ** delta)
    return special.expit(middle + (x - L50) * (high - low) / SR) ** (1 / delta)


EQUATIONS = {
    "logistic": (logistic, (28, 7)),
    "probit": (lambda x, L50, SR: stats.norm.cdf(2 * stats.norm.ppf(0.75) * (x - L50) / SR), (28, 7)),
    "cloglog": (lambda x, L50, SR: -np.expm1(-np.log(2) * np.exp(GUMBEL * (x - L50) / SR)), (28, 7)),
    "gompertz": (lambda x, L50, SR: np.exp(-np.log(2) * np.exp(-GUMBEL * (x - L50) / SR)), (28, 7)),
    "richards": (richards, (28, 7, 2.5)),
    "clogistic": (lambda x, L50, SR, c: 1 - c + c * logistic(x, L50, SR), (28, 5, 0.8)),
    "excluder": (lambda x, L50, SR, c: c * (1 - logistic(x, L50, SR)), (28, 5, 0.85)),
    "mixlogistic": (
        lambda x, L50, SR, L50_2, SR_2, w: w * logistic(x, L50, SR) + (1 - w) * logistic(x, L50_2, SR_2),
        (22, 3, 34, 4, 0.4),
    ),
    "explogistic": (lambda x, d, s, at: np.exp(s * d * (at - x)) / (1 + np.exp(s * (at - x))), (0.2, 0.5, 24)),
    "doublelogistic": (lambda x, L50, SR, D50, DR: logistic(x, L50, SR) * logistic(x, D50, -DR), (22, 4, 36, 7)),
    "normal": (bell, (29, 6)),
    "lognormal": (lambda x, mode, spread: bell(np.log(x), np.log(mode), spread), (29, 0.2)),
    "gamma": (lambda x, mode, shape: (x / mode) ** shape * np.exp(shape * (1 - x / mode)), (29, 20)),
    "binormal": (lambda x, m, s, m2, s2, h: bell(x, m, s) + h * bell(x, m2, s2), (24, 3, 36, 5, 0.4)),
    "bilognormal": (
        lambda x, m, s, m2, s2, h: bell(np.log(x), np.log(m), s) + h * bell(np.log(x), np.log(m2), s2),
        (24, 0.12, 36, 0.14, 0.4),
    ),
}


def true_curve(name):
    equation, values = EQUATIONS[name]
    peak = equation(np.linspace(5, 60, 200_001), *values).max() if CURVES[name].dome else 1
    return lambda x, *_: np.minimum(equation(x, *values) / peak, 1)


def test_every_curve_has_an_equation_here():
    assert CURVES.keys() == EQUATIONS.keys()


@pytest.mark.parametrize("name", CURVES)
def test_the_equation_and_its_far_tails(name):
    values = [np.array([float(value)]) for value in EQUATIONS[name][1]]
    x = np.linspace(12, 48, 19)
    assert np.exp(CURVES[name].log_scaled(x, values)) == pytest.approx(true_curve(name)(x), rel=1e-6, abs=1e-12)
    with np.errstate(all="ignore"):
        assert np.isfinite(CURVES[name].log_scaled(np.array([0.01, 500, 20_000]), values)).all()


@pytest.mark.parametrize("side", ["log_scaled", "log_escape"])
@pytest.mark.parametrize("name", CURVES)
def test_three_orders_of_derivatives(name, side):
    at, x = np.array(EQUATIONS[name][1], dtype=float), np.array([17.0, 21.0, 33.0, 41.0])

    def derivatives(values):
        jets = [variable(np.array([value]), k, 3) for k, value in enumerate(values)]
        return from_jet(getattr(CURVES[name], side)(x, jets), len(at), 3)

    exact = derivatives(at)
    for k, step in enumerate(np.diag(at * 1e-5)):
        above, below = derivatives(at + step), derivatives(at - step)
        for lower, higher in (("value", "first"), ("first", "second"), ("second", "third")):
            numerical = (getattr(above, lower) - getattr(below, lower)) / (2 * step[k])
            assert getattr(exact, higher)[k] == pytest.approx(
                numerical, rel=1e-4, abs=1e-6 * np.abs(numerical).max() + 1e-9
            )


@pytest.mark.filterwarnings("ignore:The fish in the cover")
@pytest.mark.parametrize("name", CURVES)
def test_a_covered_codend_gives_back_its_curve(name):
    truth = true_curve(name)
    fit = sf.fit(f"r ~ {name}(length)", simulated.covered(1, fish=4000, L50_sd=0, curve=truth))
    x = np.linspace(14, 44, 16)
    assert fit.converged
    assert fit.predict(x) == pytest.approx(truth(x), abs=0.025)
    lengths = fit.retention_lengths()["estimate"]
    assert fit.predict(lengths[["L25", "L50", "L75"]]) == pytest.approx([0.25, 0.5, 0.75], abs=1e-5)
    if CURVES[name].dome:
        assert fit.predict([lengths["mode"]]) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("parameters", "peak"),
    # Tables 3 and 4 of Mitchell and others (2019), for the 20-mm and the STN gear.
    [
        ((0.088, 1.121, 13.315), 15.4),
        ((0.079, 0.479, 24.172), 29.3),
        ((0.216, 0.703, 18.666), 20.5),
        ((0.126, 0.641, 23.483), 26.5),
    ],
)
def test_the_peak_of_mitchells_curve(parameters, peak):
    found = optimize.minimize_scalar(lambda x: -CURVES["explogistic"].log_retention(x, *parameters), (10, 20))
    assert found.x == pytest.approx(peak, abs=0.05)
    assert found.fun == pytest.approx(0, abs=1e-9)


class Weibull(sf.Curve):
    parameters = (sf.Location("L50"), sf.Scale("shape"))

    def log_retention(self, length, L50, shape):
        return np.log(-np.expm1(-np.log(2) * (length / L50) ** shape))


def test_a_users_curve_takes_formulas_and_random_effects():
    catch = simulated.covered(2, hauls=30, curve=lambda x, L50, SR: 1 - 0.5 ** ((x / L50) ** 5))
    fit = sf.fit("r ~ weibull(length); L50 ~ 1 + (1|haul)", catch, curves=[Weibull])
    assert fit.curve_parameters()["estimate"].tolist() == pytest.approx([28, 5], rel=0.04)
    assert fit.params["L50:sd(1|haul)"] == pytest.approx(1.5, rel=0.3)


def test_a_users_dome_is_scaled_to_its_peak():
    class Hump(sf.Curve):
        parameters = (sf.Location("centre"), sf.Scale("width"))
        dome = True

        def log_retention(self, length, centre, width):
            return 3 - ((length - centre) / width) ** 2 / 2

    catch = sf.datasets.load_gillnets()
    own, known = sf.fit("r ~ hump(length/mesh)", catch, curves=[Hump]), sf.fit("r ~ normal(length/mesh)", catch)
    assert own.predict([25, 30, 40], gear="M70") == pytest.approx(known.predict([25, 30, 40], gear="M70"), rel=1e-4)


def test_a_curve_without_parameters_is_refused():
    class Bare(sf.Curve):
        def log_retention(self, length):
            return -1 / length

    with pytest.raises(sf.FormulaError, match="Bare.parameters"):
        sf.fit("r ~ bare(length)", sf.datasets.load_smelt_codend(), curves=[Bare])
