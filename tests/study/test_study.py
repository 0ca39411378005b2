import io
import pickle
import subprocess
import sys
import types

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import uqgrid as uq
from tests.models.test_model import Beam

INPUTS = {
    "force": uq.PBox("normal", mean=uq.Interval(9, 11), std=1),
    "stiffness": uq.RandomVariable("lognormal", mean=100, std=5),
}
ANALYSES = {"mc": uq.MonteCarlo(100), "box": uq.Slicing(4)}


def study(**changes):
    return uq.Study(
        **{"inputs": INPUTS, "model": Beam(), "analyses": ANALYSES, "seed": 1} | changes
    )


def test_a_seed_reproduces_and_another_differs():
    assert study().run() == study().run() != study(seed=2).run()
    unseeded = study(seed=None)
    assert unseeded.run() == study(seed=unseeded.seed).run()


def test_a_longer_sample_extends_a_shorter_one():
    short, long = (study(analyses={"mc": uq.MonteCarlo(n)}).run()["mc"] for n in (100, 70_000))
    assert_array_equal(long.outputs["deflection"][:100], short.outputs["deflection"])


def test_neither_another_analysis_nor_the_order_changes_a_result():
    more = {"first": uq.MonteCarlo(100), **dict(reversed(ANALYSES.items()))}
    results = study(analyses=more, inputs=dict(reversed(INPUTS.items()))).run()
    assert {name: results[name] for name in ANALYSES} == study().run()
    assert results["first"] != results["mc"]


def test_a_grid_models_results_repeat_to_the_last_digit():
    small = uq.bundled_study("rts24").replace(analyses={"mc": uq.MonteCarlo(500)})
    more = small.replace(analyses={"box": uq.Slicing(2), **small.analyses})
    assert small.run()["mc"] == more.run()["mc"]


def test_results_are_never_stale_and_never_computed_twice():
    first = study()
    results = first.run()
    assert first.run()["mc"] is results["mc"] is first.results["mc"]
    assert not first.replace(model=Beam(length=3)).results
    with pytest.raises(uq.InputError, match="replace"):
        first.inputs["force"] = 1
    with pytest.raises(KeyError, match="Did you mean 'box'"):
        results["boxx"]


def test_a_study_is_a_value():
    for original in study(), uq.bundled_study("rts24"):
        assert uq.Study.model_validate_json(original.model_dump_json()) == original
        assert pickle.loads(pickle.dumps(original)) == original


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_progress_shows_only_where_someone_watches(capsys, monkeypatch):
    silent = study().run()
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys, "stderr", Terminal())
    study().run(progress=False)
    assert not sys.stderr.getvalue()
    assert study().run() == silent
    assert "mc:" in sys.stderr.getvalue() and "/4 " in sys.stderr.getvalue()


def test_progress_shows_in_a_notebook(capsys, monkeypatch):
    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    study().run()
    assert "mc:" in capsys.readouterr().out


def test_the_global_random_state_is_left_alone():
    before = np.random.get_state()[1].tolist()  # noqa: NPY002
    study(analyses={**ANALYSES, "lhs": uq.MonteCarlo(8, "lhs")}).run()
    assert np.random.get_state()[1].tolist() == before  # noqa: NPY002


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: study(inputs={**INPUTS, "wind": 3}).run(), "never uses the input 'wind'"),
        (lambda: study(inputs={**INPUTS, "force": [uq.Interval(0, 1)]}), "array parameters"),
        (lambda: study(model=Beam), r"Beam\(\.\.\.\)"),
        (lambda: study(model=lambda force: force), "FunctionModel"),
        (lambda: study(sead=1), "Did you mean 'seed'"),
        (
            lambda: uq.bundled_study("rts24").replace(inputs={"wind": 3}),
            "Did you mean 'wind_speed'",
        ),
        (lambda: uq.bundled_study("rts24").replace(inputs={"load": [1, 2]}), "needs 17 values"),
        (
            lambda: study(model=uq.LODFRiskModel(uq.read_grid("ieee118")), inputs={}),
            "failure rates",
        ),
    ],
)
def test_mistakes_get_a_remedy(make, message):
    with pytest.raises(uq.InputError, match=message):
        make()


def test_heavy_libraries_load_on_first_use():
    heavy = {"matplotlib", "deap", "tqdm", "scipy.stats", "scipy.sparse", "scipy.linalg"}
    code = f"import sys, uqgrid; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


class Ratio(uq.Result):
    value: float
    parts: tuple[uq.Result, ...]


class OfBoth(uq.MonteCarlo):
    def analyse(self, run):
        other = uq.MonteCarlo(self.samples, output="triple").analyse(run)
        own = super().analyse(run)
        return Ratio(value=other.mean().value / own.mean().value, parts=(other, own))


def test_an_analysis_can_use_others_each_on_its_own_output(tmp_path):
    model = uq.FunctionModel(lambda x: {"once": x, "triple": 3 * x})
    inputs = {"x": uq.RandomVariable("normal", mean=5, std=1)}
    result = OfBoth(20).run(model, inputs)
    assert result.value == pytest.approx(3) and result.evaluations == 40
    assert [each.output for each in (result, *result.parts)] == ["once", "triple", "once"]
