"""Miller's two tables for several species: the standard models, and the best one beside its extensions."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from selformula.errors import FormulaError
from selformula.formula.parser import parse
from selformula.inference.ranking import Ranking, RankingSet

# The standard models are known by their names, in saved files too. An extension adds a letter to its model's.
_STANDARD = re.compile(r"B[IB]\d")


def extensions_of(ranking: Ranking) -> list[str]:
    names = ranking.candidates
    return [name for name in names if name[-1:] in ("a", "b") and _STANDARD.fullmatch(name[:-1]) and name[:-1] in names]


def has_extensions(each: RankingSet) -> bool:
    return any(map(extensions_of, each.rankings.values()))


def _distances(ranking: Ranking, names: list[str]) -> pd.Series:
    """From the best of these models; NaN for one that failed."""
    deltas = ranking.table["delta"].reindex(names)
    return deltas - deltas.min()


def standard_distances(ranking: Ranking) -> pd.Series:
    extended = extensions_of(ranking)
    return _distances(ranking, [name for name in ranking.candidates if name not in extended])


def standard_table(each: RankingSet) -> pd.DataFrame:
    rows = {species: standard_distances(own) for species, own in each.rankings.items()}
    names = list(dict.fromkeys(name for own in rows.values() for name in own.index))
    if all(map(_STANDARD.fullmatch, names)):
        # A species of totals has only some of them.
        names.sort(key=lambda name: (name[1] == "B", name))
    values = [own.reindex(names).to_numpy(dtype=float) for own in rows.values()]
    return pd.DataFrame(values, pd.Index(list(rows), name="species"), names)


def _terms(formula: str, target: str) -> str | None:
    try:
        statements = parse(formula)
    except FormulaError:
        return None
    return next((f"~ {' '.join(own.right.span.text.split())}" for own in statements if own.target == target), None)


def extended_names(ranking: Ranking) -> list[str]:
    """The model that was extended, then its extensions. With none, the best model alone."""
    extended = extensions_of(ranking)
    if not extended:
        return [ranking.best_name] if ranking.ranked else []
    return [*dict.fromkeys(name[:-1] for name in extended), *extended]


def extended_table(each: RankingSet) -> pd.DataFrame:
    if not has_extensions(each):
        raise FormulaError(
            "no model was extended here. Name the covariate: sf.compare_efficiency(catches, covariate='dn')."
        )
    rows = {}
    for species, ranking in each.rankings.items():
        for name, delta in _distances(ranking, extended_names(ranking)).items():
            own = ranking.candidates[str(name)]
            k_params = np.nan if own.fit is None else own.fit.estimate.k_params
            rows[species, name] = [_terms(own.formula, "rho"), _terms(own.formula, "phi") or "", k_params, delta]
    index = pd.MultiIndex.from_tuples(list(rows), names=["species", "model"])
    return pd.DataFrame(list(rows.values()), index, ["rho", "phi", "k_params", "delta"])
