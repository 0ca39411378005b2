import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uqgrid as uq
from tests.ac_oracles import held_at, pypower_flow
from tests.grids import MATPOWER, random_grid, small_grid
from uqgrid.grid import ac_power_flow

QUICK = ["case9", "case14", "case30", "case57", "case118", "case300"]
# The size of a file keeps out the grids that are far above 3,120 buses.
OTHERS = sorted(
    path.stem
    for path in MATPOWER.glob("case*.m")
    if path.stat().st_size < 1e6 and path.stem not in QUICK
)


def case(name):
    return uq.read_grid(MATPOWER / f"{name}.m")


def changed(grid, table, row, column, value):
    array = getattr(grid, table).copy()
    array[row, column] = value
    return grid.replace(**{table: array})


def branch_powers(found):
    return np.column_stack(
        [found.flows, found.reactive_flows, found.flows_to, found.reactive_flows_to]
    )


def assert_as_pypower(grid):
    found, expected = ac_power_flow(grid), pypower_flow(grid.to_ppc())
    np.testing.assert_allclose(branch_powers(found), expected["branch"][:, 13:17], atol=1e-4)
    np.testing.assert_allclose(found.voltages, expected["bus"][:, 7], atol=1e-7)
    return found, expected


def two_buses(load, q_most=999):
    """A slack bus, and behind 0.1 per unit of reactance a load with a condenser."""
    grid = small_grid({1: 0, 2: load}, [(1, 0, 2000, 10), (2, 0, 0, 10)], [(1, 2, 0.1, 0)])
    return changed(grid, "gen", 1, 3, q_most)


