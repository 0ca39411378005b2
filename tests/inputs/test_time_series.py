import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import uqgrid as uq
from uqgrid.inputs import InputSpace, TimeSeries

STEPS = np.arange(50.0)
BOTH = uq.FunctionModel(lambda a, b: a.sum(axis=1) + b)
ERROR = uq.RandomVariable("normal", mean=0, std=0.1)


def hourly(start, count, zone=None, step="h"):
    return pd.date_range(start, periods=count, freq=step, tz=zone)


@pytest.mark.parametrize("sampler", ["random", "lhs", "sobol"])
def test_monte_carlo_draws_whole_steps(sampler):
    inputs = {"a": TimeSeries(np.c_[STEPS, -3 * STEPS]), "b": TimeSeries(2 * STEPS)}
    found = uq.MonteCarlo(2048, sampler).run(BOTH, inputs)
    assert not found.outputs[found.output].any()
    counts = np.bincount(found.inputs["a"][:, 0].astype(int))
    assert len(counts) == 50
    assert np.ptp(counts) < (40 if sampler == "random" else 3)


def test_normal_scores_give_whole_steps_and_independent_errors():
    inputs = {
        "a": TimeSeries(np.c_[STEPS, STEPS], error=ERROR, absolute=True),
        "b": TimeSeries(STEPS),
    }
    x = InputSpace(inputs, {}).from_normal(np.random.default_rng(0).standard_normal((5000, 3)))
    error = x["a"] - x["b"][:, None]
    assert_allclose(error[:, 0], error[:, 1], atol=1e-9)
    assert_allclose([error.mean(), error.std()], [0, 0.1], atol=0.005)
    assert abs(np.corrcoef(error[:, 0], x["b"])[0, 1]) < 0.04


def test_errors_keep_their_own_correlation():
    error = uq.RandomVariable("normal", mean=[0, 0], std=0.1, correlation=0.6)
    inputs = {"a": TimeSeries(np.c_[STEPS, STEPS] + 1, error=error), "b": TimeSeries(STEPS + 1)}
    x = uq.MonteCarlo(5000).run(BOTH, inputs).inputs
    shares = x["a"] / x["b"][:, None] - 1
    assert_allclose(np.cov(shares.T), [[0.01, 0.006], [0.006, 0.01]], rtol=0.1)


@settings(max_examples=25)
@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=9), st.integers(0, 99))
def test_a_level_holds_its_step(hours, seed):
    rng, series = np.random.default_rng(seed), TimeSeries(np.arange(len(hours)), hours=hours)
    steps = rng.integers(len(hours), size=30)
    space = InputSpace({"a": series}, {})
    levels = space.couple(rng.choice([0, 1e-17, 0.3, 1 - 1e-16, 1], (30, 1)), steps)
    assert_array_equal(space.central(levels)["a"], steps)
    assert_allclose(series.cdf(np.arange(len(hours))), np.cumsum(hours) / sum(hours))


def test_a_factor_bounds_each_step():
    series = TimeSeries([10, -20, 40, 30], factor=uq.Interval(1, 1.5))
    assert_allclose([*series.quantile([0, 0.5, 1])], [[-30, 10, 40], [-20, 15, 60]])
    assert_allclose([*series.cdf(35)], [0.5, 0.75])
    found = uq.Slicing(400, sampler="lhs").run(uq.FunctionModel(lambda a: a), {"a": series})
    assert_allclose([*found.mean()], [12.5, 25], rtol=1e-6)


