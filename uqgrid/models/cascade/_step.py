"""One step of a cascade for a batch of states: a trip, what follows it, and what may trip next."""

import numpy as np
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models._switching import singular
from uqgrid.models.cascade._chances import DETAILS, expand_each
from uqgrid.models.cascade._settling import settle_each
from uqgrid.models.cascade._states import Held, Moments, Outcomes, StartConditions, States, marked
from uqgrid.models.cascade._system import System

_AFRESH = Held(np.zeros((0, 0)), np.zeros((0, 0)))


def struck(moments: Moments, moment: Ints, trigger: Ints) -> Bools:
    """A row for each of some triggers, which marks it and those that strike together with it."""
    hit, each = moments.together[moment], np.arange(len(moment))
    hit &= hit[each, trigger, None]
    hit[each, trigger] = True
    return hit


def strike(system: System, states: States, hit: Bools) -> States:
    """Take out of these states what the marked triggers do."""
    states.tripped[:, : system.branches] |= hit[:, : system.branches]
    rows, events = marked(hit[:, system.branches :])
    if len(rows):
        event, element = system.events[events].nonzero()
        states.tripped[rows[event], element] = True
    return states


def settle(
    system: System, start: StartConditions, states: States
) -> tuple[Floats, NDArray[np.uint64]]:
    """Change ``states`` by what follows a trip within seconds.

    Returns the MW shed, and a key that is the same for states that now coincide.
    """
    shed, keys = np.empty(len(states)), np.empty(len(states), np.uint64)
    settle_each(system.graph, system.controls, start, states, shed, keys)
    return shed, keys


def expand(
    system: System,
    start: StartConditions,
    states: States,
    rows: Ints,
    held: Held | None = None,
    details: Floats | None = None,
) -> tuple[Moments, Outcomes]:
    """The two moments of some rows of settled states, and the chance of each next trip.

    ``details`` takes the `DETAILS` of each branch, for the last of the states.
    """
    count, triggers = len(rows), len(system.triggers)
    moments = Moments(
        states=states[np.repeat(rows, 2)],
        flows=np.empty((2 * count, system.branches), np.float32),
        together=np.empty((2 * count, triggers), bool),
        overloaded=np.zeros((2 * count, triggers), bool),
        lost=np.empty(2 * count),
        shed=np.zeros(2 * count),
    )
    outcomes = Outcomes(
        chances=np.empty((count, 2, triggers)),
        calm=np.empty(count),
        final=np.empty(count),
        restored=np.zeros(count),
        moved=np.zeros((count, system.units), np.float32),
        islands=np.zeros(count, np.intp),
    )
    if not expand_each(
        system.graph,
        system.solver,
        system.controls,
        system.sensitivities,
        system.protection,
        held or _AFRESH,
        start,
        moments,
        outcomes,
        np.empty((len(DETAILS), system.branches)) if details is None else details,
    ):
        raise singular(system.grid.name)
    return moments, outcomes
