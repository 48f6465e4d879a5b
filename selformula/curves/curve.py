"""The base of all selection curves."""

import itertools
from abc import ABC, abstractmethod
from typing import ClassVar

from selformula.curves.jets import Value
from selformula.curves.parameters import Location, Parameter, Proportion


class Curve(ABC):
    """A selection curve. Subclass it, list the `parameters` and write `log_retention`.

    A formula calls the curve by its class name in lower case. Set `dome = True` for a curve that rises
    and falls; it is then divided by its maximum. Derivatives are worked out from the equation.

    Examples:
        >>> import numpy as np
        >>> import selformula as sf
        >>> class Weibull(sf.Curve):
        ...     parameters = (sf.Location("L50"), sf.Scale("shape"))
        ...     def log_retention(self, length, L50, shape):
        ...         return np.log(-np.expm1(-np.log(2) * (length / L50) ** shape))
        >>> fit = sf.fit("r ~ weibull(length)", sf.datasets.load_smelt_codend(), curves=[Weibull])
        >>> list(fit.params.index)
        ['L50:Intercept', 'log(shape):Intercept']
    """

    parameters: ClassVar[tuple[Parameter, ...]]
    dome: ClassVar[bool] = False

    @abstractmethod
    def log_retention(self, length: Value, *parameters: Value) -> Value:
        """log r(length), with the parameters on their natural scale and in their listed order."""

    def starts(self, centre: float, spread: float) -> list[tuple[float, ...]]:
        """Parameter values to search from, given the mean and SD of the lengths caught."""

        def options(parameter: Parameter) -> tuple[float, ...]:
            if isinstance(parameter, Location):
                return centre, centre - spread, centre + spread
            return (0.5, 0.9) if isinstance(parameter, Proportion) else (spread, 1.0, 1 / spread, centre)

        return list(itertools.islice(itertools.product(*map(options, self.parameters)), 300))
