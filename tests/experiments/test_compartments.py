"""Devices in sequence, against reference fits, a likelihood written out by hand, and simulated truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import selformula as sf
from selformula.cli import main
from tests.shared import needs_shared, reference
from tests.simulated import logistic

FORMULA = "r[grid] ~ clogistic(length); r[cover] ~ logistic(length)"
GEARS, COVERS = ["grid", "cover", "codend"], ["grid", "cover"]
AT = np.array([25.0, 32.0, 45.0, 58.0])


def sorting(x):
    return 0.2 + 0.8 * logistic(x, 44, 9)


def meshes(x):
    return logistic(x, 38, 7)


def excluding(x):
    return 0.7 * (1 - logistic(x, 52, 6))


def split(kept):
    """Of shape (lengths, compartments), from each device's retention."""
    reached = np.cumprod([np.ones_like(kept[0]), *kept], axis=0)
    return np.vstack([-np.diff(reached, axis=0), reached[-1:]]).T


def simulated(seed, devices=(sorting, meshes), names=GEARS, hauls=6, fish=30):
    rng, x = np.random.default_rng(seed), np.tile(np.arange(20.0, 71), hauls)
    counts = rng.poisson(fish * split([device(x) for device in devices]))
    return pd.DataFrame(counts, columns=names).assign(length=x, haul=np.repeat(np.arange(hauls), 51))


def catch_of(frame, **design):
    return sf.Catch.from_wide(frame, GEARS, **{"cover": COVERS, "haul": "haul"} | design)


@pytest.fixture(scope="module")
def trial():
    return sf.datasets.load_grid_codend()


@pytest.fixture(scope="module")
def fit(trial):
    return sf.fit(FORMULA, trial)


@needs_shared
@pytest.mark.parametrize("case", [0, 1])
def test_the_reference_fits(trial, case):
    known = reference("gear_trials")["compartments"][case]
    fit = sf.fit(known["formula"], trial, **known["options"])
    assert (fit.llf, fit.k_params) == (pytest.approx(known["llf"], abs=1e-3), known["k_params"])
    assert fit.curve_parameters()["estimate"].to_dict() == pytest.approx(known["parameters"], rel=1e-4)
    assert fit.predict(known["at"], gear="codend") == pytest.approx(known["codend"], rel=1e-4)


def test_the_likelihood_and_the_shares_by_hand(fit):
    frame, (L50, SR, contact, *codend) = sf.datasets.load_grid_codend(as_frame=True), fit.curve_parameters()["estimate"]
    frame = frame[frame[GEARS].sum(axis=1) > 0]
    x, counts = frame["length"].to_numpy(), frame[GEARS].to_numpy()
    shares = split([1 - contact + contact * logistic(x, L50, SR), logistic(x, *codend)])
    assert fit.predict(x, gear="codend") == pytest.approx(shares[:, 2])
    shares = shares * frame[[f"q_{gear}" for gear in GEARS]].to_numpy()
    shares /= shares.sum(axis=1, keepdims=True)
    assert fit.llf == pytest.approx(stats.multinomial.logpmf(counts, counts.sum(axis=1), shares).sum())
    for gear, own in zip(GEARS, shares.T):
        assert fit.predict(frame, which="share", gear=gear) == pytest.approx(own)
        assert fit.predict(which="share", gear=gear) == pytest.approx(own)


