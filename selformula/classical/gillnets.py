"""Holt's model of gillnets: normal curves of one spread, whose modes are in proportion to the mesh."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.classical import inputs
from selformula.classical.regression import Line, derived, ratio, regress
from selformula.classical.results import SelectionCurve
from selformula.curves.domes import Normal
from selformula.errors import DataError, FormulaError, check_choice, listing
from selformula.inference.known_curves import KnownCurve
from selformula.notes import Kind, Note
from selformula.report import plots, regression_plots
from selformula.tables.frames import with_r_blanks
from selformula.tables.labels import label_of
from selformula.tables.other_frames import to_pandas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PairMidpoints: TypeAlias = (
    inputs.Midpoints | Sequence[inputs.Midpoints | None] | Mapping[tuple[float, float], inputs.Midpoints | None]
)


class Holt(SelectionCurve):
    """Has `selection_factor`, `variance` and `sd`; and for two meshes the regression's `a` and `b`.

    Called on lengths, it gives the composite curve of the gang, or with `mesh=` the curve of one net.

    Attributes:
        mesh: The mesh sizes, in the order given.
        optimum_lengths: The length at each mesh's peak.
        pairs: The regression of each pair of neighbouring meshes.
    """

    _title = "Holt's gillnet model"
    _is_relative = True

    def __init__(self, length: Array, catches: Array, mesh: Array, names: list[str], use: PairMidpoints | None) -> None:
        self.mesh, self._names = mesh, names
        order, labels = np.argsort(mesh), [label_of(size) for size in mesh]
        sheet = {"length": length} | {f"C_{label}": column for label, column in zip(labels, catches)}
        lines = []
        for (small, large), own in zip(pairwise(order), _use_by_pair(use, mesh[order])):
            chosen = inputs.within(length, own)
            suffix = f"_{labels[large]}/{labels[small]}" if len(mesh) > 2 else ""
            both = (catches[small] > 0) & (catches[large] > 0)
            y = np.log(np.where(both, ratio(catches[large], catches[small]), np.nan))
            sheet |= {f"y{suffix}": y, f"used{suffix}": both & chosen}
            lines.append(_pair_line(length, y, chosen, f"meshes {labels[small]} and {labels[large]}"))
        sums, gaps = mesh[order][1:] + mesh[order][:-1], np.diff(mesh[order])
        a, b = np.array([[line.a, line.b] for line in lines]).T
        self.pairs = pd.DataFrame(
            {"small": mesh[order][:-1], "large": mesh[order][1:], "a": a, "b": b, "selection_factor": -2 * a / b / sums}
        ).assign(variance=lambda pairs: pairs["selection_factor"] * gaps / b)

        def formulas(*coefficients: float) -> dict[str, float]:
            a, b = np.reshape(coefficients, (-1, 2)).T
            variance = np.mean(-2 * a / b / sums * gaps / b)
            own = {"a": a[0], "b": b[0]} if len(a) == 1 else {}
            return own | {
                "selection_factor": sums @ (-2 * a / b) / (sums @ sums),
                "variance": variance,
                "sd": variance**0.5,
            }

        method = (
            "y is the log of the larger mesh's catch over the smaller's. "
            "N is catch / S, which few fish make unreliable."
        )
        notes = [Note(Kind.METHOD, method)]
        if len(mesh) > 2:
            caveat = "Neighbouring pairs share a net, but the standard errors take them as independent."
            notes.append(Note(Kind.CAVEAT, caveat))
        super().__init__(derived(formulas, *lines), pd.DataFrame(), notes)
        self.optimum_lengths = self.selection_factor * mesh
        self._range = float(length.min()), float(length.max())
        # The manual scales the gang's sum to 1 over the length classes.
        self._peak = self._each(length).sum(axis=-1).max()
        shares, composite = self._each(length).T, self(length)
        sheet |= {f"S_{label}": share for label, share in zip(labels, shares)}
        with np.errstate(over="ignore"):
            sheet |= {
                f"N_{label}": ratio(np.where(c > 0, c, np.nan), s) for label, c, s in zip(labels, catches, shares)
            }
            self.worksheet = pd.DataFrame(
                sheet | {"composite": composite, "index": ratio(catches.sum(axis=0), composite)}
            )

    def _each(self, length: Array) -> Array:
        return np.exp(Normal().log_retention(length[..., None], self.optimum_lengths, self.sd))

    def _retention(self, length: Array) -> Array:
        return np.asarray(np.minimum(self._each(length).sum(axis=-1) / self._peak, 1.0))

    def __call__(self, length: ArrayLike, mesh: float | None = None) -> Any:
        if mesh is None:
            return super().__call__(length)
        mode = self.selection_factor * inputs.number("mesh", mesh)
        return np.exp(Normal().log_retention(with_r_blanks(np.asarray(length, dtype=float)), mode, self.sd))

    def _known(self, gear: Hashable) -> KnownCurve:
        if isinstance(gear, str) and gear not in self._names:
            raise FormulaError(
                f"gear= is a mesh size or one of {listing(self._names)}, not {gear!r}. Leave it out for the whole gang."
            )
        mesh: Any = float(self.mesh[self._names.index(gear)]) if isinstance(gear, str) else gear
        return KnownCurve(lambda length: self(length, mesh), self._range, True)

    @property
    def population_index(self) -> pd.Series:
        """The gang's catch at each length over its composite curve."""
        return self.worksheet.set_index("length")["index"]

    def _parts(self) -> dict[str, Callable[[Array], Array]]:
        nets = {f"mesh {label_of(size)}": partial(self, mesh=size) for size in np.sort(self.mesh)}
        return nets | {"composite": self}

    def _grid(self, minimum_size: float | None) -> Array:
        """Each net's whole bell, which may reach beyond the fish that were caught."""
        grid, modes = super()._grid(minimum_size), self.optimum_lengths
        return np.linspace(
            max(min(grid[0], modes.min() - 3 * self.sd), 0), max(grid[-1], modes.max() + 3 * self.sd), 600
        )

    def plot(
        self, ax: "Axes | None" = None, *, minimum_size: float | None = None, guides: bool = True, which: str = "both"
    ) -> "Axes":
        """Draw the curves of the `"nets"`, the gang's `"composite"`, or `"both"`. Returns the axes."""
        choices = {"both": "all", "nets": "parts", "composite": "whole"}
        check_choice("which", which, choices)
        return self._draw(ax, minimum_size, guides, which=choices[which])

    def plot_regression(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the log ratios of neighbouring meshes, with their lines. Returns the axes."""
        length, lines = self.worksheet["length"].to_numpy(), {}
        ratios, used = (self.worksheet.filter(regex=f"^{name}(_|$)").to_numpy().T for name in ("y", "used"))
        for pair, y, chosen in zip(self.pairs.itertuples(), ratios, used):
            line = length[chosen], pair.a + pair.b * length[chosen]
            lines[f"mesh {pair.large:g} / {pair.small:g}"] = line, (length, y, chosen)
        return regression_plots.draw_regressions(lines, plots.Labels("length", "log ratio of catches"), ax)


def _use_by_pair(use: Any, meshes: Array) -> list[Any]:
    """One range for each pair of neighbours among these rising meshes."""
    pairs = list(pairwise(meshes.tolist()))
    shown = ", ".join(f"({small:g}, {large:g})" for small, large in pairs)
    if isinstance(use, Mapping):
        found = {}
        for key, own in use.items():
            pair = next((pair for pair in pairs if isinstance(key, tuple) and key in (pair, pair[::-1])), None)
            if pair is None or pair in found:
                fault = "no pair of neighbouring meshes" if pair is None else "there twice"
                raise FormulaError(f"in use=, {key!r} is {fault}. The pairs are {shown}.")
            found[pair] = own
        return [found.get(pair) for pair in pairs]
    if not (isinstance(use, Sequence | np.ndarray) and any(isinstance(own, list | tuple | np.ndarray) for own in use)):
        return [use] * len(pairs)
    if len(use) != len(pairs):
        raise FormulaError(f"use= is one (low, high), or one for each of the pairs {shown}; it has {len(use)}.")
    return list(use)


def _pair_line(length: Array, y: Array, chosen: Array, pair: str) -> Line:
    if np.isnan(y).all():
        raise DataError(
            f"the catches of {pair} do not overlap: no length was caught by both. "
            "Add a mesh between them, or widen the classes."
        )
    line = regress(
        length, y, chosen & ~np.isnan(y), length, pair, "Their catches must overlap more; widen use= or the classes."
    )
    if line.b <= 0 or line.a >= 0:
        raise DataError(
            f"for {pair} the slope has the wrong sign, or the line does not cross zero: the larger mesh must take "
            "a rising share with length. Check the order of mesh, and check use=."
        )
    return line


def holt(
    length: ArrayLike,
    catches: pd.DataFrame | Mapping[Any, ArrayLike] | Iterable[ArrayLike],
    mesh: ArrayLike,
    use: PairMidpoints | None = None,
) -> Holt:
    """Holt's regression, for two meshes or many.

    Args:
        length: The classes' midpoints.
        catches: A table with a column for each mesh, or a list or dict of such columns.
        mesh: The mesh sizes, in the order of the columns.
        use: (low, high), the midpoints to regress on. For a range for each pair of neighbouring meshes, a list from
            the smallest pair up, or a dict such as `{(7, 8): (20, 27)}`, in which a pair left out uses all classes.
    """
    (mesh,), (length,) = inputs.columns(mesh=mesh), inputs.columns(length=length)
    inputs.check_rising("length", length)
    if len(np.unique(mesh[mesh > 0])) < max(len(mesh), 2):
        raise DataError(f"Holt's model needs two or more different mesh sizes above zero, and mesh is {mesh.tolist()}.")
    catches = to_pandas(catches)
    if not isinstance(catches, Mapping | pd.DataFrame):
        table = np.array(catches, dtype=object)
        by_column = table.ndim == 2 and table.shape[0] == len(length)
        catches = dict(enumerate(table.T if by_column else catches, start=1))
    names = [label_of(name) for name in catches]
    if len(names) != len(mesh):
        raise DataError(
            f"catches has {len(names)} columns for {len(mesh)} meshes. "
            "Give a column of counts for each mesh, and no others."
        )
    counts = inputs.columns(
        length=length, **{f"column {name} of catches": own for name, (_, own) in zip(names, catches.items())}
    )[1:]
    return Holt(length, np.array(counts), mesh, names, use)


def hanging_ratio(head_rope: float, n_meshes: float, mesh: float) -> float:
    """The head rope's length over that of its meshes when stretched. Square meshes have 0.707.

    Examples:
        >>> import selformula as sf
        >>> sf.classical.hanging_ratio(head_rope=5000, n_meshes=1000, mesh=10)
        0.5
    """
    found = inputs.number("head_rope", head_rope) / (inputs.number("n_meshes", n_meshes) * inputs.number("mesh", mesh))
    if found > 1:
        raise DataError(
            f"the head rope is {found:.3g} times as long as its stretched meshes. Give it and the mesh in one unit."
        )
    return found
