"""What the network adds to the load lost, summed over outage states for many hours."""

import math
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.compiled import compiled
from uqgrid.models._switching import (
    Graph,
    Solver,
    add_multiple,
    apply_outages,
    cut,
    outage_factors,
    transfer,
)
from uqgrid.models.load_loss._convolution import ROUNDING
from uqgrid.models.load_loss._hours import Hours
from uqgrid.models.load_loss._shedding import (
    DEAR,
    Prices,
    blank_prices,
    least_shedding,
    restart,
    resume,
)
from uqgrid.models.load_loss._states import OutageStates


@dataclass(frozen=True)
class FailingEquipment:
    """The grid beside its `Graph`. From ``first[cause]`` on, ``elements`` has what each takes out.

    An element is a branch's row, or a generator's row plus the number of branches.
    """

    susceptance: Floats
    circulation: Floats
    unit_bus: Ints
    first: Ints
    elements: Ints


@dataclass
class StateChances:
    """The rows of a call, hour by hour, and how likely they make each state.

    Attributes:
        first, rows: From ``first[hour]`` on, the rows that have this hour's loads and capacities.
        group: Per row, its place in the next two.
        log_none, log_odds: The logarithm of a state's probability is the first, plus the second for
            each cause that is out.
    """

    first: Ints
    rows: Ints
    group: Ints
    log_none: Floats
    log_odds: Floats


@dataclass
class StateSums:
    """Weighted sums over the states in which the network matters, with a row per row of a call.

    Attributes:
        added: By replicate: the MW lost, and the chance of a loss, beyond those without it.
        unsolved: The probability of states for which no shedding keeps to the ratings.
        shed, shortfall: MW per bus, and what these states lack without the network.
        while_out: Both kinds of ``added``, per cause, over the states in which it is out.
        on_demand, on_supply, on_rating: The slopes of the MW added, per bus and per branch.
        on_idle: Per generator, the part of ``on_supply`` from states in which it is out.

    ``shed``, and the five that follow it, have no columns where they are not asked for.
    """

    added: Floats
    unsolved: Floats
    shortfall: Floats
    shed: Floats
    while_out: Floats
    on_demand: Floats
    on_supply: Floats
    on_rating: Floats
    on_idle: Floats


@compiled
def sweep(
    graph: Graph,
    solver: Solver,
    equipment: FailingEquipment,
    states: OutageStates,
    hours: Hours,
    chances: StateChances,
    sums: StateSums,
) -> int:
    """Add to ``sums``. Returns how many problems that took, or -1 if flows have no solution."""
    buses, branches, units = hours.demand.shape[1], len(graph.start), len(equipment.unit_bus)
    prices, supply, limit, solved = blank_prices(buses), np.empty(buses), np.empty(branches), 0
    for state in range(len(states.log_density)):
        causes = states.causes[states.first[state] : states.first[state + 1]]
        down = np.zeros(branches + units, np.bool_)
        for cause in causes:
            for index in range(equipment.first[cause], equipment.first[cause + 1]):
                down[equipment.elements[index]] = True
        island, islands, out = cut(graph, down)
        factors, circulation = np.empty((len(out), branches)), np.zeros(branches)
        for k in range(len(out)):
            sent = np.zeros(buses)
            sent[graph.start[out[k]]] += 1.0
            sent[graph.end[out[k]]] -= 1.0
            transfer(solver, sent, factors[k])
        if not outage_factors(factors, out):
            return -1
        add_multiple(circulation, 1.0, equipment.circulation)
        apply_outages(circulation, factors, out)
        resume(prices, graph, solver, equipment.susceptance, factors, out, down, island, islands)

        # The first entry has some demand wherever any hour of a group has.
        entry, group, weight, joined = 0, -1, 0.0, _in_one_island(hours.demand[0], island)
        while entry < len(hours.hour):
            hour, demand, lack = hours.hour[entry], hours.demand[entry], 0.0
            for bus in range(buses):
                supply[bus] = hours.infeed[entry, bus]
                lack += demand[bus] - supply[bus]
            for unit in range(units):
                capacity = 0.0 if down[branches + unit] else hours.capacity[entry, unit]
                supply[equipment.unit_bus[unit]] += capacity
                lack -= capacity
            for branch in range(branches):
                limit[branch] = np.inf if down[branch] else hours.rating[entry, branch]
            possible = hour >= 0 or (lack <= 0 and (joined or hours.shaped[entry]))
            if hour < 0 and possible:
                possible = _leave_room(limit, hours.room[entry], factors, out)
            lost = np.inf
            # Where the last prices lead nowhere, the search starts again from none.
            for _ in range(2 if possible else 0):
                lost = least_shedding(
                    prices,
                    graph,
                    solver,
                    equipment.susceptance,
                    factors,
                    out,
                    circulation,
                    supply,
                    demand,
                    limit,
                )
                solved += 1
                if not math.isnan(lost):
                    break
                restart(prices, island, islands)
            entry = hours.after[entry] if hour < 0 and lost == 0 else entry + 1
            if hour < 0 or lost <= ROUNDING or (prices.sizes[0] == 1 and not math.isnan(lost)):
                continue
            for index in range(chances.first[hour], chances.first[hour + 1]):
                row = chances.rows[index]
                if chances.group[row] != group:
                    group = chances.group[row]
                    weight = chances.log_none[group] - states.log_density[state]
                    for cause in causes:
                        weight += chances.log_odds[group, cause]
                    weight = math.exp(weight)
                _add(sums, row, states, state, weight, lost, lack, demand, prices, equipment)
    return solved


