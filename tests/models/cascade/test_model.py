"""The cascade model as users meet it: details, analyses, settings and messages."""

import json
import pickle

import numpy as np
import pydantic
import pytest

import uqgrid as uq
from tests.grids import small_case, small_grid
from tests.models.cascade.cases import explore, quietly, scheduled, stressed, two_lines


def test_the_details_of_the_worked_case():
    tree = uq.CascadeModel(two_lines()).explore(load=[120])
    worst = tree.cascades[0]
    assert [str(event) for event in worst.events] == [
        "random trip of 1-2",
        "delayed trip of 1-2#2",
        "collapse of 120 MW",
    ]
    assert (worst.probability, worst.load_lost) == pytest.approx((0.001999 * 0.4006, 120))
    assert tree.exceedance([0, 119, 120]).upper == pytest.approx([worst.probability] * 2 + [0])
    assert tree.flows.mean == pytest.approx([60, 60])
    assert "0.0961 MW" in repr(tree)
    assert uq.CascadeModel(two_lines(160)).explore().cascades[0].events[1].kind == "immediate trip"


def test_the_details_agree_with_the_outputs_and_with_each_other():
    model = uq.CascadeModel(stressed(6), dispatch="case", relative_load_std=0.1, max_states=40)
    tree, outputs = model.explore(), model()
    for name in (
        "risk",
        "risk_bound",
        "initial_risk",
        "intact_probability",
        "explored_probability",
    ):
        assert getattr(tree, name) == pytest.approx(outputs[name][0], rel=1e-12)
    risks = [cascade.risk for cascade in tree.cascades]
    assert risks == sorted(risks, reverse=True)
    assert sum(risks) == pytest.approx(tree.risk)
    pruned = sum(cascade.probability for cascade in tree.cascades if not cascade.finished)
    assert 0 < pruned == pytest.approx(tree.pruned_probability)
    for cascade in tree.cascades:
        losses = [e.amount for e in cascade.events if e.kind in ("collapse", "load shedding")]
        assert sum(losses) == pytest.approx(cascade.load_lost, abs=1e-9)
    # The areas under the two exceedance curves are the two risks.
    sizes = np.unique([0, tree.load, *(cascade.load_lost for cascade in tree.cascades)])
    areas = [side[:-1] @ np.diff(sizes) for side in tree.exceedance(sizes)]
    assert areas == pytest.approx([tree.risk, tree.risk_bound])
    assert tree.convergence[-1] == pytest.approx([40, tree.risk, tree.risk_bound])
    assert json.loads(json.dumps(tree.to_dict(top=2)))["cascades"][1]["events"][0]["elements"]
    assert pickle.loads(pickle.dumps(tree)).cascades[:3] == tree.cascades[:3]


def test_branches_that_trip_together_at_the_start_share_the_risk():
    grid = scheduled({1: 0, 2: 160}, [(1, 160, 200)], [(1, 2, 0.1, 50)] * 2)
    tree = explore(grid)
    assert tree.initial_risk == pytest.approx([80, 80])
    assert tree.cascades[0].trips == ("1-2", "1-2#2")
    assert tree.intact_probability == 0


@pytest.mark.slow
def test_monte_carlo_slicing_and_pinching_run_on_it():
    def risk(load, rate):
        return (1 - (1 - rate) ** 2) * (rate + (1 - rate) * (load - 100) / 50) * load

    study = uq.Study(
        {
            "load": uq.PBox("uniform", lower=uq.Interval([105], [110]), upper=[140]),
            "failure_rate": uq.Interval([0.001] * 2, [0.00101] * 2),
        },
        uq.CascadeModel(two_lines()),
        {
            "mc": uq.MonteCarlo(samples=300),
            "box": uq.Slicing(slices=4),
            "pinch": uq.Pinching(slices=4),
        },
        seed=1,
    )
    results = study.run()
    loads = results["mc"].inputs["load"][:, 0]
    assert results["mc"].outputs["risk"] == pytest.approx(risk(loads, 0.001005))
    assert (
        risk(105, 0.001)
        < results["box"].lower.min()
        < results["box"].upper.max()
        < risk(140, 0.00101)
    )
    assert next(iter(results["pinch"].scores)) == "load[2]"


def test_pruning_is_warned_of_once_for_a_batch():
    model = uq.CascadeModel(two_lines(), min_probability=1e-5)
    with pytest.warns(uq.UQGridWarning, match="In 2 of 3 evaluations.*could outweigh") as caught:
        found = model(load=[[80], [90], [120]])
    assert len(caught) == 1
    assert found["inconclusive"].tolist() == [1, 1, 0]


