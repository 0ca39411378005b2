"""What follows a trip within seconds: islands collapse, or find their frequency."""

import numpy as np
from numpy.typing import NDArray

from uqgrid._core.arrays import Floats
from uqgrid._core.compiled import compiled
from uqgrid.models._switching import Graph
from uqgrid.models.cascade._frequency import stabilise
from uqgrid.models.cascade._hashing import mix
from uqgrid.models.cascade._islands import collapse, energised, find_islands, has_split, store
from uqgrid.models.cascade._states import StartConditions, States
from uqgrid.models.cascade._system import Controls


@compiled
def settle_each(
    graph: Graph,
    controls: Controls,
    start: StartConditions,
    states: States,
    shed: Floats,
    keys: NDArray[np.uint64],
) -> None:
    """Settle the states, and write the MW that each sheds and its key.

    States coincide if the same elements are energised and all that the controls have done agrees,
    whatever the order of the trips that led to them.
    """
    for row in range(len(shed)):
        islands = find_islands(graph, controls, start, states, row)[0]
        collapse(islands, controls)
        shed[row] = stabilise(islands, controls)
        if len(islands.load) > controls.parts and has_split(islands, controls):
            states.split[row] = True
        store(islands, states, row)

        key = mix(np.uint64(1 + states.split[row]), np.uint64(4 * states.sample[row]))
        live = energised(islands, graph, states.tripped[row])
        for element in range(len(live)):
            if not live[element]:
                key = mix(key, np.uint64(element))
        for unit in range(len(islands.generation)):
            key = mix(key, _steps(islands.generation[unit]))
        for island in range(len(islands.load)):
            if islands.stage[island] >= 0:
                key = mix(key, _steps(islands.deviation[island] + 1e3 * islands.stage[island]))
        for zone in range(states.exports.shape[1]):
            key = mix(key, _steps(states.exports[row, zone]))
        keys[row] = key


def _steps(value: float) -> np.uint64:
    """To a watt or a microhertz. The offset keeps round numbers away from the edge of a step."""
    return np.uint64(np.int64(np.floor(value * 1e6 + 0.37)))
