"""Saved results open whole, in another process and in every later release."""

import dataclasses
import json
import pickle
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.assembly.estimator import Estimator
from selformula.holders import record_of
from selformula.notes import Kind
from selformula.storage import schema
from tests import simulated
from tests.curves.test_curves import Weibull
from tests.survey.test_survey import small

SAVED = Path(__file__).parents[1] / "saved"
AT = {"length": [20.0, 30.0], "dn": "night"}


@pytest.fixture
def reopened(tmp_path, monkeypatch):
    def reopen(item, **options):
        path = item.save(tmp_path / "item.json")
        with monkeypatch.context() as patch:
            patch.delattr(Estimator, "search")
            return sf.load(path, **options)

    return reopen


@pytest.mark.parametrize("name", ["pairs_fit", "codend_fit", "gang_fit", "self_fit"])
def test_a_fit_comes_back_exactly(name, request, reopened):
    fit = request.getfixturevalue(name)
    again, gear = reopened(fit), "M70" if name == "gang_fit" else None
    assert type(again.model) is type(fit.model)
    assert str(again.summary()) == str(fit.summary())
    assert (
        again.get_prediction(gear=gear, conditional=True)
        .summary_frame()
        .equals(fit.get_prediction(gear=gear, conditional=True).summary_frame())
    )
    assert again.bootstrap(2, seed=1).params.equals(fit.bootstrap(2, seed=1).params)
    assert np.array_equal(*(np.ravel(own.plot())[0].lines[0].get_ydata() for own in (again, fit)))


def test_comparisons_averages_and_bootstraps_come_back(pairs, reopened):
    with pytest.warns(sf.ConvergenceWarning):
        ranked = sf.compare({"$array": "rho ~ dn + length", "b": "rho ~ dn * length", "c": "rho ~ x"}, pairs, "qaic")
    assert reopened(ranked).table.equals(ranked.table)
    assert reopened(sf.compare({"cod": ranked})).table.equals(sf.compare({"cod": ranked}).table)
    for item in (
        ranked.average,
        ranked.average.bootstrap(5, seed=1),
        ranked.best.bootstrap(5, seed=1, statistic=lambda fit: fit.params),
    ):
        again = reopened(item)
        assert again.get_prediction(AT).summary_frame().equals(item.get_prediction(AT).summary_frame())
        assert (
            small()
            .bootstrap(5, 1, efficiency=again, gear="b")
            .equals(small().bootstrap(5, 1, efficiency=item, gear="b"))
        )
    assert str(again.summary()) == str(item.summary())


def test_a_new_process_gives_the_same_summary(pairs_fit, tmp_path):
    code = "import sys, selformula; print(selformula.load(sys.argv[1]).summary())"
    output = subprocess.check_output([sys.executable, "-c", code, pairs_fit.save(tmp_path / "fit.json")], text=True)
    assert output.strip() == str(pairs_fit.summary())


def test_a_users_curve_must_be_passed_again_unchanged(reopened):
    fit = sf.fit("r ~ weibull(length)", simulated.covered(1), curves=[Weibull])
    assert reopened(fit, curves=[Weibull]).predict([25]) == fit.predict([25])
    with pytest.raises(sf.FormulaError, match="curves="):
        reopened(fit)
    altered = type(
        "Weibull", (Weibull,), {"log_retention": lambda self, length, L50, shape: -((L50 / length) ** shape)}
    )
    with pytest.raises(sf.FormulaError, match="changed"):
        reopened(fit, curves=[altered])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2].encode(), "truncated"),
        (lambda text: b"", "not a file that selformula saved"),
        (lambda text: b'{"llf": 3}', "not a file that selformula saved"),
        (lambda text: pickle.dumps([1]), "not a file that selformula saved"),
        (lambda text: text.replace('"format_version": ', '"format_version": 9').encode(), "newer"),
        (lambda text: text.replace("logistic", "probit").encode(), "edited"),
    ],
)
def test_a_bad_file_is_explained(smelt_fit, tmp_path, spoil, message):
    path = smelt_fit.save(tmp_path / "fit.json")
    path.write_bytes(spoil(path.read_text()))
    with pytest.raises(sf.DataError, match=message):
        sf.load(path)


