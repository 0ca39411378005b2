"""The shortfall of generation without a network, from the distribution of available capacity."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.compiled import compiled

# MW. Less than this is rounding, and no loss of load.
ROUNDING = 1e-6
# MW. Totals of capacity that differ by less are one.
_SAME = 1e-9
# A table with more totals has neighbours merged, at their mean. The second is for a single row.
_MOST_TOTALS, _MOST_VARYING = 2**16, 2**13

# Rising totals of available capacity, and their probabilities.
Table = tuple[Floats, Floats]


class Shortfall:
    """The expected MW by which capacity falls below demand, and the chance that it does.

    ``capacity`` and ``unavailability`` have a column per unit, and a row per demand or one for all.
    Units that are the same in every row are convolved once.
    """

    def __init__(self, demand: Floats, capacity: Floats, unavailability: Floats) -> None:
        firm = ~unavailability.any(axis=0) | ~capacity.any(axis=0)
        same = (capacity == capacity[0]).all(axis=0)
        same &= (unavailability == unavailability[0]).all(axis=0)
        self._firm, self._steady, self._varying = map(
            np.flatnonzero, (firm, same & ~firm, ~same & ~firm)
        )
        self._capacity, self._unavailability = capacity, unavailability
        self._demand = demand - capacity[:, firm].sum(axis=1)
        # Totals above every demand never matter. A power of 2 seldom depends on the batch.
        self._top = 2 ** np.ceil(np.log2(demand.max(initial=1.0)))
        self._table = self._with((np.zeros(1), np.ones(1)), self._steady)

    def values(self) -> Floats:
        """Two rows: the expected MW, and the probability."""
        return self._at(self._table, self._varying, self._demand)

    def by_unit(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Each unit, with the `values` if it is out, and if it is not."""
        demand, varying, usual = self._demand, self._varying, self.values()
        for unit in self._firm.tolist():
            more = self._capacity[:, unit]
            yield (
                unit,
                self._at(self._table, varying, demand + more) if more.any() else usual,
                usual,
            )
        others = [(unit, self._table, varying[varying != unit]) for unit in varying.tolist()]
        alone = self._without_each((np.zeros(1), np.ones(1)), self._steady)
        for unit, table, rest in chain(others, ((unit, table, varying) for unit, table in alone)):
            less = demand - self._capacity[:, unit]
            yield unit, self._at(table, rest, demand), self._at(table, rest, less)

    def _without_each(self, table: Table, units: Ints) -> Iterator[tuple[int, Table]]:
        """For each unit the table with all others added, by halves, which share their work."""
        if len(units) == 1:
            yield int(units[0]), table
        elif len(units):
            one, other = np.array_split(units, 2)
            yield from self._without_each(self._with(table, other), one)
            yield from self._without_each(self._with(table, one), other)

    def _with(self, table: Table, units: Ints) -> Table:
        totals, chances = table
        for size, out in zip(self._capacity[0, units], self._unavailability[0, units], strict=True):
            totals, chances = (
                np.r_[totals, totals + size],
                np.r_[chances * out, chances * (1 - out)],
            )
            order = np.argsort(totals, kind="stable")
            order = order[(totals[order] < self._top) & (chances[order] > 0)]
            totals, chances = totals[order], chances[order]
            first = np.flatnonzero(np.diff(totals, prepend=-1) > _SAME)
            if len(first) > _MOST_TOTALS:
                bins = np.floor(totals * (_MOST_TOTALS / totals[-1]))
                first = np.flatnonzero(np.diff(bins, prepend=-1))
                moments = np.add.reduceat(totals * chances, first)
                chances = np.add.reduceat(chances, first)
                totals = np.maximum(moments / chances, totals[first])
            elif len(first):
                totals, chances = totals[first], np.add.reduceat(chances, first)
        return totals, chances

    def _at(self, table: Table, varying: Ints, demand: Floats) -> Floats:
        # A first total that is never reached stands for having no shortfall.
        totals, chances = np.r_[-1.0, table[0]], np.r_[0.0, table[1]]
        below = chances.cumsum()
        area = np.r_[0.0, (below[:-1] * np.diff(totals)).cumsum()]
        if varying.size:
            found, shape = np.zeros((2, len(demand))), (len(demand), len(varying))
            size = np.broadcast_to(self._capacity[:, varying], shape)
            out = np.broadcast_to(self._unavailability[:, varying], shape)
            _with_varying(totals, chances, below, area, size, out, demand, found)
        else:
            last = np.maximum(np.searchsorted(totals, demand - ROUNDING) - 1, 0)
            found = np.array([area[last] + below[last] * (demand - totals[last]), below[last]])
        found[1] = np.minimum(found[1], 1)
        return found


