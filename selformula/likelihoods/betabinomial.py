"""The beta-binomial likelihood in the logit of the share and log φ.

It is written as the binomial plus Q(μφ, y) + Q((1 − μ)φ, n − y) − Q(φ, n), where Q(a, k) is the sum of
log(1 + i/a) over i < k. Each Q vanishes as φ grows, where differences of log-gamma would cancel.
"""

import numpy as np

from selformula.arrays import Array
from selformula.likelihoods.binomial import log_coefficient, logistic_parts
from selformula.likelihoods.derivatives import NOT_ASKED, Derivatives

# Terms summed one by one. From there on Stirling's series is good to about 1e-10.
DIRECT_TERMS = 8
# Q is linear in log a below this range and zero above it, to the last digit.
LOG_SHAPE_RANGE = (-80.0, 150.0)
# How often the rows that share a φ are looked for.
_REGROUPINGS = 4


def _moment_tables() -> dict[int, Array]:
    """For each k, the coefficients cⱼ of ∏(1 + it) over i < k, times the first powers of −j."""
    tables, coefficients = {}, np.ones(1)
    for k in range(2, DIRECT_TERMS + 1):
        coefficients = np.convolve(coefficients, [1, k - 1])
        tables[k] = coefficients * (-np.arange(k)) ** np.arange(4)[:, None]
    return tables


_MOMENTS = _moment_tables()
# Stirling's series for log Γ and its next three derivatives, past their leading terms, in the powers 1 to 10 of 1/a.
_STIRLING = np.array(
    [
        [1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 0, 0],
        [0, 1 / 12, 0, -1 / 120, 0, 1 / 252, 0, -1 / 240, 0, 0],
        [0, 1 / 2, 1 / 6, 0, -1 / 30, 0, 1 / 42, 0, -1 / 30, 0],
        [0, 0, 1 / 2, 1 / 4, 0, -1 / 12, 0, 1 / 12, 0, -0.15],
    ]
)
# From sums of log(1 + i/a) and of the powers of a/(a + i), to Q's derivatives, but for a constant in the first.
_FROM_POWERS = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [0, 1, -1, 0], [0, 1, -3, 2]])


class RisingExcess:
    """Q(a, k) and its first three derivatives in log a, for fixed counts k.

    The direct terms are the log of a polynomial in 1/a with positive coefficients. Their derivatives are therefore
    cumulants of its exponent, and one matrix product for each count gives the moments.
    """

    def __init__(self, counts: Array) -> None:
        # Sorted by count, the entries that have an i-th term are a leading slice.
        capped = np.minimum(counts, DIRECT_TERMS + 1).astype(np.int8)
        self.ends = [int(np.count_nonzero(capped > i)) for i in range(1, DIRECT_TERMS + 1)]
        self.order = np.argsort(-capped, kind="stable")[: self.ends[0]]
        self.long_counts = counts[self.order[: self.ends[-1]]]
        spans = zip(_MOMENTS.values(), [*self.ends[1:-1], 0], self.ends)
        self.spans = [(table, slice(start, end)) for table, start, end in spans if end > start]
        # Counts of 0 and 1 have no terms, and read a zero from past the end.
        self.position = np.full(len(counts), len(self.order))
        self.position[self.order] = np.arange(len(self.order))

    def __call__(self, log_shape: Array) -> Array:
        return self.packed(log_shape).take(self.position, axis=1)

    def packed(self, log_shape: Array) -> Array:
        """With each entry's results in the column `position`."""
        wanted = log_shape.take(self.order)
        is_extreme = wanted.min(initial=0.0) < LOG_SHAPE_RANGE[0] or wanted.max(initial=0.0) > LOG_SHAPE_RANGE[1]
        bounded = np.clip(wanted, *LOG_SHAPE_RANGE) if is_extreme else wanted
        powers = np.empty((DIRECT_TERMS, len(wanted)))
        powers[0] = 1
        inverse = np.exp(-bounded, out=powers[1])
        for j, end in enumerate(self.ends[1:-1], start=2):
            np.multiply(powers[j - 1, :end], inverse[:end], out=powers[j, :end])
        result = np.empty((4, len(wanted) + 1))
        result[:, -1] = 0
        for table, span in self.spans:
            np.matmul(table, powers[: table.shape[1], span], out=result[:, span])
        value, first, second, third = result[:, :-1]
        result[1:, :-1] *= 1 / value
        np.log(value, out=value)
        square = first * first
        second -= square
        third -= first * (3 * second + square)
        if end := self.ends[-1]:
            tail = _FROM_POWERS @ _stirling_tail(1 / inverse[:end], self.long_counts)
            tail[1] -= self.long_counts - DIRECT_TERMS
            result[:, :end] += tail
        if is_extreme:
            value += first * (wanted - bounded)
        return result


class FractionalExcess:
    """As `RisingExcess`, for any counts. Pooled tows, each raised by its own fraction, need not give whole ones.

    Γ(a + k) and Γ(a) are both moved up by the direct terms, to where Stirling's series holds.
    """

    def __init__(self, counts: Array) -> None:
        self.counts, self.position = counts, np.arange(len(counts))

    def __call__(self, log_shape: Array) -> Array:
        bounded = np.clip(log_shape, *LOG_SHAPE_RANGE)
        inverse = np.exp(-bounded)
        value, first, second, third = _stirling_tail(1 / inverse, self.counts + DIRECT_TERMS)
        steps = np.arange(DIRECT_TERMS)[:, None]
        low, high = 1 / (1 + steps * inverse), 1 / (1 + (steps + self.counts) * inverse)
        value -= np.log1p(self.counts * inverse * low).sum(axis=0)
        for power, total in enumerate((first, second, third), start=1):
            total += (low**power - high**power).sum(axis=0)
        slope = first - self.counts
        return np.stack([value + slope * (log_shape - bounded), slope, first - second, first - 3 * second + 2 * third])

    packed = __call__