def test_a_failed_write_leaves_the_old_file(smelt_fit, pairs_fit, tmp_path, monkeypatch):
    path = smelt_fit.save(tmp_path / "fit.json")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        pairs_fit.save(path)
    assert sf.load(path).llf == smelt_fit.llf
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("format_*/*.json")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_files_of_every_format_version_still_open(path):
    """Never write these files again. A new format adds a folder of its own."""
    expected = json.loads(path.with_suffix(".expected").read_text(encoding="utf-8"))
    assert f"format_{json.loads(path.read_bytes())['format_version']}" == path.parent.name
    item = sf.load(path)
    members = list(item.values()) if isinstance(item, Mapping) else [item]
    curve = getattr(members[0], "best", members[0])
    table = curve.get_prediction(expected["at"], gear=expected["gear"]).summary_frame()
    assert table.to_numpy() == pytest.approx(np.array(expected["prediction"]), rel=1e-9, nan_ok=True)
    assert expected["title"] in str(item.summary() if hasattr(item, "summary") else item)

    for name in {"params", "bse"} & expected.keys():
        assert list(getattr(curve, name).keys()) == expected["labels"]
        assert getattr(curve, name).to_numpy() == pytest.approx(np.array(expected[name]), rel=1e-9, nan_ok=True)
    if "weights" in expected:
        assert dict(curve.weights) == pytest.approx(expected["weights"], rel=1e-9)
    if "statistic" in expected:
        assert item.statistic.summary_frame().to_numpy() == pytest.approx(np.array(expected["statistic"]), rel=1e-9)
    notes = [note for member in members for note in getattr(member, "notes", [])]
    if "converged" in expected:
        assert {name: dict(own.table["converged"]) for name, own in item.items()} == expected["converged"]
        notes += [note for member in members for note in member.table["notes"]]
    # Notes that are worked out from the fit, and not saved with it, may say more than they did.
    kept = [note for note in expected.get("notes", []) if not note.startswith(("The counts are", "The tows are"))]
    assert [note for note in kept if note not in notes] == []


@pytest.mark.parametrize("path", sorted(SAVED.glob("format_*/*.jsonl")), ids=lambda path: path.parent.name)
def test_checkpoints_of_every_format_version_still_resume(path, tmp_path):
    """The file holds four of eight replicates, and a fifth that was cut short."""
    kept = path.read_bytes().splitlines()[1:5]
    saved = sf.load(path.with_suffix(".json"))
    for fit in (saved, sf.fit(saved.model.formula, saved.model.catch)):
        copy = Path(shutil.copy(path, tmp_path))
        resumed, whole = fit.bootstrap(8, checkpoint=copy), fit.bootstrap(8, seed=7)
        assert resumed.params.to_numpy() == pytest.approx(whole.params.to_numpy(), rel=1e-4, abs=1e-6)
        assert resumed.get_prediction([22, 32]).se == pytest.approx(whole.get_prediction([22, 32]).se, rel=1e-4)
        lines = copy.read_bytes().splitlines()
        assert (lines[1:5], len(lines)) == (kept, 1 + 8)


def test_the_schema_saves_every_field_of_its_records():
    for layout in (own for own in vars(schema).values() if isinstance(own, schema.Fields)):
        if dataclasses.is_dataclass(layout.make):
            fields = {field.name for field in dataclasses.fields(layout.make) if field.init}
            assert {name for name, _ in layout.keys.values()} == fields


def test_the_notes_of_format_1_get_their_kinds():
    kinds = {note.kind for note in record_of(sf.load(SAVED / "format_1" / "not_identified.json")).estimate.notes}
    assert Kind.NOT_IDENTIFIED in kinds


@pytest.mark.parametrize("name", ["unpaired_fractions", "repeated_tows_fractions"])
def test_a_fit_from_before_tows_were_raised_says_that_a_refit_would_differ(name, tmp_path):
    with pytest.warns(sf.EstimateWarning, match="a refit would differ"):
        old = sf.load(SAVED / "format_1" / f"{name}.json")
    new = sf.fit(old.model.formula, old.model.catch)
    assert old.params.to_numpy() != pytest.approx(new.params.to_numpy(), rel=1e-3)
    with pytest.warns(sf.EstimateWarning, match="a refit would differ"):
        again = sf.load(old.save(tmp_path / "again.json"))
    assert again.params.equals(old.params)
    assert again.notes == old.notes
    with pytest.raises(sf.DataError, match="Refit it first"):
        sf.compare([old, new])


def test_such_a_bootstrap_says_so_too_and_other_fits_do_not():
    with pytest.warns(sf.EstimateWarning):
        assert "would differ" in sf.load(SAVED / "format_1" / "unpaired_fractions_bootstrap.json").notes[0]
    assert "differ" not in " ".join(sf.load(SAVED / "format_1" / "gillnets.json").notes)
    assert "pooled" not in " ".join(sf.load(SAVED / "format_1" / "paired.json").notes)


def test_a_pooled_fit_comes_back_with_its_hauls_and_its_jackknife(pairs, reopened):
    fit = sf.fit("rho ~ dn * length", pairs.pooled("dn", scale=False))
    again = reopened(fit)
    assert str(again.summary()) == str(fit.summary())
    assert again.get_prediction(AT).summary_frame().equals(fit.get_prediction(AT).summary_frame())
    assert again.bootstrap(3, seed=1).params.equals(fit.bootstrap(3, seed=1).params)


def test_columns_that_say_little_take_little_room(tmp_path):
    rng = np.random.default_rng(0)
    fish = pd.DataFrame({"gear": rng.choice(["a", "b"], 20_000), "length": rng.integers(10, 60, 20_000)})
    wide = fish.assign(**{f"x{i}": float(i) for i in range(20)})
    fit = sf.fit("rho ~ length", sf.Catch.from_long(wide, gear="gear", gears=["a", "b"]))
    assert fit.save(tmp_path / "fit.json").stat().st_size < wide.size * 8 / 10
    assert sf.load(tmp_path / "fit.json").llf == fit.llf