@pytest.mark.parametrize("effects", ["", "; L50 ~ 1 + (1|haul)"])
def test_without_subsampling_it_is_two_binomials(effects):
    shift = np.repeat(np.random.default_rng(0).normal(0, 2, (2, 6)), 51, axis=1)
    frame = simulated(1, (lambda x: sorting(x - shift[0]), lambda x: meshes(x - shift[1])))
    frame["behind"] = frame["cover"] + frame["codend"]
    whole = sf.fit(FORMULA + effects, catch_of(frame))
    parts = {
        cover: sf.fit(
            f"r ~ {curve}(length){effects}", sf.Catch.from_wide(frame, [kept, cover], cover=cover, haul="haul")
        )
        for cover, kept, curve in (("grid", "behind", "clogistic"), ("cover", "codend", "logistic"))
    }
    assert whole.llf == pytest.approx(sum(part.llf for part in parts.values()), abs=1e-5)
    variance = 0
    for cover, part in parts.items():
        own, alone = whole.get_prediction(AT, gear=cover), part.get_prediction(AT)
        assert own.predicted == pytest.approx(alone.predicted, rel=1e-3)
        assert own.se == pytest.approx(alone.se, rel=1e-2)
        variance += (alone.se / alone.predicted) ** 2
    codend = whole.get_prediction(AT, gear="codend")
    assert codend.se / codend.predicted == pytest.approx(np.sqrt(variance), rel=1e-2)


def test_four_compartments_in_any_order_of_columns():
    names, devices = ["grid", "panel", "cover", "codend"], (excluding, sorting, meshes)
    frame = simulated(2, devices, names, fish=200)
    formula = "r[cover] ~ logistic(length); r[grid] ~ excluder(length); r[panel] ~ clogistic(length)"
    fit = sf.fit(formula, sf.Catch.from_wide(frame, ["cover", "codend", "grid", "panel"], cover=names[:3], haul="haul"))
    for name, device in zip(names, devices):
        assert fit.predict(AT, gear=name) == pytest.approx(device(AT), abs=0.02)
    long = frame.melt(["haul", "length"], var_name="part", value_name="n")
    catch = sf.Catch.from_long(long, gear="part", count="n", haul="haul", cover=names[:3])
    assert sf.fit(formula, catch).llf == pytest.approx(fit.llf)


def test_a_whole_gear_that_is_a_low_dome():
    fit = sf.fit("r[grid] ~ excluder(length); r[cover] ~ logistic(length)", catch_of(simulated(3, (excluding, meshes))))
    with pytest.warns(sf.EstimateWarning, match="of codend has no L75, SR"):
        lengths = fit.retention_lengths(gear="codend")["estimate"]
    x = np.linspace(30, 60, 3001)
    assert lengths["mode"] == pytest.approx(x[fit.predict(x, gear="codend").argmax()], abs=0.01)
    assert fit.predict([lengths["L25"]], gear="codend") == pytest.approx(0.25)
    assert lengths["L25"] < lengths["mode"]


def test_the_lengths_of_a_curve_that_falls():
    shift = np.repeat(np.random.default_rng(0).normal(0, 2, 6), 51)
    catch = catch_of(simulated(4, (lambda x: 1 - logistic(x, 52 + shift, 6), meshes)))
    formula = "r[grid] ~ excluder(length); r[cover] ~ logistic(length); L50[grid] ~ (1|haul)"
    fit = sf.fit(formula, catch, bounds={"contact": 1})
    lengths, parameters = fit.retention_lengths(gear="grid"), fit.curve_parameters()
    for name in ("L50", "SR"):
        assert lengths.loc[name].tolist() == pytest.approx(parameters.loc[f"{name}[grid]"].tolist(), rel=1e-3)
    ranges = fit.retention_lengths(gear="grid", conditional=True).xs("SR", level=-1)
    assert ranges["se"].to_numpy() == pytest.approx(lengths.loc["SR", "se"], rel=1e-2)


def test_a_bare_curve_is_each_devices_own(trial):
    bare, listed = (sf.fit(f"{r} ~ logistic(length)", trial) for r in ("r", "r[cover, grid]"))
    assert bare.params.to_dict() == pytest.approx(listed.params.to_dict())
    assert sf.fit("r ~ length", trial).llf == pytest.approx(bare.llf)


def test_a_cover_that_was_not_sampled_in_one_haul():
    frame = simulated(5, fish=300).astype(float)
    frame.loc[frame["haul"] < 4, "cover"] = np.nan
    fit = sf.fit(f"{FORMULA}; L50[cover] ~ 1 + (1|haul)", catch_of(frame, absent="not_fished"))
    assert fit.predict(AT, gear="codend") == pytest.approx(sorting(AT) * meshes(AT), abs=0.015)


