"""Summaries, plots and reports: what they show, and that users' text stays text."""

import html.parser
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import selformula as sf
from selformula.console import for_console
from selformula.report.escaping import to_csv
from selformula.report.latex_text import for_latex

HOSTILE = r"<script>alert(1)</script> \input{x} $\oops$ 50% a_b"


@pytest.fixture(scope="module")
def hostile_fit(pairs_frame):
    frame = pairs_frame.replace({"night": HOSTILE}).rename(columns={"a": HOSTILE + "!", "dn": "<b>"})
    return sf.fit("ρ ~ `<b>` + length + 1|haul", sf.Catch.from_wide(frame, [HOSTILE + "!", "b"], haul="haul"))


def tags(page):
    found, parser = [], html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(page)
    return found


def test_the_summary_shows_the_design_the_counts_and_natural_parameters(codend_fit):
    text = str(codend_fit.summary())
    for expected in (
        "covered codend",
        "16 hauls",
        f"{codend_fit.nobs:,} fish",
        "On the natural scale",
        "Retention lengths at mesh",
    ):
        assert expected in text


def test_html_and_latex_are_escaped(hostile_fit):
    summary = hostile_fit.summary()
    assert not {"script", "b"} & {tag for tag, _ in tags(summary._repr_html_())}
    latex = summary.as_latex()
    assert r"\input" not in latex
    assert r"50\% a\_b" in latex


@given(st.text())
def test_latex_holds_no_command_of_the_users(text):
    plain = for_latex(text + r"\x{").replace(r"\allowbreak{}", "")
    assert plain.endswith(r"\textbackslash{}x\{")
    assert plain.count("%") == plain.count(r"\%")


def test_a_csv_holds_no_spreadsheet_formula():
    frame = pd.DataFrame({"=name": ["=1+1", "+a", "-b", " @c", "plain"], "number": -1.5})
    read = pd.read_csv(io.StringIO(to_csv(frame)))
    assert read["'=name"].tolist() == ["'=1+1", "'+a", "'-b", "' @c", "plain"]
    assert (read["number"] == -1.5).all()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_greek_prints_on_any_console(encoding):
    assert for_console("ρ ~ 長\x1b[2J", encoding).encode(encoding) == b"rho ~ \\u9577 [2J"


def test_a_report_is_one_self_contained_file(hostile_fit, tmp_path):
    ranked = sf.compare({HOSTILE: hostile_fit, "flat": "rho ~ 1"}, hostile_fit.model.catch)
    for item, n_figures in ((hostile_fit, 5), (sf.compare({HOSTILE: ranked}), 1)):
        page = item.report(tmp_path / "report.html").read_text(encoding="utf-8")
        found = tags(page)
        assert not {"script", "b", "link"} & {tag for tag, _ in found}
        assert sum(tag == "svg" for tag, _ in found) == n_figures
        links = [value for _, own in found for name, value in own.items() if name.endswith(("href", "src"))]
        assert all(link.startswith(("#", "data:image/png;base64,")) for link in links)
        assert sf.__version__ in page
    assert not pyplot.get_fignums()


def test_rho_has_a_panel_a_level_a_log_axis_and_a_line_at_one(pairs_fit):
    day, night = pairs_fit.plot(hauls=True)
    assert (day.get_title(), night.get_yscale(), day.get_xlabel(), day.get_ylabel()) == (
        "dn = day",
        "log",
        "length",
        "ρ = a / b",
    )
    curve, reference = night.lines[-2:]
    assert curve.get_ydata() == pytest.approx(pairs_fit.predict({"length": curve.get_xdata(), "dn": "night"}))
    assert list(reference.get_ydata()) == [1, 1]
    assert len(night.lines) == 8 + 2


def test_the_observed_points_are_corrected_for_subsampling():
    frame = pd.DataFrame({"length": [20, 25, 30], "codend": [10, 20, 30], "cover": [15, 10, 5]})
    catch = sf.Catch.from_wide(frame, ["codend", "cover"], fractions=[1, 0.5], cover="cover")
    points = sf.fit("r ~ logistic(length)", catch).plot().collections[0]
    assert np.asarray(points.get_offsets())[:, 1] == pytest.approx([0.25, 0.5, 0.75])


def test_plots_take_and_return_axes(pairs_fit, codend_fit, gang_fit, self_fit):
    ax = pyplot.subplots()[1]
    assert pairs_fit.plot(ax) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["dn = day", "dn = night"]
    assert (
        len(gang_fit.plot().lines) == len(gang_fit.plot(which="share").lines) == len(gang_fit.plot_frequencies()) == 5
    )
    assert [own.get_title() for own in codend_fit.plot(by="mesh")] == ["mesh = 90", "mesh = 110"]
    assert len(self_fit.plot(which="population")) == 4
    assert len(self_fit.plot_frequencies(haul="2020-05-01")) == len(self_fit.plot_residuals()) == 2
    assert pairs_fit.plot_residuals(kind="quantile").get_ylabel() == "haul"
    assert len(pairs_fit.bootstrap(20, seed=1).plot(simultaneous=True)) == 2
