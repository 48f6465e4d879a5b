"""Whether two fits rest on the same fish, so that their errors are not independent."""

import numpy as np

from selformula.arrays import Array
from selformula.catch.tally import Tally
from selformula.experiments.experiment import Experiment

# Fewer numbers than this could agree by chance.
_LEAST_NUMBERS = 5


def share_fish(first: Experiment, second: Experiment) -> bool:
    """It is enough that one gear's catch is in both, as when two pairs are taken from a trial of three gears."""
    return first.fingerprint == second.fingerprint or any(
        len(one) == len(other) >= _LEAST_NUMBERS and np.allclose(one, other, rtol=1e-9, atol=0)
        for one in _margins(first.tally)
        for other in _margins(second.tally)
    )


def _margins(tally: Tally) -> list[Array]:
    """Each gear's raised catch by length and by tow, which pooling leaves as they are. Zeros are left out."""
    entries = tally.entries
    length, gear = np.unique(tally.length, return_inverse=True)[1][entries.row], tally.tow_gear[entries.tow]
    sums = [
        np.bincount(group[gear == own], entries.raised[gear == own])
        for own in range(tally.n_gears)
        for group in (length, entries.tow)
    ]
    return [np.sort(own[own > 0]) for own in sums if len(np.unique(own)) >= _LEAST_NUMBERS]
