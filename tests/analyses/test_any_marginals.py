"""Importance sampling of linear limits on inputs that are not normal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import uqgrid as uq
from tests.polytopes import lognormal_tail

ONES = np.ones(6)


def agrees(found, truth, error=0.15):
    return abs(found.value - truth) < 4 * found.std_error and found.relative_error < error


@pytest.mark.parametrize(
    ("family", "parameters", "limit", "truth"),
    [
        ("expon", {"scale": ONES[:3]}, 20, stats.gamma.sf(20, 3)),
        ("weibull_min", {"c": [2.0], "scale": 8}, 30, stats.weibull_min.sf(30, 2, scale=8)),
        ("uniform", {"lower": 0 * ONES[:2], "upper": 1}, 1.99, 0.01**2 / 2),
        ("bernoulli", {"p": 1e-7 * ONES[:3]}, 0.5, 3e-7),
        # Any one of the six may cross the limit alone.
        ("cauchy", {"scale": ONES}, 1e5, stats.cauchy.sf(1e5, scale=6)),
    ],
)
@pytest.mark.parametrize("sampler", [uq.MirrorDescentIS, uq.ALOE])
def test_sums_with_a_closed_form(sampler, family, parameters, limit, truth):
    x = uq.RandomVariable(family, **parameters)
    assert agrees(sampler(2000).run(uq.PolytopeModel([ONES[: x.size]], [limit]), {"x": x}), truth)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.5, 25), min_size=1, max_size=5))
def test_independent_limits_and_their_own_probabilities(limits):
    model = uq.PolytopeModel(np.eye(len(limits)), limits)
    x = uq.RandomVariable("expon", scale=np.ones(len(limits)))
    found, each = uq.MirrorDescentIS(1000).run(model, {"x": x}), np.exp(-np.array(limits))
    assert agrees(found, -np.expm1(np.log1p(-each).sum()))
    for name, chance in found.limit_probabilities.items():
        truth = each[int(name.split()[1])]
        assert abs(chance - truth) < 4 * chance.std_error + 0.03 * truth


def test_a_copula_between_wind_and_load():
    class Export(uq.Model):
        def evaluate(self, x):
            return {"excess": 20 * x["wind"] - x["load"] - 250}

        def faces(self):
            return uq.Faces({"wind": [20], "load": [-1]}, [250])

    def given_wind(z):
        wind = stats.weibull_min.isf(stats.norm.sf(z), 2, scale=8)
        return stats.norm.pdf(z) * stats.norm.cdf(20 * wind - 250, 300 - 15 * z, 30 * 0.75**0.5)

    inputs = {
        "wind": uq.RandomVariable("weibull_min", c=2, scale=8),
        "load": uq.RandomVariable("normal", mean=300, std=30),
    }
    found = uq.MirrorDescentIS(1000).run(Export(), inputs, correlation={("wind", "load"): -0.5})
    assert agrees(found, quad(given_wind, 0, 10, epsabs=0)[0], 0.02)


def test_a_limit_out_of_reach_does_not_hide_a_far_one():
    x = uq.RandomVariable("expon", scale=[1, 1]).truncated(upper=[1, np.inf])
    found = uq.MirrorDescentIS(1000).run(uq.PolytopeModel(np.eye(2), [1.01, 40]), {"x": x})
    assert agrees(found, np.exp(-40)) and found.causes == {"face 1": 1}
    never = uq.MirrorDescentIS(1000).run(uq.PolytopeModel([[1, 0]], [1.01]), {"x": x})
    assert never.upper == 0 and "No limit can be crossed" in never.summary()


def test_weights_with_a_long_tail_are_warned_of():
    x = uq.RandomVariable("bernoulli", p=np.full(30, 0.02))
    with pytest.warns(uq.UQGridWarning, match="few samples carry"):
        uq.MirrorDescentIS(2000).run(uq.PolytopeModel([np.ones(30)], [7.5]), {"x": x})


@pytest.mark.slow
def test_lognormal_loads_on_a_grid():
    grid = uq.read_grid("rts24")
    model = uq.DCLimitsModel(grid, contingencies=True, emergency_rating="rateC")
    load = uq.RandomVariable("lognormal", mean=grid.loads, std=0.1 * grid.loads)
    found, faces = uq.MirrorDescentIS(3000).run(model, {"load": load}), model.faces()
    name, chance = next(iter(found.limit_probabilities.items()))
    rows = np.flatnonzero(np.array(faces.names) == name)
    truth = sum(lognormal_tail(faces.A["load"][k], faces.b[k], grid.loads, 0.1) for k in rows)
    assert abs(chance - truth) < 4 * chance.std_error < 0.15 * truth
    subset = uq.SubsetSimulation().run(model, {"load": load})
    assert abs(np.log(subset.value / found.value)) < 4 * subset.relative_error
    assert "union bound" not in found.summary() and found.evaluations == 3000
    assert all(draw(None).get_xlabel() for draw in found.report_figures({}).values())


def test_bounds_take_those_families():
    x = uq.PBox("weibull_min", c=uq.Interval([1.8], [2.2]), scale=uq.Interval(7, 8))
    found = uq.FailureBounds(uq.MirrorDescentIS(2000)).run(uq.PolytopeModel([[1]], [25]), {"x": x})
    exact = stats.weibull_min.sf(25, [2.2, 1.8], scale=[7, 8])
    assert list(found.probability) == pytest.approx(exact, rel=0.03)
