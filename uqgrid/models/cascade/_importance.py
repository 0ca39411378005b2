"""Which trips to follow at random: a guess at what each may cost, and a draw by that guess.

The guess only steers the effort. The weights undo it, so a poor one widens the intervals and
leaves the estimates unbiased.
"""

import numpy as np
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.compiled import compiled
from uqgrid.models.cascade._hashing import mix
from uqgrid.models.cascade._system import System

# Every trip is taken to cost at least this share of the mean flow, and of its own.
_FLOOR = 0.02
# Outages times branches worked on at once.
_BLOCK_ENTRIES = 2**16
_MANTISSA, _LAST_BIT = np.uint64(11), 2.0**-53


def danger(system: System, flows: Floats, generation: Floats, rating: Floats) -> Floats:
    """Per trigger, the MW that it would cut off or put on overloads in the intact grid."""
    network, ptdf, protection = system.network, system.sensitivities.ptdf, system.protection
    size, found = np.abs(flows), np.zeros(system.branches)
    found[network.bridges] = size[network.bridges]
    meshed = np.setdiff1d(network.live, network.bridges)
    slope = 1 / (protection.immediate - protection.delayed)
    for out in np.array_split(meshed, 1 + len(meshed) * system.branches // _BLOCK_ENTRIES):
        after, each = ptdf[network.start[out]] - ptdf[network.end[out]], np.arange(len(out))
        rest = 1 - after[each, out]
        after *= (flows[out] / np.where(np.abs(rest) > 1e-12, rest, 1))[:, None]
        after = np.abs(after + flows)
        after[each, out] = 0
        chance = np.clip((after / rating - protection.delayed) * slope, 0, 1)
        found[out] = np.einsum("kl,kl->k", chance, after)
    events = system.events @ np.r_[found + size, np.abs(generation)]
    return np.r_[found, events] + _FLOOR * max(size.mean(), 1)


@compiled
def candidates(
    rows: Ints,
    weight: Floats,
    key: NDArray[np.uint64],
    chances: NDArray[np.float32],
    flows: NDArray[np.float32],
    overloaded: Bools,
    at_stake: Floats,
    first_flows: NDArray[np.float32],
    rating: Floats,
    usual: Floats,
    threshold: float,
) -> tuple[Ints, NDArray[np.uint64], Floats, Floats]:
    """The trips from some states whose priority passes ``threshold``.

    A trip's size is its weighted chance times the guess at its cost, and its priority is that size
    over a uniform random number, which depends on its path alone.

    Args:
        rows, weight, key, at_stake: The states, with the MW that each can still lose.
        chances, flows, overloaded: Of all states and moments.
        first_flows, rating, usual: Of the intact grid, with `danger` for ``usual``.

    Returns:
        Each trip's place in ``chances[rows]`` as a flat index, its key, size and priority.
    """
    triggers, branches = chances.shape[2], len(rating)
    room, count = 2 * triggers * len(rows), 0
    places, keys = np.empty(room, np.intp), np.empty(room, np.uint64)
    sizes, priorities = np.empty(room), np.empty(room)
    for index in range(len(rows)):
        state, stress = rows[index], 0.0
        for branch in range(branches):
            flow = abs(flows[2 * state, branch])
            stress += flow * min(max(2 * (flow / rating[branch] - 1), 0.0), 1.0)
        for side in range(2):
            for trigger in range(triggers):
                chance = chances[state, side, trigger]
                if chance == 0:
                    continue
                guess = usual[trigger] + stress
                if trigger < branches:
                    flow = flows[2 * state + side, trigger]
                    guess += abs(flow - first_flows[trigger]) + _FLOOR * abs(flow)
                    if side == 1 or overloaded[2 * state, trigger]:
                        guess += abs(flow)
                size = weight[index] * chance * min(guess, at_stake[index])
                own = mix(key[index], np.uint64(2 * trigger + side + 1))
                uniform = (np.int64(own >> _MANTISSA) + 0.5) * _LAST_BIT
                if size > threshold * uniform:
                    places[count], keys[count] = (2 * index + side) * triggers + trigger, own
                    sizes[count], priorities[count] = size, size / uniform
                    count += 1
    return places[:count], keys[:count], sizes[:count], priorities[:count]
