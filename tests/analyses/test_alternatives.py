import numpy as np
import pytest

import uqgrid as uq
from uqgrid import Alternatives, upgrades

RTS = uq.read_grid("rts24").scaled(rating=0.7)
NOISE = uq.RandomVariable("normal", mean=RTS.loads, std=0.03 * RTS.loads)


class Line(uq.Model):
    """A risk of ``x + gain * (a - pivot) * x``, and a cost of ``price``."""

    gain: float = 0.0
    pivot: float = 0.0
    price: float = 0.0

    def evaluate(self, x):
        risk = x["x"] * (1 + self.gain * (x["a"] - self.pivot))
        return {"risk": risk, "cost": self.price + 0 * risk}


X = uq.RandomVariable("normal", mean=1, std=1)
OPTIONS = {
    "down": Line(gain=-0.1, price=5),
    "up": Line(gain=0.01),
    "either": Line(gain=0.2, pivot=1.2, price=1),
    "idle": Line(),
}


def test_changes_are_paired_and_their_intervals_cover():
    analysis, covered = Alternatives({"up": OPTIONS["up"]}, 100), 0
    for seed in range(60):
        change = analysis.run(Line(), {"x": X, "a": 2.0}, seed=seed).change("risk")["up"]
        covered += change.ends[0] <= 0.02 <= change.ends[1]
    assert covered >= 53
    assert change.std_error == pytest.approx(0.002, rel=0.3)


@pytest.mark.slow
def test_an_interval_keeps_one_value_for_all_samples():
    result = Alternatives(OPTIONS, 2000).run(Line(), {"x": X, "a": uq.Interval(1, 2)})
    mean, bounds = result.mean()["as it is"], result.change_bounds()
    for name, ends in {"down": (-0.2, -0.1), "up": (0.01, 0.02), "either": (-0.04, 0.16)}.items():
        assert tuple(bounds[name]) == pytest.approx(mean * np.array(ends))
    assert result.verdicts() == {
        "down": "better",
        "up": "worse",
        "either": "depends",
        "idle": "same",
    }
    assert result.reached["either"] == {"least": {"a": 1}, "greatest": {"a": 2}}
    assert "Better for every value of the intervals: 'down'." in result.summary()


def test_an_extreme_inside_the_interval_is_found():
    base = uq.FunctionModel(lambda a: 0 * a)
    dip = uq.FunctionModel(lambda a: (a - 0.3) ** 2 - 0.01)
    result = Alternatives({"dip": dip}).run(base, {"a": uq.Interval(0, 1)})
    assert tuple(result.change_bounds()["dip"]) == pytest.approx((-0.01, 0.48), abs=2e-4)
    assert result.verdicts() == {"dip": "depends"}


def test_a_small_sample_settles_nothing():
    noise = uq.RandomVariable("normal", mean=0, std=1)
    result = Alternatives({"up": OPTIONS["up"]}, 20).run(Line(), {"x": noise, "a": 1.0})
    assert result.verdicts() == {"up": "unclear"}


def test_options_are_ranked_by_risk_removed_for_their_cost():
    options = {"large": Line(gain=-0.4), "small": Line(gain=-0.1), "up": Line(gain=0.1)}
    result = Alternatives(options, costs={"large": 10, "small": 1, "up": 1}).run(
        Line(), {"x": 2.0, "a": 1.0}
    )
    assert list(result.ranking()) == ["small", "large", "up"]
    assert list(result.ranking().values()) == pytest.approx([0.2, 0.08, -0.2])


def test_failed_samples_leave_the_verdict_unknown():
    failing = uq.FunctionModel(lambda x: np.where(x > 2, np.nan, x - 1))
    with pytest.warns(uq.FailedEvaluationWarning, match="evaluations of 'broken' failed"):
        result = Alternatives({"broken": failing}, 100).run(uq.FunctionModel(lambda x: x), {"x": X})
    assert result.verdicts() == {"broken": "unknown"}
    assert result.change()["broken"].ends == (-np.inf, np.inf)
    assert result.report_lead() == ["Unknown, since evaluations failed: 'broken'."]


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Alternatives([Line()]), "models by name"),
        (lambda: Alternatives(OPTIONS, costs={"dwon": 1}), "Did you mean 'down'"),
        (lambda: Alternatives({"as it is": Line()}), "set baseline"),
        (
            lambda: Alternatives({"f": uq.FunctionModel(lambda x, a: {"y": x})}).run(
                Line(), {"x": 1.0, "a": 1.0}
            ),
            "Option 'f'.* no output 'risk'",
        ),
    ],
)
def test_slips_are_refused(make, message):
    with pytest.raises(uq.InputError, match=message):
        make()


