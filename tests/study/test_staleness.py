"""What counts as a change of a user's model, and what does not."""

import copy
import linecache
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
    head = "import argparse, dataclasses, enum, functools, pathlib, typing\n"
    head += "import numpy as np, pandas, pydantic, scipy, uqgrid as uq\n"
    return head + textwrap.dedent(top) + MODEL.format(member=member, step=step, factor=factor)


def run_cell(text, namespace):
    """Runs text as a notebook does, which keeps its source."""
    name = f"<cell {len(linecache.cache)}>"
    linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
    exec(compile(text, name, "exec"), namespace)


def study(model):
    return uq.Study(INPUTS, model, {"one": uq.MonteCarlo(5), "two": uq.MonteCarlo(6)}, seed=1)


@pytest.fixture
def define(monkeypatch):
    """Runs a module's text afresh, as a new process would, and gives a study of its model."""

    def define(text, name="mine"):
        monkeypatch.setitem(sys.modules, name, module := types.ModuleType(name))
        run_cell(text, vars(module))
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
    "dataclass": source("@dataclasses.dataclass\nclass C:\n k: int\nc = C(2)", factor="c.k"),
    "object": source("class C:\n def __init__(self, k): self.k = k\nc = [C(2)]", factor="c[0].k"),
    "default of a class": source("class C(pydantic.BaseModel):\n k: int = 2", factor="C().k"),
    "namesake": source("k = 2\nclass C: ...", step="c = C(); c.k = 1", factor="k"),
    "beside a log": source("class C: k, log = 2, []", step="C.log.append(1)", factor="C.k"),
    "named tuple": source("class C(typing.NamedTuple):\n k: int\nc = C(2)", factor="c.k"),
    "enum": source("class E(enum.Enum):\n K = 2", factor="E.K.value"),
    "set": source("K = {2}", factor="max(K)"),
    "range": source("K = range(2)", factor="len(K)"),
    "complex": source("K = 2j", factor="abs(K)"),
    "empty": source("K = [1] * (2 - 1 - 1)", factor="len(K)"),
    "beside a path": source("K = {'k': 2, 'at': pathlib.Path()}", factor="K['k']"),
    "order": source("K = dict([(1, 1), (0, 0)][:: (-1) ** 2])", factor="[*K][0]"),
    "alias": source("k = [np.sin, np.cos][2 - 1 - 1]", factor="k(1)"),
    "default": source("def k(given=[2]): return given[0]", factor="k()"),
    "option": source("args = argparse.Namespace(k=2)", factor="args.k"),
    "frame": source("K = pandas.DataFrame({'k': [2]})", factor="K.k[0]"),
    "distribution": source("K = scipy.stats.norm(loc=2)", factor="K.mean()"),
    "interpolator": source("k = scipy.interpolate.interp1d([0, 1], [0, 2])", factor="k(1)"),
    "field's method": source(
        "class C(pydantic.BaseModel):\n def k(self): return 2", "c: C = C()", factor="self.c.k()"
    ),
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
    "passed on empty": source("N = []\ndef log(to): to.append(1)", step="log(N)"),
    "set": source("N = set()", step="N.add(len(N))"),
    "default": source("def k(seen={}): seen[len(seen)] = 1", step="k()"),
    "object": source("class C: ...\nc = C(); c.n = 0", step="c.n += 1"),
    "frame": source("N = pandas.DataFrame({'n': [0]})", step="N.loc[0, 'n'] += 1"),
    "generator": source("N = scipy.stats.norm()", step="N.rvs()"),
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


def test_a_scripts_other_options_do_not_count(define, tmp_path):
    text = source("args = argparse.Namespace(k=1, workers=2)", factor="args.k")
    results = define(text).run(checkpoint=tmp_path / "run.uq")
    assert define(text.replace("2", "3")).run(checkpoint=tmp_path / "run.uq") == results


def test_a_rerun_does_not_use_what_the_model_cached_before_an_edit(define):
    member = "@functools.cached_property\n    def k(self): return K"
    first = define(source("K = 2", member, factor="self.k"))
    before = first.run()["one"].mean().value
    sys.modules["mine"].K = 4
    assert first.verify()
    assert first.run()["one"].mean().value == 2 * before


STOPPING = source(
    "K = 2; N = []\ndef log(to): to.append(1); return len(to)",
    step="assert log(N) != 2",
    factor="K",
)


class Twice(uq.Analysis):
    def analyse(self, run):
        return Percent(np.array([run.values({"a": [a]})[0] for a in (1, 10)]))


def test_a_run_resumes_in_the_process_whose_log_it_has_filled(define, tmp_path):
    first = define(STOPPING).replace(analyses={"both": Twice()})
    with pytest.raises(uq.ModelError):
        first.run(checkpoint=tmp_path / "run.uq")
    assert first.run(checkpoint=tmp_path / "run.uq")["both"].share.tolist() == [200, 2000]
    assert len(sys.modules["mine"].N) == 3


def test_the_journal_of_other_code_is_not_used(define, tmp_path):
    path, both = tmp_path / "run.uq", {"both": Twice()}
    with pytest.raises(uq.ModelError):
        define(STOPPING).replace(analyses=both).run(checkpoint=path)
    edited = define(STOPPING.replace("2", "3")).replace(analyses=both)
    edited.save(path)
    assert edited.run(checkpoint=path)["both"].share.tolist() == [300, 3000]


def test_the_order_of_a_dict_counts_in_a_field_and_not_among_the_analyses(define, tmp_path):
    first = define(source(member="k: dict = {'a': 1, 'b': 2}", factor="[*self.k.values()][0]"))
    results = first.run(checkpoint=tmp_path / "run.uq")
    assert not first.replace(model=first.model.replace(k={"b": 2, "a": 1})).results
    turned = study(first.model).replace(analyses=dict(reversed(first.analyses.items())))
    assert turned.run(checkpoint=tmp_path / "run.uq") == results


def test_a_function_that_is_defined_again_keeps_its_results_and_its_name(define, tmp_path):
    text = "def f(a): return 2 * a"
    define(source(text))
    module = vars(sys.modules["mine"])
    first = study(uq.FunctionModel(module["f"]))
    results = first.run()
    run_cell(text, module)
    first.save(tmp_path / "s.uq")
    assert uq.Study.load(tmp_path / "s.uq").verify() == []
    run_cell(text.replace("2", "3"), module)
    assert first.results == results
    with pytest.warns(uq.UQGridWarning, match="the function f"):
        first.save(tmp_path / "s.uq")


def test_a_notebooks_function_is_found_in_the_module_that_it_moved_to(define, tmp_path):
    text = source("def moved_to_a_module(a): return 2 * a")
    define(text, "__main__")
    sys.modules["__main__"].__spec__ = None
    first = study(uq.FunctionModel(sys.modules["__main__"].moved_to_a_module))
    first.run()
    first.save(tmp_path / "s.uq")
    define(source(), "__main__")
    define(text)
    assert uq.Study.load(tmp_path / "s.uq").verify() == []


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
