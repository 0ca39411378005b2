import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import uqgrid as uq
from tests.study import userland
from tests.study.userland import Girder, Largest, Logged, study
from uqgrid._core.frozen import fields_of, from_fields


class Interrupted(uq.Model):
    """Raises KeyboardInterrupt once its allowance of rows is used up."""

    state: ClassVar[dict] = {}

    def evaluate(self, x):
        if self.state["rows"] >= self.state["allowed"]:
            raise KeyboardInterrupt
        self.state["rows"] += len(x["force"])
        y = np.sin(x["force"]) + x["drift"]
        return {"y": np.where(x["force"] > 12, np.nan, y), "z": np.c_[y, y]}


@pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")
@pytest.mark.parametrize(
    "analysis",
    [
        uq.MonteCarlo(3000),
        uq.MonteCarlo(70_000, "lhs", keep=()),
        uq.Slicing(6),
        uq.Pinching(4),
        Largest(blocks=9),
    ],
    ids=repr,
)
def test_interrupted_runs_add_up_to_an_unbroken_one(tmp_path, analysis):
    def make():
        return study(Interrupted(), first=uq.MonteCarlo(4), second=analysis)

    state = Interrupted.state
    state.update(rows=0, allowed=np.inf)
    expected, total = make().run(), state["rows"]
    state.update(rows=0)
    path = tmp_path / "run.uq"
    for share in (0.01, 0.05):
        state.update(allowed=4 + share * total)
        with pytest.raises(KeyboardInterrupt):
            make().run(checkpoint=path)
        assert list(uq.Study.load(path).results) == ["first"]
    state.update(allowed=np.inf)
    assert make().run(checkpoint=path) == expected
    assert make().run(checkpoint=path) == uq.Study.load(path).results == expected
    assert state["rows"] == total
    assert os.listdir(tmp_path) == ["run.uq"]


class Quick(Interrupted):
    def model_spec(self):
        return uq.ModelSpec(whole_batches=True)


@pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")
@pytest.mark.parametrize("grace", [0, np.inf])
def test_a_quick_models_task_is_journalled_once_it_has_lasted(tmp_path, monkeypatch, grace):
    monkeypatch.setattr("uqgrid.analyses.execution._tasks._GRACE_SECONDS", grace)
    state, path = Interrupted.state, tmp_path / "run.uq"
    state.update(rows=0, allowed=np.inf)
    expected, total = study(Quick(), box=uq.Slicing(2)).run(), state["rows"]
    state.update(rows=0, allowed=0.7 * total)
    with pytest.raises(KeyboardInterrupt):
        study(Quick(), box=uq.Slicing(2)).run(checkpoint=path)
    state.update(allowed=np.inf)
    assert study(Quick(), box=uq.Slicing(2)).run(checkpoint=path) == expected
    assert total < state["rows"] < 1.5 * total if grace else state["rows"] == total


def scaled(factor):
    return uq.FunctionModel(lambda force, drift: factor * force + drift)


