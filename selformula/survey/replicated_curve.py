"""A bootstrap's curves at a survey's points, made a few replicates at a time so that all are never held at once."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from selformula.arrays import Array
from selformula.inference.estimated_curve import Builder
from selformula.resampling.replicates import Replicates

# Numbers held at a time in an array of replicates × points.
_CHUNK = 4_000_000


class ReplicatedCurve:
    """Replicates that are zero or infinite at some point are left out, and the rest numbered from 0."""

    def __init__(self, source: Replicates, builders: Sequence[Builder], predicted: Array, c_hat: float) -> None:
        """The builders give the points in turn. The replicates are spread out for an overdispersion of `c_hat`."""
        self._source, self._builders = source, [cache(build) for build in builders]
        self._predicted, self._c_hat = predicted, c_hat
        self._kept = np.arange(len(source.scheme.numbers))
        self._whole: Array | None = None
        if len(self) * len(predicted) <= _CHUNK:
            self._whole = self.at(self._kept)
        usable = np.concatenate([((own > 1e-100) & (own < 1e100)).all(axis=1) for own in self.chunks()])
        self._kept, self.n_left_out = self._kept[usable], int((~usable).sum())

    def __len__(self) -> int:
        return len(self._kept)

    def at(self, replicates: Array) -> Array:
        """Of shape (replicates, points)."""
        rows = self._kept[replicates]
        if self._whole is not None:
            return np.asarray(self._whole[rows])
        values = np.hstack([self._source.values_of(build, rows) for build in self._builders])
        if self._c_hat == 1:
            return values
        return np.asarray(self._predicted * (values / self._predicted) ** np.sqrt(self._c_hat))

    def chunks(self, width: int = 0) -> Iterator[Array]:
        """All replicates in turn. `width` is how many numbers the caller makes of each."""
        step = max(1, _CHUNK // max(len(self._predicted), width))
        for start in range(0, len(self), step):
            yield self.at(np.arange(start, min(start + step, len(self))))
