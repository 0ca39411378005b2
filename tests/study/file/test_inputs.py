"""Each way to write an input, against the same input made in Python."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.study.file.conftest import GRID, LOADS, RATES, WIND
from uqgrid import Interval, PBox, RandomVariable

L = GRID.loads
WEIBULL = RandomVariable("weibull_min", c=2, scale=7)
NORMAL = RandomVariable("normal", mean=6, std=1)
W, N = '{family = "weibull_min", c = 2, scale = 7}', '{family = "normal", mean = 6, std = 1}'
ROWS = [[1, 2], [3, 5], [4, 4]]

WINDS = {
    "6": 6.0,
    "{lower = 1, upper = 2}": Interval(1, 2),
    '{around = 10, within = "5%"}': Interval(9.5, 10.5),
    "{others = 3}": np.full(38, 3.0),
    W: WEIBULL,
    '{family = "normal", mean = {lower = 6, upper = 10}, std = "25 % of mean"}': PBox(
        "normal", mean=Interval(6, 10), std=2
    ),
    '{family = "uniform", lower = 1, upper = {lower = 2, upper = 3}}': PBox(
        "uniform", lower=1, upper=Interval(2, 3)
    ),
    N[:-1] + ", truncation = {lower = 0}}": NORMAL.truncated(0),
    '{family = "data", values = [1, 4, 2]}': RandomVariable.from_data([1, 4, 2]),
    '{family = "data", values = [1, 4], upper = [2, 5], confidence = 0.5, support = {upper = 9}}': (
        PBox.from_data([1, 4], 0.5, upper=[2, 5], support=(-np.inf, 9))
    ),
    '{family = "moments", mean = {lower = 5, upper = 6}, support = {lower = 0, upper = 9}}': (
        PBox.from_moments(Interval(5, 6), support=(0, 9))
    ),
    '{family = "bounds", x = [0, 1], lower = [0, 1], upper = [0, 1], interpolate = true}': (
        PBox.from_bounds([0, 1], [0, 1], x=[0, 1], interpolate=True)
    ),
    f'{{family = "bounds", lower = {W}, upper = {N}}}': PBox.from_bounds(WEIBULL, NORMAL),
    f'{{family = "envelope", members = [{W}, 4]}}': PBox.envelope(WEIBULL, Interval(4, 4)),
    '{history = "wind.csv", column = "speed"}': RandomVariable.from_data(WIND),
}
LOAD_FORMS = {
    "50": np.full(17, 50.0),
    '"110 %"': 1.1 * L,
    '{each = {1 = 7, "20" = "50 %"}}': np.r_[7, L[1:-1], L[-1] / 2],
    '{each = {1 = 7}, others = "200 %"}': np.r_[7, 2 * L[1:]],
    '{family = "lognormal", std = 2, correlation = 0.5}': RandomVariable(
        "lognormal", mean=L, std=np.full(17, 2), correlation=0.5
    ),
    '{family = "moments", std = "5 %"}': PBox.from_moments(L, 0.05 * L),
    '{history = "loads.csv"}': RandomVariable.from_data(LOADS, correlation="data"),
    '{history = "loads.csv", confidence = 0.9, correlation = 0}': PBox.from_data(
        LOADS, 0.9, correlation=0
    ),
}


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [("wind_speed", *form) for form in WINDS.items()]
    + [("load", *form) for form in LOAD_FORMS.items()],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_input_equals_the_one_made_in_python(read, name, text, expected):
    study = read(f"{name} = {text}")
    assert study == study.replace(inputs={name: expected})


def test_infeed_follows_the_models_buses(read):
    model = "generation_buses = [20, 1]"
    found = read('generation = {history = "loads.csv"}', model=model).inputs["generation"]
    assert found == RandomVariable.from_data(LOADS[:, [-1, 0]], correlation="data")
    text = f'generation = {{family = "data", values = {ROWS}, correlation = "data"}}'
    found = read(text, model=model).inputs["generation"]
    assert found == RandomVariable.from_data(ROWS, correlation="data")


def test_rates_from_a_table_end_up_per_hour(read):
    table = 'file = "branches.csv", column = "rate"'
    rate = read(f'failure_rate = {{{table}, per = "year", within = "2 %"}}').inputs["failure_rate"]
    assert_allclose([*rate], np.outer([0.98, 1.02], RATES / 8760))
    for line, hours in (
        (f"outages_per_year = {{{table}}}", 8760),
        (f"outages_per_hour = {{{table}}}", 1),
        (f'outages_per_hour = {{{table}, per = "year"}}', 8760),
        (f'outages_per_year = {{{table}, per = "hour"}}', 1),
    ):
        assert_allclose(
            read(grid=f'case = "rts24"\n{line}').model.grid.failure_rates, RATES / hours
        )


def test_branches_that_a_table_lacks_get_others_in_the_keys_own_unit(read):
    table = 'file = "some.csv", column = "rate", per = "year"'
    rate = read(f'failure_rate = {{{table}, others = "100 %"}}').inputs["failure_rate"]
    assert_allclose(rate, np.r_[0.5 / 8760, 0.6 / 8760, GRID.failure_rates[2:]])
    grid = read(grid=f'case = "rts24"\noutages_per_year = {{{table}, others = 2}}').model.grid
    assert_allclose(grid.failure_rates * 8760, [0.5, 0.6] + [2] * 36)


CASE = """function mpc = odd
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9
           2 1 100 0 0 0 1 1 0 230 1 1.1 0.9
           3 1 -20 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 300 0; 1 0 0 0 0 1 100 1 110 10];
