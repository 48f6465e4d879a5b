"""Looks for covers that were listed in the wrong order, which gives plausible curves that do not fit."""

from selformula.assembly.fitted import Fitted, fit_plan
from selformula.errors import DataError, FormulaError
from selformula.experiments.catalogue import make_plan
from selformula.inference.deviance import deviance_and_df
from selformula.notes import Kind, Note

# The gain in AIC, over the better fit's dispersion, from which another order is named.
_DECISIVE = 20.0


def order_notes(fit: Fitted) -> list[Note]:
    plan, covers = fit.plan, fit.plan.catch.covers
    if len(covers) < 2 or fit.experiment.is_ratio:
        return []
    rivals = []
    for i in range(len(covers) - 1):
        catch = plan.catch.with_covers([*covers[:i], covers[i + 1], covers[i], *covers[i + 2 :]])
        try:
            rivals.append(fit_plan(make_plan(plan.formula, catch, plan.options), search=False))
        except (DataError, FormulaError):  # An order that cannot be fitted is no better.
            continue
    if not rivals:
        return []
    best = max(rivals, key=lambda rival: rival.estimate.llf)
    gain, (deviance, df) = 2 * (best.estimate.llf - fit.estimate.llf), deviance_and_df(best)
    text = (
        f"With cover={best.plan.catch.cover} the AIC would be lower by {gain:,.0f}. Check that the covers are listed "
        "as fish meet the devices. If so, keep that order: the curves do not suit, and a grid may need clogistic."
    )
    return [Note(Kind.SUSPECT_DATA, text)] if gain > _DECISIVE * max(deviance / max(df, 1), 1) else []
