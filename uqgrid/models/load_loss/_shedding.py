"""The least load that one state must shed, and where, with DC flows within the ratings.

Each bus's generators and load answer a price. From 0 to 1 the generators rise from nothing to their
capacity, and from `DEAR` to `DEAR` + 1 the load is shed. Those ramps make the answer unique: of all
ways to shed least, it is that with the least sum of shed**2 / load. Newton's method finds the
prices at which each island balances and no branch is overloaded. It starts from the last prices,
so a like hour takes a single step.
"""

from typing import NamedTuple

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models._switching import (
    Graph,
    Solver,
    add_multiple,
    apply_outages,
    dot,
    eliminate,
    solve_definite,
    transfer,
)

DEAR = 1e5
# Shares of all capacity and load: what may be left of a violation, and what keeps a step finite.
_TOLERANCE, _RIDGE = 1e-11, 1e-12
_ITERATIONS, _MOST_ROWS = 5000, 1000


class Prices(NamedTuple):
    """The prices of a state, and the constraints that set them: first islands, then branches.

    Attributes:
        sizes: How many constraints there are, and how many of them are islands.
        rows: Per constraint and bus: what a MW injected there adds to its slack.
        branch, sign, multiplier: Per constraint.
        price: Two rows per bus: its price, and that less `DEAR`, each with its own rounding.
        injection, shed: MW per bus.
        table, ramps: Room to work in.
    """

    sizes: Ints
    rows: Floats
    branch: Ints
    sign: Floats
    multiplier: Floats
    price: Floats
    injection: Floats
    shed: Floats
    table: Floats
    ramps: Floats


def blank_prices(buses: int) -> Prices:
    size = min(2 * buses + 2, _MOST_ROWS)
    return Prices(
        np.zeros(2, np.intp),
        np.zeros((size, buses)),
        np.zeros(size, np.intp),
        np.zeros(size),
        np.zeros(size),
        np.zeros((2, buses)),
        np.zeros(buses),
        np.zeros(buses),
        np.zeros((size, size + 2)),
        np.zeros((4, 4 * buses)),
    )


def restart(prices: Prices, island: Ints, islands: int) -> None:
    """Forget the branches, and give each island its balance."""
    prices.sizes[0] = prices.sizes[1] = islands
    for bus in range(len(island)):
        prices.price[0, bus], prices.price[1, bus] = 0.5, 0.5 - DEAR
        for row in range(min(islands, len(prices.rows))):
            prices.rows[row, bus] = island[bus] == row


def resume(
    prices: Prices,
    graph: Graph,
    solver: Solver,
    susceptance: Floats,
    factors: Floats,
    out: Ints,
    down: Bools,
    island: Ints,
    islands: int,
) -> None:
    """Start a state with the branches that the last one had at their limits, if it shed nothing."""
    buses, first, count, level = len(island), prices.sizes[1], prices.sizes[0], 0.0
    branch, sign, multiplier = np.empty(count, np.intp), np.empty(count), np.empty(count)
    for i in range(count):
        branch[i], sign[i], multiplier[i] = prices.branch[i], prices.sign[i], prices.multiplier[i]
    for bus in range(buses):
        level += prices.price[0, bus] / buses
        if prices.shed[bus] > 0:
            count = 0
    restart(prices, island, islands)
    if count == 0:
        return
    for i in range(first, count):
        size = prices.sizes[0]
        if not down[branch[i]] and size < len(prices.rows):
            row = prices.rows[size]
            _flow_row(row, graph, solver, susceptance, factors, out, branch[i], -sign[i])
            prices.branch[size], prices.sign[size] = branch[i], sign[i]
            prices.multiplier[size], prices.sizes[0] = multiplier[i], size + 1
            add_multiple(prices.price[0], multiplier[i], row)
    for bus in range(buses):
        level -= prices.price[0, bus] / buses
    for bus in range(buses):
        prices.price[0, bus] += level
        prices.price[1, bus] = prices.price[0, bus] - DEAR


