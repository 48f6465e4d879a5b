"""The reports: their sentences against the library's own calls, their order, and their figures."""

import html
import pickle
import re
import shlex
import warnings
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import selformula as sf
from selformula.cli import main
from selformula.holders import holder_of, record_of
from selformula.notes import Kind, Note
from selformula.report import canvas, checks
from selformula.report.inline_svg import Drawing
from selformula.report.page import Picture, WordTable, write_page
from selformula.report.sections import picture
from selformula.report.wording import Interval
from tests import simulated

NUMBER = r"(\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?(?: [mb]illion)?)"
INTERVAL = rf"{NUMBER}[^(\d]* \((?:\d+% interval )?{NUMBER} to {NUMBER}\)"
LIMITS = ["estimate", "ci_lower", "ci_upper"]


def assert_shows(shown, values):
    """Each is its value, rounded, and has three digits or more."""
    assert len(shown) == len(values)
    for text, value in zip(shown, values):
        digits, _, word = text.replace(",", "").partition(" ")
        mantissa, _, power = digits.partition("e")
        scale = {"": 1, "million": 1e6, "billion": 1e9}[word]
        last = 10.0 ** (int(power or 0) - len(mantissa.partition(".")[2])) * scale
        assert abs(float(digits) * scale - value) <= min(0.5 * last, 0.005 * value) * (1 + 1e-9), (text, value)


def assert_intervals(text, rows):
    assert_shows(np.ravel(re.findall(INTERVAL, text)), np.ravel(np.array(rows, dtype=float)))


class Page:
    def __init__(self, path):
        self.source = path.read_text(encoding="utf-8")
        body = re.sub("<svg.*?</svg>", "", self.source.partition("<body>")[2], flags=re.DOTALL)
        self.text, self.first = (html.unescape(re.sub("<[^>]*>", " ", own)) for own in (body, body.split("<h2>")[0]))
        self.headings = re.findall("<h2>(.*?)</h2>", body)


@pytest.fixture
def page_of(monkeypatch, tmp_path):
    """With no figures, which take most of the time. Any warning is an error."""
    monkeypatch.setattr(Drawing, "of", lambda draw: Drawing('<svg viewBox="0 0 1 1"></svg>', 100))

    def write(item, **keywords):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return Page(item.report(tmp_path / "report.html", **keywords))

    return write


@pytest.fixture(scope="module")
def survey():
    return sf.Survey(*sf.datasets.load_survey(), effort="swept_km2", size="area_km2", catch="catch", by="year")


@pytest.fixture(scope="module")
def naive(pairs):
    return sf.fit("rho ~ length", pairs)


@given(st.floats(-9, 14), st.floats(-4, 1), st.floats(-4, 1))
def test_an_interval_in_words_is_its_numbers_and_keeps_its_limits_apart(size, below, above):
    values = [10**size, 10**size / (1 + 10**below), 10**size * (1 + 10**above)]
    (shown,) = re.findall(INTERVAL, Interval(*values).in_words(" cm", "95%"))
    assert_shows(shown, values)
    assert shown[1] != shown[2] or not 1e-4 <= values[1] < values[2] < 1e12


def test_a_codend_leads_with_l50_and_sr_at_each_mesh(page_of, codend_fit):
    page, table = page_of(codend_fit), codend_fit.retention_lengths(at={"mesh": [90, 110]})
    assert_intervals(page.first, table.loc[[(mesh, name) for mesh in (90, 110) for name in ("L50", "SR")], LIMITS])
    assert "mesh = 110" in page.first and " cm (95% interval" in page.first and "the typical haul" in page.first
    assert page.headings[:3] == ["Checks", "Methods", "Tables"]
    assert codend_fit.methods() in page.text
    test = codend_fit.goodness_of_fit()
    shown = re.search(rf"χ² is {NUMBER} on {NUMBER} .*?p = {NUMBER}\)\. The dispersion is {NUMBER},", page.text)
    assert_shows([shown[1], shown[2], shown[4]], [test.statistic, test.df, codend_fit.dispersion])
    assert float(shown[3]) == pytest.approx(test.pvalue, abs=0.005) and "finds no lack of fit" in page.text


def test_gillnets_lead_with_their_modes_and_say_that_they_are_relative(page_of, gang_fit):
    page, modes = page_of(gang_fit), gang_fit.retention_lengths().xs("mode", level=-1)[LIMITS].to_numpy()
    assert_intervals(page.first, [modes[0], modes[-1], *modes])
    assert "only relative" in page.first


