"""Which factors of which terms lose their first level. formulaic decides, on names that we make up."""

from functools import lru_cache
from typing import TypeAlias

import pandas as pd

# A set of columns: the product of these variables, each with or without its first level.
Coded: TypeAlias = tuple[tuple[int, bool], ...]


@lru_cache(maxsize=256)
def code_terms(intercept: bool, terms: tuple[tuple[int, ...], ...], factors: frozenset[int]) -> list[list[Coded]]:
    """For each term, given as the numbers of its variables, the sets of columns that keep the rank full."""
    if not factors:
        return [[tuple((variable, False) for variable in term)] for term in terms]
    import formulaic

    frame = pd.DataFrame(
        {f"v{v}": pd.Categorical(["a", "b"]) if v in factors else [1.0, 2.0] for term in terms for v in term}
    )
    text = " + ".join([str(int(intercept)), *(":".join(f"v{v}" for v in term) for term in terms)])
    structure = formulaic.Formula(text).get_model_matrix(frame, output="numpy", context={}).model_spec.structure
    coded = {}
    for entry in structure:
        variables = frozenset(factor.expr for factor in entry.term.factors)
        coded[variables] = [
            {int(factor.factor.expr[1:]): factor.reduced for factor in scoped.factors} for scoped in entry.scoped_terms
        ]
    return [
        [tuple((v, found[v]) for v in term if v in found) for found in coded[frozenset(f"v{v}" for v in term)]]
        for term in terms
    ]