@pytest.mark.parametrize(
    ("times", "hours"),
    [
        (None, 1),
        (np.arange(96) / 4, 0.25),
        (hourly("2020-02-28", 96, step="15min"), 0.25),
        (hourly("2021-10-30", 96, "Europe/Berlin"), 1),
        (hourly("2021-10-30", 96, "Europe/Berlin").tz_localize(None), 1),
        (hourly("2021-03-13", 96, "America/Chicago", "30min").tz_localize(None), 0.5),
        (hourly("2021-03-01", 96, "Europe/Berlin", "D"), 24),
        ([str(time) for time in hourly("2021-03-27", 96, "Europe/Berlin")], 1),
        ([datetime.date(2020, 1, 1) + datetime.timedelta(day) for day in range(96)], 24),
        (pd.period_range("2020-01-01", periods=96, freq="h"), 1),
    ],
    ids=range(10),
)
def test_the_times_give_the_length_of_a_step(times, hours):
    series = TimeSeries(np.ones(96), times)
    assert_allclose(series.timeline.hours, hours)
    assert not series.timeline.gaps
    assert pickle.loads(pickle.dumps(series)) == series == series.replace()
    assert TimeSeries.model_validate_json(series.model_dump_json()) == series


def test_pandas_brings_its_times_and_its_order():
    frame = pd.DataFrame({"x": STEPS, "y": STEPS}, hourly("2021-07-01", 50, "Europe/Berlin"))
    series = TimeSeries(frame)
    assert series.timeline.label(1) == "2021-07-01 01:00+02:00"
    assert InputSpace({"a": series, "b": TimeSeries(frame.tz_convert("UTC").x)}, {}).size == 3
    with pytest.raises(uq.InputError, match="order x, y, and the model takes y, x"):
        InputSpace({"a": series}, {"a": ["y", "x"]})


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (
            hourly("2020-02-28", 74).delete(range(24, 48)),
            "row 25 is 2020-02-29 00:00 against 2020-03-01",
        ),
        (hourly("2020-02-28", 49), "50 and 49 rows, and only one has 2020-03-01 01:00"),
        (hourly("2020-02-28", 50, step="30min"), "row 2 is"),
    ],
    ids=range(3),
)
def test_series_that_do_not_line_up_are_refused(other, message):
    inputs = {
        "a": TimeSeries(STEPS, hourly("2020-02-28", 50)),
        "b": TimeSeries(STEPS[: len(other)], other),
    }
    with pytest.raises(uq.InputError, match=f"a and b do not line up.*{message}"):
        InputSpace(inputs, {})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"values": [1, np.nan, 3]}, "nan at row 1"),
        ({"times": [0, 1]}, "2 entries for 3 rows"),
        ({"times": [0, 1, 1]}, "hour 1 is followed by hour 1"),
        ({"times": [0, 1, 2.5]}, "even steps"),
        ({"times": ["1/2/2020"] * 3}, "read_history"),
        ({"hours": 0}, "above 0"),
        ({"factor": ERROR}, "error="),
        ({"factor": [1, 2]}, "2 components"),
    ],
    ids=range(8),
)
def test_faults_are_named(fields, message):
    with pytest.raises(uq.InputError, match=message):
        TimeSeries(**{"values": [1, 2, 3]} | fields)


@pytest.mark.slow
def test_other_analyses_keep_the_steps_whole():
    """Only steps that move together give 0, or more than 88.5 in a tenth of them."""
    inputs = {
        "a": TimeSeries(np.c_[STEPS, STEPS]),
        "b": TimeSeries(-STEPS * 2, factor=uq.Interval(0, 1)),
    }
    for analysis in (uq.Slicing(200, sampler="lhs"), uq.DoubleLoop(6, 2000)):
        assert_allclose([*analysis.run(BOTH, inputs).mean()], [0, 49], rtol=0.05, atol=1e-9)
    precise = inputs | {"b": TimeSeries(0 * STEPS)}
    found = uq.SubsetSimulation(threshold=88.5).run(BOTH, precise)
    assert found.probability == pytest.approx(0.1, rel=0.25)
    with pytest.raises(uq.InputError, match="independent"):
        uq.Sobol().run(BOTH, precise)


def test_a_series_takes_no_correlation_and_no_envelope():
    with pytest.raises(uq.InputError, match="'a' is a time series"):
        InputSpace({"a": TimeSeries(STEPS), "b": ERROR}, {}, {("a", "b"): 0.5})
    with pytest.raises(uq.InputError, match="lose the times"):
        uq.PBox.envelope(TimeSeries(STEPS), ERROR)
