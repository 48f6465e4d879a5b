"""Which factors of which terms lose their first level. formulaic decides the hard cases, on names that we make up."""

from functools import lru_cache
from typing import TypeAlias

import pandas as pd

# A set of columns: the product of these variables, each with or without its first level.
Coded: TypeAlias = tuple[tuple[int, bool], ...]


@lru_cache(maxsize=256)
def code_terms(intercept: bool, terms: tuple[tuple[int, ...], ...], factors: frozenset[int]) -> list[list[Coded]]:
    """For each term, given as the numbers of its variables, the sets of columns that keep the rank full."""
    present = {frozenset(term) for term in (*terms, *[()] * intercept)}
    # Where every term stands without each of its factors too, as in a * b, all factors lose their first level.
    if all(term - {factor} in present for term in present for factor in term & factors):
        return [[tuple((variable, variable in factors) for variable in term)] for term in terms]
    return coded_by_formulaic(intercept, terms, factors)


def coded_by_formulaic(
    intercept: bool, terms: tuple[tuple[int, ...], ...], factors: frozenset[int]
) -> list[list[Coded]]:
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
