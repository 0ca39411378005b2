"""Which limits matter under a normal law, with a bound on the probability that the others add.

Each limit has a *cost*: a bound on the probability that leaving it out would lose. For a limit of
the intact grid that is its own probability. A post-outage limit is mostly violated together with
the same limit in the intact grid, or after the element's worst outage, so it costs only what it
adds to one of those. That removes the thousands of near copies that remote outages make.
"""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.models.limits._faces import NEGLIGIBLE, NormalLaw, distance, worth_keeping
from uqgrid.models.limits._response import Response
from uqgrid.models.limits._table import ChosenLimits, Limits

# Faces times inputs that are kept at most, and the range of the number of faces that gives.
_MOST_ENTRIES = 2**24
_MOST_FACES = 1000, 8000
# In standard deviations: where a probability underflows, and where a violation is all but certain.
_FAR, _CERTAIN = 38.5, -5.0


class Screening:
    """The limits worth sampling. ``mean`` holds the quantities at the mean of the inputs."""

    def __init__(self, response: Response, law: NormalLaw, mean: Floats, before: Limits) -> None:
        self._response, self._law, self._mean, self._before = response, law, mean, before
        self._std, self._reach = np.zeros((2, response.size))
        self._most = int(np.clip(_MOST_ENTRIES // max(len(response.buses), 1), *_MOST_FACES))
        self._dropped = 0.0
        self._found: list[tuple[ChosenLimits, Floats]] = []
        self._nearest = np.inf

    def run(self, after: Limits | None) -> tuple[ChosenLimits, float]:
        """The limits to keep, and the bound for the rest."""
        response, before = self._response, self._before
        needed = before.limited
        if after is not None:
            needed = np.unique(np.r_[needed, after.limited, response.network.live])
        for block in response.blocks(needed):
            rows = response.rows(block)
            self._std[block] = np.linalg.norm(self._law.directions(rows), axis=1)
            self._reach[block] = self._law.reach(rows)
        self._intact = _distance(before.gain, before.offset, self._mean, self._std, self._reach)
        side, quantity = np.isfinite(before.offset).nonzero()
        tau = self._intact[side, quantity]
        self._add(ChosenLimits.intact(side, quantity), tau, scipy.special.ndtr(-tau))
        if after is not None:
            # The nearest first, since they set the bar for the others.
            order = np.argsort(self._intact.min(axis=0)[after.limited], kind="stable")
            for block in response.blocks(after.limited[order]):
                self._outages(after, block)
        self._prune(NEGLIGIBLE / 2 * scipy.special.ndtr(-self._nearest))
        return self._found[0][0], min(self._dropped, float(scipy.special.ndtr(self._nearest)))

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

    def _cut(self, after: Limits) -> float:
        """The distance beyond which all pairs together are negligible."""
        share = NEGLIGIBLE / 10 / (after.offset.size * self._response.branches)
        level = scipy.special.log_ndtr(-self._nearest) + np.log(share)
        return min(float(-scipy.special.ndtri_exp(level)), _FAR)

    def _covariance(self, quantities: Ints) -> Floats:
        """Of some quantities with every quantity."""
        law, (unique, back) = self._law, np.unique(quantities, return_inverse=True)
        directions = law.directions(self._response.rows(unique))
        return self._response.change(law.deviations(directions).T).T[back]

    def _outages(self, after: Limits, block: Ints) -> None:
        flows, cut = slice(self._response.branches), self._cut(after)
        mean, std, reach = self._mean, self._std, self._reach
        factors, alive = self._response.factors(block)
        self._dropped += len(after.gain) * alive.sum() * scipy.special.ndtr(-cut)
        swing = (np.abs(factors) * (np.abs(mean) + reach + cut * std)[flows]).max(axis=1)
        gain, offset = after.gain[:, block], after.offset[:, block]
        near = _distance(gain, offset, mean[block], std[block], reach[block] + swing) < cut
        for side in np.flatnonzero(near.any(axis=1)).tolist():
            rows = np.flatnonzero(near[side])
            quantity, d = block[rows], factors[rows]
            own = quantity[:, None]
            covariance = self._covariance(quantity)[:, flows]
            variance = std[own] ** 2 + d * (2 * covariance + d * std[flows] ** 2)
            # What is left of two terms that cancel is rounding.
            variance[variance < 1e-13 * std[own] ** 2] = 0
            tau = _distance(
                after.gain[side, own],
                after.offset[side, own],
                mean[own] + d * mean[flows],
                np.sqrt(variance),
                reach[own] + np.abs(d) * reach[flows],
            )
            tau[~alive[rows]] = np.inf
            if (close := tau.min(axis=1) < cut).any():
                tables = (table[close] for table in (d, tau, covariance, variance))
                self._price(side, quantity[close], cut, *tables)

    def _price(
        self,
        side: int,
        quantity: Ints,
        cut: float,
        d: Floats,
        tau: Floats,
        covariance: Floats,
        variance: Floats,
    ) -> None:
        """Add the pairs nearer than ``cut``. The tables have a column per outage."""
        each, leader = np.arange(len(quantity)), tau.argmin(axis=1)
        certain = min(self._nearest, tau.min()) < _CERTAIN
        row, outage = (each, leader) if certain else (tau < cut).nonzero()
        own, factor, near = quantity[row], d[row, outage], tau[row, outage]
        chosen = ChosenLimits(np.full(len(row), side), own, outage, factor)
        shared, spread, alone = covariance[row, outage], variance[row, outage], self._std[own] ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            rho = (alone + factor * shared) / np.sqrt(alone * spread)
            rest = factor**2 * (self._std[outage] ** 2 - shared**2 / alone) / spread
            cost = _added(near, self._intact[side, own], rho, rest)
            if certain:
                # The bound becomes all that the nearest limit leaves over.
                self._dropped = 1.0
            else:
                lead = d[each, leader][row]
                with_leader = self._covariance(leader)[row, outage]
                both = alone + factor * shared + lead * covariance[each, leader][row]
                rho = (both + factor * lead * with_leader) / np.sqrt(
                    spread * variance[each, leader][row]
                )
                further = _added(near, tau[each, leader][row], rho, 1 - rho**2)
                cost = np.where(outage == leader[row], cost, np.minimum(cost, further))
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
