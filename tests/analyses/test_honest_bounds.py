"""Proven bounds, where bounds were reached, and what is said when they may be too narrow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uqgrid as uq
from benchmarks.slicing import reference_box
from tests.analyses.test_optimizers import BOX, Lines, cube, lines
from tests.grids import reference

X = {"x": uq.PBox("normal", mean=uq.Interval(1.234, 5.678), std=1)}


class Double(uq.Model):
    slack: float = 1.0

    def evaluate(self, x):
        return {"y": 2 * x["x"]}

    def enclose_output(self, lower, upper, output=None):
        return 2 * lower["x"] - self.slack, 2 * upper["x"] + self.slack


def test_a_models_proof_reaches_the_summary_the_tables_and_the_figure():
    result = uq.Slicing(6, uq.Vertices()).run(Double(), X)
    assert_allclose(
        [result.proven_lower, result.proven_upper], [result.lower - 1, result.upper + 1]
    )
    assert result.proven.area == pytest.approx(result.area + 2)
    assert "attained" in result.summary() and f"{result.proven.mean():.4g}" in result.summary()
    assert result.to_tables()["proven_bounds"]["upper"][0] == result.proven.mean().upper
    assert "proven bounds" in [line.get_label() for line in result.plot().lines]
    assert uq.Slicing(2, uq.Vertices(), prove=False).run(Double(), X).proven_lower is None


def test_a_false_proof_is_refused():
    with pytest.raises(uq.ModelError, match="enclose_output bounds slice 0"):
        uq.Slicing(2, uq.Vertices()).run(Double(slack=-0.1), X)


def test_a_slice_that_is_proven_constant_is_neither_searched_nor_doubted():
    class Zero(uq.Model):
        def evaluate(self, x):
            return {"y": 0 * x["x"]}

        def enclose_output(self, lower, upper, output=None):
            return 0 * lower["x"], 0 * upper["x"]

    result = uq.Slicing(7).run(Zero(), X)
    assert (result.evaluations, result.notes) == (7, ())


def test_bounds_say_where_they_were_reached():
    sliced = uq.Slicing(9, uq.Vertices()).run(Double(), X)
    assert 2 * sliced.reached["least"]["x"] == sliced.lower.min()
    assert 2 * sliced.reached["greatest"]["x"] == sliced.upper.max()
    loop = uq.DoubleLoop(4, 50, thresholds=[7]).run(Double(), X)
    table = loop.to_tables()["reached"]
    assert (table["least mean"], table["greatest P(y > 7)"]) == ([1.234], [5.678])
    assert "5.678" in loop.summary()


@pytest.mark.slow
@pytest.mark.parametrize("sloped", [False, True])
def test_the_double_loop_looks_inside_the_corners(sloped):
    class Squares(uq.Model):
        def evaluate(self, x):
            return {"y": (x["x"] ** 2).sum(axis=1)}

        def gradient(self, x, output=None):
            return {"x": 2 * x["x"]} if sloped else None

    x = uq.PBox("normal", mean=uq.Interval(-np.ones(4), 3), std=0.3)
    found = uq.DoubleLoop(20, 1000).run(Squares(), {"x": x}).exceedance(1)
    assert found.lower == pytest.approx(stats.chi2.sf(1 / 0.09, 4), abs=0.015) and found.upper == 1


@pytest.mark.parametrize("analysis", [uq.Slicing(4), uq.Slicing(4, uq.GradientSearch(30))])
def test_a_discrete_input_is_searched_on_its_own_values(analysis):
    model = uq.FunctionModel(lambda n: np.abs(n - np.rint(n)) + (n == 4))
    result = analysis.run(model, {"n": uq.PBox("binom", n=8, p=uq.Interval(0.05, 0.95))})
    assert set(result.upper) <= {0, 1} and not result.lower.any() and result.upper.any()


def test_inputs_that_never_moved_the_output_are_named():
    model = uq.FunctionModel(lambda x, hidden: x + np.maximum(hidden.sum(axis=1) - 9, 0))
    result = uq.Slicing(3).run(model, {"x": BOX, "hidden": uq.Interval(np.zeros(3), 1)})
    assert result.notes[0].startswith("hidden never moved")


@pytest.mark.slow
def test_the_worst_of_many_lines_is_doubted_without_slopes_and_found_with_them():
    grid = uq.read_grid("ieee118")
    faces = uq.DCLimitsModel(grid, limits=["thermal"]).faces()
    planes = Lines(slopes=np.asarray(faces.A["load"]), offsets=-np.asarray(faces.b))
    model = uq.FunctionModel(lambda x: planes(x=x)["y"])
    box = {"x": uq.Interval.around(grid.loads, 0.2)}
    with pytest.warns(uq.UQGridWarning, match="different optima"):
        uq.Slicing(1).run(model, box)
    tops = (planes.slopes + 0.2 * np.abs(planes.slopes)) @ grid.loads + planes.offsets
    assert uq.Slicing(1).run(planes, box).upper[0] == pytest.approx(tops.max())


@pytest.mark.slow
@pytest.mark.parametrize("box", reference("large_boxes")["boxes"][:6], ids=lambda box: box["case"])
def test_the_range_of_the_large_reference_boxes(box):
    assert uq.Slicing(1).run(*reference_box(box)).area >= 0.99 * np.ptp(box["risk"])


def test_a_newer_search_says_whether_it_found_wider_bounds():
    old = uq.PBoxResult(lower=[0.0, 1.0], upper=[1.0, 2.0])
    assert "found wider bounds: an area of 1.25" in old.replace(upper=[1.5, 2.0]).explain_change(
        old
    )
    assert old.replace(upper=[0.5, 3.0]).explain_change(old) == ""


def test_two_pboxes_of_one_quantity_share_a_figure():
    ac = uq.PBoxResult(lower=[0.0, 1.0], upper=[3.0, 4.0], output="risk")
    others = {"dc": ac.replace(output="dc_risk"), "cost": ac.replace(output="cost")}
    _, draw = ac.report_figures(others).values()
    assert [text.get_text() for text in draw(None).get_legend().get_texts()] == [
        "risk",
        "dc: dc_risk",
    ]


def test_pinching_screens_many_inputs_and_says_which_scores_are_first_order():
    weights = np.arange(1.0, 41)
    result = uq.Pinching(scheme="mid_cdf", searched=5).run(
        lines(1, 40, 0).replace(slopes=weights[None]), cube(40)
    )
    assert_allclose([result.scores[f"x[{n}]"] for n in range(40)], 100 * weights / weights.sum())
    assert set(result.first_order) == {f"x[{n}]" for n in range(34)}
    assert result.to_tables()["scores"]["from"][5:7] == ["search", "first order"]
    assert "(first order)" in result.summary()


def test_pinching_ranks_nothing_where_the_output_has_no_width():
    flat = lines(1, 3, 0).replace(slopes=np.zeros((1, 3)))
    summary = uq.Pinching().run(flat, cube(3)).summary()
    assert "nothing for a pinch to reduce" in summary and "x[0]" not in summary


@pytest.mark.parametrize("sloped", [False, True])
def test_screening_sees_an_optimum_inside_the_box(sloped):
    class Bowl(uq.Model):
        def evaluate(self, x):
            return {"y": x["x"][:, 1:].sum(axis=1) + 20 * (x["x"][:, 0] - 0.3) ** 2}

        def gradient(self, x, output=None):
            slopes = np.c_[40 * (x["x"][:, 0] - 0.3), np.ones((len(x["x"]), 3))]
            return {"x": slopes} if sloped else None

    result = uq.Pinching(scheme="mid_cdf", searched=0).run(Bowl(), cube(4))
    assert result.pinched("x[0]").lower[0] == pytest.approx(20 * 0.2**2, abs=0.1)


def test_pinching_groups_as_the_model_does():
    class Areas(uq.Model):
        def input_specs(self):
            load = uq.InputSpec(labels=list("abc"), groups={"area": ["N", "S", "N"]})
            return {"load": load, "wind": uq.InputSpec()}

        def evaluate(self, x):
            return {"y": x["load"] @ [1, 2, 3] + 4 * x["wind"]}

    inputs = {"load": uq.Interval(np.zeros(3), 1), "wind": uq.Interval(0, 1)}
    pinching = uq.Pinching(scheme="mid_cdf", by="area", optimizer=uq.Vertices())
    expected = {"load in area N": 40, "wind": 40, "load in area S": 20}
    assert pinching.run(Areas(), inputs).scores == pytest.approx(expected)
    with pytest.raises(uq.InputError, match=r"by 'zone'.*area"):
        pinching.replace(by="zone").run(Areas(), inputs)


@pytest.mark.parametrize("constant", [192.53, 0.0])
def test_rounding_gets_no_sobol_index_and_a_small_output_does(constant):
    inputs = dict.fromkeys("ab", uq.RandomVariable("uniform", lower=0, upper=1))
    noise = uq.FunctionModel(lambda a, b: (a + b + 192.53) - a - b - (192.53 - constant))
    result = uq.Sobol(256).run(noise, inputs)
    assert not result.indices.any() and "rounding" in result.notes[0]
    small = uq.Sobol(256).run(uq.FunctionModel(lambda a, b: 1e-15 * (a + 0 * b)), inputs)
    assert small.total_order["a"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("term", "lower", "upper", "size"),
    [
        (lambda x: x**2 - 10 * np.cos(2 * np.pi * x), -4.1, 5.12, 8),
        (lambda x: x * np.sin(np.sqrt(abs(x))), -500, 500, 12),
        # At both ends and in the middle, this one seems only to rise.
        (lambda x: np.sin(x) + 0.1 * x, 0, 12, 20),
    ],
)
def test_waves_along_many_axes_are_not_stepped_over(term, lower, upper, size):
    line = size * term(np.linspace(lower, upper, 100_001))
    box = {"x": uq.Interval(np.full(size, lower), np.full(size, upper))}
    found = uq.Slicing().run(uq.FunctionModel(lambda x: term(x).sum(axis=1)), box, seed=0).mean()
    assert_allclose([found.lower, found.upper], [line.min(), line.max()], atol=1e-3 * np.ptp(line))
