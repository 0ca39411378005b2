"""The least and greatest value of a quantile or CDF over a box of parameters."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats

Function = Callable[[Floats, Mapping[str, Any]], Floats]
Box = Mapping[str, tuple[Any, Any]]

_STARTS = 3
_HALVINGS = 22
_BLOCK = 20_000


def envelope(
    function: Function, at: Floats, box: Box, curved: tuple[str, ...]
) -> tuple[Floats, Floats]:
    """Bound ``function(at, parameters)`` elementwise.

    The function is monotone in each parameter outside ``curved``, so their ends are enough. An
    extreme over the curved ones may lie anywhere, and is searched for.
    """
    wide = [name for name, (low, high) in box.items() if np.any(low != high)]
    searched = [name for name in wide if name in curved]
    ends = [name for name in wide if name not in curved]
    least, most = np.full(at.shape, np.inf), np.full(at.shape, -np.inf)
    for corner in product((0, 1), repeat=len(ends)):
        values = {name: low for name, (low, _) in box.items()}
        values |= {name: box[name][end] for name, end in zip(ends, corner, strict=True)}
        if searched:
            low, high = _search(function, at, values, {name: box[name][1] for name in searched})
        else:
            low = high = function(at, values)
        least, most = np.minimum(least, low), np.maximum(most, high)
    return least, most


def _search(
    function: Function, at: Floats, lows: Mapping[str, Any], highs: Mapping[str, Any]
) -> tuple[Floats, Floats]:
    """Scan a grid over the parameters in ``highs``, then close in on its best few points."""
    count = len(highs)
    levels = {1: 33, 2: 9}.get(count, 5)
    grid = np.array(list(product(np.linspace(0, 1, levels), repeat=count)))
    moves = np.array(list(product((0, -1, 1), repeat=count)))

    def flat(value: Any) -> Floats:
        return np.broadcast_to(value, at.shape).reshape(-1, 1)

    points = flat(at)
    lows, highs = ({name: flat(value) for name, value in side.items()} for side in (lows, highs))

    def scores(rows: Any, shares: Floats) -> Floats:
        values = {name: low[rows] for name, low in lows.items()}
        for axis, (name, high) in enumerate(highs.items()):
            low, share = values[name], shares[..., axis]
            with np.errstate(invalid="ignore"):
                between = np.where(share == 1, high[rows], low + share * (high[rows] - low))
            values[name] = np.where(low == high[rows], low, between)
        return function(points[rows], values)

    def lowest(sign: int, rows: Any, shares: Floats) -> Floats:
        # NaN marks parameters that give no distribution, such as 2.5 trials.
        score = sign * scores(rows, shares)
        return np.where(np.isnan(score), np.inf, score)

    found = np.empty((2, at.size))
    for block in np.array_split(np.arange(at.size), at.size // _BLOCK + 1):
        for side, sign in enumerate((1, -1)):
            best = np.argsort(lowest(sign, block, grid[None]), axis=1)[:, :_STARTS]
            rows, share = np.repeat(block, _STARTS), grid[best.ravel()]
            each = np.arange(len(rows))
            for step in 0.5 ** np.arange(1, _HALVINGS) / (levels - 1):
                nearby = np.clip(share[:, None] + step * moves, 0, 1)
                score = lowest(sign, rows, nearby)
                share = nearby[each, score.argmin(axis=1)]
            found[side, block] = sign * score.min(axis=1).reshape(-1, _STARTS).min(axis=1)
    return found[0].reshape(at.shape), found[1].reshape(at.shape)
