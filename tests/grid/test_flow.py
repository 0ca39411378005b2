import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.grids import pglib, random_grid, small_case, small_grid
from tests.oracles import flows_without, parts, pypower_flows
from uqgrid.grid import bridges, dc_power_flow, lodf, outage_flows, ptdf

seeds = st.integers(0, 10**6)


@settings(max_examples=30)
@given(seeds)
def test_flows_equal_pypowers(seed):
    grid = random_grid(seed)
    assert_allclose(dc_power_flow(grid).flows, pypower_flows(grid.to_ppc()), atol=1e-8)


@pytest.mark.parametrize("name", ["118_ieee", "300_ieee", "1354_pegase"])
def test_flows_equal_pypowers_on_public_cases(name):
    grid = pglib(name)
    assert_allclose(dc_power_flow(grid).flows, pypower_flows(grid.to_ppc()), atol=1e-6)


@pytest.mark.slow
@settings(max_examples=25)
@given(seeds)
def test_post_outage_flows_equal_a_fresh_power_flow(seed):
    grid = random_grid(seed)
    base = dc_power_flow(grid)
    after, factors = outage_flows(grid, base.flows), lodf(grid)
    for outage in range(len(grid.branch)):
        expected, _ = flows_without(grid, base.generation, outage)
        assert_allclose(after[:, outage], expected, atol=1e-7)
        if outage in bridges(grid):
            assert np.isnan(factors[:, outage]).all()
        else:
            assert_allclose(
                base.flows + factors[:, outage] * base.flows[outage], expected, atol=1e-7
            )


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9)), min_size=1, max_size=14))
def test_bridges_are_the_branches_whose_loss_splits_a_part(edges):
    grid = small_grid(dict.fromkeys(range(1, 10), 0), [(1, 0, 1, 1)], [(*e, 0.1, 9) for e in edges])
    whole = len(parts(grid))
    assert bridges(grid).tolist() == [k for k in range(len(edges)) if len(parts(grid, k)) > whole]


def test_a_weak_parallel_path_is_not_taken_for_a_bridge():
    grid = small_grid({1: 0, 2: 50}, [(1, 0, 99, 1)], [(1, 2, 1e-5, 99), (1, 2, 1e3, 99)])
    assert bridges(grid).size == 0
    assert outage_flows(grid, dc_power_flow(grid).flows)[1, 0] == pytest.approx(50)


def test_ptdf_is_the_change_of_flow_per_mw():
    grid = random_grid(3)
    before, factors = pypower_flows(grid.to_ppc()), ptdf(grid)
    for row in range(len(grid.bus)):
        ppc = grid.to_ppc()
        ppc["bus"][row, 2] -= 1
        assert_allclose(factors[:, row], pypower_flows(ppc) - before, atol=1e-9)


def test_each_island_balances_itself():
    grid = small_grid(
        {1: 0, 2: 30, 3: 0, 4: 70},
        [(1, 0, 99, 1), (3, 0, 99, 2)],
        [(1, 2, 0.1, 99), (4, 3, 0.1, 99)],
    )
    flow = dc_power_flow(grid)
    assert_allclose(flow.flows, [30, -70])
    assert_allclose(flow.generation, [30, 70])
    assert_allclose(outage_flows(grid, flow.flows), [[0, 30], [-70, 0]], atol=1e-12)


def test_a_reference_bus_without_a_generator_is_replaced():
    grid = small_grid({1: 20, 2: 0}, [(2, 0, 99, 1)], [(1, 2, 0.1, 99)])
    assert_allclose(dc_power_flow(grid).flows, [-20])


@pytest.mark.parametrize(
    "branches, message",
    [
        ([(1, 2, 0.1, 9)], "bus 3 has load but no path"),
        ([(1, 2, 0.1, 9), (2, 3, 0.1, 9), (2, 3, -0.1, 9)], "negative reactance of branch 2-3#2"),
    ],
)
def test_a_grid_without_a_flow_is_refused_by_name(branches, message):
    with pytest.raises(uq.GridError, match=message):
        dc_power_flow(uq.Grid.from_ppc(small_case({1: 0, 2: 5, 3: 5}, [(1, 0, 99, 1)], branches)))
