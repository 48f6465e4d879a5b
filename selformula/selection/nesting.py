"""The likelihood-ratio test of one fit within another."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import special

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.errors import DataError, FormulaError, listing
from selformula.holders import record_of
from selformula.inference.goodness import overdispersion_notes
from selformula.inference.hypothesis import HypothesisTest
from selformula.inference.intervals import Reference, joint_reference
from selformula.inference.ranking import check_same_data
from selformula.models.results import Results
from selformula.notes import Kind, Note, announce, texts
from selformula.resampling.remarks import likelihood_caveats
from selformula.selection.containment import Null, locate
from selformula.selection.predictors import NotNested, Undecided
from selformula.tables.labels import first_of_each

# A statistic this far below zero is more than the optimiser's tolerance.
_SHORTFALL = 0.02
# With more degrees of freedom than this, F is as good as chi-squared.
_MANY = 1000
_FEW_GROUPS, _VERY_FEW_GROUPS = 20, 10


def likelihood_ratio_test(first: Results, second: Results) -> HypothesisTest:
    """Test the smaller of two nested fits against the larger.

    Models that are not nested are refused, and a warning says if that cannot be told. The statistic is referred to
    chi-squared; to a mixture of chi-squareds where the null is on a boundary of the larger model, as a variance of
    zero, an infinite φ or a proportion of 0 or 1 is; and to F for fixed terms that rest on few hauls.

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
            raise DataError(f"{fit.plan.title!r} did not converge, so its likelihood cannot be tested.")
    df, statistic = large.estimate.k_params - small.estimate.k_params, 2 * (large.estimate.llf - small.estimate.llf)
    null, notes = _null_of(small, large, df, statistic)
    c_hat = large.estimate.c_hat
    statistic = max(statistic, 0.0) / (c_hat or 1.0)
    if c_hat:
        notes.append(Note(Kind.METHOD, f"The statistic is divided by the overdispersion, {c_hat:.3g}."))
    pvalue, method, own = _refer(statistic, df, null, small, large)
    notes += own
    if flat := [label for label, mark in large.estimate.marks.items() if mark == "not determined"]:
        text = f"The data does not determine {listing(flat)}. If the df count these, the p-value is too large."
        notes.append(Note(Kind.CAVEAT, text))
    notes += [replace(note, text=f"The larger model: {note.text}") for note in overdispersion_notes(large)]
    notes += likelihood_caveats(large, "this test is")
    return HypothesisTest(f"{small.plan.title!r} is enough", statistic, pvalue, method, df, texts(announce(notes)))


def _null_of(small: Fitted, large: Fitted, df: int, statistic: float) -> tuple[Null, list[Note]]:
    def refusal(reason: object) -> FormulaError:
        pair = f"{small.plan.title!r} is no special case of {large.plan.title!r}"
        return FormulaError(f"these models are not nested: {reason}. So {pair}. Rank them with sf.compare.")

    if not df:
        raise FormulaError("these models are not nested: they are of one size. Rank them with sf.compare.")
    try:
        null = locate(small, large)
    except NotNested as reason:
        raise refusal(reason) from None
    except Undecided as reason:
        if statistic < -_SHORTFALL:
            raise refusal("the larger fits worse") from None
        text = (
            f"Whether these models are nested cannot be told, as {reason}. The p-value holds only if the smaller is "
            "a special case of the larger, and is too large if that case is on a boundary. If in doubt, use sf.compare."
        )
        return Null(is_located=False), [Note(Kind.UNRELIABLE, text)]
    if statistic < -_SHORTFALL:
        raise DataError(
            f"{large.plan.title!r} holds the smaller model and yet fits worse, by {-statistic / 2:.3g} in llf, so it "
            "stopped short of its maximum. Refit it with start_params near the smaller fit's."
        )
    if not null.idle:
        return null, []
    text = (
        f"Under the null, {listing(null.idle)} of the larger model would have no effect, so the statistic has no "
        "standard distribution and the p-value is rough. If it matters, simulate from the smaller fit and refit both."
    )
    return null, [Note(Kind.UNRELIABLE, text)]


