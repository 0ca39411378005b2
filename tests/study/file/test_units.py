"""A table's heading must not contradict the unit of the key that reads it."""

import pytest
from numpy.testing import assert_allclose

import uqgrid as uq

PLACES = {
    "rates": {"grid": 'case = "rts24"\noutages_per_year = { TABLE }'},
    "ratings": {"grid": 'case = "rts24"\nratings = { TABLE }'},
    "rating": {"inputs": 'rating = { TABLE, within = "2 %" }'},
    "emergency": {"model": "emergency_rating = { TABLE }"},
    "lengths": {"model": "lengths = { TABLE }", "inputs": "failure_rate = 1e-6"},
    "per km": {"model": "lengths = 10", "inputs": 'failure_rate = { TABLE, per = "year" }'},
}


@pytest.fixture
def read_as(read, tables):
    def read_as(place, heading):
        (tables / "u.csv").write_text(f"{heading}\n" + "876\n" * 38)
        table = f'file = "u.csv", column = "{heading.splitlines()[0]}"'
        return read(**{key: text.replace("TABLE", table) for key, text in PLACES[place].items()})

    return read_as


@pytest.mark.parametrize(
    ("place", "heading"),
    [
        ("rates", "Rate (1/km/yr)"),
        ("rates", "outages per mile-year"),
        ("rates", "Rate (%)"),
        ("rates", "Outages per 100 years"),
        ("rates", "MTBF (years)"),
        ("per km", "Rate (per 100 km and year)"),
        ("rates", "Outages per 5 years"),
        ("ratings", "Rating (A)"),
        ("ratings", "Rating\nkA"),
        ("ratings", "max_i_ka"),
        ("rating", "Rating [kVA]"),
        ("emergency", "Limit (p.u.)"),
        ("lengths", "Length (miles)"),
        ("lengths", "length_m"),
    ],
)
def test_another_unit_is_refused(read_as, place, heading):
    with pytest.raises(uq.InputError, match=r"s\.toml: .*u\.csv: the column .* is not in "):
        read_as(place, heading)


@pytest.mark.parametrize("heading", ["Rate A", "RATE_A", "Rating (MVA)", "80 % limit (MW)"])
def test_ratings_under_their_usual_headings(read_as, heading):
    assert_allclose(read_as("ratings", heading).model.grid.ratings, 876)


def test_rates_under_their_usual_headings(read_as):
    assert_allclose(read_as("rates", "Outages 2023/2024 (1/a)").model.grid.failure_rates, 0.1)
    assert_allclose(read_as("per km", "Rate (1/km/yr)").inputs["failure_rate"], 0.1)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ({"inputs": 'load = "loads.csv"'}, "write { history = 'loads.csv' }"),
        ({"inputs": 'rating = "b.xlsx"'}, "write { file = 'b.xlsx', column ="),
        ({"analysis": 'type = "MonteCarlo"\nkeep = ["lod"]'}, "a.keep: .*Did you mean 'load'"),
    ],
)
def test_slips_are_named_before_a_run(read, lines, words):
    with pytest.raises(uq.InputError, match=words):
        read(**lines)
