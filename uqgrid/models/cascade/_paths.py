"""Sampled paths, and the estimates that they give together with a tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from uqgrid._core.arrays import Floats, Ints
from uqgrid.inputs import Estimate
from uqgrid.models.cascade._hashing import mix
from uqgrid.models.cascade._states import Rows, sums

REPLICATES = 32
# MW. Sums of loads carry rounding, which must not decide a loss of exactly some size.
ROUNDING = 1e-6
_SIZES_AT_ONCE = 32


@dataclass
class Steps(Rows):
    """The sampled states.

    Attributes:
        parent: The step before, or -1.
        origin: What tells its first outage: a node of the tree, or after those a row of openings.
        key: A hash of its path.
        weight: The probability that it stands for.
        doubt: The factor by which the square of all that follows it adds to the variance: the
            chance that it was left out, times that of keeping the steps before.
        lost: MW before its trip, after that, and after the slow controls.
        calm: The chance that those get to act.
    """

    parent: Ints
    origin: Ints
    key: NDArray[np.uint64]
    weight: Floats
    doubt: Floats
    lost: Floats
    calm: Floats


@dataclass
class LossSums(Rows):
    """Sums of weighted losses, with what their intervals need.

    Attributes:
        value: The estimates.
        random: The part of each that rests on chance.
        variance: Their variances.
        largest: The most that one sampled path added, or that one which was missed might have.
    """

    value: Floats
    random: Floats
    variance: Floats
    largest: Floats

    @classmethod
    def mean_of(cls, tallies: Sequence[Self]) -> Self:
        """Of independent tallies."""
        value, random, variance, largest = (
            np.array(field) for field in zip(*(vars(t).values() for t in tallies), strict=True)
        )
        count = len(tallies)
        spread = variance.sum(axis=0) / count**2
        return cls(value.mean(axis=0), random.mean(axis=0), spread, largest.max(axis=0) / count)

    def ends(self, most: Any = np.inf) -> tuple[Floats, Floats]:
        """95 % intervals, cut at a proven ``most``.

        They are those of Fay and Feuer (1997) for a weighted count of rare events: skewed upwards,
        and with room for one more of the largest.
        """
        certain = np.maximum(self.value - self.random, 0)
        lower = certain + _gamma_quantile(self.random, self.variance, 0.025)
        wider = self.random + self.largest, self.variance + self.largest**2
        upper = np.minimum(certain + _gamma_quantile(*wider, 0.975), most)
        return np.minimum(lower, self.value), np.maximum(upper, self.value)

    def estimates(self, most: Any = np.inf) -> list[Estimate]:
        rows = np.column_stack([self.value, np.sqrt(self.variance), *self.ends(most)]).tolist()
        return [Estimate(value, error, (lower, upper)) for value, error, lower, upper in rows]


def _gamma_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    quantile, spread = mean.copy(), (variance > 1e-24 * mean**2) & (mean > 1e-150)
    scale = variance[spread] / mean[spread]
    quantile[spread] = scale * scipy.special.gammaincinv(mean[spread] / scale, level)
    return quantile


class Paths:
    """What the sampled paths of one condition add to its tree, or with held errors, in all.

    Args:
        steps: In the order of their numbers.
        openings: For the paths that start at the root, the triggers' shares in their first trip.
        unseen: The MW that a path which was missed may add to the risk.
        heavy: The largest weight of a path that was kept by chance.
        draws: With held errors, how many of the first steps are independent draws; otherwise 0.

    Attributes:
        states: How many were sampled.
    """

    def __init__(
        self,
        steps: Sequence[Steps],
        openings: Sequence[Any],
        unseen: float,
        heavy: float,
        draws: int,
    ) -> None:
        none, index = np.zeros(0), np.zeros(0, np.intp)
        empty = Steps(index, index, np.zeros(0, np.uint64), none, none, np.zeros((0, 3)), none)
        every = empty.joined(*steps)
        self._openings, self._unseen, self._heavy = openings, unseen, heavy
        self.states, self._draws = len(every), draws
        self._doubt, self._key = every.doubt, every.key
        # Few steps lose load. A matrix adds each of these to itself and to all steps before it.
        at = np.flatnonzero(every.lost[:, 2] > every.lost[:, 0])
        self._losses, column, rows, columns = every[at], np.arange(len(at)), [index], [index]
        while len(at):
            rows.append(at)
            columns.append(column)
            at = every.parent[at]
            at, column = at[at >= 0], column[at >= 0]
        row, column = np.concatenate(rows), np.concatenate(columns)
        shape = self.states, len(self._losses)
        self._following = scipy.sparse.csr_array((np.ones(len(row)), (row, column)), shape)

    @property
    def sizes(self) -> Floats:
        """The MW of load lost that occur."""
        return np.unique(self._losses.lost)

    def risk(self, found: float) -> LossSums:
        """Of the risk in MW, of which the tree has ``found`` so much."""
        return self._tally(found, self._added(self._losses.lost)[:, None], self._unseen)

    def replicates(self, found: float) -> Floats:
        """Figures whose mean is the estimate of the risk, and which scatter as its error says.

        Each path goes into one of them by its key, so conditions that share paths share errors.
        """
        added = self._added(self._losses.lost)
        errors = self._following @ added
        errors[: self._draws] -= added.sum() / max(self._draws, 1)
        bits = (mix(self._key, np.uint64(0)) % np.uint64(2 * REPLICATES)).astype(np.intp)
        parts = sums(bits // 2, errors * np.sqrt(self._doubt) * (2 * (bits % 2) - 1), REPLICATES)
        return found + added.sum() + REPLICATES * (parts - parts.mean())

    def initial_risk(self, found: Floats, shares: Any) -> LossSums:
        """Of the risk by trigger. ``shares`` has a row per node of the tree."""
        origins = scipy.sparse.vstack([shares, *self._openings], "csr")[self._losses.origin]
        added = scipy.sparse.diags_array(self._added(self._losses.lost)) @ origins
        return self._tally(found, added, float(self.risk(0.0).largest[0]))

    def exceedance(self, found: Floats, sizes: Floats) -> LossSums:
        """Of the probability of losing more than each of some sizes."""
        parts = []
        for part in np.array_split(np.arange(len(sizes)), 1 + len(sizes) // _SIZES_AT_ONCE):
            beyond = self._losses.lost[:, :, None] > sizes[part] + ROUNDING
            added = self._added(beyond.T.swapaxes(1, 2).astype(float)).T
            parts.append(self._tally(found[part], added, self._heavy))
        return parts[0].joined(*parts[1:])

    def _added(self, values: Floats) -> Floats:
        """What each step adds to the mean of a quantity, whose last axis is that of ``lost``."""
        steps, rises = self._losses, np.diff(values)
        return steps.weight * (rises[..., 0] + steps.calm * rises[..., 1])

    def _tally(self, found: Any, added: Any, unseen: float) -> LossSums:
        """``added`` has a row per step that loses load. A missed path may add ``unseen``."""
        added = scipy.sparse.csr_array(added)
        totals, count = (self._following @ added).tocoo(), added.shape[1]
        column, total = totals.col.astype(np.intp), added.sum(axis=0)
        weighted = totals.data * self._doubt[totals.row]
        variance, largest = sums(column, weighted * totals.data, count), np.full(count, unseen)
        np.maximum.at(largest, column, np.sqrt(weighted * totals.data))
        if self._draws:
            variance = np.maximum(variance - total**2 / self._draws, 0)
        return LossSums(found + total, sums(column, weighted, count), variance, largest)
