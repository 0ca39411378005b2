"""Slow, plain ways to the AC figures, through PYPOWER."""

import numpy as np
from pypower.api import ppoption, runopf, runpf

from tests.oracles import parts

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
    ppc.pop("gencost")
    rows = [grid.buses.tolist().index(bus) for bus in grid.gen[:, 0]]
    ppc["bus"][:, 7], ppc["bus"][:, 8] = state.voltages, np.degrees(state.angles)
    ppc["gen"][:, 1], ppc["gen"][:, 2] = state.generation, state.reactive_generation
    ppc["gen"][:, 5] = state.voltages[rows]
    return ppc


def after_outage(grid, state, outage, flow="active"):
    """What each branch carries and each bus's voltage (NaN if cut off), or None on divergence."""
    ppc = held_at(grid, state)
    bus, gen, branch = ppc["bus"], ppc["gen"], ppc["branch"]
    branch[outage, 10] = 0

    def running(group):
        return np.isin(gen[:, 0], list(group)) & (gen[:, 7] > 0)

    def rank(group):
        capacity = np.maximum(gen[running(group), 8], 0).sum()
        return capacity > 0, len(group), capacity, -min(group)

    kept = max(parts(grid, outage), key=rank)
    inside, live = np.isin(bus[:, 0], list(kept)), np.isin(branch[:, 0], list(kept))
    live &= branch[:, 10] > 0
    if not inside.all():
        sent = (state.flows if branch[outage, 0] in kept else state.flows_to)[outage]
        share = np.maximum(gen[:, 8], 0) * running(kept)
        gen[:, 1] -= sent * share / share.sum()
    flows, voltages = np.zeros(len(branch)), np.where(inside, state.voltages, np.nan)
    if live.any():
        # PYPOWER itself makes the first PV bus the reference if that is cut off.
        island = {"bus": bus[inside], "gen": gen[running(kept)], "branch": branch[live]}
        if (solved := pypower_flow({**ppc, **island})) is None:
            return None
        flows[live], voltages[inside] = carried(solved["branch"], flow), solved["bus"][:, 7]
    return flows, voltages
