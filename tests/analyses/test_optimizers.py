"""Users' optimizers, slopes, budgets, and the cost of plain models."""

import random
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import uqgrid as uq
from uqgrid.analyses.optimizers import differences, function_range

POWER = uq.FunctionModel(lambda a, b: (a + b) ** a)
POWER_BOX = {"a": uq.Interval(0.1, 1), "b": uq.Interval(0, 1)}
BOX = uq.PBox("normal", mean=uq.Interval(9, 11), std=1)


class Diagonal(uq.Optimizer):
    points: int = 3

    def search_boxes(self, boxes):
        for share in np.linspace(0, 1, self.points):
            boxes.evaluate(np.arange(boxes.count), np.full((boxes.count, boxes.dimension), share))


class Sum(uq.Model):
    def evaluate(self, x):
        return {"y": 3 * x["a"] + x["b"]}


class Lines(uq.Model):
    """The greatest of some planes, with its slopes."""

    slopes: np.ndarray
    offsets: np.ndarray

    def evaluate(self, x):
        return {"y": (x["x"] @ self.slopes.T + self.offsets).max(axis=1)}

    def gradient(self, x, output=None):
        return {"x": self.slopes[(x["x"] @ self.slopes.T + self.offsets).argmax(axis=1)]}


def lines(count, dimension, seed):
    slopes = np.random.default_rng(seed).standard_normal((count, dimension))
    return Lines(slopes=slopes, offsets=-slopes.sum(axis=1) / 2)


def cube(dimension):
    return {"x": uq.Interval(np.zeros(dimension), 1)}


def own_study():
    analyses = {"s": uq.Slicing(6, Diagonal()), "p": uq.Pinching(6, optimizer=Diagonal())}
    return uq.Study({"a": BOX, "b": BOX}, Sum(), analyses, seed=1)


def test_a_users_optimizer_slices_pinches_and_is_saved(tmp_path):
    study = own_study()
    results = study.run()
    assert (results["s"].area, results["s"].evaluations) == (pytest.approx(8), 18)
    assert results["p"].scores == pytest.approx({"a": 75, "b": 25})
    study.save(tmp_path / "own.uq")
    loaded = uq.Study.load(tmp_path / "own.uq")
    assert loaded.analyses["s"].optimizer == Diagonal() and loaded.verify() == []


@pytest.mark.slow
def test_workers_give_the_same_for_a_users_optimizer_and_for_warm_starts():
    assert dict(own_study().run(workers=2)) == dict(own_study().run())
    study = uq.bundled_study("rts24")
    study = study.replace(analyses={"s": uq.Slicing(70), "p": uq.Pinching(6)})
    assert dict(study.replace().run(workers=2)) == dict(study.replace().run())


def test_an_optimizer_written_for_the_first_release_still_searches():
    class Old(uq.Optimizer):
        def _search(self, boxes):
            Diagonal().search_boxes(boxes)

    assert uq.Slicing(2, Old()).run(Sum(), {"a": BOX, "b": 0}).area == pytest.approx(6)


@pytest.mark.parametrize(
    ("unit", "message"), [([[1.5]], "from 0 to 1"), ([[np.nan]], "from 0 to 1"), ([0.5], "a row")]
)
def test_points_outside_the_box_are_refused(unit, message):
    class Wild(uq.Optimizer):
        def search_boxes(self, boxes):
            boxes.evaluate([0], unit)

    with pytest.raises(uq.InputError, match=message):
        uq.Slicing(1, Wild()).run(Sum(), {"a": BOX, "b": 0})


def test_another_threads_random_numbers_and_the_search_leave_each_other_alone(monkeypatch):
    from deap import tools

    analysis = uq.Slicing(1, uq.GeneticAlgorithm(6, 4, refine=False))
    alone, real, drawn = analysis.run(POWER, POWER_BOX), tools.cxUniform, []

    def interrupted(*arguments):
        other = threading.Thread(target=lambda: drawn.append(random.random()))
        other.start()
        other.join()
        return real(*arguments)

    monkeypatch.setattr(tools, "cxUniform", interrupted)
    random.seed(5)
    assert analysis.run(POWER, POWER_BOX) == alone
    undisturbed = random.Random(5)
    assert drawn and drawn == [undisturbed.random() for _ in drawn]


@pytest.mark.parametrize("function", [lambda x: x, lambda x: np.exp(-x)])
def test_a_plain_model_stops_early(function):
    assert uq.Slicing(20).run(uq.FunctionModel(function), {"x": BOX}).evaluations <= 20 * 100


