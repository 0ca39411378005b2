import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import uqgrid as uq
from uqgrid import Chronology, TimeSeries

TIMES = np.arange("2020-02-28", "2020-03-02", 30, "datetime64[m]")
LOAD = 100 + 40 * np.sin(np.arange(len(TIMES)) / 7)


class Shortfall(uq.Model):
    """Load beyond the sum of some supplies."""

    def output_specs(self):
        return {
            "short": uq.OutputSpec(unit="MW", total="energy not served"),
            "cost": uq.OutputSpec(unit="$/h"),
            "shares": uq.OutputSpec(labels=["a", "b"], detail=True),
        }

    def evaluate(self, x):
        supply = x["supply"].reshape(len(x["load"]), -1).sum(axis=1)
        short = np.maximum(x["load"] - supply, 0)
        return {"short": short, "cost": 2 * x["load"], "shares": np.outer(short, [0.25, 0.75])}


class Sloped(Shortfall):
    def gradient(self, x, output=None):
        short = (x["load"] > x["supply"].sum(axis=1)) * 1.0
        if output == "short":
            return {"load": short, "supply": -short[:, None] * np.ones_like(x["supply"])}
        return None


def short(factor, supply):
    return np.maximum(factor * LOAD - supply, 0).sum() / 2


def run(model=None, load=None, supply=120, **settings):
    load = TimeSeries(LOAD, TIMES) if load is None else load
    return Chronology(**settings).run(model or Shortfall(), {"load": load, "supply": supply})


def test_totals_weigh_each_step_by_its_hours():
    found = run()
    assert_array_equal(found.outputs["short"], np.maximum(LOAD - 120, 0))
    assert found.total("short") == pytest.approx(short(1, 120))
    assert found.total("cost") == pytest.approx(LOAD.sum())
    assert found.total().std_error == found.total_bounds().width == 0
    assert_allclose(found.total("shares"), short(1, 120) * np.array([0.25, 0.75]))
    assert found.worst_steps()["most shares at"] == ["b"] * 10
    assert found.worst == tuple(np.argsort(-LOAD)[:10])
    assert found.worst_steps()["time"][0] == str(TIMES[LOAD.argmax()]).replace("T", " ")
    said = " ".join(str(found).split())
    assert f"Energy not served over 72 hours: {short(1, 120):.4g} MWh" in said
    assert "shares b (75 %) a (25 %)" in said
    assert found.to_tables()["totals"]["unit"] == ["MWh", "$"]


@pytest.mark.parametrize("model", [Shortfall(), Sloped()], ids=["differences", "slopes"])
def test_bounds_and_the_share_of_each_interval(model):
    load = TimeSeries(LOAD, TIMES, factor=uq.Interval(1.02, 1.05))
    found = run(model, load, uq.Interval([60, 50], [70, 52]), pinch=2)
    least, most = short(1.02, 122), short(1.05, 110)
    assert_allclose([*found.total_bounds("short")], [least, most])
    assert_allclose([*found.total_bounds("cost")], np.array([1.02, 1.05]) * LOAD.sum())
    assert found.total() == pytest.approx(short(1.035, 116))
    widths = {
        "supply[0]": short(1.05, 115) - short(1.02, 117),
        "load.factor": short(1.035, 110) - short(1.035, 122),
        "supply[1]": short(1.05, 111) - short(1.02, 121),
    }
    assert list(found.importance) == list(widths)
    assert found.first_order == ("supply[1]",) * isinstance(model, Sloped)
    assert ("estimated from slopes" in str(found)) == isinstance(model, Sloped)
    for label, width in widths.items():
        slack = 0.03 if label in found.first_order else 1e-9
        assert found.importance[label] == pytest.approx(100 - 100 * width / (most - least), slack)


def test_an_interval_is_one_value_for_all_steps():
    """Free at each step, the least would be 0."""
    model = uq.FunctionModel(lambda load, a: (load - a) ** 2)
    found = Chronology().run(model, {"load": TimeSeries(LOAD), "a": uq.Interval(50, 145)})
    exact = len(LOAD) * LOAD.var(), np.square(LOAD - 50).sum()
    assert_allclose([*found.total_bounds()], exact, rtol=2e-3)


def test_one_factor_serves_all_components():
    model = uq.FunctionModel(lambda load: load[:, 0] - load[:, 1])
    load = TimeSeries([[3, 1], [5, 2]], factor=uq.Interval(1, 2))
    assert_allclose([*Chronology().run(model, {"load": load}).total_bounds()], [5, 10])


@settings(max_examples=5)
@given(st.integers(0, 99))
def test_bounds_equal_those_of_all_corners(seed):
    rng = np.random.default_rng(seed)
    values, lower = rng.normal(size=(20, 3)), rng.normal(size=3)
    model = uq.FunctionModel(lambda v, k: (v * k).sum(axis=1))
    found = Chronology().run(model, {"v": TimeSeries(values), "k": uq.Interval(lower, lower + 1)})
    corners = (lower + np.array([*itertools.product((0, 1), repeat=3)])) @ values.sum(axis=0)
    assert_allclose([*found.total_bounds()], [corners.min(), corners.max()], atol=1e-9)


