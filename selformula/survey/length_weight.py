"""Weight at length: log W ~ N(log α + β log L − σ²/2, σ²), so that the mean weight is αL^β."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from selformula.arguments import is_number
from selformula.arrays import Array
from selformula.catch.length_units import unit_in
from selformula.errors import DataError, FormulaError, listing, plural
from selformula.inference.intervals import check_alpha, interval_frame
from selformula.inference.points import as_frame
from selformula.notes import Kind, Note, announce, texts
from selformula.report import plots, regression_plots
from selformula.report.summary import Summary
from selformula.resampling.calibration_check import LengthRange, read_length_range
from selformula.survey.samples import columns_of_tows, groups_of, other_species
from selformula.survey.species import pooled_species
from selformula.survey.tows import Tows
from selformula.tables.labels import as_names, combine, describe_setting, first_of_each, whole
from selformula.tables.table import FileOptions, Source, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A fish this many standard deviations from its line is more likely a slip than a fish.
_OUTLIER = 8.0
# Weight goes with about the cube of length. Beyond the first range of powers is unusual, and beyond the second a slip.
_USUAL_POWERS, _POSSIBLE_POWERS = (2.0, 4.0), (1.0, 5.0)


class LengthWeight:
    """The length-weight relationship of each group of fish.

    Args:
        fish: A DataFrame or a path, with a row for each fish. Those without a weight or a length are left out.
        weight: The column of weights.
        length: The column of lengths.
        by: The columns, such as the year, by which separate relationships are fitted.
        **file_options: As for `read_table`. `where={"species": "cod"}` chooses a species.

    Examples:
        >>> import selformula as sf
        >>> fish = sf.datasets.load_survey().lengths
        >>> sf.LengthWeight(fish, weight="weight_kg").fit().table["beta"].round(1).tolist()
        [3.0]
    """

    def __init__(
        self,
        fish: Source,
        weight: str = "weight",
        length: str = "length",
        by: str | Sequence[str] | None = None,
        **file_options: Unpack[FileOptions],
    ) -> None:
        by = as_names(by)
        self._fish = WeighedFish(Table(fish, [weight, length, *by], **file_options), length, weight, by)
        table, chosen_on = self._fish.table, list(file_options.get("where") or ())
        self._notes = announce(pooled_species(table, np.ones(len(table), dtype=bool), by, chosen_on))

    @staticmethod
    def given(alpha: float, beta: float, *, length: str = "length") -> LengthWeightResults:
        """Published coefficients of W = αL^β, to use in place of a fit. They are taken as known.

        Args:
            alpha: The factor α, not its logarithm, for lengths in your own unit. Weights come in its unit.
            beta: The power β.
            length: What `predict` and `plot` call the lengths.

        Examples:
            >>> import selformula as sf
            >>> sf.LengthWeight.given(0.01, 3).predict([20])["predicted"].round(1).tolist()
            [80.0]
        """
        return LengthWeightResults(GivenLine(alpha, beta, length))

    def fit(self) -> LengthWeightResults:
        """Fit each group by maximum likelihood."""
        return LengthWeightResults(FittedLines(self._fish, self._notes))


def _lines(x: Array, y: Array, counts: Array) -> tuple[Array, Array, Array]:
    """log α, β and σ² for each row of counts, which say how often each fish is in the sample."""
    centred_x, centred_y = x - x.mean(), y - y.mean()
    terms = np.array([centred_x, centred_y, centred_x**2, centred_x * centred_y, centred_y**2])
    mean_x, mean_y, xx, xy, yy = terms @ counts.T / counts.sum(axis=1)
    spread = xx - mean_x**2
    beta = (xy - mean_x * mean_y) / np.where(spread > 1e-12, spread, np.nan)
    variance = np.maximum(yy - mean_y**2 - beta**2 * spread, 0)
    return mean_y + y.mean() - beta * (mean_x + x.mean()) + variance / 2, beta, variance


class WeighedFish:
    """The fish that have both a length and a weight, and their groups."""

    def __init__(self, table: Table, length: str, weight: str, by: Sequence[str]) -> None:
        self.table, self.length, self.weight, self.by = table, length, weight, by
        lengths, weights = table.numbers(length, classes=True), table.numbers(weight)
        for name, values in ((length, lengths), (weight, weights)):
            table.refuse(values <= 0, name, "but it must be above zero. Correct it; for no value, leave a blank.")
        used = ~np.isnan(lengths + weights)
        if not used.any():
            raise DataError(f"{table.source}: no fish has both a {length!r} and a {weight!r}. Check the columns.")
        if not used.all():
            table.notes.append(f"{plural((~used).sum(), 'row')} without a weight or a length left out.")
        table.keep(used)
        self.log_length, self.log_weight = np.log(lengths[used]), np.log(weights[used])
        columns = {name: table.variable(name) for name in self.by}
        for name, values in columns.items():
            table.refuse(pd.isna(values), name, "but every weighed fish needs its group. Fill it in.")
        self.group = combine(np.zeros(len(table), dtype=int), *columns.values())
        first = first_of_each(self.group)
        self.groups = pd.DataFrame({name: whole(values[first]) for name, values in columns.items()}, range(len(first)))


class Lines(ABC):
    """The line of each group. Arrays run over the rows of `groups`, whose columns are those of `by`."""

    length: str
    weight: str
    groups: pd.DataFrame
    log_alpha: Array
    beta: Array
    variance: Array
    n: Array
    notes: list[Note]

    @property
    def length_unit(self) -> str | None:
        return unit_in(self.length)

    def name(self, group: int) -> str:
        return describe_setting({str(name): values[group] for name, values in self.groups.items()})

    def log_mean(self, group: Array, log_length: Array) -> Array:
        return self.log_alpha[group] + self.beta[group] * log_length

    def weights_of(self, tows: Tows, tow: Array, length: Array, number: Array) -> tuple[Array, Array, list[Note]]:
        """The mean weight and the group of a survey's fish, and notes, which have been announced."""
        by = list(map(str, self.groups))
        group = groups_of(self.groups, columns_of_tows(tows, by, "the length-weight fit"), len(tows))[tow]
        for lacking in tow[group < 0][:1]:
            raise DataError(
                f"{tows.name(lacking)} has fish, but none of its {' and '.join(by)} were weighed. "
                "Fit the length-weight relationship to wider groups."
            )
        return np.exp(self.log_mean(group, np.log(length))), group, self._notes_on_use(tows, length, number)

    @abstractmethod
    def _notes_on_use(self, tows: Tows, length: Array, number: Array) -> list[Note]: ...

    @abstractmethod
    def replicates(self, n: int, rng: np.random.Generator) -> tuple[Array, Array] | None:
        """log α and β, of shape (replicates, groups); None if they are known."""

    @abstractmethod
    def log_error(self, group: Array, log_length: Array) -> Array: ...

    @abstractmethod
    def critical(self, alpha: float) -> Array: ...


