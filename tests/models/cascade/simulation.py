"""A plain simulation of cascades with certain loads, which shares no code with the model.

It takes one state at a time, solves each island afresh, and leaves the optimisation to SciPy.
It knows the default settings only, and grids whose generators are all at different buses.
"""

import itertools
import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize

STAGES = [(-1.0, 0.10), (-1.3, 0.10), (-1.6, 0.15), (-1.9, 0.15)]
KEPT = [1, 0.9, 0.8, 0.65, 0.5]


class Simulation:
    def __init__(self, grid, generation, *, redispatch=True):
        row = {int(bus): index for index, bus in enumerate(grid.bus[:, 0])}
        self.ends = [(row[int(a)], row[int(b)]) for a, b in grid.branch[:, :2]]
        self.susceptance, self.rating = 1 / grid.branch[:, 3], grid.ratings
        self.chance, self.redispatch = grid.failure_rates, redispatch
        self.load, self.zone = grid.bus[:, 2], grid.bus[:, 6]
        self.pmin, self.pmax, output = np.zeros((3, len(row)))
        at = [row[int(bus)] for bus in grid.gen[:, 0]]
        self.pmin[at], self.pmax[at], output[at] = grid.gen[:, 9], grid.gen[:, 8], generation
        exports = {zone: (output - self.load)[self.zone == zone].sum() for zone in self.zone}
        zeros = np.zeros(len(row))
        lines = frozenset(range(len(self.ends)))
        self.root = State(self, lines, output, zeros, zeros.astype(int), exports, split=False)

    def sample(self, rng):
        """The load lost in one hour."""
        state = self.root
        while True:
            if tripping := race(state.fast, rng):
                state = state.after(tripping)
            elif tripping := race(state.controlled.slow, rng):
                state = state.controlled.after(tripping)
            else:
                return state.controlled.lost

    def risk(self, state=None):
        """The expected load lost, by recursion over every path."""
        state, total, reached = state or self.root, 0.0, 1.0
        for delayed in (False, True):
            state = state.controlled if delayed else state
            chances = state.slow if delayed else state.fast
            calm = math.prod(1 - p for p in chances.values())
            for tripping, share in shares(chances):
                total += reached * (1 - calm) * share * self.risk(state.after(tripping))
            if not (reached := reached * calm):
                return total
        return total + reached * state.lost


def race(chances, rng):
    """Each branch trips at an exponential time. The first within the step is what happens."""
    times = {
        line: 0 if p == 1 else rng.exponential() / -math.log1p(-p)
        for line, p in chances.items()
        if p > 0
    }
    first = min(times, key=times.get, default=None)
    if first is None or times[first] > 1:
        return ()
    certain = tuple(line for line, p in chances.items() if p >= 0.99)
    return certain if first in certain else (first,)


def shares(chances):
    certain = tuple(line for line, p in chances.items() if p >= 0.99)
    if 1 in chances.values():
        return [(certain, 1.0)]
    hazard = {line: -math.log1p(-p) for line, p in chances.items() if p > 0}
    groups = [(line,) for line in hazard if line not in certain] + [certain] * bool(certain)
    return [(group, sum(map(hazard.get, group)) / sum(hazard.values())) for group in groups]


