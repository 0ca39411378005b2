"""How generators share a change of output without passing their limits."""

import numpy as np

from uqgrid._core.arrays import Floats, Ints

# MW.
_ROUNDING = 1e-9


def share(
    output: Floats,
    least: Floats,
    most: Floats,
    group: Ints,
    need: Floats,
    gain: Floats,
    damping: Floats,
) -> tuple[Floats, Floats]:
    """Meet each group's ``need`` in MW: every generator moves by its gain times a common level.

    ``damping`` is a gain per group that has no limit. Returns each generator's change and each
    group's level, which is infinite where the need cannot be met.
    """
    units, groups = len(output), len(need)
    room, free = np.zeros(units), np.zeros(units)
    for unit in range(units):
        if gain[unit] > 0 and need[group[unit]] != 0:
            up = need[group[unit]] > 0
            room[unit] = max(most[unit] - output[unit] if up else output[unit] - least[unit], 0.0)
            free[unit] = gain[unit] if room[unit] > 0 else 0.0
    level, slope, reached = np.zeros(groups), np.zeros(groups), True
    while reached:
        for each in range(groups):
            level[each], slope[each] = abs(need[each]), damping[each]
        for unit in range(units):
            slope[group[unit]] += free[unit]
            if free[unit] == 0:
                level[group[unit]] -= room[unit]
        for each in range(groups):
            # What rounding leaves of a need that was just met is no shortfall.
            unmet = np.inf if level[each] > _ROUNDING else 0.0
            level[each] = level[each] / slope[each] if slope[each] > 0 else unmet
        reached = False
        for unit in range(units):
            # A need that takes all the room there is has a level too, whichever way it rounds.
            if free[unit] > 0 and free[unit] * level[group[unit]] > room[unit] + _ROUNDING:
                free[unit], reached = 0.0, True
    for unit in range(units):
        move = min(free[unit] * level[group[unit]], room[unit]) if free[unit] > 0 else room[unit]
        room[unit] = -move if need[group[unit]] < 0 else move
    for each in range(groups):
        level[each] = -abs(level[each]) if need[each] < 0 else abs(level[each])
    return room, level
