"""Users' classes get what the built-in ones have, and keep their own names."""

import numpy as np
import pytest

import uqgrid as uq

NORMAL = uq.RandomVariable("normal", mean=0, std=1)


@pytest.mark.parametrize("base", [uq.Model, uq.Analysis, uq.Result, uq.Input, uq.Optimizer])
def test_a_base_class_takes_no_private_name(base):
    ours = [cls for cls in base.__mro__ if cls.__module__.startswith("uqgrid")]
    taken = {name for cls in ours for name in vars(cls) if name[0] == "_" and name[-1] != "_"}
    assert taken == {"_abc_impl"}


def test_a_private_attribute_is_the_users_own():
    class Mine(uq.Model):
        _tolerance: float = 0.5
        _name: float = 4.0

        def evaluate(self, x):
            return {"y": x["p"] * self._tolerance * self._name}

    assert Mine()(p=[3.0])["y"] == [6]


def test_a_private_attribute_that_a_built_in_class_would_hide_is_refused():
    with pytest.raises(uq.InputError, match="_signature"):

        class Mine(uq.FunctionModel):
            _signature: float = 0.5


@pytest.mark.filterwarnings("ignore:Field name")
def test_a_member_that_only_shares_a_hooks_name_is_left_alone():
    class Field(uq.Model):
        gradient: float = 2.0

        def evaluate(self, x):
            return {"y": x["a"] * self.gradient}

    class Method(uq.Model):
        def gradient(self):
            return 2.0

        def evaluate(self, x):
            return {"y": x["a"] * self.gradient()}

    for model in (Field(), Method()):
        assert tuple(uq.Slicing().run(model, {"a": uq.Interval(1, 2)}).mean()) == (2, 4)


def test_a_costly_batch_is_not_repeated_to_find_the_sample_that_raised(monkeypatch):
    monkeypatch.setattr("uqgrid.models._culprit._CHEAP", 0)
    seen = []

    def costly(a):
        for value in a:
            seen.append(value)
            if value > 2.5:
                raise RuntimeError("the solver stopped")
        return a

    with pytest.raises(uq.ModelError) as caught:
        uq.MonteCarlo().run(uq.FunctionModel(costly), {"a": NORMAL})
    first = int(np.argmax(np.array(seen) > 2.5))
    assert f"at sample {first}," in str(caught.value) and len(seen) == first + 2


class Terse(uq.Result):
    def summary(self):
        return "My summary."

    def to_tables(self):
        return {"steps": {"OWNCOLUMN": [1.0, 2.0]}}


class Rich(uq.Result):
    def report_title(self):
        return "OWNTITLE"

    def report_lead(self):
        return ["OWNLEAD <b>."]

    def report_findings(self):
        return ["OWNSENTENCE", uq.TextTable([("a  b", "1")], head=("OWNHEAD", "value"))]

    def report_figures(self, others):
        return {f"OWNFIGURE beside {[*others]}": lambda ax: ax.plot([0, 1])}


class Probe(uq.Analysis):
    rich: bool

    def analyse(self, run):
        run.note("OWNNOTE: this bound is only local.")
        return Rich() if self.rich else Terse()


def test_a_users_result_reaches_the_summary_and_the_report(tmp_path):
    analyses = {"terse": Probe(rich=False), "rich": Probe(rich=True)}
    study = uq.Study({"a": 1.0}, uq.FunctionModel(lambda a: a), analyses, seed=0)
    assert [str(result).count("OWNNOTE") for result in study.run().values()] == [1, 1]
    assert all(f"OWN{part}" in study.summary() for part in ("TITLE", "LEAD", "SENTENCE", "HEAD"))
    page = study.report(tmp_path / "r.html").read_text("utf-8")
    for part in ("<th>OWNCOLUMN", "OWNTITLE", "OWNLEAD &lt;b&gt;", "<th>OWNHEAD", "<td>a  b</td>"):
        assert part in page
    assert "OWNFIGURE beside [&#x27;terse&#x27;]" in page


class Square(uq.Model):
    slope: float = 2.0
    reach: float = 1.0

    def evaluate(self, x):
        return {"y": (x["a"] ** 2).sum(axis=1)}

    def gradient(self, x, output=None):
        return {"a": self.slope * x["a"]}

    def enclose_output(self, lower, upper, output=None):
        return (lower["a"] ** 2).sum(axis=1), self.reach * (upper["a"] ** 2).sum(axis=1)


@pytest.mark.parametrize(
    ("model", "failed"), [(Square(slope=2.1), "gradient"), (Square(reach=0.99), "enclosure")]
)
def test_check_model_tests_slopes_and_proofs(model, failed, monkeypatch):
    monkeypatch.delitem(uq.testing._checks._CHECKS, "sending to a worker")
    inputs = {"a": uq.Interval([1, 1, 1], [2, 3, 4])}
    uq.testing.check_model(Square(), inputs)
    with pytest.raises(uq.ModelError, match=f"fails 1 check.\n\n{failed}:"):
        uq.testing.check_model(model, inputs)


def test_a_subclass_that_evaluates_otherwise_inherits_no_slopes():
    class Negated(Square):
        def evaluate(self, x):
            return {"y": -super().evaluate(x)["y"]}

    inputs, x = {"a": uq.Interval([1.0], [2.0])}, {"a": np.ones((1, 1))}
    assert uq.Run(Square(), inputs, seed=0).gradient(x)["a"] == 2
    assert uq.Run(Negated(), inputs, seed=0).gradient(x) is None
