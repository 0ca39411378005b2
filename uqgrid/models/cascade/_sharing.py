"""How generators share a change of output without passing their limits."""

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.models.cascade._states import marked, sums
from uqgrid.models.cascade._system import System

# MW.
_ROUNDING = 1e-9


def share(
    system: System,
    generation: Floats,
    group: Ints,
    need: Floats,
    gain: Floats,
    damping: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """Meet each group's ``need`` in MW: every generator moves by its gain times a common level.

    ``damping`` is a gain per group that has no limit. Returns each generator's change and each
    group's level, which is infinite where the need cannot be met.
    """
    change, count = np.zeros(generation.shape), len(need)
    at = marked((need != 0)[group] & (gain > 0))
    group, output, gain = group[at], generation[at], np.broadcast_to(gain, change.shape)[at]
    sign = np.sign(need[group])
    room = np.maximum(
        np.where(sign > 0, system.most[at[1]] - output, output - system.least[at[1]]), 0
    )
    full = room == 0
    while True:
        rest = np.abs(need) - sums(group, room * full, count)
        slope = sums(group, gain * ~full, count) + damping
        # What rounding leaves of a need that was just met is no shortfall.
        level = np.divide(rest, slope, out=np.where(rest > _ROUNDING, np.inf, 0), where=slope > 0)
        move = np.where(full, room, gain * level[group])
        # A need that takes all the room there is has a level too, whichever way it rounds.
        if not (reached := move > room + _ROUNDING).any():
            change[at] = np.minimum(move, room) * sign
            return change, np.copysign(level, need)
        full |= reached
