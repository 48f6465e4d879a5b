"""Reads a formula's statements against a catch."""

from collections.abc import Collection, Iterable

from selformula.curves.catalogue import catalogue
from selformula.curves.equation import Equation
from selformula.curves.ogives import LinearPredictor
from selformula.curves.parameters import Parameter, link_of, linked_name
from selformula.errors import DataError, FormulaError, listing, suggestion
from selformula.experiments.plan import GearCurve, Part, Plan
from selformula.formula.expressions import FACTOR_FUNCTIONS, FUNCTIONS, SMOOTH_FUNCTIONS, check_expression
from selformula.formula.regression_splines import SPLINE_FUNCTIONS
from selformula.formula.spellings import equivalent_of
from selformula.formula.terms import Terms, expand
from selformula.formula.tree import Call, Name, Node, Statement

_TERM_FUNCTIONS = (*FUNCTIONS, *FACTOR_FUNCTIONS, *SMOOTH_FUNCTIONS, *SPLINE_FUNCTIONS, "scale", "poly", "offset")


class Planner:
    """Hands out the formula's statements, and makes the parts that several kinds of experiment have."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.catch, self.unused = plan, plan.catch, list(plan.statements)
        self.catalogue = catalogue(plan.options.curves)
        # For each name in tie=, its part and the statement that gave that its terms.
        self._ties: dict[str, tuple[int, Statement | None]] = {}

    def resolve(self, name: Name) -> None:
        found = self.catch.resolve(name.name)
        if found is None:
            hint = suggestion(name.name, self.catch.column_names)
            if name.name == "length":
                hint = "this catch holds totals only. Write 'rho ~ 1', or use covariates of the hauls."
            elif name.name == "mesh":
                hint = "give the Catch mesh=, with each gear's mesh size."
            elif name.name in self.catalogue:
                hint = f"for the curve, write {name.name}(length)."
            raise name.span.error(f"no column {name.name!r}; {hint}")
        self.plan.names[name.name] = found

    @property
    def gear_variables(self) -> Collection[str]:
        return self.catch.tally(self.plan.names.values()).gear_variables

    def by_gear(self, nodes: Iterable[Node]) -> list[Name]:
        names = [name for node in nodes for name in node.names()]
        by_gear = self.gear_variables if names else ()
        return [name for name in names if self.plan.names[name.name] in by_gear]

    @property
    def has_linear_predictor(self) -> bool:
        return any(s.target == "r" and self.named_curve(s) is None for s in self.unused)

    def take(self, target: str, gear: int | None = None) -> Statement | None:
        """The statement for a target: the one that lists this gear, or with no gear the bare one."""
        found = [
            s
            for s in self.unused
            if s.target == target and (gear in self.gears_of(s) if gear is not None else not s.gears)
        ]
        if len(found) > 1:
            raise found[1].span.error(f"{target} is modelled twice. Join the two parts into one.")
        if found:
            self.unused.remove(found[0])
        return found[0] if found else None

    def gears_of(self, statement: Statement) -> list[int]:
        try:
            return [self.catch.gear_index(gear) for gear in statement.gears]
        except DataError as error:
            raise statement.span.error(str(error)) from None

    def terms(self, statement: Statement | None, for_all_gears: bool = False) -> Terms:
        if statement is None:
            return Terms()
        for name in self.by_gear([statement.right]) if for_all_gears else ():
            raise name.span.error(
                f"{name.name!r} differs between the gears of a haul, but {statement.target} has one value for "
                "all of them. Use a column that describes the haul, or pass it as effort=."
            )
        terms = expand(statement.right)
        if statement.target != "p" and statement.target not in ("rho", "cbind") and terms == Terms(intercept=False):
            raise statement.span.error(f"this leaves {statement.target} with no terms. To hold it, use bounds=.")
        return terms

    def named_curve(self, statement: Statement) -> Equation | None:
        right = statement.right
        for call in (node for node in right.walk() if isinstance(node, Call)):
            if call.function in self.catalogue and call is not right:
                raise call.span.error(
                    "a named curve stands alone. Give its parameters their own parts, as in "
                    "'r ~ logistic(length); L50 ~ mesh + (1|haul)'."
                )
        if not isinstance(right, Call) or (right.function in _TERM_FUNCTIONS and right.function not in self.catalogue):
            return None
        if right.function not in self.catalogue:
            if advice := equivalent_of(right.function):
                raise right.span.error(advice)
            hint = suggestion(right.function, self.catalogue)
            raise right.span.error(f"unknown curve {right.function!r}; {hint} Pass one of your own with curves=.")
        return self.catalogue[right.function]

    def argument(self, right: Node) -> Node:
        assert isinstance(right, Call)
        if len(right.arguments) != 1 or right.keywords:
            raise right.span.error(f"{right.function} takes one argument, such as length or length/mesh.")
        check_expression(right.arguments[0])
        if self.catch.length not in (self.plan.names[name.name] for name in right.names()):
            raise right.span.error(f"{right.function} must be a function of the length, {self.catch.length!r}.")
        return right.arguments[0]

    @property
    def selective_gears(self) -> list[int]:
        """All but the control."""
        control = self.catch.control
        return [j for j, gear in enumerate(self.catch.gears) if control is None or gear != control]

    def read_curves(
        self, wanted: Collection[int], why_not: str = "retains everything", one_each: bool = False
    ) -> Statement:
        """A curve for each gear that is wanted. The first one's statement is returned, for messages to point at.

        Args:
            why_not: Why any other gear has none.
            one_each: Whether a bare `r ~` gives each gear a curve of its own, and not one for all.
        """
        plan, catch, selective = self.plan, self.catch, list(wanted)
        plan.focal = selective[0]
        assigned: list[tuple[Statement, tuple[int, ...]]] = []
        for statement in [s for s in self.unused if s.target == "r" and s.gears]:
            self.unused.remove(statement)
            for gear in self.gears_of(statement):
                if gear not in selective:
                    reason = "has a curve already" if gear in wanted else why_not
                    raise statement.span.error(f"{catch.gears[gear]!r} {reason}. Take it off this list.")
                selective.remove(gear)
                assigned.append((statement, (gear,)))
        if selective:
            shared = self.take("r")
            if shared is None:
                lacking = [plan.gear_labels[j] for j in selective]
                raise FormulaError(f"there is no curve for {listing(lacking)}. Add r[{', '.join(lacking)}] ~ ...")
            assigned += [(shared, (gear,)) for gear in selective] if one_each else [(shared, tuple(selective))]
        if one_each:
            assigned.sort(key=lambda own: list(wanted).index(own[1][0]))
        pending = list(self.unused)
        for statement, gears in assigned:
            self._add_curve(statement, gears, pending, one_each or bool(statement.gears))
        return assigned[0][0]

    def _add_curve(self, statement: Statement, gears: tuple[int, ...], pending: list[Statement], is_own: bool) -> None:
        plan = self.plan
        owner = plan.gear_labels[gears[0]] if is_own else ""
        curve, first = self.named_curve(statement), len(plan.parts)
        if curve is None:
            plan.parts.append(Part(Parameter("r"), self.terms(statement), gears, owner))
            plan.curves.append(GearCurve(LinearPredictor(plan.options.link or "logit"), None, (first,), gears))
            return
        parts = []
        for parameter in curve.parameters:
            named = [s for s in pending if s.target == parameter.name]
            own = [s for s in named if len(gears) == 1 and gears[0] in self.gears_of(s)]
            chosen = own or [s for s in named if not s.gears]
            if len(chosen) > 1:
                raise chosen[1].span.error(f"{parameter.name} is modelled twice. Join the two parts into one.")
            self.unused = [s for s in self.unused if s not in chosen]
            parts.append(self._curve_part(parameter, chosen[0] if chosen else None, gears, owner))
        plan.curves.append(GearCurve(curve, self.argument(statement.right), tuple(parts), gears))

    def _curve_part(self, parameter: Parameter, statement: Statement | None, gears: tuple[int, ...], owner: str) -> int:
        """The place of a new part, or of the one that the parameter is tied to."""
        parts, name = self.plan.parts, parameter.name
        if name not in self._ties:
            if name in self.plan.options.tie:
                self._ties[name] = len(parts), statement
            parts.append(Part(parameter, self.terms(statement), gears, owner))
            return len(parts) - 1
        place, earlier = self._ties[name]
        part = parts[place]
        if statement is not earlier:
            raise next(own for own in (statement, earlier) if own and own.gears).span.error(
                f"{name} is tied, so it has one formula for all gears. Write '{name} ~ ...', or take it out of tie=."
            )
        if parameter != part.parameter:
            raise FormulaError(
                f"{name} cannot be tied, as it is {linked_name(part.parameter)} in one curve and "
                f"{linked_name(parameter)} in another. Take it out of tie=."
            )
        part.sharers = (*(part.sharers or (part.owner,)), owner)
        part.gears, part.owner = tuple(sorted({*part.gears, *gears})), ""
        return place

    def check_links(self) -> None:
        """A link may be written around a target, as in log(SR), but that does not choose it."""
        plan = self.plan
        links = {part.parameter.name: link_of(part.parameter).name for part in plan.parts} | {"rho": "log"}
        for statement in (statement for statement in plan.statements if statement.link):
            target = statement.target
            own, advice = links.get(target, ""), ""
            if target == "r" and self.named_curve(statement) is None:
                own, advice = plan.options.link or "logit", " To change it, pass link=."
            if statement.link != own:
                has = f"has the {own} link" if own else "takes no link"
                raise statement.span.error(
                    f"{target} {has}, so {statement.link}() is wrong here. Write '{target} ~ ...'.{advice}"
                )

    def does_not_apply(self, statement: Statement, targets: Iterable[str], description: str) -> FormulaError:
        plan = self.plan
        known = list(dict.fromkeys(part.parameter.name for part in plan.parts))
        known += targets
        if statement.target in known and statement.gears:
            return statement.span.error(
                f"{statement.target} cannot be set for these gears alone. Only a curve's parameters can, "
                "where r[a, b] has given each gear its own."
            )
        if statement.target in known:
            return statement.span.error(f"every gear has its own {statement.target} already. Leave this part out.")
        return statement.span.error(
            f"{statement.target} does not apply to this model ({description}); "
            f"{suggestion(statement.target, dict.fromkeys(known))}"
        )
