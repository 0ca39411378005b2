from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import norm, weibull_min

import uqgrid as uq

UNSURE = uq.PBox("normal", mean=uq.Interval(-1, 1), std=uq.Interval(1, 2))
TWO = {"x": uq.PBox("normal", mean=uq.Interval([-1, -1], [1, 1]), std=uq.Interval([1, 1], [2, 2]))}
SUM = uq.PolytopeModel([[-1, -1]], [9])


def ends(found, least, greatest, rel):
    return list(found.probability) == pytest.approx([least, greatest], rel=rel, abs=0)


@pytest.mark.parametrize("estimator", [uq.MirrorDescentIS(1000), uq.ALOE(1000)])
def test_two_normals(estimator):
    found = uq.FailureBounds(estimator).run(SUM, TWO)
    assert ends(found, 3.679e-15, 6.664e-3, 1e-3)
    assert found.least_parameters == {"x[0].mean": 1, "x[1].mean": 1, "x[0].std": 1, "x[1].std": 1}
    assert found.greatest_parameters["x[1].std"] == 2


@pytest.mark.slow
def test_two_normals_by_subset_simulation():
    estimator = uq.SubsetSimulation(10_000_000, threshold=9, tolerance=0.04)
    model = uq.FunctionModel(lambda x, y: -x - y)
    found = uq.FailureBounds(estimator).run(model, {"x": UNSURE, "y": UNSURE})
    assert ends(found, 3.679e-15, 6.664e-3, 0.13)


@pytest.mark.parametrize(
    ("estimator", "rel"),
    [
        (uq.MirrorDescentIS(), 0.01),
        pytest.param(uq.SubsetSimulation(50_000), 0.25, marks=pytest.mark.slow),
    ],
)
def test_the_least_may_lie_inside_the_box(estimator, rel):
    x = uq.PBox("normal", mean=uq.Interval(-1, 2), std=1)
    found = uq.FailureBounds(estimator).run(uq.PolytopeModel([[1], [-1]], [4, 4]), {"x": x})
    assert ends(found, 2 * norm.sf(4), norm.sf(2), rel)
    assert found.least_parameters["x.mean"] == pytest.approx(0, abs=0.1)


@pytest.mark.slow
def test_the_greatest_may_lie_inside_the_box():
    model = uq.FunctionModel(lambda x, a: x - 3 - 4 * (a - 0.3) ** 2)
    inputs = {"x": uq.RandomVariable("normal", mean=0, std=1), "a": uq.Interval(0, 1)}
    found = uq.FailureBounds(uq.SubsetSimulation(50_000)).run(model, inputs)
    assert ends(found, norm.sf(4.96), norm.sf(3), 0.25)
    assert found.greatest_parameters["a"] == pytest.approx(0.3, abs=0.05)


def test_a_face_that_is_negligible_at_the_midpoint_can_give_the_greatest():
    x = uq.PBox("normal", mean=uq.Interval([0, -9, -9], [0.1, 9, 9]), std=1)
    model = uq.PolytopeModel([[1, 0, 0], [0, 1, -1]], [4, 20])
    found = uq.FailureBounds().run(model, {"x": x})
    assert ends(found, norm.sf(4), norm.sf(np.sqrt(2)) + norm.sf(3.9), 0.01)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
@pytest.mark.slow
def test_random_polytopes_against_a_search_of_the_closed_form(seed):
    # Far faces in many dimensions hardly overlap, so their probabilities add up.
    rng = np.random.default_rng(seed)
    A = np.linalg.qr(rng.normal(size=(4, 4)))[0][:3]
    A, b = np.r_[A, -A], rng.uniform(6, 7.5, 6)
    radius, most = rng.uniform(0, 1, 4), rng.uniform(1, 1.1, 4)
    correlation = 0.9 * np.eye(4) + 0.1
    box = [*zip(-radius, radius, strict=True), *zip(np.ones(4), most, strict=True)]

    def log_chance(theta):
        rows = A * theta[4:]
        std = np.sqrt(((rows @ correlation) * rows).sum(axis=1))
        return np.log(norm.sf((b - A @ theta[:4]) / std).sum())

    least = minimize(log_chance, np.mean(box, axis=1), bounds=box).fun
    greatest = max(log_chance(np.array(corner)) for corner in product(*box))
    x = uq.PBox(
        "normal", mean=uq.Interval(-radius, radius), std=uq.Interval(1, most), correlation=0.1
    )
    found = uq.FailureBounds(uq.MirrorDescentIS(2000)).run(uq.PolytopeModel(A, b), {"x": x})
    assert ends(found, np.exp(least), np.exp(greatest), 0.02)


