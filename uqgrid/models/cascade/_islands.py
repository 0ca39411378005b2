"""The islands of one state, and which of them collapse."""

from typing import NamedTuple

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models._switching import Graph, cut
from uqgrid.models.cascade._states import DEAD, StartConditions, States
from uqgrid.models.cascade._system import Controls

# MW. Less than this is rounding.
BALANCED = 1e-7


class Islands(NamedTuple):
    """One state by islands. Controls change ``generation``, ``stage`` and ``deviation``.

    Attributes:
        of_bus, of_unit: The island of each bus and generator.
        generation: The state's own row.
        least, most: Per generator; both equal its output where no control may move it.
        capacity: Per generator, the rated power that holds the frequency.
        load, fixed: MW per island, as they were before any trip.
        stage, deviation: Per island; see `States`.
    """

    of_bus: Ints
    of_unit: Ints
    generation: Floats
    least: Floats
    most: Floats
    capacity: Floats
    load: Floats
    fixed: Floats
    stage: Ints
    deviation: Floats


def find_islands(
    graph: Graph, controls: Controls, start: StartConditions, states: States, row: int
) -> tuple[Islands, Ints]:
    """A state's islands, and the outages of `cut`. A generator that has tripped stops here."""
    tripped, sample, generation = states.tripped[row], states.sample[row], states.generation[row]
    of_bus, count, out = cut(graph, tripped)
    load, fixed, deviation = np.zeros(count), np.zeros(count), np.zeros(count)
    stage = np.empty(count, np.intp)
    for island in range(count):
        stage[island] = DEAD
    for bus in range(len(of_bus)):
        load[of_bus[bus]] += start.load[sample, bus]
        fixed[of_bus[bus]] += start.fixed[sample, bus]
    units = len(generation)
    of_unit = np.empty(units, np.intp)
    least, most, capacity = np.empty(units), np.empty(units), np.zeros(units)
    for unit in range(units):
        of_unit[unit] = island = of_bus[controls.bus[unit]]
        stage[island], deviation[island] = states.stage[row, unit], states.deviation[row, unit]
        least[unit] = most[unit] = generation[unit]
        if tripped[len(graph.start) + unit]:
            least[unit] = most[unit] = generation[unit] = 0.0
        elif controls.movable[unit]:
            least[unit], most[unit] = start.least[sample, unit], start.most[sample, unit]
            capacity[unit] = max(most[unit], 0.0)
    found = Islands(
        of_bus, of_unit, generation, least, most, capacity, load, fixed, stage, deviation
    )
    return found, out


def connected(islands: Islands, kept: Floats) -> Floats:
    """The MW of load, at the nominal frequency, that each island still serves."""
    load = np.empty(len(islands.load))
    for island in range(len(load)):
        load[island] = islands.load[island] * kept[islands.stage[island]]
    return load


def load_lost(islands: Islands, kept: Floats) -> float:
    """The MW of load that is no longer served."""
    lost = 0.0
    for island in range(len(islands.load)):
        lost += islands.load[island] * (1 - kept[islands.stage[island]])
    return lost


def deficits(islands: Islands, kept: Floats, regulation: float) -> Floats:
    """The MW by which each live island draws more than it generates."""
    deficit = connected(islands, kept)
    for island in range(len(deficit)):
        deficit[island] *= 1 + regulation * islands.deviation[island]
        deficit[island] += islands.fixed[island]
    for unit in range(len(islands.of_unit)):
        deficit[islands.of_unit[unit]] -= islands.generation[unit]
    for island in range(len(deficit)):
        if islands.stage[island] == DEAD or abs(deficit[island]) <= BALANCED:
            deficit[island] = 0.0
    return deficit


def injections(islands: Islands, controls: Controls, load: Floats, fixed: Floats) -> Floats:
    """MW per bus, from the sample's ``load`` and ``fixed`` draws."""
    drawn, injection = np.empty(len(islands.load)), np.zeros(len(load))
    for island in range(len(drawn)):
        regulation = 1 + controls.self_regulation * islands.deviation[island]
        drawn[island] = controls.kept[islands.stage[island]] * regulation
    for bus in range(len(load)):
        if islands.stage[islands.of_bus[bus]] != DEAD:
            injection[bus] = -drawn[islands.of_bus[bus]] * load[bus] - fixed[bus]
    for unit in range(len(controls.bus)):
        injection[controls.bus[unit]] += islands.generation[unit]
    return injection


def energised(islands: Islands, graph: Graph, tripped: Bools) -> Bools:
    """Per branch, and then per generator: whether it has not tripped and its island lives."""
    live, branches = np.empty(len(tripped), np.bool_), len(graph.start)
    for branch in range(branches):
        alive = islands.stage[islands.of_bus[graph.start[branch]]] != DEAD
        live[branch] = alive and graph.in_service[branch] and not tripped[branch]
    for unit in range(len(islands.of_unit)):
        alive = islands.stage[islands.of_unit[unit]] != DEAD
        live[branches + unit] = alive and not tripped[branches + unit]
    return live


def black_out(islands: Islands, island: int) -> None:
    """Stop an island's generators, and lose its load."""
    islands.stage[island], islands.deviation[island] = DEAD, 0.0
    for unit in range(len(islands.of_unit)):
        if islands.of_unit[unit] == island:
            islands.generation[unit] = 0.0


def collapse(islands: Islands, controls: Controls) -> None:
    """Black out the islands that have no generator, or too large an imbalance for theirs."""
    deficit = deficits(islands, controls.kept, controls.self_regulation)
    capacity = np.zeros(len(deficit))
    for unit in range(len(islands.of_unit)):
        capacity[islands.of_unit[unit]] += islands.capacity[unit]
    for island in range(len(deficit)):
        most = controls.collapse_imbalance * capacity[island] + BALANCED
        if capacity[island] == 0 or abs(deficit[island]) > most:
            black_out(islands, island)


def has_split(islands: Islands, controls: Controls) -> bool:
    """Whether some part of the grid serves its load in several islands."""
    served, serving = connected(islands, controls.kept), np.zeros(controls.parts)
    for bus in range(len(islands.of_bus)):
        if served[islands.of_bus[bus]] > 0:
            if serving[controls.part[bus]] > 0:
                return True
            serving[controls.part[bus]], served[islands.of_bus[bus]] = 1.0, 0.0
    return False


def store(islands: Islands, states: States, row: int) -> None:
    """Write ``stage`` and ``deviation`` to the state."""
    for unit in range(len(islands.of_unit)):
        states.stage[row, unit] = islands.stage[islands.of_unit[unit]]
        states.deviation[row, unit] = islands.deviation[islands.of_unit[unit]]
