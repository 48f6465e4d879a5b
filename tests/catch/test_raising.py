"""Tows are raised before they are pooled, and so are hauls. The truths are sums made with pandas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import selformula as sf
from selformula.cli import main
from tests import simulated
from tests.shared import DATA, needs_shared


def per_effort(frame):
    raised = (frame["n"] / frame["q"]).groupby(frame["gear"]).sum()
    return raised / frame.drop_duplicates(["gear", "tow"]).groupby("gear")["km"].sum()


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(2, 6), st.sampled_from([None, "day"]))
def test_a_constant_rho_is_the_ratio_of_raised_catch_per_effort(seed, tows, haul):
    frame = simulated.capped_tows(seed, tows).assign(day="one")
    fit, truth = sf.fit("rho ~ 1", simulated.capped_catch(frame, haul=haul), cov_type="model"), per_effort(frame)
    assert fit.predict([25])[0] == pytest.approx(truth["a"] / truth["b"], rel=1e-4)
    assert fit.nobs == frame["n"].sum()
    assert fit.model.endog.sum() == pytest.approx(fit.nobs)


def test_gears_that_are_pooled_as_the_rest_are_raised_too():
    table = {"length": [20, 30], "a": [50, 50], "b": [50, 50], "c": [10, 10]}
    catch = sf.Catch.from_wide(table, ["a", "b", "c"], fractions=[1, 0.1, 1])
    assert sf.fit("rho[a] ~ 1", catch).predict([25])[0] == pytest.approx(100 / ((1000 + 20) / 2), rel=1e-4)


def test_tows_that_share_a_fraction_are_simply_added():
    frame = simulated.capped_tows(1, 4).assign(q=lambda own: np.where(own["gear"] == "a", 0.3, 0.7))
    summed = frame.pivot_table("n", "length", "gear", "sum")
    fit = sf.fit("rho ~ length", simulated.capped_catch(frame))
    assert np.array_equal(fit.model.endog, summed[summed.sum(axis=1) > 0])


@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
@pytest.mark.parametrize(
    "formula", ["r ~ logistic(length)", "r ~ logistic(length); phi ~ 1", "r ~ logistic(length); psi ~ normal(length)"]
)
def test_every_likelihood_takes_raised_tows(formula):
    """Small fish come in big catches, of which little is measured. Adding the measured fish would hide them."""
    lengths, rows = np.arange(10.0, 51), []
    for tow, (mean, size) in enumerate([(24, 90_000), (36, 3_000), (30, 20_000)]):
        met = size * np.exp(-0.5 * ((lengths - mean) / 5) ** 2) / 12.5
        for gear, caught in (("a", met * simulated.logistic(lengths, 28, 6)), ("b", met)):
            q = min(1, 2000 / caught.sum())
            columns = {"gear": gear, "tow": tow, "length": lengths, "n": np.round(caught * q), "q": q, "km": 1}
            rows.append(pd.DataFrame(columns))
    frame = pd.concat(rows)
    fit = sf.fit(formula, simulated.capped_catch(frame, control="b"), cov_type="model")
    assert fit.retention_lengths().loc[["L50", "SR"], "estimate"].tolist() == pytest.approx([28, 6], rel=0.1)
    assert fit.adjusted_catch().groupby("gear")["catch"].sum().tolist() == pytest.approx(list(3 * per_effort(frame)))
    assert np.isfinite(fit.residuals("quantile")).all()
    assert fit.simulate(1).to_frame()["count"].sum() == fit.nobs
    assert fit.plot() is not None


def test_a_refit_reads_its_own_efforts():
    fit = sf.fit("r ~ logistic(length)", simulated.capped_catch(simulated.capped_tows(1, 5).assign(q=1), control="b"))
    boot = fit.bootstrap(3, seed=1, statistic=lambda refit: refit.adjusted_catch()["catch"].sum() / refit.nobs)
    assert boot.statistic.replicates == pytest.approx(1)


@pytest.mark.parametrize("scale", [True, False])
def test_pooled_hauls_are_the_glm_of_the_raised_sums(pairs_frame, pairs, scale):
    sums = pairs_frame.assign(a=pairs_frame["a"] / pairs_frame["q"]).groupby(["dn", "length"])[["a", "b"]].sum()
    sums = sums[sums.sum(axis=1) > 0].reset_index()
    counts = sums[["a", "b"]] * (pairs_frame[["a", "b"]].sum().sum() / sums[["a", "b"]].sum().sum() if scale else 1)
    columns = np.column_stack([np.ones(len(sums)), sums["dn"] == "night", sums["length"]])
    glm = sm.GLM(counts, columns, sm.families.Binomial()).fit()
    fit = sf.fit("rho ~ dn + length", pairs.pooled("dn", scale), cov_type="model")
    assert fit.params.to_numpy() == pytest.approx(glm.params, rel=1e-4)
    assert fit.bse.to_numpy() == pytest.approx(glm.bse, rel=1e-3)
    assert fit.model.catch.to_frame()["count"].sum() == pytest.approx(counts.sum().sum())
    assert "too small" in " ".join(fit.notes)


def test_pooling_keeps_the_effort_of_hauls_without_that_length():
    table = {"h": [1, 2, 2], "length": [20, 20, 30], "a": [6, 2, 4], "b": [3, 3, 3], "e": [4, 1, 1]}
    catch = sf.Catch.from_wide(table, ["a", "b"], haul="h", effort=["e", 1]).pooled()
    assert sf.fit("rho ~ 1", catch).predict([25])[0] == pytest.approx((12 / 5) / (9 / 2), rel=1e-4)


def test_a_pooled_catch_refuses_what_would_take_it_apart(pairs):
    with pytest.raises(sf.DataError, match=r"pooled\(by=\['dn'\]\)"):
        sf.fit("rho ~ dn", pairs.pooled())
    with pytest.raises(sf.DataError, match="cannot use 'haul'"):
        sf.fit("rho ~ 1 + 1|haul", pairs.pooled())
    with pytest.raises(sf.DataError, match="did you mean 'dn'"):
        pairs.pooled("dnn")
    with pytest.raises(sf.DataError, match="no hauls"):
        sf.datasets.load_smelt_codend().pooled()
    with pytest.warns(sf.DataWarning, match="some gears did not fish"):
        sf.datasets.load_smelt_gears().pooled()


def test_pooled_hauls_are_still_hauls_to_tests_and_influence(pairs):
    fit = sf.fit("rho ~ length", pairs.pooled())
    assert sf.permutation_test(fit, n=99, seed=1) == sf.permutation_test(pairs, n=99, seed=1)
    assert list(fit.influence().index) == list(range(1, 17))
    with pytest.warns(sf.EstimateWarning, match="too sure"):
        sf.likelihood_ratio_test(sf.fit("rho ~ 1", fit.model.catch), fit)


def test_the_command_line_pools(pairs_frame, tmp_path, capsys):
    pairs_frame.to_csv(tmp_path / "pairs.csv", index=False)
    command = ["fit", str(tmp_path / "pairs.csv"), "rho ~ dn", "--counts", "a,b", "--haul", "haul"]
    assert main([*command, "--pooled"]) == 2
    assert "--pooled-by dn" in capsys.readouterr().err
    assert main([*command, "--pooled-by", "dn"]) == 0
    assert "jackknife, leaving out each of 16 hauls" in capsys.readouterr().out


@needs_shared
def test_millars_pooled_stow_net():
    columns = {"length": "lgth", "haul": "Haul", "fractions": ["qcodend", "qcover"], "cover": "cover"}
    catch = sf.Catch.from_wide(DATA / "as_saved" / "LgSq.csv", ["codend", "cover"], **columns)
    for scale, deviance in ((True, 17.6623), (False, 23.5063)):
        fit = sf.fit("r ~ logistic(length)", catch.pooled(scale=scale))
        assert fit.retention_lengths().loc["L50", "estimate"] == pytest.approx(16.0519, rel=1e-4)
        assert fit.deviance == pytest.approx(deviance, rel=1e-4)


@pytest.mark.filterwarnings("error:.*did not fish", "ignore:the data holds several")
@pytest.mark.parametrize("by", ["species", ["species", "dn"]])
def test_a_gear_that_caught_none_of_a_species_still_fished(by):
    rows = [
        {"haul": haul, "dn": haul % 2, "gear": gear, "species": species, "length": 20 + haul, "n": 3}
        for haul in range(4)
        for gear in "ab"
        for species in ("cod", "hake")
        if (haul, gear, species) != (0, "a", "hake")
    ]
    catch = sf.Catch.from_long(pd.DataFrame(rows), gear="gear", count="n", haul="haul", gears=["a", "b"]).pooled(by)
    fit = sf.fit("rho ~ species", catch, cov_type="nonrobust")
    assert fit.predict({"species": "hake", "length": 21})[0] == pytest.approx(9 / 12, rel=1e-4)


def unevenly_fished(gears="ab"):
    """Identical gears. `a` fished twice as long as the others in the thin hauls, and half as long in the dense."""
    dense = np.repeat([0, 1, 0, 1], 2)
    frame = pd.DataFrame({"haul": np.repeat(range(4), 2), "length": [20, 30] * 4, "dense": dense})
    efforts = {gear: 2 - dense if gear == "a" else 1 + dense for gear in gears}
    return frame.assign(
        **{g: e * 10 ** (1 + dense) for g, e in efforts.items()}, **{f"e{g}": e for g, e in efforts.items()}
    )


@pytest.mark.filterwarnings("error:The gears spread")
def test_pooling_warns_where_a_gear_fished_longer_among_more_fish():
    def wide(gears):
        return sf.Catch.from_wide(unevenly_fished(gears), list(gears), haul="haul", effort=[f"e{g}" for g in gears])

    long = pd.wide_to_long(
        unevenly_fished().rename(columns={"a": "na", "b": "nb"}), ["n", "e"], ["haul", "length"], "gear", suffix="[ab]"
    )
    by_row = sf.Catch.from_long(long.reset_index(), gear="gear", count="n", haul="haul", effort="e")
    for catch in (wide("ab"), wide("abc"), by_row):
        # b catches (10 + 200) / 3 a unit of effort, and a (20 + 100) / 3.
        with pytest.warns(sf.DataWarning, match="raises 'b' against 'a' by 75%"):
            catch.pooled()
        catch.pooled(by="dense")
    assert sf.fit("rho ~ 1", wide("ab")).predict([25])[0] == pytest.approx(1, abs=1e-4)
