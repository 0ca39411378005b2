"""Guessing the binding constraints of many samples at once, where few of them share a region.

This is Newton's method on the prices of the rows, with an exact search along each step. It is not
precise enough to settle ties, but from its guess the active-set method mostly needs no step.
"""

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid.grid.dc.opf._program import QuadraticProgram, Sides

_STEPS = 60
# Variables times samples worked on at once.
_BLOCK_ENTRIES = 2**16
# What the guess may miss a bound by, in units of the program's tolerance.
_LENIENCE = 1e4


def guess_sides(program: QuadraticProgram, lower: Floats, upper: Floats) -> Sides:
    """A side vector for each column of bounds, as rows."""
    step = max(_BLOCK_ENTRIES // len(program.cost), 64)
    blocks = [slice(start, start + step) for start in range(0, lower.shape[1], step)]
    return np.vstack(
        [_guess(program, lower[:, at].T.copy(), upper[:, at].T.copy()) for at in blocks]
    )


def _guess(program: QuadraticProgram, lower: Floats, upper: Floats) -> Sides:
    size, rows, give = len(program.cost), program.rows, 1 / program.curvature
    cost = program.cost if program.penalty is None else program.cost + program.penalty
    tolerance = _LENIENCE * program.tolerance
    sides = np.zeros(lower.shape, np.int8)
    sides[:, size : size + program.equalities] = 1
    # What each variable would be at the rows' prices, if it had no bounds.
    wish = np.tile(-cost * give, (len(lower), 1))
    prices = np.zeros((len(lower), len(rows)))
    samples, side = np.arange(len(lower)), sides[:, size:].copy()
    stuck = np.zeros(len(lower), bool)
    for count in range(_STEPS + 1):
        least, most = lower[:, :size], upper[:, :size]
        values = np.minimum(np.maximum(wish, least), most) @ rows.T
        above, below = values - upper[:, size:], values - lower[:, size:]
        settled = (np.abs(np.where(side > 0, above, below) * side) <= tolerance).all(axis=1)
        excess = np.maximum(above, -below) * (side == 0)
        each, worst = np.arange(len(side)), excess.argmax(axis=1)
        adding = settled & (excess[each, worst] > tolerance)
        done = (settled & ~adding) | stuck | (count == _STEPS)
        at_bounds = np.where(wish[done] <= least[done], -1, wish[done] >= most[done])
        sides[samples[done]] = np.hstack([at_bounds, side[done]])
        if done.all():
            break
        side[adding, worst[adding]] = np.where(above[adding, worst[adding]] > 0, 1, -1)
        residual = np.where(side > 0, above, below) * (side != 0)
        if done.any():
            state = samples, side, prices, wish, lower, upper, residual
            samples, side, prices, wish, lower, upper, residual = (part[~done] for part in state)
            least, most = lower[:, :size], upper[:, :size]

        direction = _newton(rows, give * ((wish > least) & (wish < most)), side != 0, residual)
        pull = direction @ rows
        length = _search(wish, least, most, pull, give, (direction * residual).sum(axis=1))
        fading = side * direction < 0
        fading[:, : program.equalities] = False
        room = np.divide(-prices, direction, out=np.full(prices.shape, np.inf), where=fading)
        length = np.minimum(length, room.min(axis=1))
        stuck = np.isinf(length)
        length = np.where(stuck, 0, length)[:, None]
        wish -= length * pull * give
        prices += length * direction
        side[room <= length] = prices[room <= length] = 0
    return sides


def _newton(rows: Floats, give: Floats, binding: Bools, residual: Floats) -> Floats:
    """The direction in which the prices move, scaled to a largest entry of 1."""
    used = np.flatnonzero(binding.any(axis=0))
    count, kept = len(used), binding[:, used]
    products = (rows[used, None] * rows[used]).reshape(count * count, -1)
    hessian = (give @ products.T).reshape(-1, count, count) * (kept[:, :, None] & kept[:, None])
    # With too few free variables the prices move where those are not affected.
    scale = np.einsum("sii->s", hessian)
    hessian += np.where(scale > 0, 1e-13 * scale, 1)[:, None, None] * np.eye(count)
    direction = np.zeros(residual.shape)
    direction[:, used] = np.linalg.solve(hessian, residual[:, used, None])[..., 0]
    return direction / np.maximum(np.abs(direction).max(axis=1, keepdims=True), 1e-300)


def _search(
    wish: Floats, least: Floats, most: Floats, pull: Floats, give: Floats, need: Floats
) -> Floats:
    """How far the prices move until the variables have made up ``need``; inf if they never do."""
    pull = np.where(np.abs(pull) < 1e-12, 1e-30, pull)
    speed = pull * give
    one, other = (wish - least) / speed, (wish - most) / speed
    enter, leave = np.minimum(one, other), np.maximum(one, other)
    weight = pull * speed * (leave > 0) * (pull != 1e-30)
    # The rate at which the need is made up changes where a variable leaves or reaches a bound.
    times = np.maximum(np.hstack([enter, leave]), 0)
    order = times.argsort(axis=1) + times.shape[1] * np.arange(len(times))[:, None]
    times, slope = times.take(order), np.hstack([weight, -weight]).take(order).cumsum(axis=1)
    slope[slope < 1e-14 * np.maximum.accumulate(slope, axis=1)] = 0
    made = (np.diff(times, axis=1) * slope[:, :-1]).cumsum(axis=1)
    each, last = np.arange(len(made)), (made >= need[:, None]).argmax(axis=1)
    enough = (made[each, last] >= need) & (slope[each, last] > 0)
    before = np.where(last > 0, made[each, last - 1], 0)
    rest = np.divide(need - before, slope[each, last], out=np.full(len(need), np.inf), where=enough)
    return times[each, last] + rest
