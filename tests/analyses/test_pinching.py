import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import uqgrid as uq

SLOPES = np.array([3.0, -1.0, 0.0])
LINEAR = uq.FunctionModel(lambda x, c, r: x @ SLOPES - 4 * c + r)
INPUTS = {
    "x": uq.PBox("normal", mean=uq.Interval(np.zeros(3), 1), std=1),
    "c": uq.Interval(0, 1),
    "r": uq.RandomVariable("normal", mean=0, std=1),
}
CORNERS = uq.Vertices()


class Ramp(uq.Input):
    def slice_bounds(self, alpha):
        return alpha, 2 * alpha


@pytest.mark.parametrize("optimizer", [uq.GeneticAlgorithm(), CORNERS])
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, {"x[0]": 37.5, "c": 25, "x[1]": 12.5, "x[2]": 0}),
        ({"scheme": "mid_cdf"}, {"c": 50, "x[0]": 37.5, "x[1]": 12.5, "x[2]": 0}),
        ({"scheme": "narrow", "factor": 0.2}, {"c": 40, "x[0]": 30, "x[1]": 10, "x[2]": 0}),
        ({"scheme": "point", "components": ["r", "x[0]"]}, {"x[0]": 37.5, "r": 0}),
        ({"groups": {"all x": "x", "mixed": ["c", "x[0]"]}}, {"mixed": 62.5, "all x": 50}),
    ],
)
def test_linear_scores_in_closed_form(optimizer, settings, expected):
    scores = uq.Pinching(3, optimizer=optimizer, **settings).run(LINEAR, INPUTS).scores
    assert list(scores) == list(expected)
    assert scores == pytest.approx(expected, abs=1e-9)


def test_the_schemes_that_remove_variability():
    model = uq.FunctionModel(lambda x: x)
    x = {"x": uq.PBox("normal", mean=uq.Interval(1, 3), std=uq.Interval(1, 2))}
    result = uq.Pinching(400, "zero_variance", optimizer=CORNERS).run(model, x)
    assert_array_equal([result.pinched_lower[0], result.pinched_upper[0]], [[1] * 400, [3] * 400])
    # A slice is 2 + |z| wide.
    assert result.scores["x"] == pytest.approx(100 - 200 / (2 + np.sqrt(2 / np.pi)), abs=0.1)
    assert uq.Pinching(3, "point").run(model, x).pinched("x").mean() == uq.Interval(2, 2)


def test_fixing_a_variable_can_widen_the_output_and_leaves_the_base_alone():
    model = uq.FunctionModel(lambda c, r: c * np.exp(-(r**2) / 2))
    inputs = {name: INPUTS[name] for name in "cr"}
    result = uq.Pinching(300, "point", optimizer=CORNERS).run(model, inputs)
    assert result.base.area == pytest.approx(np.sqrt(0.5), abs=2e-3)
    assert result.scores == pytest.approx({"c": 100, "r": 100 - 100 * np.sqrt(2)}, abs=0.5)


@pytest.mark.slow
def test_paired_intervals_cover_the_score():
    # Slices are alpha and 1 wide, so the first input has a third of the area.
    model, inputs = uq.FunctionModel(lambda u, c: u + c), {"u": Ramp(), "c": INPUTS["c"]}
    result = uq.Pinching(12_000, optimizer=CORNERS, sampler="random", components="u")
    result = result.run(model, inputs)
    names = "lower", "upper", "pinched_lower", "pinched_upper"
    scores = [
        result.replace(**{name: getattr(result, name)[..., rows] for name in names}).scores["u"]
        for rows in np.arange(12_000).reshape(-1, 30)
    ]
    assert np.mean([100 / 3 in score.interval for score in scores]) == pytest.approx(0.95, abs=0.03)
    assert np.mean([score.std_error for score in scores]) == pytest.approx(np.std(scores), rel=0.1)


