"""What the error of a gear's curve adds to a survey's estimates, against hand calculations. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import selformula as sf
from selformula.holders import record_of
from selformula.inference.intervals import reference_for
from tests import simulated
from tests.survey.test_survey import small

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")


def exact_survey(length=30):
    """Each tow holds one fish, so the survey has no error, and its estimate is the factor at that length."""
    tows = pd.DataFrame({"tow": range(50), "stratum": "s", "v": 1.0, "length": length})
    return sf.Survey(tows, tows[["tow", "length"]], {"stratum": ["s"], "size": [1.0]}, effort="v")


@pytest.fixture(scope="module")
def line():
    return sf.fit("rho ~ length + 1|haul", simulated.paired(1, hauls=6))


@pytest.fixture(scope="module")
def codend():
    return sf.fit("r ~ logistic(length)", simulated.covered(1, L50=22, L50_sd=0))


@pytest.fixture(scope="module")
def halves():
    tows, lengths, _ = sf.datasets.load_survey()
    return simulated.survey_of(tows.assign(half=tows["tow"] % 2), lengths, by=["year", "half"])


def test_the_new_columns_come_last_and_se_stays_the_surveys_own(line):
    table = small().abundance(efficiency=line, gear="b")
    known = small().abundance(efficiency=lambda length: line.predict(length))
    assert list(table.columns) == ["estimate", "se", "cv", "ci_lower", "ci_upper", "se_gear", "se_total"]
    assert table[["estimate", "se", "cv"]].to_numpy() == pytest.approx(known[["estimate", "se", "cv"]].to_numpy())
    assert table["se_total"][0] == pytest.approx(np.hypot(table["se"][0], table["se_gear"][0]))
    assert known["se_gear"][0] == 0
    assert "taken as known" in repr(known)
    assert "se_gear" not in small().abundance()


@pytest.mark.parametrize(
    "estimate",
    [
        lambda survey, **curve: survey.abundance(**curve),
        lambda survey, **curve: survey.abundance(estimator="ratio", by_stratum=True, **curve),
        lambda survey, **curve: survey.abundance(estimator="mean", length_range=(22, 30), **curve),
        lambda survey, **curve: survey.at_length(4, by_stratum=True, **curve),
        lambda survey, **curve: survey.index("year", **curve),
        lambda survey, **curve: survey.index("half", by_stratum=True, **curve),
        lambda survey, **curve: survey.biomass(
            sf.LengthWeight(sf.datasets.load_survey().lengths, "weight_kg").fit(), **curve
        ),
    ],
)
def test_se_gear_is_the_delta_method_by_finite_differences(halves, estimate):
    fit = sf.fit("rho ~ length", simulated.paired(2))

    def at(params):
        return estimate(halves, efficiency=lambda length: np.exp(params[0] + params[1] * length))["estimate"]

    slopes = np.array([at(fit.params.to_numpy() + h) - at(fit.params.to_numpy() - h) for h in 1e-6 * np.eye(2)]) / 2e-6
    expected = np.sqrt(np.einsum("ik,ij,jk->k", slopes, fit.cov_params().to_numpy(), slopes))
    assert estimate(halves, efficiency=fit, gear="b")["se_gear"].to_numpy() == pytest.approx(expected, rel=1e-5)


def test_the_interval_has_satterthwaites_degrees_of_freedom(line):
    row = small().abundance(efficiency=line, gear="b").iloc[0]
    strata = small().abundance(efficiency=line, gear="b", by_stratum=True)["se"].to_numpy() ** 2

    def at(a, b):
        return small().abundance(efficiency=lambda length: np.exp(a + b * length))["estimate"][0]

    # To first order the estimate is a contrast of the curve's coefficients, and has that contrast's reference.
    slopes = [at(*line.params.to_numpy()[:2] + h) - at(*line.params.to_numpy()[:2] - h) for h in 1e-6 * np.eye(2)]
    own = reference_for(record_of(line).estimate, [*slopes, 0])[0]
    assert own.df == pytest.approx(5, rel=0.2)
    gear = row["se_gear"] ** 2 * own.inflation**2
    variance = strata.sum() + gear
    df = variance**2 / ((strata**2).sum() / 2 + gear**2 / own.df)
    reach = stats.t.ppf(0.975, df) * np.sqrt(np.log1p(variance / row["estimate"] ** 2))
    assert row[["ci_lower", "ci_upper"]].tolist() == pytest.approx(row["estimate"] * np.exp([-reach, reach]))


def test_a_survey_without_error_has_that_of_its_curve(line):
    catch = simulated.paired(3, hauls=8)
    average = sf.compare(["rho ~ length + 1|haul", "rho ~ log(length) + 1|haul"], catch).average
    for source in (line, average, sf.fit("rho ~ length", catch.pooled())):
        row, own = exact_survey().abundance(efficiency=source, gear="b").iloc[0], source.get_prediction([30])
        assert row["se_gear"] == pytest.approx(own.se[0])
        assert np.log(row["ci_upper"] / row["ci_lower"]) == pytest.approx(np.ptp(np.log(own.conf_int())), rel=0.02)
    gear = line.bootstrap(50, seed=1)
    se_gear = exact_survey().abundance(efficiency=gear, gear="b")["se_gear"][0]
    assert se_gear == pytest.approx(gear.get_prediction([30]).replicates.std(ddof=1))


def test_an_average_of_retentions_includes_the_spread_between_its_models():
    ranked = sf.compare(["r ~ logistic(length)", "r ~ probit(length)"], simulated.covered(1, fish=60, L50_sd=0))
    own = ranked.average.get_prediction([22])
    se_gear = exact_survey(22).abundance(selectivity=ranked.average)["se_gear"][0]
    assert se_gear == pytest.approx(own.se[0] / own.predicted[0] ** 2)


def test_an_average_has_the_error_of_its_widest_model_and_its_distance_from_it():
    catch = simulated.paired(3, hauls=8, log_rho=lambda length: 0.004 * length)
    ranked = sf.compare({"flat": "rho ~ 1 + 1|haul", "line": "rho ~ length + 1|haul"}, catch, "bic")
    own, wide = (source.get_prediction([45], "link") for source in (ranked.average, ranked.fits["line"]))
    row = exact_survey(45).abundance(efficiency=ranked.average, gear="b").iloc[0]
    assert row["se_gear"] / row["estimate"] == pytest.approx(np.hypot(wide.se, wide.predicted - own.predicted)[0])
    assert row["se_gear"] / row["estimate"] > 1.1 * own.se[0]


def test_two_curves_add_their_variances(line, codend):
    both = exact_survey(24).abundance(efficiency=line, selectivity=codend, gear="b").iloc[0]
    cvs = [own.se[0] / own.predicted[0] for own in (line.get_prediction([24]), codend.get_prediction([24]))]
    assert both["se_gear"] / both["estimate"] == pytest.approx(np.hypot(*cvs))


def test_overdispersion_is_carried_into_the_error_and_the_bootstrap():
    one_haul = simulated.covered(1, hauls=1, fish=3000, L50=22)
    fit, survey = sf.fit("r ~ logistic(length)", one_haul), exact_survey(22)
    by_qaic = sf.compare([fit], criterion="qaic", c_hat=4.0).average
    plain = survey.abundance(selectivity=fit)["se_gear"][0]
    for source in (fit.correct_overdispersion(4.0), by_qaic):
        assert survey.abundance(selectivity=source)["se_gear"][0] == pytest.approx(2 * plain)
        assert survey.bootstrap(200, seed=1, selectivity=source)["se"][0] == pytest.approx(2 * plain, rel=0.15)


def test_a_bootstrap_of_hauls_is_not_corrected_twice(codend):
    plain, corrected = (
        exact_survey(22).bootstrap(30, seed=1, selectivity=fit)["se"][0]
        for fit in (codend, codend.correct_overdispersion(4.0))
    )
    assert corrected == pytest.approx(plain, rel=0.01)


def test_the_combined_bootstrap_widens_for_few_hauls(line):
    gear = line.bootstrap(300, seed=1)
    table = exact_survey().bootstrap(300, seed=1, efficiency=gear, gear="b")
    assert table[["ci_lower", "ci_upper"]].to_numpy() == pytest.approx(gear.get_prediction([30]).conf_int())


def test_a_pooled_fit_is_bootstrapped_by_its_hauls():
    fit = sf.fit("rho ~ dn", simulated.paired(1, hauls=24).pooled(by="dn"))
    plain, combined = small().abundance(efficiency=fit, gear="b"), small().bootstrap(300, 1, efficiency=fit, gear="b")
    gear_share = (plain["se_gear"][0] / plain["se_total"][0]) ** 2
    assert combined["share_gear"][0] == pytest.approx(gear_share, rel=0.35)


def test_an_error_that_leaves_out_the_hauls_is_flagged():
    catch = simulated.paired(1, sd=0.8)
    assert "se_gear may be too small" in repr(small().abundance(efficiency=sf.fit("rho ~ length", catch), gear="b"))
    with pytest.warns(sf.EstimateWarning, match="se_gear is too small"):
        small().abundance(efficiency=sf.fit("rho ~ length", catch.pooled(), cov_type="model"), gear="b")


def test_no_fish_have_no_error(line):
    table = small().abundance(efficiency=line, gear="b", length_range=(100, None))
    assert not table[["estimate", "ci_lower", "ci_upper", "se_gear", "se_total"]].to_numpy().any()


def test_the_plot_shows_the_whole_interval(line):
    bar = small().plot(efficiency=line, gear="b").collections[1].get_segments()[0][:, 1]
    assert bar == pytest.approx(small().abundance(efficiency=line, gear="b")[["ci_lower", "ci_upper"]].iloc[0])
