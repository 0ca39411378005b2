"""The fingerprint of a user's code, and work that is kept although the code has changed."""

import gc
import importlib
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import uqgrid as uq
from tests import oracles
from tests.manual import python
from tests.study.make_fixtures import FOLDER, with_gaps
from uqgrid.study._ledger import Ledger
from uqgrid.study._source import NO_SOURCE, source_of

HEAD = (
    "import uqgrid as uq\nclass M(uq.Model):\n    storm: bool = False\n    def evaluate(self, x):\n"
)
BRANCH = """        y = x["p"] * 1.0
        if self.storm:
            y = y + 5
%sy = y * 3
        return {"risk": y}
"""
CLIP = '        return {"risk": (x["p"] - 110).clip(%s=0)}\n'
BLOCKS = """
class Total(uq.Result):
    total: float
class Blocks(uq.Analysis):
    def analyse(self, run):
        return Total(total=sum(run.map(lambda run, p: run.values({"p": [p]})[0], range(4))))
"""
INPUTS = {"p": uq.RandomVariable("normal", mean=100, std=15)}


@pytest.fixture
def define(tmp_path, monkeypatch):
    """Writes a module, imports it afresh, and gives a study of its model."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def define(body, analyses=None):
        (tmp_path / "edited_model.py").write_text(HEAD + body)
        sys.modules.pop("edited_model", None)
        importlib.invalidate_caches()
        model = importlib.import_module("edited_model").M()
        return uq.Study(INPUTS, model, analyses or {"mc": uq.MonteCarlo(20)}, seed=1)

    yield define
    sys.modules.pop("edited_model", None)


@pytest.mark.parametrize(
    ("before", "after"),
    [(BRANCH % (" " * 12), BRANCH % (" " * 8)), (CLIP % "max", CLIP % "min")],
    ids=["out of an if", "another keyword"],
)
def test_an_edit_that_keeps_every_token_or_step_is_seen(define, tmp_path, before, after):
    old = define(before).run(checkpoint=tmp_path / "s.uq")
    fresh = define(after)
    with pytest.warns(uq.UQGridWarning, match="M changed"):
        loaded = uq.Study.load(tmp_path / "s.uq")
    assert loaded.run() == fresh.run() != old


def test_comments_docstrings_and_layout_are_no_edit(define, tmp_path):
    define(CLIP % "min").run(checkpoint=tmp_path / "s.uq")
    define('        """Words."""\n\n        # More.\n' + (CLIP % "min").replace("(x", "(  x"))
    assert not Ledger(uq.Study.load(tmp_path / "s.uq")).due()


def test_a_file_edited_after_its_import_does_not_vouch_for_the_running_code(define, tmp_path):
    running = define(CLIP.replace("110", "111") % "max")
    (tmp_path / "edited_model.py").write_text(HEAD + CLIP % "min")
    running.run(checkpoint=tmp_path / "s.uq")
    fresh = define(CLIP % "min")
    with pytest.warns(uq.UQGridWarning, match="unconfirmed"):
        assert uq.Study.load(tmp_path / "s.uq").run() == fresh.run() != running.results


@pytest.mark.slow
def test_code_without_a_source_is_never_current_in_another_process(tmp_path):
    program = f"""exec({HEAD + CLIP % "min"!r})
study = uq.Study({{"p": uq.RandomVariable("normal", mean=1, std=1)}}, M(), {{"mc": uq.MonteCarlo(5)}}, 1)
study.run(checkpoint="s.uq")"""  # noqa: E501
    options = {"cwd": tmp_path, "capture_output": True, "text": True}
    first, second = (subprocess.run([sys.executable, "-c", program], **options) for _ in range(2))
    assert first.returncode == 0 and "M has no source" in second.stderr


def test_a_result_with_a_fingerprint_of_format_1_opens_and_is_made_again():
    study = uq.Study.load(FOLDER / "format1-function.uq")
    assert study.model.function is with_gaps and list(study.results) == Ledger(study).due()


def test_a_checkpoint_is_kept_on_purpose_after_a_crash_is_mended(define, tmp_path):
    body = """        ROWS.append(len(x["p"]))
        if len(x["p"]) == 1 and x["p"][0] == 2:
            %s
        return {"risk": x["p"]}
ROWS = []
"""
    analyses, path = {"mc": uq.MonteCarlo(20), "steps": Steps()}, tmp_path / "s.uq"
    with pytest.raises(uq.ModelError):
        define(body % "1 / 0", analyses).run(checkpoint=path)
    mended = define(body % "pass", analyses)
    with pytest.raises(uq.ArchiveError, match="keep_checkpoint"):
        mended.run(checkpoint=path)
    assert mended.run(checkpoint=path, keep_checkpoint=True)["steps"].total == 3
    assert sys.modules["edited_model"].ROWS == [1]
    assert define(body % "pass", analyses).run(checkpoint=path) == mended.results


class Total(uq.Result):
    total: float


class Steps(uq.Analysis):
    def analyse(self, run):
        return Total(total=sum(run.values({"p": [p]})[0] for p in range(3)))


@pytest.mark.slow
@pytest.mark.newest
def test_a_scripts_model_runs_on_workers_and_resumes_in_a_new_process(tmp_path):
    (tmp_path / "script.py").write_text(f"""{HEAD}{BRANCH % (" " * 8)}{BLOCKS}
inputs = {{"p": uq.RandomVariable("normal", mean=1, std=1)}}
study = uq.Study(inputs, M(storm=True), {{"a": uq.Slicing(4), "b": Blocks()}}, 1)
print(study.run(workers=2, checkpoint="s.uq")["b"].total)
""")
    first, second = (python("script.py", cwd=tmp_path) for _ in range(2))
    assert first == second == f"{sum(3.0 * (p + 5) for p in range(4))}\n"


def test_threads_can_read_sources_at_once():
    """As on a Dask worker. Python 3.11.7 fails if a collection switches threads within a parse."""
    codes = [
        f.__code__ for f in vars(oracles).values() if getattr(f, "__globals__", 0) is vars(oracles)
    ]

    def read(depth):
        return read(depth - 1) if depth else [source_of.__wrapped__(code) for code in codes]

    def switch(*_):
        time.sleep(1e-4)

    gc.callbacks.append(switch)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(read, range(4)))
    finally:
        gc.callbacks.remove(switch)
    assert codes and found == [read(0)] * 4
    assert not any(source.digest.startswith(NO_SOURCE) for source in found[0])
