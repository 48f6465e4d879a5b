"""The likelihood-ratio test of one fit within another."""

from __future__ import annotations

import numpy as np
from scipy import special

from selformula.assembly.fitted import Fitted
from selformula.assembly.structure import ModelMatrix
from selformula.curves.parameters import Proportion
from selformula.errors import (
    DataError,
    FormulaError,
    listing,
)
from selformula.holders import record_of
from selformula.inference.goodness import overdispersion_notes
from selformula.inference.hypothesis import HypothesisTest
from selformula.inference.ranking import check_same_data
from selformula.models.results import Results
from selformula.notes import announce, texts
from selformula.resampling.remarks import likelihood_caveats


def likelihood_ratio_test(first: Results, second: Results) -> HypothesisTest:
    """Test the smaller of two nested fits against the larger.

    A variance of zero, an infinite φ or a proportion of 0 or 1 lies on the boundary of the larger model. The
    p-value is then from an equal mixture of two chi-squared distributions: exact in large samples for one such
    parameter, and an upper bound for several.

    Examples:
        >>> import selformula as sf
        >>> catch = sf.datasets.load_twin_trawl()
        >>> fits = [sf.fit(formula, catch) for formula in ("rho ~ length", "rho ~ length + 1|pair")]
        >>> test = sf.likelihood_ratio_test(*fits)
        >>> test.df, test.pvalue < 0.001
        (1, True)
    """
    if not (isinstance(first, Results) and isinstance(second, Results)):
        raise FormulaError("likelihood_ratio_test takes two fits, as sf.fit returns them.")
    small, large = sorted(map(record_of, (first, second)), key=lambda fit: fit.estimate.k_params)
    check_same_data({"the smaller fit": small, "the larger": large})
    for fit in (small, large):
        if not fit.estimate.converged:
            raise DataError(f"{fit.plan.formula!r} did not converge, so its likelihood cannot be tested.")
    df, statistic = large.estimate.k_params - small.estimate.k_params, 2 * (large.estimate.llf - small.estimate.llf)
    lacking = _lacking(small, large)
    if not df or lacking or statistic < -0.02:
        reason = (
            f"the larger lacks {listing(lacking)}"
            if lacking
            else "the larger fits worse"
            if df
            else "they are of one size"
        )
        raise FormulaError(f"these models are not nested: {reason}. Rank them with sf.compare.")
    c_hat = large.estimate.c_hat
    statistic = max(statistic, 0.0) / (c_hat or 1.0)
    notes = [f"The statistic is divided by the overdispersion, {c_hat:.3g}."] if c_hat else []
    if lacking is None:
        notes.append("The curves differ, so make sure that the smaller model is a special case of the larger.")
    pvalue, method = float(special.chdtrc(df, statistic)), "likelihood ratio, chi-squared"
    if edges := _count_edges(large) - _count_edges(small):
        lower = special.chdtrc(df - 1, statistic) if df > 1 else float(statistic < 1e-6)
        pvalue, method = (
            float(pvalue + lower) / 2,
            f"likelihood ratio, an equal mixture of {df - 1} and {df} df",
        )
        bound = " With several such parameters this p-value is an upper bound." if edges > 1 else ""
        notes.append(f"The null lies on the boundary of the larger model.{bound}")
    if 0 < large.estimate.n_groups < 20:
        notes.append(f"With {large.estimate.n_groups} groups the test of a fixed term rejects a little too often.")
    notes += [f"The larger model: {note.text}" for note in overdispersion_notes(large)]
    notes += texts(announce(likelihood_caveats(large, "this test is")))
    return HypothesisTest(f"{small.plan.formula!r} is enough", statistic, pvalue, method, df, notes)


def _count_edges(fit: Fitted) -> int:
    """The parameters that a smaller model could have at the edge of their range."""
    parts = fit.plan.parts
    proportions = sum(
        isinstance(part.parameter, Proportion) and f"{part.prefix}:Intercept" not in _held(fit) for part in parts
    )
    variances = sum(":sd(" in label and label not in _held(fit) for label in fit.estimate.labels)
    return variances + proportions + fit.plan.has_dispersion


def _held(fit: Fitted) -> set[str]:
    return {label for label, mark in fit.estimate.marks.items() if mark == "held"}


def _lacking(small: Fitted, large: Fitted) -> list[str] | None:
    """What the smaller model has and the larger does not; None if their curves or rows do not line up."""
    curves = [
        [(type(own.curve.definition), getattr(own.curve, "link", None)) for own in f.plan.curves]
        for f in (small, large)
    ]
    if curves[0] != curves[1] or not np.array_equal(small.tally.source, large.tally.source):
        return None
    wider, lacking = {matrix.part.prefix: matrix for matrix in large.structure.matrices}, []
    for matrix in small.structure.matrices:
        other = wider.get(matrix.part.prefix)
        if other is None:
            lacking.append(matrix.part.name)
        elif len(other.row) == len(matrix.row):
            lacking += _outside(matrix, other)
    return lacking


def _outside(matrix: ModelMatrix, other: ModelMatrix) -> list[str]:
    """The columns of one part that another's do not span, kind by kind and grouping by grouping."""
    lacking = []
    for block in matrix.blocks:
        group = block.grouping and block.grouping.name
        alike = [
            own.values
            for own in other.blocks
            if (own.grouping and own.grouping.name) == group
            and (own.kind == "penalised") == (block.kind == "penalised")
        ]
        span = np.concatenate([np.zeros((1, len(matrix.row))), *alike]).T
        span = span / np.maximum(np.linalg.norm(span, axis=0), 1e-300)
        rest = block.values.T - span @ np.linalg.lstsq(span, block.values.T)[0]
        outside = np.linalg.norm(rest, axis=0) > 1e-6 * np.linalg.norm(block.values, axis=1)
        if outside.any():
            lacking.append(block.name or block.labels[int(outside.argmax())])
    return lacking