def _between_groups(small: Fitted, large: Fitted, contrasts: Array) -> Iterator[Reference]:
    """The analysis of variance of each grouping that the tested columns are constant within.

    Satterthwaite's degrees of freedom are read at the larger's estimate, whose variance is often zero just when
    the test would reject. These go by the variance under the null.
    """
    narrow = {own.key(block): block for own in small.structure.matrices for block in own.blocks[1:]}
    for matrix in large.structure.matrices:
        fixed, labels = matrix.blocks[0], large.estimate.labels
        for block in matrix.blocks[1:]:
            key = matrix.key(block)
            if block.grouping is None or block.kind == "penalised" or key not in narrow:
                continue
            codes = np.unique(block.grouping.codes, return_inverse=True)[1]
            constant = (fixed.values == fixed.values[:, first_of_each(codes)[codes]]).all(axis=1)
            between = np.isin(labels, [f"{matrix.part.prefix}:{label}" for label in compress(fixed.labels, constant)])
            own, effect = narrow[key], small.estimate.effects[key]
            assert own.grouping is not None and effect.root is not None
            prior = np.sum((effect.root.T @ own.values) ** 2)
            if np.abs(contrasts[:, ~between]).max(initial=0) > 1e-9 * np.abs(contrasts).max() or not prior:
                continue
            # The share of the groups' spread that is their own. The rest is the counts', whose variance is known.
            share = np.sum((effect.mean[own.grouping.codes].T * own.values).sum(axis=0) ** 2) / prior
            n_groups, known = codes.max() + 1, 1 / np.clip(share, 1e-3, 1) ** 2
            yield Reference(n_groups * known, max(n_groups - between.sum(), 1) * known)


def _as_f(statistic: float, df: int, reference: Reference) -> float:
    """In a normal linear model of n groups the statistic is n log(1 + q F / df) exactly."""
    with np.errstate(over="ignore"):
        return float(special.fdtrc(df, reference.df, np.expm1(statistic / reference.n_groups) * reference.df / df))


def _refer(statistic: float, df: int, null: Null, small: Fitted, large: Fitted) -> tuple[float, str, list[Note]]:
    """The p-value, how it was found, and what to keep in mind."""
    notes, edges, n_groups = [], min(null.n_edges, df), large.estimate.n_groups
    if len(null.contrasts) == df:
        # The statistic is the likelihood's, even where the standard errors are the jackknife's.
        joint = joint_reference(replace(large.estimate, jackknife=None), null.contrasts)
        if few := [own for own in (joint, *_between_groups(small, large, null.contrasts)) if 0 < own.df < _MANY]:
            pvalue, spare = max((_as_f(statistic, df, own), float(own.df)) for own in few)
            return pvalue, f"likelihood ratio, as F on {df} and {spare:.3g} df", []
    elif 0 < n_groups < _FEW_GROUPS and null.is_located:
        how_few = f"{n_groups} degrees of freedom between them" if large.plan.options.reml else n_groups
        text = f"This p-value is for many groups. With {how_few} it is too"
        if edges and not len(null.contrasts):
            notes.append(Note(Kind.CAVEAT, f"{text} large for a variance of zero."))
        else:
            kind = Kind.UNRELIABLE if n_groups < _VERY_FEW_GROUPS else Kind.CAVEAT
            text += " small for an SD or a correlation inside its range, or a fixed term between the groups."
            notes.append(Note(kind, f"{text} Test fixed terms apart from variances."))
    if not edges:
        return float(special.chdtrc(df, statistic)), "likelihood ratio, chi-squared", notes
    # Each parameter on an edge leaves it in half of all data sets.
    tails = [special.chdtrc(own, statistic) if own else statistic < 1e-6 for own in range(df - edges, df + 1)]
    pvalue = float(special.binom(edges, np.arange(edges + 1)) @ np.array(tails, dtype=float) / 2.0**edges)
    mixture = f"an equal mixture of {df - 1} and" if edges == 1 else f"a binomial mixture of {df - edges} to"
    several = f" Its {edges} parameters there are taken as independent, which errs towards a large p." * (edges > 1)
    notes.insert(0, Note(Kind.BOUNDARY, f"The null lies on the boundary of the larger model.{several}"))
    return pvalue, f"likelihood ratio, {mixture} {df} df", notes
