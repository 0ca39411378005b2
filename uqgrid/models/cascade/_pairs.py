"""The choice of generators for a redispatch: a pair per overloaded branch, near and effective."""

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models.cascade._flows import packed
from uqgrid.models.cascade._islands import Islands

# Pairs scored at once.
_BLOCK_ENTRIES = 2**17
# MW. Less room or relief than this is none.
_USEFUL = 1e-6


def choose_pairs(
    islands: Islands,
    state: Ints,
    branch: Ints,
    excess: Floats,
    effect: Floats,
    room: tuple[Floats, Floats],
) -> tuple[Ints, Ints, Bools]:
    """For each overload, the generator to raise, the one to lower, and whether they help at all.

    Args:
        islands: Of the batch.
        state, branch, excess: Each overload, and the MW by which it passes its limit.
        effect: Overloads by generators: the MW that it gains per MW of their output.
        room: States by generators: the MW by which each can go up, and down.
    """
    system = islands.system
    hops = system.graph.hops(islands.states.tripped[state], branch, system.unit_bus)
    reachable = np.isfinite(hops)
    hops[~reachable] = 0
    farthest = np.ones(len(islands.states))
    np.maximum.at(farthest, state, hops.max(axis=1))

    sides = []
    for spare in room:
        units, used = packed((spare[state] > _USEFUL) & reachable)
        if not units.size:
            return state, state, np.zeros(len(state), bool)
        rows = np.arange(len(state))[:, None]
        sides.append(
            (units, spare[state[:, None], units] * used, effect[rows, units], hops[rows, units])
        )
    (ups, up_room, up_effect, up_hops), (downs, down_room, down_effect, down_hops) = sides

    best, helps = np.empty(len(state), np.intp), np.empty(len(state), bool)
    step = max(_BLOCK_ENTRIES // (ups.shape[1] * downs.shape[1]), 1)
    for first in range(0, len(state), step):
        at = slice(first, first + step)
        relief = down_effect[at, None, :] - up_effect[at, :, None]
        relief *= np.minimum(up_room[at, :, None], down_room[at, None, :])
        relief = relief.reshape(len(relief), -1)
        score = np.minimum(relief / excess[at, None], 1)
        score *= -farthest[state[at], None]
        score += (up_hops[at, :, None] + down_hops[at, None, :]).reshape(score.shape)
        score[relief <= _USEFUL] = np.inf
        # Of pairs with equal scores the one with most relief wins, and of those the first.
        relief *= score <= score.min(axis=1, keepdims=True) + 1e-9
        most = relief.max(axis=1, keepdims=True)
        best[at], helps[at] = (relief >= most - _USEFUL / 2).argmax(axis=1), most[:, 0] > _USEFUL
    up, down = np.divmod(best, downs.shape[1])
    return ups[rows[:, 0], up], downs[rows[:, 0], down], helps
