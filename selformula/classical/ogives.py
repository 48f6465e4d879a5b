"""Trawl selection: the logistic ogive, from a covered codend or from given lengths, and its simpler kin."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from selformula.arrays import Array
from selformula.classical import inputs
from selformula.classical.regression import Line, derived, log_odds_against, ratio, regress
from selformula.classical.results import Estimate, SelectionCurve, tabulated
from selformula.curves.ogives import LN3, Logistic
from selformula.errors import DataError
from selformula.inference.known_curves import known_curve
from selformula.notes import Kind, Note


def logistic_share(x: Array, half: float, spread: float) -> Array:
    """The logistic through `half` whose selection range is `spread`; a negative one falls."""
    return np.exp(Logistic().log_retention(x, half, spread))


def ogive_values(S1: float, S2: float, mesh: float | None) -> dict[str, float]:
    values = {
        "S1": S1,
        "S2": S2,
        "L25": (S1 - LN3) / S2,
        "L50": S1 / S2,
        "L75": (S1 + LN3) / S2,
        "selection_range": 2 * LN3 / S2,
    }
    return values if mesh is None else values | {"selection_factor": S1 / S2 / mesh}


def rising_line(
    x: Array,
    share: Array,
    used: Array,
    lengths: Array,
    cause: str,
    if_too_few: str = "Widen use=, or fit by likelihood with sf.fit.",
) -> Line:
    remedy = f"Only classes with a share between 0 and 1 count. {if_too_few}"
    line = regress(x, log_odds_against(share), used, lengths, "the ogive", remedy)
    if line.b >= 0:
        raise DataError(f"the slope has the wrong sign: the share retained does not rise with length. {cause}")
    return line


class Ogive(SelectionCurve):
    """S(L) = 1 / (1 + exp(S1 − S2·L)), with `S1, S2, L25, L50, L75, selection_range` and `selection_factor`.

    Attributes:
        mesh: The mesh size, or None. Without one, `selection_factor` is None too.
    """

    _title = "Selection ogive"

    def __init__(
        self,
        estimates: Mapping[str, Estimate],
        mesh: float | None,
        worksheet: pd.DataFrame | None,
        notes: Sequence[Note] = (),
    ) -> None:
        super().__init__(estimates, pd.DataFrame(), notes)
        self.mesh = mesh
        if mesh is None:
            self.selection_factor: float | None = None
        if worksheet is None:
            self.worksheet = tabulated(self, self.L50 - 2 * self.selection_range, self.L50 + 2 * self.selection_range)
        else:
            self.worksheet = worksheet.assign(S_est=self(worksheet["length"]))
            self._range = float(worksheet["length"].min()), float(worksheet["length"].max())

    def _retention(self, length: Array) -> Array:
        return logistic_share(length, self.L50, self.selection_range)

    def for_mesh(self, mesh: float) -> "Ogive":
        """The ogive of another mesh size. L50 and the selection range both scale with the mesh."""
        if self.mesh is None:
            raise DataError("this ogive has no mesh size to scale from. Make it with mesh=.")
        scale = inputs.number("mesh", mesh) / self.mesh
        powers = {"S1": 0, "S2": -1, "selection_factor": 0}
        rows = {str(name): tuple(row * scale ** powers.get(str(name), 1)) for name, row in self.estimates.iterrows()}
        note = Note(Kind.METHOD, f"Scaled from a mesh of {self.mesh:g}, with the same selection factor.")
        return Ogive(rows, float(mesh), None, [note])


def ogive(
    length: ArrayLike,
    retained: ArrayLike,
    escaped: ArrayLike,
    mesh: float | None = None,
    use: inputs.Midpoints | None = None,
) -> Ogive:
    """The ogive of a covered codend, by regressing ln(1/S − 1) on length.

    Args:
        length: The classes' midpoints.
        retained: The fish in the codend.
        escaped: The fish in the cover.
        mesh: The mesh size, in the units of length, for the selection factor.
        use: (low, high), the midpoints to regress on.
    """
    length, retained, escaped = inputs.columns(length=length, retained=retained, escaped=escaped)
    inputs.check_rising("length", length)
    mesh = None if mesh is None else inputs.number("mesh", mesh)
    share = ratio(retained, retained + escaped)
    y = log_odds_against(share)
    used = inputs.within(length, use) & ~np.isnan(y)
    line = rising_line(length, share, used, length, "Check that retained and escaped are not swapped, and check use=.")
    sheet = {
        "length": length,
        "retained": retained,
        "escaped": escaped,
        "total": retained + escaped,
        "S_obs": share,
        "y": y,
        "used": used,
    }
    method = (
        "y is ln(1/S - 1), which a class with all or none retained does not have. "
        "Each used class counts alike, whatever its fish."
    )
    notes = [Note(Kind.METHOD, method)]
    return Ogive(derived(lambda a, b: ogive_values(a, -b, mesh), line), mesh, pd.DataFrame(sheet), notes)


def logistic(L50: float, L75: float, mesh: float | None = None) -> Ogive:
    """The ogive with a given L50 and L75."""
    L50, L75 = inputs.number("L50", L50), inputs.number("L75", L75)
    if L75 <= L50:
        raise DataError(f"L75 ({L75:g}) must be above L50 ({L50:g}). For a step at one length, use knife_edge.")
    mesh = None if mesh is None else inputs.number("mesh", mesh)
    return Ogive(ogive_values(L50 * LN3 / (L75 - L50), LN3 / (L75 - L50), mesh), mesh, None)


class KnifeEdge(SelectionCurve):
    """No fish below `L50` is retained, and every fish from there on."""

    _title = "Knife-edge selection"

    def __init__(self, L50: float) -> None:
        super().__init__({"L50": L50}, pd.DataFrame())
        self.worksheet = tabulated(self, L50 / 2, 1.5 * L50)

    def _retention(self, length: Array) -> Array:
        return np.heaviside(length - self.L50, 1.0)

    def _grid(self, minimum_size: float | None) -> Array:
        """Two lengths at the edge make it upright."""
        return np.union1d(super()._grid(minimum_size), [np.nextafter(self.L50, 0), self.L50])


def knife_edge(L50: float | SelectionCurve) -> KnifeEdge:
    """A step from 0 to 1 at a length, or at the L50 of an ogive."""
    if isinstance(L50, SelectionCurve):
        # A catch curve with no ogive says so here.
        known_curve(L50)
    return KnifeEdge(inputs.number("L50", getattr(L50, "L50", L50)))


class Resultant(SelectionCurve):
    """Recruitment × selection, with the `L25, L50, L75` of the product where it reaches them."""

    _title = "Resultant of recruitment and selection"

    def __init__(self, recruitment: inputs.CurveLike, selection: inputs.CurveLike, lengths: Array) -> None:
        self._curves = {
            name: inputs.as_function(own, name)
            for name, own in (("recruitment", recruitment), ("selection", selection))
        }
        known = [known_curve(own) for own in (recruitment, selection) if isinstance(own, SelectionCurve)]
        self._is_relative = any(own.is_relative for own in known)
        self._range = known[-1].length_range if isinstance(selection, SelectionCurve) else None
        sheet = pd.DataFrame({"length": lengths} | {name: curve(lengths) for name, curve in self._parts().items()})
        found = {}
        for name, level in (("L25", 0.25), ("L50", 0.5), ("L75", 0.75)):
            for i in np.flatnonzero(np.diff((sheet["resultant"] >= level).astype(int)) > 0)[:1]:
                found[name] = optimize.brentq(lambda x, level=level: self(x) - level, lengths[i], lengths[i + 1])
        super().__init__(found, sheet)

    def _retention(self, length: Array) -> Array:
        return np.asarray(self._curves["recruitment"](length) * self._curves["selection"](length))

    def _parts(self) -> dict[str, Callable[[Array], Array]]:
        return self._curves | {"resultant": self}


def resultant(recruitment: inputs.CurveLike, selection: inputs.CurveLike, length: ArrayLike | None = None) -> Resultant:
    """The chance of being on the fishing ground and of being retained: the product of two curves.

    Args:
        recruitment: A classical result, a fit of r, or a function of length.
        selection: The same, for the gear.
        length: The lengths of the worksheet. By default, those that the classical curves span.
    """
    if length is None:
        known = [own.worksheet["length"] for own in (recruitment, selection) if isinstance(own, SelectionCurve)]
        if not known:
            raise DataError("these curves have no lengths of their own to tabulate. Pass length=.")
        length = tabulated(np.zeros_like, min(map(min, known)), max(map(max, known)))["length"]
    (length,) = inputs.columns(length=length)
    inputs.check_rising("length", length)
    return Resultant(recruitment, selection, length)
