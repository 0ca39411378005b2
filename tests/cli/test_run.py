"""``uqgrid run``, and the commands that open what it saved."""

import json
import subprocess
import sys
from pathlib import Path

import pandas
import pytest

import uqgrid as uq
from tests.cli.conftest import STUDY, names
from uqgrid.cli import outputs


def fail(error):
    def function(*args, **kwargs):
        raise error

    return function


def test_a_run_prints_and_writes_what_the_library_finds(uqgrid, monkeypatch):
    plot, inside = uq.PBoxResult.plot, []

    def spy(self, ax=None, *, around=None):
        inside.append(around)
        return plot(self, ax, around=around)

    monkeypatch.setattr(uq.PBoxResult, "plot", spy)
    done, expected = uqgrid("run", "s.toml", "--output", "a/b"), uq.read_study("s.toml").run()
    assert (done.status, done.err) == (0, "")
    assert repr(expected) in done.out
    assert names("a/b") == {"s.uq", "s.html", "s.png", "s-results"}
    assert uq.Study.load("a/b/s.uq").results == expected
    assert Path("a/b/s.png").read_bytes() == Path("a/b/s-results/bounds.png").read_bytes()
    assert inside[0] == expected["mc"]
    index = json.loads(Path("a/b/s-results/results.json").read_text())
    assert index["results"] == {name: result.to_dict() for name, result in expected.items()}
    assert {*index["files"], "results.json"} == names("a/b/s-results")
    risk = pandas.read_csv("a/b/s-results/mc-samples.csv")["risk"]
    assert list(risk) == pytest.approx(expected["mc"].outputs["risk"])


