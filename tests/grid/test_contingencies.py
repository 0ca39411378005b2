from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.grids import random_grid, small_grid
from tests.oracles import state_without
from uqgrid.grid import Causes, Contingencies, Contingency, dc_power_flow, parallel_circuits
from uqgrid.grid.dc import DCNetwork, DCOutages, PairScreen, _pair_screen

seeds = st.integers(0, 10**6)


def awkward_list(grid, seed, order=2):
    """Every branch and generator, a whole bus, and some events of a few elements."""
    rng = np.random.default_rng(seed)
    branches, units = np.array(grid.branch_names), np.array(grid.generator_names)
    bus = rng.choice(grid.buses)
    at_bus = branches[(grid.branch[:, :2] == bus).any(axis=1)], units[grid.gen[:, 0] == bus]
    listed = [Contingency("bus", *(names.tolist() for names in at_bus), 1e-3)]
    for size in (1, 2, 3):
        lost = rng.choice(branches, size, replace=False), rng.choice(units, size % 2)
        listed.append(Contingency(f"event {size}", *(names.tolist() for names in lost), 2e-3))
    return Contingencies(order=order, generators=True, listed=listed)


def resolved(grid, contingencies):
    base = dc_power_flow(grid)
    outages = DCOutages(DCNetwork(grid), Causes(grid, contingencies))
    return outages, np.r_[base.flows, base.generation]


def check_against_power_flows(grid, contingencies, most, seed=0):
    outages, before = resolved(grid, contingencies)
    branches, numbers = len(grid.branch), outages.causes.outages()
    numbers = np.random.default_rng(seed).permutation(numbers)[:most]
    after, lost = outages.after(before, numbers), outages.causes.lost(numbers)
    for column, outage in enumerate(numbers):
        out = lost[column].indices
        state = state_without(
            grid, before[branches:], out[out < branches], out[out >= branches] - branches
        )
        expected = np.r_[state[0], state[1]]
        assert_allclose(
            np.nan_to_num(after[:, column]),
            expected,
            atol=1e-6,
            err_msg=outages.causes.name(outage),
        )
    elements, columns = np.indices(after.shape).reshape(2, -1)
    by_rows = outages.rows(elements, numbers[columns]) @ before
    assert_allclose(by_rows, np.nan_to_num(after).ravel(), atol=1e-7)


@settings(max_examples=2)
@given(seeds)
def test_flows_and_generation_equal_a_fresh_power_flow(seed):
    grid = random_grid(seed)
    check_against_power_flows(grid, awkward_list(grid, seed), 25, seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_every_pair_equals_a_fresh_power_flow(seed):
    grid = random_grid(seed)
    check_against_power_flows(grid, awkward_list(grid, seed), 600)


def test_pairs_in_two_islands_equal_a_fresh_power_flow():
    grid = small_grid(
        {1: 0, 2: 30, 3: 10, 4: 70, 5: 5},
        [(1, 0, 99, 1), (2, 0, 20, 1), (3, 0, 99, 2), (5, 0, 50, 2)],
        [(1, 2, 0.1, 99), (1, 2, 0.2, 99), (4, 3, 0.1, 99), (4, 5, 0.1, 99)],
    )
    both = Contingency("both", ["4-5"], ["gen 1"])
    check_against_power_flows(grid, Contingencies(order=2, generators=True, listed=both), 99)


@settings(max_examples=6)
@given(seeds, st.booleans())
def test_the_screen_drops_no_pair_that_reaches_its_limit(seed, large):
    grid, rng = random_grid(seed), np.random.default_rng(seed)
    outages, centre = resolved(grid, awkward_list(grid, seed))
    radius, limit = rng.uniform(0, 3, len(centre)), rng.uniform(10, 90, len(grid.branch))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_pair_screen, "_KEEP_ALL", 0 if large else 500)
        patch.setattr(_pair_screen, "_WEAK", 0.1)
        patch.setattr(_pair_screen, "_BLOCK_ENTRIES", 300)
        groups = list(PairScreen(outages).pairs(centre - radius, centre + radius, limit))
    found = [pair for pairs in groups for pair in zip(pairs.line, pairs.outage, strict=True)]
    line, outage = (a.ravel() for a in np.meshgrid(range(len(limit)), outages.causes.outages()))
    rows = outages.rows(line, outage)
    reach = abs(rows @ centre) + abs(rows) @ radius >= limit[line]
    assert sorted(found) == sorted(zip(line[reach], outage[reach], strict=True))
    for pairs in groups:
        expected = outages.rows(pairs.line, pairs.outage) @ centre
        assert_allclose(pairs.after(centre[:, None])[:, 0], expected, atol=1e-8)


def test_the_part_that_can_serve_the_most_load_is_kept():
    grid = small_grid(
        {1: 0, 2: 40, 3: 1, 4: 1, 5: 1},
        [(1, 0, 300, 50), (5, 0, 0.5, 10)],
        [(1, 2, 0.05, 100), (2, 3, 0.05, 20), (3, 4, 0.05, 20), (4, 5, 0.05, 20)],
    )
    cut_off = DCOutages(DCNetwork(grid)).cut_off(np.arange(4)).toarray()
    assert [grid.buses[row > 0].tolist() for row in cut_off] == [[1], [3, 4, 5], [4, 5], [5]]


def test_outages_are_numbered_by_cause_and_then_by_pair():
    grid = random_grid(1)
    causes = Causes(grid, Contingencies(order=2, generators=True))
    assert causes.names == grid.branch_names + grid.generator_names
    active = np.flatnonzero(np.r_[grid.in_service, grid.gen_in_service]).tolist()
    expected = [[cause, -1] for cause in active] + list(map(list, combinations(active, 2)))
    assert causes.members(causes.outages()).tolist() == expected
    assert causes.name(causes.count - 1) == " and ".join(causes.names[c] for c in active[-2:])


def test_the_windings_of_one_transformer_are_one_cause():
    grid = uq.read_grid("rts24").replace(branch_groups={"T1": (0, 1, 2)})
    causes = Causes(grid, Contingencies(listed=Contingency("fire", ["T1", "3-9"])))
    assert not causes.active[:3].any()
    assert causes.elements[causes.names.index("T1")].indices.tolist() == [0, 1, 2]
    assert causes.elements[causes.names.index("fire")].indices.tolist() == [0, 1, 2, 5]


def test_parallel_circuits_are_listed_whichever_way_they_run():
    events = parallel_circuits(uq.read_grid("rts24"), rate=1e-5)
    assert [event.branches for event in events] == [
        (name, f"{name}#2") for name in ("15-21", "18-21", "19-20", "20-23")
    ]
    grid = small_grid({1: 0, 2: 5}, [(1, 0, 9, 1)], [(1, 2, 0.1, 9), (2, 1, 0.1, 9)])
    assert parallel_circuits(grid)[0].branches == ("1-2", "2-1#2")


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Contingency("x"), "takes nothing out"),
        (lambda: Contingency("x", ["1-2", "1-2"]), "names 1-2 twice"),
        (lambda: Contingencies(branches=False), "no cause of an outage"),
        (lambda: Contingencies(listed=[Contingency("x", "1-2")] * 2), "are called 'x'"),
        (
            lambda: Causes(uq.read_grid("rts24"), Contingencies(listed=Contingency("x", "15-211"))),
            "'x': rts24 has no branch '15-211'. Did you mean '15-21'",
        ),
    ],
)
def test_a_bad_list_is_refused(make, message):
    with pytest.raises(uq.InputError, match=message):
        make()
