"""The standard errors and intervals of a survey's sums, by formula."""

import numpy as np
import pandas as pd

from selformula.errors import plural
from selformula.notes import Kind, Note
from selformula.survey.covariance import Covariance, Loadings
from selformula.survey.gear_error import widened
from selformula.survey.tabulation import Tabulation, row_sums

# With a CV under 1, only a t on under about three degrees of freedom takes a limit this many times from the estimate.
_FAR = 20


def with_intervals(tabulation: Tabulation, alpha: float) -> tuple[pd.DataFrame, Covariance]:
    """The estimates with each source's error, and log-normal limits, which cannot go below zero."""
    sampled = [tabulation.between_tows, tabulation.capture]
    var_tows, var_capture = (row_sums(loadings.power(2)) for loadings in sampled)
    added = {}
    if tabulation.expansion.request.is_calibrated:
        added["se_gear"] = tabulation.gear_errors()
    if (key := tabulation.key_error) is not None:
        added["se_key"] = [key]
    errors = [error for own in added.values() for error in own]

    estimate, own_variance = tabulation.estimate, var_tows + var_capture
    variance, critical = widened(own_variance, tabulation.satterthwaite, [error for error, _ in errors], alpha)
    factor = np.exp(critical * np.sqrt(np.log1p(variance / np.where(estimate > 0, estimate, np.inf) ** 2)))
    table = tabulation.keys.assign(estimate=estimate, se=np.sqrt(own_variance))
    table["cv"] = table["se"] / np.where(estimate > 0, estimate, np.nan)
    table["ci_lower"] = estimate / factor
    table["ci_upper"] = np.maximum(estimate * factor, tabulation.least_upper(alpha))
    if var_capture.any():
        table["var_tows"], table["var_capture"] = var_tows, var_capture
    for name, own in added.items():
        table[name] = np.sqrt(sum((error.variance for error, _ in own), np.zeros(len(table))))
    if added:
        table["se_total"] = np.sqrt((table[["se", *added]] ** 2).sum(axis=1))
    return table, Covariance(tabulation.labels, [*map(Loadings, sampled), *(loadings for _, loadings in errors)])


def loose_limits(table: pd.DataFrame) -> list[Note]:
    """Explains an interval that is far wider than its standard error suggests."""
    error = table.get("se_total", table["se"])
    loose = (error < 1.001 * table["estimate"]) & (_FAR * table["ci_lower"] < table["estimate"])
    if not loose.any():
        return []
    text = (
        f"In {plural(loose.sum(), 'row')} the interval is far wider than se suggests: most of the variance comes from "
        "two or three tows, hauls or fish, so it is itself hardly known. Join strata, or use wider classes."
    )
    return [Note(Kind.CAVEAT, text)]
