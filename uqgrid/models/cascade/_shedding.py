"""Under-frequency load shedding, and the blackout of islands that it cannot save."""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.models.cascade._islands import Islands
from uqgrid.models.cascade._primary import primary_response
from uqgrid.models.cascade._states import DEAD

# Hz. Keeps rounding from deciding a frequency that lies exactly on a threshold.
_MARGIN = 1e-9


def stabilise(islands: Islands) -> Floats:
    """Balance each island, or black it out. Returns the MW that survivors shed, per state."""
    if not islands.deficit().any():
        return np.zeros(len(islands.states))
    system, before = islands.system, islands.connected
    while True:
        change, deviation = primary_response(islands)
        due = islands.alive & (deviation < system.stage_start[islands.stage] - _MARGIN)
        if not due.any():
            break
        islands.stage += due
    low, high = system.settings.frequency_limits
    islands.stage[(deviation < low - _MARGIN) | (deviation > high + _MARGIN)] = DEAD
    islands.deviation = deviation
    islands.states.generation += change
    islands.store()
    return islands.per_state((before - islands.connected) * islands.alive)
