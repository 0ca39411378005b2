"""The event tree: the worked case, an independent simulation, and what must always hold."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import uqgrid as uq
from tests.grids import pglib, random_grid, small_grid
from tests.models.cascade.cases import UNPRUNED, explore, quietly, stressed, two_lines
from tests.models.cascade.simulation import Simulation
from uqgrid.models.cascade._forest import Forest
from uqgrid.models.cascade._islands import find_islands, injections


def test_the_worked_case():
    found = uq.CascadeModel(two_lines())(load=[[90], [120], [160]])
    assert found["risk"] == pytest.approx([1.7991e-4, 0.096096, 0.31984], rel=1e-6)
    assert 1 - found["intact_probability"] == pytest.approx([0.001999] * 3)
    assert found["initial_risk"] == pytest.approx(np.outer(found["risk"], [0.5, 0.5]))
    assert found["explored_probability"] == pytest.approx([1] * 3, abs=1e-15)
    assert found["risk_bound"] == pytest.approx(found["risk"])


@pytest.mark.slow
def test_the_risk_equals_that_of_a_sampled_simulation():
    grid, rng = stressed(4), np.random.default_rng(0)
    world, tree = Simulation(grid, grid.gen[:, 1]), explore(grid)
    lost = np.array([world.sample(rng) for _ in range(40_000)])
    error = lost.std() / len(lost) ** 0.5
    assert error < 0.02 * tree.risk
    assert tree.risk == pytest.approx(lost.mean(), abs=3 * error)
    for size in (0, 100):
        assert tree.exceedance(size).lower == pytest.approx((lost > size + 1e-6).mean(), abs=0.006)


@pytest.mark.parametrize(
    "seed", [6, 11, 22, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(30, 60))]
)
def test_the_risk_equals_that_of_a_recursion_over_every_path(seed):
    grid = stressed(seed)
    assert explore(grid).risk == pytest.approx(Simulation(grid, grid.gen[:, 1]).risk(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("first", ["65-68", "9-10"])
def test_the_riskiest_outages_of_ieee118_agree_with_that_recursion(first):
    grid = uq.read_grid("ieee118")
    gen, branch = grid.gen.copy(), grid.branch.copy()
    gen[:, 1], branch[:, 8] = uq.grid.dc_opf(grid).generation, 0
    rates = 0.01 * (np.array(grid.branch_names) == first)
    grid = grid.replace(gen=gen, branch=branch, failure_rates=rates)
    # The taps are gone, which moves the flows a little. The intact grid must still hold.
    grid = grid.with_ratings(
        np.maximum(grid.ratings, 1.001 * abs(uq.grid.dc_power_flow(grid).flows))
    )
    risk = Simulation(grid, gen[:, 1]).risk()
    assert risk > 0.1
    assert explore(grid).risk == pytest.approx(risk, rel=1e-3)


def awkward_model(seed):
    rng, grid = np.random.default_rng(seed), random_grid(seed, tightness=0.7)
    bus, branch = grid.bus.copy(), grid.branch.copy()
    bus[:, 6] = rng.integers(1, 3, len(bus))
    branch[rng.integers(1, len(branch), 2), 10] = rng.random() < 0.7
    switches = ("primary_control", "load_shedding", "secondary_control", "redispatch")
    return uq.CascadeModel(
        grid.replace(bus=bus, branch=branch),
        dispatch=rng.choice(["opf", "case"]).item(),
        relative_load_std=rng.choice([0, 0.2]),
        max_states=rng.choice([1, 7, 150, 150]),
        paths=10,
        filter_probability=rng.choice([1e-8, 1]),
        collapse_imbalance=rng.choice([0.2, np.inf]),
        **{name: bool(rng.random() < 0.8) for name in switches},
    )


def check_invariants(model):
    forest = Forest(model._system, quietly(model._condition, {}))
    while forest.grow():
        pass
    totals = forest.totals()
    assert abs(totals["explored_probability"] + totals["pruned_probability"] - 1) < 1e-12
    assert forest.initial_risk(forest.first_trips()).sum() == pytest.approx(
        totals["risk"][0], rel=1e-10
    )
    assert forest.explored[0] <= model.max_states

    system, start, states = model._system, forest.start, forest.moments.states
    for row in range(0, len(states), 1 + len(states) // 20):
        islands = find_islands(system.graph, system.controls, start, states, row)[0]
        injection = injections(islands, system.controls, start.load[0], start.fixed[0])
        assert np.abs(np.bincount(islands.of_bus, injection)).max() < 1e-6
        # Flows over live branches alone carry each bus's injection away.
        carried = forest.moments.flows[row] @ system.network.incidence
        assert carried == pytest.approx(injection, abs=1e-6 * (1 + start.load.sum()))
    assert np.all(states.generation <= np.maximum(start.most, start.generation) + 1e-6)
    assert np.all(states.generation >= np.minimum(start.least, 0) - 1e-6)
    assert np.all((states.deviation >= -2.5 - 1e-6) & (states.deviation <= 1.5 + 1e-6))


@settings(max_examples=15)
@given(st.integers(0, 100_000))
def test_probabilities_add_up_and_surviving_islands_balance(seed):
    model = awkward_model(seed)
    # A shunt that is cut off from every generator leaves no dispatch to start from.
    assume(np.isfinite(quietly(model.replace(max_states=1))["risk"]))
    check_invariants(model)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["300_ieee", "1354_pegase"])
def test_the_same_holds_on_public_grids(case):
    grid = pglib(case).with_failure_rates(0.4, per="year")
    check_invariants(uq.CascadeModel(grid, relative_load_std=0.05, max_states=500))


def test_every_budget_brackets_the_risk_and_a_larger_one_more_closely():
    grid = stressed(7)
    whole = explore(grid, relative_load_std=0.1)
    assert whole.pruned_probability == 0
    trees = [
        quietly(explore, grid, relative_load_std=0.1, max_states=budget)
        for budget in (1, 2, 9, 30, 31, 70)
    ]
    assert [tree.states for tree in trees] == [1, 2, 9, 30, 31, 70]
    for small, large in itertools.pairwise([*trees, whole]):
        assert small.risk <= large.risk + 1e-12
        assert small.risk_bound >= large.risk_bound - 1e-12
        assert small.explored_probability < large.explored_probability
        assert whole.exceedance(50).lower in small.exceedance(50)


def test_the_most_probable_outage_is_explored_first():
    grid = two_lines(160).with_failure_rates([1e-4, 1e-3])
    tree = quietly(explore, grid, max_states=2)
    assert [cascade.trips for cascade in tree.cascades] == [(), ("1-2#2",), ()]


def parallel_lines(count, load):
    return small_grid({1: 0, 2: load}, [(1, 0, 500, 10)], [(1, 2, 0.1, 100)] * count)


def test_orders_of_the_same_outages_are_one_state():
    assert explore(parallel_lines(6, 10)).states == 2**6


def test_the_flow_filters_prune_what_the_last_trip_did_not_touch():
    # The first trip moves 6 % of the rating at 72 MW and 4 % at 48 MW; the second twice that.
    paper = {"min_flow_change": (0.05, 0.10), "filter_probability": 1}
    assert explore(parallel_lines(4, 72), **paper).pruned_probability == 0
    first, second, third = (1 - 0.999**count for count in (4, 3, 2))
    tree = quietly(explore, parallel_lines(4, 48), **paper)
    assert tree.pruned_probability == pytest.approx(first * second)
    assert tree.risk_bound == pytest.approx(48 * first * second)
    tree = quietly(explore, parallel_lines(4, 72), **paper | {"min_flow_change": (0.05, 0.13)})
    assert tree.pruned_probability == pytest.approx(first * second * third)
    # Two trips in a row have a probability of 1e-6, and so are spared here.
    tree = quietly(explore, parallel_lines(4, 48), **paper | {"filter_probability": 1e-7})
    assert tree.pruned_probability == pytest.approx(first * second * third)


def test_the_least_probability_prunes_and_the_bound_covers_it():
    with pytest.warns(uq.UQGridWarning, match="pruned cascades could outweigh the risk"):
        tree = explore(two_lines(90), min_probability=1e-5)
    assert tree.risk == 0
    assert tree.risk_bound == pytest.approx(1.7991e-4)


def test_a_sample_does_not_depend_on_its_batch(rts24):
    model = uq.CascadeModel(rts24, relative_load_std=0.05, max_states=120, paths=50)
    rng = np.random.default_rng(0)
    inputs = {
        "load": rts24.loads * rng.uniform(0.8, 1.02, (6, len(rts24.loads))),
        "rating": rts24.ratings * rng.uniform(0.95, 1.2, (6, 1)),
        "failure_rate": rts24.failure_rates * rng.uniform(1, 9, (6, 1)),
    }
    together = quietly(model, **inputs)
    for row in range(6):
        alone = quietly(model.replace(), **{name: x[row] for name, x in inputs.items()})
        for name, values in together.items():
            assert alone[name][0] == pytest.approx(values[row], rel=1e-7, abs=1e-15)


def ieee118_model(**settings):
    grid = uq.read_grid("ieee118")
    return uq.CascadeModel(grid, estimate_failure_rates=True, relative_load_std=0.05, **settings)


def test_lower_ratings_raise_the_risk_on_ieee118():
    model = ieee118_model(paths=10)
    found = quietly(model, rating=np.outer([1, 0.9], model.grid.ratings))
    assert found["risk"][1] > 1.1 * found["risk"][0] > 0
    assert found["intact_probability"][1] < found["intact_probability"][0]


@pytest.mark.slow
def test_that_rise_is_more_than_pruning_could_hide_and_correlation_raises_the_risk_too():
    model = ieee118_model(max_states=20_000, min_flow_change=(0, 0))
    found = model(rating=np.outer([1, 0.9], model.grid.ratings))
    assert found["risk"][1] > found["risk_bound"][0]
    assert model.replace(correlation=0.9)()["risk"] > found["risk"][0]


def test_the_defaults_settle_the_risk_of_rts24_without_a_warning():
    tree = uq.CascadeModel(uq.read_grid("rts24"), relative_load_std=0.05).explore()
    assert 0 < tree.risk < tree.risk_bound < 2 * tree.risk


def test_unpruned_settings_leave_nothing_out():
    tree = uq.CascadeModel(stressed(3), dispatch="case", **UNPRUNED).explore()
    assert all(cascade.finished for cascade in tree.cascades)
    assert tree.risk_bound == tree.risk


@pytest.mark.parametrize("seed", [36, 41])
def test_rounding_does_not_move_a_redispatch_along_a_flat_direction(seed):
    grid = random_grid(seed, tightness=0.5)
    model = uq.CascadeModel(grid, relative_load_std=0.05, max_states=40, paths=10)
    load = grid.loads * np.random.default_rng(0).uniform(0.5, 2, (8, len(grid.loads)))
    one, other = (quietly(model, load=load * factor)["risk_bound"] for factor in (1, 1 + 4e-16))
    assert one == pytest.approx(other, rel=1e-9, nan_ok=True)


def test_a_load_that_is_shed_whole_leaves_no_trace_to_keep_an_island_serving():
    for seed in range(20):
        grid = random_grid(seed, tightness=0.2)
        x = {"load": 2 * grid.loads, "rating": grid.ratings, "failure_rate": grid.failure_rates}
        load = uq.CascadeModel(grid)._conditions({k: row[None] for k, row in x.items()}).load
        assert not ((load > 0) & (load < 1e-7)).any()