class State:
    """``output``, ``deviation`` and ``stage`` are per bus. Stage -1 is dark."""

    def __init__(self, world, lines, output, deviation, stage, exports, split):
        self.world, self.lines, self.exports, self.split = world, lines, dict(exports), split
        self.output, self.deviation, self.stage = output.copy(), deviation.copy(), stage.copy()
        self.children = {}

    def copy(self, lines):
        parts = self.output, self.deviation, self.stage, self.exports, self.split
        return State(self.world, lines, *parts)

    def hops(self, sources):
        hops = dict.fromkeys(sources, 0)
        queue = list(hops)
        for bus in queue:
            for line in self.lines:
                for a, b in itertools.permutations(self.world.ends[line]):
                    if a == bus and b not in hops:
                        hops[b] = hops[a] + 1
                        queue.append(b)
        return hops

    def islands(self):
        found = {tuple(sorted(self.hops([bus]))) for bus in np.flatnonzero(self.stage >= 0)}
        return [list(island) for island in sorted(found)]

    @property
    def connected(self):
        return self.world.load * np.array([*KEPT, 0])[self.stage]

    @property
    def lost(self):
        return (self.world.load - self.connected).sum()

    @property
    def injection(self):
        return self.output - self.connected * (1 + 0.01 * self.deviation)

    def flows(self, injection):
        incidence = np.zeros((len(self.world.ends), len(injection)))
        for line in self.lines:
            incidence[line, list(self.world.ends[line])] = 1, -1
        weighted = self.world.susceptance[:, None] * incidence
        return weighted @ np.linalg.pinv(incidence.T @ weighted, 1e-10) @ injection

    def black_out(self, island):
        self.stage[island], self.output[island], self.deviation[island] = -1, 0, 0

    def hold_frequency(self, island):
        world, before, output = self.world, self.deviation[island[0]], self.output[island]

        def generated(deviation):
            wanted = output - world.pmax[island] / (50 * 0.05) * (deviation - before)
            return np.clip(wanted, np.minimum(world.pmin[island], output), world.pmax[island])

        def surplus(deviation):
            return generated(deviation).sum() - self.connected[island].sum() * (1 + deviation / 100)

        if abs(surplus(before)) < 1e-7:
            return
        while (stage := self.stage[island[0]]) < 4 and surplus(STAGES[stage][0]) < -1e-9:
            self.stage[island] += 1
        if surplus(-2.5) < -1e-9 or surplus(1.5) > 1e-9:
            self.black_out(island)
        else:
            # A surplus that stays at 0 over a range is met at the start of that range.
            nudge = math.copysign(1e-11, surplus(before))
            self.deviation[island] = root = brentq(lambda f: surplus(f) - nudge, -2.6, 1.6)
            self.output[island] = generated(root)

    def after(self, tripping):
        if tripping not in self.children:
            self.children[tripping] = state = self.copy(self.lines - set(tripping))
            for island in state.islands():
                capacity = self.world.pmax[island].sum()
                if not capacity or abs(state.injection[island].sum()) > 0.2 * capacity + 1e-7:
                    state.black_out(island)
                else:
                    state.hold_frequency(island)
            state.split |= sum(state.connected[island].any() for island in state.islands()) > 1
        return self.children[tripping]

    @cached_property
    def loading(self):
        loading = np.abs(self.flows(self.injection)) / self.world.rating
        live = [line for line in self.lines if self.stage[self.world.ends[line][0]] >= 0]
        return {line: loading[line] for line in sorted(live)}

    @cached_property
    def fast(self):
        return {k: 1 if x >= 1.5 - 1e-9 else self.world.chance[k] for k, x in self.loading.items()}

    @cached_property
    def slow(self):
        return {k: min(2 * (x - 1), 1) for k, x in self.loading.items() if x > 1 + 1e-9}

    @cached_property
    def controlled(self):
        state = self.copy(self.lines)
        serving = [island for island in state.islands() if state.connected[island].any()]
        if serving and not state.split:
            state.restore(serving[0])
        if self.world.redispatch:
            state.redispatch()
        return state

    def restore(self, island):
        world = self.world
        self.deviation[island] = 0
        for zone, export in self.exports.items():
            buses = [bus for bus in island if world.zone[bus] == zone]
            output, pmax = self.output[buses], world.pmax[buses]
            least = np.minimum(world.pmin[buses], output)
            need = export + self.connected[buses].sum()
            low, high = -1, 1
            for _ in range(60):
                middle = (low + high) / 2
                self.output[buses] = np.clip(output + middle * pmax, least, pmax)
                low, high = (middle, high) if self.output[buses].sum() < need else (low, middle)
        self.hold_frequency(island)

    def redispatch(self):
        world, flows = self.world, self.flows(self.injection)
        ptdf = self.flows(np.eye(len(self.output)))
        over = [line for line in self.lines if abs(flows[line]) > world.rating[line] * (1 + 1e-6)]
        hops = {line: self.hops(world.ends[line]) for line in over}
        hops = {
            k: {bus: n for bus, n in found.items() if world.pmax[bus]} for k, found in hops.items()
        }
        farthest = max([1, *(n for found in hops.values() for n in found.values())])
        chosen = set()
        for line, found in hops.items():
            options = []
            for up, down in itertools.permutations(found, 2):
                amount = min(world.pmax[up] - self.output[up], self.output[down])
                relief = (ptdf[line, down] - ptdf[line, up]) * np.sign(flows[line]) * amount
                cured = min(relief / (abs(flows[line]) - world.rating[line]), 1)
                if relief > 1e-6:
                    score = found[up] + found[down] + farthest * (1 - cured)
                    options.append((round(score, 8), -round(relief, 6), up, down))
            chosen |= set(min(options)[2:] if options else ())
        for island in self.islands():
            if buses := sorted(chosen & set(island)):
                lines = [line for line in self.lines if world.ends[line][0] in island]
                change = least_loading(
                    (flows / world.rating)[lines],
                    (ptdf / world.rating[:, None])[lines][:, buses].T,
                    -self.output[buses],
                    world.pmax[buses] - self.output[buses],
                )
                self.output[buses] += change
                for bus, amount in zip(buses, change, strict=True):
                    self.exports[world.zone[bus]] += amount


def least_loading(loading, sensitivity, lower, upper):
    def norm(x):
        y = loading + 100 * x @ sensitivity
        size = np.linalg.norm(y, 10) + 1e-30
        return size, 100 * sensitivity @ (y / size) ** 9

    found = minimize(
        norm,
        0 * lower,
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([lower, upper]) / 100,
        constraints={"type": "eq", "fun": np.sum, "jac": np.ones_like},
        options={"ftol": 1e-15, "maxiter": 500},
    )
    return 100 * found.x
