"""Contingency lists and variants of a model in study files."""

import pytest

import uqgrid as uq

HEAD = """grid = { case = "rts24", rating_factor = 0.7 }
analyses.mc = "MonteCarlo"
[model]
type = "LODFRiskModel"
[model.contingencies]
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "s.toml").write_text(HEAD + text)
        return uq.read_study(tmp_path / "s.toml")

    return read


def test_events_keep_their_own_rate_and_the_others_get_that_of_their_kind(read, rts24):
    unit = rts24.generator_names[0]
    outages = read(f"""order = 2
parallel_circuits = true
outages_per_year = 0.876
generator_outages_per_hour = 0.002
listed = [
    {{ name = "busbar", branches = ["1-2", "1-3"], outages_per_year = 8.76 }},
    {{ name = "unit", generators = "{unit}" }},
]""").model.contingencies
    busbar, lost, *towers = outages.listed
    assert (outages.order, busbar.branches, lost.generators) == (2, ("1-2", "1-3"), (unit,))
    assert [event.rate for event in outages.listed] == pytest.approx([1e-3, 2e-3] + [1e-4] * 4)
    assert towers[0].branches == ("15-21", "15-21#2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parallel_circuits = true", "needs listed_rate"),
        ('listed = [{ name = "a", branches = "1-99", rate = 1e-5 }]', "1-99"),
        ('listed = [{ branches = "1-2" }]', r"listed\[1\]: the key 'name'"),
        ("outages_per_year = -1", "outages_per_year: expected a number of 0 or more"),
        ("order = 3", "order"),
        ('file = "none.con"', "contingencies.file"),
    ],
)
def test_a_slip_is_refused_with_its_key(read, text, message):
    with pytest.raises(uq.InputError, match=message):
        read(text)
