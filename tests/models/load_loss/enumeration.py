"""Load lost by going through every state, with one linear program in the bus angles for each."""

import itertools

import numpy as np
from scipy.optimize import linprog


def least_shedding(grid, load, capacity, rating, live):
    """The MW shed, with only the ``live`` branches. It shares no code with the model."""
    buses, units, row = len(grid.bus), len(grid.gen), {int(b): i for i, b in enumerate(grid.buses)}
    demand = np.zeros(buses)
    demand[grid.load_rows] = load
    shunt, branch = grid.bus[:, 4], grid.branch[live]
    drawn = np.maximum(demand, 0) + np.maximum(shunt, 0)
    infeed = np.maximum(-demand, 0) + np.maximum(-shunt, 0)
    incidence, hosts = np.zeros((len(branch), buses)), np.zeros((buses, units))
    for line, (start, end) in enumerate(branch[:, :2]):
        incidence[line, [row[start], row[end]]] = 1, -1
    hosts[[row[bus] for bus in grid.gen[:, 0]], range(units)] = 1
    susceptance = grid.base_mva / (branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]))
    # The variables: generation, shedding, infeed, angles and flows.
    one, none = np.eye(buses), np.zeros((len(branch), units + 2 * buses))
    matrix = np.block(
        [
            [hosts, one, one, 0 * one, -incidence.T],
            [none, susceptance[:, None] * incidence, -np.eye(len(branch))],
        ]
    )
    upper = np.r_[capacity, drawn, infeed, np.full(buses, np.inf), rating[live]]
    lower = np.r_[np.zeros(units + 2 * buses), -upper[units + 2 * buses :]]
    cost = np.zeros(len(upper))
    cost[units : units + buses] = 1
    sides = np.r_[drawn, susceptance * np.radians(branch[:, 9])]
    found = linprog(cost, A_eq=matrix, b_eq=sides, bounds=np.column_stack([lower, upper]))
    return found.fun if found.status == 0 else drawn.sum()


def enumerate_states(grid, units_out, branches_out, load=None, capacity=None, rating=None):
    """The expected MW lost, and the probability of any loss."""
    load = grid.loads if load is None else load
    capacity = (grid.gen[:, 8] if capacity is None else capacity) * grid.gen_in_service
    rating, units = grid.ratings if rating is None else rating, len(grid.gen)
    chances, total = np.r_[units_out, branches_out], np.zeros(2)
    for out in itertools.product(*([q == 1] if q in (0, 1) else [False, True] for q in chances)):
        up = ~np.array(out)
        lost = least_shedding(
            grid, load, capacity * up[:units], rating, up[units:] & grid.in_service
        )
        total += np.where(up, 1 - chances, chances).prod() * np.array([lost, lost > 1e-6])
    return total