def _in_one_island(demand: Floats, island: Ints) -> bool:
    found = -1
    for bus in range(len(demand)):
        if demand[bus] > 0:
            if found >= 0 and island[bus] != found:
                return False
            found = island[bus]
    return True


def _leave_room(limit: Floats, room: Floats, factors: Floats, out: Ints) -> bool:
    """Lower a stand-in's limits by its room, and what outages pass on. False if none is left."""
    for k in range(len(out)):
        for branch in range(len(limit)):
            limit[branch] -= abs(factors[k, branch]) * room[out[k]]
    least = np.inf
    for branch in range(len(limit)):
        limit[branch] -= room[branch]
        least = min(least, limit[branch])
    return least > 0


def _add(
    sums: StateSums,
    row: int,
    states: OutageStates,
    state: int,
    weight: float,
    lost: float,
    lack: float,
    demand: Floats,
    prices: Prices,
    equipment: FailingEquipment,
) -> None:
    """Add one state to one row. Without a solution, it loses all load."""
    short, failed, whole = lack > ROUNDING, math.isnan(lost), 0.0
    if failed:
        lost = 0.0
        for bus in range(len(demand)):
            lost += demand[bus]
    more = max(lost - lack * short, 0.0)
    for turn in range(states.turn[state], states.turn[state + 1]):
        share = weight * states.draws[turn]
        sums.added[row, 0, states.replicate[turn]] += share * more
        sums.added[row, 1, states.replicate[turn]] += share * (not short)
        whole += share
    sums.unsolved[row] += whole * failed
    sums.shortfall[row] += whole * lack * short
    add_multiple(sums.shed[row], whole, demand if failed else prices.shed)
    if sums.on_supply.shape[1] == 0:
        return
    worth, branches = prices.ramps[0], sums.on_rating.shape[1]
    for bus in range(len(demand)):
        worth[bus] = 0.0 if failed else max(prices.price[0, bus] - 0.5, 0.0) / DEAR
        on_demand = 1.0 if failed else min((prices.price[0, bus] - 0.5) / DEAR, 1.0)
        sums.on_demand[row, bus] += whole * (on_demand - short)
        sums.on_supply[row, bus] += whole * (short - worth[bus])
    for i in range(prices.sizes[1], prices.sizes[0]):
        sums.on_rating[row, prices.branch[i]] -= whole * prices.multiplier[i] / DEAR
    for place in range(states.first[state], states.first[state + 1]):
        cause = states.causes[place]
        sums.while_out[row, 0, cause] += whole * more
        sums.while_out[row, 1, cause] += whole * (not short)
        unit = equipment.elements[equipment.first[cause]] - branches
        if unit >= 0:
            sums.on_idle[row, unit] += whole * (short - worth[equipment.unit_bus[unit]])