@pytest.mark.slow
def test_any_family_with_subset_simulation():
    x = uq.PBox("weibull_min", c=uq.Interval(1.8, 2.2), scale=uq.Interval(7, 8))
    found = uq.FailureBounds(uq.SubsetSimulation(threshold=25)).run(
        uq.FunctionModel(lambda x: x), {"x": x}
    )
    assert found.least_parameters == {"x.c": 2.2, "x.scale": 7}
    assert ends(found, weibull_min.sf(25, 2.2, scale=7), weibull_min.sf(25, 1.8, scale=8), 0.5)


def test_a_grid_with_an_interval_input():
    grid = uq.read_grid("rts24")
    model = uq.DCLimitsModel(grid, generation_buses=[16])
    load = uq.RandomVariable("normal", mean=grid.loads, std=0.1 * grid.loads)
    found = uq.FailureBounds().run(model, {"load": load, "generation": uq.Interval(0, 100)})
    exact = [uq.ALOE().run(model, {"load": load, "generation": mw}).value for mw in (0, 100)]
    assert ends(found, *exact, 0.01) and found.greatest_parameters == {"generation": 100}


def test_precise_inputs_give_one_value():
    found = uq.FailureBounds().run(SUM, {"x": uq.RandomVariable("normal", mean=[0, 0], std=1)})
    assert ends(found, norm.sf(9 / np.sqrt(2)), norm.sf(9 / np.sqrt(2)), 1e-9)
    assert "precise" in found.notes[0]


def test_a_pbox_without_a_family_is_warned_of():
    x = uq.PBox.from_data(np.linspace(0, 1, 200), support=(0, 1))
    with pytest.warns(uq.UQGridWarning, match="no family"):
        found = uq.FailureBounds(uq.SubsetSimulation(2000, 0.5)).run(
            uq.FunctionModel(lambda x: x), {"x": x}
        )
    assert 0.5 in found.probability


def test_bad_requests_are_refused():
    with pytest.raises(uq.InputError, match="expected MirrorDescentIS"):
        uq.FailureBounds(uq.MonteCarlo())
    with pytest.raises(uq.InputError, match="SubsetSimulation"):
        uq.FailureBounds().run(uq.FunctionModel(lambda x: x), {"x": UNSURE})
    with pytest.raises(uq.InputError, match="no output 'y'"):
        uq.FailureBounds(uq.ALOE(output="y")).run(SUM, TWO)


def test_the_result_exports_and_plots():
    found = uq.FailureBounds(uq.ALOE(100)).run(SUM, TWO)
    assert found == found.replace() and found.probability in found.interval
    assert found.to_dict()["probability"] == list(found.probability)
    assert found.to_tables()["parameters"]["greatest"] == [-1, -1, 2, 2]
    assert "x[1].std" in found.summary() and found.plot().get_xscale() == "log"


def test_faces_must_hold_away_from_the_midpoints_too():
    class Product(uq.Model):
        def evaluate(self, x):
            return {"y": x["gain"] * x["x"] - 4}

        def faces(self):
            return uq.Faces({"x": [1], "gain": [0]}, [4])

    inputs = {"x": UNSURE, "gain": uq.Interval(0.5, 1.5)}
    with pytest.raises(uq.ModelError, match="disagrees"):
        uq.FailureBounds().run(Product(), inputs)


@pytest.mark.parametrize("rho", [0.8, pytest.param(1.0, marks=pytest.mark.slow)])
def test_correlated_spreads_that_cancel_at_their_greatest(rho):
    a = np.resize([1.0, -1.0], 6)
    x = uq.PBox("normal", mean=np.zeros(6), std=uq.Interval(np.ones(6), 2), correlation=rho)
    found = uq.FailureBounds(uq.ALOE(200)).run(uq.PolytopeModel([a], [12]), {"x": x})
    scaled = a * np.array([*product((1, 2), repeat=6)])
    variance = rho * scaled.sum(axis=1) ** 2 + (1 - rho) * (scaled**2).sum(axis=1)
    assert found.probability.upper == pytest.approx(norm.sf(12 / variance.max() ** 0.5), rel=1e-6)


