import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.grids import MATPOWER, PGLIB, pglib, random_grid, small_grid
from tests.oracles import AngleProgram, pypower_flows, pypower_opf
from uqgrid.grid import dc_opf

seeds = st.integers(0, 10**6)


def quiet_opf(grid):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", uq.UQGridWarning)
        return dc_opf(grid)


@settings(max_examples=30)
@given(seeds)
def test_cost_equals_pypowers(seed):
    grid = random_grid(seed)
    assume(AngleProgram(grid).least_relief() == 0)
    expected = pypower_opf(grid)
    assume(expected["success"])
    found = dc_opf(grid)
    assert found.cost == pytest.approx(expected["f"], rel=1e-6)
    ppc = grid.to_ppc()
    ppc["gen"][:, 1] = found.generation
    assert_allclose(found.flows, pypower_flows(ppc), atol=1e-7)


@pytest.mark.parametrize("name", ["5_pjm", "24_ieee_rts", "89_pegase", "118_ieee", "300_ieee"])
def test_cost_equals_pypowers_on_public_cases(name):
    assert dc_opf(pglib(name)).cost == pytest.approx(pypower_opf(pglib(name))["f"], rel=1e-7)


def test_piecewise_costs_of_a_public_case():
    grid = uq.read_grid(MATPOWER / "case30pwl.m")
    assert dc_opf(grid).cost == pytest.approx(pypower_opf(grid)["f"], rel=1e-7)


@settings(max_examples=60)
@given(seeds)
def test_equal_costs_are_settled_by_the_least_sum_of_squares(seed):
    grid = random_grid(seed, "tied")
    program, prices = AngleProgram(grid), grid.gencost[:, 5]
    assume(program.least_relief() == 0)
    found, cheapest = dc_opf(grid), program.least(prices)
    assert found.cost == pytest.approx(cheapest, rel=1e-9)
    # A convex function is least where no other optimum lies downhill of its gradient.
    downhill = program.least(found.generation, at_most=(prices, cheapest + 1e-8))
    assert downhill == pytest.approx(found.generation @ found.generation, abs=1e-3)


def test_a_tie_is_split_evenly_up_to_the_limits():
    gens = [(1, 0, 20, 10), (1, 0, 200, 10), (2, 0, 100, 10), (2, 0, 100, 10.001)]
    found = dc_opf(small_grid({1: 0, 2: 120}, gens, [(1, 2, 0.1, 500)]))
    assert_allclose(found.generation, [20, 50, 50, 0], atol=1e-10)


@settings(max_examples=60)
@given(seeds, st.sampled_from(["tied", "mixed"]))
def test_the_least_load_is_shed(seed, costs):
    grid = random_grid(seed, costs, tightness=0.25)
    least = AngleProgram(grid).least_relief()
    if least is None:
        with pytest.raises(uq.GridError, match="no dispatch was found"):
            dc_opf(grid)
    else:
        found = quiet_opf(grid)
        assert found.load_shed + found.spill == pytest.approx(least, abs=1e-6)
        assert (np.abs(found.flows) <= grid.ratings + 1e-7).all()


def test_a_shortage_is_shared_by_size_and_reported():
    grid = small_grid({1: 0, 2: 30, 3: 90}, [(1, 0, 100, 5)], [(1, 2, 0.1, 999), (1, 3, 0.1, 999)])
    with pytest.warns(uq.UQGridWarning, match="20 MW of load was shed"):
        found = dc_opf(grid)
    assert_allclose(found.flows, [25, 75])
    assert found.cost == pytest.approx(500)


def test_generation_that_must_run_is_spilled():
    with pytest.warns(uq.UQGridWarning, match="25 MW of generation spilled"):
        found = dc_opf(small_grid({1: 0, 2: 15}, [(1, 40, 100, 5)], [(1, 2, 0.1, 999)]))
    assert_allclose([*found.generation, found.load_shed], [15, 0])


def test_generators_without_room_or_without_limits():
    fixed = small_grid({1: 0, 2: 15}, [(1, 15, 15, 2)], [(1, 2, 0.1, 99)])
    assert dc_opf(fixed).cost == 30
    free = small_grid({1: 0, 2: 15}, [(1, -np.inf, np.inf, 2), (2, 0, 9, 1)], [(1, 2, 0.1, 99)])
    assert_allclose(dc_opf(free).generation, [6, 9])


@pytest.mark.parametrize(
    "row, message",
    [
        ([2, 0, 0, 3, -1, 5, 0, 0, 0, 0], "concave"),
        ([2, 0, 0, 4, 1, 1, 5, 0, 0, 0], "above second degree"),
        ([1, 0, 0, 3, 0, 0, 50, 500, 100, 600], "slope falls"),
        ([1, 0, 0, 3, 0, 0, 50, 500, 40, 600], "rising power"),
        ([1, 0, 0, 4, 0, 0, 50, 500, 100, 600], "8 finite cost values"),
        ([3, 0, 0, 2, 1, 0, 0, 0, 0, 0], "cost model 3"),
    ],
)
def test_a_cost_that_cannot_be_served_names_its_generator(row, message):
    grid = small_grid({4: 0, 2: 15}, [(4, 0, 100, 5)], [(4, 2, 0.1, 99)]).replace(gencost=[row])
    with pytest.raises(uq.GridError, match=rf"generator 1 \(at bus 4\).*{message}"):
        dc_opf(grid)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    sorted(path for path in PGLIB.rglob("*.m") if path.stat().st_size < 600_000),
    ids=lambda path: path.stem,
)
def test_public_cases_are_optimal_by_highs(path):
    grid = uq.read_grid(path)
    if (grid.branch[:, 3] == 0).any():
        grid = grid.replace(
            branch=np.where((np.arange(13) == 3) & (grid.branch == 0), 1e-4, grid.branch)
        )
    program, found = AngleProgram(grid), quiet_opf(grid)
    if found.load_shed or found.spill:
        assert found.load_shed + found.spill == pytest.approx(program.least_relief(), rel=1e-4)
    else:
        marginal = grid.gencost[:, 5] + 2 * grid.gencost[:, 4] * found.generation
        assert marginal @ found.generation == pytest.approx(program.least(marginal), rel=1e-7)


@pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")
@pytest.mark.parametrize("seed", range(6))
def test_lines_may_join_the_program_one_at_a_time(monkeypatch, seed):
    grid = random_grid(seed, tightness=0.4)
    expected = dc_opf(grid).flows
    monkeypatch.setattr("uqgrid.grid.dc.opf._dispatcher._NEW_LINES", 1)
    assert_allclose(dc_opf(grid).flows, expected, atol=1e-6)
