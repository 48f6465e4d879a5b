"""The unit of length is carried along, changes no number, and keeps unlike lengths apart."""

import json

import pytest

import selformula as sf
from selformula.cli import main
from selformula.holders import record_of
from selformula.resampling.fingerprints import of_inputs
from selformula.storage.encoding import checksum
from tests.survey.test_datras import COD, hh, hl, text_of

TABLE = {
    "haul": [1, 1, 1, 1, 2, 2, 2, 2],
    "length": [20, 21, 22, 23] * 2,
    "codend": [1, 4, 9, 14, 2, 3, 12, 9],
    "cover": [9, 7, 4, 1, 11, 6, 5, 2],
}


def covered(unit):
    return sf.Catch.from_wide(TABLE, ["codend", "cover"], haul="haul", cover="cover", length_unit=unit)


def survey(length):
    fish = {"tow": [1, 1, 2], length: [20, 22, 23]}
    tows = {"tow": [1, 2], "stratum": ["a", "a"], "swept": [1, 2]}
    return sf.Survey(tows, fish, {"stratum": ["a"], "size": [10]}, effort="swept", length=length)


@pytest.fixture(scope="module")
def fit():
    return sf.fit("r ~ logistic(length)", covered(" cm "))


def test_the_unit_is_kept(fit, tmp_path):
    catch = fit.model.catch
    long = sf.Catch.from_long(catch.to_frame(), gear="gear", count="count", cover="cover", length_unit="cm")
    made = [long, catch.select(["cover"]), catch.pooled(), catch.binned(2), fit.simulate(seed=1)]
    made.append(sf.load(fit.save(tmp_path / "fit.json")).model.catch)
    assert [own.length_unit for own in made] == ["cm"] * 6
    assert record_of(catch).length_label == "length (cm)"
    assert (sf.datasets.load_smelt_codend().length_unit, sf.datasets.load_tilapia().length_unit) == ("mm", "cm")


def test_a_file_saved_without_a_unit_has_none(fit, tmp_path):
    path = fit.save(tmp_path / "fit.json")
    saved = json.loads(path.read_text())
    del saved["content"]["catches"][0]["length_unit"]
    path.write_text(json.dumps(saved | {"checksum": checksum(saved["content"])}))
    assert sf.load(path).model.catch.length_unit is None


def test_it_is_only_a_label(fit):
    plain = sf.fit("r ~ probit(length)", covered(None))
    assert len(sf.compare([fit, plain]).table) == 2
    same = sf.fit("r ~ logistic(length)", covered(None))
    assert same.llf == fit.llf
    assert of_inputs([record_of(same)], None) == of_inputs([record_of(fit)], None)


@pytest.mark.parametrize("unit", [10, "", "0.1", "c\nm", "x" * 21, ["cm"]])
def test_it_is_short_text(unit):
    with pytest.raises(sf.FormulaError, match="length_unit= is a label"):
        covered(unit)


def test_lengths_in_different_units_do_not_meet(fit):
    in_mm = sf.LengthWeight.given(1e-5, 3, length="length_mm")
    for meeting in (
        lambda: survey("Length (mm)").abundance(selectivity=fit),
        lambda: survey("length").biomass(in_mm, selectivity=fit),
        lambda: fit.indicators(21.5, length_weight=in_mm),
        lambda: fit.indicators(21.5, population=covered("millimetres")),
        lambda: fit.model.catch.indicators(21.5, in_mm),
    ):
        with pytest.raises(sf.DataError, match=r"is for lengths in cm, and the .* for lengths in mm"):
            meeting()


def test_an_exchange_file_knows_its_unit(fit, tmp_path):
    (tmp_path / "x.csv").write_text(text_of([hh(1), hh(2), hl(1), hl(2)]))
    with pytest.raises(sf.DataError, match="the survey for lengths in mm"):
        sf.Survey.from_datras(tmp_path / "x.csv", COD, length_unit="mm").abundance(selectivity=fit)


def test_other_spellings_and_unknown_units_do(fit):
    expected = survey("length").abundance(selectivity=fit)["estimate"][0]
    assert survey("length_cm").abundance(selectivity=fit)["estimate"][0] == expected
    for unit in ("Centimetres, TL", "classes"):
        assert fit.indicators(21.5, population=covered(unit)).equals(fit.indicators(21.5))


@pytest.mark.parametrize("counts", [["r ~ logistic(length)", "--counts=codend,cover"], ["cbind(codend, cover) ~ 1"]])
def test_the_flag(counts, tmp_path):
    sf.read_table(TABLE).to_csv(tmp_path / "hauls.csv", index=False)
    flags = ["--haul", "haul", "--cover", "cover", "--length-unit", "mm", "--save", str(tmp_path / "fit.json")]
    assert main(["fit", str(tmp_path / "hauls.csv"), *counts, *flags]) == 0
    assert sf.load(tmp_path / "fit.json").model.catch.length_unit == "mm"


@pytest.mark.parametrize(
    ("column", "unit", "label"),
    [
        ("lgth", "mm", "length (mm)"),
        ("length_class", "mm", "length (mm)"),
        ("fork_length_mm", "mm", "fork length (mm)"),
        ("CL", "mm", "CL (mm)"),
        ("length (cm)", "cm", "length (cm)"),
        ("lgth", None, "lgth"),
    ],
)
def test_with_a_unit_the_axis_is_named_in_words(column, unit, label):
    table = {column: [20, 25], "a": [3, 4], "b": [5, 7]}
    assert record_of(sf.Catch.from_wide(table, ["a", "b"], length=column, length_unit=unit)).length_label == label