def test_rho_is_told_at_three_sizes_with_where_its_band_excludes_one(page_of, pairs_fit, pairs_frame):
    first = page_of(pairs_fit).first
    assert "The catch of a compared with b" in first
    for level, text in zip(("day", "night"), re.split(r"dn = \w+:", first)[1:], strict=True):
        rows = pairs_frame[pairs_frame["dn"] == level]
        fish = np.repeat(rows["length"].to_numpy(), (rows["a"] + rows["b"]).to_numpy())
        lengths = [float(own) for own in re.findall(r"fish of length (\d+)", text)]
        assert lengths == np.quantile(fish, [0.05, 0.5, 0.95], method="inverted_cdf").tolist()
        assert_intervals(
            text, pairs_fit.get_prediction({"length": lengths, "dn": level}).summary_frame().iloc[:, [0, 2, 3]]
        )
        every = np.unique(fish)
        low, high = pairs_fit.get_prediction({"length": every, "dn": level}).conf_int().T
        for side, excluded in (("above", low > 1), ("below", high < 1)):
            said = re.search(rf"{side} 1 at (.*?), where", text)
            spans = re.findall(r"(\d+)(?: to (\d+))?", said[1]) if said else []
            inside = [any(float(a) <= own <= float(b or a) for a, b in spans) for own in every]
            assert inside == excluded.tolist()


def test_a_ratio_of_weights_and_of_many_gears(page_of):
    rng = np.random.default_rng(3)
    table = {"haul": range(8)} | {gear: rng.gamma(20, 1 + 0.3 * i, 8) for i, gear in enumerate("abcde")}
    two = sf.fit("rho ~ 1", sf.Catch.from_totals(table, ["a", "e"], haul="haul", weighed=True))
    page = page_of(two)
    assert_intervals(page.first, [[table["a"].sum() / table["e"].sum(), *np.exp(two.conf_int().iloc[0])]])
    assert "a catches less" in page.first and "total catch" in page.first and "not tested" in page.text
    five = sf.fit("rho ~ 1", sf.Catch.from_totals(table, list("abcde"), haul="haul", weighed=True))
    rows = [five.get_prediction({}, gear=gear).summary_frame().iloc[0, [0, 2, 3]] for gear in "abcd"]
    assert_intervals(page_of(five).first, rows)


def test_a_bootstrap_gives_its_own_intervals_and_mends_the_warning_of_the_fit(page_of, naive):
    boot = naive.bootstrap(20, seed=1)
    plain, first = page_of(naive).first, page_of(boot).first
    lengths = [float(own) for own in re.findall(r"fish of length (\d+)", first)]
    assert_intervals(first, boot.get_prediction(lengths).summary_frame().iloc[:, [0, 2, 3]])
    assert "overdispersed" in plain and "overdispersed" not in first and "20 replicates give rough limits" in first
    assert "overdispersed" in page_of(naive.bootstrap(3, seed=1, levels="fish")).first


def test_a_comparison_leads_with_its_average_and_species_each_have_an_answer(page_of, pairs):
    ranked = sf.compare_polynomials(pairs.pooled(), 1)
    page = page_of(ranked)
    lengths = [float(own) for own in re.findall(r"fish of length (\d+)", page.first)]
    expected = ranked.average.get_prediction(lengths).summary_frame().iloc[:, [0, 2, 3]].to_numpy()
    assert_intervals(page.first, expected)
    assert_intervals(page_of(ranked.average).first, expected)
    assert "describes the total catch" in page.first and page.headings[:2] == ["Ranking", "Checks"]
    assert "favours large models" in page.first
    both = page_of(sf.compare({"cod": ranked, "ling": ranked}))
    assert both.headings[:3] == ["cod", "ling", "Checks"]
    assert_intervals(both.text.partition("Checks")[0], [*expected, *expected])


@pytest.mark.parametrize("kind", [Kind.NOT_CONVERGED, Kind.NOT_IDENTIFIED])
def test_a_failure_comes_before_any_number(page_of, smelt_fit, kind):
    converged = kind is not Kind.NOT_CONVERGED
    failed = holder_of(record_of(smelt_fit).with_estimate(converged=converged, notes=[Note(kind, "It went wrong.")]))
    page = page_of(failed)
    assert "It went wrong." in re.split(r"\d", page.first)[0]
    assert ("L50" in page.first) == converged
    if not converged:
        with pytest.warns(sf.ConvergenceWarning):
            ranked = sf.compare({"one": failed})
        assert "None of the models converged" in re.split(r"\d", page_of(ranked).first)[0]


def test_a_warning_of_the_numbers_is_shown_once_and_not_raised(page_of):
    table = {"length": [20, 22, 24, 26], "codend": [2, 6, 14, 30], "cover": [98, 94, 86, 70]}
    fit = sf.fit("r ~ logistic(length)", sf.Catch.from_wide(table, ["codend", "cover"], cover="cover"))
    page = page_of(fit)
    assert page.first.count("Outside the observed lengths") == page.text.count("Outside the observed lengths") == 1