def test_one_cover_is_a_covered_codend(trial):
    frame = sf.datasets.load_grid_codend(as_frame=True)
    catch = sf.Catch.from_wide(frame, GEARS[1:], cover=["cover"], haul="haul", fractions=["q_cover", "q_codend"])
    assert catch.cover == trial.select(GEARS[1:]).cover == "cover"
    assert "covered codend" in str(sf.fit("r ~ logistic(length)", catch).summary())
    # The codend is not all that the grid kept.
    assert trial.select(["grid", "codend"]).cover is trial.select(COVERS).cover is None


@pytest.mark.filterwarnings("ignore:.*retention under")
def test_catches_with_the_selection_taken_out(fit):
    adjusted = fit.adjusted_catch()
    assert set(adjusted["gear"]) == {"codend"}
    assert adjusted["retention"].to_numpy() == pytest.approx(fit.predict(adjusted["length"], gear="codend"))
    frame = simulated(6)
    entered = frame.groupby("length")[GEARS].sum().sum(axis=1)
    found = sf.fit(FORMULA, catch_of(frame)).length_distribution()["population"]
    assert found.to_numpy() == pytest.approx(entered.to_numpy())


def test_a_survey_is_corrected_by_the_whole_gear(fit):
    tables = sf.datasets.load_survey()
    lengths = tables.lengths[tables.lengths["length"].between(35, 70)]
    survey = sf.Survey(
        tables.tows.drop(columns="catch"), lengths, tables.strata, effort="swept_km2", size="area_km2", by="year"
    )
    found = survey.abundance(selectivity=fit, gear="codend")
    by_hand = survey.abundance(selectivity=lambda x: fit.predict(x, gear="cover") * fit.predict(x, gear="grid"))
    assert found["estimate"].to_numpy() == pytest.approx(by_hand["estimate"].to_numpy())
    assert (found["se_gear"] > 0).all()


def test_tests_and_averages(trial, fit):
    plain = sf.fit("r ~ logistic(length)", trial)
    assert "mixture" in sf.likelihood_ratio_test(plain, fit).method
    assert sf.likelihood_ratio_test(sf.fit(FORMULA, trial, tie=["SR"]), fit).df == 1
    with pytest.raises(sf.FormulaError, match="not nested"):
        sf.likelihood_ratio_test(sf.fit("r ~ probit(length)", trial), fit)
    average = sf.compare([FORMULA, "r ~ probit(length)"], trial).average
    assert average.predict(AT, gear="codend") == pytest.approx(fit.predict(AT, gear="codend"))
    reverse = sf.fit(FORMULA, catch_of(simulated(1), cover=COVERS[::-1]))
    with pytest.raises(sf.FormulaError, match="another order"):
        sf.likelihood_ratio_test(sf.fit("r ~ logistic(length)", catch_of(simulated(1))), reverse)
    assert fit.goodness_of_fit().pvalue > 0.05


def test_two_orders_of_the_covers_have_no_average():
    """Constant shares fit alike in either order, so both fits have weight."""
    fits = {order[0]: sf.fit("r ~ 1", catch_of(simulated(1), cover=order)) for order in (COVERS, COVERS[::-1])}
    with pytest.raises(sf.FormulaError, match="no average"):
        sf.compare(fits).average.predict(AT, gear="grid")


def test_resampling_and_simulation(trial, fit):
    model = fit.retention_lengths(gear="codend").loc["L50"]
    others = fit.bootstrap(60, seed=1), sf.fit(FORMULA, trial.pooled()), sf.fit(FORMULA, fit.simulate(seed=1))
    for other in others:
        own = other.retention_lengths(gear="codend").loc["L50"]
        assert own["estimate"] == pytest.approx(model["estimate"], abs=3 * model["se"])
        assert 0.5 < own["se"] / model["se"] < 2


