"""Runs that meet a full disk, a signal or an impossible count."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import uqgrid as uq
from tests.cli.conftest import STUDY, names
from uqgrid._core import atomic

RUN = [sys.executable, "-m", "uqgrid", "run", "s.toml"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@posix
@pytest.mark.slow
def test_a_size_limit_leaves_the_earlier_run_whole(uqgrid):
    import resource

    uqgrid("run", "s.toml")
    before = contents()
    done = subprocess.run(
        [*RUN, "--overwrite", "--seed", "2"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
    )
    assert done.returncode == 1 and "earlier run's files are unchanged" in done.stderr
    assert contents().items() >= before.items() and not [*Path().rglob("*.tmp")]
    assert json.loads(Path("s-2-results/results.json").read_text())["seed"] == 2


@pytest.mark.parametrize("refused", range(5))
def test_files_are_replaced_together_or_not_at_all(tmp_path, monkeypatch, refused):
    monkeypatch.chdir(tmp_path)
    for name in ("a", "b", "c", "new a", "new b"):
        Path(name).write_text(name)
    before, calls, replace = contents(), [], os.replace

    def failing(*paths):
        calls.append(paths)
        if len(calls) == refused + 1:
            raise OSError(28, "No space left")
        replace(*paths)

    monkeypatch.setattr(os, "replace", failing)
    sources = {Path("a"): Path("new a"), Path("c"): None, Path("b"): Path("new b")}
    with pytest.raises(OSError, match="No space"):
        atomic.replace_together(sources)
    assert contents() == before
    atomic.replace_together(sources)
    assert contents() == {Path("a"): b"new a", Path("b"): b"new b"}


def test_a_replace_that_is_briefly_refused_is_tried_again(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(), PermissionError()], os.replace

    def held(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", held)
    with atomic.replacing(tmp_path / "a") as file:
        file.write(b"new")
    assert (tmp_path / "a").read_bytes() == b"new"


@posix
def test_sigterm_keeps_the_finished_analyses(uqgrid, monkeypatch):
    monkeypatch.setattr(uq.Slicing, "analyse", lambda *_: signal.raise_signal(signal.SIGTERM))
    done = uqgrid("run", "s.toml")
    assert done.status == 143 and "SIGTERM" in done.err
    assert list(uq.Study.load("s-unfinished.uq").results) == ["mc"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
def test_ctrl_c_while_workers_start_prints_no_traceback(uqgrid):
    Path("s.toml").write_text(STUDY.replace("slices = 3", "slices = 100_000"))
    with subprocess.Popen(
        [*RUN, "--workers", "2"], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        children = Path(f"/proc/{run.pid}/task/{run.pid}/children")
        # Two of them track resources.
        while run.poll() is None and len(children.read_text().split()) < 3:
            time.sleep(0.01)
        time.sleep(0.2)
        os.killpg(run.pid, signal.SIGINT)
        errors = run.communicate(timeout=120)[1]
    assert run.returncode == 130 and "Traceback" not in errors


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize("setting", ["samples = 50", "slices = 3"])
def test_a_count_that_cannot_fit_is_refused_before_any_work(uqgrid, command, setting):
    name = setting.split()[0]
    Path("s.toml").write_text(STUDY.replace(setting, f"{name} = {10**15}"))
    done = uqgrid(command, "s.toml")
    assert done.status == 1 and f"{name} = 1,000,000,000,000,000" in done.err and "TB" in done.err
    assert names() == {"s.toml"}


def test_check_forecasts_the_work(uqgrid):
    assert "50 evaluations" in uqgrid("check", "s.toml").out.split("To expect")[1]


def test_a_slow_model_names_the_cheaper_route(monkeypatch):
    for name in ("SLOW", "_SETTLED", "LONG"):
        monkeypatch.setattr(f"uqgrid.analyses.execution._progress.{name}", 0)
    inputs = {"a": uq.RandomVariable("normal", mean=0, std=1)}
    with pytest.warns(uq.UQGridWarning, match="more evaluations of .* Surrogate"):
        assert not uq.MonteCarlo(200_000).run(uq.FunctionModel(lambda a: a), inputs).notes