@compiled
def _with_varying(
    totals: Floats,
    chances: Floats,
    below: Floats,
    area: Floats,
    size: Floats,
    out: Floats,
    demand: Floats,
    found: Floats,
) -> None:
    """Convolve each row's own units, and combine them with the table of the others."""
    own, spare, count = (
        np.zeros((4, 2 * _MOST_VARYING + 4)),
        np.zeros((4, 2 * _MOST_VARYING + 4)),
        0,
    )
    for row in range(len(demand)):
        changed = row == 0
        for unit in range(size.shape[1]):
            changed |= (
                size[row, unit] != size[row - 1, unit] or out[row, unit] != out[row - 1, unit]
            )
        if changed:
            own[0, 0], own[1, 0], count = 0.0, 1.0, 1
            for unit in range(size.shape[1]):
                count = _add_unit(own, count, size[row, unit], out[row, unit], spare)
                own, spare = spare, own
            own[2, 0], own[3, 0] = own[1, 0], 0.0
            for i in range(1, count):
                own[2, i] = own[2, i - 1] + own[1, i]
                own[3, i] = own[3, i - 1] + own[2, i - 1] * (own[0, i] - own[0, i - 1])
        if count < len(totals):
            sums = _combine(own[0, :count], own[1], totals, below, area, demand[row])
        else:
            sums = _combine(totals, chances, own[0, :count], own[2], own[3], demand[row])
        found[0, row], found[1, row] = sums


def _add_unit(table: Floats, count: int, size: float, out: float, result: Floats) -> int:
    """Merge a table's totals with the same totals plus ``size``. Returns how many there are."""
    width = _SAME + (count > _MOST_VARYING) * (table[0, count - 1] + size) / _MOST_VARYING
    low, high, made, start = 0, 0, 0, -np.inf
    while high < count:
        if low < count and table[0, low] <= table[0, high] + size:
            total, chance = table[0, low], table[1, low] * out
            low += 1
        else:
            total, chance = table[0, high] + size, table[1, high] * (1 - out)
            high += 1
        if chance > 0 and total - start > width:
            result[0, made], result[1, made], start = total, chance, total
            made += 1
        elif chance > 0:
            result[1, made - 1] += chance
            result[0, made - 1] += (total - result[0, made - 1]) * chance / result[1, made - 1]
    return made


def _combine(
    totals: Floats, chances: Floats, others: Floats, below: Floats, area: Floats, demand: float
) -> tuple[float, float]:
    """The mean shortfall and its probability, for the sum of two tables."""
    loss, probability, high = 0.0, 0.0, len(others)
    for index in range(len(totals)):
        rest, low = demand - totals[index], 0
        # The rest falls from one total to the next, so the search starts where the last ended.
        if high > 8 and others[high - 8] < rest - ROUNDING:
            low = high - 8
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if others[middle] < rest - ROUNDING else (low, middle)
        if high == 0:
            break
        probability += chances[index] * below[high - 1]
        loss += chances[index] * (area[high - 1] + below[high - 1] * (rest - others[high - 1]))
    return loss, probability
