import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uqgrid as uq
from tests.ac_oracles import carried, held_at, pypower_flow, pypower_opf
from tests.grid.test_ac_flow import branch_powers, case, changed
from tests.grids import PGLIB, pglib, random_grid, small_grid
from uqgrid.grid import ac_opf
from uqgrid.grid.ac import ACDispatcher, ACNetwork
from uqgrid.grid.ac import _program as program
from uqgrid.grid.dc import DCNetwork


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("24_ieee_rts", 63_352),
        ("118_ieee", 97_214),
        pytest.param("300_ieee", 565_220, marks=pytest.mark.slow),
        pytest.param("1354_pegase", 1_258_800, marks=pytest.mark.slow),
    ],
)
def test_costs_equal_the_pglib_baseline(name, cost):
    found = ac_opf(pglib(name))
    assert found.cost == pytest.approx(cost, rel=1e-4)
    assert found.load_shed == found.spill == 0


@pytest.mark.parametrize(("kind", "cost"), [("sad", 2776.8), ("api", 5999.4)])
def test_costs_equal_the_baseline_where_angles_or_ratings_bind(kind, cost):
    grid = uq.read_grid(PGLIB / kind / f"pglib_opf_case14_ieee__{kind}.m")
    assert ac_opf(grid).cost == pytest.approx(cost, rel=1e-4)


def test_the_dispatch_equals_pypowers_when_ratings_limit_active_power():
    grid = changed(case("case9"), "branch", 6, 5, 100)
    found, expected = ac_opf(grid, flow="active"), pypower_opf(grid, "active")
    assert found.cost == pytest.approx(expected["f"], rel=1e-6)
    assert abs(found.flows[6]) == pytest.approx(100)
    assert abs(ac_opf(grid).flows[6]) < 99.99


@settings(max_examples=10)
@given(st.integers(0, 10_000))
@pytest.mark.filterwarnings("ignore:.*no feasible AC dispatch")
def test_a_dispatch_is_a_power_flow_within_all_limits(seed):
    grid = changed(random_grid(seed, tightness=3), "branch", slice(None), [2, 4], (0.004, 0.02))
    found = ac_opf(grid)
    solved = pypower_flow(held_at(grid, found))
    if not found.load_shed + found.spill:
        np.testing.assert_allclose(branch_powers(found), solved["branch"][:, 13:17], atol=1e-3)
        assert (carried(solved["branch"], "apparent") <= grid.ratings + 1e-3).all()
    assert (np.abs(found.voltages - 1) <= 0.1 + 1e-9).all()
    assert (found.generation <= grid.gen[:, 8] + 1e-6).all()


def test_a_phase_shift_with_tap_0_applies_as_in_the_flow():
    grid = changed(case("case9"), "branch", 1, 9, 5.0)
    found = ac_opf(grid)
    np.testing.assert_allclose(
        found.flows, pypower_flow(held_at(grid, found))["branch"][:, 13], atol=1e-4
    )
    assert abs(found.flows[1] - ac_opf(case("case9")).flows[1]) > 5


def test_reactive_power_may_have_a_cost():
    grid = case("case9Q")
    found = ac_opf(grid)
    outputs = np.r_[found.generation, found.reactive_generation]
    costs = [
        np.polyval(row[4:7], output) for row, output in zip(grid.gencost, outputs, strict=True)
    ]
    assert found.cost == pytest.approx(sum(costs))
    free = ac_opf(grid.replace(gencost=grid.gencost[:3]))
    assert sum(found.reactive_generation**2) < sum(free.reactive_generation**2) / 2


def test_a_dispatchable_load_keeps_its_power_factor():
    grid = small_grid({1: 0, 2: 10}, [(1, 0, 40, 10), (2, -50, 0, 30)], [(1, 2, 0.1, 0)])
    found = ac_opf(changed(grid, "gen", 1, [3, 4], (0, -20)))
    assert found.generation == pytest.approx([40, -30], abs=1e-4)
    assert found.reactive_generation[1] == pytest.approx(-12, abs=1e-4)
    assert found.reactive_flows_to[0] == pytest.approx(-12, abs=1e-4)


@pytest.mark.parametrize(
    ("loads", "least", "shed", "spill"),
    [({2: 130}, 0, 30, 0), ({2: 20}, 50, 0, 30), ({2: 20, 3: 7}, 0, 7, 0)],
)
def test_an_infeasible_dispatch_gives_up_the_least_and_says_so(loads, least, shed, spill):
    grid = small_grid({1: 0, **loads}, [(1, least, 200, 10)], [(1, 2, 0.1, 100)])
    with pytest.warns(uq.UQGridWarning, match="no feasible AC dispatch"):
        found = ac_opf(grid, flow="active")
    assert (found.load_shed, found.spill) == pytest.approx((shed, spill), abs=1e-4)
    assert found.generation[0] == pytest.approx(sum(loads.values()) - shed, abs=1e-4)


