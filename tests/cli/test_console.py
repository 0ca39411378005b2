"""The command as a process: its encoding, its pipes and what it loads."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import uqgrid as uq
from tests.cli.conftest import STUDY, names


def process(*words, stdout=subprocess.PIPE, **variables):
    environment = {**os.environ, "PYTHONPATH": str(Path(uq.__file__).parents[1]), **variables}
    command = [sys.executable, "-m", "uqgrid", *words]
    return subprocess.run(
        command, stdout=stdout, stderr=subprocess.PIPE, env=environment, text=True, timeout=120
    )


def test_help_loads_nothing_heavy():
    done = process("--help", PYTHONPROFILEIMPORTTIME="1")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "verify" in done.stdout and "argparse" in loaded
    assert not loaded & {"numpy", "scipy", "pydantic", "matplotlib"}


@pytest.mark.slow
def test_a_narrow_console_gets_escapes(uqgrid):
    Path("s.toml").write_text(f'description = "\\u6771 \\u001b[2J"\n{STUDY}')
    done = process("check", "s.toml", PYTHONIOENCODING="ascii")
    assert done.returncode == 0 and r"\u6771 \x1b[2J" in done.stdout


@pytest.mark.parametrize("words", ["list", pytest.param("run s.toml", marks=pytest.mark.slow)])
def test_a_closed_pipe_is_silent_and_stops_no_work(uqgrid, words):
    reading, writing = os.pipe()
    os.close(reading)
    done = process(*words.split(), stdout=writing)
    os.close(writing)
    assert done.returncode != 0 and done.stderr == ""
    assert ("s.html" in names()) == (words != "list")


def test_an_unexpected_error_is_a_message_unless_asked(uqgrid, monkeypatch):
    monkeypatch.setattr("uqgrid.cli.list.descriptions", lambda: 1 / 0)
    done = uqgrid("list")
    assert done.status == 1 and "ZeroDivisionError" in done.err and "Traceback" not in done.err
    monkeypatch.setenv("UQGRID_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        uqgrid("list")
