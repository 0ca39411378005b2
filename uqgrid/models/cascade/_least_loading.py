"""The changes of output that minimise the sum of loading**10.

A general solver takes milliseconds for such a problem. This is Newton's method with an active set.
"""

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.models._switching import add_multiple, dot, solve_definite

_ITERATIONS = 200
# A full step that gains less than this share of the objective and moves less than this many MW is
# the last. The gain alone says little where an overload that cannot be eased dwarfs the rest.
_TOLERANCE, _SMALL_MOVE = 1e-6, 0.05
# MW from a limit at which a generator counts as being at it.
_AT_LIMIT = 1e-9


def least_loading(loading: Floats, slopes: Floats, lower: Floats, upper: Floats) -> Floats:
    """The x between ``lower`` and ``upper`` that adds up to 0, for ``loading + x @ slopes``.

    Every step keeps to the limits and lowers the objective, so x is always a valid redispatch.
    """
    size, branches = slopes.shape
    x, y, peak = np.zeros(size), np.zeros(branches), 0.0
    for branch in range(branches):
        peak = max(peak, abs(loading[branch]))
    # The objective is homogeneous, so this changes no solution and keeps the powers finite.
    scale = 1 / peak
    add_multiple(y, scale, loading)
    eighth, work, shift = np.empty(branches), np.empty(branches), np.empty(branches)
    gradient, direction, free = np.empty(size), np.empty(size), np.empty(size, np.intp)
    hessian, table = np.empty((size, size)), np.empty((size, size + 2))
    for _ in range(_ITERATIONS):
        value = 0.0
        for branch in range(branches):
            square = y[branch] * y[branch]
            eighth[branch] = (square * square) * (square * square)
            value += eighth[branch] * square
        for i in range(size):
            for branch in range(branches):
                work[branch] = slopes[i, branch] * eighth[branch]
            gradient[i] = scale * dot(work, y)
            for j in range(i + 1):
                hessian[i, j] = hessian[j, i] = 9 * scale * scale * dot(work, slopes[j])
        gain = _descend(direction, gradient, hessian, x, lower, upper, free, table)

        # Newton's step for the objective's fifth root, which is nearly quadratic.
        share = gain / max(value, 1e-300)
        if not (share > _TOLERANCE * _TOLERANCE and value > 1e-60):
            break
        step = full = 1 / max(1 - 8 * share, 1 / 9)
        largest = 0.0
        for branch in range(branches):
            shift[branch] = 0.0
        for i in range(size):
            if direction[i] != 0:
                step = min(
                    step, ((upper[i] if direction[i] > 0 else lower[i]) - x[i]) / direction[i]
                )
                largest = max(largest, abs(direction[i]))
                add_multiple(shift, scale * direction[i], slopes[i])
        # The step is shortened until it gains a fair part of its promise.
        while step > 0 and _objective(y, step, shift) > value * (1 + 1e-13) - 0.5 * step * gain:
            step = 0.3 * step if step > 1e-30 else 0.0
        add_multiple(y, step, shift)
        for i in range(size):
            x[i] = min(max(x[i] + step * direction[i], lower[i]), upper[i])
        if not (step > 0 and (share > _TOLERANCE or step * largest > _SMALL_MOVE or step < full)):
            break
    return x


def _objective(y: Floats, step: float, shift: Floats) -> float:
    total = 0.0
    for branch in range(len(y)):
        moved = y[branch] + step * shift[branch]
        square = moved * moved
        total += (square * square) * (square * square) * square
    return total


def _descend(
    direction: Floats,
    gradient: Floats,
    hessian: Floats,
    x: Floats,
    lower: Floats,
    upper: Floats,
    free: Ints,
    table: Floats,
) -> float:
    """Write a feasible direction of descent. Returns its fall, in tenths of the objective's.

    ``free`` and ``table`` are room to work in.
    """
    # The best exchange between two generators shows what the marginal gain is worth.
    up, down, low, high, inside, price, ridge = 0, 0, np.inf, -np.inf, 0, 0.0, 1e-200
    for i in range(len(x)):
        rises, falls = x[i] < upper[i] - _AT_LIMIT, x[i] > lower[i] + _AT_LIMIT
        if rises and gradient[i] < low:
            up, low = i, gradient[i]
        if falls and gradient[i] > high:
            down, high = i, gradient[i]
        if rises and falls:
            inside, price = inside + 1, price + gradient[i]
        # Generators at one bus make the Hessian singular, and lightly loaded branches nearly so.
        # With less of a ridge, rounding moves the result.
        ridge += 1e-9 * hessian[i, i]
    if not high > low:
        return 0.0
    curvature = hessian[up, up] + hessian[down, down] - 2 * hessian[up, down] + 3 * ridge
    amount = (high - low) / curvature

    price, count = price / inside if inside > 0 else (low + high) / 2, len(x)
    for i in range(len(x)):
        gradient[i] -= price
        free[i], direction[i] = i, -gradient[i]
    # Generators that a direction would take past a limit are held, first for steepest descent.
    for attempt in range(len(x) + 2 if len(x) > 2 else 0):
        kept = 0
        for index in range(count):
            i = free[index]
            rises, falls = x[i] < upper[i] - _AT_LIMIT, x[i] > lower[i] + _AT_LIMIT
            unmoved = direction[i] == 0 and (attempt > 0 or (rises and falls))
            if unmoved or (rises and direction[i] > 0) or (falls and direction[i] < 0):
                free[kept] = i
                kept += 1
        if attempt > 0 and kept == count:
            gain = -dot(gradient, direction)
            # At a corner, Newton's direction may be blocked on all sides when an exchange is not.
            if gain >= 0.01 * (high - low) * amount:
                return gain
            break
        count = kept
        _newton(direction, gradient, hessian, ridge, free, count, table)
    for i in range(len(x)):
        direction[i] = 0.0
    direction[up], direction[down] = amount, -amount
    return (high - low) * amount


def _newton(
    direction: Floats,
    gradient: Floats,
    hessian: Floats,
    ridge: float,
    free: Ints,
    count: int,
    table: Floats,
) -> None:
    """Write Newton's direction for the first ``count`` of the free variables, with a sum of 0."""
    for i in range(len(direction)):
        direction[i] = 0.0
    for i in range(count):
        for j in range(count):
            table[i, j] = hessian[free[i], free[j]]
        table[i, i] += ridge
        table[i, count], table[i, count + 1] = gradient[free[i]], 1.0
    solve_definite(table, count, 2)
    pulled = spread = total = 0.0
    for i in range(count):
        pulled, spread = pulled + table[i, count], spread + table[i, count + 1]
    for i in range(count if count > 1 else 0):
        direction[free[i]] = pulled / spread * table[i, count + 1] - table[i, count]
        total += direction[free[i]]
    for i in range(count):
        direction[free[i]] -= total / count
