import numpy as np
import pytest

import uqgrid as uq
from tests.grids import MATPOWER, pglib, small_grid
from uqgrid.models import upgrades

RTS = uq.read_grid("rts24").scaled(rating=0.7)


def changes(model, options):
    before = model()["risk"][0]
    return {name: 100 * (option()["risk"][0] / before - 1) for name, option in options.items()}


def test_the_best_upratings_of_rts24():
    model = uq.LODFRiskModel(RTS)
    found = changes(model, upgrades(model))
    assert len(found) == 10 and list(found.values()) == sorted(found.values())
    expected = {"14-16": -14.9, "16-17": -13.0, "15-21#2": -2.5}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=0.05)


def test_the_best_of_ten_is_the_best_of_all_on_ieee_118():
    grid = pglib("118_ieee").with_failure_rates(0.4, per="year")
    model = uq.LODFRiskModel(grid)
    risks = model(rating=grid.ratings * (1 + 0.1 * np.eye(len(grid.branch))))["risk"]
    assert next(iter(upgrades(model))) == grid.branch_names[risks.argmin()]


@pytest.mark.slow
def test_an_uprating_raises_the_emergency_rating_too():
    model = uq.LODFRiskModel(RTS, emergency_rating="rateB")
    risks = [
        model.replace(grid=RTS.scaled(rating=row))()["risk"][0] for row in 1 + 0.1 * np.eye(38)
    ]
    assert list(upgrades(model, count=1)) == [RTS.branch_names[np.argmin(risks)]]


@pytest.mark.slow
def test_an_uprating_that_raises_the_risk_is_shown():
    grid = uq.read_grid(MATPOWER / "case_ACTIVSg500.m").with_failure_rates(0.4, per="year")
    model = uq.LODFRiskModel(grid)
    assert changes(model, upgrades(model, count=4))["87-141"] == pytest.approx(55, abs=1)


def test_a_second_circuit_shares_the_flow_and_fails_too():
    grid = small_grid({1: 0, 2: 150}, [(1, 0, 200, 10)], [(1, 2, 0.1, 160)] * 2)
    model = uq.LODFRiskModel(grid, severity_threshold=0.4, emergency_rating=[150, 150])
    option = upgrades(model, count=1, kind="circuit")["second circuit 1-2"]
    assert option.grid.branch_names == ("1-2", "1-2#2", "1-2#3")
    # Each of three outages leaves two lines at half their rating.
    assert option()["risk"][0] == pytest.approx(3 * np.expm1(1e-3) * np.exp(-3e-3) * 2)


def test_a_model_without_slopes_is_screened_too():
    class Own(uq.LODFRiskModel):
        def evaluate(self, x):
            return {"risk": super().evaluate(x)["risk"]}

    assert list(upgrades(Own(RTS), count=2)) == list(upgrades(uq.LODFRiskModel(RTS), count=2))


def test_a_grid_without_risk_is_warned_of_and_stress_can_be_given():
    grid = small_grid({1: 0, 2: 50}, [(1, 0, 200, 10)], [(1, 2, 0.1, 100), (1, 2, 0.1, 80)])
    with pytest.warns(uq.UQGridWarning, match="No reinforcement changed 'risk'"):
        upgrades(uq.LODFRiskModel(grid))
    stressed = {"load": uq.RandomVariable("normal", mean=[70], std=[5])}
    assert list(upgrades(uq.LODFRiskModel(grid), count=1, inputs=stressed)) == ["1-2#2"]


@pytest.mark.parametrize(
    "settings, message",
    [({"factor": 110}, "1.1 is 10 %"), ({"count": 0}, "1 or more"), ({"kind": "line"}, "circuit")],
)
def test_slips_are_refused(settings, message):
    with pytest.raises(uq.InputError, match=message):
        upgrades(uq.LODFRiskModel(RTS), **settings)


def test_a_second_circuit_is_screened_by_the_output_that_was_asked_for():
    model = uq.LODFRiskModel(RTS)
    options = upgrades(model, count=1, kind="circuit", output="islanding_risk")
    assert list(options) == ["second circuit 7-8"]
    assert options["second circuit 7-8"]()["islanding_risk"][0] == 0


@pytest.mark.parametrize("kind", ["rating", "circuit"])
def test_a_model_that_takes_no_ratings_as_input_is_screened_too(kind):
    feeders = [(1, bus, 0.1, 11 if bus == 16 else 50) for bus in range(2, 17)]
    grid = small_grid({1: 0} | dict.fromkeys(range(2, 17), 10), [(1, 0, 900, 10)], feeders)
    (name,) = upgrades(uq.DCLimitsModel(grid, limits=["thermal"]), count=1, kind=kind)
    assert name.endswith("1-16")
