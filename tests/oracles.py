"""Slow, plain ways to the same numbers, which share no code with uqgrid."""

import numpy as np
from pypower.api import ppoption, rundcopf, rundcpf
from scipy.optimize import linprog

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_GRADTOL=1e-9, PDIPM_COMPTOL=1e-9, PDIPM_COSTTOL=1e-10)


def pypower_flows(ppc):
    solved, success = rundcpf(ppc, QUIET)
    assert success
    return solved["branch"][:, 13]


def pypower_opf(grid):
    ppc = grid.to_ppc()
    # PYPOWER misreads a rating of 0 in a DC-OPF when no branch is limited.
    ppc["branch"][ppc["branch"][:, 5] == 0, 5] = 1e5
    return rundcopf(ppc, QUIET)


def parts(grid, without=()):
    """The sets of bus numbers that hang together, without one row of branches or several."""
    groups = [{bus} for bus in grid.buses.tolist()]
    for row, (a, b) in enumerate(grid.branch[:, :2].astype(int).tolist()):
        if row not in np.atleast_1d(without) and grid.branch[row, 10]:
            touched = [group for group in groups if a in group or b in group]
            groups = [group for group in groups if group not in touched] + [set().union(*touched)]
    return groups


def state_without(grid, generation, branches=(), generators=(), nominal=None):
    """Flows and generation from a fresh power flow without some elements, and the MW of load lost.

    The kept part is chosen on the loads and Pmax of ``nominal``, by default of the grid itself.
    """
    ppc, nominal = grid.to_ppc(), nominal or grid
    bus, gen, branch = ppc["bus"], ppc["gen"], ppc["branch"]
    gen[:, 1] = generation
    branch[list(branches), 10] = gen[list(generators), 7] = 0

    def running(group):
        return np.isin(gen[:, 0], list(group)) & (gen[:, 7] > 0)

    def rank(group):
        capacity = np.maximum(nominal.gen[running(group), 8], 0).sum()
        load = np.maximum(nominal.bus[np.isin(bus[:, 0], list(group)), 2], 0).sum()
        return round(min(load, capacity), 6), capacity > 0, len(group), capacity, -min(group)

    flows, outputs, cut_off = np.zeros(len(branch)), np.zeros(len(gen)), 0.0
    for whole in parts(grid):
        kept = max((part for part in parts(grid, branches) if part <= whole), key=rank)
        share = np.maximum(gen[:, 8], 0) * running(kept)
        inside = np.isin(bus[:, 0], list(kept)) & (share.sum() > 0)
        cut_off += np.maximum(bus[np.isin(bus[:, 0], list(whole)) & ~inside, 2], 0).sum()
        if not inside.any():
            continue
        on, demand = running(kept), bus[inside][:, [2, 4]].sum()
        outputs[on] = gen[on, 1] + (demand - gen[on, 1].sum()) * share[on] / share.sum()
        if kept != whole or np.isin(gen[list(generators), 0], list(whole)).any():
            cut_off += np.clip(demand - share.sum(), 0, np.maximum(bus[inside, 2], 0).sum())
        live = np.isin(branch[:, 0], list(kept)) & (branch[:, 10] > 0)
        if live.any():
            island = {**ppc, "bus": bus[inside], "gen": gen[on], "branch": branch[live]}
            island["bus"][:, 1] = np.where(bus[inside, 0] == gen[on, 0][0], 3, 1)
            island["gen"][:, 1] = outputs[on]
            island.pop("gencost", None)
            flows[live] = pypower_flows(island)
    return flows, outputs, cut_off


def flows_without(grid, generation, outage):
    """The flows from a fresh power flow without one branch, and the MW of load lost."""
    flows, _, cut_off = state_without(grid, generation, [outage])
    return flows, cut_off


def brute_force_risk(grid, generation, rates, ratings=None):
    """Risk per outage, and the expected MW cut off."""
    ratings = grid.ratings if ratings is None else ratings
    rates = rates * (grid.branch[:, 10] > 0)
    risk, islanding = np.zeros(len(rates)), 0.0
    for outage in np.flatnonzero(rates):
        chance = (1 - np.exp(-rates[outage])) * np.exp(-np.delete(rates, outage).sum())
        flows, cut_off = flows_without(grid, generation, outage)
        risk[outage] = chance * np.maximum(10 * np.abs(flows) / ratings - 9, 0).sum()
        islanding += chance * cut_off
    return risk, islanding


class AngleProgram:
    """The dispatch as a linear program in generation, relief and bus angles, for HiGHS."""

    def __init__(self, grid):
        from scipy import sparse

        bus, gen, branch = grid.bus, grid.gen, grid.branch[grid.in_service]
        row = {number: index for index, number in enumerate(bus[:, 0])}
        size, self.gens = len(bus), len(gen)
        on = (gen[:, 7] > 0) & (bus[[row[b] for b in gen[:, 0]], 1] != 4)
        demand, shunt = bus[:, [2, 4]].T * (bus[:, 1] != 4)

        def ones(numbers):
            rows = [row[number] for number in numbers]
            return sparse.eye(size, format="csr")[rows]

        across, at = ones(branch[:, 0]) - ones(branch[:, 1]), ones(gen[:, 0]).T
        b = grid.base_mva / branch[:, 3] / np.where(branch[:, 8] == 0, 1, branch[:, 8])
        shift, lines = np.radians(branch[:, 9]), len(branch)
        forced = np.clip(0, gen[:, 9], gen[:, 8]) * on
        # Columns: generation, relief of generators, relief of loads, angles, flows.
        relief = [-at @ sparse.diags(np.sign(forced)), sparse.diags(np.sign(demand))]
        self.equal = sparse.bmat(
            [
                [at, *relief, None, -across.T],
                [None, None, None, across, -sparse.diags(1 / b)],
            ]
        )
        self.target = np.r_[demand + shunt, shift]
        limit = np.where(branch[:, 5] == 0, np.inf, branch[:, 5])
        degrees = branch[:, 11:13]
        angles = np.where((degrees == 0) | (abs(degrees) >= 360), [-np.inf, np.inf], degrees)
        by_angle = np.sort(b[:, None] * (np.radians(angles) - shift[:, None]), axis=1)
        self.lower = np.r_[
            np.where(on, gen[:, 9], 0),
            np.zeros(self.gens + size),
            np.full(size, -np.inf),
            np.maximum(-limit, by_angle[:, 0]),
        ]
        self.upper = np.r_[
            np.where(on, gen[:, 8], 0),
            abs(forced),
            abs(demand),
            np.full(size, np.inf),
            np.minimum(limit, by_angle[:, 1]),
        ]
        reference = 2 * self.gens + size + np.flatnonzero(bus[:, 1] == 3)[0]
        self.lower[reference] = self.upper[reference] = 0
        self.relief = np.r_[np.zeros(self.gens), np.ones(self.gens + size), np.zeros(size + lines)]

    def solve(self, weights, upper=None, **more):
        upper = self.upper if upper is None else upper
        bounds = np.column_stack([self.lower, upper])
        return linprog(weights, A_eq=self.equal, b_eq=self.target, bounds=bounds, **more)

    def least_relief(self):
        """MW shed plus spilled, or None if even that does not help."""
        return self.solve(self.relief).fun

    def least(self, prices, at_most=None):
        """The least ``prices @ generation`` without relief; ``at_most`` caps another such sum."""
        pad = (0, len(self.lower) - self.gens)
        more = {"A_ub": [np.pad(at_most[0], pad)], "b_ub": [at_most[1]]} if at_most else {}
        return self.solve(np.pad(prices, pad), np.where(self.relief, 0, self.upper), **more).fun