def test_a_proof_ends_the_search():
    class Proven(Shortfall):
        def enclose_output(self, lower, upper, output=None):
            ends = (lower, upper), (upper, lower)
            return [np.maximum(a["load"] - b["supply"].sum(axis=1), 0) for a, b in ends]

    found = run(Proven(), supply=uq.Interval([60, 50], [70, 52]), bounds=["short"], pinch=0)
    assert (found.proven, found.evaluations) == (("short",), 3 * len(LOAD))
    with pytest.raises(uq.InputError, match=r'bounds=\["cost"\]'):
        found.total_bounds("cost")


def test_a_forecast_error_gives_the_total_an_error():
    error = uq.PBox("normal", mean=uq.Interval(-0.01, 0.01), std=0.05)
    load = TimeSeries(np.c_[LOAD, LOAD], error=error)
    model = uq.FunctionModel(lambda load: load.sum(axis=1))
    found = Chronology(samples=20).run(model, {"load": load})
    total = found.total()
    assert total.std_error == pytest.approx(0.1 * np.linalg.norm(LOAD) / 20**0.5, rel=0.1)
    assert abs(total - 2 * LOAD.sum()) < 3 * total.std_error
    assert_allclose([*found.total_bounds()], total + np.array([-0.02, 0.02]) * LOAD.sum())


def test_a_models_own_error_does_not_average_out():
    noise = np.array([-0.1, 0.0, 0.1])

    class Sampled(uq.Model):
        def output_specs(self):
            return {"y": uq.OutputSpec(replicates="parts")}

        def evaluate(self, x):
            return {"y": x["load"], "parts": np.outer(x["load"], 1 + noise)}

    found = Chronology(keep=[]).run(Sampled(), {"load": TimeSeries(LOAD)})
    assert found.total().std_error == pytest.approx(0.1 * LOAD.sum() / 3**0.5)
    assert list(found.outputs) == ["y"]


def test_a_failed_step_leaves_the_total_unknown():
    model = uq.FunctionModel(lambda load, a: np.where(load == LOAD[3], np.nan, load * a))
    with pytest.warns(uq.UQGridWarning) as seen:
        found = Chronology().run(model, {"load": TimeSeries(LOAD, TIMES), "a": uq.Interval(0, 2)})
    assert any("first of them 2020-02-28 01:30" in str(item.message) for item in seen)
    assert np.isnan(found.total())
    assert found.total_bounds() == uq.Interval(-np.inf, np.inf)
    assert found.total(skip_failed=True) == pytest.approx((LOAD.sum() - LOAD[3]) / 2)
    assert "not known" in str(found)


def test_skipped_steps_are_warned_of():
    keep = np.r_[:48, 96:144]
    with pytest.warns(
        uq.UQGridWarning, match="skip 48 steps of 0.5 h, the first after 2020-02-28 23:30"
    ):
        assert run(load=TimeSeries(LOAD[keep], TIMES[keep])).hours.sum() == 48


def test_faults_are_named():
    with pytest.raises(uq.InputError, match="TimeSeries"):
        run(load=100)
    with pytest.raises(uq.InputError, match="'shrot' is no output"):
        run(keep=["shrot"])


def test_the_figures_show_the_steps():
    found = run()
    curve = found.plot().patches[0].get_data()
    assert_array_equal(curve.values, np.sort(found.outputs["short"])[::-1])
    assert curve.edges[-1] == 72
    cells = found.plot_heat_map(output="cost").images[0].get_array()
    assert_array_equal(cells, 2 * LOAD.reshape(3, 48).T)


@pytest.mark.slow
def test_a_study_saves_reports_and_runs_on_workers(rts24, tmp_path):
    load = TimeSeries(np.outer(LOAD / 140, rts24.loads), TIMES, factor=uq.Interval(1, 1.03))
    study = uq.Study({"load": load}, uq.LODFRiskModel(rts24), {"year": Chronology()}, seed=1)
    found = study.run()["year"]
    direct = study.model(load=1.015 * load.values)
    assert_allclose(found.outputs["risk"], direct["risk"], rtol=1e-7, atol=1e-12)
    worst = study.model.overloads(load=1.015 * load.values[found.worst[0]])
    assert found.worst_steps()["branch"][0] in str(worst)
    study.save(tmp_path / "year.uq")
    assert uq.Study.load(tmp_path / "year.uq").results["year"] == found
    assert "by day and hour" in study.report(tmp_path / "r.html").read_text("utf-8")
    again = study.replace(description="again").run(workers=2, checkpoint=tmp_path / "c")["year"]
    assert_allclose([*again.total_bounds()], [*found.total_bounds()], rtol=1e-7)
