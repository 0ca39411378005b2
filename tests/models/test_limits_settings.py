"""DCLimitsModel with contingency lists, other dispatches, and limits left out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import uqgrid as uq
from tests.grids import small_grid
from tests.oracles import state_without
from uqgrid.testing import check_model

GRID = uq.read_grid("rts24")
TOWER = uq.Contingency("tower", ["15-21", "15-21#2"])
BUSBAR = uq.Contingency("busbar", ["16-17", "16-19"], [GRID.generator_names[21]])
LISTS = {
    "generators": uq.Contingencies(branches=False, generators=True),
    "events": uq.Contingencies(branches=False, listed=[TOWER, BUSBAR]),
    "pairs": uq.Contingencies(
        order=2,
        branches=False,
        listed=[TOWER, BUSBAR, *(uq.Contingency(n, n) for n in ("2-6", "6-10", "7-8"))],
    ),
}


def loads(share, grid=GRID):
    return {"load": uq.RandomVariable("normal", mean=grid.loads, std=share * grid.loads)}


@pytest.mark.parametrize("name", LISTS)
def test_each_list_matches_a_power_flow_per_outage(name):
    model, causes = (
        uq.DCLimitsModel(GRID, contingencies=LISTS[name]),
        uq.grid.Causes(GRID, LISTS[name]),
    )
    dispatch, branches = uq.grid.dc_opf(GRID), len(GRID.branch)
    worst = [np.abs(dispatch.flows / GRID.ratings).max()]
    for lost in causes.lost(causes.outages()).tolil().rows[:12]:
        lines, units = (
            [k for k in lost if k < branches],
            [k - branches for k in lost if k >= branches],
        )
        flows = state_without(GRID, dispatch.generation, lines, units)[0]
        worst.append(np.nanmax(np.abs(flows) / GRID.ratings))
    faces = model.faces()
    excess = faces.A["load"] @ GRID.loads - faces.b
    after = np.array([name.partition(" after losing ")[2] for name in faces.names])
    names = ["", *map(causes.name, causes.outages()[:12])]
    assert [excess[after == name].max() + 1 for name in names] == pytest.approx(worst, abs=1e-6)
    assert model()["violation"] == pytest.approx(excess.max())


@pytest.mark.parametrize(
    "chosen",
    [
        *LISTS.values(),
        pytest.param(uq.Contingencies(order=2, generators=True), marks=pytest.mark.slow),
    ],
)
def test_screening_a_list_loses_nothing(chosen):
    model = uq.DCLimitsModel(GRID, contingencies=chosen, leave_out_reached=True)
    faces, inputs = model.faces(), loads(0.05)
    rows = faces.A["load"]
    with np.errstate(divide="ignore"):
        each = norm.sf(
            (faces.b - rows @ GRID.loads) / np.linalg.norm(rows * 0.05 * GRID.loads, axis=1)
        )
    found = uq.MirrorDescentIS(1000).run(model, inputs)
    assert found.single_face_bound == pytest.approx(each.max(), rel=1e-6, abs=0)
    near = each > 1e-6 * each.max()
    whole = uq.PolytopeModel(rows[near], faces.b[near])
    whole = uq.MirrorDescentIS(1000).run(whole, {"x": inputs["load"]})
    assert (
        abs(found.value - whole.value)
        <= 4 * np.hypot(found.std_error, whole.std_error) + 1e-4 * whole.value
    )


def test_a_margin_and_a_secure_dispatch_keep_their_distance():
    tight = GRID.scaled(rating=0.7)
    assert uq.DCLimitsModel(tight)()["violation"] == pytest.approx(0, abs=1e-8)
    assert uq.DCLimitsModel(tight, margin=0.1)()["violation"] == pytest.approx(-0.1)
    model = uq.DCLimitsModel(GRID, contingencies=True, dispatch="secure", margin=0.1)
    assert model()["violation"] == pytest.approx(-0.1)
    assert model.replace(dispatch="opf")()["violation"] > -0.1


def test_an_insecure_dispatch_is_never_silent():
    model = uq.DCLimitsModel(GRID.scaled(rating=0.7), contingencies=True, dispatch="secure")
    with pytest.warns(uq.UQGridWarning, match="no secure dispatch existed.*6-10"):
        assert model()["violation"] > 0
    with pytest.warns(uq.UQGridWarning, match="No secure dispatch existed"):
        uq.ALOE(100).run(model.replace(leave_out_reached=True), loads(0.01))


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_schedule_and_capacity_mean_what_they_do_in_the_risk_model(seed):
    rng = np.random.default_rng(seed)
    schedule = uq.grid.dc_opf(GRID).generation * rng.uniform(0.9, 1, (3, len(GRID.gen)))
    capacity = GRID.gen[:, 8] * rng.choice([0.5, 1, 1, 1, 1, 1, 1.2], len(GRID.gen))
    x = {"schedule": schedule, "capacity": capacity, "load": 0.9 * GRID.loads}
    found = uq.DCLimitsModel(GRID, dispatch="case")(**x)["violation"]
    start = np.where(capacity < GRID.gen[:, 8], np.minimum(schedule, capacity), schedule)
    for output, violation in zip(start, found, strict=True):
        gen = GRID.gen.copy()
        gen[:, 1] = output + (0.9 * GRID.loads.sum() - output.sum()) * capacity / capacity.sum()
        flows = uq.grid.dc_power_flow(GRID.scaled(load=0.9).replace(gen=gen)).flows
        assert violation == pytest.approx(np.abs(flows / GRID.ratings).max() - 1, abs=1e-8)


def radial(**settings):
    """A cheap unit at bus 2 fills its 50 MW line; the reference bus serves the rest."""
    gens, lines = [(1, 0, 200, 30), (2, 0, 100, 10)], [(1, 2, 0.1, 50), (1, 3, 0.1, 130)]
    return uq.DCLimitsModel(small_grid({1: 0, 2: 0, 3: 100}, gens, lines), **settings)


def test_the_dispatch_heeds_the_capacity():
    model, load = radial(balance="slack", leave_out="1-3"), loads(0.1, radial().grid)
    with pytest.warns(uq.FailedEvaluationWarning):
        found = model(capacity=[[200, 30], [200, 100], [10, 10]])["violation"]
    assert found == pytest.approx([-0.4, 0, np.nan], abs=1e-8, nan_ok=True)
    # The small unit gives 30 MW, and takes 30 / 230 of the load's error of 10 MW.
    found = uq.ALOE(100).run(model.replace(balance="distributed"), {**load, "capacity": [200, 30]})
    assert found.value == pytest.approx(norm.sf(20 / (10 * 30 / 230)), rel=1e-4, abs=0)
    with pytest.raises(uq.InputError, match="not linear in capacity"):
        uq.ALOE().run(model, {"capacity": uq.RandomVariable("normal", mean=[200, 100], std=1)})


def test_the_cases_own_generators_may_fluctuate():
    model = radial(margin=0.2, balance="slack")
    error = uq.RandomVariable("normal", mean=[0, 0], std=0.05)
    found = uq.MirrorDescentIS(100).run(model, {"generator_error": error})
    assert found.value == pytest.approx(norm.sf(10 / (0.05 * 40)), rel=1e-6)
    schedule = uq.RandomVariable("normal", mean=[60, 40], std=[3, 2])
    again = uq.MirrorDescentIS(100).run(
        radial(dispatch="case", balance="slack"), {"schedule": schedule}
    )
    assert again.value == pytest.approx(found.value, rel=1e-6)


@pytest.mark.parametrize(
    "setting", [{"leave_out": "flow 1-2"}, {"leave_out": ["1-2"]}, {"leave_out_reached": True}]
)
def test_a_reached_limit_can_be_left_out_and_is_listed(setting):
    inputs = loads(0.1, radial().grid)
    hidden = uq.MirrorDescentIS(100).run(radial(), inputs)
    assert hidden.reached == ("flow 1-2",)
    assert all(word in hidden.notes[0] for word in ("margin=", "leave_out=", "leave_out_reached"))
    found = uq.MirrorDescentIS(100).run(radial(**setting), inputs)
    assert found.value == pytest.approx(norm.sf(3)) and found.element_shares == {"1-3": 1}
    assert found.left_out[0].endswith("1-2") and "were left out" in found.summary()
    subset = uq.SubsetSimulation(2000).run(radial(**setting), inputs)
    assert subset.left_out == found.left_out and subset.value < 0.01


def test_one_limit_after_one_outage_can_be_left_out():
    model = uq.DCLimitsModel(GRID, contingencies=LISTS["pairs"])
    names = set(model.faces().names)
    assert (worst := "flow 15-24 after losing tower and busbar") in names
    assert names - set(model.replace(leave_out=worst).faces().names) == {worst}
    rest = model.replace(leave_out_reached=True)
    faces = model.faces()
    reached = {*np.array(faces.names)[faces.A["load"] @ GRID.loads > faces.b]}
    assert reached and set(rest.faces().left_out) == reached and rest()["violation"] < 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"leave_out": ["flow 1-4"]}, "Did you mean"),
        ({"leave_out": ["flow 1-2 after losing 1-3"]}, "no outage is watched"),
        ({"leave_out": ["flow 1-2 after losing 9"], "contingencies": True}, "is no outage"),
        ({"leave_out": ["1-2", "1-3"]}, "Every limit is left out"),
        ({"dispatch": "secure"}, "Add contingencies"),
        ({"dispatch": "case", "margin": 0.1}, "keeps your schedule"),
        ({"contingencies": uq.Contingencies(listed=[TOWER])}, "has no branch"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(uq.InputError, match=message):
        radial(**settings)


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", ["opf", "case", "secure"])
def test_slopes_and_proofs_keep_the_contract(dispatch):
    kinds, chosen = ["thermal", "generation"], uq.Contingencies(generators=True)
    model = uq.DCLimitsModel(
        GRID, kinds, dispatch=dispatch, contingencies=chosen, generation_buses=[3]
    )
    inputs = {
        **loads(0.1),
        "generation": uq.Interval(0, 100),
        "generator_error": uq.RandomVariable("normal", mean=np.zeros(len(GRID.gen)), std=0.1),
    }
    check_model(model, inputs)
    check_model(model.replace(limits=["thermal"]), inputs)


def test_the_proven_worst_case_is_attained():
    model = uq.DCLimitsModel(GRID, contingencies=True)
    found = uq.Slicing().run(model, {"load": uq.Interval.around(GRID.loads, 0.1)})
    assert found.proven_upper == pytest.approx(found.upper, abs=1e-8)
    assert (found.proven_lower <= found.lower).all()
