"""Proven bounds on the risk over boxes of inputs, where flows are affine in those inputs.

The risk is ``exp(-sum of m) * A``, with ``m`` each cause's expected count and ``A`` the sum over
outages of their odds times their severity. `Hinges` bounds ``A``, and this module the rates' part.
Boxes are columns. The bounds hold up to rounding, for which they are widened by 1e-9.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.dc import PairScreen
from uqgrid.models.security._chances import Chances, adder
from uqgrid.models.security._hinges import Hinges
from uqgrid.models.security._severity import OVERLOAD, Severity

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import ScheduleDispatcher

_SLACK = 1e-9
# Beyond these, a proof would need gigabytes: entries of the response, and pairs times boxes.
_MOST_RESPONSE, _MOST_HINGES = 2**26, 2**23
_BLOCK_ENTRIES = 2**20


@dataclass(frozen=True)
class Corner:
    """One end of some boxes: each array has a column per box, or one for all."""

    demand: Floats
    schedule: Floats
    ratings: Floats
    expected: Floats

    def __getitem__(self, boxes: slice) -> "Corner":
        return Corner(*(a if a.shape[1] == 1 else a[:, boxes] for a in vars(self).values()))


@dataclass(frozen=True)
class _Severities:
    """The severity of some outages: its range, and a bound on any weighted sum of it."""

    members: Ints
    least: Floats
    most: Floats
    bound: Callable[[Floats], Floats]


class Enclosure:
    """Holds how the flows and the generation follow the demand and the schedule."""

    def __init__(self, screen: PairScreen, balancer: "ScheduleDispatcher") -> None:
        self._screen, self._balancer = screen, balancer
        self._known: tuple[Ints, Floats, Floats] | None = None

    def _quantities(self, inputs: Floats) -> Floats:
        demand, schedule = np.split(inputs, [len(self._balancer.demand_rows)])
        point = self._balancer.solve(demand, schedule, None)
        return np.vstack([point.flows, point.generation])

    def _response(self, varying: Ints, count: int) -> tuple[Floats, Floats]:
        """The change of each quantity per MW of these inputs, and its absolute value."""
        known = self._known
        if known is None or not np.array_equal(known[0], varying):
            response = np.empty((self._screen.outages.size, len(varying)))
            for start in range(0, len(varying), 256):
                units = np.equal.outer(np.arange(count), np.r_[-1, varying[start : start + 256]])
                # Steps of a size at which the rounding of the other flows does not show.
                moved = self._quantities(units * 1e6) / 1e6
                response[:, start : start + 256] = moved[:, 1:] - moved[:, :1]
            known = self._known = varying, response, np.abs(response)
        return known[1:]

    def bounds(
        self, lower: Corner, upper: Corner, severity: Severity | None
    ) -> tuple[Floats, Floats] | None:
        """Of the risk with a ramp ``severity``, or without one of the chance of an overload."""
        count, size = lower.demand.shape[1], self._screen.outages.size
        low, high = (
            np.vstack([end.demand, np.broadcast_to(end.schedule, (len(end.schedule), count))])
            for end in (lower, upper)
        )
        varying = np.flatnonzero((high > low).any(axis=1))
        if size * len(varying) > _MOST_RESPONSE:
            return None
        response = self._response(varying, len(low))
        centre, radius = (high + low) / 2, (high - low)[varying] / 2
        found, start, step = np.empty((2, count)), 0, max(_BLOCK_ENTRIES // (16 * size), 1)
        while start < count:
            boxes = slice(start, start + step)
            box = self._quantities(centre[:, boxes]), *response, radius[:, boxes]
            top = self._severities(*box, lower[boxes].ratings, severity, greatest=True)
            bottom = top and self._severities(*box, upper[boxes].ratings, severity, greatest=False)
            if top and bottom:
                rates = Chances(lower[boxes].expected, 1), Chances(upper[boxes].expected, 1)
                found[:, boxes] = _least(bottom, *rates), _most(top, *rates)
                start += step
            elif not (step := step // 4):
                return None
        return np.maximum(found[0] * (1 - _SLACK), 0), found[1] * (1 + _SLACK)

    def _severities(
        self,
        centre: Floats,
        response: Floats,
        size: Floats,
        radius: Floats,
        ratings: Floats,
        severity: Severity | None,
        greatest: bool,
    ) -> _Severities | None:
        """None if they are too many."""
        start = (severity.start if severity else OVERLOAD) * (1 - 1e-12 if greatest else 1 + 1e-12)
        rated, moves = np.isfinite(ratings), size @ radius
        limits = np.where(rated, start * np.where(rated, ratings, 0), np.inf)
        box = (centre - moves).min(axis=1), (centre + moves).max(axis=1), limits.min(axis=1)
        parts = [(np.zeros(0, np.intp),) * 2 + (scipy.sparse.csr_matrix((0, len(centre))),)]
        for pairs in self._screen.pairs(*box):
            if (len(pairs) + sum(len(part[0]) for part in parts)) * centre.shape[1] > _MOST_HINGES:
                return None
            rows = pairs.rows(len(centre))
            flows, room = rows @ centre, limits[pairs.line] - abs(rows) @ moves
            for sign in (1, -1):
                own = np.flatnonzero((sign * flows > room).any(axis=1))
                parts.append((pairs.outage[own], pairs.line[own], sign * rows[own]))
        outage, line = (np.concatenate([part[k] for part in parts]) for k in range(2))
        rows = scipy.sparse.vstack([part[2] for part in parts], "csr")
        # A branch without a limit in some box is given one that it cannot reach.
        excess = rows @ centre - np.minimum(limits, 1e15)[line]
        hinges = Hinges(excess, rows, line, response, size, radius)
        outages, place = np.unique(outage, return_inverse=True)
        members, by_outage = (
            self._screen.outages.causes.members(outages),
            adder(place, len(outages)),
        )
        if severity is None:
            sure = 1.0 * (by_outage @ (hinges.most if greatest else hinges.least) > 0)
            return _Severities(members, sure, sure, lambda weights: (weights * sure).sum(axis=0))
        slopes = severity.ramp / ratings[line]
        bound = hinges.greatest if greatest else hinges.smallest
        least, most = (by_outage @ (slopes * end) for end in (hinges.least, hinges.most))
        return _Severities(members, least, most, lambda weights: bound(weights[place] * slopes))


def _per_cause(found: _Severities, values: Floats, causes: int) -> Floats:
    """The values of the outages with one cause, and 0 for the other causes."""
    spread, alone = np.zeros((causes, values.shape[1])), found.members[:, 1] < 0
    spread[found.members[alone, 0]] = values[alone]
    return spread


def _odds(found: _Severities, rates: Chances) -> Floats:
    first, second = found.members.T
    odds = rates.odds[first] * np.where(second[:, None] < 0, 1, rates.odds[second])
    return np.broadcast_to(odds, found.most.shape)


def _most(found: _Severities, low: Chances, high: Chances) -> Floats:
    """For any t, ``log A <= log t + A / t - 1``, which parts the causes. Against all rates at their
    upper ends, a cause then gains at most ``t dm - d(odds) * severity`` by lowering its own. That
    is a hinge in its severity, and so lies below a chord."""
    odds = _odds(found, high)
    plain = scale = found.bound(odds)
    best = plain * np.exp(-low.expected.sum(axis=0))
    more, gained = high.expected - low.expected, high.odds - low.odds
    least, most = (_per_cause(found, end, len(more)) for end in (found.least, found.most))
    alone = found.members[:, 1:] < 0
    for _ in range(2 if more.any() else 0):
        at_least, at_most = (np.maximum(scale * more - gained * end, 0) for end in (least, most))
        chord = (at_least - at_most) / np.where(most > least, most - least, np.inf)
        weights = np.maximum(odds - alone * chord[found.members[:, 0]], 0)
        total = found.bound(weights) + (at_least + chord * least).sum(axis=0)
        exponent = total / np.where(scale > 0, scale, 1) - 1 - high.expected.sum(axis=0)
        best = np.where(scale > 0, np.minimum(best, scale * np.exp(np.minimum(exponent, 50))), best)
        scale = np.clip(total - scale * (more * (at_most > 0)).sum(axis=0), plain / 100, plain)
    return np.asarray(best)


def _least(found: _Severities, low: Chances, high: Chances) -> Floats:
    """Against all rates at their lower ends, raising a cause's costs ``exp(-dm)`` and adds at least
    ``dm * exp(m) * severity`` to A. The logarithm of that is concave, so the least is where the
    mildest causes are at their upper ends, and the others at their lower."""
    plain = np.maximum(found.bound(_odds(found, low)), 0)
    gain = _per_cause(found, found.least, len(low.odds)) * (1 + low.odds)
    order = np.argsort(gain, axis=0)
    more = np.take_along_axis(np.broadcast_to(high.expected - low.expected, gain.shape), order, 0)
    added = (more * np.take_along_axis(gain, order, 0)).cumsum(axis=0)
    raised = ((plain + added) * np.exp(-more.cumsum(axis=0))).min(axis=0)
    return np.asarray(np.minimum(plain, raised) * np.exp(-low.expected.sum(axis=0)))
