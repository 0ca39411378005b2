"""Load lost with the network, against linear programs, reference values and its own errors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uqgrid as uq
from tests.grids import pglib, random_grid, small_grid
from tests.models.load_loss.enumeration import enumerate_states, least_shedding
from tests.models.load_loss.test_generation import rts79_year

# The first of these compiles the solver.
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*no shedding that keeps to the ratings"),
]


def few_failing(grid, rng, count):
    """Unavailabilities of generators and of branches, of which ``count`` are above 0."""
    chances = np.zeros(len(grid.gen) + len(grid.branch))
    chances[rng.choice(len(chances), count, replace=False)] = rng.uniform(0.02, 0.5, count)
    return np.split(chances, [len(grid.gen)])


def run(model, units, branches, **inputs):
    return model(generator_unavailability=units, branch_unavailability=branches, **inputs)


def check_against_enumeration(seed, count):
    rng = np.random.default_rng(seed)
    grid = random_grid(seed, tightness=rng.choice([0.3, 0.7]))
    units, branches = few_failing(grid, rng, count)
    found = run(uq.LoadLossModel(grid), units, branches)
    totals = [found["load_loss"][0], found["loss_probability"][0]]
    assert totals == pytest.approx(enumerate_states(grid, units, branches), abs=1e-4)
    assert found["load_loss_error"] == pytest.approx(0, abs=1e-9)
    assert found["bus_load_loss"].sum() == pytest.approx(totals[0])


@settings(max_examples=8)
@given(st.integers(0, 100_000))
def test_small_grids_equal_full_enumeration(seed):
    check_against_enumeration(seed, 3)


@pytest.mark.parametrize("seed", range(20))
def test_more_small_grids_equal_full_enumeration(seed):
    check_against_enumeration(seed, 6)


@pytest.mark.parametrize("case", ["118_ieee", "300_ieee"])
def test_single_states_of_congested_public_grids_equal_a_linear_program(case):
    grid, rng = pglib(case).scaled(rating=0.5), np.random.default_rng(0)
    units, branches = (
        rng.random((12, len(grid.gen))) < 0.1,
        rng.random((12, len(grid.branch))) < 0.03,
    )
    found = run(uq.LoadLossModel(grid), 1.0 * units, 1.0 * branches)["load_loss"]
    capacity = grid.gen[:, 8] * ~units
    truth = [
        least_shedding(grid, grid.loads, c, grid.ratings, ~b)
        for c, b in zip(capacity, branches, strict=True)
    ]
    assert min(truth) > 0
    assert found == pytest.approx(truth, rel=1e-6)


@settings(max_examples=6)
@given(st.integers(0, 100_000), st.sampled_from([0.0, 0.03, 0.3]))
def test_hours_that_are_skipped_in_groups_lose_nothing_alone_either(seed, scatter):
    rng, grid = np.random.default_rng(seed), random_grid(seed, tightness=0.7)
    x = {
        name: usual * rng.uniform(1 - scatter, 1 + scatter, (30, len(usual)))
        for name, usual in (
            ("load", grid.loads),
            ("capacity", grid.gen[:, 8] * grid.gen_in_service),
            ("rating", grid.ratings),
        )
    }
    x["load"] *= rng.uniform(0.2, 1.2, (30, 1))
    model, chances = uq.LoadLossModel(grid), few_failing(grid, rng, 6)
    together = run(model, *chances, **x)
    for hour in range(0, 30, 3):
        alone = run(model, *chances, **{name: rows[hour] for name, rows in x.items()})
        for name in ("load_loss", "loss_probability", "bus_load_loss"):
            assert alone[name][0] == pytest.approx(together[name][hour], abs=1e-4)


def test_shedding_is_shared_by_load_as_far_as_the_flows_allow():
    """Buses 3 and 4 lie behind a line of 60 MW, and the line on to bus 4 may fail."""
    lines = [(1, 2, 0.1, 500), (2, 3, 0.1, 60), (3, 4, 0.1, 500)]
    model = uq.LoadLossModel(small_grid({1: 0, 2: 100, 3: 25, 4: 75}, [(1, 0, 300, 10)], lines))
    found = run(model, [0], [[0, 0, 0], [0, 0, 0], [0, 0, 0.1]], capacity=[[300], [100], [300]])
    expected = [[0, 10, 30], [50, 12.5, 37.5], [0, 9, 27 + 7.5]]
    assert found["bus_load_loss"] == pytest.approx(np.array(expected), abs=1e-6)
    assert found["network_load_loss"] == pytest.approx([40, 0, 43.5], abs=1e-6)


def test_a_state_without_any_solution_loses_all_load_and_is_warned_of():
    grid = small_grid({1: 0, 2: 50}, [(1, 0, 200, 10)], [(1, 2, 0.1, 60)] * 2)
    branch = grid.branch.copy()
    branch[0, 9] = 30
    with pytest.warns(uq.UQGridWarning, match="phase shifters"):
        found = run(uq.LoadLossModel(grid.replace(branch=branch)), [0], [0.25, 0])
    assert [*found["load_loss"], *found["unsolved_probability"]] == pytest.approx([37.5, 0.75])


@pytest.mark.parametrize(
    ("factor", "probability", "loss"),
    [(1, (0.08466, 1e-5), (14.702, 0.001)), (0.6, (0.1384, 2e-4), (22.48, 0.02))],
)
def test_the_peak_of_rts79_equals_that_of_a_million_linear_programs(factor, probability, loss):
    found = uq.LoadLossModel(uq.read_grid("rts24").scaled(rating=factor), samples=5000)()
    for name, (value, error) in (("loss_probability", probability), ("load_loss", loss)):
        own = found[f"{name}_error"][0]
        assert found[name][0] == pytest.approx(value, abs=3 * np.hypot(error, own))
        assert 0 < own < 0.03 * value


@pytest.mark.parametrize(("factor", "samples", "seeds"), [(0.6, 5000, 60), (1, 20_000, 150)])
def test_the_errors_cover(factor, samples, seeds):
    grid = uq.read_grid("rts24").scaled(rating=factor)
    truth = uq.LoadLossModel(grid, samples=30 * samples, seed=999)()
    found = [uq.LoadLossModel(grid, samples=samples, seed=seed)() for seed in range(seeds)]
    for name in ("load_loss", "loss_probability"):
        misses = [abs(each[name] - truth[name]) > 2.04 * each[f"{name}_error"] for each in found]
        assert np.mean(misses) <= 0.1


def test_a_year_carries_the_error_that_its_hours_share():
    grid = uq.read_grid("rts24").scaled(rating=0.6)
    inputs = {"load": uq.TimeSeries(rts79_year(grid)[:: 24 * 15 + 1])}
    years = [
        uq.Chronology().run(uq.LoadLossModel(grid, samples=2000, seed=s), inputs) for s in range(30)
    ]
    totals = [year.total("load_loss") for year in years]
    said = np.sqrt(np.mean([total.std_error**2 for total in totals]))
    assert said == pytest.approx(np.std(totals, ddof=1), rel=0.35)


@pytest.mark.parametrize("output", ["load_loss", "loss_probability"])
def test_the_estimate_is_smooth_and_its_slopes_equal_differences(output):
    model = uq.LoadLossModel(uq.read_grid("rts24").scaled(rating=0.6), samples=300)
    rng, specs = np.random.default_rng(0), model.input_specs()
    x = {
        k: spec.default * rng.uniform(0.95, 1.05, (1, len(spec.labels)))
        for k, spec in specs.items()
    }
    slopes, usual = model.gradient(x, output), model(**x)[output]
    for name, rows in x.items():
        step = 1e-6 * rows * rng.random(rows.shape)
        rise = model(**x | {name: rows + step})[output] - usual
        assert np.vdot(slopes[name], step) == pytest.approx(rise[0], rel=5e-3, abs=5e-10)


def test_a_grid_without_data_draws_its_states_from_the_inputs():
    grid = uq.read_grid("rts24").scaled(rating=0.6)
    specs = uq.LoadLossModel(grid).input_specs()
    bare = uq.LoadLossModel(
        grid.replace(repair_hours=None, generator_repair_hours=None), samples=5000
    )
    found = run(
        bare, *(specs[f"{kind}_unavailability"].default for kind in ("generator", "branch"))
    )
    assert found["load_loss"] == pytest.approx(22.48, abs=3 * found["load_loss_error"][0])
    assert found["load_loss_error"] < 0.7
