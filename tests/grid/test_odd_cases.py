"""What real case files hold beside the ordinary: it works, or is refused by name."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pypower.api import rundcpf

import uqgrid as uq
from tests.grids import MATPOWER, PGLIB, pglib, random_grid, small_case, small_grid
from tests.oracles import QUIET, AngleProgram, brute_force_risk, pypower_flows, pypower_opf
from uqgrid.grid import dc_opf, dc_power_flow, outage_flows


def triangle(**changes):
    case = small_case(
        {1: 0, 2: 60, 3: 40},
        [(1, 0, 200, 10), (3, 0, 200, 30)],
        [(1, 2, 0.1, 80), (2, 3, 0.2, 80), (1, 3, 0.1, 80)],
    )
    return case | changes


def risk(grid):
    return uq.LODFRiskModel(grid.with_failure_rates(1e-3))(load=grid.loads)["risk"][0]


def assert_risk_is_brute_force(grid):
    expected = brute_force_risk(grid, dc_opf(grid).generation, np.full(len(grid.branch), 1e-3))[0]
    assert expected.sum() > 0
    assert risk(grid) == pytest.approx(expected.sum(), rel=1e-6)


def kirchhoff_flows(grid, generation):
    """Flows as unknowns beside the angles, which needs no division by a reactance."""
    branch = grid.branch[grid.in_service]
    across = 1.0 * (branch[:, [0]] == grid.buses) - (branch[:, [1]] == grid.buses)
    x = branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]) / grid.base_mva
    injection = (grid.gen[:, 0] == grid.buses[:, None]) @ generation - grid.bus[:, [2, 4]].sum(1)
    matrix = np.block([[-np.diag(x), across], [across.T, np.zeros((len(grid.bus),) * 2)]])
    solution = np.linalg.solve(matrix[:-1, :-1], np.r_[np.radians(branch[:, 9]), injection[:-1]])
    flows = np.zeros(len(grid.branch))
    flows[grid.in_service] = solution[: len(branch)]
    return flows


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(0, 2))
def test_zero_reactance_obeys_kirchhoff_before_and_after_outages(seed, row):
    grid = random_grid(seed)
    branch = grid.branch.copy()
    branch[:, 3] = np.abs(branch[:, 3])
    branch[row, 3] = 0
    grid = grid.replace(branch=branch)
    base = dc_power_flow(grid)
    assert_allclose(base.flows, kirchhoff_flows(grid, base.generation), rtol=1e-5, atol=1e-4)
    after = outage_flows(grid, base.flows)
    for outage in np.setdiff1d(np.flatnonzero(grid.in_service), uq.grid.bridges(grid)):
        cut = branch.copy()
        cut[outage, 10] = 0
        expected = kirchhoff_flows(grid.replace(branch=cut), base.generation)
        assert_allclose(after[:, outage], expected, rtol=1e-5, atol=1e-3)


def test_parallel_zero_reactances_share_and_their_ratings_hold():
    gens = [(1, 0, 99, 1), (2, 0, 99, 5)]
    grid = small_grid({1: 0, 2: 50}, gens, [(1, 2, 0, 20), (1, 2, 0, 20), (1, 2, 0.1, 20)])
    assert_allclose(dc_opf(grid).flows, [20, 20, 0], atol=1e-5)


@pytest.mark.slow
def test_snem_with_its_zero_reactances():
    grid = pglib("1803_snem")
    assert (grid.branch[:, 3] == 0).sum() == 2
    best = dc_opf(grid)
    assert_allclose(best.flows, kirchhoff_flows(grid, best.generation), atol=1e-4)
    assert (np.abs(best.flows) <= grid.ratings + 1e-6).all()


def dcline(start=1, end=3, status=1, flow=20, least=20):
    return [start, end, status, flow, 0, 2, 3, 1.01, 1.02, least, 20, -9, 9, -8, 8, 1, 0.05]


def test_a_dc_line_acts_as_its_scheduled_flow_less_losses():
    grid = uq.Grid.from_ppc(triangle(dcline=[dcline(), dcline(2, 3, status=0)]))
    plain = triangle()
    plain["bus"][[0, 2], 2] += 20, -18
    plain = uq.Grid.from_ppc(plain)
    assert_array_equal(grid.loads, [60, 40])
    assert grid.fixed_injections == (2, 3)
    assert grid.gen[2:, :6].tolist() == [[1, -20, 2, 9, -9, 1.01], [3, 18, 3, 8, -8, 1.02]]
    assert_allclose(dc_power_flow(grid).flows, pypower_flows(plain.to_ppc()))
    assert dc_opf(grid).cost == pytest.approx(pypower_opf(plain)["f"])
    assert risk(grid) == pytest.approx(risk(plain))


@pytest.mark.parametrize("flow, least, held", [(0, 20, 20), (50, 5, 20), (-5, 5, 5)])
def test_a_dispatch_keeps_a_dc_line_within_its_limits(flow, least, held):
    with pytest.warns(uq.UQGridWarning, match="DC line 1-3 has a scheduled flow .PF. outside"):
        grid = uq.Grid.from_ppc(triangle(dcline=[dcline(flow=flow, least=least)]))
    assert_allclose(dc_opf(grid).generation[2:], [-held, 0.95 * held - 1])
    assert dc_power_flow(grid).generation[2] == -flow


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"if": {"map": [[1, 1]]}, "reserves": {"req": 5}}, "limits in if, reserve requirements"),
        ({"facts": np.array([[2.0, 1, 1, 1]])}, "field facts is not used, though"),
        ({"branch_g": [1.0]}, "leave out the field branch_g"),
        ({"gen": [[1, 0, 0, 9, -9, 1, 100, 1, 200, 0, 0, 200, -9, 9, -9, 5]]}, "generator 1, and"),
    ],
)
def test_what_could_change_a_result_is_named(changes, message):
    with pytest.warns(uq.UQGridWarning, match=message):
        grid = uq.Grid.from_ppc(triangle(**changes))
    assert len(grid.conversion_notes) == 1


def test_the_cases_names_describe_but_do_not_label():
    names = {"bus_name": ["Mill ", "Mill", ""], "gen_name": [["A", "CT"], ["A", "PV"]]}
    grid = uq.Grid.from_ppc(triangle(dcline=[dcline()], note="x", **names))
    assert (grid.bus_names, grid.bus_titles) == (("1", "2", "3"), ("1 (Mill)", "2 (Mill)", "3"))
    assert grid.branch_titles == ("1-2 (Mill to Mill)", "2-3", "1-3")
    assert grid.generator_names == ("A (gen 1)", "A (gen 3)", "gen 1#2", "gen 3#2")
    assert grid.conversion_notes == ("The field note is not used.",)
    assert grid == uq.Grid.from_ppc(triangle(dcline=[dcline()]))
    assert grid.replace(bus=grid.bus[::-1]).bus_titles == ("3", "2", "1")


def test_a_dc_terminal_does_not_make_up_for_a_lost_bridge():
    case = small_case({1: 0, 2: 50, 3: 30}, [(1, 0, 99, 1)], [(1, 2, 0.1, 99), (2, 3, 0.1, 99)]) | {
        "dcline": [dcline(1, 2)]
    }
    grid = uq.Grid.from_ppc(case)
    assert outage_flows(grid, dc_power_flow(grid).flows)[0, 1] == pytest.approx(50 - 18)


def test_a_dc_line_keeps_reactive_costs_with_their_generators():
    case = triangle(dcline=[dcline()])
    case["gencost"] = np.vstack([case["gencost"], case["gencost"] * [1, 1, 1, 1, 1, 2, 1]])
    assert uq.Grid.from_ppc(case).gencost[:, 5].tolist() == [10, 30, 0, 0, 20, 60, 0, 0]


def test_rts_gmlc_with_its_dc_line_and_almost_convex_costs():
    with pytest.warns(uq.UQGridWarning, match="DC line 113-316 is held at its scheduled flow"):
        grid = uq.read_grid(MATPOWER / "case_RTS_GMLC.m")
    best = dc_opf(grid)
    points = grid.gencost[:-2, 4:].reshape(len(grid.gen) - 2, -1, 2)
    costs = [np.interp(p, *xy.T) for p, xy in zip(best.generation, points, strict=False)]
    assert best.cost == pytest.approx(costs @ grid.gen[:-2, 7], rel=1e-8)
    assert best.load_shed == 0


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"dcline": [dcline(1, 9)]}, "DC line 1-9 ends at a bus"),
        ({"dcline": [dcline(flow=np.nan)]}, "DC line 1-3 has a NaN"),
        ({"dcline": [[1, 3]]}, "17 columns"),
        ({"dcline": [dcline(least=30)]}, "PMIN above PMAX"),
        ({"svc": [[1, 0, 0, 1, 0, 1], [2, 0, 0, 1, 0, 0]]}, "compensator at bus 2 is not"),
        ({"branch_x_asym": [0, 0.1, 0]}, "differ by direction"),
        ({"storage": [[2.0, 5.0]]}, "storage unit at bus 2 is not modelled"),
    ],
)
def test_other_equipment_is_refused_by_name(changes, message):
    with pytest.raises(uq.GridError, match=message):
        uq.Grid.from_ppc(triangle(**changes))


def test_a_dc_grid_is_refused_and_own_constraints_are_warned_of():
    with pytest.raises(uq.GridError, match="DC grid converter at bus 2, 3, 5"):
        uq.read_grid(PGLIB.parent / "hvdc" / "case5_3_he.m")
    with pytest.warns(uq.UQGridWarning, match="own constraints"):
        uq.Grid.from_ppc(triangle(A=np.ones((1, 5))))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_reference_buses_in_one_island_keep_their_angles(seed):
    case = random_grid(seed).to_ppc()
    hosts = np.isin(case["bus"][:, 0], case["gen"][:3, 0])
    case["bus"][hosts, 1] = 3
    case["bus"][hosts, 8] = np.arange(hosts.sum()) - 1
    flow, (solved, _) = dc_power_flow(uq.Grid.from_ppc(case)), rundcpf(case, QUIET)
    assert_allclose(flow.flows, solved["branch"][:, 13], atol=1e-7)
    assert flow.generation.sum() == pytest.approx(case["bus"][:, [2, 4]].sum())


def test_islands_and_isolated_buses_add_up():
    one, other = triangle(), triangle()
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        other[table][:, columns] += 10
    both = {key: np.vstack([one[key], other[key]]) for key in ("bus", "gen", "branch", "gencost")}
    both["bus"] = np.vstack([both["bus"], [99, 4, 500, *one["bus"][0, 3:]]])
    both["branch"] = np.vstack([both["branch"], [99, *one["branch"][0, 1:]]])
    single, double = uq.Grid.from_ppc(one), uq.Grid.from_ppc(one | both)
    assert dc_opf(double).cost == pytest.approx(2 * dc_opf(single).cost)
    assert risk(double) == pytest.approx(2 * np.exp(-3e-3) * risk(single))


@pytest.mark.parametrize(
    "gencost",
    [
        [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 30, 0], [2, 0, 0, 2, 99, 5], [2, 0, 0, 2, -9, 5]],
        [[2, 0, 0, 2, 10, 0, 77, np.nan], [2, 0, 0, 2, 30, 0, 0, 5]],
        [[2, 0, 0, 5, 0, 0, 0, 10, 0], [2, 0, 0, 4, 0, 0, 30, 0, 0]],
        [[1, 0, 0, 2, 0, 0, 50, 500], [1, 0, 0, 2, 10, 300, 20, 600]],
    ],
    ids=["reactive rows", "padding", "leading zeros", "one segment"],
)
def test_one_cost_written_in_other_ways(gencost):
    grid = uq.Grid.from_ppc(triangle(gencost=gencost))
    assert dc_opf(grid).cost == pytest.approx(1000)
    assert_risk_is_brute_force(grid)


def test_a_dispatchable_load_is_served_while_it_is_worth_the_price():
    case = small_case(
        {1: 0, 2: 30},
        [(1, 0, 60, 10), (1, 0, 99, 50), (2, -45, 0, 20)],
        [(1, 2, 0.1, 50), (1, 2, 0.1, 50)],
    )
    case["bus"][:, 9] = 0  # baseKV plays no part
    grid = uq.Grid.from_ppc(case)
    assert_allclose(dc_opf(grid).generation, [60, 0, -30], atol=1e-7)
    assert_risk_is_brute_force(grid)


def test_without_costs_there_is_a_flow_but_no_dispatch():
    grid = uq.read_grid(MATPOWER / "case4gs.m")
    assert_allclose(dc_power_flow(grid).flows, pypower_flows(grid.to_ppc()))
    with pytest.raises(uq.GridError, match="case4gs has no generator costs"):
        uq.LODFRiskModel(grid)


def test_names_are_checked_and_used():
    grid = uq.Grid.from_ppc(triangle())
    assert grid.bus_names == ("1", "2", "3")
    named = grid.replace(names={"bus": ["A", "B", "C"], "gen": ["G", "H"]})
    assert named == uq.Grid.model_validate_json(named.model_dump_json())
    with pytest.raises(uq.GridError, match=r"generator 'H' \(at bus C\) has cost model 7"):
        dc_opf(named.replace(gencost=grid.gencost + np.outer([0, 5], np.arange(7) == 0)))
    for changes, message in (
        ({"names": {"branch": ["a", "b", "a"]}}, "repeats 'a'"),
        ({"names": {"bus": ["a"]}}, "1 entries for the 3 rows"),
        ({"fixed_injections": [2]}, "from 0 to 1"),
    ):
        with pytest.raises(uq.GridError, match=message):
            grid.replace(**changes)


def test_with_ratings():
    grid = uq.Grid.from_ppc(triangle())
    assert grid.with_ratings([5, np.inf, 7]).branch[:, 5].tolist() == [5, 0, 7]
    with pytest.raises(uq.GridError, match="nan on branch 1-2"):
        grid.with_ratings(np.nan)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [p for p in sorted([*MATPOWER.glob("case*.m"), *PGLIB.glob("*.m")]) if p.stat().st_size < 6e5],
    ids=lambda path: path.stem,
)
def test_public_cases_give_a_flow_a_dispatch_and_a_risk(path):
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        grid = uq.read_grid(path)
        flows = dc_power_flow(grid).flows
        if grid.branch[:, 3].all():
            assert_allclose(flows, pypower_flows(grid.to_ppc()), atol=1e-6)
        if grid.gencost is None:
            return
        best = dc_opf(grid)
        if relief := best.load_shed + best.spill:
            assert relief == pytest.approx(AngleProgram(grid).least_relief())
        rated = np.isfinite(grid.ratings).any()
        assert risk(grid if rated else grid.with_ratings(np.abs(flows) + 1)) >= 0