def test_the_redispatch_and_its_cost_are_those_of_the_two_dispatches():
    grid = uq.read_grid("rts24").scaled(rating=0.8)
    model = uq.LODFRiskModel(grid)
    result = Alternatives({"secure": model.replace(dispatch="secure")}).run(model, {})
    plain, secure = uq.grid.dc_opf(grid), uq.grid.dc_opf(grid, secure=True)
    assert result.change("cost")["secure"] == pytest.approx(secure.cost - plain.cost)
    table = result.to_tables()["redispatch"]
    assert table["generator"] == list(grid.generator_names)
    assert table["secure (MW more)"] == pytest.approx(
        secure.generation - plain.generation, abs=1e-6
    )
    assert result.verdicts() == {"secure": "worse"}


def test_given_ratings_and_rates_follow_an_upgrade():
    model = uq.LODFRiskModel(RTS)
    options = upgrades(model, count=1) | upgrades(model, count=1, kind="circuit")
    inputs = {"rating": 1.02 * RTS.ratings, "failure_rate": 3 * RTS.failure_rates}
    found = Alternatives(options).run(model, inputs).mean()
    for name, option in options.items():
        grid = option.grid
        expected = option(rating=1.02 * grid.ratings, failure_rate=3 * grid.failure_rates)
        assert found[name] == pytest.approx(expected["risk"][0])


@pytest.mark.slow
def test_bounds_on_a_grid_hold_every_tried_value():
    model = uq.LODFRiskModel(RTS)
    options = upgrades(model, count=1) | upgrades(model, count=1, kind="circuit")
    loads = uq.Interval(0.98 * RTS.loads, 1.02 * RTS.loads)
    rates = uq.Interval(0.8 * RTS.failure_rates, 1.2 * RTS.failure_rates)
    bounds = (
        Alternatives(options).run(model, {"load": loads, "failure_rate": rates}).change_bounds()
    )
    rng = np.random.default_rng(0)
    for _ in range(10):
        corner = {
            name: np.where(rng.random(ends.size) < 0.5, ends.lower, ends.upper)
            for name, ends in (("load", loads), ("failure_rate", rates))
        }
        for name, change in Alternatives(options).run(model, corner).change().items():
            assert bounds[name].lower < change < bounds[name].upper


@pytest.mark.slow
def test_a_study_is_the_same_on_workers_and_after_saving(tmp_path):
    model = uq.LODFRiskModel(RTS)
    options = {"priced": model.replace(risk_price=1e7), **upgrades(model, count=1)}
    inputs = {"load": NOISE, "wind_speed": uq.Interval(5, 10)}
    analyses = {"options": Alternatives(options, 50, costs=2.0)}
    study = uq.Study(model=model, inputs=inputs, analyses=analyses, seed=1)
    result = study.run()["options"]
    assert (
        uq.Study(model=model, inputs=inputs, analyses=analyses, seed=1).run(workers=2)["options"]
        == result
    )
    study.save(tmp_path / "s.uq")
    loaded = uq.Study.load(tmp_path / "s.uq")
    assert loaded.analyses == analyses
    assert loaded.results["options"].summary() == result.summary()
    study.report(tmp_path / "s.html")
    assert "gen 23" in (tmp_path / "s.html").read_text()


@pytest.mark.slow
def test_the_bundled_study_draws_the_frontier_and_ranks_upratings():
    results = uq.bundled_study("rts24-decide").run()
    frontier = results["frontier"]
    risk, cost = frontier.mean(), frontier.mean("cost")
    priced = ["plain", *(name for name in frontier.options if name != "secure")]
    assert (np.diff([risk[name] for name in priced]) < 0).all()
    assert (np.diff([cost[name] for name in priced]) > 0).all()
    assert cost["secure"] / cost["plain"] == pytest.approx(1.096, abs=0.001)
    assert frontier.verdicts()["secure"] == "worse"
    assert {"plain", "secure"} <= {text.get_text() for text in frontier.plot().texts}
    assert results["upratings"].options[0] == "14-16"


def test_a_large_share_is_written_out():
    result = Alternatives({"up": Line(gain=12)}).run(Line(), {"x": 1.0, "a": 1.0})
    assert "+1,200 %" in str(result)
