"""The curves that a formula can name."""

from collections.abc import Iterable

from selformula.curves import domes, ogives
from selformula.curves.curve import Curve
from selformula.curves.equation import Equation, UserEquation
from selformula.curves.parameters import Parameter
from selformula.errors import FormulaError

BUILT_IN: tuple[Equation, ...] = (
    ogives.Logistic(),
    ogives.Probit(),
    ogives.Cloglog(),
    ogives.Gompertz(),
    ogives.Richards(),
    ogives.CLogistic(),
    ogives.Excluder(),
    ogives.MixLogistic(),
    domes.ExpLogistic(),
    domes.DoubleLogistic(),
    domes.Normal(),
    domes.LogNormal(),
    domes.Gamma(),
    domes.BiNormal(),
    domes.BiLogNormal(),
)
_RESERVED = {"r", "rho", "p", "phi", "psi", "mu", "sigma"}


def catalogue(own: Iterable[Curve | type[Curve]] = ()) -> dict[str, Equation]:
    """The built-in curves and the user's own, by name. The user's take precedence."""
    curves = {curve.name: curve for curve in BUILT_IN}
    for given in own:
        curve = given() if isinstance(given, type) and issubclass(given, Curve) else given
        if not isinstance(curve, Curve):
            raise FormulaError(f"curves= takes a list of subclasses of sf.Curve, and {given!r} is not one.")
        parameters = getattr(curve, "parameters", ())
        if not isinstance(parameters, tuple | list):
            parameters = ()
        names = {p.name for p in parameters if isinstance(p, Parameter)} - _RESERVED
        if not names or len(names) != len(parameters):
            raise FormulaError(
                f"{type(curve).__name__}.parameters must be a tuple of sf.Location, sf.Scale or "
                f"sf.Proportion, with distinct names other than {', '.join(sorted(_RESERVED))}."
            )
        equation = UserEquation(curve)
        curves[equation.name] = equation
    return curves
