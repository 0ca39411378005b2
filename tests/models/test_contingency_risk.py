"""The risk over any contingency list, against a fresh power flow for each outage."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.grid.test_contingencies import awkward_list
from tests.grids import random_grid, reference, small_grid
from tests.oracles import state_without
from uqgrid.grid import Contingencies, Contingency, dc_opf
from uqgrid.models.security import _contingency_model

seeds = st.integers(0, 10**6)
PLANNING = reference("rts24_planning")
TOWER = Contingency("tower 15-21", branches=["15-21", "15-21#2"], rate=1e-5)


def quietly(work, *args, **kwargs):
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        return work(*args, **kwargs)


def awkward_model(seed, order, kind=uq.LODFRiskModel, **fields):
    """Its ratings are close to the flows at the case's schedule."""
    grid = random_grid(seed).with_generator_failure_rates(3e-3)
    flows = abs(state_without(grid, grid.gen[:, 1])[0])
    tight = 3 + flows * np.random.default_rng(seed).uniform(0.9, 1.8, len(flows))
    grid = grid.with_ratings(np.where(np.isinf(grid.ratings), np.inf, tight))
    return quietly(kind, grid, contingencies=awkward_list(grid, seed, order), **fields)


def varied(model, count, seed=0):
    """Samples in which every input differs."""
    rng, x = np.random.default_rng(seed), {}
    for name, spec in model.input_specs().items():
        if name == "wind_speed":
            x[name] = rng.uniform(5, 14, (count, len(spec.labels)))
        elif len(spec.labels):
            x[name] = spec.default * rng.uniform(0.8, 1.2, (count, len(spec.labels)))
    return x


def brute_force(model, x):
    """Every output of one sample at the case's schedule."""
    nominal, chosen = model.grid, model.contingencies
    bus, gen = nominal.bus.copy(), nominal.gen.copy()
    bus[nominal.load_rows, 2], gen[:, 8] = x["load"], x["capacity"]
    grid = nominal.replace(bus=bus, gen=gen)
    schedule = np.where(
        x["capacity"] < nominal.gen[:, 8], np.minimum(x["schedule"], x["capacity"]), x["schedule"]
    )
    flows, generation, _ = state_without(grid, schedule, nominal=nominal)
    weather = np.maximum((x["wind_speed"] / 8) ** 2, 1)
    causes = [({k}, set(), x["failure_rate"][k] * weather[k]) for k in range(len(flows))]
    causes += [(set(), {g}, rate) for g, rate in enumerate(x["generator_failure_rate"])]
    for event, rate in zip(chosen.listed, x["listed_rate"], strict=True):
        lines = {grid.branch_names.index(name) for name in event.branches}
        units = {grid.generator_names.index(name) for name in event.generators}
        exposed = [weather[k] for k in lines if grid.in_service[k]]
        causes.append((lines, units, rate * (np.mean(exposed) if exposed else 1)))
    expected = np.array(
        [
            rate * (grid.in_service[list(lines)].any() or grid.gen_in_service[list(units)].any())
            for lines, units, rate in causes
        ]
    )

    found = {
        name: np.zeros(np.shape(spec.labels or 0)) for name, spec in model.output_specs().items()
    }
    found["unlisted_probability"] += 1 - np.exp(-expected.sum())
    already = np.maximum(10 * abs(flows) / x["rating"] - 9, 0)
    for size in range(1, chosen.order + 1):
        for members in map(list, combinations(np.flatnonzero(expected), size)):
            chance = np.expm1(expected[members]).prod() * np.exp(-expected.sum())
            lines, units = (set().union(*(causes[c][k] for c in members)) for k in range(2))
            lines = [k for k in lines if grid.in_service[k]]
            units = [g for g in units if grid.gen_in_service[g]]
            after, _, lost = state_without(grid, generation, lines, units, nominal)
            scores = np.maximum(10 * abs(after) / x["rating"] - 9, 0)
            found["risk"] += chance * scores.sum()
            found["contingency_risk"][members] += chance * scores.sum() / size
            found["branch_risk"] += chance * scores
            found["standing_risk"] += chance * np.minimum(scores, already).sum()
            found["overload_probability"] += chance * (scores > 1).any()
            nearness = np.maximum(abs(after) / x["rating"] - 0.97, 0).sum() / 0.03
            found["smooth_overload_probability"] += chance * (1 - 1 / (1 + nearness) ** 2)
            found["unlisted_probability"] -= chance
            found["islanding_risk"] += chance * lost
            found["load_cut_off"][members] += lost * (size == 1)
    return {
        name: found[name]
        for name in found.keys() - {"cost", "load_shed", "spill", "generator_output"}
    }


