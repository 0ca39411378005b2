import json
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import linprog, lsq_linear

import uqgrid as uq
from tests.grids import reference

POWER = uq.FunctionModel(lambda a, b: (a + b) ** a)
POWER_BOX = {"a": uq.Interval(0.1, 1), "b": uq.Interval(0, 1)}
DIFFERENCE = uq.FunctionModel(lambda x, c: 2 * x - c)
LINEAR = {
    "x": uq.PBox("normal", mean=uq.Interval(-1, 1), std=uq.Interval(1, 2)),
    "c": uq.Interval(0, 1),
}
OPTIMIZERS = [uq.GeneticAlgorithm(), uq.CoordinateSearch(), uq.Vertices()]


def span(function, dimension, optimizer=OPTIMIZERS[0], seed=0):
    box = {"x": uq.Interval(np.zeros(dimension), np.ones(dimension))}
    result = uq.Slicing(1, optimizer).run(uq.FunctionModel(function), box, seed=seed)
    return result.lower[0], result.upper[0]


@pytest.mark.parametrize("optimizer", OPTIMIZERS[:2])
def test_the_interior_minimum_of_the_known_answer(optimizer):
    result = uq.Slicing(5, optimizer).run(POWER, POWER_BOX)
    assert_allclose([result.lower, result.upper], [[np.exp(-1 / np.e)] * 5, [2] * 5], rtol=1e-8)
    assert (result.band(), result.area.std_error) == (0, 0)


def test_the_simpler_optimizers_stay_inside_the_true_range():
    assert uq.Slicing(1, uq.Vertices()).run(POWER, POWER_BOX).lower == pytest.approx(0.1**0.1)
    for optimizer in uq.RandomSearch(5000), uq.GeneticAlgorithm(20, 60, refine=False):
        result = uq.Slicing(1, optimizer).run(POWER, POWER_BOX)
        assert 0.692200 < result.lower[0] < 0.70 and 1.9 < result.upper[0] <= 2


def test_evolution_beats_as_many_random_points():
    def total(x):
        return x.sum(axis=1)

    evolved = span(total, 20, uq.GeneticAlgorithm(10, 100, refine=False))
    assert np.ptp(evolved) > 1.5 * np.ptp(span(total, 20, uq.RandomSearch(2000)))


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_linear_model_in_closed_form(optimizer):
    result = uq.Slicing(200, optimizer, sampler="lhs").run(DIFFERENCE, LINEAR)
    # A slice of x is 2 + |z| wide.
    assert result.area == pytest.approx(2 * (2 + np.sqrt(2 / np.pi)) + 1, rel=2e-3)
    z = stats.norm.ppf(0.9)
    assert_allclose(list(result.quantile(0.9)), [2 * (z - 1) - 1, 2 * (2 * z + 1)], atol=0.12)
    assert_allclose(list(result.exceedance(3)), stats.norm.sf([3, 0.25]), atol=0.006)
    shift = 2 + np.sqrt(2 / np.pi)
    assert_allclose(list(result.mean()), [-shift - 1, shift], atol=0.02)


