"""Colours that differ, and text that stays on the page."""

import itertools

import numpy as np
import pytest
from matplotlib import colors, pyplot

from selformula.report import canvas, palette

X = np.array([0.0, 10.0])
LONG = "_T90 $codend$ with φ < 3 and a square-mesh panel"


def fill(ax, count, name):
    canvas.label(ax, "length (cm)", f"ρ = {name} / {name}", name)
    for i in range(count):
        canvas.band(ax, X, X + i, None, canvas.colour(i), f"{name} {i}")
    canvas.legend(ax)


def is_within(inner, outer):
    return bool((inner.min >= outer.min).all() and (inner.max <= outer.max).all())


def test_colours_never_repeat_and_thirty_can_be_told_apart():
    assert len({canvas.colour(i).upper() for i in range(2000)}) == 2000
    assert all(len(set(palette.ordered_colours(n))) == n for n in (3, 12, 30, 400))
    first = [np.array(colors.to_rgb(canvas.colour(i))) for i in range(30)]
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(first, 2)) > 0.12
    greys = [np.dot(colors.to_rgb(own), [0.2126, 0.7152, 0.0722]) for own in palette.ordered_colours(12)]
    assert (np.diff(greys) > 0).all()


@pytest.mark.parametrize(
    ("count", "name", "figure"),
    [(30, "gear", None), (12, LONG, {}), (9, "gear", {"figsize": (3.5, 2.5)})],
)
def test_a_legend_and_the_labels_stay_on_the_page(count, name, figure):
    (ax,) = canvas.panels(1, None if figure is None else pyplot.subplots(**figure)[1])
    size = tuple(ax.figure.get_size_inches())
    fill(ax, count, name)
    ax.figure.draw_without_rendering()
    legend = ax.get_legend()
    for artist in (legend, ax.title, ax.xaxis.label, ax.yaxis.label):
        assert is_within(artist.get_window_extent(), ax.figure.bbox)
    assert not legend.get_window_extent().overlaps(ax.bbox)
    whole = ["".join(text.get_text().replace("\\", "").split()) for text in legend.get_texts()]
    assert whole == ["".join(f"{name} {i}".split()) for i in range(count)]
    assert len({str(line.get_linestyle()) for line in ax.lines[:2]}) == 2
    assert figure is None or tuple(ax.figure.get_size_inches()) == size


def test_a_legend_keeps_off_the_next_axes():
    figure, (left, right) = pyplot.subplots(1, 2)
    before = right.get_position().bounds
    fill(left, 6, "a gear")
    assert left.get_legend().get_window_extent().x1 < right.bbox.x0
    assert right.get_position().bounds == before and figure.get_layout_engine() is None
    twin = left.twinx()
    figure.tight_layout()
    figure.draw_without_rendering()
    assert left.get_legend().get_window_extent().x1 < right.get_tightbbox().x0
    assert twin.bbox.bounds == pytest.approx(left.bbox.bounds)


@pytest.mark.parametrize(
    ("top", "ticks", "expected"),
    [
        (5e4, [0, 12500], ["0", "12,500"]),
        (3e6, [0, 5e5, 2.5e6], ["0", "0.5 million", "2.5 million"]),
        (4e9, [-2e9], ["\N{MINUS SIGN}2 billion"]),
        (1, [0.1 + 0.2], ["0.3"]),
        (3e20, [2.5e20], ["2.5 × 10²⁰"]),
    ],
)
def test_large_numbers_are_readable(top, ticks, expected):
    ax = pyplot.subplots()[1]
    ax.set_ylim(0, top)
    canvas.readable_numbers(ax.yaxis)
    assert ax.yaxis.get_major_formatter().format_ticks(ticks) == expected
