"""The combined bootstrap: tows within strata, the gear's curve, the weights, and which fish were retained."""

import numpy as np
from scipy import sparse, special

from selformula.arrays import Array
from selformula.resampling.parallel import stream
from selformula.resampling.resampler import Groups
from selformula.survey.expansion import Expansion
from selformula.survey.gear_error import GearVariance, widened

# Numbers held at a time in an array of replicates × fish.
_CHUNK = 4_000_000


class SurveyReplicates:
    def __init__(self, expansion: Expansion, n: int, seed: int, n_jobs: int | None, progress: bool | None) -> None:
        self.expansion, self.n, self.seed = expansion, n, seed
        tows, lines = expansion.tows, expansion.lines
        self.caught, own = np.unique(expansion.tow, return_inverse=True)
        self.to_tow = sparse.csr_array((np.ones(len(own)), (np.arange(len(own)), own)), (len(own), len(self.caught)))
        self.cells = Groups(tows.cell)
        # Drawing n − 1 of a stratum's n tows gives the right variance; drawing n gives too little (Smith 1997).
        self.draws = np.repeat(np.arange(len(self.cells.sizes)), np.maximum(self.cells.sizes - 1, 1))
        drawn = [
            own.replicates(n, int(stream(seed, 0, i).integers(2**53)), n_jobs, progress) if len(self.caught) else None
            for i, own in enumerate(expansion.calibrations)
        ]
        self.curves = [None if own is None else own[0] for own in drawn]
        self.references = [None if own is None else own[1] for own in drawn]
        self.lines = None if lines is None else lines.replicates(n, stream(seed, 1))
        present = {
            "tows": True,
            "capture": expansion.has_capture_variance,
            "gear": any(curve is not None for curve in self.curves),
            "weight": lines is not None,
        }
        self.sources = [source for source, is_there in present.items() if is_there]

    def varying(self, sources: list[str]) -> Array:
        """Replicates in which only these sources vary, of shape (replicates, periods or cells).

        `"gear"` stands for all curves, and a curve's role for that one.
        """
        expansion, pieces = self.expansion, []
        n_tows, size = len(expansion.tows), max(1, _CHUNK // (len(expansion.tows) + len(expansion.tow)))
        for start in range(0, self.n, size):
            chunk = np.arange(start, min(start + size, self.n))
            drawn: Array = np.ones((len(chunk), n_tows))
            if "tows" in sources:
                tows = self.cells.draw(np.tile(self.draws, (len(chunk), 1)), stream(self.seed, 2, start))
                places = tows + n_tows * np.arange(len(chunk))[:, None]
                drawn = np.bincount(places.ravel(), minlength=drawn.size).reshape(drawn.shape)
            factors = [
                curve[chunk][:, own.point] if curve is not None and {"gear", own.role} & set(sources) else factor[None]
                for own, factor, curve in zip(expansion.calibrations, expansion.factors, self.curves)
            ]
            values = expansion.number * self._weights(chunk if "weight" in sources else None)
            for factor in factors:
                values = values * factor
            times = drawn[:, self.caught]
            if "capture" in sources:
                times = self._recaptured(times, factors[0], stream(self.seed, 3, start))
            by_tow = (values @ self.to_tow) * times
            pieces.append(expansion.design.replicates(by_tow, drawn, self.caught, expansion.request.by_stratum))
        return np.concatenate(pieces)

    def limits(self, replicates: Array, own_variance: Array, alpha: float) -> Array:
        """Percentiles, widened as Student's t widens a normal interval, for few tows and for the gear's few hauls.

        `own_variance` is that from all sources but the gear.
        """
        df = self.cells.sizes - 1
        if not self.expansion.request.by_stratum:
            df = np.bincount(self.expansion.tows.cell_period, df)
        gears = [
            GearVariance(self.varying([own.role]).var(axis=0), reference)
            for own, reference in zip(self.expansion.calibrations, self.references)
            if reference is not None
        ]
        total = own_variance + sum(gear.variance for gear in gears)
        variance, critical = widened(own_variance, own_variance**2 / np.where(df > 0, df, np.inf), gears, alpha)
        tails = special.ndtr(-critical * np.sqrt(np.divide(variance, total, out=np.ones(len(df)), where=total > 0)))
        pairs = zip(replicates.T, tails)
        return np.array([np.quantile(own, [tail, 1 - tail], method="median_unbiased") for own, tail in pairs]).T

    def _weights(self, chunk: Array | None) -> Array:
        expansion = self.expansion
        if chunk is None or self.lines is None:
            return expansion.weight[None]
        log_alpha, beta = (line[chunk][:, expansion.weight_group] for line in self.lines)
        return np.exp(log_alpha + beta * np.log(expansion.length))

    def _recaptured(self, times: Array, factor: Array, rng: np.random.Generator) -> Array:
        """Newman's third level: each tow's catch is drawn again from the fish that it is thought to have met."""
        number = self.expansion.number
        met = (number * factor) @ self.to_tow
        chance = np.minimum((number @ self.to_tow) / met, 1.0)
        trials = np.clip(np.round(met), 1, 1e15)
        return rng.binomial((times * trials).astype(np.int64), chance) / (trials * chance)
