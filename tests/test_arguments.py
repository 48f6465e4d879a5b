"""A whole number may come as 5.0, as R sends it, or as one of NumPy's scalars."""

import numpy as np
import pytest

import selformula as sf

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")


def survey():
    return sf.Survey(*sf.datasets.load_survey(), effort="swept_km2", size="area_km2", catch="catch", by="year")


CALLS = {
    "bootstrap": lambda fit, n: fit.bootstrap(n(3), n(1), n_jobs=n(1)).summary(),
    "simulate": lambda fit, n: fit.simulate(n(2)).to_frame(),
    "residuals": lambda fit, n: fit.residuals("quantile", seed=n(2)),
    "goodness": lambda fit, n: fit.goodness_of_fit(n(3)),
    "influence": lambda fit, n: fit.influence(n(1)),
    "correction": lambda fit, n: fit.correct_overdispersion(n(2)).summary(),
    "columns": lambda fit, n: (fit.conf_int(cols=[n(1)]), fit.cov_params(column=n(1))),
    "permutation": lambda fit, n: sf.permutation_test(fit, n=n(99), seed=n(1)),
    "c_hat": lambda fit, n: sf.compare([fit], criterion="qaic", c_hat=n(2), n_jobs=n(1)),
    "bounds": lambda fit, n: sf.fit("rho ~ length", fit.model.catch, bounds={"rho:Intercept": n(1)}).summary(),
    "classes": lambda fit, n: survey().at_length(n(5), length_range=(n(20), n(40))),
    "survey bootstrap": lambda fit, n: survey().bootstrap(n(5), n(1), n_jobs=n(1)),
    "tows needed": lambda fit, n: survey().tows_needed(n(1)),
}


@pytest.mark.parametrize("kind", [float, np.int32, np.float32])
@pytest.mark.parametrize("name", CALLS)
def test_the_result_is_that_of_a_plain_integer(pairs, name, kind):
    fit = sf.fit("rho ~ length", pairs)
    assert str(CALLS[name](fit, kind)) == str(CALLS[name](fit, int))


@pytest.mark.parametrize("n", [2.5, np.nan, np.inf, True, "5"])
def test_what_is_not_whole_is_refused(smelt_fit, n):
    with pytest.raises(sf.FormulaError, match="whole number"):
        smelt_fit.bootstrap(n)


def test_a_sheet_by_its_place(tmp_path):
    sf.datasets.load_tilapia(as_frame=True).to_excel(tmp_path / "book.xlsx", index=False)
    assert sf.read_table(tmp_path / "book.xlsx", sheet=0.0).shape == (10, 3)
