"""Bootstraps, and the member that runs one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from selformula.assembly.fitted import Fitted
from selformula.holders import Record, holder_of, new_holder
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.prediction import ReplicatedPrediction
from selformula.models.curve import FittedCurve
from selformula.models.refusals import may_refuse
from selformula.notes import Kind, Note, announce, texts
from selformula.report import summaries
from selformula.report.methods import methods_of
from selformula.report.reports import report_curve
from selformula.report.summary import Summary
from selformula.resampling import readouts
from selformula.resampling.bootstrap import run_bootstrap
from selformula.resampling.calibration_check import CalibrationCheck, LengthRange, read_length_range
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
    @may_refuse
    def params(self) -> pd.DataFrame:
        """A row for each replicate that succeeded, and a column for each parameter that hauls share."""
        return self._record.params

    @property
    @may_refuse
    def bse(self) -> pd.Series:
        """The parameters' standard errors."""
        return pd.Series(self._record.parameters.se, self.params.columns)

    @property
    @may_refuse
    def cv(self) -> pd.Series:
        """Coefficients of variation, of each parameter itself: that of `log(SR):Intercept` is the CV of SR.

        A contrast between levels has that of its ratio, or odds ratio. A slope has its own se / |estimate|.
        """
        self._warn_of_runaways()
        return pd.Series(self._record.natural.cv, self.params.columns)

    def _warn_of_runaways(self) -> None:
        announce(Note(Kind.UNRELIABLE, text) for text in self._record.runaways)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The parameters' percentile intervals, in columns 0 and 1."""
        return pd.DataFrame(self._record.parameters.conf_int(alpha), self.params.columns)

    def curve_parameters(self, alpha: float = 0.05) -> pd.DataFrame:
        """The fit's `curve_parameters`, with `estimate`, `se`, `cv`, `ci_lower` and `ci_upper`."""
        self._warn_of_runaways()
        return readouts.curve_parameters(self._record, alpha)

    def intensities(self, alpha: float = 0.05) -> pd.DataFrame:
        """The fit's `intensities` (SELECT), with a row for each haul and gear that fished.

        The columns are those of `curve_parameters`, and the number of `replicates` behind the row: where
        intensities differ by haul, those that drew it.
        """
        self._curve.warn_of()
        return readouts.intensities(self._record, alpha)

    def population(self, alpha: float = 0.05) -> pd.DataFrame:
        """The fit's `population` (SELF), and the number of `replicates` behind each haul's row.

        `cv` is the spread of the lengths, as in the fit. The CVs of the two estimates are `mean_cv` and `cv_cv`.
        """
        self._curve.warn_of()
        return readouts.population(self._record, alpha)

    def length_distribution(self, by_haul: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """The fit's `length_distribution` (SELF), with the `se`, `cv`, `ci_lower` and `ci_upper` of `share`."""
        self._curve.warn_of()
        return readouts.length_distribution(self._record, by_haul, alpha)

    def calibration_check(self, alpha: float = 0.05, *, length_range: LengthRange | None = None) -> pd.DataFrame:
        """That of the fit or average, with its intervals from refits without each haul."""
        return CalibrationCheck(self._curve, read_length_range(length_range)).table(alpha)

    @property
    @may_refuse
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

    def methods(self) -> str:
        """A paragraph for a paper: the design, the data, the model, its estimation and how it was resampled."""
        return methods_of(self._record)

    def report(self, path: FilePath) -> Path:
        """Write one HTML page, as a fit does, with the bootstrap's intervals in its sentences and its curve."""
        return report_curve(self._record, path)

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
            statistic: A function of a fit that returns numbers, to be bootstrapped too. A Series, a dict or a
                DataFrame is matched by label, and is NaN in the replicates that lack one.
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
