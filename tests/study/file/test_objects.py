"""Every built-in model, analysis and optimizer can be written, with each of its settings."""

import inspect
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import uqgrid as uq
from tests.study.file.conftest import GRID
from uqgrid._core.frozen import fields_of

# A value for each setting that has no default, or none that TOML can write.
EXAMPLES = {
    "grid": GRID,
    "A": [[1.0, 0.0], [0.0, 1.0]],
    "b": [1.0, 2.0],
    "names": ["east", "north"],
    "metric": "betweenness",
    "emergency_rating": "rateB",
    "lengths": [10.0] * 38,
    "voltage_limits": [0.9, 1.1],
    "limits": ["thermal", "angle"],
    "angle_limit": 0.5,
    "contingencies": uq.Contingencies(listed=[uq.Contingency("a", ["1-2", "1-3"], rate=1e-5)]),
    # It goes with a severity method of the user's, which a file cannot have.
    "severity_start": None,
    "options": {"a": uq.LODFRiskModel(GRID), "b": uq.LODFRiskModel(GRID, margin=0.1)},
    "models": {"a": uq.LODFRiskModel(GRID), "b": uq.CEIModel(GRID)},
    "costs": {"b": 2.0},
    "optimizer": uq.GradientSearch(50),
    "load_std": [1.0] * 17,
    "correlation": np.eye(17).tolist(),
    "output": "cost",
    "other_output": "cost",
    "other": uq.LODFRiskModel(GRID, horizon=2),
    "estimator": uq.SubsetSimulation(500),
    "samples": 512,
    "tolerance": 0.1,
    "keep": ["load"],
    "components": ["load"],
    "groups": {"type": ["load[1]", "load[2]"]},
}
OWN_EXAMPLES = {
    uq.Chronology: {"bounds": ["risk"]},
    uq.Sobol: {"by": None},
    uq.Pinching: {"by": None},
}
INPUTS = {"x": "x = 1", "failure_rate": "failure_rate = 1e-6"}


def exported(base):
    found = (getattr(uq, name) for name in dir(uq))
    classes = [cls for cls in found if isinstance(cls, type) and issubclass(cls, base)]
    made_in_python = uq.FunctionModel, uq.Surrogate
    return [cls for cls in classes if not inspect.isabstract(cls) and cls not in made_in_python]


def with_every_setting(cls):
    needy = [name for name, f in cls.model_fields.items() if f.is_required() or f.default is None]
    examples = EXAMPLES | OWN_EXAMPLES.get(cls, {})
    assert set(needy) <= set(examples), "Add an example for each new setting."
    return cls(**{name: examples[name] for name in cls.model_fields if name in examples})


def toml(value, between=", "):
    if hasattr(value, "model_dump"):
        given = {k: v for k, v in fields_of(value).items() if k != "grid" and v is not None}
        plain = isinstance(value, uq.Contingencies | uq.Contingency)
        value = given if plain else {"type": type(value).__name__, **given}
    if isinstance(value, tuple):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, dict):
        return "{" + between.join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, default=np.ndarray.tolist).replace("Infinity", "inf")


def lines(value):
    return toml(value, "\n")[1:-1]


@pytest.mark.parametrize("cls", exported(uq.Model), ids=lambda cls: cls.__name__)
def test_each_model(read, cls):
    model = with_every_setting(cls)
    inputs = "\n".join(text for name, text in INPUTS.items() if name in model.input_specs())
    assert read(inputs, model=lines(model)).model == model


@pytest.mark.parametrize("cls", exported(uq.Analysis), ids=lambda cls: cls.__name__)
def test_each_analysis(read, cls):
    analysis = with_every_setting(cls)
    assert read(analysis=lines(analysis)).analyses["a"] == analysis


@pytest.mark.parametrize("cls", exported(uq.Optimizer), ids=lambda cls: cls.__name__)
def test_each_optimizer(read, cls):
    found = read(analysis=f'type = "Slicing"\noptimizer = "{cls.__name__}"\nthresholds = 2')
    assert found.analyses["a"] == uq.Slicing(optimizer=cls(), thresholds=[2])


def test_a_second_model_may_have_its_own_grid(read):
    other = '{type = "LODFRiskModel", grid = {case = "rts24", load_factor = 1.1}}'
    study = read(analysis=f'type = "Comparison"\nother = {other}')
    assert (study.model.grid, study.analyses["a"].other.grid) == (GRID, GRID.scaled(load=1.1))


def test_a_model_without_a_grid_needs_none(tmp_path):
    (tmp_path / "s.toml").write_text(
        'model = {type = "PolytopeModel", A = [[1, 1]], b = [3]}\n'
        'inputs.x = {family = "normal", mean = 0, std = 1}\nanalyses.p = "ALOE"'
    )
    # P(Z > 3 / sqrt(2))
    assert uq.read_study(tmp_path / "s.toml").run()["p"].probability == pytest.approx(0.01694743)


def test_settings_per_element_take_every_form_of_value(read):
    settings = 'emergency_rating = "125 %"\nlengths = {file = "branches.csv", column = "km"}'
    model = read("failure_rate = 1e-6", model=settings).model
    assert_array_equal(model.emergency_rating, 1.25 * GRID.ratings)
    assert_array_equal(model.lengths, np.arange(1, 39))
    model = read(model='type = "CascadeModel"\nload_std = {each = {1 = 3}, others = "25 %"}').model
    assert_array_equal(model.load_std, np.r_[3, GRID.loads[1:] / 4])


def test_correlation_between_inputs(read):
    inputs = 'load = {family = "normal", std = 1}\nwind_speed = {family = "expon"}'
    study = read(inputs, top="correlation.load.wind_speed = 0.2")
    assert study.correlation == {("load", "wind_speed"): 0.2}
    with pytest.raises(uq.InputError, match="Did you mean 'wind_speed'"):
        read(inputs, top="correlation.load.wind = 0.2")


def test_a_users_class_cannot_be_named(read):
    class Mine(uq.MonteCarlo):
        pass

    with pytest.raises(uq.InputError, match="'Mine' is unknown"):
        read(analysis='type = "Mine"')
