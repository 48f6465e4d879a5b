"""The catch of a gear experiment, with its design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack, cast

import pandas as pd

from selformula.arguments import positive_number
from selformula.catch.data import NO_LENGTH, CatchData
from selformula.catch.indicators import Weights
from selformula.catch.length_units import check_weights
from selformula.catch.observed_indicators import observed_indicators
from selformula.catch.overview import CatchSummary, summarise
from selformula.catch.reading import Roles, read_long, read_wide
from selformula.catch.without_lengths import read_totals
from selformula.console import for_console
from selformula.errors import listing, plural
from selformula.holders import Holder, new_holder
from selformula.models.indicators import Indicators, as_indicators
from selformula.notes import texts
from selformula.report.canvas import Panels
from selformula.report.catch_plots import plot_catch
from selformula.tables.labels import as_names
from selformula.tables.table import FileOptions, Source

# A column or a number for each gear: in the order of the gears, or by their names.
ByGear = Sequence[str | float] | Mapping[Any, str | float]


class Catch(Holder[CatchData]):
    """Fish by gear, haul and length. Make one with `from_wide` or `from_long`; or, with no lengths, `from_totals`.

    Attributes:
        gears: The gears, in order. ρ is the first over the second.
        length: The name of the length column, or None for totals.
        length_unit: The unit that the lengths were said to be in, or None.
        haul: The name of the haul column, or None.
        tow: The name of the tow column, or None.
        cover: The gear that is a codend's cover, a list of several covers, or None.
        control: The gear that retains everything, or None.
        notes: What the reader left out, merged or doubted.
    """

    def __init__(self, record: CatchData) -> None:
        super().__init__(record)
        self.gears, self.haul, self.tow = record.gears, record.haul, record.tow
        self.length = record.length if record.has_lengths else None
        self.length_unit = record.length_unit
        self.cover, self.control, self.notes = record.cover, record.control, texts(record.notes)

    @classmethod
    def from_wide(
        cls,
        data: Source,
        counts: Sequence[Any],
        *,
        length: str = "length",
        length_unit: str | None = None,
        haul: str | Sequence[str] | None = None,
        tow: str | Sequence[str] | None = None,
        fractions: ByGear | None = None,
        raising: ByGear | None = None,
        totals: Sequence[str] | None = None,
        effort: ByGear | None = None,
        mesh: ByGear | None = None,
        cover: Any = None,
        control: Any = None,
        absent: str | None = None,
        unmeasured: str | None = None,
        tows: Source | None = None,
        rename: Mapping[Any, Any] | None = None,
        **file_options: Unpack[FileOptions],
    ) -> Catch:
        """Read a table with a row for each haul and length, and a column of counts for each gear.

        Args:
            data: A DataFrame or a path. Its other columns stay available to formulas.
            counts: The column of measured fish for each gear, which also names the gear.
            length: The column of lengths.
            length_unit: Their unit, such as `"cm"`, for axes and tables. Nothing is converted.
            haul: The column that names each set of gears that met the same fish; or several columns, such
                as `["trip", "haul"]`, whose joined label goes by the last name.
            tow: The column that names repeated tows within a haul, or the tows of unpaired data; or several.
            fractions: The share of each gear's catch that was measured: a column or a number for each gear, in a list
                or in a dict by gear. So are the next four.
            raising: The inverse of `fractions`.
            totals: In place of either, a column for each gear with its whole catch in numbers: that of the tow if it is
                constant within tows, and otherwise that of the row.
            effort: Each gear's effort, such as the area swept.
            mesh: Each gear's mesh or hook size.
            cover: The gear that is a codend's cover. With a grid or a panel ahead of the codend, a list of the covers,
                in the order that fish meet their devices.
            control: The gear that retains everything.
            absent: What a blank count means: `"zero"` or `"not_fished"`.
            unmeasured: What to do with fish that have a count and no length. `"raise"` takes them as the rest of
                their tow's catch, and `"drop"` leaves them out. So does None, but it warns if they are many.
            tows: A second table, with a row for each haul or tow. It is joined by the columns of hauls, tows and gears
                that both tables have, and any other column may be in either. Its tows with no fish count as empty.
            rename: What the columns and gears of `tows` are called in `data`, such as `{"set": "haul"}`.
            **file_options: As for `read_table`. But `where` on a column that varies within tows, such as species,
                chooses fish, and keeps the tows that have none of them.

        Examples:
            >>> import selformula as sf
            >>> table = {"length": [20, 25, 30], "new": [3, 9, 14], "old": [8, 11, 13]}
            >>> sf.Catch.from_wide(table, counts=["new", "old"])
            <Catch: 58 fish of lengths 20 to 30 in 'new', 'old'>
        """
        roles = Roles(
            length,
            haul,
            tow,
            {"fractions": fractions, "raising": raising, "totals": totals, "effort": effort, "mesh": mesh},
            cover,
            control,
            absent,
            unmeasured,
            tows,
            rename,
            length_unit,
        )
        return cls(read_wide(data, counts, roles, file_options))

    @classmethod
    def from_long(
        cls,
        data: Source,
        *,
        gear: str,
        count: str | None = None,
        gears: Sequence[Any] | None = None,
        length: str = "length",
        length_unit: str | None = None,
        haul: str | Sequence[str] | None = None,
        tow: str | Sequence[str] | None = None,
        fractions: str | None = None,
        raising: str | None = None,
        totals: str | None = None,
        effort: str | None = None,
        mesh: str | None = None,
        cover: Any = None,
        control: Any = None,
        absent: str | None = None,
        unmeasured: str | None = None,
        tows: Source | None = None,
        rename: Mapping[Any, Any] | None = None,
        **file_options: Unpack[FileOptions],
    ) -> Catch:
        """Read a table with a row for each gear, haul and length, or a row for each fish.

        Each argument names one column, and means what it does in `from_wide`. A row with no length and no
        fish records an empty tow.

        Args:
            gear: The column that names each row's gear. With `sheet=` a list of sheets, or a dict from
                gear to sheet, the sheets are stacked and this is the name of the new column.
            count: The column of measured fish. None means a row for each fish.
            gears: The gears to keep, in order.
            absent: What a blank count, or a gear with no rows in a haul, means: `"zero"` or `"not_fished"`.
        """
        roles = Roles(
            length,
            haul,
            tow,
            {"fractions": fractions, "raising": raising, "totals": totals, "effort": effort, "mesh": mesh},
            cover,
            control,
            absent,
            unmeasured,
            tows,
            rename,
            length_unit,
        )
        return cls(read_long(data, gear, count, gears, roles, file_options))

    @classmethod
    def from_totals(
        cls,
        data: Source,
        catches: Sequence[Any] | str,
        *,
        haul: str | Sequence[str] | None = None,
        tow: str | Sequence[str] | None = None,
        effort: ByGear | str | None = None,
        weighed: bool | None = None,
        fractions: ByGear | str | None = None,
        raising: ByGear | str | None = None,
        gear: str | None = None,
        gears: Sequence[Any] | None = None,
        control: Any = None,
        absent: str | None = None,
        tows: Source | None = None,
        rename: Mapping[Any, Any] | None = None,
        **file_options: Unpack[FileOptions],
    ) -> Catch:
        """Read each haul's whole catch, for taxa that are only counted or weighed.

        Counts take the usual models of ρ. Weights take a quasi-likelihood with the jackknife, and have no AIC.
        The arguments that are not listed mean what they do in `from_wide`; with `gear`, in `from_long`.

        Args:
            data: A DataFrame or a path, with a row for each haul. Its other columns stay available to formulas.
            catches: The column of each gear's catch, which also names the gear. With `gear`, one column.
            haul: The column that names each set of gears that met the same fish. By default each row is a haul.
            weighed: True for weights, in any unit, and False for counts. By default whole numbers are counts, so
                weights in grams need True.
            fractions: The share of each gear's catch that was counted or weighed.
            gear: For a table with a row for each gear and haul, the column that names the gear.
            gears: With `gear`, the gears to keep, in order.

        Examples:
            >>> import selformula as sf
            >>> table = {"pair": [1, 2, 3], "new": [4.5, 0.0, 13.5], "old": [2.0, 1.5, 5.5]}
            >>> catch = sf.Catch.from_totals(table, ["new", "old"], haul="pair")
            >>> round(float(sf.fit("rho ~ 1", catch).predict()[0]), 3)
            2.0
        """
        measures = {"fractions": fractions, "raising": raising, "totals": None, "effort": effort, "mesh": None}
        roles = Roles(NO_LENGTH, haul, tow, measures, None, control, absent, None, tows, rename)
        return cls(read_totals(data, catches, gear, gears, weighed, roles, file_options))

    def select(self, gears: Sequence[Any]) -> Catch:
        """Keep some gears, in the order given."""
        return Catch(self._record.select(gears))

    def pooled(self, by: str | Sequence[str] | None = None, scale: bool = True) -> Catch:
        """Raise every haul to its whole catch, and add them up.

        A fit to the result describes the total catch, where a mixed model describes the typical haul. The hauls are
        remembered: standard errors come from leaving out each, and the bootstrap draws them.

        Args:
            by: Columns within whose levels the hauls are added. A formula can use these alone.
            scale: Scale all gears by one factor, back to the number of fish measured. With False, the raised
                counts stand, which changes the likelihood and AIC but not a curve without smooths.

        Examples:
            >>> import selformula as sf
            >>> sf.fit("r ~ logistic(length)", sf.datasets.load_covered_codend().pooled()).cov_type
            'jackknife'
        """
        return Catch(self._record.pooled(as_names(by), scale))

    def binned(self, width: float, plus: float | None = None) -> Catch:
        """Put the lengths into wider classes, each at its midpoint.

        A recorded length is taken as the middle of its class, so 20 to 24 stand at 22. Lengths whose fractions differ
        are raised before they are added.

        Args:
            width: A multiple of the step that the lengths were recorded in. Classes start at its multiples, or are
                counted back from `plus`.
            plus: Fish of this length and over form one group. It stands at the midpoint that is nearest to the mean
                length of their raised catch, in all gears.

        Examples:
            >>> import selformula as sf
            >>> table = {"length": [20, 21, 22, 23], "new": [3, 9, 14, 2], "old": [8, 11, 13, 1]}
            >>> sf.Catch.from_wide(table, counts=["new", "old"]).binned(2)
            <Catch: 61 fish of lengths 20.5 to 22.5 in 'new', 'old'>
        """
        width, plus = positive_number("width", width), None if plus is None else positive_number("plus=", plus)
        return Catch(self._record.binned(width, plus))

    def summary(self, by: str | Sequence[str] | None = None) -> CatchSummary:
        """A DataFrame of what each gear did, which prints with the catch's notes.

        Its columns are those that apply of `hauls`, `tows`, `empty` (those with no fish), `effort`, `caught` (raised),
        `measured`, and the raised catch's `min_length`, `mean_length`, `median_length` and `max_length`.

        Args:
            by: Columns, such as the haul, within whose levels each gear that fished has a row.

        Examples:
            >>> import selformula as sf
            >>> int(sf.datasets.load_smelt_codend().summary().loc["cover", "measured"])
            569
        """
        return summarise(self._record, _columns(by))

    def plot(
        self,
        ax: Panels | None = None,
        *,
        by: str | Sequence[str] | None = None,
        which: str | None = None,
        raised: bool = True,
    ) -> Any:
        """Draw each gear's length frequency. Returns the axes, or an array of them.

        Args:
            ax: Axes to draw on, one for each panel. On a single one, the gears' frequencies are laid over each other.
            by: Columns, such as the haul. Each level has a row of panels; past 12, a strip of shades in each gear's.
            which: `"frequencies"`; or box plots of the `"lengths"`, or of the tows' `"catches"` per effort. The last
                is the default for totals, and the first otherwise.
            raised: With False, the fish that were measured, in place of the whole catch.

        Examples:
            >>> import selformula as sf
            >>> len(sf.datasets.load_smelt_gears().plot(by="season"))
            16
        """
        return plot_catch(self._record, ax, _columns(by), which, raised)

    def indicators(
        self,
        minimum_size: float,
        length_weight: Weights | None = None,
        n: int = 1000,
        seed: int | None = None,
        *,
        cluster: str | None = None,
        alpha: float = 0.05,
    ) -> Indicators:
        """How the raised catch per effort falls around a minimum size, with bootstrap intervals.

        `nP-` and `nP+` are the percentages of the fish below, and from, the size that a covered codend retained; or
        the first gear's catch as a percentage of the second's. `nRatio` is the codend's or first gear's fish below
        the size over those from it, and `nDiscard` the percentage below. A second gear `b` has `nRatio[b]` and
        `nDiscard[b]`.

        Args:
            minimum_size: In the unit of the lengths. A class is below it if its length is.
            length_weight: A function of length, or a fitted `LengthWeight`. It adds `wP-` and the rest, in weight.
            n: The number of resamples: of hauls, or else of tows, or else of fish.
            seed: Makes them repeatable.
            cluster: A column, such as the trip, whose hauls are drawn together.
            alpha: 0.05 gives 95% intervals.

        Examples:
            >>> import selformula as sf
            >>> table = {"length": [20, 25, 30], "new": [30, 90, 140], "old": [80, 110, 130]}
            >>> float(sf.Catch.from_wide(table, counts=["new", "old"]).indicators(25).loc["nP-", "estimate"])
            37.5
        """
        self._record.require_lengths("an indicator")
        check_weights(self.length_unit, length_weight)
        return as_indicators(observed_indicators(self._record, minimum_size, length_weight, n, seed, cluster, alpha))

    def to_frame(self) -> pd.DataFrame:
        """The catch as a long table: `gear`, `count`, `effort`, `fraction`, `mesh`, and the other columns."""
        return self._record.to_frame()

    def __repr__(self) -> str:
        tally = self._record.tally()
        hauls = f" and {plural(tally.n_hauls, 'haul')}" if self.haul else ""
        if self._record.pooling is not None:
            hauls = f", pooled over {plural(tally.n_hauls, 'haul') if self._record.haul_name else 'tows'}"
        lengths = f"{tally.length.min():g} to {tally.length.max():g}"
        fish = f"{tally.entries.count.sum():,.0f} fish of lengths {lengths}"
        if not self._record.has_lengths:
            fish = self._record.amount(tally.entries.count.sum())
        return for_console(f"<Catch: {fish} in {listing(self.gears)}{hauls}>")


def _columns(by: object) -> list[Any]:
    return [] if by is None else list(cast(Any, by)) if pd.api.types.is_list_like(by) else [by]


new_holder.register(CatchData, Catch)