class GivenLine(Lines):
    """Published coefficients."""

    def __init__(self, alpha: float, beta: float, length: str) -> None:
        if not (is_number(alpha) and 0 < alpha < np.inf):
            raise FormulaError(
                f"alpha is a number above zero, not {alpha!r}. If the source gives its logarithm, pass exp() of a "
                "natural one, or 10 to the power of a common one."
            )
        if not (is_number(beta) and _POSSIBLE_POWERS[0] <= beta <= _POSSIBLE_POWERS[1]):
            raise FormulaError(f"beta is the power of length, near 3, not {beta!r}. Check that alpha comes first.")
        self.length, self.weight, self.groups = length, "weight", pd.DataFrame(index=range(1))
        self.log_alpha, self.beta = np.log([float(alpha)]), np.array([float(beta)])
        self.variance, self.n = np.array([np.nan]), np.array([0])
        text = f"The weights are {alpha:g} * {length}^{beta:g}, as given, and are taken as known."
        self.notes = [Note(Kind.METHOD, text)]
        if not _USUAL_POWERS[0] <= beta <= _USUAL_POWERS[1]:
            text = f"beta is {beta:g}, where weight usually goes with a power of length near 3. Check the source."
            self.notes.append(Note(Kind.SUSPECT_DATA, text).announce())

    def _notes_on_use(self, tows: Tows, length: Array, number: Array) -> list[Note]:
        if not len(length):
            return self.notes
        # Millimetres for centimetres and grams for kilograms are both a factor near 1,000, so only the user can tell.
        mean = np.average(length, weights=number)
        weight = np.exp(self.log_alpha[0]) * mean ** self.beta[0]
        text = f"A fish of the mean length, {mean:.3g}, weighs {weight:.3g}. Check that this is in the unit you expect."
        return [*self.notes, Note(Kind.CAVEAT, text)]

    def replicates(self, n: int, rng: np.random.Generator) -> None:
        return None

    def log_error(self, group: Array, log_length: Array) -> Array:
        return np.zeros(len(group))

    def critical(self, alpha: float) -> Array:
        check_alpha(alpha)
        return np.zeros(1)


