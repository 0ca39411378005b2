"""Proven bounds on the risk: nothing in a box lies outside them, and they are close."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.grids import pglib, small_grid
from tests.models.test_contingency_risk import awkward_model, quietly, seeds
from uqgrid.grid import dc_opf
from uqgrid.models.security import _enclosure


def corners(lower, upper):
    """Every corner of one box."""
    places = [(name, k) for name in lower for k in np.flatnonzero(upper[name] > lower[name])]
    bits = np.arange(2 ** len(places))
    x = {name: np.repeat(values, len(bits), axis=0) for name, values in lower.items()}
    for bit, (name, k) in enumerate(places):
        x[name].reshape(len(bits), -1)[bits >> bit & 1 == 1, k] = upper[name].flat[k]
    return x


def inside(lower, upper, count, rng):
    x = {}
    for name, low in lower.items():
        share = np.clip(rng.uniform(-1, 2, (count, *low.shape[1:])), 0, 1)
        finite = np.isfinite(low)
        x[name] = low + share * np.subtract(upper[name], low, where=finite, out=np.zeros(low.shape))
    return x


def random_box(model, rng, width, most=None):
    """With ``most``, only about that many components vary."""
    specs = {k: v for k, v in model.input_specs().items() if k != "capacity" and len(v.labels)}
    lower, upper, size = {}, {}, sum(len(spec.labels) for spec in specs.values())
    chosen = rng.permutation(size) < (most or size)
    for name, spec in specs.items():
        centre = np.full(len(spec.labels), 9.0 if name == "wind_speed" else spec.default)
        own, chosen = np.split(chosen, [len(centre)])
        share = own * rng.uniform(0, 0.9 if "rate" in name else width, len(centre))
        centre = centre * (rng.choice([1, 100]) if "rate" in name else 1)
        lower[name], upper[name] = np.sort([centre * (1 - share), centre * (1 + share)], 0)[:, None]
    return lower, upper


def check_nothing_lies_outside(seed, order, width):
    model, rng = awkward_model(seed, order, dispatch="case"), np.random.default_rng(seed)
    for most in (None, 9):
        lower, upper = random_box(model, rng, width, most)
        x = corners(lower, upper) if most else inside(lower, upper, 300, rng)
        for output, values in model.evaluate_outputs(x, ["risk", "overload_probability"]).items():
            least, greatest = model.enclose_output(lower, upper, output)
            assert least <= values.min() <= values.max() <= greatest


cases = seeds, st.sampled_from([1, 2]), st.sampled_from([0.02, 0.5])
test_nothing_lies_outside = settings(max_examples=2)(given(*cases)(check_nothing_lies_outside))


@pytest.mark.slow
@settings(max_examples=30)
@given(*cases)
def test_nothing_lies_outside_on_many_grids(seed, order, width):
    check_nothing_lies_outside(seed, order, width)


def attained(model, lower, upper):
    """The least and the most risk that sign steps along the slopes find in one box."""
    signs = np.array([[-1.0], [1.0]])
    x = {name: np.repeat((lower[name] + upper[name]) / 2, 2, axis=0) for name in lower}
    found = []
    for step in 0.8 ** np.arange(25):
        slopes = model.gradient(x)
        for name, low in lower.items():
            move = signs * np.sign(slopes[name]) * (upper[name] - low) * [[step / 2], [1]]
            x[name] = np.clip(x[name] + move, low, upper[name])
        found.append(model.evaluate_outputs(x, ["risk"])["risk"])
    return np.min(found), np.max(found)


def scheduled(grid):
    """The grid with its least-cost dispatch as the case's schedule."""
    gen = grid.gen.copy()
    gen[:, 1] = quietly(dc_opf, grid).generation
    return grid.replace(gen=gen)


def usual_box(grid):
    ends = [
        {
            "load": grid.loads + k * 0.02 * abs(grid.loads),
            "failure_rate": grid.failure_rates * (1 + k * 0.2),
        }
        for k in (-1, 1)
    ]
    return [{name: values[None] for name, values in end.items()} for end in ends]


@pytest.mark.parametrize(
    "name", ["rts24", "118_ieee", pytest.param("1354_pegase", marks=pytest.mark.slow)]
)
def test_the_proven_range_is_close_to_the_attained_one(name, rts24):
    grid = scheduled(rts24 if name == "rts24" else pglib(name).with_failure_rates(0.5, per="year"))
    model, box = uq.LODFRiskModel(grid, dispatch="case"), usual_box(grid)
    (least, most), (low, high) = np.ravel(model.enclose_output(*box)), attained(model, *box)
    assert least <= low < high <= most
    assert most - least < 1.1 * (high - low)


def test_two_lines_in_closed_form():
    grid = small_grid({1: 0, 2: 99}, [(1, 0, 500, 10)], [(1, 2, 0.1, 100)] * 2)
    model = uq.LODFRiskModel(grid, dispatch="case", generation_buses=[2])
    lower = {"load": [[80], [110]], "generation": [0, 0], "wind_speed": [-16, 0]}
    upper = {"load": [[100], [120]], "generation": [0, 10], "wind_speed": [3, 0]}
    calm, windy = (2 * np.expm1(m) * np.exp(-2 * m) for m in (1e-3, 4e-3))
    expected = [[0, calm], [windy, 3 * calm]]
    assert_allclose(model.enclose_output(lower, upper), expected, rtol=1e-2)
    assert_allclose(np.array(model.enclose_output(lower, upper))[:, 1], [calm, 3 * calm])


def test_boxes_do_not_depend_on_their_batch(rts24, monkeypatch):
    model = uq.LODFRiskModel(scheduled(rts24), dispatch="case")
    centres = rts24.loads * np.random.default_rng(0).uniform(0.9, 1.1, (6, 17))
    boxes = {"load": 0.98 * centres}, {"load": 1.02 * centres}
    together = model.enclose_output(*boxes)
    monkeypatch.setattr(_enclosure, "_MOST_HINGES", 600)
    assert_allclose(model.enclose_output(*boxes), together, rtol=1e-9)
    monkeypatch.setattr(_enclosure, "_MOST_HINGES", 10)
    assert model.enclose_output(*boxes) is None


def test_where_there_is_no_proof(rts24):
    class Own(uq.LODFRiskModel):
        def severity(self, loading):
            return np.sqrt(loading)

        def weather_factor(self, wind_speed):
            return 1 + np.sin(wind_speed)

    own, plain, box = (
        Own(rts24, dispatch="case"),
        uq.LODFRiskModel(rts24, dispatch="case"),
        usual_box(rts24),
    )
    assert uq.LODFRiskModel(rts24).enclose_output(*box) is None
    assert plain.enclose_output(*box, "cost") is None
    assert plain.enclose_output({"capacity": 0.9 * rts24.gen[:, 8]}, {}) is None
    assert own.enclose_output(*box) is None
    assert own.enclose_output(*box, "overload_probability") is not None
    assert own.enclose_output({}, {"wind_speed": 9}, "overload_probability") is None