def test_precise_inputs_need_one_evaluation_a_slice():
    inputs = {"x": uq.RandomVariable("normal", mean=0, std=1), "c": 1}
    result = uq.Slicing(50).run(DIFFERENCE, inputs)
    assert (result.evaluations, result.area) == (50, 0)
    assert_array_equal(result.lower, uq.MonteCarlo(50).run(DIFFERENCE, inputs).outputs["y"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_default_finds_the_range_of_the_reference_boxes(rts24, seed):
    model, found, expected = uq.LODFRiskModel(rts24), 0, 0
    for box in reference("rts24_boxes")["boxes"]:
        inputs = {
            "load": uq.Interval(*box["load"]),
            "wind_speed": uq.Interval(*box["wind_speed"]),
            "failure_rate": uq.Interval.around(rts24.failure_rates, 0.02),
        }
        # A box found wider than its reference makes up for no other.
        found += min(uq.Slicing(1).run(model, inputs, seed=seed).area, np.ptp(box["risk"]))
        expected += np.ptp(box["risk"])
    assert found >= 0.99 * expected


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_the_top_of_a_ridge_equals_a_linear_programs(seed):
    slopes = np.random.default_rng(seed).standard_normal((2, 8))
    offsets = -slopes.sum(axis=1) / 2
    low, high = span(lambda x: (x @ slopes.T + offsets).min(axis=1), 8)
    top = linprog(
        -np.eye(9)[8], np.c_[-slopes, [1, 1]], offsets, bounds=[(0, 1)] * 8 + [(None, None)]
    )
    assert high == pytest.approx(-top.fun, abs=2e-3 * (high - low))
    assert low == pytest.approx((np.minimum(slopes, 0).sum(axis=1) + offsets).min())


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_the_bottom_of_a_valley_equals_least_squares(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((6, 5))
    target = matrix @ rng.uniform(-0.1, 1.1, 5)
    low, high = span(lambda x: ((x @ matrix.T - target) ** 2).sum(axis=1), 5)
    assert low == pytest.approx(2 * lsq_linear(matrix, target, (0, 1)).cost, abs=1e-4 * high)


def test_many_local_optima():
    low, high = span(lambda x: (np.sin(25 * x) * x).sum(axis=1), 3)
    x = np.linspace(0, 1, 10**5)
    assert_allclose(
        [low, high], [3 * (np.sin(25 * x) * x).min(), 3 * (np.sin(25 * x) * x).max()], 1e-5
    )


def test_many_slices_share_each_model_call_and_stay_in_their_boxes():
    sizes = []

    def watched(x, c):
        assert ((c >= 0) & (c <= 1)).all()
        sizes.append(len(x))
        return np.sin(x) * c

    result = uq.Slicing(600, OPTIMIZERS[1]).run(uq.FunctionModel(watched), LINEAR)
    assert result.evaluations == sum(sizes)
    assert len(sizes) < 600


@pytest.mark.parametrize(
    "optimizer", [*OPTIMIZERS, uq.RandomSearch(9), uq.GeneticAlgorithm(4, 3, False)]
)
def test_more_slices_extend_fewer(optimizer):
    model = uq.FunctionModel(lambda x, c: np.sin(3 * x) * (c - 0.3))
    few, many = (uq.Slicing(count, optimizer).run(model, LINEAR) for count in (3, 8))
    assert_array_equal([few.lower, few.upper], [many.lower[:3], many.upper[:3]])


def test_deap_does_the_evolving_and_leaves_no_trace(monkeypatch):
    from deap import tools

    called = set()
    for name in ("selTournament", "cxUniform", "mutPolynomialBounded"):
        real = getattr(tools, name)
        monkeypatch.setattr(tools, name, lambda *a, _n=name, _f=real: called.add(_n) or _f(*a))
    state = random.getstate()
    uq.Slicing(2).run(DIFFERENCE, LINEAR)
    assert len(called) == 3
    assert random.getstate() == state


def test_a_slice_with_a_failure_has_no_known_range():
    model = uq.FunctionModel(lambda u, c: np.where((u < 0.1) & (c > 0.5), np.nan, u + c))
    inputs = {"u": uq.RandomVariable("uniform", lower=0, upper=1), "c": uq.Interval(0, 1)}
    with pytest.warns(uq.FailedEvaluationWarning):
        result = uq.Slicing(50, sampler="lhs").run(model, inputs)
    assert result.exceedance(5) == uq.Interval(0, 0.1)
    assert result.exceedance(-5) == uq.Interval(0.9, 1)
    assert result.area == np.inf and result.failed > 0
    assert "failed in 5 of 50 slices" in result.summary()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["area"]["value"] == "Infinity"
    result.plot().figure.canvas.draw()


def test_an_unbounded_slice_is_reported():
    with pytest.warns(uq.UQGridWarning, match="unbounded"):
        result = uq.Slicing(1).run(DIFFERENCE, {"x": uq.Interval(0, np.inf), "c": 0})
    assert result.exceedance(1e300).upper == 1


def test_infinite_outputs_and_unlimited_components_pass_through():
    model = uq.FunctionModel(lambda v: np.where(v[:, 0] > 0.9, np.inf, v[:, 0] + 1 / v[:, 1]))
    result = uq.Slicing(1).run(model, {"v": uq.Interval([0.25, np.inf], [1, np.inf])})
    assert (result.lower[0], result.upper[0], result.failed) == (0.25, np.inf, 0)


def test_the_figure_shows_both_bounds_around_the_aleatory_cdf():
    result = uq.Slicing(30, uq.Vertices(), thresholds=[2]).run(DIFFERENCE, LINEAR)
    ax = result.plot(around=uq.MonteCarlo(30).run(DIFFERENCE, LINEAR))
    top, bottom = (np.interp(0, *line.get_data()) for line in ax.lines[:2])
    aleatory = next(line for line in ax.lines if line.get_label() == "aleatory CDF")
    assert bottom < np.interp(0, *aleatory.get_data()) < top
    assert ax.get_xlabel() == "y"


def test_mistakes_get_a_remedy():
    with pytest.raises(uq.InputError, match=r"2\*\*30 corners.*CoordinateSearch"):
        span(lambda x: x.sum(axis=1), 30, uq.Vertices())
    with pytest.raises(uq.InputError, match="is a vector"):
        span(lambda x: x, 2)
    with pytest.raises(uq.ModelError, match="a point of slice 0"):
        span(lambda x: x[:, 5], 2)


def test_a_search_without_any_slope_says_so():
    box = {"x": uq.Interval(np.zeros(40), np.ones(40))}
    signs = np.resize([1, -1], 40)
    hidden = uq.Slicing(1).run(uq.FunctionModel(lambda x: np.maximum(x @ signs - 19, 0)), box)
    assert "In 1 of 1 slices the output was the same at every point" in " ".join(hidden.notes)
    assert not uq.Slicing(1).run(uq.FunctionModel(lambda x: x @ signs), box).notes


@pytest.mark.parametrize("seed", range(2))
def test_a_top_where_many_kinks_meet_equals_a_linear_programs(seed):
    slopes = np.random.default_rng(seed).standard_normal((7, 14))
    offsets = -slopes.sum(axis=1) / 2
    low, high = span(lambda x: (x @ slopes.T + offsets).min(axis=1), 14)
    bounds = [(0, 1)] * 14 + [(None, None)]
    top = linprog(-np.eye(15)[14], np.c_[-slopes, np.ones(7)], offsets, bounds=bounds)
    assert high == pytest.approx(-top.fun, abs=2e-3 * (high - low))


@pytest.mark.slow
def test_a_rugged_slice_is_searched_alike_in_any_company():
    slopes = np.random.default_rng(0).standard_normal((5, 24))
    model = uq.FunctionModel(lambda x: (x[:, None] * slopes).sum(axis=2).min(axis=1))
    inputs = {"x": uq.PBox("normal", mean=uq.Interval(-np.ones(24), 1), std=0.1)}
    few, more = (uq.Slicing(count).run(model, inputs, seed=1) for count in (1, 3))
    assert_allclose([few.lower[0], few.upper[0]], [more.lower[0], more.upper[0]], 1e-9)


@pytest.mark.slow
def test_a_regime_of_ieee118_that_one_search_can_miss():
    """The range is that which a separate stochastic search of 450,000 points attained."""
    grid = uq.read_grid("ieee118").with_failure_rates(1e-4)
    box = {"load": uq.Interval.around(grid.loads, 0.1)}
    analyses = {"s": uq.Slicing(1)}
    study = uq.Study(inputs=box, model=uq.LODFRiskModel(grid), analyses=analyses, seed=3)
    assert study.run()["s"].area >= 0.99 * 0.11487


@pytest.mark.parametrize("contingencies", [False, True])
def test_the_greatest_violation_is_that_of_the_faces(contingencies):
    grid = uq.read_grid("ieee118").scaled(rating=1.5)
    model = uq.DCLimitsModel(grid, contingencies=contingencies)
    faces, box = model.faces(), {"load": uq.Interval.around(grid.loads, 0.3)}
    greatest = ((faces.A["load"] + 0.3 * np.abs(faces.A["load"])) @ grid.loads - faces.b).max()
    found = uq.Slicing(1, uq.RandomSearch(1)).run(model, box)
    assert found.upper[0] == pytest.approx(greatest, rel=1e-9)


@pytest.mark.parametrize("analysis", [uq.Slicing(4), uq.DoubleLoop(2, 4)])
def test_unbounded_tails_are_reported_though_no_sample_reaches_them(analysis):
    x = uq.PBox.from_data(np.linspace(0, 1, 8760))
    with pytest.warns(uq.UQGridWarning, match="no sample happened to reach"):
        analysis.run(uq.FunctionModel(lambda x: x), {"x": x})
