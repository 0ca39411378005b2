import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.analyses.test_pinching import Ramp

ISHIGAMI = uq.FunctionModel(lambda a, b, c: np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a))
ANGLES = dict.fromkeys("abc", uq.RandomVariable("uniform", lower=-np.pi, upper=np.pi))
# The variances caused by a, by b, and by a and c together.
PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
A, B, AC = PARTS / PARTS.sum()


def test_ishigamis_indices():
    result = uq.Sobol(2**14).run(ISHIGAMI, ANGLES)
    assert result.evaluations == 5 * 2**14
    assert (list(result.first_order), list(result.total_order)) == (list("bac"), list("abc"))
    assert result.first_order == pytest.approx({"a": A, "b": B, "c": 0}, abs=5e-3)
    assert result.total_order == pytest.approx({"a": A + AC, "b": B, "c": AC}, abs=5e-3)
    assert A in result.first_order["a"].interval and result.first_order["a"].std_error < 0.01


def test_the_errors_are_those_of_independent_samples():
    from uqgrid.analyses.sensitivity._sobol import _indices

    def once(seed):
        a, b = np.random.default_rng(seed).uniform(-np.pi, np.pi, (2, 3, 256))
        mixed = [np.where(swap[:, None], b, a) for swap in np.eye(3, dtype=bool)]
        return _indices(np.array([ISHIGAMI.function(*x) for x in (a, b, *mixed)]), 256)

    indices, errors = np.swapaxes([once(seed) for seed in range(300)], 0, 1)
    assert_allclose(errors.mean(axis=0), indices.std(axis=0), rtol=0.15)


def test_groups():
    result = uq.Sobol(components="b", groups={"pair": ["a", "c"]}).run(ISHIGAMI, ANGLES)
    assert result.first_order == pytest.approx({"pair": A + AC, "b": B}, abs=0.02)


@pytest.mark.parametrize("size", [1, 2, 60])
def test_any_number_of_inputs_and_samples(size):
    slopes = np.arange(1.0, size + 1) ** -1
    x = uq.RandomVariable("normal", mean=np.full(size, 1e6), std=1)
    result = uq.Sobol(1000).run(uq.FunctionModel(lambda x: x @ slopes), {"x": x})
    assert_allclose(result.indices, [slopes**2 / (slopes**2).sum()] * 2, atol=0.03)
    assert "1,000 to 1,024" in result.summary()


def test_imprecise_and_a_users_own_inputs_are_taken_at_their_midpoints():
    inputs = {
        "u": Ramp(),
        "v": uq.RandomVariable("uniform", lower=0, upper=3),
        "c": uq.Interval(0, 2),
    }
    result = uq.Sobol(512).run(uq.FunctionModel(lambda u, v, c: u + c * v), inputs)
    assert result.total_order == pytest.approx({"v": 0.8, "u": 0.2}, abs=0.01)
    assert "midpoints: c, u" in result.summary()
    assert list(json.loads(json.dumps(result.to_dict()))["first_order"]) == ["v", "u"]
    assert_allclose([bar.get_width() for bar in result.plot().patches], [0.8, 0.2] * 2, atol=0.02)


def test_failures_and_a_constant_output_are_reported():
    model = uq.FunctionModel(lambda a, b, c: np.where(c > 3.1, np.nan, a + 2 * b))
    with pytest.warns(uq.FailedEvaluationWarning), pytest.warns(match=r"Only 1,01\d of 1,024"):
        result = uq.Sobol(1024).run(model, ANGLES)
    assert result.total_order == pytest.approx({"b": 0.8, "a": 0.2, "c": 0}, abs=0.03)
    flat = uq.Sobol(8).run(uq.FunctionModel(lambda a, b, c: 0 * a), ANGLES)
    assert not flat.indices.any() and "did not vary" in flat.summary()


def test_dependent_inputs_and_no_random_ones_are_refused():
    model = uq.FunctionModel(lambda x: x.sum(axis=1))
    with pytest.raises(uq.InputError, match="dependent: x"):
        uq.Sobol().run(model, {"x": uq.RandomVariable("expon", loc=[0, 1], correlation=0.1)})
    with pytest.raises(uq.InputError, match="Pinching ranks"):
        uq.Sobol().run(model, {"x": uq.Interval([0, 0], 1)})


def test_a_variance_from_a_few_samples_draws_a_warning():
    normal = uq.RandomVariable("normal", mean=[0, 0], std=1)
    rare = uq.FunctionModel(lambda x: np.maximum(x.sum(axis=1) - 3.5, 0))
    with pytest.warns(uq.UQGridWarning, match="few outlying samples"):
        uq.Sobol(512).run(rare, {"x": normal})
    assert not uq.Sobol(2**15).run(rare, {"x": normal}).notes
