import gc
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import uqgrid as uq
from tests.study.userland import Largest, Logged, study
from uqgrid.study._verify import differences

ROOT = Path(__file__).parents[2]


def assert_agree(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        assert not list(differences(name, expected[name], found[name], 1e-9))
        assert found[name].notes == expected[name].notes


def grid_study():
    analyses = {"mc": uq.MonteCarlo(3000), "box": uq.Slicing(60), "pinch": uq.Pinching(4)}
    return uq.bundled_study("rts24").replace(analyses=analyses)


def test_workers_give_the_results_of_one_process(tmp_path):
    model = Logged(log=str(tmp_path / "log"))
    results = study(model).run(workers=2)
    assert {int(pid) for pid, _ in model.calls()} - {os.getpid()}
    assert results == study(model).run()
    assert "A note from a task." in results["größte"].notes


@pytest.mark.slow
@pytest.mark.parametrize("workers", [2, 3])
def test_workers_agree_on_a_grid(workers, tmp_path):
    found, expected = (
        grid_study().run(workers=workers, checkpoint=tmp_path / "c.uq"),
        grid_study().run(),
    )
    assert_agree(found, expected)
    assert np.array_equal(found["mc"].inputs["load"], expected["mc"].inputs["load"])


@pytest.mark.slow
@pytest.mark.parametrize("guarded", [True, False])
def test_a_scripts_own_classes_work_with_spawn(tmp_path, guarded):
    source = (
        (ROOT / "tests/study/userland.py").read_text()
        + f"""
import multiprocessing
if __name__ == "__main__" or not {guarded}:
    multiprocessing.set_start_method("spawn")
    assert study().run(workers=2) == study().run()
    lone = study(uq.FunctionModel(lambda force, drift: force * drift))
    assert lone.run(workers=2) and lone.verify() == []
"""
    )
    (tmp_path / "script.py").write_text(source)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=120)


NOTEBOOK = """
import functools, warnings, numpy as np, uqgrid as uq

@functools.cache
def twice(value):
    return 2 * value

class Mine(uq.Model):
    @functools.cached_property
    def factor(self):
        return twice(3)

    def evaluate(self, x):
        warnings.warn("from the model", RuntimeWarning)
        return {"y": self.factor * x["a"]}

class Peak(uq.Result):
    value: float

class Peaks(uq.Analysis):
    def analyse(self, run):
        found = list(run.map(lambda run, a: Peak(value=run.values({"a": [a]})[0]), range(4)))
        assert {type(peak) for peak in found} == {Peak}
        return found[-1]

study = uq.Study({"a": uq.Interval(0, 1)}, Mine(), {"peak": Peaks()}, seed=1)
with warnings.catch_warnings(record=True, action="always") as caught:
    results = study.run(workers=2)
    assert results["peak"].value == 18 and "from the model" in str(caught[0].message)
    assert study.results == results and study.verify() == []
"""

EDITED = """
import pathlib, uqgrid as uq
text = "def line(a):\\n    return 2 * a"
pathlib.Path("mine.py").write_text(text)
import mine
pathlib.Path("mine.py").write_text(text + " + 1")
inputs = {"a": uq.RandomVariable("normal", mean=0, std=1)}
uq.Study(inputs, uq.FunctionModel(mine.line), {"mc": uq.MonteCarlo(9)}).run(workers=2)
"""


def script(text, folder):
    command = [sys.executable, "-c", text]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.slow
def test_a_notebooks_caches_results_and_warnings_travel(tmp_path):
    done = script(NOTEBOOK, tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_workers_refuse_a_module_that_was_edited_after_its_import(tmp_path):
    assert "restart Python after editing" in script(EDITED, tmp_path).stderr


@pytest.mark.slow
def test_workers_limit_their_threads_and_load_the_model_once(tmp_path, monkeypatch):
    class Probe(Logged):
        def __setstate__(self, state):
            super().__setstate__(state)
            (tmp_path / f"loaded-{os.getpid()}-{time.time_ns()}").touch()

        def evaluate(self, x):
            threads = float(os.environ.get("OPENBLAS_NUM_THREADS", "inf"))
            return {"threads": np.full_like(super().evaluate(x)["sag"], threads)}

    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    model = Probe(log=str(tmp_path / "log"), seconds=0.02)
    results = study(model, mc=uq.MonteCarlo(300), peak=Largest(blocks=20)).run(workers=2)
    assert results["peak"].value <= max(os.cpu_count() // 2, 1)
    assert len({pid for pid, _ in model.calls()}) == len(list(tmp_path.glob("loaded-*"))) == 2


@pytest.mark.slow
def test_a_workers_error_names_its_sample_and_a_crash_is_explained():
    def picky(force, drift):
        if force > 12:
            raise ValueError("too strong")
        return force + drift

    messages = []
    for workers in (1, 2):
        failing = study(uq.FunctionModel(picky, vectorized=False), mc=uq.MonteCarlo(60), seed=3)
        with pytest.raises(uq.ModelError, match=r"at sample \d+") as caught:
            failing.run(workers=workers)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
    with pytest.raises(uq.ModelError, match="A worker died"):
        study(uq.FunctionModel(lambda force, drift: os._exit(1))).run(workers=2)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"workers": 0}, "1 or more"),
        ({"workers": 1.5}, "1 or more"),
        ({"workers": 2, "client": object()}, "not both"),
        ({"client": "scheduler"}, "dask.distributed.Client"),
    ],
)
def test_bad_options_get_a_remedy(options, message):
    with pytest.raises(uq.InputError, match=message):
        study().run(**options)


