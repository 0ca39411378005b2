"""One step of a cascade: what follows a trip, and what may trip next."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models.cascade._flows import Flows
from uqgrid.models.cascade._islands import Islands
from uqgrid.models.cascade._redispatch import redispatch
from uqgrid.models.cascade._secondary import reschedule, restore_exchanges
from uqgrid.models.cascade._shedding import stabilise
from uqgrid.models.cascade._states import Conditions, Rows, States
from uqgrid.models.cascade._system import System
from uqgrid.models.cascade._tripping import delayed_hazard, exclusive, immediate_hazard


@dataclass
class Moments(Rows):
    """States at a moment when branches may trip: before the slow controls act, or after.

    Attributes:
        flows: The mean MW per branch, which the filters of the next state compare with.
        together: The branches that trip as one.
        overloaded: The branches whose trip would more likely come from their loading.
        lost: The MW of load lost so far.
        shed: The MW of it that surviving islands have shed since the last moment.
    """

    states: States
    flows: NDArray[np.float32]
    together: Bools
    overloaded: Bools
    lost: Floats
    shed: Floats


@dataclass
class Expansion(Rows):
    """What may follow some states.

    Attributes:
        before, after: The moments of the random and immediate trips, and of the delayed ones.
        chances: States by those two moments by branches: the chance that this trip comes next.
        final: The chance that none does.
        restored: The MW by which secondary control moved generators, up or down.
        moved: The MW by which the redispatch moved each generator.
        islands: How many are alive.
    """

    before: Moments
    after: Moments
    chances: Floats
    final: Floats
    restored: Floats
    moved: NDArray[np.float32]
    islands: Ints


def settle(system: System, start: Conditions, states: States) -> tuple[Islands, Floats]:
    """Change ``states`` by what follows a trip within seconds. Also returns the MW shed."""
    islands = Islands(system, start, states, system.graph.islands(states.tripped))
    islands.collapse()
    shed = stabilise(islands)
    islands.note_split()
    return islands, shed


def expand(start: Conditions, islands: Islands, shed: Floats) -> Expansion:
    """Work out the chance of each next trip in settled states, which the controls change."""
    states, settings = islands.states, islands.system.settings
    rating, limit = start.rating[states.sample], settings.immediate_loading
    flows = Flows(islands)
    mean, spread = flows.mean(), flows.std() / rating
    random = np.where(islands.energised, start.hazard[states.sample], 0)
    immediate = immediate_hazard(np.abs(mean) / rating, spread, limit)
    fast, together, calm = exclusive(random + immediate, settings.simultaneous_probability)
    entry = states[np.arange(len(states))]
    before = Moments(
        entry, mean.astype(np.float32), together, immediate > random, islands.lost(), shed
    )
    alive = islands.per_state(islands.alive).astype(np.intp)

    shed = restore_exchanges(islands) if settings.secondary_control else np.zeros(len(states))
    secondary = states.generation - entry.generation
    restored = np.maximum(
        np.maximum(secondary, 0).sum(axis=1), np.maximum(-secondary, 0).sum(axis=1)
    )
    if restored.any() or (states.deviation != entry.deviation).any():
        mean = flows.mean()
    moved = np.zeros(states.generation.shape)
    if settings.redispatch:
        # Where a trip is certain, the operator never gets to act.
        moved = redispatch(islands, flows, mean * (calm > 0)[:, None], rating)
    if moved.any():
        states.generation += moved
        reschedule(islands, moved)
        rows = np.flatnonzero(moved.any(axis=1))
        shift = flows.update((moved[rows] @ islands.system.unit_ptdf)[:, None], rows)[:, 0]
        mean[rows] += shift * islands.energised[rows]
    spread *= islands.energised
    delayed = delayed_hazard(np.abs(mean) / rating, spread, settings.delayed_loading, limit)
    slow, together, holds = exclusive(delayed, settings.simultaneous_probability)
    after = Moments(states, mean.astype(np.float32), together, delayed > 0, islands.lost(), shed)
    chances = np.stack([fast, calm[:, None] * slow], axis=1)
    return Expansion(
        before, after, chances, calm * holds, restored, moved.astype(np.float32), alive
    )
