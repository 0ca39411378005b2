"""Secondary control: each zone returns to its scheduled exchange."""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.models.cascade._islands import BALANCED, Islands
from uqgrid.models.cascade._sharing import share
from uqgrid.models.cascade._shedding import stabilise
from uqgrid.models.cascade._states import sums


def restore_exchanges(islands: Islands) -> Floats:
    """Act in the states that have not split. Returns the MW that this sheds, per state.

    A zone's generators take up its error by capacity. What a zone lacks the reserve for is left
    to the primary control of all, so the frequency then stays off its nominal value.
    """
    system, states = islands.system, islands.states
    acts = (islands.connected > 0) & ((islands.counts > system.parts) & ~states.split)[
        islands.state
    ]
    if not acts.any():
        return np.zeros(len(states))
    islands.deviation[acts] = 0
    count = len(states) * system.zones
    zone = system.zone + system.zones * np.arange(len(states))[:, None]
    error = states.exports.ravel() - sums(zone, islands.injections() * acts[islands.of_bus], count)
    error[np.abs(error) < BALANCED] = 0
    gain = system.capacity * acts[islands.of_unit]
    states.generation += share(system, states.generation, zone[:, system.unit_bus], error, gain)[0]
    islands.store()
    return stabilise(islands)


def reschedule(islands: Islands, change: Floats) -> None:
    """Add a redispatch to the schedule, so that secondary control does not undo it."""
    system, states = islands.system, islands.states
    zone = system.zone[system.unit_bus] + system.zones * np.arange(len(states))[:, None]
    states.exports += sums(zone, change, states.exports.size).reshape(states.exports.shape)
