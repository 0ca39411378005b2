"""Every built-in model keeps the contract that users' models are held to."""

import inspect

import numpy as np
import pytest

import uqgrid as uq
from uqgrid.testing import check_model

GRID = uq.read_grid("rts24").scaled(rating=0.7)
LOAD = {"load": uq.RandomVariable("normal", mean=GRID.loads, std=0.05 * GRID.loads)}
RATING = {"rating": uq.Interval.around(GRID.ratings, 0.1)}
WEATHER = {
    "failure_rate": uq.Interval.around(GRID.failure_rates, 0.1),
    "wind_speed": uq.PBox("normal", mean=uq.Interval(7, 9), std=2),
}
X = {"x": uq.RandomVariable("normal", mean=np.zeros(3), std=1)}
METRICS = "efficiency spectral_radius algebraic_connectivity effective_resistance betweenness"


def norm(x):
    return np.linalg.norm(x, axis=-1)


SURROGATE = uq.Surrogate.fit(uq.PolytopeModel([[1.0, 2.0, 3.0]], [1.0]), X, 12, seed=0)
CASES = {
    "lodf": (uq.LODFRiskModel(GRID), LOAD | RATING | WEATHER),
    "lodf defaults": (uq.LODFRiskModel(GRID), {}),
    "ac": (uq.ACRiskModel(GRID), LOAD | WEATHER),
    "ac apparent": (uq.ACRiskModel(GRID, flow="apparent"), LOAD),
    "cei dc": (uq.CEIModel(GRID), LOAD | RATING),
    "cei ac": (uq.CEIModel(GRID, power_flow="ac"), LOAD),
    **{metric: (uq.VulnerabilityModel(GRID, metric), {}) for metric in METRICS.split()},
    "cascade": (uq.CascadeModel(GRID, relative_load_std=0.05, max_states=100), LOAD | RATING),
    "limits": (uq.DCLimitsModel(GRID), LOAD),
    "limits n-1": (uq.DCLimitsModel(GRID, contingencies=True), LOAD),
    "load loss": (uq.LoadLossModel(GRID, network=False), LOAD),
    "load loss with the network": (uq.LoadLossModel(GRID, samples=2048), LOAD | RATING),
    "surrogate": (SURROGATE, X),
    "polytope": (uq.PolytopeModel(np.eye(3), np.ones(3)), X),
    "function": (uq.FunctionModel(norm), X),
    "function by rows": (uq.FunctionModel(norm, vectorized=False), X),
}


def test_no_model_is_left_out():
    models = filter(inspect.isclass, (getattr(uq, name) for name in uq.__all__))
    models = {cls for cls in models if issubclass(cls, uq.Model) and not inspect.isabstract(cls)}
    assert models == {type(model) for model, _ in CASES.values()}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "lodf")) for name in CASES]
)
def test_a_built_in_model_passes(name):
    assert check_model(*CASES[name]) is None
