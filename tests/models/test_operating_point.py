"""The operating point and its slopes, through a model that does nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.grids import MATPOWER, random_grid, small_grid
from tests.oracles import pypower_flows, pypower_opf
from uqgrid.grid import columns as col
from uqgrid.models import with_defaults
from uqgrid.models._grid_model import DispatchedModel
from uqgrid.models._operated_model import OperatedModel

seeds = st.integers(0, 10**6)
RTS = uq.read_grid("rts24").scaled(rating=0.7)


class Operated(DispatchedModel, OperatedModel):
    def input_specs(self):
        specs = {"load": self._load_spec(), "generation": self._infeed_spec()}
        return specs | {"rating": self._rating_spec(False, "")} | self._operating_inputs()

    def output_specs(self):
        return self._operating_outputs()

    def evaluate(self, x):
        point = self._operate(x)
        parts = {name: getattr(point, name).T for name in ("flows", "generation", "served")}
        return parts | self._operating_values(point)

    def slopes(self, x, weights):
        return self._operating_slopes(x, self._operate(x), **weights)


def with_gen(grid, **columns):
    gen = grid.gen.copy()
    for name, values in columns.items():
        gen[:, getattr(col, name)] = values
    return grid.replace(gen=gen)


def test_a_schedule_needs_no_costs_and_shares_its_imbalance_by_capacity():
    rng = np.random.default_rng(0)
    pmax = RTS.gen[:, col.PMAX]
    schedule, capacity = 0.8 * pmax, pmax * rng.uniform(0.9, 1.2, len(pmax))
    found = Operated(RTS.replace(gencost=None), dispatch="case")(
        schedule=schedule, capacity=capacity
    )
    expected = schedule + (RTS.loads.sum() - schedule.sum()) * capacity / capacity.sum()
    assert_allclose(found["generation"][0], expected)
    assert_allclose(
        found["flows"][0], pypower_flows(with_gen(RTS, PG=expected).to_ppc()), atol=1e-8
    )
    assert "cost" not in found


@pytest.mark.parametrize("grid", [RTS, uq.read_grid(MATPOWER / "case30pwl.m")], ids=["poly", "pwl"])
def test_the_optimal_dispatch_costs_the_same_as_a_schedule(grid):
    best = pypower_opf(grid)
    found = Operated(grid, dispatch="case")(schedule=best["gen"][:, col.PG])
    assert found["cost"][0] == pytest.approx(best["f"], rel=1e-6)


def test_a_reduced_capacity_cuts_the_schedule():
    grid = small_grid({1: 0, 2: 100}, [(1, 0, 200, 1), (2, 0, 50, 1)], [(1, 2, 0.1, 999)])
    found = Operated(grid, dispatch="case")(schedule=[90, 10], capacity=[200, 0])
    assert_allclose(found["generation"], [[100, 0]])


def test_a_schedule_far_from_the_load_is_warned_of():
    with pytest.warns(uq.UQGridWarning, match="In 1 of 2 .* missed the load"):
        Operated(RTS, dispatch="case")(
            schedule=0.83 * RTS.gen[:, col.PMAX], load=np.outer([1, 0.5], RTS.loads)
        )


def test_a_margin_is_the_dispatch_of_lower_ratings():
    found = Operated(uq.read_grid("rts24"), margin=0.3)()
    assert found["cost"][0] == pytest.approx(pypower_opf(RTS)["f"], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("grid", [RTS, uq.read_grid(MATPOWER / "case30pwl.m")], ids=["poly", "pwl"])
def test_capacities_differ_between_samples_and_take_minimum_outputs_down(grid):
    pmin, pmax = grid.gen[:, [col.PMIN, col.PMAX]].T
    capacity = pmax * np.random.default_rng(1).uniform(1, 1.3, (3, len(pmax)))
    capacity[0], capacity[1, 0], capacity[2, 2] = pmax, 0.1 * pmax[0], 0.1 * pmax[2]
    found = Operated(grid)(capacity=capacity)
    for most, cost in zip(capacity, found["cost"], strict=True):
        expected = pypower_opf(with_gen(grid, PMAX=most, PMIN=np.minimum(pmin, most)))["f"]
        assert cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("costs", ["tied", "mixed"])
def test_guessed_sides_give_what_each_sample_gives_alone(costs, monkeypatch):
    monkeypatch.setattr("uqgrid.grid.dc.opf._regions._POOR_REGIONS", 0)
    model, rng = Operated(random_grid(3, costs, 0.5)), np.random.default_rng(0)
    x = with_defaults(model, {}, count=40)
    x |= {name: x[name] * rng.uniform(0, 1.5, x[name].shape) for name in ("load", "capacity")}
    found = model.evaluate(x)
    assert 0 < np.count_nonzero(found["load_shed"] + found["spill"]) < 40
    for row in range(0, 40, 3):
        alone = model.evaluate({name: values[row : row + 1] for name, values in x.items()})
        assert_allclose(found["generation"][row], alone["generation"][0], atol=1e-6)


def test_the_capacity_of_a_fixed_injection_is_its_output_in_either_direction():
    grid = small_grid({1: 0, 2: 50}, [(1, 0, 200, 10), (2, 10, 10, 99)], [(1, 2, 0.1, 999)])
    model = Operated(grid.replace(fixed_injections=(1,)), minimum_outputs=False)
    found = model(capacity=[[200, 30], [200, -20]])
    assert_allclose(found["generation"], [[20, 30], [70, -20]])


def test_spill_names_both_remedies_and_relaxed_minimums_remove_it():
    with pytest.warns(uq.UQGridWarning, match="input schedule.*minimum_outputs=False"):
        assert Operated(RTS)(load=0.2 * RTS.loads)["spill"][0] > 400
    found = Operated(RTS, minimum_outputs=False)(load=0.2 * RTS.loads)
    expected = pypower_opf(with_gen(RTS, PMIN=0).scaled(load=0.2))["f"]
    assert found["cost"][0] == pytest.approx(expected, rel=1e-6)


def test_a_unit_that_is_off_is_named_when_it_gets_a_capacity():
    grid = with_gen(RTS, GEN_STATUS=np.arange(len(RTS.gen)) != 1)
    with pytest.warns(uq.UQGridWarning, match="gen 1#2, which the case has switched off"):
        assert Operated(grid)(capacity=grid.gen[:, col.PMAX])["generation"][0, 1] == 0


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Operated(RTS, margin=10), "write 0.1"),
        (lambda: Operated(RTS, dispatch="case", margin=0.1), "keeps your schedule"),
        (lambda: Operated(RTS.replace(gencost=None)), 'dispatch="case"'),
        (lambda: Operated(RTS)(schedule=RTS.gen[:, col.PG]), 'dispatch="case"'),
        (lambda: Operated(RTS)(capacity=-RTS.gen[:, col.PMAX]), r"capacity\[gen 1\] is -20"),
    ],
)
def test_settings_that_cannot_act_are_refused(make, message):
    with pytest.raises(uq.UQGridError, match=message):
        make()


def check_slopes(model, seed):
    """Each input's slope along a random direction equals a difference on one side or the other."""
    rng = np.random.default_rng(seed)
    x = with_defaults(model, {}, count=3)
    x = {name: value * rng.uniform(0.7, 1.1, value.shape) for name, value in x.items()}
    x["generation"] = rng.uniform(0, 9, x["generation"].shape)
    found = model.evaluate(x)
    weights = {name: rng.normal(size=value.shape) for name, value in found.items()}
    slopes = model.slopes(x, {k.replace("load_", ""): w.T for k, w in weights.items()})

    def total(values):
        return sum((weights[name] * values[name]).reshape(3, -1).sum(axis=1) for name in weights)

    for name, value in x.items():
        step = 1e-6 * rng.normal(size=value.shape) * np.where(np.isfinite(value), value, 0)
        expected = (slopes[name] * step).sum(axis=1)
        up, down = (total(model.evaluate(x | {name: value + s})) for s in (step, -step))
        error = np.minimum(abs(up - total(found) - expected), abs(total(found) - down - expected))
        assert not (error > 1e-3 * abs(expected) + 1e-7).any(), name


def test_a_program_too_large_for_regions_gives_the_same(monkeypatch):
    load = np.outer([1, 1.02, 1.3, 1.31], RTS.loads)
    x = with_defaults(Operated(RTS), {"load": load})
    expected = Operated(RTS).slopes(x, {"cost": 1.0})["load"]
    monkeypatch.setattr("uqgrid.grid.dc.opf._regions._CACHE_BYTES", 0)
    monkeypatch.setattr("uqgrid.grid.dc.opf._program._LIGHT_BYTES", 0)
    assert_allclose(Operated(RTS).slopes(x, {"cost": 1.0})["load"], expected, atol=1e-7)


@settings(max_examples=6)
@given(seeds, st.sampled_from(["opf", "case"]), st.sampled_from([0.25, 0.6]))
def test_slopes_equal_differences(seed, dispatch, tightness):
    grid = random_grid(seed, tightness=tightness)
    buses, margin = grid.buses[grid.bus_in_service][:2].tolist(), 0.05 * (dispatch == "opf")
    check_slopes(Operated(grid, dispatch=dispatch, margin=margin, generation_buses=buses), seed)
