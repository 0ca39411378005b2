"""Studies saved by every release open whole."""

import inspect
import json
import re
import zipfile

import pytest

import uqgrid as uq
from tests.study.make_fixtures import FOLDER
from uqgrid._core.arrays import same
from uqgrid._core.frozen import CLASSES
from uqgrid.study.archive import _container as container
from uqgrid.study.archive import _tree as tree
from uqgrid.study.archive._missing import Missing

FILES = sorted(FOLDER.glob("*.uq"))
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)


def holds(now, saved):
    """Whether a tree has all that a saved one had. A later release may add fields."""
    if isinstance(saved, dict):
        return all(key in now and holds(now[key], item) for key, item in saved.items())
    if isinstance(saved, list):
        return len(now) == len(saved) and all(map(holds, now, saved))
    return same(now, saved)


@each_file
def test_every_saved_value_is_there(path):
    study = uq.Study.load(path)
    document, arrays = container.read_file(path)
    pairs = [(study.model, document["model"])]
    for kind in ("inputs", "analyses", "results"):
        assert list(getattr(study, kind)) == list(document[kind])
        pairs += zip(getattr(study, kind).values(), document[kind].values(), strict=True)
    for part, saved in pairs:
        assert not isinstance(part, Missing)
        assert holds(tree.Encoder()(part), tree.put_arrays(saved["value"], arrays))
    assert study.seed == document["seed"] and len(study.correlation) == len(document["correlation"])
    assert (study.description, [*study.warnings]) == (document["description"], document["warnings"])
    for result in study.results.values():
        assert result.report_title() in result.summary() and json.dumps(
            result.to_dict(), allow_nan=False
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")
@each_file
def test_results_still_plot_and_the_study_still_runs(path, tmp_path):
    study = uq.Study.load(path)
    assert all(result.plot().get_xlabel() for result in study.results.values())
    assert "<img" in study.report(tmp_path / "report.html").read_text("utf-8")
    assert list(study.replace(seed=2).run()) == list(study.results)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("format1-*")), ids=lambda path: path.stem)
def test_it_verifies_or_says_that_the_newer_search_did_as_well(path):
    changes = uq.Study.load(path).verify()
    assert [change for change in changes if "the newer search found" not in change] == []


def test_every_class_that_a_study_can_hold_has_a_fixture():
    saved = set()
    for path in FILES:
        with zipfile.ZipFile(path) as archive:
            saved |= set(re.findall(r'\{"class":"(\w+)"', archive.read("study.json").decode()))
    for name in uq.__all__:
        getattr(uq, name)
    kinds = uq.Input, uq.Model, uq.Analysis, uq.Optimizer, uq.Result, uq.Grid
    classes = {
        tag
        for tag, cls in CLASSES.items()
        if "." not in tag and issubclass(cls, kinds) and not inspect.isabstract(cls)
    }
    # Bases, stand-ins, and what an analysis makes for its own use.
    never_saved = {"Result", "FailureResult", "DesignPointResult", "Distribution"}
    never_saved |= {"_Between", "_PerComponent"}
    assert {tag for tag in classes - saved if not tag.startswith("Missing")} == never_saved
