"""Probabilistic flows against sampled and fresh power flows, and trips against integrals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pypower.api import ppoption, rundcpf
from scipy import integrate, stats

import uqgrid as uq
from tests.grids import random_grid, small_grid
from tests.models.cascade.cases import quietly, scheduled, two_lines
from uqgrid.models.cascade._tripping import exclusive, trip_hazard


def random_correlation(rng, size):
    root = rng.normal(size=(size, 3))
    return np.corrcoef(np.hstack([root, 0.7 * np.eye(size), -root, -0.7 * np.eye(size)]))


def without(grid, names):
    branch = grid.branch.copy()
    branch[[grid.branch_names.index(name) for name in names], 10] = 0
    return grid.replace(branch=branch)


@pytest.mark.parametrize("outages", [(), ("15-24", "11-14", "20-23#2")])
def test_moments_match_sampled_power_flows_with_correlated_loads_and_generation(rts24, outages):
    rng, loads, count = np.random.default_rng(0), len(rts24.loads), 100_000
    std = np.r_[0.05 * rts24.loads, rng.uniform(0, 8, len(rts24.gen))]
    correlation = random_correlation(rng, len(std))
    model = uq.CascadeModel(
        rts24, load_std=std[:loads], generation_std=std[loads:], correlation=correlation
    )
    found = model.branch_flows(outages=outages)

    errors = rng.multivariate_normal(0 * std, correlation * np.outer(std, std), count)
    load, output = rts24.loads + errors[:, :loads], errors[:, loads:]
    output = output + uq.grid.dc_opf(rts24).generation
    output += np.outer(load.sum(1) - output.sum(1), rts24.gen[:, 8] / rts24.gen[:, 8].sum())
    damaged = without(rts24, outages)
    ptdf = uq.grid.ptdf(damaged)
    flows = output @ ptdf[:, rts24.gen[:, 0].astype(int) - 1].T
    flows -= load @ ptdf[:, rts24.load_buses - 1].T

    case = damaged.to_ppc()
    case["bus"][rts24.load_buses - 1, 2], case["gen"][:, 1] = load[0], output[0]
    solved = rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]
    assert flows[0] == pytest.approx(solved["branch"][:, 13], abs=1e-8)
    assert found.mean == pytest.approx(flows.mean(axis=0), abs=0.2)
    assert found.std == pytest.approx(flows.std(axis=0), rel=0.01, abs=1e-6)
    assert np.all(
        abs(found.covariance - np.cov(flows.T)) <= 0.02 * np.outer(*[found.std] * 2) + 1e-9
    )


def test_errors_on_opposite_sides_of_a_line_cancel_when_they_are_correlated():
    grid = small_grid({1: 50, 2: 50}, [(1, 0, 100, 10), (2, 0, 100, 10)], [(1, 2, 0.1, 100)])
    for correlation, variance in ((0, 50), (0.5, 25), (1, 0), (-1, 100)):
        found = uq.CascadeModel(grid, load_std=10, correlation=correlation).branch_flows()
        assert found.std**2 == pytest.approx([variance], abs=1e-9)


def test_each_island_balances_its_own_errors():
    grid = scheduled(
        {1: 0, 2: 60, 3: 0, 4: 40, 5: 5},
        [(1, 65, 200), (3, 40, 200)],
        [(1, 2, 0.1, 100), (2, 3, 0.1, 100), (3, 4, 0.1, 100), (2, 5, 0.1, 100)],
    )
    model = uq.CascadeModel(grid, dispatch="case", load_std=[6, 4, 3], correlation=0.5)
    assert model.branch_flows(outages="2-3").std == pytest.approx([63**0.5, 0, 4, 3], abs=1e-6)
    assert model.branch_flows(outages=["2-3", "2-5"]).std == pytest.approx([6, 0, 4, 0], abs=1e-6)


@settings(max_examples=25)
@given(st.integers(0, 10_000))
def test_updated_variances_equal_those_of_the_damaged_grid_built_afresh(seed):
    grid, rng = random_grid(seed), np.random.default_rng(seed)
    outages = rng.choice(grid.branch_names, rng.integers(1, 6), replace=False).tolist()
    errors = {
        "dispatch": "case",
        "relative_load_std": 0.1,
        "generation_std": rng.uniform(0, 3, len(grid.gen)),
        "correlation": random_correlation(rng, len(grid.loads) + len(grid.gen)),
    }
    found = quietly(uq.CascadeModel(grid, **errors).branch_flows, outages=outages)
    fresh = quietly(uq.CascadeModel(without(grid, outages), **errors).branch_flows)
    alive = found.random > 0
    assert found.std[alive] == pytest.approx(fresh.std[alive], abs=1e-5)
    assert found.covariance.diagonal() == pytest.approx(found.std**2, abs=1e-8)
    assert not found.std[~alive].any()


@pytest.mark.parametrize(
    ("mean", "std"), [(0.2, 0.9), (0.7, 0.05), (1.0, 0.1), (1.3, 0.2), (1.7, 0.03), (2.0, 3.0)]
)
def test_trip_probabilities_equal_their_integrals_over_both_directions(mean, std):
    def integral(weight, edges):
        density = stats.norm(mean, std).pdf
        return sum(
            integrate.quad(lambda x: weight(x) * (density(x) + density(-x)), a, b, epsabs=0)[0]
            for a, b in edges
        )

    tail = stats.norm.sf(1.5, mean, std) + stats.norm.cdf(-1.5, mean, std)
    trips = integral(lambda x: 2 * (x - 1), [(1, 1.5)]) + tail
    holds = integral(lambda x: min(3 - 2 * x, 1), [(0, 1), (1, 1.5)])
    hazard, at_once = (np.array([trip_hazard(mean, std, low, 1.5)]) for low in (1.0, 1.5))
    assert -np.expm1(-hazard) == pytest.approx([trips], rel=1e-7, abs=0)
    assert np.exp(-hazard) == pytest.approx([holds], rel=1e-7, abs=0)
    assert -np.expm1(-at_once) == pytest.approx([tail], rel=1e-9, abs=1e-32)


def test_a_certain_flow_follows_the_ramp_to_its_very_ends():
    model = uq.CascadeModel(two_lines())
    for load, immediate, delayed in ((100, 0, 0), (120, 0, 0.4), (150, 1, 1), (190, 1, 1)):
        found = model.branch_flows(load=[load], outages="1-2")
        assert found.immediate.tolist() == [0, immediate]
        assert found.delayed == pytest.approx([0, delayed], rel=1e-12, abs=0)


def test_each_branch_may_have_its_own_protection():
    model = uq.CascadeModel(two_lines(), dispatch="case", immediate_loading=[1.1, 2.0])
    found = model.branch_flows(rating=[50, 50])
    assert found.immediate.tolist() == [1, 0]
    assert found.delayed == pytest.approx([1, 0.2])


def test_a_step_is_shared_by_hazards_and_near_certain_trips_go_together():
    with np.errstate(divide="ignore"):
        hazard = -np.log1p(-np.array([[0.5, 0.75, 0], [0.999, 0.9, 0.999], [0.5, 1, 0.995]]))
    shares, together = hazard, np.empty(hazard.shape, bool)
    calm = [exclusive(shares[row], -np.log(0.01), together[row], 1.0) for row in range(3)]
    assert calm == pytest.approx([0.125, 1e-7, 0])
    assert shares[0] == pytest.approx([0.875 / 3, 0.875 * 2 / 3, 0])
    assert shares[1] == pytest.approx(np.array([6, 1, 0]) / 7 * (1 - 1e-7))
    assert shares[2].tolist() == [0, 1, 0]
    assert together.tolist() == [[False] * 3, [True, False, True], [False, True, True]]


def test_flows_alone_need_neither_failure_rates_nor_ratings():
    grid = uq.read_grid("ieee118").with_ratings(np.inf)
    found = uq.CascadeModel(grid, relative_load_std=0.05).branch_flows()
    assert found.mean == pytest.approx(uq.grid.dc_opf(grid).flows, abs=1e-6)
    assert found.random is None
    assert not found.delayed.any()
    with pytest.raises(uq.GridError, match="No branch has a rating"):
        found.plot()


def test_one_generation_error_for_all_leaves_out_synchronous_condensers():
    gens = [(1, 0, 200, 10), (2, 0, 0, 0)]
    grid = small_grid({1: 0, 2: 50}, gens, [(1, 2, 0.1, 100)])
    for error, std in ((5, 0), ([5, 5], 5)):
        found = uq.CascadeModel(grid, generation_std=error).branch_flows()
        assert found.std == pytest.approx([std], abs=1e-9)


def test_a_trip_is_certain_where_scipy_leaves_no_chance_to_hold():
    excess = np.linspace(37, 39, 41)
    hazards = [trip_hazard(1.5 + 0.01 * z, 0.01, 1.5, 1.5) for z in excess]
    with np.errstate(divide="ignore"):
        assert_allclose(hazards, -np.log(stats.norm.sf(excess)), rtol=1e-9)


def test_flows_can_be_made_from_a_covariance_of_ones_own():
    found = uq.CascadeModel(uq.read_grid("rts24"), relative_load_std=0.05).branch_flows()
    names = "branches", "mean", "std", "rating", "random", "immediate", "delayed"
    known = {name: getattr(found, name) for name in names}
    own = uq.BranchFlows(**known, covariance=2 * found.covariance)
    assert_allclose(np.diag(own.covariance), 2 * found.std**2, atol=1e-9)
    assert own.summary() == found.summary()
    with pytest.raises(TypeError, match="covariance"):
        uq.BranchFlows(**known)
