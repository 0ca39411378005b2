"""The flows of settled states, the slow controls, and the chance of each next trip."""

import math

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.compiled import compiled
from uqgrid.models._switching import (
    Graph,
    Solver,
    add_multiple,
    apply_outages,
    outage_factors,
    transfer,
)
from uqgrid.models.cascade._flows import (
    add_balancing_variance,
    balanced,
    balancing_weights,
    flow_variance,
    flows_of,
)
from uqgrid.models.cascade._frequency import restore_exchanges, stabilise
from uqgrid.models.cascade._islands import energised, find_islands, injections, load_lost, store
from uqgrid.models.cascade._redispatch import redispatch
from uqgrid.models.cascade._states import DEAD, Held, Moments, Outcomes, StartConditions
from uqgrid.models.cascade._system import Controls, Protection, Sensitivities
from uqgrid.models.cascade._tripping import exclusive, trip_hazards

# The rows of MW per branch that `expand_each` works in.
DETAILS = _MEAN, _STD, _ERROR, _BEFORE_REDISPATCH, _AFTER_REDISPATCH = range(5)


@compiled
def expand_each(
    graph: Graph,
    solver: Solver,
    controls: Controls,
    intact: Sensitivities,
    protection: Protection,
    held: Held,
    start: StartConditions,
    moments: Moments,
    outcomes: Outcomes,
    details: Floats,
) -> bool:
    """Fill in ``moments`` and ``outcomes``. False if some state's flows have no solution."""
    states, branches = moments.states, len(graph.start)
    mean, std, error = details[_MEAN], details[_STD], details[_ERROR]
    before, after = details[_BEFORE_REDISPATCH], details[_AFTER_REDISPATCH]
    hazard, none = np.empty(branches), np.zeros(branches)
    for state in range(len(outcomes.final)):
        first, second, sample = 2 * state, 2 * state + 1, states.sample[2 * state]
        load, fixed, rating = start.load[sample], start.fixed[sample], start.rating[sample]
        islands, out = find_islands(graph, controls, start, states, second)
        live = energised(islands, graph, states.tripped[second])
        factors = np.zeros((len(out), branches))
        for k in range(len(out)):
            add_multiple(factors[k], 1.0, intact.ptdf[graph.start[out[k]]])
            add_multiple(factors[k], -1.0, intact.ptdf[graph.end[out[k]]])
        if not outage_factors(factors, out):
            return False
        injection = injections(islands, controls, load, fixed)
        _mean_flows(mean, solver, intact.circulation, injection, factors, out, live)
        disturbed = rebalanced = len(islands.load) > controls.parts
        for unit in range(len(controls.bus)):
            disturbed |= states.tripped[second, branches + unit]
            rebalanced |= islands.capacity[unit] != intact.capacity[unit]

        variance = drawn = none
        if len(held.errors) > 0:
            weights = balancing_weights(islands, controls)
            errors = balanced(held.errors[states.draw[first]], islands.of_bus, weights)
            drawn = flows_of(solver, errors, factors, out)
        elif len(intact.flow_variance) > 0:
            variance = flow_variance(intact, factors, out)
            if rebalanced:
                weights = balancing_weights(islands, controls)
                add_balancing_variance(
                    variance, intact, solver, controls.part, islands.of_bus, weights, factors, out
                )
        for branch in range(branches):
            std[branch] = math.sqrt(max(variance[branch], 0.0)) * live[branch]
            error[branch] = drawn[branch] * live[branch]
            moments.flows[first, branch] = before[branch] = mean[branch]

        chances = outcomes.chances[state, 0]
        _random_hazards(chances, start.hazard[sample], live, protection)
        trip_hazards(
            hazard, mean, error, std, rating, live, protection.immediate, protection.immediate
        )
        for branch in range(branches):
            moments.overloaded[first, branch] = hazard[branch] > chances[branch]
            chances[branch] += hazard[branch]
        calm = exclusive(chances, protection.simultaneous, moments.together[first], 1.0)
        moments.lost[first], outcomes.calm[state] = load_lost(islands, controls.kept), calm
        for island in range(len(islands.load)):
            outcomes.islands[state] += islands.stage[island] != DEAD

        if controls.secondary and disturbed and not states.split[second]:
            restore_exchanges(islands, controls, load, fixed, states.exports[second])
            moments.shed[second] = stabilise(islands, controls)
            store(islands, states, second)
            outcomes.restored[state] = _larger_move(states.generation[first], islands.generation)
            live = energised(islands, graph, states.tripped[second])
            injection = injections(islands, controls, load, fixed)
            _mean_flows(before, solver, intact.circulation, injection, factors, out, live)
        for branch in range(branches):
            after[branch] = before[branch]
        # Where a trip is certain, the operator never gets to act.
        if controls.redispatch and calm > 0:
            bus, ptdf, threshold = controls.bus, intact.ptdf, protection.delayed[0]
            moved = redispatch(
                islands, graph, bus, ptdf, factors, out, live, after, rating, threshold
            )
            for unit in range(len(bus)):
                islands.generation[unit] += moved[unit]
                outcomes.moved[state, unit] = moved[unit]
                # The schedule follows, so that secondary control does not undo the redispatch.
                states.exports[second, controls.zone[bus[unit]]] += moved[unit]

        chances = outcomes.chances[state, 1]
        for event in range(branches, len(chances)):
            chances[event] = 0.0
        for branch in range(branches):
            moments.flows[second, branch] = after[branch] = after[branch] * live[branch]
        low, high = protection.delayed, protection.immediate
        if len(held.errors) > 0:
            low = high = held.thresholds[states.draw[first]]
        trip_hazards(chances, after, error, std, rating, live, low, high)
        together = moments.together[second]
        outcomes.final[state] = exclusive(chances, protection.simultaneous, together, calm)
        moments.lost[second] = load_lost(islands, controls.kept)
    return True


def _mean_flows(
    flows: Floats,
    solver: Solver,
    circulation: Floats,
    injection: Floats,
    factors: Floats,
    out: Ints,
    live: Bools,
) -> None:
    transfer(solver, injection, flows)
    add_multiple(flows, 1.0, circulation)
    apply_outages(flows, factors, out)
    for branch in range(len(flows)):
        flows[branch] *= live[branch]


def _random_hazards(hazards: Floats, usual: Floats, live: Bools, protection: Protection) -> None:
    """A trigger strikes at its usual rate for as long as it has anything left to take out."""
    branches = len(protection.immediate)
    for branch in range(branches):
        hazards[branch] = usual[branch] if live[branch] else 0.0
    for event in range(len(hazards) - branches):
        hazards[branches + event] = 0.0
        for index in range(protection.first[event], protection.first[event + 1]):
            if live[protection.elements[index]]:
                hazards[branches + event] = usual[branches + event]


def _larger_move(before: Floats, after: Floats) -> float:
    """The MW by which generators went up or down in total, whichever is more."""
    up = down = 0.0
    for unit in range(len(before)):
        up += max(after[unit] - before[unit], 0.0)
        down += max(before[unit] - after[unit], 0.0)
    return max(up, down)
