"""brms's tag, as in (1|a|haul): the random terms that carry one tag have correlated effects."""

from selformula.errors import FormulaError
from selformula.experiments.plan import Plan
from selformula.formula.terms import RandomTerm
from selformula.notes import Kind, Note


def _by_tag(plan: Plan) -> dict[str, list[RandomTerm]]:
    found: dict[str, list[RandomTerm]] = {}
    for term in (term for part in plan.parts for term in part.terms.random):
        if term.tag is not None:
            found.setdefault(term.tag, []).append(term)
    return found


def check_tags(plan: Plan) -> None:
    for tag, (first, *others) in _by_tag(plan).items():
        group = first.group_name
        for other in (term for term in others if term.group_name != group):
            raise other.group[0].span.error(
                f"the tag {tag!r} is on two groupings, {group!r} and {other.group_name!r}, and only effects of the "
                "same groups can be correlated. Give each grouping a term and a tag of its own."
            )
        if not others and plan.catch.resolve(tag) is not None and tag not in plan.gear_labels:
            raise FormulaError(
                f"between two bars {tag!r} is a tag, which correlates the terms that carry it, and no other term does. "
                f"To group by the column {tag!r} too, write (1|{tag}) + (1|{group}), or (1|{tag}/{group}) if nested."
            )


def lone_tag_notes(plan: Plan) -> list[Note]:
    return [
        Note(Kind.CAVEAT, f"The tag {tag!r} is on one term only, so it correlates that term with no other.")
        for tag, terms in _by_tag(plan).items()
        if len(terms) == 1
    ]
