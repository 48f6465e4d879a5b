"""The age-length key: the share of each age among the aged fish of each length class."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from scipy import sparse

from selformula.arguments import positive_number, whole_number
from selformula.arrays import Array
from selformula.errors import DataError, FormulaError, listing
from selformula.notes import Kind, Note, announce, texts
from selformula.report import canvas, layout
from selformula.report.summary import Summary
from selformula.survey import key_checks
from selformula.survey.aged_fish import AgedFish, length_class
from selformula.survey.classes import Classes
from selformula.survey.key_error import Filling, KeySampling
from selformula.survey.samples import columns_of_tows, groups_of, other_species
from selformula.survey.species import pooled_species
from selformula.survey.tows import Tows
from selformula.tables.labels import as_names, combine, describe_setting, first_of_each
from selformula.tables.table import FileOptions, Source, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AgeLengthKey:
    """The shares at age in each length class, for `Survey.at_age`.

    A class with no aged fish is interpolated between the nearest aged classes of its group. Beyond the shortest or
    longest of those, it takes that class's shares.

    Args:
        fish: A DataFrame or a path, with a row for each fish. Those without an age or a length are left out.
        age: The column of ages, in whole numbers.
        length: The column of lengths, in the survey's unit.
        bin_width: The width w of the classes [k·w, (k + 1)·w). Make it a multiple of the survey's own classes.
        by: The columns, such as the year, that have a key each. The survey's tows must have them too.
        plus: The age that also takes all older fish.
        count: The column with the number of fish in each row. None means one.
        tow: The column, or columns, that name the tow. The error is then taken by tows, and not by fish.
        **file_options: As for `read_table`.

    Attributes:
        table: A row for each group and aged class: its columns, the class's midpoint, `n`, and a share for each age.
        notes: What was left out, and what looks like a slip.

    Examples:
        >>> import selformula as sf
        >>> fish = {"length": [11, 12, 13, 14, 16, 18], "age": [1, 1, 1, 2, 2, 3]}
        >>> sf.AgeLengthKey(fish, bin_width=5, plus=2).table
           length  n     1     2
        0    12.5  4  0.75  0.25
        1    17.5  2  0.00  1.00
    """

    def __init__(
        self,
        fish: Source,
        age: str = "age",
        length: str = "length",
        bin_width: float = 1.0,
        by: str | Sequence[str] | None = None,
        plus: int | None = None,
        *,
        count: str | None = None,
        tow: str | Sequence[str] | None = None,
        **file_options: Unpack[FileOptions],
    ) -> None:
        by, bin_width = as_names(by), positive_number("bin_width=", bin_width)
        plus = None if plus is None else whole_number("plus=", plus, 1)
        if len({age, length, *by}) < 2 + len(by):
            raise FormulaError("age=, length= and by= must all name different columns.")
        table = Table(fish, [age, length, count, *as_names(tow), *by], "the table of aged fish", **file_options)
        self._fish = own = AgedFish(table, age, length, count, tow, by, bin_width, plus)
        own.notes += announce(
            pooled_species(table, np.ones(len(table), bool), by, list(file_options.get("where") or ()))
        )
        self.notes = texts(own.notes)
        classes = {length: (own.cell_class + 0.5) * bin_width, "n": own.n.astype(int)}
        cells = own.groups.iloc[own.cell_group].reset_index(drop=True).assign(**classes)
        self.table = cells.join(pd.DataFrame(own.shares, columns=own.ages))

    def summary(self) -> Summary:
        """What each group's key rests on, all the shares, and the notes."""
        return self._summary({"Shares at age": self.table})

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Axes | Array:
        """Draw age against length, with each share as a circle's area, in a panel for each group. Returns the axes."""
        fish = self._fish
        axes, shown = canvas.panels(len(fish.groups), ax, True), fish.ages[::-1][:: 1 + len(fish.ages) // 16]
        # A whole circle is about twice as wide as a class, so that those of halves hardly overlap.
        across = 72 * axes[0].bbox.width / axes[0].figure.dpi / (np.ptp(fish.cell_class) + 2)
        area = float(np.clip((2 * across) ** 2, 50, 120))
        for group, own in enumerate(axes):
            cell, age = np.nonzero(fish.shares * (fish.cell_group == group)[:, None])
            midpoints = (fish.cell_class[cell] + 0.5) * fish.bin_width
            own.scatter(midpoints, fish.ages[age], area * fish.shares[cell, age], canvas.colour(0), alpha=0.6, lw=0)
            own.set_yticks(shown, [f"{age}{'+' * bool(age == fish.plus)}" for age in shown])
            canvas.label(own, fish.length_name, fish.age_name, fish.name(group))
            own.set_xlim((fish.cell_class.min() - 0.5) * fish.bin_width, (fish.cell_class.max() + 1.5) * fish.bin_width)
            own.set_ylim(fish.ages[0] - 0.6, fish.ages[-1] + 0.6)
        corner = layout.top_right(axes)
        for share in (1, 0.5, 0.1):
            corner.scatter([], [], area * share, canvas.colour(0), alpha=0.6, lw=0, label=f"{share:.0%}")
        canvas.legend(corner, "share at age", beside=True)
        return canvas.returned(axes)

    def _summary(self, tables: dict[str, pd.DataFrame]) -> Summary:
        fish = self._fish
        facts = {
            "Aged fish": f"{fish.n.sum():,.0f}",
            "Ages": f"{fish.ages[0]} to {fish.ages[-1]}{'+' * bool(fish.ages[-1] == fish.plus)}",
            "Classes": f"{fish.bin_width:g} wide, named by their midpoints",
            "Error": "by fish" if fish.tow is None else "by tows",
        }
        midpoints = pd.Series((fish.cell_class + 0.5) * fish.bin_width).groupby(fish.cell_group)
        groups = fish.groups.assign(
            fish=np.bincount(fish.cell_group, fish.n),
            shortest=midpoints.min(),
            longest=midpoints.max(),
            classes=midpoints.size(),
            gaps=((midpoints.max() - midpoints.min()) / fish.bin_width).round() + 1 - midpoints.size(),
        )
        return Summary("Age-length key", facts, {"Length classes": groups, **tables}, self.notes)

    def __repr__(self) -> str:
        return repr(self._summary({}) if len(self.table) > 60 else self.summary())


def age_classes(key: AgeLengthKey, tows: Tows, tow: Array, length: Array, number: Array) -> Classes:
    """How a survey's fish are shared among the ages. `number` is what each adds to the estimate."""
    fish = key._fish
    group, classes = _groups(fish, tows, tow), length_class(length, fish.bin_width)
    point = combine(group, classes)
    first = first_of_each(point)
    filling, notes = Filling(fish, group[first], classes[first]), list[Note]()
    if len(tow):
        # All the survey's lengths show its unit and classes, whatever length_range= has kept.
        measured = tows.fish.length[~np.isnan(tows.fish.length)]
        notes += other_species(tows, fish.table, "the key")
        notes += key_checks.check_units(fish, measured)
        notes += key_checks.check_classes(fish, measured)
        notes += key_checks.check_filling(tows, tow, number, filling.is_filled[point], filling.beyond[point] != 0)
    if fish.ages[-1] == fish.plus:
        notes.append(Note(Kind.METHOD, f"Age {fish.plus} is a plus group: it holds all older fish too."))
    if fish.tow is None:
        text = "The key's error takes the aged fish as independent. If tows differ in age at length, give it tow=."
        notes.append(Note(Kind.METHOD, text))
    shares = sparse.csr_array(filling.of(fish.shares))
    return Classes(fish.age_name, fish.ages, point, shares, KeySampling(fish, filling), [*fish.notes, *announce(notes)])


def _groups(fish: AgedFish, tows: Tows, tow: Array) -> Array:
    columns = columns_of_tows(tows, fish.by, "the key")
    group = groups_of(fish.groups, columns, len(tows))[tow]
    for lacking in tow[group < 0][:1]:
        own = describe_setting({name: values[lacking] for name, values in columns.items()})
        raise DataError(
            f"{tows.name(lacking)} has fish, but no fish of {own} were aged. The key has "
            f"{listing(map(fish.name, range(len(fish.groups))), 4)}. Use wider groups in by=, or leave such tows out."
        )
    return group
