"""Which limits matter under a normal law, with a bound on the probability that the others add.

Each limit has a *cost*: a bound on the probability that leaving it out would lose. For a limit of
the intact grid that is its own probability. A post-outage limit is mostly violated together with
the same limit in the intact grid, or after the element's worst outage, so it costs only what it
adds to one of those. That removes the thousands of near copies that remote outages make.
"""

from functools import cached_property

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.dc import OutageGroup
from uqgrid.models.limits._response import Response
from uqgrid.models.limits._table import ChosenLimits, OneSidedLimits
from uqgrid.models.limits._watch import Outages, Watch, watched
from uqgrid.models.linear import NEGLIGIBLE, NormalLaw, distance, worth_keeping

# Faces times inputs that are kept at most, and the range of the number of faces that gives.
_MOST_ENTRIES = 2**24
_MOST_FACES = 1000, 8000
# In standard deviations: where a probability underflows, and where a violation is all but certain.
_FAR, _CERTAIN = 38.5, -5.0


class Screening:
    """The limits worth sampling. ``mean`` holds the quantities at the mean of the inputs."""

    def __init__(self, response: Response, watch: Watch, law: NormalLaw, mean: Floats) -> None:
        self._response, self._watch, self._law, self._mean = response, watch, law, mean
        tables = watch.before, watch.after
        self._before, self._after = (
            OneSidedLimits(t.gain, t.offset + law.threshold) for t in tables
        )
        self._std, self._reach = np.zeros((2, response.size))
        self._most = int(np.clip(_MOST_ENTRIES // max(response.inputs, 1), *_MOST_FACES))
        self._dropped = 0.0
        self._found: list[tuple[ChosenLimits, Floats]] = []
        self._nearest = np.inf

    def run(self) -> tuple[ChosenLimits, float]:
        """The limits to keep, and the bound for the rest."""
        response, before, outages = self._response, self._before, self._watch.outages
        needed = before.limited
        if outages is not None:
            needed = np.unique(np.r_[needed, self._after.limited, outages.causes.elements.indices])
        for block in response.blocks(needed):
            rows = response.rows(block)
            self._std[block] = np.linalg.norm(self._law.directions(rows), axis=1)
            self._reach[block] = self._law.reach(rows)
        self._intact = _distance(before.gain, before.offset, self._mean, self._std, self._reach)
        side, quantity = np.isfinite(before.offset).nonzero()
        tau = self._intact[side, quantity]
        self._add(ChosenLimits.intact(side, quantity), tau, scipy.special.ndtr(-tau))
        if outages is not None:
            # The nearest first, since they set the bar for the others.
            limited = self._after.limited
            limited = limited[np.argsort(self._intact.min(axis=0)[limited], kind="stable")]
            for group in outages.groups():
                for block in np.array_split(limited, len(limited) * response.size // 2**21 + 1):
                    self._outages(outages, group, block)
        self._prune(self._budget() / 2)
        most = 1.0 if self._law.negligible is not None else scipy.special.ndtr(self._nearest)
        return self._found[0][0], min(self._dropped, float(most))

    def _budget(self) -> float:
        """The probability that may be left out."""
        if self._law.negligible is not None:
            return self._law.negligible
        return NEGLIGIBLE * float(scipy.special.ndtr(-self._nearest))

    def _add(self, chosen: ChosenLimits, tau: Floats, cost: Floats) -> None:
        if tau.size and (tau.min() < self._nearest - 1e-9 or not self._found):
            # Kept in any case, so that the result can name the nearest limit.
            cost[tau.argmin()] = np.inf
            self._nearest = float(tau.min())
        self._found.append((chosen, cost))
        if sum(len(cost) for _, cost in self._found) > 64 * self._most:
            self._prune(0.0)

    def _prune(self, budget: float) -> None:
        cost = np.concatenate([cost for _, cost in self._found])
        kept, dropped = worth_keeping(cost, budget, self._most)
        self._found = [
            (ChosenLimits.joined([chosen for chosen, _ in self._found])[kept], cost[kept])
        ]
        self._dropped += dropped

    def _cut(self, outages: Outages) -> float:
        """The distance beyond which all pairs together are negligible."""
        share = self._budget() / 10 / (self._after.offset.size * outages.causes.count)
        return min(float(-scipy.special.ndtri(share)), _FAR)

    def _covariance(self, quantities: Ints) -> Floats:
        """Of some quantities with every quantity."""
        law, (unique, back) = self._law, np.unique(quantities, return_inverse=True)
        directions = law.directions(self._response.rows(unique))
        return self._response.change(law.deviations(directions).T).T[back]

    @cached_property
    def _together(self) -> tuple[Floats, Ints]:
        """The covariance of the elements that an outage may take out with others, and its index."""
        assert self._watch.outages is not None
        causes = self._watch.outages.causes
        several = (np.diff(causes.elements.indptr) > 1) | (causes.count > len(causes.names))
        elements = np.unique(causes.elements[several].indices)
        table = [self._covariance(block)[:, elements] for block in self._response.blocks(elements)]
        return np.vstack(table), np.searchsorted(elements, np.arange(self._response.size))

    def _among(self, sources: Ints) -> Floats:
        """Per outage, the covariance of its sources."""
        if sources.shape[1] == 1:
            return self._std[sources, None] ** 2
        table, slot = self._together
        return table[slot[sources][:, :, None], slot[sources][:, None]]

    def _outages(self, outages: Outages, group: OutageGroup, block: Ints) -> None:
        """Add the limits of some quantities after the outages of a group."""
        mean, std, reach, after, cut = (
            self._mean,
            self._std,
            self._reach,
            self._after,
            self._cut(outages),
        )
        self._dropped += after.gain[:, block].size * len(group.outages) * scipy.special.ndtr(-cut)
        amounts = (np.abs(mean) + reach + cut * std)[group.sources]
        if group.mixing is not None:
            amounts = np.einsum("pts,ps->pt", np.abs(group.mixing), amounts)
        table, slots = outages.factor_table(block)
        peak = np.zeros(table.shape[1])
        np.maximum.at(peak, group.terms, amounts)
        used = np.flatnonzero(peak)
        swing = np.fmax.reduce(np.abs(table[np.ix_(slots, used)]) * peak[used], axis=1, initial=0)
        swing *= amounts.shape[1]
        gain, offset = after.gain[:, block], after.offset[:, block]
        near = _distance(gain, offset, mean[block], std[block], reach[block] + swing) < cut
        for side in np.flatnonzero(near.any(axis=1)).tolist():
            rows = np.flatnonzero(near[side])
            for part in np.array_split(rows, min(len(rows) * amounts.size // 2**20 + 1, len(rows))):
                factors = group.on_sources(table[slots[part, None, None], group.terms])
                self._pairs(side, block[part], group, factors, cut)

    def _pairs(self, side: int, quantity: Ints, group: OutageGroup, d: Floats, cut: float) -> None:
        """``d`` has the factors, as quantities by outages by sources."""
        own, sources, mean, std = quantity[:, None], group.sources, self._mean, self._std
        alive = watched(d, quantity, self._response.branches)
        if self._watch.skipped.side.size:
            alive &= ~self._watch.skips(side, own, group.outages)
        covariance = self._covariance(quantity)
        # The covariance of each quantity with what the outage adds to it, and that one's variance.
        shared = (d * covariance[:, sources]).sum(axis=2)
        added = (np.einsum("qnw,nwv->qnv", d, self._among(sources)) * d).sum(axis=2)
        variance = std[own] ** 2 + 2 * shared + added
        # What is left of two terms that cancel is rounding.
        variance[~(variance >= 1e-13 * std[own] ** 2)] = 0
        tau = _distance(
            self._after.gain[side, own],
            self._after.offset[side, own],
            mean[own] + (d * mean[sources]).sum(axis=2),
            np.sqrt(variance),
            self._reach[own] + (np.abs(d) * self._reach[sources]).sum(axis=2),
        )
        tau[~alive] = np.inf
        if not (close := np.flatnonzero(tau.min(axis=1) < cut)).size:
            return
        # Each quantity's worst outage.
        leader = tau.argmin(axis=1)
        certain = min(self._nearest, tau.min()) < _CERTAIN and self._law.negligible is None
        pair = row, outage = (close, leader[close]) if certain else (tau < cut).nonzero()
        alone, spread, near = std[quantity[row]] ** 2, variance[pair], tau[pair]
        with np.errstate(divide="ignore", invalid="ignore"):
            rho = (alone + shared[pair]) / np.sqrt(alone * spread)
            rest = (added[pair] - shared[pair] ** 2 / alone) / spread
            cost = _added(near, self._intact[side, quantity[row]], rho, rest)
            if certain:
                # The bound becomes all that the nearest limit leaves over.
                self._dropped = 1.0
            else:
                # The covariance of each quantity after its worst outage with every quantity.
                for factor, source in zip(
                    d[close, leader[close]].T, sources[leader[close]].T, strict=True
                ):
                    covariance[close] += factor[:, None] * self._covariance(source)
                both = (d[pair] * covariance[row[:, None], sources[outage]]).sum(axis=1)
                both += covariance[row, quantity[row]]
                rho = both / np.sqrt(spread * variance[row, leader[row]])
                further = _added(near, tau[row, leader[row]], rho, 1 - rho**2)
                cost = np.where(outage == leader[row], cost, np.minimum(cost, further))
        chosen = ChosenLimits(np.full(len(row), side), quantity[row], group.outages[outage])
        self._add(chosen, near, cost)


def _distance(gain: Floats, offset: Floats, mean: Floats, std: Floats, reach: Floats) -> Floats:
    return distance(offset - gain * mean - np.abs(gain) * reach, np.abs(gain) * std)


def _added(a: Floats, b: Floats, rho: Floats, rest: Floats) -> Floats:
    """A bound on P(X > a, Y <= b) for standard normals with correlation rho; rest is 1 - rho^2.

    P(Y <= b | X) falls with X. One bound takes its value at X = a, and the other integrates it
    against the greatest density of X.
    """
    special = scipy.special
    s = np.sqrt(np.maximum(rest, 1e-40))
    u = (b - rho * a) / s
    below, whole = special.ndtr(u), special.ndtr(-a)
    with np.errstate(all="ignore"):
        area = np.maximum(u * below + _density(u), 0) * s / rho
        bound = np.fmin(whole * below, _density(np.maximum(a, 0)) * area)
    return np.where((rho > 0) & np.isfinite(u), bound, whole)


def _density(x: Floats) -> Floats:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
