"""Which tows pass through which curve, from the survey's gears and the keywords of an estimate."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from selformula.arrays import Array
from selformula.errors import FormulaError, listing, plural
from selformula.inference.estimated_curve import gears_with_curves
from selformula.models.curve import FittedCurve, curve_of
from selformula.notes import Kind, Note
from selformula.survey.chains import Chains
from selformula.survey.conversions import Conversion, Factor, check_kind, linked_gears
from selformula.survey.tows import Tows
from selformula.tables.labels import encode, find_label, first_of_each, label_of


@dataclass(frozen=True)
class Passage:
    role: str
    source: Conversion
    # The gears whose catches enter the curve, as the curve spells them. None stands for the curve's only one.
    gears: Sequence[Hashable]
    # Each tow's place among them, or −1 if it does not pass.
    of_tow: Array
    # The gear that a conversion in a chain leads to. Otherwise a ratio leads to its other gear, or its reference.
    to: Hashable = None
    # Covariates that take one value in place of each tow's own.
    fixed: Mapping[str, Hashable] = field(default_factory=dict)

    @property
    def span(self) -> str:
        return "" if self.to is None else f"from {listing(map(label_of, self.gears))} to {label_of(self.to)!r}"

    @property
    def name(self) -> str:
        return self.role if self.to is None else f"conversion {self.span}"


class Passages:
    """`found` has the selectivity first, and then each conversion that some tow needs."""

    def __init__(
        self,
        tows: Tows,
        selectivity: Conversion | None,
        conversions: Sequence[Conversion],
        gear: Hashable,
        to: Hashable,
    ) -> None:
        self.tows, self.gear, self.to, self.notes = tows, gear, to, list[Note]()
        self.all_tows = np.zeros(len(tows), dtype=int)
        self.of_tow, self.fished = self._read_gears()
        for conversion in conversions:
            check_kind("efficiency", conversion)
        self.found = self._alone(conversions) if to is None else self._chained(conversions)
        if selectivity is not None:
            check_kind("selectivity", selectivity)
            if self.found:
                self._note(
                    Kind.METHOD,
                    "Both curves are applied: the selectivity must be that of the gear which the efficiency leads to.",
                )
            self.found.insert(0, self._selectivity(selectivity))

    def warn_if_mixed(self) -> None:
        if not self.found and len(self.fished) > 1:
            self._note(
                Kind.UNRELIABLE,
                f"The tows are of {listing(self.fished)}, whose catches are taken as they are, so a change of gear "
                "looks like a change in the stock. Bring them to one gear with efficiency= and to=.",
            )

    def _note(self, kind: Kind, text: str) -> None:
        self.notes.append(Note(kind, text).announce())

    def _read_gears(self) -> tuple[Array, list[str]]:
        if self.tows.gear is None:
            return self.all_tows, [] if self.gear is None else [label_of(self.gear)]
        of_tow, fished = encode(self.tows.gear)
        if self.gear is not None and (len(fished) > 1 or find_label(label_of(self.gear), fished) is None):
            raise FormulaError(
                f"gear={self.gear!r} says that one gear made all tows, and their {self.tows.names.gear!r} is "
                f"{listing(fished)}. Leave out gear=; to= names the gear to bring them to."
            )
        return of_tow, fished

    def _alone(self, conversions: Sequence[Conversion]) -> list[Passage]:
        """Without `to=`, one conversion takes a survey of one gear to its other gear."""
        if conversions and len(self.fished) > 1:
            raise FormulaError(f"the tows are of {listing(self.fished)}. Say which gear to bring them to, by to=.")
        if len(conversions) > 1:
            raise FormulaError("several conversions make a chain. Say which gear it leads to, by to=.")
        gear = self.fished[0] if self.fished else None
        return [Passage("efficiency", own, [gear], self.all_tows) for own in conversions]

    def _chained(self, conversions: Sequence[Conversion]) -> list[Passage]:
        if not self.fished:
            raise FormulaError(
                "to= needs the gear that made each tow. Name its column, as in Survey(..., gear='vessel'), or for a "
                "survey of one gear pass its label here, as gear=."
            )
        conversions = [self._named(own, len(conversions)) for own in conversions]
        chains = Chains(self.fished, [linked_gears(own) for own in conversions], self.to)
        steps, found = [chains.steps(gear) for gear in range(len(self.fished))], []
        for index, conversion in enumerate(conversions):
            used = {gear: step for gear, own in enumerate(steps) for step in own if step.conversion == index}
            if not used:
                linked = listing(map(label_of, linked_gears(conversion)))
                self._note(Kind.CAVEAT, f"No tow needs the conversion between {linked}, so it is not used.")
                continue
            starts = list(dict.fromkeys(step.start for step in used.values()))
            place = np.array([starts.index(used[gear].start) if gear in used else -1 for gear in range(len(steps))])
            # With one chain for each gear, all that share a conversion leave it at the same gear.
            found.append(Passage("efficiency", conversion, starts, place[self.of_tow], next(iter(used.values())).end))
        counts = np.bincount(self.of_tow[first_of_each(self.tows.unit)])
        ways = [f"{plural(counts[gear], 'tow')} from {chains.describe(gear)}" for gear, own in enumerate(steps) if own]
        self._note(Kind.METHOD, f"The scale is that of {chains.to!r}. Converted: {'; '.join(ways) or 'no tow'}.")
        return found

    def _named(self, conversion: Conversion, n_conversions: int) -> Conversion:
        """A ratio that names no gears multiplies the catches, which is plain only if one gear has to be converted."""
        if isinstance(conversion, FittedCurve) or linked_gears(conversion):
            return conversion
        target = find_label(label_of(self.to), self.fished)
        others = [label for gear, label in enumerate(self.fished) if gear != target]
        if n_conversions > 1 or len(others) != 1:
            raise FormulaError(
                "a function or a Factor without gears= does not say which gears it converts. Name them, as in "
                "sf.Factor(ratio, gears=('new', 'old')) for the first gear's catch over the second's."
            )
        self._note(Kind.METHOD, f"The efficiency names no gears, so it multiplies the catches of {others[0]!r}.")
        factor = conversion if isinstance(conversion, Factor) else Factor(conversion)
        return Factor(factor.ratio, factor.cv, gears=(self.to, others[0]))

    def _selectivity(self, source: Conversion) -> Passage:
        column = self.tows.names.gear
        if self.to is not None:
            # After the conversions every tow is of that gear, whatever its own column says.
            gears = self._gears_of(source, [label_of(self.to)])
            return Passage("selectivity", source, gears, self.all_tows, fixed={column: self.to} if column else {})
        if any(isinstance(own.source, FittedCurve) or linked_gears(own.source) for own in self.found):
            # The catch is turned into another gear's, and the selectivity is that gear's.
            return Passage("selectivity", source, [None], self.all_tows)
        if column is None or self.gear is not None:
            return Passage("selectivity", source, [self.gear], self.all_tows)
        gears = self._gears_of(source, self.fished)
        covariates = curve_of(source).covariates if isinstance(source, FittedCurve) else set()
        if len(gears) < len(self.fished) and not any(self._follows_gear(name) for name in covariates):
            self._note(
                Kind.UNRELIABLE,
                f"One selectivity is applied to the tows of {listing(self.fished)} alike, so a change of gear looks "
                "like a change in the stock. Bring them to its gear with efficiency= and to=, or fit a curve for each.",
            )
        if len(gears) > 1 and isinstance(source, FittedCurve):
            plan = curve_of(source).structure.plan
            has_powers = any(plan.intensity_of(plan.catch.gear_index(gear)) for gear in gears)
            self._note(
                Kind.UNRELIABLE if has_powers else Kind.METHOD,
                "Each tow is divided by its own gear's retention, and the gears' fishing powers are taken as equal."
                + " The fit's p is not applied. To allow for it, convert by a fit of rho, with to=." * has_powers,
            )
        return Passage("selectivity", source, gears, self.of_tow if len(gears) > 1 else self.all_tows)

    def _follows_gear(self, name: str) -> bool:
        """Whether a column of the tows, such as the mesh, has a value of its own for each of their gears."""
        if not self.tows.table.has(name):
            return False
        values = encode(self.tows.table.variable(name))[0]
        return len(set(zip(values, self.of_tow))) == len(set(values)) == len(self.fished)

    def _gears_of(self, source: Conversion, labels: Sequence[str]) -> list[Hashable]:
        """These gears as a fit of their retentions spells them; [None] if one curve serves whatever the gear."""
        if not isinstance(source, FittedCurve):
            # A classical result of gillnets has a curve for each, and the others ignore the gear.
            return [labels[0] if len(labels) == 1 else None]
        curve = curve_of(source)
        own = [curve.structure.plan.gear_labels[gear] for gear in curve.experiment.gears_with_retention]
        found = [find_label(label, own) for label in labels]
        if None not in found:
            return [own[gear] for gear in found if gear is not None]
        given = [name for name in curve.covariates if self.to is None and self.tows.table.has(name)]
        lacking = [label for label, gear in zip(labels, found) if gear is None]
        is_control = any(find_label(label, curve.structure.plan.gear_labels) is not None for label in lacking)
        if is_control or len(gears_with_curves(curve.structure, given)) > 1:
            raise FormulaError(
                f"the selectivity has a curve for {listing(own)}, and none for {listing(lacking)}. Use the same labels "
                "in the survey and the experiment, or bring the tows to one of its gears with efficiency= and to=."
            )
        return [None]
