"""A subclass may use the name of a built-in setting for something of its own."""

from functools import cached_property

import pytest
from numpy.testing import assert_allclose
from pydantic import Field

import uqgrid as uq

GRID = uq.read_grid("rts24").scaled(rating=0.7)
CASCADE = {"max_states": 20, "relative_load_std": 0.05}


class Chosen(uq.LODFRiskModel):
    contingencies: tuple[int, ...] = (1, 2)
    risk_price: float = 1e6

    def evaluate(self, x):
        y = super().evaluate(x)
        return y | {"risk": y["risk"] * len(self.contingencies) * self.risk_price}


def test_own_fields_leave_the_built_in_part_as_it_is():
    plain, own = uq.LODFRiskModel(GRID)(), Chosen(GRID, contingencies=(3, 4, 5))()
    assert uq.LODFRiskModel(GRID, risk_price=1e6)()["cost"] > plain["cost"] + 100
    assert_allclose(own["cost"], plain["cost"])
    assert_allclose(own["risk"], 3e6 * plain["risk"])


def test_they_are_saved_and_run_again(tmp_path):
    load = uq.RandomVariable("normal", mean=GRID.loads, std=0.03 * GRID.loads)
    study = uq.Study({"load": load}, Chosen(GRID, contingencies=(7,)), {"a": uq.MonteCarlo(4)})
    risk = study.run()["a"].outputs["risk"]
    study.save(tmp_path / "own.uq")
    opened = uq.Study.load(tmp_path / "own.uq")
    assert opened.model.contingencies == (7,)
    again = uq.Study(opened.inputs, opened.model, opened.analyses, seed=opened.seed)
    assert_allclose(again.run()["a"].outputs["risk"], risk)


@pytest.mark.parametrize("wrap", [lambda method: method, property, cached_property])
@pytest.mark.parametrize("name", ["contingencies", "dispatch", "margin", "risk_price"])
@pytest.mark.parametrize("mixed_in", [False, True])
def test_own_methods_and_properties_stay_what_they_are(name, wrap, mixed_in):
    members = {name: wrap(lambda self: "mine"), "__module__": __name__}
    if mixed_in:
        own = type("Own", (type("Mixin", (), members), uq.LODFRiskModel), {"__module__": __name__})
    else:
        own = type("Own", (uq.LODFRiskModel,), members)
    found = getattr(model := own(GRID), name)
    assert (found() if callable(found) else found) == "mine"
    assert_allclose(model()["risk"], uq.LODFRiskModel(GRID)()["risk"])


@pytest.mark.filterwarnings("ignore:.*the pruned cascades")
def test_a_cascade_keeps_its_defaults():
    class Logged(uq.CascadeModel):
        seed: int | None = None
        paths: tuple[str, ...] = ("a.csv",)
        contingencies: dict[str, float] = Field(default_factory=dict)

        def label(self):
            return self.seed, self.paths, self.contingencies

    own, plain = Logged(GRID, **CASCADE), uq.CascadeModel(GRID, **CASCADE)
    assert own.label() == (None, ("a.csv",), {})
    assert_allclose(own()["risk_estimate"], plain()["risk_estimate"])


def test_a_value_that_the_built_in_setting_takes_is_used_even_if_the_subclass_reads_it():
    pairs = uq.Contingencies(order=2)

    class Deep(uq.LODFRiskModel):
        contingencies: uq.Contingencies = pairs
        minimum_outputs: bool = False

        def label(self):
            return self.contingencies.order, self.minimum_outputs

    meant = uq.LODFRiskModel(GRID, contingencies=pairs, minimum_outputs=False)()["risk"]
    for one in ({"contingencies": pairs}, {"minimum_outputs": False}):
        assert uq.LODFRiskModel(GRID, **one)()["risk"] != pytest.approx(meant)
    assert_allclose(Deep(GRID)()["risk"], meant)


def test_events_in_a_bare_list_are_never_passed_over():
    class Listed(uq.LODFRiskModel):
        contingencies: list[uq.Contingency] = uq.parallel_circuits(GRID)

        def label(self):
            return len(self.contingencies)

    with pytest.raises(uq.InputError, match=r"Contingencies\(listed=events\)"):
        Listed(GRID)


def test_a_subclass_may_set_the_margin_or_keep_the_name_for_itself():
    class Held(uq.LODFRiskModel):
        margin: float = 0.1

    class Padded(uq.LODFRiskModel):
        margin: float = 0.1

        def evaluate(self, x):
            return (y := super().evaluate(x)) | {"cost": y["cost"] + self.margin}

    plain, held = (uq.LODFRiskModel(GRID, margin=margin)()["cost"] for margin in (0, 0.1))
    assert held > plain + 100
    assert_allclose(Held(GRID)()["cost"], held)
    assert_allclose(Padded(GRID)()["cost"], plain + 0.1)
