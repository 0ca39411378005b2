"""The methods that a subclass may override, and a model inside another."""

import numpy as np
import pytest

import uqgrid as uq
from tests.grids import small_grid

# Either outage leaves the other line at a loading of 1.2, and has this chance.
GRID = small_grid({1: 0, 2: 120}, [(1, 0, 500, 10)], [(1, 2, 0.05, 100)] * 2)
LONE = (1 - np.exp(-1e-3)) * np.exp(-1e-3)
LOADS = [[120], [120], [120]]


def overriding(base, name, function, grid=GRID, **settings):
    return type("Mine", (base,), {name: lambda self, *args: function(*args)})(grid, **settings)


@pytest.mark.parametrize(
    "severity",
    [lambda x: x > 1, lambda x: (x > 1).astype(int), lambda x: (x > 1).tolist(), lambda x: 1],
    ids=["bool", "int", "list", "number"],
)
def test_a_severity_may_be_any_kind_of_number(severity):
    for base in (uq.LODFRiskModel, uq.ACRiskModel):
        found = overriding(base, "severity", severity)(load=LOADS)
        np.testing.assert_allclose(found["risk"], 2 * LONE)
    for flow in ("dc", "ac"):
        found = overriding(uq.CEIModel, "severity", severity, power_flow=flow)(load=LOADS)
        np.testing.assert_allclose(found["cei"], 0.6 / 0.65, rtol=1e-5)


def test_one_number_is_the_severity_of_each_line():
    grid = small_grid({1: 0, 2: 120}, [(1, 0, 500, 10)], [(1, 2, 0.05, 100)] * 3)
    found = overriding(uq.ACRiskModel, "severity", lambda x: 1.0, grid)()
    assert found["risk"] == pytest.approx(3 * 2 * LONE * np.exp(-1e-3))


@pytest.mark.parametrize("flow", ["dc", "ac"])
@pytest.mark.parametrize("chance", [lambda before, after: after > 1, lambda before, after: 1])
def test_a_trip_probability_may_be_any_kind_of_number(flow, chance):
    found = overriding(uq.CEIModel, "trip_probability", chance, power_flow=flow)(load=LOADS)
    np.testing.assert_allclose(found["cei"], 3, rtol=1e-5)


@pytest.mark.parametrize("severity", [lambda excess: excess < 9, lambda excess: 1])
def test_a_voltage_severity_may_be_any_kind_of_number(severity):
    found = overriding(uq.ACRiskModel, "voltage_severity", severity)()
    assert found["low_voltage_risk"] == pytest.approx(2 * 2 * LONE)


@pytest.mark.parametrize("wind", [5, [1, 2, 3], [[1, 2]] * 3])
@pytest.mark.parametrize(
    "factor", [lambda w: 2, lambda w: 1 + (w > 0), lambda w: np.full((2, 1), 2) + 0 * w]
)
def test_a_weather_factor_may_be_one_number_or_differ_by_branch(wind, factor):
    model = overriding(uq.LODFRiskModel, "weather_factor", factor, GRID.with_failure_rates(5e-4))
    np.testing.assert_allclose(model(load=LOADS, wind_speed=wind)["risk"], 2 * LONE * 3)


@pytest.mark.parametrize(
    ("base", "name"),
    [
        (uq.LODFRiskModel, "severity"),
        (uq.LODFRiskModel, "weather_factor"),
        (uq.ACRiskModel, "severity"),
        (uq.ACRiskModel, "voltage_severity"),
        (uq.CEIModel, "severity"),
        (uq.CEIModel, "trip_probability"),
    ],
)
@pytest.mark.parametrize("returned", [None, np.ones(2), np.ones((5, 7))])
def test_what_is_not_elementwise_is_refused_by_name(base, name, returned):
    with pytest.raises(uq.ModelError, match=f"Mine.{name} returned .*elementwise"):
        overriding(base, name, lambda *args: returned)(load=LOADS)


def test_a_negative_weather_factor_is_refused():
    with pytest.raises(uq.ModelError, match="weather_factor returned -3"):
        overriding(uq.LODFRiskModel, "weather_factor", lambda w: w - 8)(wind_speed=5)


def test_a_trip_probability_cannot_spoil_the_loadings():
    def chance(before, after):
        after -= 1
        return after

    with pytest.raises(uq.ModelError, match="read-only"):
        overriding(uq.CEIModel, "trip_probability", chance)()


@pytest.mark.parametrize("base", [uq.LODFRiskModel, uq.CEIModel, uq.DCLimitsModel, uq.CascadeModel])
def test_a_wrapper_may_forward_every_declared_input(base):
    inner = base(GRID)

    class Wrapper(uq.Model):
        def input_specs(self):
            return inner.input_specs()

        def evaluate(self, x):
            return inner(**x)

    np.testing.assert_equal(Wrapper()(load=LOADS), inner(load=LOADS))
    found = uq.MonteCarlo(4).run(
        Wrapper(), {"load": uq.RandomVariable("normal", mean=[110], std=1)}
    )
    np.testing.assert_allclose(found.outputs[found.output], inner(**found.inputs)[found.output])
