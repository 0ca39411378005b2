"""Slow, plain ways to the AC figures, through PYPOWER."""

from types import SimpleNamespace

import numpy as np
from pypower.api import ppoption, runopf, runpf
from scipy.sparse.csgraph import connected_components

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9, PF_MAX_IT=25)


def pypower_flow(ppc):
    """The solved case, or None."""
    with np.errstate(all="ignore"):
        solved, success = runpf(ppc, QUIET)
    return solved if success else None


def pypower_opf(grid, flow="apparent"):
    limit = {"apparent": 0, "active": 1, "current": 2}[flow]
    solved = runopf(grid.to_ppc(), ppoption(QUIET, OPF_FLOW_LIM=limit))
    assert solved["success"]
    return solved


def carried(branch, flow="active"):
    pf, qf, pt, qt = branch[:, 13:17].T
    if flow == "active":
        return np.maximum(abs(pf), abs(pt))
    return np.maximum(np.hypot(pf, qf), np.hypot(pt, qt))


def held_at(grid, state):
    """The case with the generators of a solved state as its schedule."""
    ppc = grid.to_ppc()
    ppc.pop("gencost", None)
    rows = [grid.buses.tolist().index(bus) for bus in grid.gen[:, 0]]
    ppc["bus"][:, 7], ppc["bus"][:, 8] = state.voltages, np.degrees(state.angles)
    ppc["gen"][:, 1], ppc["gen"][:, 2] = state.generation, state.reactive_generation
    ppc["gen"][:, 5] = state.voltages[rows]
    return ppc


def after_outage(grid, state, branches, generators=(), flow="active", capacity=None):
    """What each branch carries and each bus's voltage (NaN if cut off), or None on divergence."""
    ppc = held_at(grid, state)
    bus, gen, branch = ppc["bus"], ppc["gen"], ppc["branch"]
    branches, generators = list(branches), list(generators)
    branch[branches, 10] = gen[generators, 7] = 0
    rows = {number: row for row, number in enumerate(bus[:, 0])}
    start, end, host = ([rows[n] for n in numbers] for numbers in (*branch.T[:2], gen[:, 0]))
    joined = np.zeros((len(bus),) * 2)
    np.add.at(joined, (start, end), branch[:, 10])
    part = connected_components(joined, directed=False)[1]

    def rank(number):
        own = part == number
        pmax = np.maximum(gen[own[host] & (gen[:, 7] > 0), 8], 0).sum()
        served = min(pmax, np.maximum(bus[own, 2], 0).sum())
        return served, pmax > 0, own.sum(), pmax, -bus[own, 0].min()

    inside = part == max(set(part), key=rank)
    running, live = inside[host] & (gen[:, 7] > 0), inside[start] & (branch[:, 10] > 0)
    lack = sum(state.generation[row] for row in generators if inside[host[row]])
    for row in branches:
        if inside[start[row]] != inside[end[row]]:
            lack -= (state.flows if inside[start[row]] else state.flows_to)[row]
    share = np.maximum(gen[:, 8] if capacity is None else capacity, 0) * running
    flows, voltages = np.zeros(len(branch)), np.where(inside, state.voltages, np.nan)
    if not share.any():
        return flows, voltages * np.nan
    gen[:, 1] += lack * share / share.sum()
    if live.any():
        # PYPOWER itself makes the first PV bus the reference if that is lost.
        island = {"bus": bus[inside], "gen": gen[running], "branch": branch[live]}
        if (solved := pypower_flow({**ppc, **island})) is None:
            return None
        flows[live], voltages[inside] = carried(solved["branch"], flow), solved["bus"][:, 7]
    return flows, voltages


def balanced(grid, schedule, capacity):
    """The flow in which generators share the imbalance and the losses by capacity."""
    ppc, live = grid.to_ppc(), grid.gen[:, 7] > 0
    gen, share = ppc["gen"], capacity * live / (capacity * live).sum()
    gen[:, 1] = schedule * live
    gen[:, 1] += share * (grid.loads.sum() - gen[:, 1].sum())
    for _ in range(12):
        solved = pypower_flow(ppc)
        gen[:, 1] += share * (solved["gen"][live, 1].sum() - gen[:, 1].sum())
    return SimpleNamespace(
        generation=gen[:, 1],
        reactive_generation=solved["gen"][:, 2],
        voltages=solved["bus"][:, 7],
        angles=np.radians(solved["bus"][:, 8]),
        flows=solved["branch"][:, 13],
        flows_to=solved["branch"][:, 15],
    )