def least_shedding(
    prices: Prices,
    graph: Graph,
    solver: Solver,
    susceptance: Floats,
    factors: Floats,
    out: Ints,
    circulation: Floats,
    supply: Floats,
    demand: Floats,
    limit: Floats,
) -> float:
    """The MW shed, with ``prices`` moved there. NaN if no shedding keeps to the limits."""
    rows, table, injection, shed = prices.rows, prices.table, prices.injection, prices.shed
    price, multiplier, islands, buses = (
        prices.price,
        prices.multiplier,
        prices.sizes[1],
        len(supply),
    )
    slope, step, flows, scale = np.empty(buses), np.empty(buses), np.empty(len(limit)), 1.0
    for bus in range(buses):
        scale += min(supply[bus], DEAR) + demand[bus]
    for _ in range(_ITERATIONS):
        size, total, worst = prices.sizes[0], 0.0, 0.0
        if size >= len(rows):
            break
        for bus in range(buses):
            on, off = min(max(price[0, bus], 0.0), 1.0), min(max(price[1, bus], 0.0), 1.0)
            shed[bus] = demand[bus] * off
            injection[bus] = supply[bus] * on + shed[bus] - demand[bus]
            slope[bus] = supply[bus] * (on == price[0, bus]) + demand[bus] * (off == price[1, bus])
            total += shed[bus]
        violation = table[:, -1]
        for i in range(size):
            violation[i] = -dot(rows[i], injection)
            if i >= islands:
                branch = prices.branch[i]
                violation[i] += prices.sign[i] * circulation[branch] - limit[branch]
            worst = max(worst, abs(violation[i]))
        if worst <= _TOLERANCE * scale:
            transfer(solver, injection, flows)
            apply_outages(flows, factors, out)
            branch, worst = -1, 100 * _TOLERANCE * scale
            for each in range(len(flows)):
                if abs(flows[each] + circulation[each]) - limit[each] > worst:
                    branch, worst = each, abs(flows[each] + circulation[each]) - limit[each]
            if branch < 0:
                return total
            sign = 1.0 if flows[branch] + circulation[branch] > 0 else -1.0
            _flow_row(rows[size], graph, solver, susceptance, factors, out, branch, -sign)
            prices.branch[size], prices.sign[size], multiplier[size] = branch, sign, 0.0
            violation[size] = worst
            prices.sizes[0] = size = size + 1

        for i in range(size):
            for bus in range(buses):
                step[bus] = rows[i, bus] * slope[bus]
            for j in range(i, size):
                table[i, j] = dot(step, rows[j])
            table[i, i] += _RIDGE * scale
            table[i, size] = violation[i]
        solve_definite(table, size, 1)
        goal, longest, blocking = 0.0, np.inf, -1
        for bus in range(buses):
            step[bus] = 0.0
        for i in range(size):
            change = table[i, size]
            goal += change * violation[i]
            add_multiple(step, change, rows[i])
            if i >= islands and change < 0 and multiplier[i] < -change * longest:
                longest, blocking = multiplier[i] / -change, i
        length = _step_length(price, step, supply, demand, goal, longest, prices.ramps)
        if not length < np.inf:
            break
        add_multiple(price[0], length, step)
        add_multiple(price[1], length, step)
        for i in range(islands, size):
            multiplier[i] = max(multiplier[i] + length * table[i, size], 0.0)
        if length >= longest:
            prices.sizes[0] = last = size - 1
            prices.branch[blocking], prices.sign[blocking] = prices.branch[last], prices.sign[last]
            multiplier[blocking] = multiplier[last]
            for bus in range(buses):
                rows[blocking, bus] = rows[last, bus]
    return np.nan


def _flow_row(
    row: Floats,
    graph: Graph,
    solver: Solver,
    susceptance: Floats,
    factors: Floats,
    out: Ints,
    branch: int,
    sign: float,
) -> None:
    """Write a branch's flow per MW at each bus. The bus matrix is symmetric, so it is one solve."""
    sent = np.zeros(len(row))
    for k in range(len(out) + 1):
        each, share = (out[k], factors[k, branch]) if k < len(out) else (branch, 1.0)
        sent[graph.start[each]] += sign * share * susceptance[each]
        sent[graph.end[each]] -= sign * share * susceptance[each]
    y = eliminate(solver, sent)
    for bus in range(len(row)):
        row[bus] = y[solver.found[bus]] * solver.unit[bus]


def _step_length(
    price: Floats,
    step: Floats,
    supply: Floats,
    demand: Floats,
    goal: float,
    longest: float,
    ramps: Floats,
) -> float:
    """How far prices go along ``step`` until the injections have met ``goal``; inf if never."""
    enter, leave, rate, corners, count = ramps[0], ramps[1], ramps[2], ramps[3], 0
    for side in range(2):
        for bus in range(len(step)):
            size = demand[bus] if side else supply[bus]
            if size > 0 and step[bus] != 0:
                one, other = -price[side, bus] / step[bus], (1 - price[side, bus]) / step[bus]
                enter[count], leave[count] = max(min(one, other), 0.0), max(one, other)
                rate[count] = size * step[bus] * step[bus]
                count += leave[count] > 0
    low, high, short, beyond, length = 0.0, np.inf, goal, 0.0, min(1.0, longest)
    while True:
        rest = goal
        for i in range(count):
            rest -= rate[i] * (min(max(length, enter[i]), leave[i]) - enter[i])
        if rest <= 1e-9 * goal:
            high, beyond = length, rest
        elif length >= longest:
            return longest
        else:
            low, short = length, rest
        inside, end = 0, min(high, longest)
        for i in range(count):
            corners[inside] = enter[i]
            inside += (low < enter[i]) & (enter[i] < end)
            corners[inside] = leave[i]
            inside += (low < leave[i]) & (leave[i] < end)
        if inside > 0:
            length = corners[inside // 2]
        elif high < np.inf:
            return low + (high - low) * min(short / (short - beyond), 1.0)
        elif longest < np.inf:
            length = longest
        else:
            return np.inf