@settings(max_examples=4)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["auto", "mid_cdf", "narrow"]),
    st.sampled_from(
        [uq.RandomSearch(3), CORNERS, uq.CoordinateSearch(2), uq.GeneticAlgorithm(4, 2, False)]
    ),
)
def test_a_pinched_range_lies_inside_the_base_however_poor_the_search(seed, scheme, optimizer):
    model = uq.FunctionModel(lambda x, c, r: np.sin(9 * x).prod(axis=1) + np.cos(7 * c + r))
    result = uq.Pinching(4, scheme, optimizer=optimizer).run(model, INPUTS, seed=seed)
    assert (result.lower <= result.pinched_lower).all()
    assert (result.pinched_upper <= result.upper).all()
    alone = uq.Slicing(4, optimizer, sampler="lhs").run(model, INPUTS, seed=seed)
    assert uq.Interval(alone.lower, alone.upper) in uq.Interval(result.lower, result.upper)


def test_a_better_optimum_reaches_the_base_and_the_other_pinches():
    model = uq.FunctionModel(lambda a, b: a * (1 - a) + 0 * b)
    inputs = dict.fromkeys("ab", uq.Interval(0, 1))
    result = uq.Pinching(scheme="mid_cdf", optimizer=CORNERS).run(model, inputs)
    assert result.base.area == 0.25
    assert result.scores == {"a": 100, "b": 0}


@pytest.mark.slow
def test_warm_starts_agree_with_a_search_of_each_pinched_box(rts24):
    model, loads = uq.LODFRiskModel(rts24), uq.Interval.around(rts24.loads, 0.03)
    result = uq.Pinching(scheme="mid_cdf").run(model, {"load": loads})
    for label, middle in zip(result.labels, np.eye(17, dtype=bool), strict=True):
        box = uq.Interval(*(np.where(middle, rts24.loads, end) for end in loads))
        fresh = uq.Slicing(1, uq.CoordinateSearch()).run(model, {"load": box})
        assert result.pinched(label).area > fresh.area - 0.005 * result.base.area


def test_failed_and_unbounded_slices_are_reported():
    model = uq.FunctionModel(lambda u, c: np.where((u < 0.1) & (c == 0.5), np.nan, u + c))
    inputs = {"u": uq.RandomVariable("uniform", lower=0, upper=1), "c": INPUTS["c"]}
    with pytest.warns(uq.FailedEvaluationWarning), pytest.warns(match="Only 18 of 20"):
        result = uq.Pinching(20, "mid_cdf", optimizer=CORNERS).run(model, inputs)
    assert result.scores == {"c": 100} and result.base.area == np.inf
    with pytest.warns(match="unbounded"), pytest.warns(match="Only 0 of 2"):
        result = uq.Pinching(2).run(model, {**inputs, "c": uq.Interval(0, np.inf)})
    assert np.isnan(result.scores["c"]) and "nan" in result.summary()
    for draw in result.report_figures({}).values():
        draw(None).figure.canvas.draw()


def test_the_table_and_the_figures():
    result = uq.Pinching(10, optimizer=CORNERS).run(LINEAR, INPUTS)
    assert result == result.replace()
    assert "x[0]    37.5 %" in result.summary()
    assert json.loads(json.dumps(result.to_dict()))["scores"]["c"]["value"] == pytest.approx(25)
    ax = result.plot(top=2)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x[0]", "c"]
    assert_allclose([bar.get_width() for bar in ax.patches], [37.5, 25])
    assert "c pinched" in result.plot_pbox(label="c").get_legend().get_texts()[1].get_text()


def test_mistakes_get_a_remedy():
    with pytest.raises(uq.InputError, match="Sobol ranks"):
        uq.Pinching().run(uq.FunctionModel(lambda r: r), {"r": INPUTS["r"]})
    with pytest.raises(uq.InputError, match=r"'x\[3\]' is no uncertain input"):
        uq.Pinching(groups={"g": ["x[3]"]}).run(LINEAR, INPUTS)
    with pytest.raises(uq.InputError, match="'g' is empty"):
        uq.Pinching(groups={"g": []}).run(LINEAR, INPUTS)
    with pytest.raises(uq.InputError, match="'r' was not pinched"):
        uq.Pinching(1, optimizer=CORNERS).run(LINEAR, INPUTS).pinched("r")