mpc.branch = [1 2 0 0.1 0 200 0 0 0 0 1 -360 360
              2 3 0 0.1 0 0 0 0 0 0 1 -360 360
              1 3 0 0.1 0 0 0 0 0 0 1 -360 360];
"""


@pytest.fixture
def odd(read, tables):
    """Studies of a triangle with a negative load, two unrated branches and no costs."""
    (tables / "grids").mkdir()
    (tables / "grids" / "odd.m").write_text(CASE)
    case = "case = 'grids\\odd.m'\noutages_per_year = 1\nassumed_costs = true\n"
    return lambda inputs="", grid="": read(inputs, grid=case + grid)


def test_percentages_mind_negative_loads_and_unlimited_ratings(odd):
    def both(text):
        inputs = odd(f"load = {text}\nrating = {text}").inputs
        return inputs["load"], inputs["rating"]

    inf = np.inf
    load, rating = both('{family = "normal", std = "25 %"}')
    assert load == RandomVariable("normal", mean=[100, -20], std=[25, 5])
    assert rating == RandomVariable("normal", mean=[200, inf, inf], std=[50, 0, 0])
    for text in '{lower = "75 %", upper = "125 %"}', '{within = "25 %"}':
        load, rating = both(text)
        assert load == Interval([75, -25], [125, -15])
        assert rating == Interval([150, inf, inf], [250, inf, inf])
    load, _ = both('{family = "uniform", lower = {lower = "0 %", upper = "50 %"}, upper = "200 %"}')
    lower, upper = Interval([0, -40], [50, -40]), Interval([200, -10], [200, 0])
    assert load == PBox("uniform", lower=lower, upper=upper)
    with pytest.raises(uq.InputError, match="Give both lower and upper"):
        both('{family = "normal", std = 1, truncation = {upper = "110 %"}}')


def test_stand_ins_for_costs_and_ratings(odd):
    grid = odd(grid='assumed_ratings = "150 %"\nrating_factor = 2').model.grid
    # 70 MW above the minima, over ranges of 300 and 100 MW.
    assert_allclose(uq.grid.dc_opf(grid).generation, [52.5, 27.5])
    # The flows are 60, 40 and 20 MW, and the last is raised to the median.
    assert_allclose(grid.ratings, [400, 120, 120])
    assert grid.name == "odd (assumed costs and ratings)"


@pytest.mark.parametrize(
    ("model", "ratings"), [("LODFRiskModel", [50, 100, 50]), ("DCLimitsModel", [80, 115, 80])]
)
def test_assumed_ratings_follow_the_schedule_as_the_model_balances_it(read, tables, model, ratings):
    old = "mpc.gen = [1 0 0 0 0 1 100 1 300 0; 1 0 0 0 0 1 100 1 110 10];"
    new = "mpc.gen = [1 10 0 0 0 1 100 1 100 0; 3 110 0 0 0 1 100 1 300 0];"
    (tables / "surplus.m").write_text(CASE.replace(old, new).replace("0.1 0 200", "0.1 0 0"))
    study = read(
        grid="case = 'surplus.m'\noutages_per_year = 1\nassumed_ratings = '150 %'",
        model=f'type = "{model}"\ndispatch = "case"',
    )
    # The units give up 10 and 30 of the 40 MW too many, so bus 3 alone feeds bus 2: two thirds
    # directly. In DCLimitsModel the reference bus takes all 40, for flows of 23, 77 and 53 MW.
    assert_allclose(study.model.grid.ratings, ratings)
