"""Weight at length: log W ~ N(log α + β log L − σ²/2, σ²), so that the mean weight is αL^β."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.data.labels import as_names, combine, first_of_each, whole
from selformula.data.table import FileOptions, Source, Table
from selformula.errors import DataError, DataWarning, listing, plural, warn
from selformula.inference.intervals import check_alpha, interval_frame
from selformula.inference.points import as_frame
from selformula.models.pictures import describe
from selformula.report import plots
from selformula.report.summary import Summary
from selformula.survey.tows import places_among

# A fish this many standard deviations from its line is more likely a slip than a fish.
_OUTLIER = 8.0


class LengthWeight:
    """The length-weight relationship of each group of fish.

    Args:
        fish: A DataFrame or a path, with a row for each fish. Those without a weight or a length are left out.
        weight: The column of weights.
        length: The column of lengths.
        by: The columns, such as the year, by which separate relationships are fitted.
        **file_options: As for `read_table`.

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
        self._by = as_names(by)
        self._names = length, weight
        table = self._table = Table(fish, [weight, length, *self._by], **file_options)
        lengths, weights = table.numbers(length, classes=True), table.numbers(weight)
        for name, values in ((length, lengths), (weight, weights)):
            table.refuse(values <= 0, name, "but it must be above zero. Correct it; for no value, leave a blank.")
        used = ~np.isnan(lengths + weights)
        if not used.any():
            raise DataError(f"{table.source}: no fish has both a {length!r} and a {weight!r}. Check the columns.")
        if not used.all():
            table.notes.append(f"{plural((~used).sum(), 'row')} without a weight or a length left out.")
        table.keep(used)
        self._x, self._y = np.log(lengths[used]), np.log(weights[used])
        columns = {name: table.variable(name) for name in self._by}
        for name, values in columns.items():
            table.refuse(pd.isna(values), name, "but every weighed fish needs its group. Fill it in.")
        self._group = combine(np.zeros(len(table), dtype=int), *columns.values())
        first = first_of_each(self._group)
        self._groups = pd.DataFrame({name: whole(values[first]) for name, values in columns.items()}, range(len(first)))

    def fit(self) -> LengthWeightResults:
        """Fit each group by maximum likelihood."""
        return LengthWeightResults(self)


def _lines(x: Array, y: Array, counts: Array) -> tuple[Array, Array, Array]:
    """log α, β and σ² for each row of counts, which say how often each fish is in the sample."""
    centred_x, centred_y = x - x.mean(), y - y.mean()
    terms = np.array([centred_x, centred_y, centred_x**2, centred_x * centred_y, centred_y**2])
    mean_x, mean_y, xx, xy, yy = terms @ counts.T / counts.sum(axis=1)
    spread = xx - mean_x**2
    beta = (xy - mean_x * mean_y) / np.where(spread > 1e-12, spread, np.nan)
    variance = np.maximum(yy - mean_y**2 - beta**2 * spread, 0)
    return mean_y + y.mean() - beta * (mean_x + x.mean()) + variance / 2, beta, variance


