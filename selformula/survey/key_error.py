"""The shares at age that a key gives to some length classes, aged or not, and their error."""

import numpy as np
import pandas as pd
from scipy import sparse, special

from selformula.arrays import Array
from selformula.survey.aged_fish import AgedFish
from selformula.tables.labels import combine, first_of_each

# The fish that a class is supposed to hold, in all, of the ages that were not seen in it.
_UNSEEN = 1.0


class Filling:
    """A point is a length class of a group. One with no aged fish lies on the line between its neighbours."""

    def __init__(self, fish: AgedFish, group: Array, classes: Array) -> None:
        self.below, self.above = fish.cells_around(group, classes)
        low, high = fish.cell_class[self.below], fish.cell_class[self.above]
        self.upper_weight = np.where(high > low, (classes - low) / np.maximum(high - low, 1), 0.0)
        self.beyond = np.where(high > low, 0, classes - low)  # in classes, and negative below the shortest
        self.is_filled = classes != low
        self.reach = np.minimum(np.abs(self.beyond) / _classes_per_age(fish), 1.0)
        # By filled point. Those that are filled from the same cells, on the same side, are wrong together.
        self.run = combine(self.below[self.is_filled], np.sign(self.beyond[self.is_filled]) + 1)

    def of(self, shares: Array) -> Array:
        """From (…, cells, ages) to (…, points, ages)."""
        weight = self.upper_weight[:, None]
        return (1 - weight) * shares[..., self.below, :] + weight * shares[..., self.above, :]

    def doubt(self, shares: Array) -> Array:
        """How far each filled point may be out: by the way to the nearer side of a gap, or an age beyond the ends."""
        low, high = shares[..., self.below[self.is_filled], :], shares[..., self.above[self.is_filled], :]
        beyond, weight, reach = (own[self.is_filled, None] for own in (self.beyond, self.upper_weight, self.reach))
        steps = np.eye(shares.shape[-1])
        older, younger = np.r_[steps[1:], steps[-1:]], np.r_[steps[:1], steps[:-1]]
        shifted = np.where(beyond > 0, low @ older, low @ younger)
        return np.asarray(np.minimum(weight, 1 - weight) * (high - low) + reach * (shifted - low))


def _classes_per_age(fish: AgedFish) -> float:
    """The mean growth from one age to the next."""
    return max(float(np.ptp(fish.mean_class)) / max(len(fish.ages) - 1, 1), 1.0)


def _unseen(fish: AgedFish) -> Array:
    """Fractions of a fish, (cells, ages), of the ages that a cell lacks and the cells on either side of it have."""
    below = fish.cells_around(fish.cell_group, fish.cell_class - 1)[0]
    above = fish.cells_around(fish.cell_group, fish.cell_class + 1)[1]
    return _UNSEEN * (fish.shares[below] + fish.shares[above]) / 2 * (fish.counts == 0)


