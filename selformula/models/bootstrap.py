"""Bootstraps, and the member that runs one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from selformula.assembly.fitted import Fitted
from selformula.holders import Record, holder_of, new_holder
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.prediction import ReplicatedPrediction
from selformula.models.curve import FittedCurve
from selformula.notes import texts
from selformula.report import summaries
from selformula.report.summary import Summary
from selformula.resampling.bootstrap import run_bootstrap
from selformula.resampling.replicates import Replicates
from selformula.storage.files import FilePath


class Bootstrap(FittedCurve[Replicates]):
    """The replicates of a fit or a model average, as their `bootstrap` returns them.

    Estimates are the original fit's. Standard errors and intervals come from the replicates.

    Attributes:
        n: The number of replicates that were tried.
        n_failed: How many could not be refitted. They are left out.
        failures: The reasons, with their counts.
        seed: The seed, also where none was given.
        levels: What was resampled.
    """

    def __init__(self, record: Replicates) -> None:
        super().__init__(record)
        scheme = record.scheme
        self.n, self.seed, self.levels = scheme.n, scheme.seed, tuple(scheme.levels)
        self.n_failed, self.failures = scheme.n_failed, scheme.failures

    @property
    def params(self) -> pd.DataFrame:
        """A row for each replicate that succeeded, and a column for each parameter that hauls share."""
        return self._record.params

    @property
    def bse(self) -> pd.Series:
        """The parameters' standard errors."""
        return pd.Series(self._record.parameters.se, self.params.columns)

    @property
    def cv(self) -> pd.Series:
        """The parameters' coefficients of variation."""
        return pd.Series(self._record.parameters.cv, self.params.columns)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The parameters' percentile intervals, in columns 0 and 1."""
        return pd.DataFrame(self._record.parameters.conf_int(alpha), self.params.columns)

    @property
    def statistic(self) -> ReplicatedPrediction:
        """What `statistic=` returned, with `replicates`, `se` and `summary_frame()`."""
        return self._record.of_statistic

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers must know."""
        return texts(self._record.notes)

    def summary(self, alpha: float = 0.05) -> Summary:
        """What was resampled, the failures, and the estimates with their intervals."""
        return summaries.of_bootstrap(self._record, alpha)

    def __repr__(self) -> str:
        source = self._record.source
        of = holder_of(source.fit if isinstance(source, FitCurve) else source)
        return f"<Bootstrap: {self.n:,} replicates, {self.n_failed:,} failed, of {of!r}>"


new_holder.register(Replicates, Bootstrap)


class Resamplable(FittedCurve[Record]):
    """A fit or a model average."""

    def bootstrap(
        self,
        n: int = 1000,
        seed: int | None = None,
        levels: str | Sequence[str] | None = None,
        strata: str | Sequence[str] | None = None,
        n_jobs: int | None = None,
        *,
        cluster: str | None = None,
        positive_tows: bool = False,
        statistic: Callable[[Any], Any] | None = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit to resamples of the catch.

        Args:
            n: The number of replicates.
            seed: Gives the same replicates for any `n_jobs`.
            levels: Some of `("haul", "tow", "fish")`, or `"parametric"`. By default the highest level that has
                replicates. `("haul", "fish")` is Millar's double bootstrap.
            strata: Columns within which hauls, or unpaired tows, are drawn.
            n_jobs: The number of joblib workers; −1 for all cores.
            cluster: A column, such as the trip, whose groups of hauls are drawn whole in place of single hauls. By
                default it is the fit's own `cluster`, or else the widest grouping of its random effects.
            positive_tows: Draw only among the tows that caught fish.
            statistic: A function of a fit that returns numbers, to be bootstrapped too.
            checkpoint: A file that keeps finished replicates. The same call again resumes from it.
            progress: Whether to show a bar. By default there is one in a terminal or a notebook.

        Examples:
            >>> import selformula as sf
            >>> fit = sf.fit("r ~ logistic(length)", sf.datasets.load_covered_codend())
            >>> boot = fit.bootstrap(50, seed=1)
            >>> boot.params.shape, boot.n_failed
            ((50, 2), 0)
        """
        source = self._curve
        assert isinstance(source, FitCurve | Average)
        of_record = None if statistic is None else partial(_of_holder, statistic)
        return Bootstrap(
            run_bootstrap(
                source, n, seed, levels, strata, n_jobs,
                cluster=cluster, positive_tows=positive_tows,
                statistic=of_record, checkpoint=checkpoint, progress=progress,
            )
        )  # fmt: skip


def _of_holder(statistic: Callable[[Any], Any], refit: Fitted) -> Any:
    return statistic(holder_of(refit))