def test_a_model_that_cannot_travel_gets_a_remedy():
    lock = threading.Lock()
    with pytest.raises(uq.InputError, match="cached_property"):
        study(uq.FunctionModel(lambda force, drift: lock and force + drift)).run(workers=2)


@pytest.fixture
def cluster(tmp_path):
    """A ``dask scheduler`` and two ``dask worker`` processes on loopback."""
    from distributed import Client

    address = ["--host", "127.0.0.1", "--scheduler-file", str(tmp_path / "scheduler.json")]
    address += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = ["scheduler", "--port", "0", *address]
    worker = ["worker", "--no-nanny", "--nthreads", "2", *address]
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command],
            cwd=tmp_path,
            env=environment,
            stderr=subprocess.DEVNULL,
        )
        for command in (scheduler, worker, worker)
    ]
    try:
        with Client(scheduler_file=address[3], timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1:], processes[0]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_dask_gives_the_same_results_even_if_a_worker_is_killed(cluster, tmp_path):
    client, workers, _ = cluster
    assert_agree(grid_study().run(client=client), grid_study().run())

    def make(log, seconds):
        model = Logged(log=str(tmp_path / log), seconds=seconds)
        return study(model, mc=uq.MonteCarlo(2000), peak=Largest(blocks=16, rows=20))

    slow = make("log", 0.005)

    def kill_once_busy():
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            if sum(int(call[0]) == workers[0].pid for call in slow.model.calls()) > 100:
                return workers[0].send_signal(signal.SIGKILL)
            time.sleep(0.05)

    killer = threading.Thread(target=kill_once_busy)
    killer.start()
    results = slow.run(client=client, checkpoint=tmp_path / "run.uq")
    assert workers[0].poll() == -signal.SIGKILL
    killer.join()
    assert results == make("other", 0).run()
    assert {int(pid) for pid, _ in slow.model.calls()} == {worker.pid for worker in workers}


@pytest.mark.slow
def test_a_cluster_that_loses_its_workers_and_then_its_scheduler_says_so(cluster, monkeypatch):
    client, workers, scheduler = cluster
    for worker in workers:
        worker.kill()
    told = []

    def tell(message, *_):
        told.append(message)
        scheduler.kill()

    monkeypatch.setattr("uqgrid.study.parallel._pools.warn", tell)
    monkeypatch.setattr("uqgrid.study.parallel._pools._PATIENCE", 0.2)
    while client.nthreads():
        time.sleep(0.05)
    with pytest.raises(uq.UQGridError, match="scheduler was lost"):
        grid_study().run(client=client)
    assert "no worker" in told[0]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals and pipes")
def test_a_worker_outlasts_the_jobs_sigterm_and_its_death_within_a_reply_is_noticed():
    def signalled(force, drift):
        os.kill(os.getpid(), signal.SIGTERM)
        return force

    def cut_short(force, drift):
        replies = next(
            each
            for each in gc.get_objects()
            if type(each).__name__ == "SimpleQueue" and hasattr(each, "_writer")
        )
        os.write(replies._writer.fileno(), (10**6).to_bytes(4, "big") + b"half")
        os._exit(1)

    assert study(uq.FunctionModel(signalled), mc=uq.MonteCarlo(60)).run(workers=2)["mc"]
    with pytest.raises(uq.ModelError, match="A worker died"):
        study(uq.FunctionModel(cut_short), mc=uq.MonteCarlo(60)).run(workers=2)
