"""The four models, and `fit`, which picks among them."""

from __future__ import annotations

from typing import Any

from selformula.assembly.fitted import Fitted, fit_plan
from selformula.experiments.frames import plan_for
from selformula.holders import new_holder
from selformula.models.base import CatchModel, finished
from selformula.models.catch import Catch
from selformula.models.results import Results
from selformula.tables.table import Source


class Binomial(CatchModel):
    """A catch comparison or a covered codend: each length's fish fall between two gears independently.

    Examples:
        >>> import selformula as sf
        >>> model = sf.Binomial.from_formula("r ~ length", sf.datasets.load_smelt_codend())
        >>> model.fit().params.round(4).to_dict()
        {'r:Intercept': -3.8943, 'r:length': 0.0585}
    """


class BetaBinomial(CatchModel):
    """As `Binomial`, with extra variation: the share has a beta distribution of precision φ."""


class SELECT(CatchModel):
    """Any number of gears that share each length's catch, in proportion to weight × intensity × retention."""


class SELF(CatchModel):
    """Each gear's length frequency, as a population's length distribution seen through the gear's curve."""


@new_holder.register
def _results_of(fitted: Fitted) -> Results:
    name = fitted.experiment.model_name(fitted.plan)
    kind = next(kind for kind in (Binomial, BetaBinomial, SELECT, SELF) if kind.__name__ == name)
    model = kind.__new__(kind)
    model._adopt(fitted.structure, fitted)
    return Results(model, fitted)


def fit(formula: str, data: Catch | Source, **options: Any) -> Results:
    """Fit the model that a formula and the catch's design call for.

    Args:
        formula: One or more parts, such as `"ρ ~ s(length) + 1|pair; φ ~ 1"`.
        data: A `Catch`; or, with `cbind(a, b)` on the left, a DataFrame or a path.
        **options: `link` (of a linear predictor for r), `bounds` (a dict of ranges or held values),
            `start_params`, `search=False` (one start only), `curves` (your own), `tie` (the parameters that
            the gears' curves share, such as `["SR"]`), `reml=True` (as in glmmTMB); `cov_type`
            (`"jackknife"`, the default for unpaired tows and pooled hauls, or `"model"`) and `cluster` (a column,
            such as the trip, whose hauls the jackknife and the bootstrap keep together); for SELF `support`,
            `bin_width` and `age_key`; for a plain table `haul` and `length`.

    Examples:
        >>> import selformula as sf
        >>> fit = sf.fit("r ~ logistic(length)", sf.datasets.load_smelt_codend())
        >>> round(float(fit.retention_lengths().loc["L50", "estimate"]), 1)
        66.6
    """
    return _results_of(finished(fit_plan(plan_for(formula, data, options))))