class KeySampling:
    """A `SharesError`. A unit is what was sampled independently: a tow, or else the fish of one age in a cell."""

    def __init__(self, fish: AgedFish, filling: Filling) -> None:
        self.fish, self.filling, self.unseen = fish, filling, _unseen(fish)
        self.unit, self.copies = self._units()
        n_cells, n_ages = fish.counts.shape
        self.counts = sparse.csr_array(
            (fish.number, (fish.cell * n_ages + fish.age, self.unit)), (n_cells * n_ages, len(self.copies))
        )
        self.sizes = sparse.coo_array(
            sparse.csr_array((fish.number, (fish.cell, self.unit)), (n_cells, len(self.copies)))
        )
        points, weight = np.arange(len(filling.below)), filling.upper_weight
        self.from_cells = sparse.csr_array(
            (np.r_[1 - weight, weight], (np.r_[points, points], np.r_[filling.below, filling.above])),
            (len(points), n_cells),
        )
        of_cells = sparse.hstack([self._sampled(), self._supposed()])
        of_rule = _by_rows(filling.doubt(fish.shares) / np.sqrt(3), points[filling.is_filled], filling.run, len(points))
        self.loadings = sparse.csr_array(
            sparse.hstack([sparse.kron(self.from_cells, sparse.identity(n_ages), "csr") @ of_cells, of_rule])
        )
        self.loadings.eliminate_zeros()
        unit_group = fish.cell_group[fish.cell[first_of_each(self.unit)]]
        run_group = fish.cell_group[filling.below[filling.is_filled][first_of_each(filling.run)]]
        self.sample = np.r_[unit_group, fish.cell_group[np.nonzero(self.unseen)[0]], run_group]
        self.df = np.maximum(np.bincount(unit_group, self.copies) - 1, 1)
        if fish.tow is not None:
            self.df = np.minimum(self.df, self._tows_behind_an_age(unit_group))

    def _tows_behind_an_age(self, unit_group: Array) -> Array:
        """Satterthwaite's degrees of freedom for each group's median age. A few tows often fill all of its classes."""
        fish = self.fish
        parts = (self.sizes.T @ (fish.shares * (1 - fish.shares) / fish.n[:, None]) / self.copies[:, None]) ** 2
        first, second = (
            pd.DataFrame(self.copies[:, None] * parts**power).groupby(unit_group).sum() for power in (1, 2)
        )
        return np.maximum((first**2 / second).median(axis=1).fillna(np.inf).to_numpy() - 1, 1)

    def _units(self) -> tuple[Array, Array]:
        """The unit of each row, and how many like units each stands for."""
        fish, tow = self.fish, np.full(len(self.fish.cell), -1)
        if fish.tow is not None:
            # A cell from one tow cannot show how tows differ, so its fish stand for themselves.
            n_tows = np.bincount(fish.cell[first_of_each(combine(fish.cell, fish.tow))])
            tow = np.where(n_tows[fish.cell] > 1, fish.tow, -1)
        unit = combine(tow + 1, np.where(tow < 0, fish.cell, 0), np.where(tow < 0, fish.age, 0))
        return unit, np.where(tow[first_of_each(unit)] < 0, np.bincount(unit, fish.number), 1.0)

    def _sampled(self) -> sparse.csr_array:
        """Each unit's residuals. For single fish their squares add up to p(1 − p)/(n − 1)."""
        fish = self.fish
        pair = combine(fish.cell, self.unit)
        size, copies, n = np.bincount(pair, fish.number)[pair], self.copies[self.unit], fish.n[fish.cell]
        scale = fish.number / np.sqrt(copies * n * np.maximum(n - size / copies, 1))
        residuals = np.eye(len(fish.ages))[fish.age] - fish.shares[fish.cell]
        return _by_rows(scale[:, None] * residuals, fish.cell, self.unit, len(fish.n))

    def _supposed(self) -> sparse.csr_array:
        fish, (cell, age) = self.fish, np.nonzero(self.unseen)
        scale = np.sqrt(self.unseen[cell, age] / (fish.n * (fish.n + 1))[cell])
        residuals = np.eye(len(fish.ages))[age] - fish.shares[cell]
        return _by_rows(scale[:, None] * residuals, cell, np.arange(len(cell)), len(fish.n))

    def replicates(self, n: int, rng: np.random.Generator) -> Array:
        """Of shape (n, points, ages). Units take gamma weights, so no class is ever left without fish."""
        fish, filling, sizes = self.fish, self.filling, self.sizes
        # Weights of variance m/(m − 2) on m units give shares the variance p(1 − p)/(m − 1).
        m = fish.n**2 / np.bincount(sizes.row, sizes.data**2 / self.copies[sizes.col])
        summed = np.bincount(sizes.col, sizes.data * np.maximum(1 - 2 / m, 1 / 3)[sizes.row])
        shape = summed * (self.copies / np.bincount(sizes.col, sizes.data))
        weights = rng.gamma(shape, 1 / shape, (n, len(shape)))
        counts = (self.counts @ weights.T).T.reshape(n, *fish.counts.shape)
        cell, age = np.nonzero(self.unseen)
        counts[:, cell, age] += rng.gamma(self.unseen[cell, age], size=(n, len(cell)))
        shares = counts / counts.sum(axis=2, keepdims=True)
        out = rng.uniform(size=(n, filling.run.max(initial=-1) + 1))[:, filling.run]
        out = np.where(filling.beyond[filling.is_filled] == 0, 2 * out - 1, out)
        drawn = filling.of(shares)
        drawn[:, filling.is_filled] += out[:, :, None] * filling.doubt(shares)
        return np.maximum(drawn, 0)

    def least_upper(self, totals: sparse.csr_array, variance: Array, alpha: float) -> Array:
        """The least that each sum's upper limit may be: a gamma limit, had one more fish of its age been found.

        An age that was found in a few fish, or none, has little variance just when its estimate is too low.
        `totals` is (sums, points), and `variance`, the key's, runs over sums × ages.
        """
        fish, one = self.fish, self._one_more(totals).ravel()
        mean, spread = (totals @ self.filling.of(fish.shares)).ravel() + one, variance + one**2
        scale = np.divide(spread, mean, out=np.zeros(len(mean)), where=mean > 0)
        shape = np.divide(mean, scale, out=np.ones(len(mean)), where=scale > 0)
        most = np.repeat(totals.sum(axis=1), len(fish.ages))
        return np.clip(scale * special.gammaincinv(shape, 1 - alpha / 2), mean, most)

    def _one_more(self, totals: sparse.csr_array) -> Array:
        """What one more fish of each age would add to each sum, at the lengths that this age has in all the keys."""
        fish = self.fish
        away = fish.cell_class[:, None] - fish.mean_class
        variance = (fish.counts * away**2).sum() / fish.n.sum() + 1 / 12
        chance = fish.n[:, None] * np.exp(-(away**2) / (2 * variance))
        in_group = np.zeros((len(fish.groups), len(fish.ages)))
        np.add.at(in_group, fish.cell_group, chance)
        chance /= np.maximum(in_group[fish.cell_group], 1e-300)
        each = sparse.csr_array((totals @ self.from_cells).multiply(1 / (fish.n + 1)))
        # A fish that stands for many is the one whose absence matters, so each is weighted by what it stands for.
        first, second = each @ (chance * (1 - fish.shares)), each.power(2) @ (chance * (1 - fish.shares) ** 2)
        return np.asarray(np.divide(second, first, out=np.zeros(first.shape), where=first > 0))


def _by_rows(values: Array, row: Array, error: Array, n_rows: int) -> sparse.csr_array:
    """Loadings of shape (rows × ages, errors), to which each line of `values` adds at its row and error."""
    (line, age), n_ages = np.nonzero(values), values.shape[1]
    shape = n_rows * n_ages, error.max(initial=-1) + 1
    return sparse.csr_array((values[line, age], (row[line] * n_ages + age, error[line])), shape)
