"""The move that rises most on the lowest of a few planes, for many such problems at once.

Each is a small linear program. A solver's call for each would cost more than the model does, so
they take the steps of one interior-point method together.
"""

import numpy as np

from uqgrid._core.arrays import Floats

_ITERATIONS = 12
_CENTRING = 0.15
_DAMPING = 0.98
# A move this near to a bound, as a share of the room between them, is taken to it.
_SNAP = 0.01


def best_moves(slopes: Floats, gaps: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """Per row, the move within bounds that maximises the least of ``gaps + slopes @ move``.

    ``slopes`` are rows by planes by axes. The first plane passes through the present point, and a
    plane with an infinite gap is ignored. Returns the moves, and each plane's weight in them.
    """
    moves = np.where(slopes[:, 0] > 0, most, np.where(slopes[:, 0] < 0, least, 0))
    heights = gaps + (slopes @ moves[..., None])[..., 0]
    weights = np.zeros(gaps.shape)
    weights[:, 0] = 1
    if not (rows := np.flatnonzero(heights.min(axis=1) < heights[:, 0] * (1 - 1e-6))).size:
        return moves, weights
    live = np.isfinite(gaps[rows])
    slopes, least, most = slopes[rows] * live[..., None], least[rows], most[rows]
    rises, falls = (slopes > 0).any(axis=1), (slopes < 0).any(axis=1)
    disputed = rises & falls
    start = np.where(falls, least, np.where(rises, most, 0))
    # Only the axes on which the planes disagree are left to choose.
    axes = np.argsort(~disputed, axis=1, kind="stable")[:, : max(disputed.sum(axis=1).max(), 1)]
    room = np.take_along_axis((most - least) * disputed, axes, 1)
    matrix = np.take_along_axis(slopes, axes[:, None], 2) * room[:, None]
    offsets = np.where(live, gaps[rows], 0) + (slopes @ start[..., None])[..., 0]
    scale = np.maximum(np.abs(matrix).sum(axis=2).max(axis=1, keepdims=True), 1e-300)
    # A plane that lies higher than the others can rise is moved down to there.
    floor = np.where(live, offsets, np.inf).min(axis=1, keepdims=True)
    offsets = np.where(live, np.minimum(offsets - floor, 3 * scale), 3 * scale) / scale
    shares, weights[rows] = _interior_point(matrix / scale[..., None], offsets, room > 0)
    shares = np.where(np.abs(shares - 0.5) > 0.5 - _SNAP, np.rint(shares), shares)
    start[np.arange(len(rows))[:, None], axes] += shares * room
    moves[rows] = start
    return moves, weights


def _interior_point(matrix: Floats, offsets: Floats, real: np.ndarray) -> tuple[Floats, Floats]:
    """The y in the unit cube with the greatest ``min(offsets + matrix @ y)``, and the duals."""
    count, planes, _ = matrix.shape
    pairs = planes + 2 * real.sum(axis=1, keepdims=True)
    y, w = np.full(real.shape, 0.5), np.full(offsets.shape, 1 / planes)
    slack = offsets + matrix.sum(axis=2) / 2
    slack += 0.1 - slack.min(axis=1, keepdims=True)
    pull = (w[:, None] @ matrix)[:, 0]
    up, down = np.maximum(pull, 0) + 0.5 / pairs, np.maximum(-pull, 0) + 0.5 / pairs
    system, right = np.ones((count, planes + 1, planes + 1)), np.zeros((count, planes + 1, 1))
    system[:, -1, -1], diagonal = 0, np.arange(planes)
    for _ in range(_ITERATIONS):
        rest = 1 - y
        gap = ((up * rest + down * y) * real).sum(axis=1) + (w * slack).sum(axis=1)
        mu = _CENTRING * gap[:, None] / pairs
        scaled = 1 / (up / rest + down / y)
        residual = (mu / rest - up - mu / y + down) * scaled
        system[:, :-1, :-1] = (matrix * scaled[:, None]) @ matrix.swapaxes(1, 2)
        system[:, diagonal, diagonal] *= 1 + 1e-13
        system[:, diagonal, diagonal] += slack / w
        right[:, :-1] = (mu / w - slack)[..., None] + matrix @ residual[..., None]
        dw = np.linalg.solve(system, right)[:, :-1, 0]
        dy = (dw[:, None] @ matrix)[:, 0] * scaled - residual
        ds = (mu - slack * dw) / w - slack
        dup, ddown = (mu + up * dy) / rest - up, (mu - down * dy) / y - down
        primal = _step(np.maximum(dy / rest, -dy / y), -ds / slack)
        dual = _step(np.maximum(-dup / up, -ddown / down) * real, -dw / w)
        y, slack = y + primal * dy, slack + primal * ds
        w, up, down = w + dual * dw, up + dual * dup, down + dual * ddown
    return y, w


def _step(one: Floats, other: Floats) -> Floats:
    """The share of a step that keeps all positive, given what share each would lose."""
    worst = np.maximum(one.max(axis=1), other.max(axis=1))
    return (_DAMPING / np.maximum(worst, _DAMPING))[:, None]