@pytest.mark.parametrize("dispatch", ["opf", "case"])
def test_load_that_cannot_be_served_at_the_start_is_reported_apart(dispatch):
    model = uq.CascadeModel(two_lines(), dispatch=dispatch)
    with pytest.warns(uq.UQGridWarning, match="load was shed before any trip"):
        found = model(load=[[200], [230]])
    assert found["load_shed"] == pytest.approx([0, 30])
    assert found["risk"] == pytest.approx([0.001999 * 200] * 2)
    with pytest.warns(uq.UQGridWarning, match="30 MW of load was shed"):
        assert "not counted in the risk" in model.explore(load=[230]).summary()


@pytest.mark.parametrize("dispatch", ["opf", "case"])
def test_a_sample_without_any_dispatch_fails_and_is_not_safe(dispatch):
    grid = two_lines()
    bus = grid.bus.copy()
    bus[1, 4] = 250
    model = uq.CascadeModel(grid.replace(bus=bus), dispatch=dispatch)
    with pytest.warns(uq.FailedEvaluationWarning):
        found = model(load=[[10], [-100]])
    assert np.isnan(found["risk"]).tolist() == [True, False]
    with pytest.raises(uq.GridError, match="no dispatch was found"):
        model.explore()


def test_a_fixed_injection_neither_answers_the_frequency_nor_holds_an_island():
    gens = [(1, 50, 200), (2, 50, 200)]
    grid = scheduled({1: 40, 2: 60}, gens, [(1, 2, 0.1, 100)])
    assert explore(grid).risk == 0
    assert explore(grid.replace(fixed_injections=(1,))).risk == pytest.approx(0.01 * 60)


def test_the_estimated_rates_reproduce_the_rts_and_suit_ieee118():
    def estimate(grid):
        model = uq.CascadeModel(grid, estimate_failure_rates=True)
        return model.input_specs()["failure_rate"].default * 8760

    rts24, ieee118 = uq.read_grid("rts24"), uq.read_grid("ieee118")
    assert estimate(rts24) == pytest.approx(rts24.failure_rates * 8760, abs=0.035)
    rates = dict(zip(ieee118.branch_names, estimate(ieee118), strict=True))
    assert rates["8-5"] == pytest.approx(0.02)
    assert 0.2 < rates["4-5"] < rates["1-2"] < rates["38-65"] < 1
    assert ieee118.failure_rates is None
    bus = ieee118.bus.copy()
    bus[0, 9] = 0
    with pytest.raises(uq.GridError, match="branch 1-2, 1-3 has no voltage level"):
        estimate(ieee118.replace(bus=bus))


