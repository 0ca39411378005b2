"""The choice of generators for a redispatch: a pair per overloaded branch, near and effective."""

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models._switching import Graph

# MW. Less room or relief than this is none.
_USEFUL = 1e-6
# Scores that differ by less are equal.
_TIE = 1e-9


def count_hops(graph: Graph, live: Bools, branch: int, buses: Ints, hops: Floats) -> None:
    """Write how many branches lie on the shortest way from ``buses`` to one; inf without a way."""
    first, arcs = graph.first, graph.arcs
    # Steps count from 1, so that 0 stands for a bus that has not been reached.
    steps, queue = np.zeros(len(first) - 1, np.intp), np.empty(len(first) + 1, np.intp)
    queue[0], queue[1], done, size = graph.start[branch], graph.end[branch], 0, 2
    steps[queue[0]] = steps[queue[1]] = 1
    while done < size:
        bus = queue[done]
        done, further = done + 1, steps[bus] + 1
        for arc in range(first[bus], first[bus + 1]):
            # Without a branch in the code, which the processor could not predict.
            other = arcs[arc, 1]
            new = (steps[other] == 0) & live[arcs[arc, 0]]
            steps[other] += new * further
            queue[size] = other
            size += new
    for index in range(len(buses)):
        hops[index] = steps[buses[index]] - 1 if steps[buses[index]] > 0 else np.inf


def choose_pair(
    hops: Floats, farthest: float, excess: float, effect: Floats, up: Floats, down: Floats
) -> tuple[int, int]:
    """The generator to raise and the one to lower for an overload; -1 if no pair helps.

    Args:
        hops, farthest: Each generator's distance from the branch, and the largest of any.
        excess: The MW by which the branch passes its limit.
        effect: The MW that it gains per MW of each generator's output.
        up, down: The MW by which each can move.
    """
    falling, count, nearest, strongest = np.empty(len(hops), np.intp), 0, np.inf, -np.inf
    for unit in range(len(hops)):
        if down[unit] > _USEFUL and hops[unit] < np.inf:
            falling[count] = unit
            count += 1
            nearest, strongest = min(nearest, hops[unit]), max(strongest, effect[unit])
    # Three sweeps find the least score, the most relief at that score, and the first such pair.
    least, most, bounds = np.inf, 0.0, np.empty(len(hops))
    for unit in range(len(hops)):
        cured = min((strongest - effect[unit]) * up[unit] / excess, 1.0)
        usable = count > 0 and up[unit] > _USEFUL
        bounds[unit] = hops[unit] + nearest - farthest * cured if usable else np.inf
    for sweep in range(3):
        for unit in range(len(hops)):
            if bounds[unit] == np.inf or bounds[unit] > least + _TIE:
                continue
            best = np.inf
            for index in range(count):
                other = falling[index]
                relief = (effect[other] - effect[unit]) * min(up[unit], down[other])
                score = hops[unit] + hops[other] - farthest * min(relief / excess, 1.0)
                if relief > _USEFUL:
                    best = min(best, score)
                    if sweep > 0 and score <= least + _TIE:
                        if sweep == 2 and relief >= most - _USEFUL / 2:
                            return unit, other
                        most = max(most, relief)
            bounds[unit], least = best, min(least, best)
    return -1, -1
