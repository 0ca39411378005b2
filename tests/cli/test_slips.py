"""A newcomer's slips."""

from pathlib import Path

import pytest

from tests.cli.conftest import STUDY


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('std = "5 %"', "std = 0.05", "only about 0.05 MW"),
        ("seed = 3", "inputs.failure_rate = { lower = 0.2, upper = 0.4 }", "1,752 outages a year"),
        ('"LODFRiskModel"', '{ type = "LODFRiskModel", severity_threshold = 90 }', "write 0.9"),
    ],
)
def test_a_value_in_the_wrong_unit_is_warned_of(uqgrid, old, new, words):
    Path("s.toml").write_text(STUDY.replace(old, new))
    assert words in uqgrid("check", "s.toml").err


def test_a_sound_study_has_no_warning_and_no_negative_zero(uqgrid):
    found = uqgrid("check", "s.toml")
    assert not found.err and " 0 MW" in found.out and "-0 MW" not in found.out


@pytest.mark.parametrize(
    ("command", "meant"), [("run", "mine.toml"), ("init", "mine.m"), ("check", "mine.m")]
)
def test_a_name_without_its_ending_is_completed(uqgrid, command, meant):
    for name in ("mine.m", "mine.toml", "mine.uq"):
        Path(name).touch()
    found = uqgrid(command, "mine")
    assert found.status == 1 and f"Did you mean {meant}?" in found.err


@pytest.mark.slow
def test_a_run_warns_too_and_its_report_has_the_description_and_terms(uqgrid):
    text = STUDY.replace('std = "5 %"', "std = 0.05")
    Path("s.toml").write_text(f'description = "On <assumed> data"\n{text}')
    assert "only about 0.05 MW" in uqgrid("run", "s.toml").err
    page = Path("s.html").read_text(encoding="utf-8")
    assert "On &lt;assumed&gt; data" in page
    assert "<td>sampling band</td><td>How far" in page and "union bound" not in page
