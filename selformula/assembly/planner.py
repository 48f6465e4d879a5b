"""Reads a formula against a catch, and refuses the parts and options that do not apply."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from selformula.assembly.options import Options
from selformula.assembly.plan import GearCurve, Kind, Part, Plan
from selformula.curves.catalogue import catalogue
from selformula.curves.curve import Curve
from selformula.curves.ogives import LinearPredictor
from selformula.curves.parameters import Parameter, Scale
from selformula.curves.populations import POPULATIONS
from selformula.data.catch import Catch
from selformula.errors import DataError, FormulaError, listing, suggestion
from selformula.formula.expressions import FACTOR_FUNCTIONS, FUNCTIONS, check_expression
from selformula.formula.parser import parse
from selformula.formula.terms import Terms, expand
from selformula.formula.tree import Call, Name, Node, Statement

_TERM_FUNCTIONS = (*FUNCTIONS, *FACTOR_FUNCTIONS, "s", "poly", "offset")


def make_plan(formula: str, catch: Catch, options: Options) -> Plan:
    return _Planner(formula, catch, options).plan


def _kind(statements: list[Statement], catch: Catch) -> Kind:
    targets = {statement.target for statement in statements}
    if "psi" in targets:
        return "self"
    if targets & {"rho", "cbind"}:
        return "comparison"
    first = next((statement for statement in statements if statement.target == "r"), None)
    if first is None:
        raise statements[0].span.error(
            "the formula must model rho (a catch comparison) or r (a selection curve), as in 'rho ~ s(length)'."
        )
    if catch.cover is not None:
        return "covered"
    if catch.control is not None or catch._has_mesh or any(s.target == "r" and s.gears for s in statements):
        return "select"
    raise first.span.error(
        "a selection curve needs the experiment's design, and the catch does not state it. Give the Catch "
        "cover= (a covered codend), control= (a gear that retains everything) or mesh= (gillnets or hooks). "
        "To compare two gears, model rho instead."
    )


class _Planner:
    def __init__(self, formula: str, catch: Catch, options: Options) -> None:
        self.unused = parse(formula)
        self.catch = catch
        self.catalogue = catalogue(options.curves)
        self.plan = plan = Plan(formula, catch, options, _kind(self.unused, catch))
        self._check_options()
        for name in (name for statement in self.unused for name in statement.right.names()):
            self._resolve(name)
        if plan.kind != "self" and len(catch.gears) < 2:
            raise DataError(
                f"the catch has one gear, {catch.gears[0]!r}, and a curve cannot be told from the population by "
                "one gear or one mesh alone. Add the other meshes, a control or a cover."
            )
        if plan.kind == "comparison":
            self._comparison()
        else:
            self._curves()
        if plan.kind == "self":
            self._population()
        elif statement := self._take("phi"):
            if len(catch.gears) > 2 and plan.kind != "comparison":
                raise statement.span.error("phi needs two gears. Keep two with catch.select, or use random effects.")
            plan.parts.append(Part(Scale("phi"), self._terms(statement, for_all_gears=True)))
        if plan.kind == "select":
            self._intensities()
        for statement in self.unused:
            raise self._does_not_apply(statement)

    def _resolve(self, name: Name) -> None:
        found = self.catch._resolve(name.name)
        if found is None:
            hint = suggestion(name.name, self.catch._columns)
            if name.name == "mesh":
                hint = "give the Catch mesh=, with each gear's mesh size."
            elif name.name in self.catalogue:
                hint = f"for the curve, write {name.name}(length)."
            raise name.span.error(f"no column {name.name!r}; {hint}")
        self.plan.names[name.name] = found

    @property
    def gear_variables(self) -> Collection[str]:
        return self.catch._tally(self.plan.names.values()).gear_variables

    def _by_gear(self, nodes: Iterable[Node]) -> list[Name]:
        return [name for node in nodes for name in node.names() if self.plan.names[name.name] in self.gear_variables]

    def _check_options(self) -> None:
        options, kind = self.plan.options, self.plan.kind
        for name in ("support", "bin_width", "age_key"):
            if getattr(options, name) is not None and kind != "self":
                raise FormulaError(f"{name}= applies to a SELF model, which has a psi part. Leave it out.")
        linear = any(s.target == "r" and self._named_curve(s) is None for s in self.unused)
        if options.link is not None and not (linear and kind != "comparison"):
            raise FormulaError(
                "link= applies to a linear predictor for r, such as 'r ~ length'. rho always has a log link, "
                "and a named curve has its own. Leave it out."
            )

    def _take(self, target: str, gear: int | None = None) -> Statement | None:
        """The statement for a target: the one that lists this gear, or with no gear the bare one."""
        found = [
            s
            for s in self.unused
            if s.target == target and (gear in self._gears(s) if gear is not None else not s.gears)
        ]
        if len(found) > 1:
            raise found[1].span.error(f"{target} is modelled twice. Join the two parts into one.")
        if found:
            self.unused.remove(found[0])
        return found[0] if found else None

    def _gears(self, statement: Statement) -> list[int]:
        try:
            return [self.catch._gear_index(gear) for gear in statement.gears]
        except DataError as error:
            raise statement.span.error(str(error)) from None

    def _terms(self, statement: Statement | None, for_all_gears: bool = False) -> Terms:
        if statement is None:
            return Terms()
        for name in self._by_gear([statement.right]) if for_all_gears else ():
            raise name.span.error(
                f"{name.name!r} differs between the gears of a haul, but {statement.target} has one value for "
                "all of them. Use a column that describes the haul, or pass it as effort=."
            )
        for name in statement.right.names() if self.plan.kind == "self" else ():
            if self.plan.names[name.name] == self.catch.length:
                raise name.span.error("in a SELF model, length enters through the curves and psi alone.")
        terms = expand(statement.right)
        if statement.target != "p" and statement.target not in ("rho", "cbind") and terms == Terms(intercept=False):
            raise statement.span.error(f"this leaves {statement.target} with no terms. To hold it, use bounds=.")
        return terms

    def _comparison(self) -> None:
        statements = [s for s in self.unused if s.target in ("rho", "cbind")]
        if len(statements) > 1:
            raise statements[1].span.error("rho is modelled twice. Fit one comparison at a time.")
        statement = statements[0]
        self.unused.remove(statement)
        gears, labels = self._gears(statement), self.plan.gear_labels
        if statement.target == "rho" and len(gears) > 1:
            raise statement.span.error("rho[gear] compares one gear with the rest. Name one.")
        if len(labels) > 2 and len(gears) != 1:
            raise statement.span.error(
                f"rho compares two gears, and the catch has {listing(labels)}. Keep two with catch.select([...]), "
                f"or compare one with the rest: rho[{labels[0]}] ~ ..."
            )
        if not gears and not self.catch._ordered:
            raise statement.span.error(
                f"rho is the first gear over the second, and a long table gives no order. Pass gears={labels} "
                "to Catch.from_long, in the order that you mean, or name its control."
            )
        self.plan.focal = gears[0] if gears else 0
        self.plan.parts.append(Part(Parameter("rho"), self._terms(statement, for_all_gears=True)))

    def _named_curve(self, statement: Statement) -> Curve | None:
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
            hint = suggestion(right.function, self.catalogue)
            raise right.span.error(f"unknown curve {right.function!r}; {hint} Pass one of your own with curves=.")
        return self.catalogue[right.function]

    def _argument(self, right: Node) -> Node:
        assert isinstance(right, Call)
        if len(right.arguments) != 1 or right.keywords:
            raise right.span.error(f"{right.function} takes one argument, such as length or length/mesh.")
        check_expression(right.arguments[0])
        if self.catch.length not in (self.plan.names[name.name] for name in right.names()):
            raise right.span.error(f"{right.function} must be a function of the length, {self.catch.length!r}.")
        return right.arguments[0]

    def _curves(self) -> None:
        plan, catch = self.plan, self.catch
        plain = catch.cover if catch.control is None else catch.control
        selective = [j for j, gear in enumerate(catch.gears) if plain is None or gear != plain]
        if catch.cover is not None and (len(selective) != 1 or plan.kind == "self"):
            raise DataError(
                "a covered codend has two gears, the codend and its cover, and needs no psi. Keep two with "
                "catch.select, and describe different codends by a column."
            )
        plan.focal = selective[0]
        assigned: list[tuple[Statement, tuple[int, ...]]] = []
        for statement in [s for s in self.unused if s.target == "r" and s.gears]:
            self.unused.remove(statement)
            for gear in self._gears(statement):
                if gear not in selective:
                    reason = "has a curve already" if catch.gears[gear] != plain else "retains everything"
                    raise statement.span.error(f"{catch.gears[gear]!r} {reason}. Take it off this list.")
                selective.remove(gear)
                assigned.append((statement, (gear,)))
        if selective:
            shared = self._take("r")
            if shared is None:
                lacking = [plan.gear_labels[j] for j in selective]
                raise FormulaError(f"there is no curve for {listing(lacking)}. Add r[{', '.join(lacking)}] ~ ...")
            assigned.append((shared, tuple(selective)))
        pending = list(self.unused)
        for statement, gears in assigned:
            self._add_curve(statement, gears, pending)
        if plan.kind == "select":
            self._check_curves_differ(assigned[0][0])

    def _add_curve(self, statement: Statement, gears: tuple[int, ...], pending: list[Statement]) -> None:
        plan = self.plan
        owner = plan.gear_labels[gears[0]] if statement.gears else ""
        curve, first = self._named_curve(statement), len(plan.parts)
        if curve is None:
            if plan.kind == "self":
                raise statement.right.span.error("SELF needs a named curve, such as logistic(length).")
            plan.parts.append(Part(Parameter("r"), self._terms(statement), gears, owner))
            plan.curves.append(GearCurve(LinearPredictor(plan.options.link or "logit"), None, (first,), gears))
            return
        for parameter in curve.parameters:
            named = [s for s in pending if s.target == parameter.name]
            own = [s for s in named if len(gears) == 1 and gears[0] in self._gears(s)]
            chosen = own or [s for s in named if not s.gears]
            if len(chosen) > 1:
                raise chosen[1].span.error(f"{parameter.name} is modelled twice. Join the two parts into one.")
            self.unused = [s for s in self.unused if s not in chosen]
            plan.parts.append(Part(parameter, self._terms(chosen[0] if chosen else None), gears, owner))
        plan.curves.append(
            GearCurve(curve, self._argument(statement.right), tuple(range(first, len(plan.parts))), gears)
        )

    def _check_curves_differ(self, statement: Statement) -> None:
        """A curve that is the same for all gears cancels from their shares."""
        plan, curve = self.plan, self.plan.curves[0]
        if len(curve.gears) < len(self.catch.gears):
            return
        tally = self.catch._tally(plan.names.values())
        used = plan.variables_of(curve.parts) | {plan.names[name.name] for name in statement.right.names()}
        fished = tally.weights > 0
        for name in used & tally.gear_variables.keys():
            values = tally.gear_variables[name]
            if (fished & (values != values[np.arange(len(values)), fished.argmax(axis=1)][:, None])).any():
                return
        if "mesh" in used:
            raise DataError(
                "every haul has one mesh size only, so all gears have the same curve, and it cancels from their "
                "shares. A curve needs at least two mesh sizes that fished together, a control or a cover."
            )
        raise statement.right.span.error(
            "this curve is the same for every gear, so it cancels from their shares. Tie it to the mesh, as in "
            "lognormal(length/mesh) or 'mode ~ 0 + mesh', or give each gear its own with r[a, b]."
        )

    def _population(self) -> None:
        plan = self.plan
        statement = self._take("psi") or next(s for s in self.unused if s.target == "psi")
        right = statement.right
        if statement.gears or not isinstance(right, Call) or right.function not in POPULATIONS:
            raise right.span.error("psi is lognormal(length), normal(length) or gamma(length), for all gears.")
        if not isinstance(self._argument(right), Name):
            raise right.span.error("psi is a distribution of the length itself, as in lognormal(length).")
        plan.population = POPULATIONS[right.function]
        for parameter in plan.population.parameters:
            plan.parts.append(Part(parameter, self._terms(self._take(parameter.name), for_all_gears=True)))

    def _intensities(self) -> None:
        plan, catch = self.plan, self.catch
        everyone = tuple(range(len(catch.gears)))
        if catch.control is not None:
            plan.reference = catch._gear_index(catch.control)
        else:
            tally = catch._tally(plan.names.values())
            hauls = [len(np.unique(tally.haul[tally.weights[:, j] > 0])) for j in everyone]
            plan.reference = max(reversed(everyone), key=lambda j: hauls[j])
        statement = self._take("p")
        if statement is None:
            return
        terms = self._terms(statement)
        common = Terms(
            False,
            [term for term in terms.fixed if self._by_gear(term)],
            [node for node in terms.offsets if self._by_gear([node])],
            [term for term in terms.random if self._by_gear([*term.terms.names(), *term.group])],
        )
        own = Terms(
            terms.intercept,
            [term for term in terms.fixed if term not in common.fixed],
            [node for node in terms.offsets if node not in common.offsets],
            [term for term in terms.random if term not in common.random],
        )
        # Beyond two gears every gear has random effects, with shared variances, or the fit would depend on
        # which gear is the reference.
        many = len(everyone) > 2
        for j in everyone:
            mine = own if j != plan.reference else Terms(False, random=own.random if many else [])
            if mine != Terms(intercept=False):
                plan.parts.append(Part(Scale("p"), replace(mine), (j,), plan.gear_labels[j] if many else "", many))
        if common != Terms(intercept=False):
            plan.parts.append(Part(Scale("p"), common, everyone, "" if many or own == Terms(False) else "all"))

    def _does_not_apply(self, statement: Statement) -> FormulaError:
        plan = self.plan
        known = list(dict.fromkeys(part.parameter.name for part in plan.parts))
        known += {"select": ["r", "p", "phi"], "self": ["r", "psi"], "covered": ["r", "phi"]}.get(plan.kind, ["phi"])
        if statement.target in known and statement.gears:
            return statement.span.error(
                f"{statement.target} cannot be set for these gears alone. Only a curve's parameters can, "
                "where r[a, b] has given each gear its own."
            )
        if statement.target in known:
            return statement.span.error(f"every gear has its own {statement.target} already. Leave this part out.")
        return statement.span.error(
            f"{statement.target} does not apply to this model ({plan.description}); "
            f"{suggestion(statement.target, dict.fromkeys(known))}"
        )
