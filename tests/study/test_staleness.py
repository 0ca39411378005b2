"""What counts as a change of a user's model, and what does not."""

import copy
import sys
import textwrap
import types

import numpy as np
import pytest

import uqgrid as uq

INPUTS = {"a": uq.RandomVariable("normal", mean=10, std=1)}
MODEL = """
class Mine(uq.Model):
    {member}
    def evaluate(self, x):
        {step}
        return {{"y": x["a"] * {factor}}}
"""


def source(top="", member="", step="", factor="2"):
    head = "import functools, typing, numpy as np, uqgrid as uq\n"
    return head + textwrap.dedent(top) + MODEL.format(member=member, step=step, factor=factor)


def study(model):
    return uq.Study(INPUTS, model, {"one": uq.MonteCarlo(5), "two": uq.MonteCarlo(6)}, seed=1)


@pytest.fixture
def define(monkeypatch):
    """Runs a module's text afresh, as a new process would, and gives a study of its model."""

    def define(text, name="mine"):
        monkeypatch.setitem(sys.modules, name, module := types.ModuleType(name))
        exec(text, vars(module))
        return study(module.Mine())

    return define


EDITS = {
    "number": source("K = 2", factor="K"),
    "dict": source("K = {'k': [2]}", step="out = {}; out['k'] = 1", factor="K['k'][0]"),
    "class variable": source(member="K: typing.ClassVar[float] = 2", factor="self.K"),
    "private default": source(member="_k: float = 2", factor="self._k"),
    "cached function": source("@functools.cache\ndef k(): return 2", factor="k()"),
    "helper class": source("class K:\n def k(self): return 2", factor="K().k()"),
    "helper object": source("class K:\n def k(self): return 2\nk = K()", factor="k.k()"),
    "partial": source("k = functools.partial(np.add, 2)", factor="k(1)"),
}


@pytest.mark.parametrize("text", EDITS.values(), ids=EDITS)
def test_an_edit_is_noticed_by_load_run_and_checkpoint(define, tmp_path, text):
    path = tmp_path / "run.uq"
    old = define(text).run(checkpoint=path)
    assert define(text).run(checkpoint=path) == old
    edited = define(text.replace("2", "3"))
    with pytest.raises(uq.ArchiveError, match="changed"):
        edited.run(checkpoint=path)
    with pytest.warns(uq.UQGridWarning, match="changed after"):
        loaded = uq.Study.load(path)
    assert loaded.run() == edited.run() != old


STATES = {
    "array": source("N = np.zeros(1)", step="N[0] += 1"),
    "dict": source("N = {'calls': 0}", step="N['calls'] += 1"),
    "list": source("N = [0]", step="N.append(1)"),
    "passed on": source("N = [0]\ndef log(to): to.append(1)", step="log(N)"),
    "global": source("N = 0\ndef count():\n global N\n N += 1", step="count(); N"),
    "class": source(member="n: typing.ClassVar[int] = 0", step="type(self).n += 1"),
    "private": source(member="_n: int = 0", step="self._n += 1"),
    "constructor": source(
        member="def __init__(self): super().__init__(); self._n = []", step="self._n.append(1)"
    ),
    "field": source(member="n: list = []", step="self.n.append(1)"),
}


@pytest.mark.parametrize("text", STATES.values(), ids=STATES)
def test_a_model_that_counts_its_calls_has_not_changed(define, tmp_path, text):
    path, first = tmp_path / "run.uq", define(text)
    results = first.run(checkpoint=path)
    assert list(results) == ["one", "two"]
    assert all(again is results[name] for name, again in first.run().items())
    assert define(text).run(checkpoint=path) == results
    first.save(path)
    define(text)
    assert uq.Study.load(path).results == results


def test_a_checkpoint_does_not_depend_on_the_name_of_the_module(define, tmp_path):
    text, path = source(step="__name__"), tmp_path / "run.uq"
    assert define(text, "one").run(checkpoint=path) == define(text, "two").run(checkpoint=path)


class Hidden(uq.Model):
    offset: float = 0.0

    def __init__(self, factor=1.0, **fields):
        super().__init__(**fields)
        self._table = {"factor": factor, "twice": 2 * self.offset}

    def evaluate(self, x):
        return {"y": x["a"] * self._table["factor"] + self._table["twice"]}


def test_a_setting_outside_the_fields_is_never_lost_in_silence(tmp_path):
    path, first = tmp_path / "run.uq", study(Hidden(2.0))
    results = first.run(checkpoint=path)
    assert Hidden(2.0) == copy.deepcopy(first.model) != Hidden(3.0)
    assert not first.replace(model=Hidden(3.0)).results
    assert study(Hidden(2.0)).run(checkpoint=path) == results
    with pytest.raises(uq.ArchiveError, match="model"):
        study(Hidden(3.0)).run(checkpoint=path)
    with pytest.raises(uq.InputError, match="_table"):
        first.model.replace(offset=1)
    with pytest.warns(uq.UQGridWarning, match="_table"):
        first.save(path)
    assert uq.Study.load(path).results == results
    with pytest.raises(uq.ArchiveError, match="_table"):
        uq.Study.load(path).verify()


def test_what_a_constructor_derives_from_the_fields_comes_back(tmp_path):
    first = study(Hidden(offset=1).replace(offset=2))
    first.run()
    first.save(tmp_path / "run.uq")
    assert uq.Study.load(tmp_path / "run.uq").verify() == []


class Percent(uq.Result):
    share: np.ndarray

    def __init__(self, share, **fields):
        super().__init__(share=100 * share, **fields)


class Shares(uq.Analysis):
    def analyse(self, run):
        return Percent(np.array([0.5]))


def test_a_constructor_that_converts_its_argument_does_so_once(tmp_path):
    first = study(Hidden()).replace(analyses={"shares": Shares()})
    assert first.run()["shares"].share == [50]
    first.save(tmp_path / "run.uq")
    assert uq.Study.load(tmp_path / "run.uq").results["shares"].share == [50]