class LengthWeightResults:
    """Fitted length-weight relationships, as `LengthWeight.fit` returns them.

    Attributes:
        table: A row for each group: its columns, `alpha`, `beta`, `sigma` and `n`.
        notes: What was left out or doubted.
    """

    def __init__(self, model: LengthWeight) -> None:
        self._model, self.notes = model, list(model._table.notes)
        self._members = [np.flatnonzero(model._group == group) for group in range(len(model._groups))]
        for group, own in enumerate(self._members):
            if len(own) < 3 or np.ptp(model._x[own]) == 0:
                raise DataError(
                    f"{self._name(group) or 'the data'} has {len(own)} weighed fish, of "
                    f"{len(np.unique(model._x[own]))} "
                    "lengths. A line needs three fish and two lengths: use wider groups in by=."
                )
        lines = [_lines(model._x[own], model._y[own], np.ones((1, len(own)))) for own in self._members]
        self._log_alpha, self._beta, self._variance = np.array(lines)[:, :, 0].T
        self._n = np.bincount(model._group)
        self._mean = np.bincount(model._group, model._x) / self._n
        self._squares = np.bincount(model._group, (model._x - self._mean[model._group]) ** 2)
        self.table = model._groups.assign(
            alpha=np.exp(self._log_alpha), beta=self._beta, sigma=np.sqrt(self._variance), n=self._n
        )
        self._doubt_outliers()

    def _doubt_outliers(self) -> None:
        model, group = self._model, self._model._group
        residual = model._y - self._log_mean(group, model._x) + self._variance[group] / 2
        spread = 1.5 * pd.Series(np.abs(residual)).groupby(group).transform("median").to_numpy()
        if (far := np.abs(residual) > np.maximum(_OUTLIER * spread, np.log(3))).any():
            self.notes.append(
                warn(
                    f"{model._table.place(int(far.argmax()))}: the weight is "
                    f"{np.exp(residual[far][0]):.2g} times what the "
                    f"length suggests ({plural(far.sum(), 'such row')}), and is in the fit. "
                    "Check its unit and decimal mark.",
                    DataWarning,
                )
            )

    def _name(self, group: int) -> str:
        return describe({str(name): values[group] for name, values in self._model._groups.items()})

    def _log_mean(self, group: Array, log_length: Array) -> Array:
        return self._log_alpha[group] + self._beta[group] * log_length

    def _groups_of(self, columns: Mapping[str, Array], size: int) -> Array:
        """The group of each of some rows; −1 where there is none."""
        groups = self._model._groups
        found, own = np.zeros(size, dtype=int), np.zeros(len(groups), dtype=int)
        for name, values in groups.items():
            levels = pd.unique(values.to_numpy())
            own = own * (len(levels) + 1) + places_among(values.to_numpy(), levels) + 1
            found = found * (len(levels) + 1) + places_among(columns[str(name)], levels) + 1
        return np.asarray(pd.Index(own).get_indexer(found))

    def _replicates(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """log α and β, of shape (replicates, groups), from fish resampled within each group."""
        model, lines = self._model, np.full((2, n, len(self._members)), np.nan)
        for group, own in enumerate(self._members):
            # A resample with a single length has no slope, and is drawn again.
            while len(todo := np.flatnonzero(np.isnan(lines[1, :, group]))[: 1 + 2_000_000 // len(own)]):
                drawn = rng.integers(len(own), size=(len(todo), len(own))) + len(own) * np.arange(len(todo))[:, None]
                counts = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
                lines[:, todo, group] = _lines(model._x[own], model._y[own], counts)[:2]
        return lines[0], lines[1]

    def _log_error(self, group: Array, log_length: Array) -> Array:
        n, variance = self._n[group], (self._variance * self._n / (self._n - 2))[group]
        return np.sqrt(
            variance * (1 / n + (log_length - self._mean[group]) ** 2 / self._squares[group]) + variance**2 / (2 * n)
        )

    def _critical(self, alpha: float) -> Array:
        check_alpha(alpha)
        return np.asarray(special.stdtrit(self._n - 2, 1 - alpha / 2))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower and upper limits of each group's α, β and σ."""
        groups, df, critical = np.arange(len(self._n)), self._n - 2, self._critical(alpha)
        reach = critical * self._log_error(groups, np.zeros(len(groups)))
        slope = critical * np.sqrt(self._variance * self._n / df / self._squares)
        sigma = [np.sqrt(self._variance * self._n / special.chdtri(df, tail)) for tail in (alpha / 2, 1 - alpha / 2)]
        return self._model._groups.assign(
            alpha_lower=np.exp(self._log_alpha - reach),
            alpha_upper=np.exp(self._log_alpha + reach),
            beta_lower=self._beta - slope,
            beta_upper=self._beta + slope,
            sigma_lower=sigma[0],
            sigma_upper=sigma[1],
        )

    def predict(self, exog: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The mean weight, with its interval, at some lengths; or at a table of lengths and groups."""
        length = self._model._names[0]
        frame = as_frame(exog, length)
        table = Table(frame)
        lengths = table.numbers(length)
        table.refuse(~(lengths > 0), length, "but it must be above zero. Correct it.")
        group = self._groups_of({name: table.variable(name) for name in self._model._by}, len(table))
        if (group < 0).any():
            known = listing(map(self._name, range(len(self._n))))
            raise DataError(
                f"{table.place(int(group.argmin()))}: no fish of this group were weighed. The groups are {known}."
            )
        log_mean, error = self._log_mean(group, np.log(lengths)), self._log_error(group, np.log(lengths))
        limits = [np.exp(log_mean + sign * self._critical(alpha)[group] * error) for sign in (-1, 1)]
        return interval_frame("predicted", np.exp(log_mean), np.exp(log_mean) * error, limits, table.index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with their intervals, and the notes."""
        length, weight = self._model._names
        facts = {
            "Model": f"mean {weight} = alpha * {length}^beta, with log-normal errors",
            "Fish": f"{self._n.sum():,}",
        }
        return Summary(
            "Length-weight",
            facts,
            {"Estimates": self.table, f"{100 * (1 - alpha):g}% intervals": self.conf_int(alpha)},
            self.notes,
        )

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw each group's fish, and its mean weight with a band. Returns the axes."""
        model, panels = self._model, {}
        for group, own in enumerate(self._members):
            lengths = np.exp(model._x[own])
            grid = np.linspace(lengths.min(), lengths.max(), 100)
            line = self.predict(
                {**{name: values[group] for name, values in model._groups.items()}, model._names[0]: grid}, alpha
            )
            points = lengths, np.exp(model._y[own]), np.zeros(len(own))
            bounds = line[["ci_lower", "ci_upper"]].to_numpy()
            panels[self._name(group)] = [plots.Series(None, grid, line["predicted"].to_numpy(), bounds, points)]
        return plots.draw_curves(panels, plots.Labels(*model._names), "free", ax)

    def __repr__(self) -> str:
        return repr(self.summary())
