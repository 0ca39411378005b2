"""The secure and the risk-priced dispatch, against reference optima and a program of all pairs."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog

import uqgrid as uq
from tests.grids import pglib, random_grid, reference, small_grid
from tests.oracles import AngleProgram, flows_without
from uqgrid.grid import Causes, Contingencies, Contingency, dc_opf
from uqgrid.grid import columns as col
from uqgrid.grid.dc import DCNetwork, DCOutages
from uqgrid.models import with_defaults

PLANNING = reference("rts24_planning")
RTS = uq.read_grid("rts24")
MESHED = RTS.with_failure_rates(
    np.where(np.isin(np.arange(38), PLANNING["bridge_rows"]), 0, RTS.failure_rates)
)
LISTS = [Contingencies(), Contingencies(generators=True), Contingencies(order=2)]
seeds = st.integers(0, 10**6)
quiet = pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")


@pytest.fixture(params=[False, True], ids=["rows", "bundles"])
def bundled(request, monkeypatch):
    if request.param:
        monkeypatch.setattr("uqgrid.grid.dc.opf._dispatcher._MOST_ROWS", 0)


def without_bridges(grid):
    rows = np.setdiff1d(np.arange(len(grid.branch)), uq.grid.bridges(grid))
    names = [grid.branch_names[row] for row in rows]
    events = [
        Contingency(n, n, rate=grid.failure_rates[r]) for n, r in zip(names, rows, strict=True)
    ]
    return Contingencies(branches=False, listed=events)


@pytest.mark.parametrize("price", PLANNING["risk_price"])
def test_priced_optima_equal_clarabels(price, bundled):
    found = uq.LODFRiskModel(MESHED.scaled(rating=0.7), risk_price=float(price))()
    assert found["cost"][0] == pytest.approx(PLANNING["risk_price"][price]["cost"], rel=1e-6)
    assert found["risk"][0] == pytest.approx(PLANNING["risk_price"][price]["risk"], rel=1e-4)


def test_the_secure_optimum_equals_clarabels(bundled):
    grid, expected = MESHED.scaled(rating=0.8), PLANNING["secure"]
    outages = without_bridges(grid)
    found = uq.LODFRiskModel(grid, dispatch="secure", contingencies=outages)()
    assert found["cost"][0] == pytest.approx(expected["cost"], rel=1e-6)
    assert found["risk"][0] == pytest.approx(expected["risk"], rel=1e-4)
    assert found["insecurity"][0] == found["overload_probability"][0] == 0
    assert dc_opf(grid, contingencies=outages).cost == pytest.approx(expected["cost"], rel=1e-6)


def test_what_cannot_be_secured_is_named_and_true():
    grid = RTS.scaled(rating=0.7)
    with pytest.warns(uq.UQGridWarning, match="no secure dispatch.*2-6 after the loss of 6-10"):
        found = dc_opf(grid, secure=True)
    expected = {}
    for lost, outage in enumerate(grid.branch_names):
        excess = np.abs(flows_without(grid, found.generation, lost)[0]) - grid.ratings
        expected |= {
            (outage, grid.branch_names[r]): excess[r] for r in np.flatnonzero(excess > 1e-5)
        }
    assert {pair[:2]: pair[2] for pair in found.unsecured} == pytest.approx(expected)

    model = uq.LODFRiskModel(grid, dispatch="secure")
    with pytest.warns(uq.UQGridWarning) as caught:
        assert model()["insecurity"][0] == pytest.approx(sum(expected.values()))
        model(load=np.outer([1, 1.01, 0.5], grid.loads))
    said = " ".join(str(warning.message) for warning in caught)
    assert "left 2-6 after the loss of 6-10" in said
    assert "In 2 of 3 evaluations of LODFRiskModel, the worst overload" in said
    table = model.unsecured()
    assert set(zip(table["outage"], table["branch"], strict=True)) == set(expected)


def test_the_worst_pairs_of_many_samples_make_one_warning():
    model = uq.LODFRiskModel(RTS.scaled(rating=0.55), dispatch="secure")
    loads = RTS.loads * np.random.default_rng(1).uniform(0.5, 1.1, (60, len(RTS.loads)))
    with pytest.warns(uq.UQGridWarning) as caught:
        model(load=loads)
    (said,) = (str(w.message) for w in caught if "worst overload" in str(w.message))
    table, worst = model.unsecured(load=loads), {}
    for sample, branch, outage in zip(
        table["sample"], table["branch"], table["outage"], strict=True
    ):
        worst.setdefault(sample, f"{branch} after the loss of {outage}")
    (pair, count), *others = Counter(worst.values()).most_common()
    assert said.startswith(f"In {len(worst)} of 60") and f"was on {pair} ({count}), " in said
    assert said.endswith(f" and {len(others) - 2} more.")


def test_two_equal_lines_carry_only_what_one_can():
    grid = small_grid({1: 0, 2: 150}, [(1, 0, 200, 10), (2, 0, 200, 30)], [(1, 2, 0.1, 100)] * 2)
    assert_allclose(dc_opf(grid, secure=True).generation, [100, 50])
    assert_allclose(dc_opf(grid, emergency_rating=[120, 120]).generation, [120, 30])
    assert uq.LODFRiskModel(grid, dispatch="secure", margin=0.1)()["cost"][0] == pytest.approx(2700)
    # A MW beyond 90 adds 0.1 of severity to each of two outages, and saves 20.
    chance = np.expm1(1e-3) * np.exp(-2e-3)
    for factor, cost in (0.99, 1500), (1.01, 2700):
        model = uq.LODFRiskModel(grid, risk_price=factor * 20 / (0.2 * chance))
        assert model()["cost"][0] == pytest.approx(cost)


def least_total(grid, outages, prices, start, tolls):
    """By HiGHS, the least ``prices @ generation`` plus the tolls on all flows above ``start``."""
    program, lost = AngleProgram(grid), Causes(grid, outages).outages()
    rated = np.flatnonzero(np.isfinite(grid.ratings) & grid.in_service)
    line, outage = np.tile(rated, len(lost)), np.repeat(lost, len(rated))
    rows = DCOutages(DCNetwork(grid), Causes(grid, outages)).rows(line, outage)
    flows, units = rows[:, np.flatnonzero(grid.in_service)], rows[:, len(grid.branch) :]
    gap = sparse.csr_matrix((len(line), len(program.lower) - flows.shape[1] - units.shape[1]))
    rows, slack = sparse.hstack([units, gap, flows]), -sparse.eye(len(line))
    upper = np.where(program.relief, 0, program.upper)
    return linprog(
        np.r_[np.pad(prices, (0, len(upper) - len(prices))), tolls(line, outage)],
        sparse.bmat([[rows, slack], [-rows, slack]]),
        np.tile(start * grid.ratings[line], 2),
        sparse.hstack([program.equal, sparse.csr_matrix((len(program.target), len(line)))]),
        program.target,
        [*zip(program.lower, upper, strict=True)] + [(0, None)] * len(line),
    ).fun


def polynomial_grid(seed, tightness=0.7):
    grid = random_grid(seed, "tied", tightness).with_generator_failure_rates(2e-3)
    gencost = grid.gencost.copy()
    gencost[:, 4] = np.random.default_rng(seed).choice([0, 0.03], len(gencost)) * (seed % 2)
    return grid.replace(gencost=gencost)


def check_optimal(grid, outages, price):
    """A convex cost is least where no other dispatch is cheaper at its marginal costs."""
    model = uq.LODFRiskModel(grid, contingencies=outages, risk_price=price)
    x = with_defaults(model, {})
    output = model._operate(x).generation[:, 0]
    marginal = grid.gencost[:, 5] + 2 * grid.gencost[:, 4] * output

    def tolls(line, outage):
        return 10 * price * model._outage_chances(x, outage)[:, 0] / grid.ratings[line]

    total = marginal @ output + price * model()["risk"][0]
    assert total == pytest.approx(least_total(grid, outages, marginal, 0.9, tolls), rel=1e-7)

    found = dc_opf(grid, contingencies=outages)
    least = least_total(grid, outages, 0 * marginal, 1, lambda line, _: np.ones(len(line)))
    assert sum(pair[2] for pair in found.unsecured) == pytest.approx(least, rel=1e-5, abs=1e-4)
    if not found.unsecured:
        marginal = grid.gencost[:, 5] + 2 * grid.gencost[:, 4] * found.generation
        cheapest = least_total(grid, outages, marginal, 1, lambda line, _: np.full(len(line), 1e8))
        assert marginal @ found.generation == pytest.approx(cheapest, rel=1e-7)


@quiet
@pytest.mark.slow
def test_random_grids_are_optimal_by_highs(bundled):
    @settings(max_examples=15)
    @given(seeds, st.sampled_from(LISTS), st.sampled_from([1e3, 1e4, 1e6]))
    def check(seed, outages, price):
        grid = polynomial_grid(seed)
        assume(AngleProgram(grid).least_relief() == 0)
        check_optimal(grid, outages, price)

    check()


@quiet
@pytest.mark.slow
def test_ieee_57_is_optimal_by_highs():
    grid = pglib("57_ieee").scaled(rating=0.4).with_failure_rates(1e-4)
    check_optimal(grid, Contingencies(), 1e6)


def varied(model, seed, count, names):
    rng = np.random.default_rng(seed)
    x = with_defaults(model, {}, count=count)
    return x | {name: x[name] * rng.uniform(0.9, 1.1, x[name].shape) for name in names}


SETTINGS = [{"dispatch": "secure"}, {"risk_price": 3e6}, {"dispatch": "secure", "risk_price": 1e7}]


@quiet
@pytest.mark.slow
@pytest.mark.parametrize("chosen", SETTINGS, ids=str)
def test_a_batch_equals_its_samples_alone(chosen):
    model = uq.LODFRiskModel(RTS.scaled(rating=0.85), **chosen)
    x = varied(model, 0, 40, ["load", "rating", "failure_rate"])
    found = model.evaluate(x)
    for row in (0, 17, 39):
        model.forget_samples()
        alone = model.evaluate({name: values[row : row + 1] for name, values in x.items()})
        for name in ("risk", "cost"):
            assert found[name][row] == pytest.approx(alone[name][0], rel=1e-8)


@quiet
@pytest.mark.slow
@pytest.mark.parametrize("chosen", SETTINGS[:2], ids=str)
def test_a_capacity_acts_as_the_cases_pmax_would(chosen, bundled):
    grid = RTS.scaled(load=0.8, rating=0.7)
    model = uq.LODFRiskModel(grid, contingencies=LISTS[1], **chosen)
    capacity = varied(model, 1, 2, ["capacity"])["capacity"]
    gen = grid.gen.copy()
    gen[:, col.PMAX], gen[:, col.PMIN] = capacity[1], np.minimum(capacity[1], gen[:, col.PMIN])
    expected = model.replace(grid=grid.replace(gen=gen))()
    for found in model(capacity=capacity), model(capacity=capacity[1]):
        for name in ("risk", "cost"):
            assert found[name][-1] == pytest.approx(expected[name][0], rel=1e-7)


def check_gradient(model, seed, output):
    x = varied(model, seed, 2, ["load", "rating", "failure_rate", "capacity"])
    slopes, value = model.gradient(x, output), model.evaluate(x)[output]
    rng = np.random.default_rng(seed)
    for name, rows in x.items():
        step = 1e-6 * rng.normal(size=rows.shape) * np.where(np.isfinite(rows), rows, 0)
        expected = (slopes[name] * step).reshape(2, -1).sum(axis=1)
        up, down = (model.evaluate(x | {name: rows + s})[output] for s in (step, -step))
        error = np.minimum(abs(up - value - expected), abs(value - down - expected))
        assert not (error > 1e-3 * abs(expected) + 1e-11 * abs(value) + 1e-14).any(), name


@pytest.mark.slow
@pytest.mark.parametrize("chosen", SETTINGS[:2], ids=str)
def test_gradients_equal_differences(chosen, bundled):
    model = uq.LODFRiskModel(RTS.scaled(load=0.9, rating=0.7), contingencies=LISTS[1], **chosen)
    for output in ["risk", "cost"] + ["insecurity"] * (model.dispatch == "secure"):
        check_gradient(model, 0, output)


@pytest.mark.parametrize("chosen", SETTINGS[:2], ids=str)
def test_a_model_without_probabilities_dispatches_alike(chosen):
    grid = RTS.scaled(rating=0.8)
    expected = uq.LODFRiskModel(grid, **chosen)()["generator_output"]
    assert_allclose(uq.CEIModel(grid, **chosen)()["generator_output"], expected, atol=1e-6)


def test_a_severity_of_ones_own_is_not_priced():
    class Step(uq.LODFRiskModel):
        def severity(self, loading):
            return 1.0 * (loading > 1)

    with pytest.raises(uq.InputError, match="needs a convex severity"):
        Step(RTS, risk_price=1e6)
    assert Step(RTS, dispatch="secure")()["insecurity"][0] == 0