def test_a_solver_failure_is_told_apart_from_infeasibility(monkeypatch):
    grid = small_grid({1: 0, 2: 20}, [(1, 0, 200, 10)], [(1, 2, 0.1, 100)])
    with pytest.raises(uq.GridError, match="even with load shed"):
        ac_opf(changed(grid, "bus", 1, 5, 500))
    monkeypatch.setitem(program._OPTIONS, "max_iter", 1)
    with pytest.raises(uq.GridError, match=r"solver failed .*Maximum_Iterations"):
        ac_opf(grid)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("bus", 12, 1.2, "voltage limits of bus 2"),
        ("gen", 4, 400, r"generator 2 \(at bus 2\) has Qmin"),
        ("branch", [11, 12], (20, 10), "branch 4-5 has angmin"),
    ],
)
def test_crossed_limits_are_refused_by_name(table, column, value, message):
    with pytest.raises(uq.GridError, match=message):
        ac_opf(changed(case("case9"), table, 1, column, value))


def test_an_unknown_flow_is_refused():
    with pytest.raises(uq.InputError, match="Did you mean 'active'"):
        ac_opf(case("case9"), flow="activ")


@pytest.mark.slow
def test_the_solvers_load_on_first_use_and_print_nothing(tmp_path):
    (tmp_path / "ipopt.opt").write_text("print_level 5\n")
    code = (
        "import os, sys, warnings, uqgrid as uq\n"
        "assert not {'casadi', 'lightsim2grid'} & set(sys.modules)\n"
        "os.chdir(sys.argv[1])\n"
        "warnings.simplefilter('ignore', uq.UQGridWarning)\n"
        "uq.ACRiskModel(uq.read_grid('rts24'))()"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_feeder_behind_transformers_that_turn_the_phase_by_150_degrees():
    """From angles of 0, IPOPT finds no dispatch here."""
    networks = pytest.importorskip("pandapower.networks")
    grid = uq.Grid.from_pandapower(networks.mv_oberrhein())
    # PYPOWER has no iron losses.
    grid = grid.replace(branch_shunts=grid.branch_shunts * [0, 1, 0, 1])
    assert grid.branch[:, 9].max() == 150
    found = ac_opf(grid)
    assert found.load_shed == found.spill == 0
    solved = pypower_flow(held_at(grid, found))
    np.testing.assert_allclose(found.flows, solved["branch"][:, 13], atol=1e-4)


def test_a_dispatchable_load_pays_for_its_reactive_power():
    """A MW earns 20 and costs 10, and its half Mvar costs 0.4 times the Mvar drawn."""
    grid = small_grid({1: 10, 2: 0}, [(1, 0, 200, 10), (2, -100, 0, 20)], [(1, 2, 0.01, 0)])
    reactive = [[2, 0, 0, 3, 0, 0, 0], [2, 0, 0, 3, 0.4, 0, 0]]
    grid = changed(grid, "gen", 1, [3, 4], (0, -50)).replace(gencost=[*grid.gencost, *reactive])
    found = ac_opf(grid)
    assert (found.generation[1], found.reactive_generation[1]) == pytest.approx(
        (-50, -25), abs=1e-3
    )
    assert found.cost == pytest.approx(600 - 1000 + 250)
    free = ac_opf(grid.replace(free_reactive=(1,)))
    assert (free.generation[1], free.reactive_generation[1]) == pytest.approx((-100, 0), abs=0.01)


@pytest.mark.parametrize(("limits", "flow"), [((-30, 0), 0), ((0, 0), 50)])
def test_an_angle_limit_of_zero_binds_unless_both_are_zero(limits, flow):
    grid = small_grid({1: 0, 2: 50}, [(1, 0, 99, 10), (2, 0, 99, 40)], [(1, 2, 0.05, 100)])
    grid = changed(grid, "branch", 0, [11, 12], limits)
    assert ac_opf(grid).flows[0] == pytest.approx(flow, abs=1e-3)
    assert uq.CEIModel(grid, "ac")()["cost"] == pytest.approx(2000 - 30 * flow, abs=0.1)


@settings(max_examples=4)
@given(st.integers(0, 10_000), st.sampled_from(["active", "apparent"]))
def test_our_interior_point_method_finds_ipopts_optimum(seed, flow):
    grid = changed(random_grid(seed, tightness=3), "branch", slice(None), [2, 4], (0.01, 0.02))
    dispatcher = ACDispatcher(ACNetwork(DCNetwork(grid)), grid.load_rows, flow)
    loads = grid.loads * np.random.default_rng(seed).uniform(0.8, 1.1, (3, len(grid.loads)))
    samples = [(load, grid.ratings, None) for load in loads]
    ours, vars(dispatcher)["_interior"] = dispatcher.solve(samples), None
    for found, expected in zip(ours, dispatcher.solve(samples), strict=True):
        assert found.cost == pytest.approx(expected.cost, rel=1e-6)


def test_our_interior_point_method_needs_no_help_near_the_grids_own_loads(rts24, monkeypatch):
    monkeypatch.delattr(ACDispatcher, "_by_ipopt")
    dispatcher = ACDispatcher(ACNetwork(DCNetwork(rts24)), rts24.load_rows, "active")
    loads = rts24.loads * np.random.default_rng(0).normal(1, 0.05, (10, 17))
    assert all(dispatcher.solve([(load, rts24.ratings, None) for load in loads]))
