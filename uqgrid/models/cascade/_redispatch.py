"""Redispatch: the chosen generators move against each other to ease overloads."""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.models.cascade._flows import Flows, packed
from uqgrid.models.cascade._islands import Islands
from uqgrid.models.cascade._least_loading import least_loading
from uqgrid.models.cascade._pairs import choose_pairs
from uqgrid.models.cascade._states import marked

# An optimal dispatch leaves branches at their ratings, give or take this share.
_TOLERANCE = 1e-6
# Problems times generators times branches worked on at once.
_BLOCK_ENTRIES = 2**17


def redispatch(islands: Islands, flows: Flows, mean: Floats, rating: Floats) -> Floats:
    """States by generators: the changes in MW, which add up to 0 in each island."""
    system, generation = islands.system, islands.states.generation
    change = np.zeros(generation.shape)
    limit = rating * system.settings.delayed_loading
    state, branch = marked(np.abs(mean) > limit * (1 + _TOLERANCE))
    if not state.size:
        return change

    # A generator may be switched off, so its Pmin is no limit here.
    up = np.maximum(system.most - generation, 0) * system.movable
    down = np.maximum(generation - np.minimum(system.least, 0), 0) * system.movable
    flow = mean[state, branch]
    effect = flows.unit_effects(state, branch) * np.sign(flow)[:, None]
    excess = np.abs(flow) - limit[state, branch]
    raised, lowered, helps = choose_pairs(islands, state, branch, excess, effect, (up, down))

    # Each island with a pair is a problem of its own.
    island = islands.of_bus[state, system.network.start[branch]][helps]
    problems, problem = np.unique(island, return_inverse=True)
    chosen = np.zeros((len(problems), len(system.units)), bool)
    chosen[problem, raised[helps]] = chosen[problem, lowered[helps]] = True
    sizes = chosen.sum(axis=1)
    order = np.argsort(sizes, kind="stable")
    # Problems of like size go together, which saves padding where there are enough of them.
    blocks = min(
        -(-int(sizes.max(initial=0)) * len(order) * system.branches // _BLOCK_ENTRIES), len(order)
    )
    for block in np.array_split(order, blocks) if blocks else ():
        units, used = packed(chosen[block])
        rows = islands.state[problems[block]]
        inside = islands.of_bus[rows].take(system.network.start, axis=1) == problems[block, None]
        scale = (inside & islands.energised[rows]) / rating[rows]
        # Against the first generator, so that each vector is a transfer within the island.
        transfers = system.unit_ptdf[units] - system.unit_ptdf[units[:, :1]]
        sensitivity = flows.update(transfers, rows)
        sensitivity *= scale[:, None]
        at = rows[:, None], units
        moves = least_loading(mean[rows] * scale, sensitivity, -down[at] * used, up[at] * used)
        np.add.at(change, at, moves)
    return change
