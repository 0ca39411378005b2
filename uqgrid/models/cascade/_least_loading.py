"""The changes of output that minimise the sum of loading**10, for many small problems at once.

A general solver takes milliseconds for each. This is Newton's method with an active set, on all
of them together.
"""

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints

_ITERATIONS = 200
# A full step that gains less than this share of the objective and moves less than this many MW is
# the last. The gain alone says little where an overload that cannot be eased dwarfs the rest.
_TOLERANCE, _SMALL_MOVE = 1e-6, 0.05
# MW from a limit at which a generator counts as being at it.
_AT_LIMIT = 1e-9


def least_loading(loading: Floats, sensitivity: Floats, lower: Floats, upper: Floats) -> Floats:
    """The x between ``lower`` and ``upper`` that adds up to 0, for ``loading + x @ sensitivity``.

    Every step keeps to the limits and lowers the objective, so x is always a valid redispatch.
    """
    result = np.zeros(lower.shape)
    x, todo = result.copy(), np.arange(len(lower))
    # The objective is homogeneous, so this changes no solution and keeps the powers finite.
    peak = np.abs(loading).max(axis=1, keepdims=True)
    y, slopes = loading / peak, sensitivity / peak[:, :, None]
    for _ in range(_ITERATIONS):
        square = np.square(y)
        eighth = np.square(square)
        eighth *= eighth
        weighted = slopes * eighth[:, None]
        value = np.einsum("pl,pl->p", eighth, square)
        gradient = np.einsum("prl,pl->pr", weighted, y)
        hessian = 9 * (weighted @ slopes.transpose(0, 2, 1))
        direction, gain = _direction(
            gradient, hessian, x < upper - _AT_LIMIT, x > lower + _AT_LIMIT
        )

        # Newton's step for the objective's fifth root, which is nearly quadratic.
        share = gain / np.maximum(value, 1e-300)
        room = np.where(direction > 0, upper, lower) - x
        reach = np.divide(room, direction, out=np.full(x.shape, np.inf), where=direction != 0)
        full, reach = 1 / np.maximum(1 - 8 * share, 1 / 9), reach.min(axis=1)
        step = np.minimum(full, reach) * ((share > _TOLERANCE**2) & (value > 1e-60))
        y = _advance(y, (direction[:, None] @ slopes)[:, 0], step, value, gain)
        x = np.clip(x + step[:, None] * direction, lower, upper)
        result[todo] = x
        moving = (share > _TOLERANCE) | (step * np.abs(direction).max(axis=1) > _SMALL_MOVE)
        going = (step > 0) & (moving | (step < full))
        if not going.all():
            if not going.any():
                break
            todo, x, y, slopes, lower, upper = (
                a[going] for a in (todo, x, y, slopes, lower, upper)
            )
    return result


def _advance(y: Floats, shift: Floats, step: Floats, value: Floats, gain: Floats) -> Floats:
    """The loadings after ``step``, which is shortened until it gains a fair part of its promise."""

    def too_long(moved: Floats, rows: Ints | slice) -> Bools:
        square = np.square(moved)
        with np.errstate(over="ignore"):
            after = np.einsum("pl,pl->p", np.square(np.square(square)), square)
        return after > value[rows] * (1 + 1e-13) - 0.5 * step[rows] * gain[rows]

    moved = y + step[:, None] * shift
    rows = np.flatnonzero(too_long(moved, slice(None)))
    while rows.size:
        step[rows] *= 0.3 * (step[rows] > 1e-30)
        moved[rows] = y[rows] + step[rows, None] * shift[rows]
        rows = rows[too_long(moved[rows], rows) & (step[rows] > 0)]
    return moved


def _direction(
    gradient: Floats, hessian: Floats, may_rise: Bools, may_fall: Bools
) -> tuple[Floats, Floats]:
    """A feasible direction of descent, and the fall along it in tenths of the objective's."""
    each, size = np.arange(len(gradient)), gradient.shape[1]
    # The best exchange between two generators shows what the marginal gain is worth.
    up = np.where(may_rise, gradient, np.inf).argmin(axis=1)
    down = np.where(may_fall, gradient, -np.inf).argmax(axis=1)
    low, high = gradient[each, up], gradient[each, down]
    gap = np.maximum(high - low, 0) * (may_rise[each, up] & may_fall[each, down])
    # Generators at one bus make the Hessian singular, and lightly loaded branches nearly so. With
    # less of a ridge, rounding moves the result, which then depends on the batch.
    ridge = 1e-9 * np.einsum("prr->p", hessian) + 1e-200
    hessian.reshape(len(each), -1)[:, :: size + 1] += ridge[:, None]
    amount = gap / (
        hessian[each, up, up] + hessian[each, down, down] - 2 * hessian[each, up, down] + ridge
    )
    exchange = np.zeros(gradient.shape)
    exchange[each, up] += amount
    exchange[each, down] -= amount
    if size == 2:
        return exchange, gap * amount

    inside = may_rise & may_fall
    count = inside.sum(axis=1)
    price = np.where(
        count > 0, (gradient * inside).sum(axis=1) / np.maximum(count, 1), (low + high) / 2
    )
    reduced = gradient - price[:, None]
    free = inside | (may_rise & (reduced < 0)) | (may_fall & (reduced > 0))
    direction, rows = np.empty(gradient.shape), each
    while rows.size:
        direction[rows] = found = _newton(reduced[rows], hessian[rows], free[rows])
        blocked = ((found > 0) & ~may_rise[rows]) | ((found < 0) & ~may_fall[rows])
        free[rows] &= ~blocked
        rows = rows[blocked.any(axis=1)]
    gain = -np.einsum("pr,pr->p", reduced, direction)
    # At a corner, Newton's direction may be blocked on all sides although an exchange is not.
    stuck = gain < 0.01 * gap * amount
    return np.where(stuck[:, None], exchange, direction), np.where(stuck, gap * amount, gain)


def _newton(gradient: Floats, hessian: Floats, free: Bools) -> Floats:
    """Newton's direction for the free variables, with a sum of 0."""
    matrix = np.where(free[:, :, None] & free[:, None, :], hessian, np.eye(free.shape[1]))
    solved = np.linalg.solve(matrix, np.stack([gradient * free, free], axis=2))
    totals = solved.sum(axis=1)
    price = totals[:, 0] / np.where(totals[:, 1] != 0, totals[:, 1], 1)
    direction = price[:, None] * solved[:, :, 1] - solved[:, :, 0]
    count = free.sum(axis=1, keepdims=True)
    direction -= direction.sum(axis=1, keepdims=True) / np.maximum(count, 1)
    return direction * (free & (count > 1))
