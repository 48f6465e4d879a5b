"""The regression methods of chapter 6 of FAO's "Introduction to tropical fish stock assessment".

Each result has `summary()`, `worksheet` and `plot()`. Each curve can be called on lengths, and passed to a survey
as `selectivity=`.

Examples:
    >>> import selformula as sf
    >>> bream = sf.datasets.load_threadfin_bream(as_frame=True)
    >>> curve = sf.classical.ogive(bream["length"], bream["codend"], bream["cover"], mesh=4, use=(10.5, 16.5))
    >>> round(curve.L50, 1), round(curve.selection_factor, 1)
    (13.2, 3.3)
"""

from selformula.classical.adjustment import adjust, correct_for_selection
from selformula.classical.ages import age_ogive, length_ogive
from selformula.classical.catch_curves import catch_curve, powell_wetherall
from selformula.classical.gillnets import hanging_ratio, holt
from selformula.classical.mortality import mortality_at_length, selection_from_mortality
from selformula.classical.ogives import knife_edge, logistic, ogive, resultant
from selformula.classical.two_sided import logistic_product, two_logistics

__all__ = [
    "adjust",
    "age_ogive",
    "catch_curve",
    "correct_for_selection",
    "hanging_ratio",
    "holt",
    "knife_edge",
    "length_ogive",
    "logistic",
    "logistic_product",
    "mortality_at_length",
    "ogive",
    "powell_wetherall",
    "resultant",
    "selection_from_mortality",
    "two_logistics",
]