@pytest.mark.parametrize(
    "first, second, message",
    [
        (study(), study(seed=2), "its seed is 1"),
        (study(), study(Girder(length=3)), "differs in its model"),
        (study(), study(mc=uq.MonteCarlo(51)), "differs in its analyses"),
        (study(scaled(2.0)), study(scaled(3.0)), "the code of <lambda>"),
        (study(scaled(2.0)), study(uq.FunctionModel(lambda force, drift: force - drift)), "code"),
    ],
)
def test_the_checkpoint_of_another_study_is_refused_and_kept(tmp_path, first, second, message):
    path = tmp_path / "run.uq"
    results = first.run(checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(uq.ArchiveError, match=message):
        second.run(checkpoint=path)
    assert path.read_bytes() == before
    assert from_fields(type(first), fields_of(first)).run(checkpoint=path) == results


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    path = tmp_path / "case.m"
    path.write_text("function mpc = case")
    with pytest.raises(uq.ArchiveError, match="not a saved study"):
        study().run(checkpoint=path)
    assert path.read_text() == "function mpc = case" and os.listdir(tmp_path) == ["case.m"]


def test_a_path_that_cannot_be_written_fails_before_any_work(tmp_path):
    model = Logged(log=str(tmp_path / "log"))
    with pytest.raises(uq.ArchiveError, match="folder that exists"):
        study(model).run(checkpoint=tmp_path / "absent" / "run.uq")
    assert not model.calls()


def test_a_damaged_journal_costs_only_its_work(tmp_path):
    path = tmp_path / "run.uq"
    study().save(path)
    Path(f"{path}.journal").write_bytes(b"not a database" * 100)
    with pytest.warns(uq.UQGridWarning, match="starts again"):
        assert study().run(checkpoint=path) == study().run()


def long_study(log, seconds):
    analyses = {
        "mc": uq.MonteCarlo(6000),
        "box": uq.Slicing(1200, uq.Vertices()),
        "peak": Largest(blocks=12, rows=600),
    }
    return study(Logged(log=log, seconds=seconds), **analyses)


@pytest.mark.slow
@pytest.mark.parametrize("workers, kills", [(1, 20), (2, 6)])
def test_a_run_killed_at_random_moments_loses_nothing(tmp_path, workers, kills):
    log, path, seconds = str(tmp_path / "log"), tmp_path / "run.uq", 0.004
    code = (
        # A shell's background job ignores Ctrl-C, and so would its children.
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from tests.study.test_checkpoint import long_study\n"
        f"study = long_study({log!r}, {seconds})\nprint(flush=True)\n"
        f"study.run(checkpoint={str(path)!r}, workers={workers})"
    )
    moments, model = random.Random(1), Logged(log=log)
    for kill in range(kills):
        # Moments are counted in samples, so that a slow machine gets as far as a fast one.
        moment = len(model.calls()) + moments.randrange(1200 * workers) * (kill % 7 > 0)
        with subprocess.Popen(
            [sys.executable, "-c", code],
            cwd=Path(userland.__file__).parents[2],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as process:
            process.stdout.readline()
            while len(model.calls()) < moment and process.poll() is None:
                time.sleep(0.1)
            time.sleep(moments.uniform(0, 0.1))
            process.send_signal(signal.SIGINT if kill % 5 == 4 else signal.SIGKILL)
        assert process.returncode in (-signal.SIGKILL, -signal.SIGINT)
        if path.exists():
            assert uq.Study.load(path) == long_study(log, seconds)
    before = len(model.calls())
    results = long_study(log, seconds).run(checkpoint=path, workers=workers)
    total = sum(result.evaluations for result in results.values())
    assert results == long_study(str(tmp_path / "other"), 0).run()
    # The last attempt took up the others' work, and no kill cost more than some seconds of it.
    assert len(model.calls()) - before < total - 1000
    assert len(model.calls()) - total <= kills * workers * 4 / seconds


class Narrow(uq.Analysis):
    """Its tasks return 32-bit numbers, and it stops once, after the first."""

    def analyse(self, run):
        found = []
        for value in run.map(self.third, range(2)):
            found.append(value / 7)
            if os.environ.pop("STOP_ONCE", None):
                raise KeyboardInterrupt
        return userland.Peak(value=sum(found), draws=np.array(found))

    def third(self, run, task):
        return np.float32(1 / 3)


def test_numpy_scalars_come_back_from_the_journal_as_they_were(tmp_path, monkeypatch):
    whole = study(narrow=Narrow()).run()
    monkeypatch.setenv("STOP_ONCE", "1")
    with pytest.raises(KeyboardInterrupt):
        study(narrow=Narrow()).run(checkpoint=tmp_path / "run.uq")
    assert study(narrow=Narrow()).run(checkpoint=tmp_path / "run.uq") == whole
