"""Redispatch: the chosen generators move against each other to ease overloads."""

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models._switching import Graph, add_multiple, apply_outages
from uqgrid.models.cascade._islands import Islands
from uqgrid.models.cascade._least_loading import least_loading
from uqgrid.models.cascade._pairs import choose_pair, count_hops

# An optimal dispatch leaves branches at their ratings, give or take this share.
_TOLERANCE = 1e-6


def redispatch(
    islands: Islands,
    graph: Graph,
    unit_bus: Ints,
    ptdf: Floats,
    factors: Floats,
    out: Ints,
    live: Bools,
    flows: Floats,
    rating: Floats,
    threshold: float,
) -> Floats:
    """Each generator's change in MW, which add up to 0 in each island. ``flows`` follow them."""
    units, branches = len(unit_bus), len(flows)
    change, overloads, count = np.zeros(units), np.empty(branches, np.intp), 0
    for branch in range(branches):
        if abs(flows[branch]) > rating[branch] * threshold * (1 + _TOLERANCE):
            overloads[count] = branch
            count += 1
    if count == 0:
        return change

    up, down, effect = np.empty(units), np.empty(units), np.zeros(units)
    for unit in range(units):
        least, most, output = islands.least[unit], islands.most[unit], islands.generation[unit]
        up[unit] = max(most - output, 0.0)
        # A generator may be switched off, so its Pmin is no limit here.
        down[unit] = max(output - (min(least, 0.0) if islands.capacity[unit] > 0 else least), 0.0)
    hops, farthest = np.empty((count, units)), 1.0
    for index in range(count):
        count_hops(graph, live, overloads[index], unit_bus, hops[index])
        for unit in range(units):
            if hops[index, unit] < np.inf and (islands.most[unit] != 0 or down[unit] > 0):
                farthest = max(farthest, hops[index, unit])
    chosen = np.zeros(units)
    for index in range(count):
        branch = overloads[index]
        for unit in range(units):
            if up[unit] > 0 or down[unit] > 0:
                total = ptdf[unit_bus[unit], branch]
                for k in range(len(out)):
                    total += factors[k, branch] * ptdf[unit_bus[unit], out[k]]
                effect[unit] = total if flows[branch] > 0 else -total
        excess = abs(flows[branch]) - rating[branch] * threshold
        raised, lowered = choose_pair(hops[index], farthest, excess, effect, up, down)
        if raised >= 0:
            chosen[raised] = chosen[lowered] = 1.0

    # Each island with a pair is a problem of its own.
    members, scale, loading = np.empty(units, np.intp), np.empty(branches), np.empty(branches)
    for island in range(len(islands.load)):
        size = 0
        for unit in range(units):
            if chosen[unit] > 0 and islands.of_unit[unit] == island:
                members[size] = unit
                size += 1
        if size == 0:
            continue
        for branch in range(branches):
            inside = live[branch] and islands.of_bus[graph.start[branch]] == island
            scale[branch] = 1 / rating[branch] if inside else 0.0
            loading[branch] = flows[branch] * scale[branch]
        transfers, slopes = np.zeros((size, branches)), np.empty((size, branches))
        lower, upper = np.empty(size), np.empty(size)
        for index in range(size):
            lower[index], upper[index] = -down[members[index]], up[members[index]]
            if index > 0:
                # Against the first generator, so that each is a transfer within the island.
                add_multiple(transfers[index], 1.0, ptdf[unit_bus[members[index]]])
                add_multiple(transfers[index], -1.0, ptdf[unit_bus[members[0]]])
                apply_outages(transfers[index], factors, out)
            for branch in range(branches):
                slopes[index, branch] = transfers[index, branch] * scale[branch]
        moves = least_loading(loading, slopes, lower, upper)
        for index in range(size):
            change[members[index]] = moves[index]
            add_multiple(flows, moves[index], transfers[index])
    return change
