import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import uqgrid as uq
from tests.polytopes import degenerate, known, near_copies, polygon, published, standard

SAMPLERS = [
    uq.ALOE,
    uq.MirrorDescentIS,
    lambda *a, **k: uq.MirrorDescentIS(*a, objective="kl", **k),
]


def estimate(A, b, sampler=uq.MirrorDescentIS, samples=1000):
    model = uq.PolytopeModel(A, b)
    return sampler(samples).run(model, standard(model))


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("name", ["polygon", "Iceland", "Polish"])
def test_known_probabilities(sampler, name):
    model, truth = known()[name]
    found = sampler(12_001).run(model, standard(model))
    # The published figures have four digits, from a finite sample.
    assert abs(found.probability - truth) < 4 * found.std_error + 1e-3 * truth
    assert found.relative_error < 0.01
    assert found.single_face_bound <= found.lower <= found.upper <= found.union_bound
    assert found.evaluations == 12_001
    assert sum(found.causes.values()) == pytest.approx(1)


def test_the_lone_face_of_the_degenerate_polytope():
    model = degenerate()
    found = uq.MirrorDescentIS(1000).run(model, standard(model))
    assert found.probability == pytest.approx(2 * norm.sf(1), rel=2e-3)
    assert found.causes["face 0"] == pytest.approx(0.5, abs=0.01)
    blind = uq.ALOE(100).run(model, standard(model))
    assert blind.value < 0.2 and 2 * norm.sf(1) in blind.interval


def test_the_descent_lowers_the_error():
    model, _ = published("iceland118")
    aloe, descent = (s(20_000).run(model, standard(model)) for s in SAMPLERS[:2])
    assert descent.std_error < aloe.std_error / 2
    assert np.abs(descent.weights[:, 2] - descent.weights[:, 1]).sum() > 0.2
    assert (descent.weights[:, 2] >= 0.0999 * descent.weights[:, 1]).all()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(-3, 8), min_size=1, max_size=8), st.sampled_from(SAMPLERS))
def test_independent_faces(taus, sampler):
    truth = -np.expm1(norm.logcdf(taus).sum())
    found = estimate(np.eye(len(taus)), taus, sampler)
    assert abs(found.value - truth) <= 5 * found.std_error + 2e-5 * truth
    assert found.single_face_bound == pytest.approx(norm.sf(min(taus)))
    assert found.union_bound == pytest.approx(min(norm.sf(taus).sum(), 1))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_extreme_probabilities(sampler):
    tau = np.sqrt(2 * np.log(1e100))
    model = polygon(720, tau)
    found = sampler(4000).run(model, standard(model))
    assert found.probability == pytest.approx(1e-100, rel=0.04, abs=0)
    assert found.relative_error < 0.02
    found = estimate(np.eye(12), np.full(12, 0.5), sampler, 20_000)
    assert 1 - found.value == pytest.approx(norm.cdf(0.5) ** 12, rel=0.2)
    found = estimate(np.eye(2), [-6, 0], sampler)
    assert 1 - found.value == pytest.approx(norm.sf(6) / 2, rel=0.15, abs=0)
    assert "too small" in estimate([[1]], [60], sampler).notes[0]


def test_faces_without_variance():
    assert estimate([[0, 0], [1, 0]], [0, 3]).probability == pytest.approx(norm.sf(3))
    certain = estimate([[0, 0], [1, 0]], [-1, 3])
    assert list(certain.interval) == [1, 1] and next(iter(certain.causes)) == "face 0"
    never = estimate([[0, 0], [1, 0]], [1, np.inf])
    assert list(never.interval) == [0, 0] and "No limit" in never.summary()
    never.plot()


def test_a_singular_covariance_and_a_shifted_mean():
    x = uq.RandomVariable("normal", mean=[1, 2, 3], std=[1, 2, 0], correlation=1)
    model = uq.PolytopeModel([[1, 1, 1], [2, -1, 0]], [18, 1])
    assert uq.MirrorDescentIS(100).run(model, {"x": x}).value == pytest.approx(norm.sf(4))


def test_dropped_faces_go_into_the_bounds():
    found = estimate(np.eye(2), [2, 6])
    assert found.face_names == ("face 0",)
    assert found.dropped_bound == pytest.approx(norm.sf(6))
    assert found.upper == pytest.approx(norm.sf(2) + norm.sf(6), rel=1e-12)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_tolerance(sampler):
    model = polygon(90)
    found = sampler(tolerance=0.002).run(model, standard(model))
    assert 0.0015 < found.relative_error <= 0.002
    with pytest.warns(uq.UQGridWarning, match="above the tolerance"):
        assert sampler(501, tolerance=1e-4).run(model, standard(model)).evaluations == 501


class Tie(uq.Model):
    limit: float = 400

    def evaluate(self, x):
        return {"excess": abs(x["wind"] - x["load"]) - self.limit}

    def faces(self):
        A = {"wind": [1, -1], "load": [-1, 1]}
        return uq.Faces(A, [400, 400], names=["export", "import"])


TIE = {
    "wind": uq.RandomVariable("normal", mean=300, std=60),
    "load": uq.RandomVariable("normal", mean=290, std=80),
}


