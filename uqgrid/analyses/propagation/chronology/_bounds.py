"""Bounds on totals, and the share of their width that each interval causes."""

from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid.analyses.optimizers import GradientSearch, Optimizer, function_range
from uqgrid.analyses.propagation.chronology._totals import Totals

# The rows that one set of slopes by differences may cost, for an output that nobody asked for.
_AFFORDABLE = 500_000
# The default search has at least so many evaluations, and so many rows.
_EVALUATIONS, _ROWS = 20, 200_000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Extremes:
    """The least and the greatest total that were seen, and at which points."""

    totals: Floats
    points: Floats

    @property
    def width(self) -> float:
        return float(self.totals[1] - self.totals[0])


def extremes(totals: Totals, output: str) -> Extremes:
    """From all points so far, whichever output they were evaluated for. NaN if any failed."""
    values = np.array([found[output] for found in totals.seen.values()])
    rows = [values.argmin(), values.argmax()]
    return Extremes(values[rows], np.array([*totals.seen])[rows])


def search(totals: Totals, output: str, optimizer: Optimizer | None, *, asked: bool) -> str:
    """Look for the extremes of a total, which `totals` remembers.

    Returns "proven" if they are known to be the true ones, "skipped" if the output was not
    ``asked`` for and would cost too much, "doubtful" if the search was unsure, or else "found".
    """
    count, run = len(totals.labels), totals.run
    assert run.space.timeline
    totals.of(output, np.array([np.zeros(count), np.ones(count)]))
    if np.isnan((found := extremes(totals, output)).width):
        return "found"
    proof = totals.enclosure(output)
    if proof and np.allclose(found.totals, proof, rtol=_ROUNDING, atol=0):
        return "proven"
    sloped = totals.slopes(output, found.points[1]) is not None
    free = np.ones(count, bool) if sloped or asked else _bearing(totals, output)
    rows = run.space.timeline.count * totals.draws
    if not (sloped or asked) and free.sum() * rows > _AFFORDABLE:
        return "skipped"
    budget = max(_EVALUATIONS + (0 if sloped else 5 * int(free.sum())), _ROWS // rows)

    def gradient(points: Floats) -> Floats:
        return np.array([totals.slopes(output, point) for point in points])

    # The same random numbers for every output, so that they share more of their points.
    result = function_range(
        lambda points: totals.of(output, points),
        np.where(free, 0, 0.5),
        np.where(free, 1, 0.5),
        optimizer or GradientSearch(budget),
        run.rng("bounds"),
        gradient=gradient if sloped else None,
        starts=np.where(free, extremes(totals, output).points, 0.5),
    )
    return "doubtful" if result.doubtful else "found"


def _bearing(totals: Totals, output: str) -> Bools:
    """The parameters of those inputs that move an output, as the cost is not moved by a rate."""
    count = len(totals.labels)
    mixed = totals.run.rng("bearing").random(count)
    free = np.zeros(count, bool)
    for name in dict.fromkeys(totals.owners):
        own = totals.owners == name
        for others in (0.0, 1.0):
            points = np.array([np.where(own, share, others) for share in (0, mixed, 1)])
            values = totals.of(output, points)
            if not np.ptp(values) <= _ROUNDING * np.abs(values).max():
                free |= own
                break
    return free


def importance(totals: Totals, output: str, checked: int) -> tuple[Floats, Bools]:
    """By what share the width falls if a parameter is at its midpoint, and where that is rough.

    The other parameters stay where they gave the extremes. With slopes, only the first ``checked``
    are evaluated, and the others are rough: of first order.
    """
    found, count = extremes(totals, output), len(totals.labels)
    shares, rough = np.zeros(count), np.zeros(count, bool)
    slopes = [totals.slopes(output, point) for point in found.points] if count > checked else [None]
    if all(slope is not None for slope in slopes):
        least, most = np.array(slopes) * (found.points - 0.5)
        shares, rough = (most - least) / found.width, ~rough
        rough[np.argsort(-shares, kind="stable")[:checked]] = False
    for index in np.flatnonzero(~rough):
        pinched = found.points.copy()
        pinched[:, index] = 0.5
        shares[index] = 1 - np.ptp(totals.of(output, pinched)) / found.width
    return shares, rough