@pytest.mark.parametrize("name", QUICK)
def test_flows_and_generation_equal_pypowers(name):
    found, expected = assert_as_pypower(case(name))
    np.testing.assert_allclose(found.generation, expected["gen"][:, 1], atol=1e-4)
    np.testing.assert_allclose(found.reactive_generation, expected["gen"][:, 2], atol=1e-4)
    angles = np.radians(expected["bus"][:, 8])
    np.testing.assert_allclose(found.angles, angles - angles[expected["bus"][:, 1] == 3], atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")
@pytest.mark.parametrize("name", OTHERS)
def test_flows_equal_pypowers_on_the_other_matpower_cases(name):
    grid = case(name)
    if name == "case_RTS_GMLC":
        # Its DC line's set points conflict with the generators', and PYPOWER picks either.
        grid = changed(grid, "gen", np.isin(grid.gen[:, 0], (113, 316)), 5, 1)
    if name == "case16am":
        # PYPOWER cannot meet its tolerance next to this grid's branch of 1e-8 ohm.
        found = ac_power_flow(grid)
        losses = (found.flows + found.flows_to).sum()
        assert found.generation.sum() == pytest.approx(grid.loads.sum() + losses, abs=1e-4)
    else:
        assert_as_pypower(grid)


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_flows_equal_pypowers_on_awkward_grids(seed):
    grid = random_grid(seed)
    assert_as_pypower(changed(grid, "branch", slice(None), [2, 4], (0.004, 0.02)))


def test_two_buses_in_closed_form():
    found = ac_power_flow(two_buses(300))
    assert found.angles[1] == pytest.approx(-np.arcsin(0.3))
    assert found.reactive_generation == pytest.approx([1000 * (1 - np.sqrt(0.91))] * 2)


def test_the_set_point_is_the_generators_and_not_the_buses():
    grid = changed(changed(case("case9"), "gen", 1, 5, 1.06), "bus", 1, 7, 0.95)
    assert assert_as_pypower(grid)[0].voltages[1] == pytest.approx(1.06)


def test_a_pv_bus_without_a_live_generator_is_pq():
    found, _ = assert_as_pypower(changed(case("case14"), "gen", 4, 7, 0))
    assert abs(found.voltages[7] - 1.09) > 0.02
    assert found.reactive_generation[4] == 0


def test_a_reference_bus_without_a_live_generator_is_moved():
    found, _ = assert_as_pypower(changed(case("case14"), "gen", 0, 7, 0))
    assert (found.generation[0], found.angles[1]) == pytest.approx((0, 0))
    assert found.generation[1] > 259


def test_conflicting_set_points_draw_a_warning():
    grid = changed(case("case5"), "gen", 1, 5, 1.03)
    with pytest.warns(uq.UQGridWarning, match="bus 1 have conflicting"):
        assert ac_power_flow(grid).voltages[0] == pytest.approx(1.03)


def test_a_phase_shift_with_tap_0_applies():
    grid = changed(case("case9"), "branch", 1, 9, 5.0)
    assert grid.branch[1, 8] == 0
    assert abs(assert_as_pypower(grid)[0].flows[1] - ac_power_flow(case("case9")).flows[1]) > 5


def test_a_bus_at_its_reactive_limit_lets_its_voltage_go():
    found = ac_power_flow(two_buses(300, q_most=0), reactive_limits=True)
    assert found.voltages[1] == pytest.approx(np.sqrt(0.5 + np.sqrt(0.25 - 0.3**2)))
    assert found.reactive_generation[1] == pytest.approx(0, abs=1e-5)


def test_a_solution_within_reactive_limits_solves_the_plain_flow():
    grid = case("case118")
    free, found = ac_power_flow(grid), ac_power_flow(grid, reactive_limits=True)

    def excess(flow):
        return abs(
            flow.reactive_generation - np.clip(flow.reactive_generation, *grid.gen[:, [4, 3]].T)
        )

    assert excess(free).max() > 1
    assert excess(found).max() < 1e-3
    expected = pypower_flow(held_at(grid, found))
    np.testing.assert_allclose(found.reactive_generation, expected["gen"][:, 2], atol=1e-4)


def test_divergence_inside_the_reactive_limit_loop_is_no_success():
    # With no Mvar at the load, the line can carry 500 MW.
    grid = two_buses(600, q_most=0)
    assert ac_power_flow(grid).flows[0] == pytest.approx(600)
    with pytest.raises(uq.GridError, match=r"diverged once .* reactive limits"):
        ac_power_flow(grid, reactive_limits=True)


def test_a_slack_bus_beyond_its_reactive_limits_draws_a_warning():
    with pytest.warns(uq.UQGridWarning, match="slack bus 1 is beyond"):
        ac_power_flow(changed(two_buses(300), "gen", 0, 3, 1), reactive_limits=True)


def test_each_island_has_its_own_slack_and_a_dead_one_no_voltage():
    gens, branches = (
        [(1, 0, 99, 1), (3, 0, 99, 1)],
        [(1, 2, 0.1, 0), (3, 4, 0.1, 0), (5, 6, 0.1, 0)],
    )
    found = ac_power_flow(small_grid({1: 0, 2: 30, 3: 0, 4: 20, 5: 0, 6: 0}, gens, branches))
    assert found.flows == pytest.approx([30, 20, 0])
    assert found.generation == pytest.approx([30, 20])
    assert found.voltages[4:].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("bus", 4, 2, 5000, "diverged"),
        ("gen", 1, 5, 0, r"generator 2 \(at bus 2\) has the voltage set point"),
        ("branch", [1, 2], 10, 0, "bus 5 has load but no path"),
        ("branch", 0, [2, 3], 0, "branch 1-4 has zero"),
        ("gen", slice(None), 7, 0, "no live generator"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(table, row, column, value, message):
    with pytest.raises(uq.GridError, match=message):
        ac_power_flow(changed(case("case9"), table, row, column, value))


def test_a_fixed_injection_never_balances_and_cannot_hold_an_island_alone():
    gens = [(1, 20, 20, 0), (2, 0, 99, 1)]
    grid = changed(small_grid({1: 0, 2: 50}, gens, [(1, 2, 0.1, 0)]), "gen", 0, 1, 20)
    grid = grid.replace(fixed_injections=(0,))
    assert ac_power_flow(grid).generation == pytest.approx([20, 30])
    with pytest.raises(uq.GridError, match=r"generator 1 \(at bus 1\) is a fixed injection"):
        ac_power_flow(changed(grid, "branch", 0, 10, 0))


@pytest.mark.parametrize("shift", [30, 150, 180, 330])
@pytest.mark.parametrize(("load", "hosts"), [(40, [1]), (5, [1, 3])])
def test_a_phase_shift_at_the_head_of_a_feeder_turns_only_its_angles(shift, load, hosts):
    lines = [(1, 2, 0.1, 0), (2, 3, 0.1, 0)]
    grid = small_grid({1: 0, 2: 0, 3: load}, [(bus, 0, 99, 1) for bus in hosts], lines)
    found = ac_power_flow(changed(grid, "branch", 0, 9, shift))
    expected = pypower_flow(grid.to_ppc())
    np.testing.assert_allclose(found.voltages, expected["bus"][:, 7], atol=1e-7)
    np.testing.assert_allclose(branch_powers(found), expected["branch"][:, 13:17], atol=1e-4)


@pytest.mark.parametrize("load", [40, 450])
def test_a_case_saved_at_its_low_voltage_solution_gives_the_high_one(load):
    grid = small_grid({1: 0, 2: load}, [(1, 0, 999, 1)], [(1, 2, 0.1, 0)])
    low, high = np.sqrt(0.5 + np.array([-1, 1]) * np.sqrt(0.25 - (load / 1000) ** 2))
    grid = changed(grid, "bus", 1, [7, 8], (low, -np.degrees(np.arccos(low))))
    assert ac_power_flow(grid).voltages[1] == pytest.approx(high)


@pytest.mark.parametrize("guess", [1, 0.01], ids=["from the case", "from the DC flow"])
def test_several_reference_buses_in_one_island_all_hold_their_angle(guess):
    grid = changed(case("case9"), "bus", [0, 1, 2], 1, 3)
    grid = changed(grid, "bus", [0, 1, 2], 8, [10, 12, 7])
    expected = pypower_flow(grid.to_ppc())
    found = ac_power_flow(changed(grid, "bus", slice(3, None), 7, guess))
    np.testing.assert_allclose(branch_powers(found), expected["branch"][:, 13:17], atol=1e-4)
    np.testing.assert_allclose(found.generation, expected["gen"][:, 1], atol=1e-4)
    np.testing.assert_allclose(found.reactive_generation, expected["gen"][:, 2], atol=1e-4)
    with pytest.warns(uq.UQGridWarning, match="slack bus 2 is beyond"):
        ac_power_flow(changed(grid, "gen", 1, 3, -99), reactive_limits=True)


@pytest.mark.parametrize(
    "model", [uq.LODFRiskModel, uq.ACRiskModel, uq.CEIModel, uq.DCLimitsModel, uq.CascadeModel]
)
def test_a_model_warns_that_it_frees_the_angle_of_a_further_reference_bus(model):
    grid = changed(case("case9"), "bus", 2, 1, 3)
    with pytest.warns(uq.UQGridWarning, match="bus 3 is a further reference bus"):
        model(grid)
    model(changed(grid, "branch", 3, 10, 0))