def test_a_check_that_cannot_be_made_says_why(page_of, smelt_fit, monkeypatch):
    def refuse(*_):
        raise sf.DataError("there is too little to go on.")

    monkeypatch.setattr(checks, "goodness_of_fit", refuse)
    assert re.search(r"not tested\.\s+There is too little to go on", page_of(smelt_fit).text)
    monkeypatch.undo()
    assert picture("Residuals. They are small.", refuse).text == "Residuals: There is too little to go on."


def test_indicators_of_a_catch_and_of_a_curve(page_of, pairs, codend_fit):
    found = pairs.indicators(30, lambda length: length**3, n=200, seed=1, alpha=0.1)
    rows = [unit + name for unit in "nw" for name in ("P-", "P+", "Discard", "Discard[b]")]
    page = page_of(found)
    assert_intervals(page.first, found.loc[rows, LIMITS])
    assert "90% interval" in page.first and "200 resamples" in page.text
    with pytest.warns(sf.ExtrapolationWarning):
        found = codend_fit.indicators(30, at={"mesh": [90, 100, 130]})
    first = page_of(found).first
    assert_intervals(first, found.drop("nRatio", level=-1)[LIMITS])
    assert "Extrapolating to mesh = 130" in first
    with pytest.raises(sf.FormulaError, match="Call indicators"):
        page_of(pickle.loads(pickle.dumps(found)))


def test_a_survey_leads_with_its_latest_estimate(page_of, survey):
    factor = sf.Factor(2, cv=0.2)
    table, page = survey.abundance(efficiency=factor), page_of(survey, efficiency=factor)
    last = table.iloc[-1]
    assert_intervals(page.first, [last[LIMITS]])
    assert f"For {last['year']:.0f}," in page.first and f"CV of {last['se_total'] / last['estimate']:.0%}" in page.first
    assert_shows(
        re.search(rf"from {NUMBER} fish .* to {NUMBER} fish", page.first).groups(),
        table["estimate"].agg(["min", "max"]),
    )
    assert "a factor of 2.00" in page.text
    assert page.headings[:4] == ["Calibration", "Lengths", "Methods", "Tables"]

    boot = survey.bootstrap(20, seed=1)
    assert_intervals(page_of(boot).first, [boot.iloc[-1][LIMITS]])
    parts = survey.abundance(by_stratum=True)
    highest = parts[parts["year"] == last["year"]].nlargest(1, "estimate").iloc[0]
    assert_intervals(page_of(parts).first, [survey.abundance().iloc[-1][LIMITS], highest[LIMITS]])
    assert len(pickle.loads(pickle.dumps(survey.abundance(selectivity=lambda length: 0.5 + 0 * length)))) == len(table)


def test_the_latest_period_goes_by_the_calendar_and_warnings_are_on_the_first_screen(page_of):
    periods = [("Nov", 2019), ("Feb", 2020), ("Dec", 2020), ("Sep", 2019)]
    tows = [{"month": m, "year": y, "stratum": "a", "n": 3 * i + k} for i, (m, y) in enumerate(periods) for k in (1, 2)]
    table = {name: [own[name] for own in tows] for name in tows[0]} | {"tow": range(8)}
    survey = sf.Survey(table, None, {"stratum": ["a"], "size": [10]}, catch="n", by=["month", "year"])
    with pytest.warns(sf.EstimateWarning, match="this is an index"):
        found = survey.abundance()
    first = page_of(found).first
    assert re.findall(r"For (\w+ \d+)", first) == ["Feb 2020", "Dec 2020"]
    assert_intervals(first, found.set_index("month").loc[["Feb", "Dec"], LIMITS])
    assert "this is an index" in first