@pytest.mark.usefixtures("no_figures")
class TestFiles:
    def test_nothing_is_replaced_unasked(self, uqgrid):
        Path("s.png").write_text("mine")
        assert uqgrid("run", "s.toml").status == uqgrid("run", "s.toml", "--seed", 9).status == 0
        assert Path("s.png").read_text() == "mine" and "s.uq" not in names()
        assert [uq.Study.load(f"s-{n}.uq").seed for n in (2, 3)] == [3, 9]

    def test_overwriting_leaves_no_earlier_result_and_all_of_the_users_files(self, uqgrid):
        uqgrid("run", "s.toml")
        Path("s-results/mine.csv").touch()
        Path("s.toml").write_text(STUDY.replace("analyses.mc", "analyses.other"))
        assert uqgrid("run", "s.toml", "--overwrite").status == 0
        assert {"mine.csv", "other.png"} < names("s-results") and "mc.png" not in names("s-results")
        assert list(uq.Study.load("s.uq").results) == ["other", "bounds"]

    def test_any_name_of_an_analysis_stays_inside_the_folder(self, uqgrid):
        lines = [f"analyses.'{n}' = {{type = 'MonteCarlo', samples = 5}}" for n in ("../MC", "nul")]
        Path("s.toml").write_text(STUDY + "\n".join(lines))
        assert uqgrid("run", "s.toml").status == 0
        assert names() == {"s.toml", "s.uq", "s.html", "s.png", "s-results"}
        assert {"mc.png", "MC-2.png", "nul_.png"} < names("s-results")

    def test_a_table_that_is_left_out_is_named(self, uqgrid, monkeypatch):
        monkeypatch.setattr(outputs, "MAX_CELLS", 1000)
        assert "'samples' of mc" in uqgrid("run", "s.toml").out
        assert "mc-samples.csv" not in names("s-results")

    def test_a_figure_that_fails_loses_nothing_else(self, uqgrid, monkeypatch):
        monkeypatch.setattr(outputs, "_save_figure", fail(RuntimeError("no font")))
        done = uqgrid("run", "s.toml")
        assert done.status == 1 and "no font" in done.err
        assert len(uq.Study.load("s.uq").results) == 2 and "s.html" in names()

    def test_the_findings_are_printed_if_the_disk_is_full(self, uqgrid, monkeypatch):
        monkeypatch.setattr(uq.Study, "save", fail(OSError(28, "No space left")))
        done = uqgrid("run", "s.toml")
        assert done.status == 1 and "[bounds]" in done.out and "s.uq" not in done.out

    def test_finished_analyses_survive_an_interrupt(self, uqgrid, monkeypatch):
        with monkeypatch.context() as patch:
            patch.setattr(uq.Slicing, "analyse", fail(KeyboardInterrupt()))
            done = uqgrid("run", "s.toml")
        assert done.status == 130 and "uqgrid run s-unfinished.uq" in done.err
        assert names() == {"s.toml", "s-unfinished.uq"}
        expected = uq.read_study("s.toml").run()
        monkeypatch.setattr(uq.MonteCarlo, "analyse", fail(AssertionError()))
        assert repr(expected) in uqgrid("run", "s-unfinished.uq").out

    def test_a_checkpoint_is_resumed(self, uqgrid, monkeypatch):
        command = "run", "s.toml", "--checkpoint", "work/s.checkpoint"
        expected = uq.read_study("s.toml").run()
        with monkeypatch.context() as patch:
            patch.setattr(uq.Slicing, "analyse", fail(KeyboardInterrupt()))
            assert "the same command resumes" in uqgrid(*command).err
        other = uqgrid(*command, "--seed", 4)
        assert other.status == 1 and "s.checkpoint" in other.err
        assert repr(expected) in uqgrid(*command).out

    @pytest.mark.slow
    def test_verify_and_report_open_the_saved_study(self, uqgrid, monkeypatch):
        uqgrid("run", "s.toml")
        assert "reproduces mc, bounds" in uqgrid("verify", "s.uq").out
        assert "--overwrite" in uqgrid("report", "s.uq").err
        assert "being read" in uqgrid("report", "s.uq", "--output", "s.uq", "--overwrite").err
        assert uqgrid("report", "s.uq", "--output", "x/r.html").status == 0
        assert names("x") == {"r.html"}
        monkeypatch.setattr(uq.LODFRiskModel, "weather_factor", lambda self, wind: 2 + 0 * wind)
        done = uqgrid("verify", "s.uq")
        assert done.status == 1 and "mc" in done.out and "differs" in done.err

    @pytest.mark.slow
    def test_workers_and_a_scheduler_give_the_same_findings(self, uqgrid):
        from distributed import LocalCluster

        expected = repr(uq.read_study("s.toml").run())
        assert expected in uqgrid("run", "s.toml", "--workers", 2).out
        settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(host="127.0.0.1", **settings) as cluster:
            done = uqgrid("run", "s.toml", "--scheduler", cluster.scheduler_address)
            assert cluster.scheduler.n_tasks > 0
        assert done.status == 0 and expected in done.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run s.toml --output s.toml/x", "cannot write in"),
        ("run s.toml --overwrite", "s.html: it is a directory"),
        ("run s.toml --checkpoint s.toml/x", "cannot write in"),
        ("run seedless.toml --checkpoint c", "has no seed"),
        ("run s.toml --scheduler tcp://127.0.0.1:1", "dask[distributed]"),
        ("run s.toml --workers 0", "1 or more"),
        ("run s.toml --workers 2 --scheduler x", "not allowed with"),
        ("run rts42", "Did you mean 'rts24'?"),
        ("run s", "s.toml"),
        ("run case.m", "uqgrid init case.m"),
        ("run gone.toml", "gone.toml"),
        ("run gone.uq", "gone.uq"),
        ("verify case.m", "case.m"),
        ("verify s.toml", "not a saved study"),
        ("report new.uq", "no results yet"),
        ("", "required"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(uqgrid, monkeypatch, words, message):
    Path("s.html").mkdir()
    Path("case.m").touch()
    Path("seedless.toml").write_text(STUDY.replace("seed = 3", ""))
    uq.read_study("s.toml").save("new.uq")
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.setattr(uq.Study, "run", fail(AssertionError()))
    before, done = names(), uqgrid(*words.split())
    assert done.status in (1, 2) and message in done.err and "unexpected" not in done.err
    assert names() == before


@pytest.mark.slow
def test_verify_imports_a_users_module_only_when_told(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import uqgrid as uq\n"
        "class Twice(uq.Model):\n"
        "    def evaluate(self, x): return {'y': 2 * x['a']}\n"
        "if __name__ == '__main__':\n"
        "    uq.Study({'a': 1}, Twice(), {'mc': uq.MonteCarlo(3)}).run(checkpoint='s.uq')\n"
    )

    def python(*words):
        command = [sys.executable, *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert python("mine.py").returncode == 0
    refused = python("-m", "uqgrid", "verify", "s.uq")
    assert refused.returncode == 1 and "Twice is not defined" in refused.stderr
    assert "reproduces" in python("-m", "uqgrid", "verify", "s.uq", "--import", "mine.py").stdout
