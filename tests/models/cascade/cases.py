"""Small grids for the cascade tests, and ways to read their trees."""

import warnings

import numpy as np

import uqgrid as uq
from tests.grids import small_case, small_grid

UNPRUNED = {"min_probability": 0, "min_flow_change": (0, 0), "max_states": 10**6}


def two_lines(load=120.0):
    return small_grid({1: 0, 2: load}, [(1, 0, 200, 10)], [(1, 2, 0.1, 100)] * 2)


def scheduled(loads, gens, branches, *, failing=(0,), areas=None):
    """``gens``: (bus, output, Pmax). Only ``failing`` branches trip at random, with 0.01."""
    case = small_case(loads, [(bus, 0, pmax, 10) for bus, _, pmax in gens], branches)
    case["gen"][:, 1] = [output for _, output, _ in gens]
    case["bus"][:, 6] = areas or 1
    rates = np.zeros(len(branches))
    rates[list(failing)] = 0.01
    return uq.Grid.from_ppc(case).with_failure_rates(rates)


def stressed(seed, buses=5, chords=2):
    """A grid of two areas that is near its limits, and in which every control has work to do."""
    rng = np.random.default_rng(seed)
    pairs = [(bus, int(rng.integers(1, bus))) for bus in range(2, buses + 1)]
    pairs += [tuple(rng.choice(buses, 2, replace=False) + 1) for _ in range(chords)]
    loads = {bus: rng.uniform(20, 80) * (bus > 1) for bus in range(1, buses + 1)}
    hosts = np.sort(rng.choice(buses, buses - 1, replace=False)) + 1
    near = np.array([loads[bus] + rng.uniform(10, 50) for bus in hosts])
    output = near * sum(loads.values()) / near.sum()
    gens = list(zip(hosts, output, output * rng.choice([1.02, 1.3, 3], len(hosts)), strict=True))
    branches = [(a, b, rng.uniform(0.05, 0.3), 1) for a, b in pairs]
    grid = scheduled(loads, gens, branches, areas=list(rng.integers(1, 3, buses)))
    flows = np.abs(uq.grid.dc_power_flow(grid).flows)
    ratings = flows * rng.uniform(0.95, 1.6, len(flows)) + 5
    return grid.with_ratings(ratings).with_failure_rates(rng.uniform(0.01, 0.1, len(flows)))


def explore(grid, **settings):
    """The whole tree from the case's schedule."""
    return uq.CascadeModel(grid, **{"dispatch": "case", **UNPRUNED, **settings}).explore()


def ending(tree, *trips):
    """The events, by kind, of the cascade that ends after these trips, and that cascade."""
    (cascade,) = (c for c in tree.cascades if c.trips == trips and c.finished)
    return {event.kind: event for event in cascade.events}, cascade


def quietly(call, *args, **inputs):
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        return call(*args, **inputs)
