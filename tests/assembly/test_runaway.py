"""Suggested bounds are tried by a short search, which must end where the full one does."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.assembly import runaway


@pytest.mark.parametrize(("formula", "seed"), [("r ~ logistic(length)", 2), ("r ~ explogistic(length)", 0)])
def test_the_short_search_within_bounds_ends_where_the_full_one_does(formula, seed, monkeypatch):
    rng, length, refit, gaps = np.random.default_rng(seed), np.arange(15.0, 46), runaway._refit, []
    kept = (length > 29.5) * np.exp((30 - length) / 10)
    frame = pd.DataFrame({"length": length, "test": rng.poisson(60 * kept), "control": rng.poisson(60, len(length))})

    def compared(estimator, reached):
        run = refit(estimator, reached)
        gaps.append(run.point.value - estimator.search(None, thorough=True).point.value)
        return run

    monkeypatch.setattr(runaway, "_refit", compared)
    with pytest.warns(sf.SelformulaWarning, match="refit with bounds"):
        sf.fit(formula, sf.Catch.from_wide(frame, ["test", "control"], control="control"))
    assert gaps and np.abs(gaps).max() < 1e-3
