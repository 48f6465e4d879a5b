"""For very many points the loadings stay a product of two matrices, and give what the written-out ones give."""

import numpy as np
import pytest

import selformula as sf
from selformula.inference import quantities
from tests import simulated

pytestmark = pytest.mark.filterwarnings("ignore")

MODELS = [
    ("rho ~ dn + s(length, k=5) + length|haul", lambda: simulated.paired(1, slope_sd=0.3), {}),
    ("rho ~ dn * length", lambda: simulated.paired(2), {"cov_type": "jackknife"}),
    ("rho ~ length + 1|haul", lambda: simulated.paired(3), {"cov_type": "jackknife"}),
    ("r ~ logistic(length); L50 ~ 1 + (1|haul)", lambda: simulated.controlled(1, hauls=6), {}),
]


@pytest.mark.parametrize(("formula", "make", "options"), MODELS, ids=[model[0] for model in MODELS])
def test_predictions_are_the_same_either_way(formula, make, options, monkeypatch):
    fit = sf.fit(formula, make(), **options)

    def tables():
        predictions = [fit.get_prediction(conditional=conditional) for conditional in (False, True)]
        return np.array([own.summary_frame().select_dtypes("number").to_numpy(float) for own in predictions])

    written = tables()
    monkeypatch.setattr(quantities, "_MOST_LOADINGS", 0)
    assert tables() == pytest.approx(written, rel=1e-8, nan_ok=True)
