import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

import uqgrid as uq


class Beam(uq.Model):
    length: float = 2.0

    def evaluate(self, x):
        return {"deflection": x["force"] * self.length**3 / x["stiffness"]}


class Feeder(uq.Model):
    def input_specs(self):
        return {
            "demand": uq.InputSpec(unit="MW", labels=["north", "south"]),
            "losses": uq.InputSpec(default=0.1),
        }

    def evaluate(self, x):
        return {"total": x["demand"].sum(axis=1) * (1 + x["losses"])}


def test_a_subclass_needs_only_evaluate():
    assert_allclose(Beam()(force=[1.0, 2.0], stiffness=[10.0, 10.0])["deflection"], [0.8, 1.6])
    assert_allclose(Beam(length=1)(force=[1, 2], stiffness=10)["deflection"], [0.1, 0.2])
    assert_allclose(Beam()(force=1, stiffness=8)["deflection"], [1])


def test_fields_are_checked_frozen_and_saved():
    assert Beam.model_validate_json(Beam(length=3).model_dump_json()) == Beam(length=3) != Beam()
    assert len({Beam(), Beam()}) == 1
    with pytest.raises(ValidationError, match="length"):
        Beam(length="long")
    with pytest.raises(ValidationError, match="frozen"):
        Beam().length = 1


def test_declared_inputs_have_defaults_and_shapes():
    assert_allclose(Feeder()(demand=[1, 2])["total"], [3.3])
    assert_allclose(Feeder()(demand=[1, 2], losses=[0, 1, 2])["total"], [3, 6, 9])


def test_functions_become_models():
    assert_array_equal(uq.FunctionModel(lambda a, b=2: a * b)(a=[1, 2])["y"], [2, 4])
    each = uq.FunctionModel(lambda v, k: {"top": max(v), "all": v * k}, vectorized=False)
    found = each(v=[[1, 5], [7, 2]], k=2)
    assert_array_equal(found["top"], [5, 7])
    assert_array_equal(found["all"], [[2, 10], [14, 4]])


def test_an_optional_input_can_be_read_with_get():
    class Optional(uq.Model):
        def evaluate(self, x):
            return {"y": x["a"] + x.get("b", 10)}

    assert Optional()(a=1)["y"] == 11
    assert Optional()(a=1, b=1)["y"] == 2


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Beam(lenght=1), "Did you mean 'length'"),
        (lambda: Beam(3), "by name"),
        (lambda: Beam()(force=1, stifness=1), "reads the input 'stiffness'.*'stifness'"),
        (lambda: Beam()(force=1, stiffness=1, wind=1), "never uses the input 'wind'"),
        (lambda: Beam()(force=[1, 2], stiffness=[1, 2, 3]), "force has 2, stiffness has 3"),
        (lambda: Beam()(force=None, stiffness=1), "'force': expected real numbers"),
        (lambda: Beam()(force=uq.Interval(0, 1), stiffness=1), "belong in a Study"),
        (lambda: Feeder()(), "needs the input 'demand'"),
        (lambda: Feeder()(demand=1), "one for each of north, south"),
        (lambda: uq.FunctionModel(lambda load: load)(lod=1), "Did you mean 'load'"),
        (lambda: uq.FunctionModel(lambda a, b: a)(a=1), "needs the input 'b'"),
        (lambda: uq.FunctionModel(lambda a: a.sum())(a=[1, 2]), "one row per sample"),
        (lambda: uq.FunctionModel(lambda a: None)(a=1), "expected real numbers"),
        (lambda: uq.FunctionModel(lambda a: a * 1j)(a=1), "expected real numbers"),
        (lambda: uq.FunctionModel(lambda a: float(a))(a=[1, 2]), "vectorized=False"),
    ],
)
def test_mistakes_get_a_remedy(make, message):
    with pytest.raises(uq.UQGridError, match=message):
        make()


@pytest.mark.parametrize("vectorized", [True, False])
def test_an_exception_names_its_sample(vectorized):
    def fragile(a):
        if np.any(a == 37):
            raise ZeroDivisionError("boom")
        return a

    with pytest.raises(uq.ModelError, match=r"(?s)boom.*sample 36, where a=37\.0") as caught:
        uq.FunctionModel(fragile, vectorized=vectorized)(a=np.arange(1, 100))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_a_model_cannot_change_its_inputs():
    values = np.ones(3)
    with pytest.raises(uq.ModelError, match="read-only"):
        uq.FunctionModel(lambda a: np.negative(a, out=a))(a=values)
    assert values.sum() == 3


def test_nan_is_warned_of_at_the_callers_line():
    with pytest.warns(uq.FailedEvaluationWarning, match="1 of 2") as caught:
        uq.FunctionModel(lambda a: np.where(a > 0, a, np.nan))(a=[1, -1])
    assert caught[0].filename == __file__