@pytest.mark.filterwarnings("ignore:.*look raised")
def test_a_tows_compartments_are_drawn_together():
    """Every tow has the same shares, so only drawing the compartments apart could move the curve."""
    one = simulated(7, hauls=1)
    frame = pd.concat([one.assign(tow=k, **{gear: one[gear] * k for gear in GEARS}) for k in (1, 2, 3, 4, 5, 6)])
    long = frame.melt(["haul", "tow", "length"], var_name="part", value_name="n")
    fit = sf.fit(FORMULA, sf.Catch.from_long(long, gear="part", count="n", tow="tow", cover=COVERS), cov_type="model")
    assert fit.bootstrap(10, levels=("tow",), seed=1).get_prediction(AT, gear="codend").se.max() < 1e-4


def test_saved_files_plots_and_reports(fit, tmp_path):
    loaded = sf.load(fit.save(tmp_path / "fit.json"))
    assert str(loaded.summary()) == str(fit.summary())
    ax = loaded.plot(panels=False)
    curves = {line.get_label(): line.get_data() for line in ax.lines if line.get_gid() == "curve"}
    assert list(curves) == ["grid (device)", "cover (device)", "codend (whole gear)"]
    x, y = curves["codend (whole gear)"]
    assert y == pytest.approx(fit.predict(x, gear="codend"))
    assert "compartments in sequence" in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")


def test_the_command_line(tmp_path, capsys):
    simulated(8).to_csv(tmp_path / "trial.csv", index=False)
    main(["fit", str(tmp_path / "trial.csv"), FORMULA, "--counts", "grid,cover,codend", "--cover", "grid,cover"])
    assert "fish escape to grid, then cover, or stay in codend" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("cover", "formula", "message"),
    [
        (["grid", "grid"], FORMULA, "each cover once"),
        ([], FORMULA, "each cover once"),
        (set(COVERS), FORMULA, "a set has none"),
        (GEARS, FORMULA, "leaves no codend"),
        (["grid", "covr"], FORMULA, "no gear 'covr'"),
        ("cover", "r ~ logistic(length)", "list the covers in the order"),
        (COVERS, "r[codend] ~ logistic(length)", "is the codend"),
        (COVERS, "r[grid] ~ logistic(length)", "no curve for 'cover'"),
        (COVERS, f"{FORMULA}; phi ~ 1", "phi needs two compartments"),
        (COVERS, f"{FORMULA}; psi ~ normal(length)", "leave out the psi part"),
    ],
)
def test_refusals(cover, formula, message):
    with pytest.raises((sf.DataError, sf.FormulaError), match=message):
        sf.fit(formula, catch_of(simulated(9), cover=cover))


def test_a_knife_edge_is_refused():
    with pytest.raises(sf.DataError, match="the lengths in 'cover'.*do not overlap"):
        sf.fit(FORMULA, catch_of(simulated(10, (sorting, lambda x: 1.0 * (x > 40)))))


@pytest.mark.filterwarnings("error:With cover=")
@pytest.mark.parametrize(("more", "pool"), [("", False), ("", True), ("; L50[cover] ~ 1 + (1|haul)", False)])
def test_covers_in_the_wrong_order_are_found(more, pool):
    def fit(covers):
        catch = catch_of(simulated(4), cover=covers)
        return sf.fit(FORMULA + more, catch.pooled() if pool else catch)

    fit(COVERS)
    with pytest.warns(sf.DataWarning, match=r"With cover=\['grid', 'cover'\] the AIC would be lower"):
        assert any("the covers are listed" in note for note in fit(COVERS[::-1]).notes)


def test_a_devices_indicators_are_of_the_fish_that_reach_it():
    catch = catch_of(simulated(5))
    alone = sf.fit("r ~ logistic(length)", catch.select(["cover", "codend"])).indicators(39.5)
    behind = sf.fit(FORMULA, catch).indicators(39.5, gear="cover")
    assert behind["estimate"].to_numpy() == pytest.approx(alone["estimate"].to_numpy(), rel=1e-4)
