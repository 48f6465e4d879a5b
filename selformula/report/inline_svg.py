"""A figure as an SVG element that can share a page with others."""

from __future__ import annotations

import html
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from selformula.report import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A mark takes up to 600 bytes, and a vertex of a line about 25.
_MOST_MARKS, _VERTICES_IN_A_MARK = 700, 25
_DOTS_PER_INCH, _PIXELS_PER_INCH = 160, 96
# Text stays text, so that it can be searched and a browser finds its glyphs.
_SETTINGS = {"svg.fonttype": "none", "svg.image_inline": True, "svg.hashsalt": "selformula"}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Matplotlib escapes < and > in text, so this finds its own tags only.
_TAG = re.compile(r"<[^>]*>")
_ID = re.compile(r'( id="|href="#|url\(#)([^")]+)')
# Outlines are in points, of which a hundredth is too small to see.
_OUTLINE, _SPARE_DIGITS = re.compile(r'<path d="[^"]*"'), re.compile(r"(?<=\.\d\d)\d+")


@dataclass(frozen=True)
class Drawing:
    source: str
    # In CSS pixels.
    width: int

    @classmethod
    def of(cls, draw: Callable[[], Any]) -> Drawing:
        """`draw` returns axes. It opens no window, and the user's style of plots has no effect."""
        from matplotlib import style

        text = io.StringIO()
        with canvas.offscreen(), style.context(["default", _SETTINGS]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure = np.ravel(draw())[0].get_figure()
            _rasterise_dense_layers(figure)
            # With a layout engine, saving would draw everything twice.
            figure.get_layout_engine().execute(figure)
            figure.set_layout_engine(None)
            figure.savefig(text, format="svg", dpi=_DOTS_PER_INCH, metadata=_NO_METADATA)
        return cls(text.getvalue(), round(figure.get_figwidth() * _PIXELS_PER_INCH))

    def as_element(self, prefix: str, description: str) -> str:
        """All its ids start with `prefix`."""
        numbers: dict[str, int] = {}

        def renamed(found: re.Match[str]) -> str:
            return f"{found[1]}{prefix}-{numbers.setdefault(found[2], len(numbers))}"

        head, _, body = self.source[self.source.index("<svg") :].partition(">")
        # A style sheet would apply to the whole page. Nothing refers to the groups' ids, and some repeat.
        body = re.sub(r"<style.*?</style>", "", body, count=1, flags=re.DOTALL)
        body = re.sub(r'<g id="[^"]*"', "<g", body)
        body = _TAG.sub(lambda tag: _ID.sub(renamed, " ".join(tag[0].split())), body)
        body = _OUTLINE.sub(lambda outline: _SPARE_DIGITS.sub("", outline[0]), body)
        box = head.partition('viewBox="')[2].partition('"')[0]
        label = html.escape(description)
        return f'<svg viewBox="{box}" role="img" aria-label="{label}">' + re.sub(r">\s*\n\s*<", "><", body).strip()


def _rasterise_dense_layers(figure: Figure) -> None:
    """The heaviest first, until the rest is light. Axes and text are always vectors."""
    layers: list[tuple[float, list[Any]]] = []
    for ax in figure.axes:
        lines = [line for line in ax.lines if line.get_gid() != "curve"]
        layers.append((sum(map(_marks_of_line, lines)), lines))
        layers.append((sum(map(_marks_of_collection, ax.collections)), list(ax.collections)))
        layers.append((len(ax.patches) / 3, list(ax.patches)))
    total = sum(marks for marks, _ in layers)
    for marks, artists in sorted(layers, key=lambda layer: -layer[0]):
        if total <= _MOST_MARKS or marks < _MOST_MARKS / 10:
            break
        total -= marks
        for artist in artists:
            artist.set_rasterized(True)


def _marks_of_line(line: Any) -> float:
    return len(line.get_xydata()) / (_VERTICES_IN_A_MARK if line.get_marker() == "None" else 4)


def _marks_of_collection(collection: Any) -> float:
    vertices = sum(len(path.vertices) for path in collection.get_paths())
    return max(len(collection.get_offsets()), vertices / _VERTICES_IN_A_MARK)
