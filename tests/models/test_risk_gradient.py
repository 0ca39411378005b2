"""The adjoint of the DC contingency models, against differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.models.test_contingency_risk import awkward_model, quietly, seeds, varied


class Cubed(uq.LODFRiskModel):
    severity_start: float = 0.7

    def severity(self, loading):
        return np.maximum(loading - 0.7, 0) ** 3

    def weather_factor(self, wind_speed):
        return np.exp(wind_speed / 10)


def check_slopes(model, x, output=None, seed=0):
    """Along a random direction in each input, the slope lies between the one-sided differences."""
    rng, output = np.random.default_rng(seed), output or next(iter(model.output_specs()))
    slopes, middle = model.gradient(x, output), quietly(model, **x)[output]
    for name, values in x.items():
        step = 1e-6 * rng.standard_normal(values.shape) * np.where(np.isfinite(values), values, 0)
        above, below = (quietly(model, **x | {name: values + k * step})[output] for k in (1, -1))
        change = (slopes[name] * step).reshape(len(values), -1).sum(axis=1)
        slack = 1e-4 * abs(change) + abs(above - 2 * middle + below) + 1e-11 * abs(middle) + 1e-16
        assert (abs(change - (above - below) / 2) <= slack).all(), name
    return slopes


@pytest.mark.slow
@settings(max_examples=8)
@given(
    seeds,
    st.sampled_from([1, 2]),
    st.sampled_from(["opf", "case"]),
    st.sampled_from([uq.LODFRiskModel, uq.CEIModel, Cubed]),
)
def test_slopes_equal_differences(seed, order, dispatch, kind):
    model = awkward_model(seed, order, kind, dispatch=dispatch)
    check_slopes(model, varied(model, 3, seed), seed=seed)


@pytest.mark.slow
@settings(max_examples=4)
@given(seeds, st.sampled_from([1, 2]), st.sampled_from(["opf", "case"]))
def test_slopes_of_the_other_outputs(seed, order, dispatch):
    model = awkward_model(seed, order, dispatch=dispatch)
    x = varied(model, 2, seed)
    x["load"] *= 1 + seed % 3
    for output in ("islanding_risk", "unlisted_probability", "smooth_overload_probability"):
        check_slopes(model, x, output, seed)


@pytest.mark.parametrize(
    "kind, output", [(Cubed, "risk"), (uq.CEIModel, "total"), (uq.LODFRiskModel, "islanding_risk")]
)
def test_slopes_on_one_awkward_grid(kind, output):
    model = awkward_model(4, 1, kind, dispatch="case")
    assert check_slopes(model, varied(model, 2), output)["load"].any()


def test_every_input_of_rts24_has_slopes(rts24):
    chosen = uq.grid.Contingencies(generators=True, listed=uq.grid.parallel_circuits(rts24, 1e-5))
    model = uq.LODFRiskModel(
        rts24, contingencies=chosen, generation_buses=[3], margin=0.02, horizon=2
    )
    x = varied(model, 4) | {"generation": np.full(4, 20.0), "wind_speed": np.linspace(9, 15, 4)}
    assert all(slopes.any() for slopes in check_slopes(model, x).values())
    check_slopes(model, x, "cost")


def test_the_slope_in_capacity_holds_at_the_cases_own(rts24):
    model = uq.LODFRiskModel(rts24, contingencies={"generators": True}, dispatch="case")
    assert check_slopes(model, {"capacity": rts24.gen[None, :, 8] + 0.0})["capacity"].any()


def test_a_rate_of_zero_has_its_slope(rts24):
    model = uq.LODFRiskModel(rts24, lengths=np.full(38, 2.0), emergency_rating="rateB")
    slopes = model.gradient({"failure_rate": np.zeros((1, 38))})["failure_rate"][0]
    assert_allclose(slopes, model(failure_rate=1e-10 * np.eye(38))["risk"] / 1e-10, rtol=1e-8)


def test_outputs_without_slopes_say_so(rts24):
    assert uq.LODFRiskModel(rts24).gradient({}, "overload_probability") is None
    with pytest.raises(uq.InputError, match="Did you mean 'risk'"):
        uq.LODFRiskModel(rts24).gradient({}, "rsk")
