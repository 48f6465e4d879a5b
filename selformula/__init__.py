"""Fishing-gear selectivity from a formula: catch comparison, selection curves and calibrated surveys.

Examples:
    >>> import selformula as sf
    >>> fit = sf.fit("ρ ~ dn * s(length) + s(length)|pair", sf.datasets.load_twin_trawl())
    >>> fit.converged, fit.k_params
    (True, 10)
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from selformula.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    EstimateWarning,
    ExtrapolationWarning,
    FormulaError,
    SelformulaWarning,
)
from selformula.version import __version__

if TYPE_CHECKING:
    from selformula import classical, datasets
    from selformula.curves.curve import Curve
    from selformula.curves.parameters import Location, Proportion, Scale
    from selformula.models.catch import Catch
    from selformula.models.classes import SELECT, SELF, BetaBinomial, Binomial, fit
    from selformula.models.saved import load
    from selformula.report.latex import to_latex
    from selformula.resampling.permutation import permutation_test
    from selformula.selection.comparison import compare
    from selformula.selection.efficiency import compare_efficiency
    from selformula.selection.nesting import likelihood_ratio_test
    from selformula.selection.polynomials import compare_polynomials
    from selformula.survey.age_length_key import AgeLengthKey
    from selformula.survey.conversions import Factor
    from selformula.survey.length_weight import LengthWeight
    from selformula.survey.survey import Survey
    from selformula.tables.table import read_table

# The path of an R file, for users of reticulate to source.
R_FUNCTIONS = os.path.join(os.path.dirname(__file__), "reticulate.R")

__all__ = [
    "R_FUNCTIONS",
    "SELECT",
    "SELF",
    "AgeLengthKey",
    "BetaBinomial",
    "Binomial",
    "Catch",
    "ConvergenceWarning",
    "Curve",
    "DataError",
    "DataWarning",
    "EstimateWarning",
    "ExtrapolationWarning",
    "Factor",
    "FormulaError",
    "LengthWeight",
    "Location",
    "Proportion",
    "Scale",
    "SelformulaWarning",
    "Survey",
    "__version__",
    "classical",
    "compare",
    "compare_efficiency",
    "compare_polynomials",
    "datasets",
    "fit",
    "likelihood_ratio_test",
    "load",
    "permutation_test",
    "read_table",
    "to_latex",
]

# Names are imported on first use, so that `selformula --help` does not wait for SciPy.
_HOMES = {
    "curves.curve": ("Curve",),
    "curves.parameters": ("Location", "Proportion", "Scale"),
    "models.catch": ("Catch",),
    "tables.table": ("read_table",),
    "resampling.permutation": ("permutation_test",),
    "models.classes": ("SELECT", "SELF", "BetaBinomial", "Binomial", "fit"),
    "selection.comparison": ("compare",),
    "selection.efficiency": ("compare_efficiency",),
    "selection.polynomials": ("compare_polynomials",),
    "models.saved": ("load",),
    "report.latex": ("to_latex",),
    "selection.nesting": ("likelihood_ratio_test",),
    "survey.age_length_key": ("AgeLengthKey",),
    "survey.conversions": ("Factor",),
    "survey.length_weight": ("LengthWeight",),
    "survey.survey": ("Survey",),
}


def __getattr__(name: str) -> Any:
    if name in ("classical", "datasets"):
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
