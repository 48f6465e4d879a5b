"""Miller's tables, values on a boundary, units, and LaTeX."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import selformula as sf
from tests import simulated

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
STANDARD = [f"BI{i}" for i in range(5)] + [f"BB{i}" for i in range(8)]
AWKWARD = "αβγδεζηθικλμνξοπρςστυφχψω ΑΒΓΔΩά ≥≤±×−√²µ°ĉ éñüåøæßłśżć “a” 'b' \"c\" 長 &%#_{}~^\\<>|"


@pytest.fixture(scope="module")
def species():
    frame = simulated.paired_frame(2, hauls=8, fish=80, night=-1.5, sd=0.2)
    totals = frame.groupby(["haul", "dn"], as_index=False)[["a", "b"]].sum()
    catches = {
        "totals": sf.Catch.from_totals(totals, ["a", "b"], haul="haul"),
        "plaice": sf.Catch.from_wide(frame, ["a", "b"], haul="haul", fractions=["q", 1]).binned(5),
    }
    return sf.compare_efficiency(catches, covariate="dn", search=False)


@pytest.fixture(scope="module")
def alike_hauls():
    """Every haul has the same catch, so their variance is zero and they are less than binomial."""
    one = pd.DataFrame({"length": [10, 20, 30, 40], "a": [20, 25, 30, 35], "b": [30, 27, 24, 20]})
    return sf.Catch.from_wide(pd.concat([one.assign(haul=i) for i in range(6)]), ["a", "b"], haul="haul")


def shown(summary, label):
    """The cells of a row of the text."""
    return next(line for line in str(summary).splitlines() if line.startswith(label + " "))[len(label) :].split()


def test_table_2_is_from_the_best_of_the_13(species):
    table, aic = species.standard_table, species["plaice"].table["aic"]
    assert list(table.columns) == STANDARD
    assert aic.idxmin() not in STANDARD
    assert table.loc["plaice"].to_numpy() == pytest.approx((aic[STANDARD] - aic[STANDARD].min()).to_numpy())
    assert list(table.loc["totals"].dropna().index) == ["BI0", "BI1", "BB0", "BB1"]
    assert species.table.loc["plaice", aic.idxmin()] == 0


def test_table_3_has_the_best_model_and_its_extensions(species):
    table, fits = species.extended_table.loc["plaice"], species["plaice"].fits
    best = species.standard_table.loc["plaice"].idxmin()
    assert list(table.index) == [best, best + "a", best + "b"]
    least = min(fits[name].aic for name in table.index)
    for name, row in table.iterrows():
        assert f"rho {row.rho}" + f"; phi {row.phi}" * bool(row.phi) == fits[name].model.formula
        assert (row.k_params, row.delta) == (fits[name].k_params, pytest.approx(fits[name].aic - least))
    assert list(species.summary().tables) == ["Delta AIC", "Best and extended models"]


def test_without_extensions_there_is_one_table(pairs):
    plain = sf.compare(["rho ~ 1", "rho ~ length"], {"cod": pairs})
    assert plain.standard_table.to_numpy() == pytest.approx(plain.table.to_numpy())
    assert list(plain.summary().tables) == ["Delta AIC"]
    with pytest.raises(sf.FormulaError, match="covariate="):
        plain.extended_table  # noqa: B018


def test_boundaries_print_as_themselves_and_the_estimates_stay(alike_hauls):
    fit = sf.fit("rho ~ length + (length|haul)", alike_hauls)
    before, boot = fit.params.copy(), fit.bootstrap(3, seed=1)
    for summary in (fit.summary(), boot.summary()):
        assert shown(summary, "rho:sd(1|haul)")[0] == shown(summary, "rho:sd(length|haul)")[0] == "0"
        assert shown(summary, "rho:cor(1,length|haul)")[0] == "-"
    assert shown(boot.summary(), "rho:sd(1|haul)") == ["0", "0", "-", "0", "0"]
    assert not re.search(r"\de-\d|10\^", fit.summary().as_html() + fit.summary().as_latex())
    assert fit.params.equals(before)
    assert shown(sf.fit("rho ~ length; phi ~ 1", alike_hauls).summary(), "phi")[0] == "inf"


def test_a_proportion_and_a_bound():
    catch = simulated.covered(1, hauls=4, L50_sd=0)
    fit = sf.fit("r ~ explogistic(length)", catch, bounds={"dome": 0})
    for summary in (fit.summary(), fit.bootstrap(3, seed=1).summary()):
        assert (shown(summary, "dome")[0], shown(summary, "logit(dome):Intercept")[0]) == ("0", "-inf")
    held = sf.fit("r ~ logistic(length)", catch, bounds={"SR": 7}).bootstrap(5, seed=1).summary()
    assert [table.loc["SR", "se"] for table in held.tables.values() if "SR" in table.index] == [0, 0]


def test_a_small_estimate_is_not_a_boundary(pairs_frame):
    catch = sf.Catch.from_wide(pairs_frame.assign(big=1e7), ["a", "b"], haul="haul", fractions=["q", 1])
    fit = sf.fit("rho ~ I(length * big) + (0 + big|haul)", catch, bounds={"rho:Intercept": 6e-7})
    assert (fit.params.abs() < 1e-6).all()
    for summary in (fit.summary(), fit.bootstrap(3, seed=1).summary()):
        assert summary.tables["Parameters"]["estimate"].to_numpy() == pytest.approx(fit.params, rel=1e-9, abs=0)


def test_the_unit_is_in_captions_and_facts(codend_fit, pairs_fit):
    summary = codend_fit.summary()
    assert "lengths 10 to 49 cm" in str(summary)
    assert "L50" in next(table for caption, table in summary.tables.items() if caption.endswith(", in cm")).index
    assert "lengths 10 to 49\n" in str(pairs_fit.summary())


def test_numbers_line_up_on_the_point_with_true_minus_signs():
    rows = sf.to_latex(pd.Series([-1.5, 123.4, 0.01234, np.nan], name="x")).splitlines()[3:7]
    assert rows == [
        r"$-$1.500\phantom{00} \\",
        r"123.4\phantom{0000} \\",
        r"0.01234 \\",
        r"\textendash{}\phantom{.00000} \\",
    ]


def test_a_table_that_is_cut_keeps_every_number_once():
    frame = pd.DataFrame(np.arange(1000, 2400).reshape(70, 20), [f"row{i}" for i in range(70)])
    latex = sf.to_latex(frame)
    assert sorted(map(int, re.findall(r"\b\d{4}\b", latex))) == list(range(1000, 2400))
    assert latex.count("row0 ") > 1
    assert sf.to_latex(frame.head(), width=25).count(r"\begin{tabular}") == 1


@settings(max_examples=30)
@given(st.text())
def test_any_text_becomes_balanced_ascii(text):
    latex = sf.to_latex(text + " 長")
    bare = re.sub(r"\\[{}$]", "", latex)
    assert latex.isascii()
    assert (bare.count("{"), bare.count("$") % 2) == (bare.count("}"), 0)
    assert "[U+9577]" in latex


def test_what_is_no_table_is_refused(pairs_fit):
    with pytest.raises(sf.FormulaError, match="as_latex"):
        sf.to_latex(pairs_fit.summary())
    with pytest.raises(sf.FormulaError, match="in cm"):
        sf.to_latex(pairs_fit.params, width=0.8)


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_everything_compiles_and_fits_the_page(tmp_path, species, pairs, pairs_fit, codend_fit, self_fit):
    ranked = species["plaice"]
    labels = [AWKWARD, "[1]", "*" + "W" * 80, ""]
    awkward = pd.DataFrame({AWKWARD: [-1.5, 6e-7, 1e15, np.inf], "text": labels}, labels)
    tables = [awkward, ranked.table, species.table, pairs.summary(), pd.DataFrame(np.ones((80, 3)))]
    tables += [pairs_fit.get_prediction({"length": [20, 30], "dn": "day"}).summary_frame()]
    parts = [own.summary().as_latex() for own in (species, ranked, pairs_fit, codend_fit, self_fit)]
    parts += [*map(sf.to_latex, tables), rf"\raggedright {sf.to_latex(pairs_fit.methods())}"]
    source = tmp_path / "tables.tex"
    source.write_text("\n".join([r"\documentclass{article}\begin{document}", *parts, r"\end{document}"]), "ascii")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=batchmode", source.name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120, check=False)
    log = (tmp_path / "tables.log").read_text("latin-1")
    assert (done.returncode, re.findall(r"(?m)^(?:!|Overfull|Missing character).*", log)) == (0, [])


def test_the_summary_of_a_ratio_shows_it_at_some_lengths(pairs_fit):
    (table,) = (own for caption, own in pairs_fit.summary().tables.items() if caption.startswith("The curve"))
    expected = pairs_fit.get_prediction(table.index.to_frame(index=False)).summary_frame()
    assert len(table) == 10
    assert table.to_numpy() == pytest.approx(expected.to_numpy())


def test_a_note_of_overdispersion_suggests_curves_that_differ_in_shape():
    fit = sf.fit("rho ~ length + 1|haul", simulated.paired(1, hauls=10, slope_sd=0.8))
    assert any("differ in shape" in note for note in fit.notes)