class FittedLines(Lines):
    def __init__(self, fish: WeighedFish, notes: Sequence[Note]) -> None:
        self.fish, self.notes = fish, [*(Note(Kind.READING, text) for text in fish.table.notes), *notes]
        self.length, self.weight, self.groups = fish.length, fish.weight, fish.groups
        self._pooled = [note for note in notes if note.kind is Kind.SUSPECT_DATA]
        self.members = [np.flatnonzero(fish.group == group) for group in range(len(fish.groups))]
        for group, own in enumerate(self.members):
            if len(own) < 3 or np.ptp(fish.log_length[own]) == 0:
                raise DataError(
                    f"{self.name(group) or 'the data'} has {len(own)} weighed fish, of "
                    f"{len(np.unique(fish.log_length[own]))} lengths. "
                    "A line needs three fish and two lengths: use wider groups in by=."
                )
        lines = [_lines(fish.log_length[own], fish.log_weight[own], np.ones((1, len(own)))) for own in self.members]
        self.log_alpha, self.beta, self.variance = np.array(lines)[:, :, 0].T
        self.n = np.bincount(fish.group)
        self.mean = np.bincount(fish.group, fish.log_length) / self.n
        self.squares = np.bincount(fish.group, (fish.log_length - self.mean[fish.group]) ** 2)
        self._note_outliers()

    def _note_outliers(self) -> None:
        fish, group = self.fish, self.fish.group
        residual = fish.log_weight - self.log_mean(group, fish.log_length) + self.variance[group] / 2
        spread = 1.5 * pd.Series(np.abs(residual)).groupby(group).transform("median").to_numpy()
        if (far := np.abs(residual) > np.maximum(_OUTLIER * spread, np.log(3))).any():
            text = (
                f"{fish.table.place(int(far.argmax()))}: the weight is {np.exp(residual[far][0]):.2g} times what the "
                f"length suggests ({plural(far.sum(), 'such row')}), and is in the fit. "
                "Check its unit and decimal mark."
            )
            self.notes.append(Note(Kind.SUSPECT_DATA, text).announce())

    def _notes_on_use(self, tows: Tows, length: Array, number: Array) -> list[Note]:
        fish = self.fish
        notes = [*self._pooled, *announce(other_species(tows, fish.table, "the length-weight fit"))]
        low, high = np.exp([fish.log_length.min(), fish.log_length.max()])
        if (outside := (length < low * 0.999) | (length > high * 1.001)).any():
            share = number[outside].sum() / number.sum()
            text = f"Outside the weighed lengths, {low:g} to {high:g}: {number[outside].sum():,.0f} fish ({share:.1%})."
            if share > 0.2:
                notes.append(Note(Kind.UNRELIABLE, f"{text} Check that both are in one unit.").announce())
            else:
                notes.append(Note(Kind.CAVEAT, text))
        return notes

    def replicates(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """From fish resampled within each group."""
        fish, lines = self.fish, np.full((2, n, len(self.members)), np.nan)
        for group, own in enumerate(self.members):
            # A resample with a single length has no slope, and is drawn again.
            while len(todo := np.flatnonzero(np.isnan(lines[1, :, group]))[: 1 + 2_000_000 // len(own)]):
                drawn = rng.integers(len(own), size=(len(todo), len(own))) + len(own) * np.arange(len(todo))[:, None]
                counts = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
                lines[:, todo, group] = _lines(fish.log_length[own], fish.log_weight[own], counts)[:2]
        return lines[0], lines[1]

    def log_error(self, group: Array, log_length: Array) -> Array:
        n, variance = self.n[group], (self.variance * self.n / (self.n - 2))[group]
        return np.sqrt(
            variance * (1 / n + (log_length - self.mean[group]) ** 2 / self.squares[group]) + variance**2 / (2 * n)
        )

    def critical(self, alpha: float) -> Array:
        check_alpha(alpha)
        return np.asarray(special.stdtrit(self.n - 2, 1 - alpha / 2))


class LengthWeightResults:
    """Length-weight relationships, as `LengthWeight.fit` and `LengthWeight.given` return them.

    Attributes:
        table: A row for each group: its columns, `alpha`, `beta`, `sigma` and `n`.
        notes: What was left out, and the weights that look like slips.
    """

    def __init__(self, lines: Lines) -> None:
        self._lines, self.notes = lines, texts(lines.notes)
        self.table = lines.groups.assign(
            alpha=np.exp(lines.log_alpha), beta=lines.beta, sigma=np.sqrt(lines.variance), n=lines.n
        )
        self.table.attrs["length_unit"] = lines.length_unit

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower and upper limits of each group's α, β and σ. Given coefficients are their own limits."""
        lines = self._lines
        if not isinstance(lines, FittedLines):
            check_alpha(alpha)
            names = ("alpha", "beta", "sigma")
            return pd.DataFrame({f"{name}_{end}": self.table[name] for name in names for end in ("lower", "upper")})
        groups, df, critical = np.arange(len(lines.n)), lines.n - 2, lines.critical(alpha)
        reach = critical * lines.log_error(groups, np.zeros(len(groups)))
        slope = critical * np.sqrt(lines.variance * lines.n / df / lines.squares)
        sigma = [np.sqrt(lines.variance * lines.n / special.chdtri(df, tail)) for tail in (alpha / 2, 1 - alpha / 2)]
        return lines.groups.assign(
            alpha_lower=np.exp(lines.log_alpha - reach),
            alpha_upper=np.exp(lines.log_alpha + reach),
            beta_lower=lines.beta - slope,
            beta_upper=lines.beta + slope,
            sigma_lower=sigma[0],
            sigma_upper=sigma[1],
        )

    def predict(self, exog: pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike, alpha: float = 0.05) -> pd.DataFrame:
        """The mean weight, with its interval, at some lengths; or at a table of lengths and groups."""
        lines, length = self._lines, self._lines.length
        table = Table(as_frame(exog, length))
        lengths = table.numbers(length)
        table.refuse(~(lengths > 0), length, "but it must be above zero. Correct it.")
        group = groups_of(lines.groups, {str(name): table.variable(name) for name in lines.groups}, len(table))
        if (group < 0).any():
            known = listing(map(lines.name, range(len(lines.n))))
            raise DataError(
                f"{table.place(int(group.argmin()))}: no fish of this group were weighed. The groups are {known}."
            )
        log_mean, error = lines.log_mean(group, np.log(lengths)), lines.log_error(group, np.log(lengths))
        limits = [np.exp(log_mean + sign * lines.critical(alpha)[group] * error) for sign in (-1, 1)]
        return interval_frame("predicted", np.exp(log_mean), np.exp(log_mean) * error, limits, table.index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with their intervals, and the notes."""
        lines = self._lines
        model = f"mean {lines.weight} = alpha * {lines.length}^beta"
        if not isinstance(lines, FittedLines):
            return Summary("Length-weight", {"Model": model}, {"Given": self.table[["alpha", "beta"]]}, self.notes)
        facts = {"Model": f"{model}, with log-normal errors", "Fish": f"{lines.n.sum():,}"}
        return Summary(
            "Length-weight",
            facts,
            {"Estimates": self.table, f"{100 * (1 - alpha):g}% intervals": self.conf_int(alpha)},
            self.notes,
        )

    def plot(
        self, ax: Axes | Sequence[Axes] | None = None, *, alpha: float = 0.05, length_range: LengthRange | None = None
    ) -> Axes | Array:
        """Draw each group's fish, and its mean weight with a band. Returns the axes.

        The curve covers `length_range`; by default the weighed lengths, or 1 to 100 for given coefficients.
        """
        lines, panels, asked = self._lines, {}, np.array(read_length_range(length_range))
        for group in range(len(lines.groups)):
            points, ends = None, np.array([1.0, 100.0])
            if isinstance(lines, FittedLines):
                own = lines.members[group]
                points = np.exp(lines.fish.log_length[own]), np.exp(lines.fish.log_weight[own])
                ends = np.array([points[0].min(), points[0].max()])
            low, high = np.where(np.isfinite(asked), asked, ends)
            grid = np.linspace(max(low, high / 1000), high, 100)
            setting = {str(name): values[group] for name, values in lines.groups.items()}
            line = self.predict({**setting, lines.length: grid}, alpha)
            bounds = None if points is None else line[["ci_lower", "ci_upper"]].to_numpy()
            panels[lines.name(group)] = (grid, line["predicted"].to_numpy()), bounds, points
        return regression_plots.draw_weights(panels, plots.Labels(lines.length, lines.weight), ax)

    def __repr__(self) -> str:
        return repr(self.summary())


def lines_of(results: LengthWeightResults) -> Lines:
    return results._lines