def test_an_output_that_is_zero_everywhere_costs_no_more_with_more_inputs():
    model = uq.FunctionModel(lambda x: 0 * x[:, 0])
    few, many = (uq.Slicing(1).run(model, cube(size)) for size in (40, 400))
    assert few.evaluations == many.evaluations < 1500 and "same at every point" in many.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [uq.GeneticAlgorithm(), uq.GradientSearch()])
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_slopes_lead_to_the_range_of_a_maximum_of_planes(optimizer, seed):
    model = lines(3, 30, seed)
    result = uq.Slicing(1, optimizer).run(model, cube(30))
    bounds = [(0, 1)] * 30 + [(None, None)]
    least = linprog(np.eye(31)[30], np.c_[model.slopes, -np.ones(3)], -model.offsets, bounds=bounds)
    greatest = np.abs(model.slopes).sum(axis=1).max() / 2
    assert_allclose(list(result.mean()), [least.fun, greatest], atol=0.011 * result.area)


def test_the_budget_along_slopes_does_not_grow_with_the_inputs():
    few, many = (uq.Slicing(1).run(lines(2, size, 0), cube(size)) for size in (100, 3000))
    assert many.evaluations <= few.evaluations < 3000


@pytest.mark.parametrize("cap", [4, 30, 160])
@pytest.mark.parametrize("sloped", [False, True])
def test_the_cap_on_evaluations_holds(cap, sloped):
    planes = lines(6, 12, 1)
    model = planes if sloped else uq.FunctionModel(lambda x: planes(x=x)["y"])
    inputs = {"x": uq.PBox("normal", mean=uq.Interval(np.zeros(12), 1), std=0.1)}
    result = uq.Slicing(5, uq.GradientSearch(cap)).run(model, inputs)
    assert result.evaluations <= 5 * cap
    assert cap > 4 or "evaluations ran out" in " ".join(result.notes)


def test_sixty_evaluations_find_the_interior_minimum():
    result = uq.Slicing(1, uq.GradientSearch(60)).run(POWER, POWER_BOX)
    assert_allclose(list(result.mean()), [np.exp(-1 / np.e), 2], rtol=1e-3)


def test_a_model_without_slopes_for_this_output_is_searched_by_differences():
    class Shy(Sum):
        def gradient(self, x, output=None):
            return None

    assert uq.Slicing(2).run(Shy(), {"a": BOX, "b": BOX}).area == pytest.approx(8)


def test_a_stepped_output_is_climbed_along_its_guide():
    signs = np.resize([1.0, -1.0], 60)

    class Stepped(uq.Model):
        def output_specs(self):
            return {"steps": uq.OutputSpec(guide="smooth"), "smooth": uq.OutputSpec()}

        def evaluate(self, x):
            return {"steps": np.maximum(np.floor(x["x"] @ signs) - 27, 0), "smooth": x["x"] @ signs}

        def gradient(self, x, output=None):
            return {"x": np.broadcast_to(signs, x["x"].shape)} if output == "smooth" else None

    result = uq.Slicing(1).run(Stepped(), cube(60))
    assert result.mean() == uq.Interval(0, 3) and result.evaluations < 1500
    pinched = uq.Pinching(scheme="mid_cdf", searched=1).run(Stepped(), cube(60))
    assert max(pinched.scores.values()) == pytest.approx(100 / 3)


def test_differences_of_a_vector_function():
    points = np.array([[1.0, 2.0], [3.0, 5.0]])

    def function(_, x):
        return np.c_[x.prod(axis=1), x[:, 0] ** 2]

    exact = [[[2, 2], [1, 0]], [[5, 6], [3, 0]]]
    assert_allclose(differences(function, points, 0.1, rows=3), exact, atol=1e-12)
    forward = differences(function, points, np.array([0, -0.5]), function(0, points))
    assert_array_equal(forward, np.multiply(exact, [[0], [1]]))


def test_the_range_of_any_function_and_where_it_is_reached():
    ends = np.array([[0.0], [12.0]])
    found = function_range(
        lambda x: np.sin(x[:, 0]) + 0.1 * x[:, 0],
        *ends,
        uq.CoordinateSearch(),
        np.random.default_rng(0),
    )
    turn = np.arccos(-0.1)
    assert_allclose(
        [*found.least_at, *found.greatest_at], 2 * np.pi + np.array([-turn, turn]), 1e-4
    )
