"""Paths sampled on from the tree: no bias, intervals that cover, and errors held for the hour."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import uqgrid as uq
from tests.models.cascade.cases import explore, quietly, scheduled, stressed, two_lines
from tests.models.cascade.simulation import Simulation
from uqgrid.models.cascade._findings import Findings
from uqgrid.models.cascade._forest import Forest


def seeds(model, count):
    """What each seed finds from one tree, which is far quicker than a model for each."""
    forest = Forest(model._system, model._condition({}))
    while forest.grow():
        pass
    return forest, [Findings(forest, 0, model.paths, seed) for seed in range(count)]


def covered(tallies, truth, most=np.inf):
    ends = np.array([tally.ends(most) for tally in tallies])
    return ((ends[:, 0] <= truth * (1 + 1e-6)) & (truth <= ends[:, 1] * (1 + 1e-6))).mean(axis=0)


@settings(max_examples=5)
@given(st.integers(0, 1000), st.integers(1, 20))
def test_with_room_for_every_path_the_estimates_are_those_of_the_whole_tree(seed, budget):
    grid = stressed(seed, buses=4, chords=1)
    whole = explore(grid, relative_load_std=0.1)
    small = quietly(explore, grid, relative_load_std=0.1, max_states=budget, paths=10**5)
    assert small.risk_estimate == pytest.approx(whole.risk, rel=1e-5)
    assert small.exceedance_estimate(30) == pytest.approx(whole.exceedance(30).lower, abs=1e-6)
    by_name = [small.initial_risk_estimate[name] for name in grid.branch_names]
    assert by_name == pytest.approx(whole.initial_risk, abs=1e-5 * whole.risk)
    assert whole.risk_estimate.ends == pytest.approx([whole.risk] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 7, 11])
def test_a_small_tree_gives_unbiased_estimates_whose_intervals_cover(seed):
    grid = stressed(seed)
    truth, whole = Simulation(grid, grid.gen[:, 1]).risk(), explore(grid)
    forest, found = seeds(uq.CascadeModel(grid, dispatch="case", max_states=3, paths=12), 100)
    values = np.array([each.risk.value[0] for each in found])
    assert forest.totals()["risk"] < 0.9 * truth
    assert values.mean() == pytest.approx(truth, abs=3.5 * values.std() / 10)
    for variance in ([f.risk.variance for f in found], [f.replicates().var() / 31 for f in found]):
        assert np.sqrt(np.mean(variance)) == pytest.approx(values.std(), rel=0.3)
    sizes, shares = np.array([0.0, 50, 150]), forest.first_trips()
    assert covered([each.risk for each in found], truth) >= 0.9
    curves = [each.exceedance(sizes)[0] for each in found]
    assert covered(curves, whole.exceedance(sizes).lower).min() >= 0.9
    assert covered([each.initial_risk(shares) for each in found], whole.initial_risk).min() >= 0.9


@pytest.mark.slow
def test_the_intervals_cover_on_ieee118():
    grid = uq.read_grid("ieee118")
    model = uq.CascadeModel(grid, estimate_failure_rates=True, relative_load_std=0.05)
    large = model.replace(max_states=20_000, min_probability=0, paths=10_000).explore()
    assert large.risk < large.risk_estimate < large.risk_bound < 1.1 * large.risk
    assert large.risk_estimate.std_error < 1e-4 * large.risk
    found = seeds(model.replace(max_states=30, paths=300), 100)[1]
    assert covered([each.risk for each in found], large.risk_estimate.value) >= 0.9


def test_a_row_depends_on_the_seed_and_on_itself_alone_and_moves_steadily():
    model = uq.CascadeModel(stressed(7), dispatch="case", max_states=3, paths=10)
    rates = np.outer([1, 1.0001, 2], model.grid.failure_rates)
    found = quietly(model, failure_rate=rates)
    estimate, error = found["risk_estimate"], found["risk_estimate_error"]
    assert quietly(model, failure_rate=rates[2])["risk_estimate"] == pytest.approx(estimate[2:])
    assert 0 < estimate[1] - estimate[0] < 0.01 * error[0]
    assert quietly(model.replace(seed=1))["risk_estimate"][0] != pytest.approx(estimate[0])
    assert found["risk_estimate_replicates"].mean(axis=1) == pytest.approx(estimate)
    assert found["initial_risk_estimate"].sum(axis=1) == pytest.approx(estimate)
    tree = quietly(model.explore)
    assert (tree.risk_estimate, tree.risk_estimate.std_error) == pytest.approx(
        (estimate[0], error[0])
    )
    assert tree.exceedance_estimate() == pytest.approx(found["loss_probability"][0])
    sizes = np.r_[0, tree.findings.sizes]
    assert tree.exceedance_estimate(sizes[:-1]) @ np.diff(sizes) == pytest.approx(estimate[0])


def test_the_warning_of_a_pruned_tree_gives_the_estimate():
    with pytest.warns(uq.UQGridWarning, match="Use 'risk_estimate'.* It is 0.00018 MW"):
        tree = explore(two_lines(90), min_probability=1e-5)
    assert tree.summary().splitlines()[1].split() == ["expected", "load", "lost", "0.00018", "MW"]


@pytest.mark.parametrize(("load", "std"), [(170, 20), (120, 15)])
def test_held_errors_match_an_integral_over_the_error_and_the_thresholds(load, std):
    """Two lines share a load. If one trips, the other has twice the flow, and so the same error."""
    grid = scheduled({1: 0, 2: load}, [(1, load, 400)], [(1, 2, 0.1, 100)] * 2, failing=())

    def both_trip(flow):
        first, second = np.clip([flow / 100 - 2, flow / 50 - 2], 0, 1)
        return stats.norm.pdf(flow, load, std) * (first**2 + 2 * first * (second - first))

    truth = load * integrate.quad(both_trip, 200, 400, points=[300], epsabs=0)[0]
    held = explore(grid, load_std=std, hold_errors=True, redispatch=False, paths=1500)
    assert held.risk_estimate == pytest.approx(truth, abs=3.5 * held.risk_estimate.std_error)
    assert held.risk_estimate.std_error < 0.05 * truth
    assert sum(held.initial_risk_estimate.values()) == pytest.approx(held.risk_estimate)
    if load == 120:
        assert held.risk_bound < 0.6 * truth


def test_a_held_threshold_is_not_tried_twice():
    """A line at 120 % holds with 0.6. An idle spur's trip gives it a second try only if afresh."""
    lines = [(1, 2, 0.1, 100), (1, 3, 0.1, 100), (1, 4, 0.1, 1)]
    grid = scheduled({1: 0, 2: 120, 3: 0, 4: 1.25}, [(1, 121.25, 400)], lines, failing=())
    options = {"redispatch": False, "collapse_imbalance": np.inf, "paths": 2000}
    afresh, held = (explore(grid, hold_errors=each, **options) for each in (False, True))
    chance = held.exceedance_estimate(100)
    assert chance == pytest.approx(0.4, abs=3.5 * chance.std_error)
    assert afresh.exceedance_estimate(100) > chance.ends[1]


def test_monte_carlo_explains_the_first_outages_and_the_blackout_sizes():
    model = uq.CascadeModel(two_lines().with_failure_rates([1e-3, 3e-3]))
    load = uq.RandomVariable("uniform", lower=[150], upper=[190])
    result = uq.MonteCarlo(3).run(model, {"load": load})
    first, sizes = result.explanation.tables.values()
    assert first["first outage"] == ["1-2#2", "1-2"]
    assert sum(first["risk (MW)"]) == pytest.approx(result.mean("risk_estimate"))
    assert sizes["probability"] == pytest.approx([1 - 0.999 * 0.997] * len(sizes["to"]))
    assert "1-2#2 (75 %), 1-2 (25 %)" in result.explanation.sentences[1]


@pytest.mark.parametrize("name", ["max_states", "paths"])
def test_a_count_that_cannot_fit_is_refused(rts24, name):
    with pytest.raises(uq.InputError, match=f"{name} = 1,000,000,000,000 needs about"):
        uq.CascadeModel(rts24, **{name: 10**12})