def check_against_brute_force(seed, order):
    model = awkward_model(seed, order, dispatch="case")
    x = varied(model, 3, seed)
    x["load"] *= 1 + seed % 3
    found = quietly(model, **x)
    for name, values in brute_force(model, {name: x[name][1] for name in x}).items():
        assert_allclose(found[name][1], values, rtol=1e-7, atol=1e-11, err_msg=name)


@settings(max_examples=3)
@given(seeds)
def test_every_output_equals_brute_force(seed):
    check_against_brute_force(seed, 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_every_output_of_order_two_equals_brute_force(seed):
    check_against_brute_force(seed, 2)


@pytest.mark.parametrize("name, expected", PLANNING["contingencies"].items())
def test_the_reference_lists(rts24, name, expected):
    listed = [TOWER] * ("tower" in name)
    chosen = Contingencies(order=int(name[6]), generators="generators" in name, listed=listed)
    grid = rts24.with_generator_failure_rates(PLANNING["generator_failure_rate"])
    rates = grid.failure_rates * (300 if "x 300" in name else 1)
    found = uq.LODFRiskModel(grid, contingencies=chosen)(failure_rate=rates)
    assert {output: found[output][0] for output in expected} == pytest.approx(expected, rel=1e-6)


def test_a_capacity_is_the_same_as_a_pmax_in_the_case(rts24):
    capacity = rts24.gen[:, 8] * np.random.default_rng(0).uniform(0.95, 1.2, len(rts24.gen))
    gen = rts24.gen.copy()
    gen[:, 8] = capacity
    chosen = Contingencies(order=2, generators=True)
    found = uq.LODFRiskModel(rts24, contingencies=chosen)(capacity=capacity)
    for name, values in uq.LODFRiskModel(rts24.replace(gen=gen), contingencies=chosen)().items():
        assert_allclose(found[name], values, rtol=1e-7, atol=1e-12, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "steady",
    [
        ("capacity",),
        (
            "capacity",
            "rating",
            "wind_speed",
            "failure_rate",
            "generator_failure_rate",
            "listed_rate",
        ),
    ],
)
def test_the_compiled_loops_agree_with_numpy(steady, monkeypatch):
    model = awkward_model(4, 2, dispatch="case")
    x = {name: values for name, values in varied(model, 300).items() if name not in steady}

    def everything():
        only = {"only": model.evaluate_outputs(x, ["risk"])["risk"]}
        return quietly(model, **x) | model.gradient(x) | only

    plain = everything()
    monkeypatch.setattr(_contingency_model, "_COMPILED_FROM", 0)
    for name, values in everything().items():
        assert_allclose(values, plain[name], rtol=1e-9, atol=1e-13, err_msg=name)
    assert plain["standing_risk"].any() and plain["capacity"].any()


@pytest.mark.parametrize(
    "name", ["risk", "branch_risk", "overload_probability", "load_cut_off", "cost"]
)
def test_one_output_comes_alone_and_unchanged(name):
    model = awkward_model(2, 1)
    x = varied(model, 5)
    found = model.evaluate_outputs(x, [name])
    assert list(found) == [name]
    assert_allclose(found[name], quietly(model, **x)[name], rtol=1e-12)


def test_overloads_count_also_below_a_threshold_above_one():
    grid = small_grid({1: 0, 2: 110}, [(1, 0, 500, 10)], [(1, 2, 0.1, 100)] * 2)
    found = uq.LODFRiskModel(grid, severity_threshold=1.2)()
    assert found["risk"] == 0
    assert_allclose(found["overload_probability"], 2 * np.expm1(1e-3) * np.exp(-2e-3))


def test_a_line_that_the_dispatch_holds_at_its_rating_is_not_overloaded():
    lines = [(1, 2, 0.1, 70), (2, 3, 0.1, 99), (2, 3, 0.1, 99)]
    grid = small_grid({1: 0, 2: 50, 3: 40}, [(1, 0, 500, 10), (2, 0, 500, 20)], lines)
    found = uq.LODFRiskModel(grid)()
    assert found["overload_probability"] == 0
    assert found["standing_risk"] == pytest.approx(found["risk"])
    assert found["risk"] > 0


def test_a_severity_that_declares_its_start_sees_only_high_loadings(rts24):
    seen = []

    class Squared(uq.LODFRiskModel):
        def severity(self, loading):
            seen.append(loading.size)
            return np.maximum(loading - 0.8, 0) ** 2

    whole, all_seen = Squared(rts24)(), sum(seen)
    model = Squared(rts24, severity_start=0.8)
    model()
    seen.clear()
    for name, values in model().items():
        assert_allclose(values, whole[name], rtol=1e-12)
    assert sum(seen) < all_seen / 4
    with pytest.raises(uq.ModelError, match=r"not 0 at a loading of 0\.80"):
        Squared(rts24, severity_start=0.9)()


def test_a_listed_event_that_repeats_a_branch_is_warned_of(rts24):
    events = [Contingency("line", "14-16", rate=1e-4), Contingency("unit", (), "gen 18", 1e-3)]
    with pytest.warns(uq.UQGridWarning, match="'line'.*set branches=False"):
        uq.LODFRiskModel(rts24, contingencies=Contingencies(listed=events))
    with pytest.warns(uq.UQGridWarning, match="'unit'.*set generators=False"):
        uq.LODFRiskModel(rts24, contingencies=Contingencies(1, False, True, events))
    alone = uq.LODFRiskModel(rts24, contingencies=Contingencies(branches=False, listed=events))
    assert alone.output_specs()["contingency_risk"].labels == ("line", "unit")


def test_windings_fail_together_at_the_mean_of_their_rates(rts24):
    rows, rates = [24, 25], rts24.failure_rates.copy()
    rates[rows] = 1e-5, 3e-5
    grouped = uq.LODFRiskModel(rts24.replace(branch_groups={"T": tuple(rows)}))(failure_rate=rates)
    rates[rows] = 0
    listed = uq.LODFRiskModel(rts24, contingencies=Contingencies(listed=TOWER))
    expected = listed(failure_rate=rates, listed_rate=2e-5)["contingency_risk"]
    assert_allclose(grouped["contingency_risk"], expected)


def test_a_storm_is_warned_of_later_with_order_two(rts24):
    rates = 300 * rts24.failure_rates
    with pytest.warns(uq.UQGridWarning, match=r"unlisted_probability.*Contingencies\(order=2\)"):
        uq.LODFRiskModel(rts24)(failure_rate=rates)
    pairs = uq.LODFRiskModel(rts24, contingencies=Contingencies(order=2))
    pairs(failure_rate=rates)
    with pytest.warns(uq.UQGridWarning, match="rates, or shorten the horizon"):
        pairs(failure_rate=4 * rates)


@pytest.mark.parametrize(
    "fields, inputs, message",
    [
        ({"contingencies": [TOWER]}, {}, r"Contingencies\(listed=events\)"),
        ({"contingencies": {"listed": [TOWER.replace(rate=None)]}}, {}, "events 'tower 15-21'"),
        ({}, {"generator_failure_rate": np.zeros(33)}, "needs contingencies with generators=True"),
        ({"severity_start": 0.5}, {}, "set severity_threshold"),
    ],
)
def test_a_bad_setting_gets_a_remedy(rts24, fields, inputs, message):
    with pytest.raises(uq.InputError, match=message):
        uq.LODFRiskModel(rts24, **fields)(**inputs)


def test_the_table_of_overloads_equals_brute_force(rts24):
    model = uq.LODFRiskModel(rts24, contingencies=Contingencies(listed=TOWER))
    table, state = model.overloads(load=1.05 * rts24.loads), dc_opf(rts24.scaled(load=1.05))
    found, names = model(load=1.05 * rts24.loads), rts24.branch_names
    assert table.risk == pytest.approx(found["risk"][0])
    assert table.share.sum() == pytest.approx(1)
    assert (np.diff(table["share"]) < 1e-7).all()
    for row in [*table][:8]:
        lost = [24, 25] if row["outage"] == TOWER.name else [names.index(row["outage"])]
        line = names.index(row["branch"])
        after = state_without(rts24.scaled(load=1.05), state.generation, lost)[0]
        loadings = abs(np.array([state.flows[line], after[line]])) / rts24.ratings[line]
        assert_allclose([row["before"], row["after"]], loadings)
    assert f"and {len(table) - 15} more pairs" in str(table)


def test_an_explanation_agrees_with_the_outputs():
    model = awkward_model(4, 2)
    x = varied(model, 40)
    found, explanation = quietly(model, **x), model.explain_samples(x)
    by_branch = list(explanation.by_component["branch_risk"].values())
    assert_allclose(by_branch, found["branch_risk"].mean(axis=0), atol=1e-14)
    by_cause = 100 * found["contingency_risk"].mean(axis=0) / found["risk"].mean()
    assert_allclose(
        explanation.tables["outages_at_risk"]["% of risk"][:5], sorted(by_cause)[:-6:-1]
    )
    assert model.grid.branch_names[np.argmax(by_branch)] in explanation.sentences[0]


def test_an_explanation_in_closed_form():
    lines = [(1, 2, 0.1, 100)] * 2 + [(1, 3, 0.1, 100)] + [(1, 4, 0.1, 100)] * 4
    grid = small_grid({1: 0, 2: 80, 3: 95, 4: 1}, [(1, 0, 500, 10)], lines)
    loads = np.array([[80, 95, 1], [110, 95, 1], [130, 95, 1]])
    explanation = uq.LODFRiskModel(grid).explain_samples({"load": loads})
    lone, table = np.expm1(1e-3) * np.exp(-7e-3), explanation.tables["overloads"]
    assert table["outage"] == ["(already high: 6 outages)", "1-2", "1-2#2"]
    assert table["branch"] == ["1-3", "1-2#2", "1-2"]
    assert_allclose([table[k][1] for k in ("before, %", "after, %", "highest, %")], [60, 120, 130])
    assert_allclose(table["overloads a year"], np.array([0, 2, 2]) * 8760 * lone / 3)
    assert_allclose(table["% of risk"], np.array([3, 2, 2]) * 100 / 7)
    assert "one branch is already past 90 %: 1-3 at 95 %" in explanation.sentences[2]
    assert (
        "most often 1-2 (5.8 times a year, mostly after the outage of 1-2#2)"
        in explanation.sentences[3]
    )
    assert "makes 43 % of the risk" in explanation.sentences[2]


def test_a_risk_of_zero_comes_with_the_highest_loading():
    grid = small_grid({1: 0, 2: 30}, [(1, 0, 500, 10)], [(1, 2, 0.1, 100), (1, 2, 0.1, 80)])
    model = uq.LODFRiskModel(grid)
    said = " ".join(model.explain_samples({"load": np.array([[30.0], [32.0]])}).sentences)
    assert "The risk is 0 in the 2 samples" in said
    assert "is 40 %, on 1-2#2 after the outage of 1-2." in said
    assert "highest loading is 37.5%" in str(model.overloads())


def test_a_study_with_a_list_is_saved_whole(rts24, tmp_path):
    model = uq.LODFRiskModel(rts24, contingencies=Contingencies(generators=True, listed=TOWER))
    inputs = {"listed_rate": uq.RandomVariable("uniform", lower=[1e-6], upper=[1e-4])}
    study = uq.Study(model=model, inputs=inputs, analyses={"mc": uq.MonteCarlo(20)}, seed=1)
    study.run()
    study.save(tmp_path / "a.uq")
    loaded = uq.Study.load(tmp_path / "a.uq")
    assert loaded.model == model
    assert loaded.results["mc"].explanation == study.results["mc"].explanation
