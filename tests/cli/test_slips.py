"""A newcomer's slips."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.cli.conftest import STUDY, names
from uqgrid.cli.sources import quoted


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('std = "5 %"', "std = 0.05", "only about 0.05 MW"),
        ("seed = 3", "inputs.failure_rate = { lower = 0.2, upper = 0.4 }", "1,752 outages a year"),
        ("rating_factor = 0.7", "outages_per_year = 3.4e-5", "more than 3.4e-05 times a year"),
        ("rating_factor = 0.7", "rating_factor = 70", "written as 0.7"),
        ("seed = 3", "inputs.rating = 175_000", "ratings are real and in MW"),
        ('mean = { within = "2 %" }', "mean = 1.0", "add up to 17 MW, and the case's to 2850"),
    ],
)
def test_a_value_in_the_wrong_unit_is_warned_of(uqgrid, old, new, words):
    Path("s.toml").write_text(STUDY.replace(old, new))
    assert words in uqgrid("check", "s.toml").err


def test_a_sound_study_has_no_warning_and_no_negative_zero(uqgrid):
    found = uqgrid("check", "s.toml")
    assert not found.err and " 0 MW" in found.out and "-0 MW" not in found.out


@pytest.mark.parametrize(
    ("command", "meant"),
    [("run", "mine.toml"), ("init", "mine.m"), ("check", "mine.m"), ("report", "mine.uq")],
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
    assert "How far, in probability" in page and "union bound" not in page


@pytest.mark.slow
def test_the_report_repeats_the_warnings_about_the_data(uqgrid):
    Path("w.csv").write_text("hour,wind\n1,5\n2,\n3,7\n4,9\n")
    wind = 'inputs.wind_speed = { history = "w.csv", column = "wind", gaps = "drop" }'
    Path("s.toml").write_text(STUDY.replace("= 0.7", "= 70") + wind)
    uqgrid("run", "s.toml")
    uqgrid("report", "s.uq", "--output", "again/")
    first, again = (Path(name).read_text("utf-8") for name in ("s.html", "again/s.html"))
    for text in ("3 of 4 times are kept", "2 warnings</a>", "written as 0.7"):
        assert text in first and text in again


def test_running_a_grid_points_to_init(uqgrid):
    Path("mine.m").touch()
    assert "uqgrid init mine.m" in uqgrid("run", "mine").err
    assert "uqgrid init ieee118" in uqgrid("run", "ieee118").err


def test_an_output_is_a_folder_or_has_the_right_ending(uqgrid):
    Path("case.m").write_text("mine")
    found = uqgrid("init", "rts24", "--output", "case.m", "--overwrite")
    assert found.status == 1 and "ends in .toml" in found.err
    assert Path("case.m").read_text() == "mine"
    assert uqgrid("init", "rts24", "--output", "new/").status == 0
    assert names("new") == {"rts24.toml"}


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
@pytest.mark.parametrize("name", ["a $HOME.m", "it's <b>.m", 'say "x".m', "a*.m", "plain.m"])
def test_a_suggested_command_can_be_pasted(name):
    shown = subprocess.run(f"printf %s {quoted(Path(name))}", shell=True, capture_output=True)
    assert shown.stdout.decode() == name