def test_the_model_survives_json_and_pickling():
    model = uq.CascadeModel(
        stressed(1),
        dispatch="case",
        load_std=2,
        correlation=np.eye(4),
        zones=[1, 1, 2, 2, 2],
        max_states=30,
    )
    risk = quietly(model)["risk"]
    for copy in (
        uq.CascadeModel.model_validate_json(model.model_dump_json()),
        pickle.loads(pickle.dumps(model)),
    ):
        assert copy == model
        assert quietly(copy)["risk"] == risk


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"load_std": [1, 2]}, "one per load bus: 1"),
        ({"load_std": -1}, "load_std is -1"),
        ({"load_std": 1, "relative_load_std": 0.1}, "Keep one"),
        ({"generation_std": np.inf}, "finite number"),
        ({"correlation": 0.5}, "nothing is uncertain"),
        ({"load_std": 1, "correlation": 2}, "between -1 and 1"),
        ({"load_std": 1, "correlation": np.eye(3)}, "followed by the 1 generators"),
        ({"immediate_loading": [1.5, 0.9]}, "0.9 at index 1. Give a finite number above 1"),
        ({"immediate_loading": [1.5, 150]}, "flow over rating.*For 150 %, write 1.5"),
        ({"delayed_loading": 100}, "delayed_loading is 100.*write 1"),
        ({"collapse_imbalance": 20}, "share of an island's Pmax.*write 0.2"),
        ({"min_flow_change": (5, 10)}, "share of the rating.*write 0.05"),
        ({"droop": 0}, "above 0"),
        ({"droop": 5}, "0.05 is 5 %"),
        ({"relative_load_std": 5}, "0.05 is 5 %"),
        ({"frequency_limits": (47.5, 51.5)}, "Hz below and above"),
        ({"self_regulation": 1}, "0.01 is 1 %"),
        ({"shedding_stages": [(49, 0.1)]}, "falling deviations"),
        ({"shedding_stages": [(-1, 10)]}, "0.1 is 10 %"),
        ({"zones": [1]}, "each of the 2 buses"),
        ({"max_state": 5}, "Did you mean 'max_states'"),
        ({"max_states": 0}, "greater than or equal to 1"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises((uq.InputError, pydantic.ValidationError), match=message):
        uq.CascadeModel(two_lines(), **settings)


def test_bad_conditions_are_refused():
    model = uq.CascadeModel(two_lines())
    for inputs, message in [
        ({"load": [[90], [100]]}, "Give one condition"),
        ({"load": [90, 100]}, "has length 2"),
        ({"load": [np.nan]}, r"load\[2\] is nan"),
        ({"rating": [0, 100]}, r"rating\[1-2\] is 0"),
        ({"rating": [np.inf] * 2}, "No branch has a rating"),
        ({"failure_rate": [-1, 0]}, "0 or more"),
    ]:
        with pytest.raises(uq.InputError, match=message):
            model.explore(**inputs)
    with pytest.raises(uq.InputError, match="no branch '1-3'"):
        model.branch_flows(outages=["1-3"])
    with pytest.raises(uq.InputError, match="estimate_failure_rates=True"):
        uq.CascadeModel(uq.read_grid("ieee118")).explore()
    with pytest.raises(uq.GridError, match='dispatch="case"'):
        uq.CascadeModel(two_lines().replace(gencost=None))
    with pytest.raises(uq.InputError, match="read_grid"):
        uq.CascadeModel("rts24")


def test_reactances_that_cancel_after_an_outage_are_named_as_the_cause():
    lines = [(1, 2, 0.5, 500), (1, 2, 0.25, 500), (1, 2, -0.25, 500)]
    with pytest.raises(uq.GridError, match="reactances that cancel"):
        uq.CascadeModel(small_grid({1: 0, 2: 50}, [(1, 0, 200, 10)], lines))()


@pytest.mark.parametrize("dispatch", ["opf", "case"])
def test_a_grid_without_load_or_without_generators_has_nothing_to_lose(dispatch):
    assert uq.CascadeModel(two_lines(0), dispatch=dispatch).explore().risk_bound == 0
    gen = two_lines().gen.copy()
    gen[:, 7] = 0
    with pytest.warns(uq.UQGridWarning, match="120 MW of load was shed"):
        tree = uq.CascadeModel(two_lines().replace(gen=gen), dispatch=dispatch).explore()
    assert (tree.load, tree.load_shed, len(tree.cascades)) == (0, 120, 1)


@pytest.mark.parametrize("dispatch", ["opf", "case"])
@pytest.mark.parametrize("firm", [0, 70])
def test_a_dispatchable_load_that_is_blacked_out_is_lost(dispatch, firm):
    """The worked case of 120 MW, with some or all of it bid for at a high price."""
    gens = [(1, 0, 200, 10), (2, firm - 120, 0, 500)]
    case = small_case({1: 0, 2: firm}, gens, [(1, 2, 0.1, 100)] * 2)
    case["gen"][:, 1] = 120, firm - 120
    tree = explore(uq.Grid.from_ppc(case).with_failure_rates(1e-3), dispatch=dispatch)
    assert (tree.load, tree.risk) == pytest.approx((120, 0.096096), rel=1e-5)


def test_a_dispatchable_load_counts_with_what_it_was_given():
    gens = [(1, 0, 100, 10), (2, -50, 0, 500)]
    grid = small_grid({1: 0, 2: 70}, gens, [(1, 2, 0.1, 200)])
    found = quietly(uq.CascadeModel(grid), load=[[20], [70], [130]])
    assert found["risk"] == pytest.approx([0.07, 0.1, 0.1])
    assert found["load_shed"] == pytest.approx([0, 0, 30])


def test_the_load_of_a_grid_with_one_load_bus_may_be_a_number():
    model = uq.CascadeModel(two_lines(), 0)
    risks = [1.7991e-4, 0.096096, 0.31984]
    assert model(load=[[90], [120], [160]])["risk"] == pytest.approx(risks, rel=1e-4)
    assert model(load=90)["risk"] == pytest.approx(risks[:1], rel=1e-4)
    assert model.explore(load=90).risk == pytest.approx(risks[0], rel=1e-4)
    found = uq.Slicing(1).run(model, {"load": uq.Interval(90, 160)})
    assert tuple(found.mean()) == pytest.approx(risks[::2], rel=1e-4)
    with pytest.raises(uq.UQGridError, match="has length 2, but the model needs 1 value"):
        model(load=[90, 120])