def test_the_commands(page_of, pairs_frame, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pairs_frame.to_csv("pairs.csv", index=False)
    for name, table in zip(("tows", "lengths", "strata"), sf.datasets.load_survey()):
        table.to_csv(f"{name}.csv", index=False)
    for command, expected in (
        ("fit pairs.csv 'rho ~ 1' --counts a,b --haul haul --bootstrap 5 --seed 1", "5 bootstrap replicates"),
        ("indicators pairs.csv --minimum-size 30 --counts a,b --haul haul --bootstrap 20", "minimum size of 30"),
        ("abundance tows.csv lengths.csv strata.csv --effort swept_km2 --size area_km2 --by year", "the abundance is"),
    ):
        assert main(shlex.split(f"{command} --report out.html")) == 0, capsys.readouterr().err
        assert expected in Page(tmp_path / "out.html").first
        assert main(shlex.split(f"{command} --report nowhere/out.html")) == 2


def dots(n, label="x"):
    (ax,) = canvas.panels(1)
    ax.scatter(*np.random.default_rng(0).random((2, n)))
    ax.plot([0, 1], gid="curve")
    ax.plot([1, 0], gid="curve")
    canvas.label(ax, label, "")
    return ax


def test_figures_keep_their_ids_apart_and_their_text_whole_and_only_dense_layers_are_raster(tmp_path):
    label = '</svg> id="a" url(#b) $1$ 長'
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        light, dense = Drawing.of(lambda: dots(20, label)), Drawing.of(lambda: dots(3000))
    blocks = [Picture(label, own) for own in (light, light, dense)]
    source = Page(write_page(tmp_path / "page.html", label, blocks)).source
    figures = re.findall("<svg.*?</svg>", source, flags=re.DOTALL)
    trees = [ElementTree.fromstring(own.replace("xlink:", "")) for own in figures]
    ids = [[node.get("id") for node in tree.iter() if node.get("id")] for tree in trees]
    assert len({name for own in ids for name in own}) == sum(map(len, ids))
    for tree, own in zip(trees, ids):
        values = " ".join(node.get(key, "") for node in tree.iter() for key in ("href", "clip-path"))
        assert set(re.findall(r"#([\w-]+)", values)) <= set(own) and "#" in values
    assert label in [node.text for node in trees[0].iter("text")]
    assert [len(list(tree.iter("image"))) for tree in trees] == [0, 0, 1]
    assert source.count("<style") == 1 and not pyplot.get_fignums()


def test_a_page_is_the_same_bytes_whatever_the_style(pairs, tmp_path):
    first = pairs.indicators(30, n=20, seed=1).report(tmp_path / "a.html").read_bytes()
    with matplotlib.rc_context({"font.size": 20, "svg.image_inline": False, "axes.facecolor": "black"}):
        assert pairs.indicators(30, n=20, seed=1).report(tmp_path / "b.html").read_bytes() == first
    assert b"<svg" in first and b"<thead>" in first


def test_a_table_carries_the_width_that_print_must_fit_and_a_very_wide_one_is_cut(tmp_path):
    tables = [WordTable(["many short words"] * n, [["1,234.56"] * n]) for n in (2, 16)]
    narrow, wide = map(float, re.findall(r"--ems:(\d+)", Page(write_page(tmp_path / "a.html", "", tables)).source))
    assert wide / narrow == pytest.approx(8, rel=0.05) and 8 * 0.6 < wide / 16 < 8
    table = WordTable([f"h{i}" for i in range(40)], [[f"c{i}" for i in range(40)]])
    pieces = re.findall("<table>.*?</table>", Page(write_page(tmp_path / "a.html", "", [table])).source)
    assert len(pieces) > 2 and all(">h0<" in own and ">c0<" in own for own in pieces)
    for letter in "hc":
        assert [int(i) for own in pieces for i in re.findall(rf">{letter}(\d+)<", own)[1:]] == list(range(1, 40))


def test_a_report_names_its_file_and_so_says_that_the_data_is_simulated(codend_fit, tmp_path):
    page = codend_fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "from covered_codend_simulated.csv" in page.partition("<svg")[0]


def test_a_surveys_headline_names_the_lengths_that_it_counts(tmp_path):
    survey = simulated.survey_of(*sf.datasets.load_survey())
    for limits, words in (((30, None), "30 and over"), ((None, 30), "up to 30"), ((20, 30), "20 to 30")):
        assert survey.abundance(length_range=limits).attrs["quantity"].startswith(f"abundance at lengths {words}")
    page = survey.report(tmp_path / "survey.html", length_range=(30, None)).read_text(encoding="utf-8")
    assert "the abundance at lengths 30 and over is" in page
    assert "to inf" not in page


def test_a_ratio_is_quoted_only_where_both_its_gears_caught_fish(tmp_path):
    table = {
        "length": [10, 15, 20, 25, 30, 35],
        "small": [9, 5, 0, 0, 0, 0],
        "wide": [4, 8, 9, 7, 5, 3],
        "large": [0, 0, 2, 6, 9, 8],
    }
    fit = sf.fit("rho ~ length", sf.Catch.from_wide(table, ["small", "wide", "large"]))
    (shown,) = (own for caption, own in fit.summary().tables.items() if caption.startswith("The curve"))
    assert shown.index.tolist() == [("wide", length) for length in (20, 25, 30, 35)]
    first_screen = fit.report(tmp_path / "fit.html").read_text(encoding="utf-8").partition("Checks")[0]
    assert "small and large caught no fish of the same lengths" in first_screen
    assert "fish of length 10" not in first_screen


def test_a_formula_that_runs_over_lines_is_shown_as_it_can_be_typed(pairs, tmp_path):
    page = sf.fit("rho ~ dn +\n length", pairs).report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "Model: rho ~ dn + length" in page
