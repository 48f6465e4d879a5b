"""Colours and dashes that tell any number of curves apart."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

# Okabe and Ito's palette, which stays distinct under colour blindness.
_FIRST = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
# None is dotted, as dots mark the lengths that a gear never caught.
_DASHES = ("-", (0, (4, 1.6)), (0, (6, 1.4, 1.4, 1.4)), (0, (9, 2)), (0, (5, 1.2, 1.2, 1.2, 1.2, 1.2)))
_SPREAD = 256


def colour(i: int) -> str:
    if i < len(_FIRST):
        return _FIRST[i]
    # Past the colours that an eye can tell apart, the last bits still differ.
    lap, place = divmod(i, _SPREAD)
    return f"#{int(_spread()[place][1:], 16) ^ lap:06X}"


def dashes(i: int) -> Any:
    """A line style, which tells curves apart in grey print."""
    return _DASHES[i % len(_DASHES)]


def ordered_colours(count: int) -> list[str]:
    """From dark to light, so that the order survives grey print."""
    from matplotlib import colormaps, colors

    shades = [colors.to_hex(own).upper() for own in colormaps["viridis"](np.linspace(0, 0.85, count))]
    return shades if len(set(shades)) == count else [colour(i) for i in range(count)]


@cache
def _spread() -> list[str]:
    """Each further colour is the one that looks least like those before it, among those that show on white."""
    grid = 17 * np.indices((16, 16, 16)).reshape(3, -1).T
    looks = _oklab(grid)
    visible = (looks[:, 0] > 0.33) & (looks[:, 0] < 0.78) & (np.hypot(looks[:, 1], looks[:, 2]) < 0.21)
    grid, looks = grid[visible], looks[visible]
    first = _oklab(np.array([list(bytes.fromhex(own[1:])) for own in _FIRST]))
    nearest = np.linalg.norm(looks[:, None] - first, axis=2).min(axis=1)
    chosen = list(_FIRST)
    while len(chosen) < _SPREAD:
        best = nearest.argmax()
        chosen.append("#{:02X}{:02X}{:02X}".format(*grid[best]))
        nearest = np.minimum(nearest, np.linalg.norm(looks - looks[best], axis=1))
    return chosen


def _oklab(rgb: Any) -> Any:
    """Ottosson's colour space, in which distance follows how different two colours look."""
    to_cones = np.array([[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]])
    to_lab = np.array([[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]])
    return np.cbrt((rgb / 255) ** 2.2 @ to_cones.T) @ to_lab.T