def test_a_users_model_with_correlation_between_inputs():
    study = uq.Study(
        inputs=TIE,
        model=Tie(),
        analyses={"rare": uq.MirrorDescentIS(2000)},
        correlation={("wind", "load"): 0.5},
    )
    found, std = study.run()["rare"], np.sqrt(60**2 + 80**2 - 60 * 80)
    export, total = norm.sf(390 / std), norm.sf(390 / std) + norm.sf(410 / std)
    assert found.probability == pytest.approx(total, rel=2e-3, abs=0)
    assert found.causes["export"] == pytest.approx(export / total, abs=0.01)
    assert found.output == "excess"
    constant = uq.ALOE(100).run(Tie(), {**TIE, "load": 200})
    assert constant.probability == pytest.approx(norm.sf(5), rel=1e-6, abs=0)


def test_faces_that_disagree_with_the_model_are_refused():
    class Stricter(uq.PolytopeModel):
        def evaluate(self, x):
            return {"violation": super().evaluate(x)["violation"] + 1}

    with pytest.raises(uq.ModelError, match="disagrees"):
        uq.ALOE().run(Tie(limit=380), TIE)
    with pytest.raises(uq.ModelError, match="disagrees"):
        uq.ALOE().run(Stricter([[1]], [4]), standard(Stricter([[1]], [4])))
    with pytest.raises(uq.ModelError, match="leave out the input 'sun'"):
        uq.ALOE().run(Tie(), {**TIE, "sun": 1})


@pytest.mark.parametrize(
    ("model", "inputs", "message"),
    [
        (uq.FunctionModel(lambda wind, load: wind * load), TIE, "linear limits.*SubsetSimulation"),
        (Tie(), {**TIE, "wind": uq.Interval(1, 2)}, "'wind' is imprecise. FailureBounds"),
        (Tie(), {"wind": 1, "load": 2}, "no random input"),
    ],
)
def test_what_it_cannot_serve_is_refused(model, inputs, message):
    with pytest.raises(uq.InputError, match=message):
        uq.MirrorDescentIS().run(model, inputs)


@pytest.mark.parametrize("sampler", SAMPLERS[:2])
def test_the_result_repeats_exports_and_plots(sampler):
    model, _ = published("iceland118")
    found = sampler(1000).run(model, standard(model), seed=3)
    assert found == sampler(1000).run(model, standard(model), seed=3) == found.replace()
    assert found.value != sampler(1000).run(model, standard(model), seed=4).value
    assert json.loads(json.dumps(found.to_dict()))["probability"] == found.probability
    assert found.to_tables()["convergence"]["probability"][-1] == found.value
    assert "union bound" in found.summary()
    assert [bool(draw(None).get_xlabel()) for draw in found.report_figures({}).values()] == [
        True
    ] * 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["polygon", "Iceland", "Polish"])
def test_intervals_cover(name):
    model, truth = known()[name]
    found = [uq.MirrorDescentIS(1000).run(model, standard(model), seed=s) for s in range(200)]
    assert np.mean([truth in each.interval for each in found]) >= 0.9


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_a_face_does_not_matter(unit):
    assert estimate([[unit, 0]], [3 * unit]).probability == pytest.approx(norm.sf(3))


def test_near_copies_of_a_face_cost_no_accuracy():
    model, truth = near_copies()
    found = uq.MirrorDescentIS(1000).run(model, standard(model))
    assert abs(found.value - truth) < 4 * found.std_error < 0.04 * truth


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS[:2])
def test_intervals_cover_on_near_copies(sampler):
    model, truth = near_copies()
    found = [sampler(1000).run(model, standard(model), seed=seed) for seed in range(150)]
    assert np.mean([truth in each.interval for each in found]) >= 0.92


def test_each_limits_own_probability():
    model = uq.PolytopeModel([[1, 0], [-1, 0], [0, 1]], [3, 4, 2], names=["flow", "flow", "angle"])
    found = uq.ALOE(100).run(model, standard(model))
    exact = {"angle": norm.sf(2), "flow": norm.sf(3) + norm.sf(4)}
    assert found.limit_probabilities == pytest.approx(exact)
    assert found.to_tables()["limits"]["limit"] == ["angle", "flow"]
    assert f"{norm.sf(2):.3g}" in found.summary()


def test_a_users_model_may_screen_its_own_faces():
    class Feeders(uq.Model):
        def evaluate(self, x):
            return {"excess": (x["load"] - np.arange(4, 104)).max(axis=1)}

        def faces_near(self, law):
            distance = (np.arange(4, 104) + law.threshold - law.mean) / law.std
            near = np.flatnonzero(distance < distance.min() + 1.5)
            return uq.Faces(
                {"load": np.eye(100)[near]},
                near + 4.0,
                elements=[f"feeder {row}" for row in near],
                dropped=norm.sf(np.delete(distance, near)).sum(),
            )

    inputs = {"load": uq.RandomVariable("normal", mean=np.zeros(100), std=1)}
    found = uq.MirrorDescentIS(1000).run(Feeders(), inputs)
    assert found.value == pytest.approx(norm.sf([4, 5]).sum(), rel=1e-3)
    assert found.dropped_bound == pytest.approx(norm.sf([6, 7]).sum(), rel=1e-4)
    (shares,) = found.report_components().values()
    assert shares == pytest.approx({"feeder 0": 99.1, "feeder 1": 0.9}, abs=0.2)
