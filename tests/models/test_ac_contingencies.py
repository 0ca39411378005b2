"""Any contingency list and any schedule on AC flow, against a fresh PYPOWER flow for each set."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import uqgrid as uq
from tests.ac_oracles import after_outage, balanced, pypower_flow
from tests.grid.test_ac_flow import case, changed
from tests.grids import random_grid, small_grid
from tests.models.test_ac_risk import CHANCE, two_lines
from uqgrid.grid import Contingencies, Contingency, ac_opf
from uqgrid.grid.ac._outage_flows import OutageFlows

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*passed their reactive limits"),
    pytest.mark.filterwarnings("ignore:.*(outage diverged|schedule missed)"),
]
RATE = 1e-3
SCORING = {"severity_threshold": 0.2, "voltage_limits": (1.0, 1.01)}


def with_rates(grid):
    return grid.with_failure_rates(RATE).with_generator_failure_rates(RATE)


def lossy(seed):
    grid = changed(random_grid(seed, tightness=3), "branch", slice(None), [2, 4], (0.01, 0.02))
    return with_rates(grid)


def assert_as_fresh_flows(model, state, causes, order=1, **inputs):
    """``causes`` maps each name to the rows of its branches and of its generators."""
    grid, names = model.grid, list(model.output_specs()["contingency_risk"].labels)
    risk, voltage, diverged = np.zeros((3, len(names)))
    by_branch, by_bus, overloads = np.zeros(len(grid.branch)), np.zeros(len(grid.bus)), 0
    for lost in [c for size in range(1, order + 1) for c in combinations(causes, size)]:
        chance = np.expm1(RATE) ** len(lost) * np.exp(-RATE * len(causes))
        places = [names.index(name) for name in lost]
        elements = ({row for name in lost for row in causes[name][kind]} for kind in (0, 1))
        after = after_outage(grid, state, *elements, model.flow, inputs.get("capacity"))
        if after is None or np.fmin.reduce(after[1]) < 0.3:
            diverged[places] += 1 / len(lost)
            continue
        loadings = after[0] / grid.ratings
        scores = chance * np.maximum(10 * loadings - 2, 0)
        volts = chance * 20 * np.nan_to_num(abs(after[1] - np.clip(after[1], 1, 1.01)))
        risk[places] += scores.sum() / len(lost)
        voltage[places] += volts.sum() / len(lost)
        by_branch, by_bus = by_branch + scores, by_bus + volts
        overloads += chance * (loadings > 1).any()
    found = {name: values[0] for name, values in model(**inputs).items()}
    np.testing.assert_allclose(found["contingency_diverged"], diverged)
    expected = {"contingency_risk": risk, "contingency_voltage_risk": voltage}
    for name, values in expected.items():
        np.testing.assert_allclose(found[name][diverged == 0], values[diverged == 0], 2e-5, 1e-9)
    if not diverged.any():
        np.testing.assert_allclose(found["branch_risk"], by_branch, 2e-5, 1e-9)
        np.testing.assert_allclose(found["bus_voltage_risk"], by_bus, 2e-5, 1e-9)
        assert found["overload_probability"] == pytest.approx(overloads)
    assert found["bus_voltage_risk"].sum() == pytest.approx(found["voltage_risk"])
    assert found["contingency_voltage_risk"].sum() == pytest.approx(found["voltage_risk"])
    np.testing.assert_allclose(found["generator_output"], state.generation, atol=1e-3)
    assert risk.sum() > 0


def each_element(grid):
    causes = {grid.branch_names[k]: ([k], []) for k in np.flatnonzero(grid.in_service)}
    return causes | {grid.generator_names[k]: ([], [k]) for k in np.flatnonzero(grid.gen[:, 7])}


@pytest.mark.parametrize("order", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_generators_and_cuts_of_two_branches(order):
    grid = with_rates(case("case9").scaled(load=0.7))
    listed = Contingencies(order=order, generators=True)
    model = uq.ACRiskModel(grid, "apparent", contingencies=listed, **SCORING)
    assert_as_fresh_flows(model, ac_opf(grid), each_element(grid), order)


@pytest.mark.slow
@settings(max_examples=2)
@given(st.integers(0, 1000))
def test_pairs_on_awkward_grids_at_any_schedule_and_capacity(seed):
    grid, rng = lossy(seed), np.random.default_rng(seed)
    assume(len(grid.bus) < 8)
    capacity = grid.gen[:, 8] * rng.uniform(1, 2, len(grid.gen)) * grid.gen[:, 7]
    schedule = rng.uniform(0, 40, len(grid.gen)) * grid.gen[:, 7]
    listed = Contingencies(order=2, generators=True)
    model = uq.ACRiskModel(grid, contingencies=listed, dispatch="case", **SCORING)
    state = balanced(grid, schedule, capacity)
    assert_as_fresh_flows(model, state, each_element(grid), 2, schedule=schedule, capacity=capacity)


def test_elements_lost_together_from_a_schedule_without_costs(rts24):
    lost = {"tower": ([24, 25], []), "plant": ([], [11, 12, 13]), "busbar": ([11, 12, 10], [8])}
    events = [
        Contingency(
            name,
            [rts24.branch_names[row] for row in branches],
            [rts24.generator_names[row] for row in generators],
            RATE,
        )
        for name, (branches, generators) in lost.items()
    ]
    listed = Contingencies(branches=False, listed=events)
    grid = rts24.replace(gencost=None)
    model = uq.ACRiskModel(grid, contingencies=listed, dispatch="case", **SCORING)
    assert_as_fresh_flows(model, balanced(grid, *grid.gen[:, [1, 8]].T), lost)


def test_a_solved_case_keeps_its_own_flow():
    grid = with_rates(case("case30"))
    solved = pypower_flow(grid.to_ppc())
    model = uq.ACRiskModel(grid, dispatch="case", severity_threshold=0)
    table = model.overloads(schedule=solved["gen"][:, 1])
    rows = [grid.branch_names.index(name) for name in table["branch"]]
    expected = abs(solved["branch"][:, [13, 15]]).max(axis=1) / grid.ratings
    np.testing.assert_allclose(table["before"], expected[rows], atol=1e-6)
    assert table["share"].sum() == pytest.approx(1)


@pytest.mark.parametrize("limited", [False, True])
def test_outages_solved_together_equal_newtons_method_for_each(rts24, limited, monkeypatch):
    listed = Contingencies(generators=True)
    model = uq.ACRiskModel(rts24, contingencies=listed, reactive_limits=limited, **SCORING)
    together = model()
    unsolved = lambda self, cases: (cases["found"].copy(), ~cases["found"].any(axis=0))  # noqa: E731
    monkeypatch.setattr(OutageFlows, "_together", unsolved)
    for name, values in model().items():
        np.testing.assert_allclose(together[name], values, 1e-5, 1e-10, err_msg=name)


def test_margin_capacity_and_minimum_outputs_equal_a_changed_case(rts24):
    capacity = rts24.gen[:, 8].copy()
    capacity[[2, 22]] = 10, 450
    grid = changed(rts24, "gen", slice(None), [8, 9], np.column_stack([capacity, 0 * capacity]))
    tight = uq.ACRiskModel(grid.scaled(rating=0.9), emergency_rating=rts24.ratings)()
    found = uq.ACRiskModel(rts24, margin=0.1, minimum_outputs=False)(capacity=capacity)
    for name in ("risk", "cost", "voltage_risk"):
        assert found[name] == pytest.approx(tight[name], rel=1e-4)


def test_the_cascading_index_takes_the_same_lists():
    grid = small_grid({1: 0, 2: 150}, [(1, 0, 300, 10), (2, 0, 50, 20)], [(1, 2, 0.01, 100)] * 2)
    listed = Contingencies(order=2, generators=True)
    ac, dc = (
        uq.CEIModel(grid, flow, contingencies=listed, dispatch="case") for flow in ("ac", "dc")
    )
    expected = dc(schedule=[120, 30])["cei"]
    assert expected.min() == 0 < expected.max()
    np.testing.assert_allclose(ac(schedule=[120, 30])["cei"], expected, atol=1e-5)


@pytest.mark.parametrize("setting", [{"dispatch": "secure"}, {"risk_price": 10.0}])
def test_dc_settings_are_refused(rts24, setting):
    with pytest.raises(uq.InputError, match="not offered on AC flow"):
        uq.ACRiskModel(rts24, **setting)
    with pytest.raises(uq.InputError, match=r"not offered on AC flow|LODFRiskModel"):
        uq.CEIModel(rts24, "ac", **setting)


def test_a_schedule_that_the_intact_grid_cannot_carry_has_failed():
    with pytest.warns(uq.FailedEvaluationWarning):
        found = uq.ACRiskModel(two_lines(100), dispatch="case")(load=[[900], [100]])
    assert all(np.isnan(v[0]).all() and not np.isnan(v[1]).any() for v in found.values())


def test_generators_beyond_their_reactive_limits_are_warned_of():
    grid = small_grid({1: 0, 2: 250}, [(1, 0, 999, 10), (2, 0, 0, 10)], [(1, 2, 0.2, 400)] * 2)
    grid = changed(changed(grid, "bus", slice(None), [11, 12], 1), "gen", 1, 3, 40)
    with pytest.warns(uq.UQGridWarning, match="reactive_limits=True"):
        found = uq.ACRiskModel(grid)(load=[[250], [100]])
    assert found["beyond_reactive_limits"].tolist() == [2, 0]
    assert uq.ACRiskModel(grid, reactive_limits=True)()["beyond_reactive_limits"] == 0
    # One line takes 500 * (1 - cos 30°) = 67 Mvar at either end.
    assert "up to 26.99 Mvar at bus 2" in uq.ACRiskModel(grid).explain_samples({}).sentences[-1]


def test_the_explanation_names_the_outages_and_buses_concerned():
    lines = [(1, 2, 0.2, 400), (1, 2, 0.2, 400), (1, 3, 0.1, 400)]
    grid = small_grid({1: 0, 2: 100, 3: 10}, [(1, 0, 999, 10)], lines)
    model = uq.ACRiskModel(changed(grid, "bus", 0, [11, 12], 1.1))
    loads = [[400, 10], [290, 10]]
    explanation, chance = model.explain_samples({"load": loads}), CHANCE * np.exp(-1e-3)
    collapses, low = (
        explanation.tables[name] for name in ("diverged_outages", "voltage_violations")
    )
    assert (collapses["outage"], collapses["voltage falls most at"]) == (
        ["1-2", "1-2#2"],
        ["2", "2"],
    )
    assert collapses["times a year"] == pytest.approx(8760 * chance / 2)
    volts = np.sqrt(1.21 / 2 + np.sqrt(1.21**2 / 4 - (0.2 * 2.9) ** 2))
    assert (low["bus"], low["worst, p.u."]) == (["2", "2"], pytest.approx(volts, abs=1e-5))
    assert sum(sum(table["% of voltage risk"]) for table in (collapses, low)) == pytest.approx(100)
    assert "no solution after the outage of 1-2" in " ".join(explanation.sentences)
    assert model(load=loads)["divergence_probability"] == pytest.approx([2 * chance, 0])


def test_a_light_load_that_the_generators_cannot_absorb_has_no_state():
    # Held at their lower limits for good, they would end 0.1 per unit below their set points.
    grid = case("case39").with_failure_rates(0.4, per="year")
    model, shares = uq.ACRiskModel(grid, dispatch="case", reactive_limits=True), np.c_[[0.62, 0.55]]
    with pytest.warns(uq.UQGridWarning):
        found = model(load=shares * grid.loads, schedule=shares * grid.gen[:, 1])
    assert found["high_voltage_risk"][0] > 0 and np.isnan(found["high_voltage_risk"][1])


@pytest.mark.slow
def test_generators_leave_limits_that_their_regulators_would_leave():
    grid = case("case2383wp")
    scheduler = uq.ACRiskModel(grid, dispatch="case", reactive_limits=True)._ac_solvers()[0]
    (state,) = scheduler.solve([(grid.loads, grid.gen[:, 1], None)])
    above = np.abs(state.voltage[grid.gen_bus_rows]) - grid.gen[:, 5]
    mvar = state.generation.imag * grid.base_mva
    for side, limit in ((1, 4), (-1, 3)):
        off = side * above > 1e-5
        assert off.any()
        np.testing.assert_allclose(mvar[off], grid.gen[off, limit], atol=1e-3)
