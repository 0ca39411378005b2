"""A dual active-set method (Goldfarb and Idnani, 1983) for one sample of the dispatch program.

The plain method changes one constraint a step, and always ends. It is first tried with *bold*
steps, which change many: they are dropped if they bring an earlier set of constraints back.
"""

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.dc.opf._program import (
    PASSED,
    BindingSet,
    Bounds,
    Infeasible,
    Optimum,
    QuadraticProgram,
    Sides,
)

# The most that the tolerances are widened when rounding brings a set of constraints back.
MOST_LENIENCE = 1e4
# Soft rows that one step may move to their other side.
_MOST_SWITCHES = 128


def solve(
    program: QuadraticProgram, bounds: Bounds, start: Sides | None
) -> Optimum | Infeasible | None:
    """Solve one sample, from the binding set of a similar one. None means the method failed."""
    for known, bold in ((start, True), (None, True), (None, False))[start is None :]:
        side = np.zeros(len(bounds.lower), np.int8)
        if known is None:
            side[: len(program.cost)] = -1
        else:
            side[: len(known)] = known
        try:
            return _iterate(program, bounds, side, bold)
        except np.linalg.LinAlgError:
            continue
    return None


def _iterate(
    program: QuadraticProgram, bounds: Bounds, side: Sides, bold: bool
) -> Optimum | Infeasible:
    lower, upper, toll = bounds.lower, bounds.upper, bounds.toll
    wide = lower < upper
    seen: set[bytes] = set()
    lenience = 1.0
    for count in range(200 + 20 * len(side)):
        if (key := side.tobytes()) in seen or (bold and count > 50 + 4 * len(side)):
            # Without bold steps, only rounding can bring a set back.
            lenience, bold = lenience if bold else 4 * lenience, False
            seen.clear()
            if lenience > MOST_LENIENCE:
                break
        seen.add(key)

        point = BindingSet(program, side).optimum(bounds)
        wrong = side * point.multipliers < -lenience * point.tolerance
        if (released := wrong & wide).any():
            side[released] = 0
            continue
        excess = np.maximum(lower - point.values, point.values - upper) * (side == 0)
        if toll is not None:
            if (dear := point.multipliers > toll + lenience * point.toll_noise).any():
                side[dear] = PASSED
                continue
            passed = point.face.size + point.face.passed
            excess[passed] = upper[passed] - point.values[passed]
        violated = (excess > lenience * program.tolerance).nonzero()[0]
        if not violated.size:
            # Equal bounds bind on either side. Record the one that holds if they part.
            point.face.side[wrong] *= -1
            return point
        if bold and len(violated) > 1 and _change_many(point, bounds, side, violated, excess):
            continue
        worst = int(excess.argmax())
        if proof := _bind(point, bounds, side, wide, worst, excess[worst], bold):
            return proof
    raise np.linalg.LinAlgError


def _change_many(
    point: Optimum, bounds: Bounds, side: Sides, violated: Ints, excess: Floats
) -> bool:
    """Bind variables that the binding rows do not need, or else move soft rows across."""
    face = point.face
    spare = face.extra[excess[face.extra] > face.program.tolerance]
    if len(spare) > 1:
        above = point.values[spare] > bounds.upper[spare]
        # Binding one kind drives the others further out, so those stay bound.
        up = excess[spare] @ np.where(above, 1, -1) > 0
        side[spare[above == up]] = 1 if up else -1
        return True
    if bounds.toll is None or len(soft := violated[np.isfinite(bounds.toll[violated])]) < 2:
        return False
    soft = soft[np.argsort(-excess[soft], kind="stable")[:_MOST_SWITCHES]]
    rows, tolls = face.program.rows[soft - face.size], bounds.toll[soft]
    moved, change = face.push(rows.T)
    signed = np.where(side[soft] == PASSED, -tolls, tolls)
    # As many as leave every multiplier right, and each raise the dual objective.
    held = ((side & 1 != 0) & (bounds.lower < bounds.upper)).nonzero()[0]
    multipliers = point.multipliers[held, None] + (change[held] * signed).cumsum(axis=1)
    right = (side[held, None] * multipliers >= 0) & (multipliers <= bounds.toll[held, None])
    left = excess[soft] + np.sign(signed) * np.einsum("ij,ji->i", rows, (moved * signed).cumsum(1))
    soft = soft[np.logical_and.accumulate(right.all(axis=0) & (left >= 0))]
    side[soft] = PASSED - side[soft]
    return bool(soft.size)


def _bind(
    point: Optimum, bounds: Bounds, side: Sides, wide: Bools, index: int, excess: float, bold: bool
) -> Infeasible | None:
    """Move the price of a violated constraint until it holds, releasing those in the way."""
    face, multipliers, toll = point.face, point.multipliers, bounds.toll
    program, size = face.program, face.size
    direction = 1 if point.values[index] > bounds.upper[index] else -1
    bound, reach = 1 if side[index] else direction, np.inf if toll is None else toll[index]
    across = PASSED - side[index]
    if index < size:
        normal = np.zeros((size, 1))
        normal[index] = direction
    else:
        normal = direction * program.rows[index - size, :, None]
    while True:
        moved, change = (part[:, 0] for part in face.push(normal))
        rate = float(program.curvature @ moved**2)
        fading = ((side * change < 0) & wide).nonzero()[0]
        room, becomes = -multipliers[fading] / change[fading], np.zeros(len(fading), np.int8)
        if toll is not None:
            rising = ((change > 0) & (side == 1) & np.isfinite(toll)).nonzero()[0]
            room = np.concatenate([room, (toll[rising] - multipliers[rising]) / change[rising]])
            fading = np.concatenate([fading, rising])
            becomes = np.concatenate([becomes, np.full(len(rising), PASSED, np.int8)])
        room = np.maximum(room, 0)
        step = min(room.min(initial=np.inf), reach)
        if rate > 0 and excess <= rate * step:
            side[index] = bound
            return None
        if step == np.inf:
            change[index] = direction
            return Infeasible(change)
        if step == reach:
            side[index] = across
            return None
        if bold:
            end = min(excess / rate if rate > 0 else np.inf, reach)
            near = np.argsort(room, kind="stable")[: np.count_nonzero(room < end)]
            steps, those = room[near], fading[near]
            span = np.where(those < size, bounds.upper[those] - bounds.lower[those], np.inf)
            given = (span * np.abs(change[those])).cumsum() + rate * steps
            if (last := int(np.searchsorted(given, excess))) > 0 and (
                last < len(near) or end < np.inf
            ):
                # The first variables cross their whole range before the constraint holds.
                crossing, at = those[:last], steps[last] if last < len(near) else steps[-1]
                lasts = span[:last] * program.curvature[crossing] / np.abs(change[crossing])
                side[crossing] *= np.where(steps[:last] + lasts <= at, -1, 0)
                side[those[last : last + 1]] = becomes[near[last : last + 1]]
                side[index] = bound
                return None
        multipliers = multipliers + step * change
        excess, reach = excess - step * rate, reach - step
        side[fading[room <= step]] = becomes[room <= step]
        face = BindingSet(program, side)
