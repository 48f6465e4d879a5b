"""A model's columns and penalties as labelled tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from selformula.assembly.structure import Structure
from selformula.formula.smooths import splines_of
from selformula.formula.terms import Smooth
from selformula.formula.variables import key_of_variable


def design_matrices(structure: Structure) -> dict[str, pd.DataFrame]:
    return {
        matrix.key(block).removesuffix(":"): pd.DataFrame(
            block.values.T,
            None
            if block.grouping is None
            else pd.Index(np.array(block.grouping.levels)[block.grouping.codes], name=block.grouping.name),
            block.labels,
            copy=True,
        )
        for matrix in structure.matrices
        for block in matrix.blocks
    }


def penalties(structure: Structure) -> dict[str, pd.DataFrame]:
    found = {}
    for matrix in structure.matrices:
        terms = matrix.part.terms
        for term in (term for own in (terms, *(random.terms for random in terms.random)) for term in own.fixed):
            for node in (node for node in term if isinstance(node, Smooth)):
                splines = splines_of(matrix.spec.frozen[key_of_variable(node)])
                for argument, spline in zip(node.children, splines):
                    name = f"{matrix.part.prefix}:{node.text}" + (f"[{argument.text}]" if splines[1:] else "")
                    knots = None if spline["kind"] == "ps" else spline["knots"][: len(spline["penalty"])]
                    found[name] = pd.DataFrame(spline["penalty"], knots, knots, copy=True)
    return found
