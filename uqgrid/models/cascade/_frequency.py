"""Primary control, under-frequency load shedding and secondary control."""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.models._switching import dot
from uqgrid.models.cascade._islands import (
    BALANCED,
    Islands,
    black_out,
    connected,
    deficits,
    injections,
)
from uqgrid.models.cascade._sharing import share
from uqgrid.models.cascade._states import DEAD
from uqgrid.models.cascade._system import Controls

# Hz. Keeps rounding from deciding a frequency that lies exactly on a threshold.
_MARGIN = 1e-9


def stabilise(islands: Islands, controls: Controls) -> float:
    """Balance each island, or black it out. Returns the MW that the survivors shed."""
    output, stage, deviation = islands.generation, islands.stage, islands.deviation
    need = deficits(islands, controls.kept, controls.self_regulation)
    if dot(need, need) == 0:
        return 0.0
    before, gain = connected(islands, controls.kept), np.empty(len(output))
    for unit in range(len(output)):
        gain[unit] = islands.capacity[unit] * controls.gain[unit]
    while True:
        damping, due = connected(islands, controls.kept), False
        for island in range(len(stage)):
            damping[island] *= controls.self_regulation
        change, fall = share(
            output, islands.least, islands.most, islands.of_unit, need, gain, damping
        )
        for island in range(len(stage)):
            frequency = deviation[island] - fall[island]
            if stage[island] != DEAD and frequency < controls.stage_start[stage[island]] - _MARGIN:
                stage[island] += 1
                due = True
        if not due:
            break
        need = deficits(islands, controls.kept, controls.self_regulation)
    for unit in range(len(output)):
        output[unit] += change[unit]
    shed, low, high = 0.0, controls.lowest_frequency, controls.highest_frequency
    for island in range(len(stage)):
        deviation[island] -= fall[island]
        if not low - _MARGIN <= deviation[island] <= high + _MARGIN:
            black_out(islands, island)
        elif stage[island] != DEAD:
            shed += before[island] - islands.load[island] * controls.kept[stage[island]]
    return shed


def restore_exchanges(
    islands: Islands, controls: Controls, load: Floats, fixed: Floats, exports: Floats
) -> None:
    """Return each zone to its scheduled exchange, by the capacity of its generators.

    What a zone lacks the reserve for is left to `stabilise`, and so to the primary control of all.
    """
    served, output = connected(islands, controls.kept), islands.generation
    for island in range(len(served)):
        if served[island] > 0:
            islands.deviation[island] = 0.0
    injection, error = injections(islands, controls, load, fixed), np.zeros(len(exports))
    for bus in range(len(injection)):
        if served[islands.of_bus[bus]] > 0:
            error[controls.zone[bus]] -= injection[bus]
    for each in range(len(error)):
        missed = error[each] + exports[each]
        error[each] = missed if abs(missed) >= BALANCED else 0.0
    zone, gain = np.empty(len(output), np.intp), np.zeros(len(output))
    for unit in range(len(output)):
        zone[unit] = controls.zone[controls.bus[unit]]
        if controls.balancing[unit] and served[islands.of_unit[unit]] > 0:
            gain[unit] = islands.capacity[unit]
    change = share(output, islands.least, islands.most, zone, error, gain, np.zeros(len(error)))[0]
    for unit in range(len(output)):
        output[unit] += change[unit]
