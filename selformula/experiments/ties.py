"""tie=: a parameter that several gears' curves have in common is one part, which all of them use."""

from selformula.errors import FormulaError, listing, suggestion
from selformula.experiments.plan import Plan
from selformula.notes import Kind, Note


def check_ties(plan: Plan) -> None:
    """Each name must have joined the curves of at least two gears."""
    named = [own for own in plan.curves if own.argument is not None]
    known = list(dict.fromkeys(kind.name for own in named for kind in own.curve.parameters))
    for name in plan.options.tie:
        if not known:
            raise FormulaError(
                f"tie= names {name!r}, but it joins the parameters of named curves, as in "
                "'r[a, b] ~ logistic(length)', and this model has none. Leave it out."
            )
        if name not in known:
            raise FormulaError(f"tie= names {name!r}, which is no parameter of a curve here; {suggestion(name, known)}")
        if not plan.parts[plan.parts_named(name)[0]].sharers:
            raise FormulaError(
                f"tie= has nothing to tie {name} to, as only one curve has it. Leave it out, or give several gears "
                "a curve each, as in 'r[a, b] ~ logistic(length)'."
            )


def tie_notes(plan: Plan) -> list[Note]:
    return [
        Note(Kind.METHOD, f"{part.name} is tied: {listing(plan.gear_labels[j] for j in part.gears)} share it.")
        for part in plan.parts
        if part.sharers
    ]
