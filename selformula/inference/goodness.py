"""Pearson's test of a fit, and the overdispersion that it shows."""

import numpy as np
from scipy import special

from selformula.assembly.estimate import Estimate
from selformula.assembly.structure import Structure
from selformula.data.labels import combine
from selformula.inference.cells import fitted_cells
from selformula.inference.hypothesis import HypothesisTest
from selformula.inference.residuals import chi_square_of_frequencies, chi_square_of_shares


def goodness_of_fit(structure: Structure, estimate: Estimate, least: float) -> HypothesisTest:
    cells, tally = fitted_cells(structure, estimate.means), structure.tally
    if structure.frequencies is not None:
        statistic, free = chi_square_of_frequencies(cells, least)
    else:
        catch = structure.plan.catch
        # A covariate that changes with every length cannot hold classes apart.
        steady = [v for n, v in tally.variables.items() if n != catch.length and v.dtype == object]
        statistic, free = chi_square_of_shares(cells, combine(tally.haul, *steady), least)
    df = free - estimate.total_edf
    notes = [] if estimate.converged else ["The fit did not converge."]
    if df < 1:
        notes.append("Too few classes are left for a test. Lower min_expected.")
    elif estimate.n_groups:
        notes.append("The test is conditional on the fitted random effects, and so approximate.")
    pvalue = float(special.chdtrc(df, statistic)) if df >= 1 else np.nan
    method = (
        f"Pearson's chi-squared, with classes pooled to {least:g} expected fish" if least else "Pearson's chi-squared"
    )
    return HypothesisTest("the model fits", statistic, pvalue, method, df, notes)


def dispersion_of(test: HypothesisTest) -> float:
    return test.statistic / test.df if test.df and test.df >= 1 else np.nan


def overdispersion_note(structure: Structure, test: HypothesisTest) -> list[str]:
    if not (test.pvalue < 0.01 and dispersion_of(test) > 1.2):
        return []
    remedies = ["try another curve", "use correct_overdispersion()"]
    if structure.tally.n_hauls > 1:
        has_effects = any(part.terms.random for part in structure.plan.parts)
        remedies = ["try another curve" if has_effects else "add haul effects", "bootstrap the hauls"]
    if structure.counts.shape[1] == 2 and structure.frequencies is None and structure.dispersion is None:
        remedies.insert(1, "add a phi part")
    return [
        f"The counts are overdispersed: Pearson's chi-squared is {dispersion_of(test):.1f} times its "
        f"{test.df:.0f} degrees of freedom, so these standard errors may be too small. To allow for the "
        f"overdispersion, {', or '.join(remedies)}."
    ]
