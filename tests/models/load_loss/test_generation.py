"""Load lost without the network: published figures, enumeration, slopes and proofs."""

import itertools
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uqgrid as uq
from tests.grids import small_grid


def rts79_year(grid):
    with (files("uqgrid.data") / "studies" / "rts79-load.csv").open() as table:
        return np.outer(np.loadtxt(table, delimiter=",", skiprows=1)[:, 1] / 2850, grid.loads)


def one_bus(sizes, load=100.0):
    grid = small_grid({1: 0, 2: load}, [(1, 0, size, 10) for size in sizes], [(1, 2, 0.1, 1e6)])
    return uq.LoadLossModel(grid, network=False)


def test_the_published_figures_of_rts79():
    grid = uq.read_grid("rts24")
    found = uq.LoadLossModel(grid, network=False)(load=rts79_year(grid))
    hours, energy = found["loss_probability"], found["load_loss"]
    assert hours.sum() == pytest.approx(9.39418, abs=1e-5)
    assert energy.sum() == pytest.approx(1176.3, abs=0.05)
    assert hours.reshape(-1, 24).max(axis=1).sum() == pytest.approx(1.36886, abs=1e-5)
    assert (hours.max(), energy.max()) == pytest.approx((0.084578, 14.6937), rel=1e-5)
    assert found["bus_load_loss"].sum(axis=0) == pytest.approx(energy.sum() * grid.loads / 2850)


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_any_capacities_give_what_enumeration_does_alone_or_in_a_batch(seed):
    rng, model = np.random.default_rng(seed), one_bus([50] * 6)
    x = {"load": rng.uniform(-10, 300, (4, 1))}
    for name, values in (
        ("capacity", rng.uniform(0, 90, (4, 6))),
        ("generator_unavailability", rng.choice([0, 0.01, 0.3, 1], (4, 6))),
    ):
        x[name] = np.where(rng.random(6) < 0.7, values[0], values)
    out, chance = np.array(list(itertools.product([0, 1], repeat=6))), x["generator_unavailability"]
    weight = np.where(out[:, None], chance, 1 - chance).prod(axis=2)
    lost = np.maximum(x["load"][:, 0] - (1 - out) @ x["capacity"].T, 0)
    found = model(**x)
    assert found["load_loss"] == pytest.approx((weight * lost).sum(axis=0), abs=1e-10)
    assert found["loss_probability"] == pytest.approx((weight * (lost > 0)).sum(axis=0))
    alone = model(**{name: rows[2:3] for name, rows in x.items()})
    assert alone["load_loss"] == pytest.approx(found["load_loss"][2:3], abs=1e-10)


def test_capacity_that_just_meets_the_load_loses_none():
    found = one_bus([0.1, 0.2])(load=[[0.3], [0.3001]], generator_unavailability=[0.1, 0.2])
    assert found["loss_probability"] == pytest.approx([1 - 0.9 * 0.8, 1])


@pytest.mark.parametrize("varying", [False, True])
def test_too_many_totals_are_merged_with_little_error(varying):
    """Sizes a few kW apart make a million totals, and stay close to the binomial case."""
    sizes = 100 + np.random.default_rng(0).uniform(0, 0.01, 40)
    capacity = np.outer([1, 1 + 1e-9 * varying], sizes)
    found = one_bus(sizes, 3250)(capacity=capacity, generator_unavailability=np.full(40, 0.1))
    up = np.arange(33)
    chance = stats.binom.pmf(up, 40, 0.9)
    assert found["loss_probability"] == pytest.approx([chance.sum()] * 2, rel=1e-9)
    assert found["load_loss"] == pytest.approx([chance @ (3250 - up * sizes.mean())] * 2, rel=1e-6)


@pytest.mark.parametrize("output", ["load_loss", "loss_probability"])
def test_slopes_equal_differences_and_proofs_are_attained(output):
    model = one_bus([50] * 4)
    x = {
        "load": np.array([[120.3], [95.1]]),
        "capacity": np.array([[31.0, 47, 59, 20], [31, 52, 59, 10]]),
        "generator_unavailability": np.array([[0.1, 0.2, 0.05, 0]] * 2),
    }
    slopes, usual = model.gradient(x, output), model(**x)[output]
    for name, rows in x.items():
        for column, step in enumerate(1e-5 * np.eye(rows.shape[1])):
            rise = (model(**x | {name: rows + step})[output] - usual) / 1e-5
            assert slopes[name][:, column] == pytest.approx(rise, abs=1e-6)
    upper = {name: 1.2 * rows for name, rows in x.items()}
    corners = [
        model(**dict(zip(x, corner, strict=True)))[output]
        for corner in itertools.product(*zip(x.values(), upper.values(), strict=True))
    ]
    ends = np.array([np.min(corners, axis=0), np.max(corners, axis=0)])
    assert np.array(model.enclose_output(x, upper, output)) == pytest.approx(ends)


def test_bad_inputs_are_refused_and_idle_units_are_named():
    model = one_bus([60, 60])
    with pytest.raises(uq.InputError, match="forced outage rate"):
        model()
    with pytest.raises(
        uq.UQGridError, match=r"generator_unavailability\[gen 1#2\] is 2.*0.02 is 2 %"
    ):
        model(generator_unavailability=[0.1, 2])
    with pytest.raises(uq.UQGridError, match=r"capacity\[gen 1\] is -5"):
        model(generator_unavailability=[0, 0], capacity=[-5, 60])
    with pytest.raises(uq.InputError, match="network=False"):
        model.replace(network=True)(generator_unavailability=[0, 0])
    with pytest.raises(uq.InputError, match="samples = 1,000,000,000,000,000 needs"):
        model.replace(network=True, samples=10**15)
    gen = model.grid.gen.copy()
    gen[1, 7] = 0
    idle = model.replace(grid=model.grid.replace(gen=gen))
    with pytest.warns(uq.UQGridWarning, match="gen 1#2, which the case has switched off"):
        assert idle(generator_unavailability=[0, 0], capacity=[60, 60])["load_loss"] == [40]


@pytest.mark.slow
def test_the_bundled_study_bounds_the_year_and_ranks_the_units(tmp_path):
    study = uq.bundled_study("rts24-year")
    year = study.run()["year"]
    assert year.total("loss_probability") == pytest.approx(9.39418, abs=1e-5)
    load, rates = rts79_year(study.model.grid), study.inputs["generator_unavailability"]
    for name in ("load_loss", "loss_probability"):
        ends = [study.model(load=load, generator_unavailability=q)[name].sum() for q in rates]
        assert list(year.total_bounds(name)) == pytest.approx(ends)
    leaders = {label.split("[")[1].rstrip("]") for label in list(year.importance)[:2]}
    assert leaders == {"gen 18", "gen 21"}
    study.save(tmp_path / "year.uq")
    assert uq.Study.load(tmp_path / "year.uq").model == study.model