def _stirling_tail(a: Array, counts: Array) -> Array:
    """Over the terms past the direct ones: the sum of log(1 + i/a), and of the powers of a/(a + i)."""
    terms = counts - DIRECT_TERMS
    start = a + DIRECT_TERMS
    powers = np.empty((_STIRLING.shape[1], 2, len(a)))
    x = powers[0]
    np.divide(1, start, out=x[0])
    np.divide(1, a + counts, out=x[1])
    np.multiply(x, x, out=powers[1])
    np.multiply(powers[:2], powers[1], out=powers[2:4])
    np.multiply(powers[:4], powers[3], out=powers[4:8])
    np.multiply(powers[:2], powers[7], out=powers[8:])
    tail = _STIRLING @ (powers[:, 0] - powers[:, 1])
    # The leading differences would cancel for large a, so they are taken in closed form.
    log_ratio = np.log1p(terms * x[0])
    gap = terms * x[0] * x[1]
    tail[0] = (start - 0.5) * log_ratio + terms * (np.log1p(counts / a) - 1) - tail[0]
    tail[1] = a * (log_ratio + gap / 2 + tail[1])
    tail[2] = a * a * (gap + tail[2])
    tail[3] = a * a * a * (gap * (x[0] + x[1]) / 2 + tail[3])
    return tail


class _Terms:
    """The three Q of every row. Rows with the same φ and total share the last, and most rows have such a twin."""

    def __init__(self, likelihood: "BetaBinomialLikelihood", log_phi: Array | None) -> None:
        """Without `log_phi`, no rows are taken as alike."""
        total, n = likelihood.total, len(likelihood.total)
        self.distinct = self.twin = place = np.arange(n)
        if log_phi is not None:
            # Rows that share a key by chance fail `suits`.
            _, self.distinct, place = np.unique(log_phi + 1000 * np.pi * total, return_index=True, return_inverse=True)
            if (total[self.distinct][place] == total).all():
                self.twin = self.distinct[place]
            else:
                self.distinct = place = self.twin
        counts = np.concatenate([likelihood.first_gear, likelihood.second_gear, total[self.distinct]])
        self.excess = (RisingExcess if (counts == np.round(counts)).all() else FractionalExcess)(counts)
        self.places = self.excess.position[:n], self.excess.position[n : 2 * n], self.excess.position[2 * n :][place]

    def suits(self, log_phi: Array) -> bool:
        return bool((log_phi.take(self.twin) == log_phi).all())

    def __call__(self, log_a: Array, log_b: Array, log_phi: Array) -> list[Array]:
        packed = self.excess.packed(np.concatenate([log_a, log_b, log_phi.take(self.distinct)]))
        return [packed.take(place, axis=1, mode="clip") for place in self.places]


class BetaBinomialLikelihood:
    def __init__(self, counts: Array) -> None:
        self.first_gear, self.second_gear = np.ascontiguousarray(counts.T)
        self.total = self.first_gear + self.second_gear
        self.constant = log_coefficient(counts)
        self._terms: _Terms | None = None
        self._regroupings = 0

    def _terms_for(self, log_phi: Array) -> _Terms:
        """A start has one φ for all rows, so which rows are alike may have to be learnt again."""
        terms = self._terms
        if terms is None or not terms.suits(log_phi):
            self._regroupings += 1
            terms = _Terms(self, log_phi if self._regroupings <= _REGROUPINGS else None)
            self._terms = terms = terms if terms.suits(log_phi) else _Terms(self, None)
        return terms

    def __call__(self, eta: Array, order: int) -> Derivatives:
        logit, log_phi = eta
        log_share, share, variance = logistic_parts(logit)
        log_a = log_phi + log_share
        of_a, of_b, in_phi = self._terms_for(log_phi)(log_a, log_a - logit, log_phi)
        np.subtract(of_a + of_b, in_phi, out=in_phi)
        value = self.constant + self.total * log_share - self.second_gear * logit + in_phi[0]

        # log a rises with the logit at the rate 1 − μ, and log b falls at the rate μ.
        (_, a1, a2, a3), (_, b1, b2, b3) = of_a, of_b
        rest = 1 - share
        a1 += self.first_gear
        b1 += self.second_gear
        first, second = np.empty((2, len(logit))), np.empty((2, 2, len(logit)))
        np.subtract(a1 * rest, b1 * share, out=first[0])
        first[1] = in_phi[1]
        bend = variance * (a1 + b1)
        a2_rest, b2_share = a2 * rest, b2 * share
        np.subtract(a2_rest * rest + b2_share * share, bend, out=second[0, 0])
        second[1, 0] = np.subtract(a2_rest, b2_share, out=second[0, 1])
        second[1, 1] = in_phi[2]
        if order < 3:
            return Derivatives(value, first, second, NOT_ASKED)
        third = np.empty((2, 2, 2, len(logit)))
        a3 *= rest
        b3 *= share
        third[1, 1, 0] = third[1, 0, 1] = np.subtract(a3, b3, out=third[0, 1, 1])
        a3 *= rest
        b3 *= share
        third[1, 0, 0] = third[0, 1, 0] = np.subtract(a3 + b3, variance * (a2 + b2), out=third[0, 0, 1])
        np.subtract(a3 * rest - b3 * share, 3 * variance * second[0, 1] + bend * (rest - share), out=third[0, 0, 0])
        third[1, 1, 1] = in_phi[3]
        return Derivatives(value, first, second, third)