@pytest.mark.parametrize("family", ["normal", "logistic"])
def test_subset_simulation_finds_a_limit_that_leads_at_one_corner_only(family):
    a, half = np.resize([1, -1], 10), np.r_[np.ones(10), 0]
    model = uq.PolytopeModel([[*a, 0], [*0 * a, 1]], [10.8, 1])
    names = ("mean", "std") if family == "normal" else ("loc", "scale")
    x = uq.PBox(family, **dict(zip(names, (uq.Interval(-half, half), 0.3), strict=True)))
    found = uq.FailureBounds(uq.SubsetSimulation(1000)).run(model, {"x": x})
    assert list(found.greatest_parameters.values()) == a.tolist()
    assert found.probability.upper > 0.1


class Shifted(uq.FailureEstimator):
    """A user's estimator, which samples three standard deviations out, as two tasks."""

    def estimate_failure(self, run):
        run.note("Sampled further out.")
        weights = np.concatenate(list(run.map(weigh, range(2))))
        return uq.FailureResult(method="shift", value=weights.mean(), std_error=weights.std() / 63)


def weigh(run, part):
    z = 3 + run.rng(part).standard_normal((2000, 1))
    return np.exp(4.5 - 3 * z[:, 0]) * (run.values(run.space.from_normal(z)) > 0)


class Plain(uq.Analysis):
    def analyse(self, run):
        return Shifted().analyse(run)


def wave(t):
    return np.sin(t) + 0.1 * t


def wavy(z, t):
    return z - 4 + wave(t)


NORMAL = uq.RandomVariable("normal", mean=0, std=1)
WAVY = {"z": NORMAL, "t": uq.Interval(0, 12)}
LOW, HIGH = np.quantile(wave(np.linspace(0, 12, 10_001)), [0, 1])
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("estimator", "rel"),
    [
        (uq.FORM(), 0.01),
        (Shifted(), 0.2),
        pytest.param(Plain(), 0.2, marks=SLOW),
        pytest.param(uq.LineSampling(), 0.01, marks=SLOW),
        pytest.param(uq.SubsetSimulation(40_000), 0.25, marks=SLOW),
    ],
)
def test_every_estimator_looks_past_a_local_peak(estimator, rel):
    found = uq.FailureBounds(estimator).run(uq.FunctionModel(wavy), WAVY)
    assert ends(found, norm.sf(4 - LOW), norm.sf(4 - HIGH), rel)
    assert found.greatest_parameters["t"] == pytest.approx(7.95, abs=0.3)
    assert len(found.notes) == (not isinstance(estimator, uq.SubsetSimulation | uq.LineSampling))


@SLOW
@pytest.mark.parametrize(
    ("function", "size", "least", "greatest"),
    [
        (lambda z, y, t: z - 5 + 2 * np.exp(-((t[:, 0] - 7.3) ** 2) / 0.05), 1, 5, 3),
        (lambda z, y, t: z - 5 + 0.3 * wave(t).sum(axis=1), 5, 5 - 1.5 * LOW, 5 - 1.5 * HIGH),
        (lambda z, y, t: np.fmax(z - 4.5, y - 9 + 6 * np.exp(-((t[:, 0] - 3.3) ** 2))), 1, 4.5, 3),
    ],
    ids=["a narrow peak", "five waves", "another way to fail"],
)
@pytest.mark.parametrize("estimator", [uq.FORM(), uq.SubsetSimulation(40_000)], ids=["form", "sub"])
@pytest.mark.filterwarnings("ignore:.*more than one failure region")
def test_ends_that_no_slope_leads_to(estimator, function, size, least, greatest):
    inputs = {"z": NORMAL, "y": NORMAL, "t": uq.Interval(np.zeros(size), 12)}
    found = uq.FailureBounds(estimator).run(uq.FunctionModel(function), inputs)
    assert ends(found, norm.sf(least), norm.sf(greatest), 0.3)


@SLOW
def test_a_users_estimator_sees_its_parameters_on_workers():
    def study():
        return uq.Study(
            WAVY, uq.FunctionModel(wavy), {"bounds": uq.FailureBounds(Shifted())}, seed=1
        )

    assert study().run(workers=2) == study().run()


def test_a_users_estimator_runs_alone_and_must_give_a_probability():
    class Mean(uq.Analysis):
        def analyse(self, run):
            return uq.Result()

    alone = Shifted().run(uq.FunctionModel(wavy), {"z": NORMAL, "t": 0})
    assert alone.lower < norm.sf(4) < alone.upper and alone.notes == ("Sampled further out.",)
    with pytest.raises(uq.InputError, match=r"FailureBounds\(Shifted"):
        Shifted().run(uq.FunctionModel(wavy), WAVY)
    with pytest.raises(uq.ModelError, match="needs a probability"):
        uq.FailureBounds(Mean()).run(uq.FunctionModel(wavy), WAVY)
