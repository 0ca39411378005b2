import base64
import subprocess
import sys
from collections import defaultdict
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import uqgrid as uq
from uqgrid.report import _figures as figures
from uqgrid.study._study import subject_of

ROOT = Path(__file__).parents[2]
MARKUP = '<script>alert("$x_{$")</script> &amp;'
NORMAL = uq.RandomVariable("normal", mean=0, std=1)


class Page(HTMLParser):
    """What a browser would make of a report."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.rows, self.text = [], [], defaultdict(str)
        self.section = self.open = None
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "section":
            self.section = dict(attrs)["id"]
        elif tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.open = tag
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self.open = None if tag == self.open else self.open

    def handle_data(self, data):
        self.text[self.section] += data
        if self.open:
            self.rows[-1][-1] += data

    def all(self, name):
        return [attrs for tag, attrs in self.tags if tag == name]

    def row(self, first):
        return next(row for row in self.rows if row[0] == first)


@pytest.fixture
def report(tmp_path):
    def write(study):
        path = study.report(tmp_path / "report.html", overwrite=True)
        return Page(path.read_text("utf-8"))

    return write


class Double(uq.Model):
    """Twice its input."""

    remark: str = ""

    def evaluate(self, x):
        return {self.remark or "y": 2 * next(iter(x.values()))}


class Largest(uq.Result):
    value: float


class Worded(Largest):
    def summary(self):
        return f"The largest is {self.value}."

    def plot(self, ax=None):
        ax = pyplot.subplots(figsize=(3, 2))[1]
        ax.bar(0, self.value)
        return ax


class Undrawable(Largest):
    def plot(self, ax=None):
        raise RuntimeError("no ink")


class Own(uq.Analysis):
    kind: str = "Largest"
    note: str = ""

    def analyse(self, run):
        if self.note:
            run.note(self.note)
        values = run.values({name: np.array([1.0, 21.0]) for name in run.space.constants})
        return globals()[self.kind](value=values.max())


@pytest.fixture(scope="module")
def study(rts24):
    study = uq.Study(
        {"load": uq.PBox("normal", mean=uq.Interval.around(rts24.loads, 0.02), std=3)},
        uq.LODFRiskModel(rts24, severity_slope=7),
        {"aleatory": uq.MonteCarlo(200), "bounds": uq.Slicing(4, optimizer=uq.RandomSearch(20))},
        seed=4711,
    )
    study.run()
    return study


@pytest.fixture(scope="module")
def page(study, tmp_path_factory):
    path = study.report(tmp_path_factory.mktemp("report") / "report.html")
    return Page(path.read_text("utf-8"))


def test_findings_come_first_and_are_the_results(study, page):
    sections = [section["id"] for section in page.all("section")]
    assert sections == ["findings", "inputs", "assumptions", "warnings", "figures", "reproducing"]
    means = [row[1] for row in page.rows if row[0] == "mean"]
    assert means[0] == f"{study.results['aleatory'].mean():.4g}"
    assert f"{study.results['bounds'].mean():.4g}" in means
    cost = study.results["aleatory"].outputs["cost"]
    shown = [float(cell) for cell in page.row("cost (per hour)")[1:]]
    assert shown == pytest.approx([cost.mean(), cost.min(), cost.max(), 0], rel=1e-4)


def test_inputs_assumptions_and_the_seed_are_stated(page):
    assert page.row("load")[1] == "MW"
    assert "17 values, 71 to 333, each give or take 2 %" in page.row("load")[3]
    assert page.row("severity_slope")[1] == "7"
    assert "m/s" in page.row("critical_wind_speed")[2]
    assert page.row("rating")[1:] == ["MW", "38 values, 122.5 to 350"]
    assert "midpoints: load" in page.text["assumptions"]
    assert "4711" in page.text["reproducing"]
    assert page.row("numpy")[1] == np.__version__


def test_the_page_needs_nothing_outside_itself(page):
    assert not {"script", "link", "iframe", "object", "base"} & {tag for tag, _ in page.tags}
    assert "url(" not in page.text[None] and "@import" not in page.text[None]
    anchors = {f"#{section['id']}" for section in page.all("section")}
    assert {link["href"] for link in page.all("a")} == anchors
    assert len(page.all("img")) >= 4
    for image in page.all("img"):
        assert base64.b64decode(image["src"].removeprefix("data:image/png;base64,"))[1:4] == b"PNG"


def test_the_network_shows_the_mean_risk_and_the_pbox_holds_the_cdf(study):
    (network,) = figures._networks(subject_of(study))
    ax = network.draw(pyplot.subplots()[1])
    (values,) = (c.get_array() for c in ax.collections if c.get_array() is not None)
    means = study.results["aleatory"].outputs["branch_risk"].mean(axis=0)
    assert np.allclose(values, np.sort(means[means > 0]), atol=0)
    (pbox,) = (p for p in figures._results(subject_of(study)) if p.caption.startswith("bounds"))
    assert "aleatory CDF" in pbox.draw(pyplot.subplots()[1]).get_legend_handles_labels()[1]


def test_an_input_is_drawn_with_its_name_unit_and_elements(study):
    (picture,) = figures._inputs(subject_of(study))
    ax = picture.draw(pyplot.subplots()[1])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("bus", "load (MW)")
    assert [int(tick.get_text()) for tick in ax.get_xticklabels()] == [*study.model.grid.load_buses]


def test_components_that_are_alike_are_drawn_once():
    alike = uq.RandomVariable("normal", mean=np.zeros(3), std=1)
    (picture,) = figures._inputs(subject_of(uq.Study({"x": alike}, Double(), {"own": Own()})))
    assert picture.draw(pyplot.subplots()[1]).get_xlabel() == "x, each of 3 components"


def test_a_study_that_has_not_run_says_so_and_is_not_run(rts24, report):
    class Squared(uq.LODFRiskModel):
        def severity(self, loading):
            return loading**2

    study = uq.Study({}, Squared(rts24), {"later": uq.MonteCarlo(10)})
    page = report(study)
    assert "has not been run" in page.text["findings"] and not study.results
    assert "its own severity()." in page.text["assumptions"]
    assert "Squared" in page.text["reproducing"]
    assert len(page.all("img")) == 1


def test_own_results_are_reported_without_a_grid(report):
    study = uq.Study({"x": 1}, Double(), {"plain": Own(), "worded": Own(kind="Worded")})
    study.run()
    page = report(study)
    assert page.row("value") == ["value", "42.0"]
    assert "The largest is 42.0." in page.text["findings"]
    assert [image["width"] for image in page.all("img")] == ["288"]
    assert not pyplot.get_fignums()


def test_a_faulty_figure_is_named_and_the_rest_is_written(report):
    study = uq.Study({"x": 1}, Double(), {"own": Own(kind="Undrawable")})
    study.run()
    with pytest.warns(uq.UQGridWarning, match="no ink"):
        page = report(study)
    assert "no ink" in page.text["figures"] and "42.0" in page.text["findings"]


def test_users_text_stays_text(report):
    model = Double(remark=MARKUP)
    studies = [
        uq.Study({MARKUP: NORMAL}, model, {MARKUP: uq.MonteCarlo(20)}),
        uq.Study({MARKUP: 1}, model, {MARKUP: Own(note=MARKUP)}),
    ]
    for study in studies:
        study.run()
        page = report(study)
        assert not page.all("script")
        assert all(MARKUP in page.text[name] for name in ("findings", "inputs", "assumptions"))
        assert all(MARKUP in image["alt"] for image in page.all("img"))


def test_nothing_is_overwritten_unasked(tmp_path):
    study, path = uq.Study({"x": 1}, Double(), {"own": Own()}), tmp_path / "report.html"
    path.write_text("mine")
    with pytest.raises(uq.InputError, match="overwrite=True"):
        study.report(path)
    assert path.read_text() == "mine"
    assert study.report(str(path), overwrite=True) == path
    assert path.read_text("utf-8").startswith("<!DOCTYPE html>")
    with pytest.raises(uq.InputError, match="is a folder"):
        study.report(tmp_path, overwrite=True)
    with pytest.raises(uq.InputError, match="no folder"):
        study.report(tmp_path / "missing" / "report.html")


def test_of_the_callers_style_only_the_fonts_are_used(report):
    study = uq.Study({"x": NORMAL}, Double(), {"own": Own()})
    plain = report(study).all("img")
    with matplotlib.rc_context({"axes.facecolor": "black"}):
        assert report(study).all("img") == plain
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    with matplotlib.rc_context({"font.family": "DejaVu Serif"}):
        assert report(study).all("img") != plain


@pytest.mark.slow
def test_a_loaded_study_is_reported_without_its_classes(report, tmp_path):
    script = """if True:
        import sys
        import uqgrid as uq

        class Elsewhere(uq.Model):
            gain: float = 3.5

            def evaluate(self, x):
                return {"y": self.gain * x["x"]}

        class Unit(uq.Input):
            def slice_bounds(self, alpha):
                return alpha, alpha

        class Answer(uq.Result):
            value: int

        class Oracle(uq.Analysis):
            def analyse(self, run):
                return Answer(value=42)

        study = uq.Study({"x": Unit()}, Elsewhere(), {"own": Oracle(), "mc": uq.MonteCarlo(9)})
        study.run()
        study.save(sys.argv[1])
    """
    subprocess.run([sys.executable, "-c", script, tmp_path / "s.uq"], check=True, cwd=ROOT)
    page = report(uq.Study.load(tmp_path / "s.uq"))
    assert "42" in page.text["findings"] and "9 random samples" in page.text["findings"]
    assert ["x", "", "unknown", "Unit()"] in page.rows
    assert "Elsewhere(gain=3.5)" in page.text["assumptions"]
    assert "Unit, Elsewhere, Oracle." in page.text["reproducing"]
    assert page.all("img") and "Missing" not in "".join(page.text.values())


def test_a_result_of_code_that_has_changed_comes_with_a_warning(report, monkeypatch):
    study = uq.Study({"x": 1}, Double(), {"own": Own()})
    study.run()
    assert "No analysis gave a warning" in report(study).text["warnings"]
    monkeypatch.setattr(Double, "evaluate", lambda self, x: {"y": 3 * x["x"]})
    assert "changed after this result was made" in report(study).text["warnings"]


def test_warnings_have_their_own_section_and_mark_their_findings(report):
    model = uq.FunctionModel(lambda x: np.where(x > 0, x, np.nan))
    study = uq.Study({"x": NORMAL}, model, {"mc": uq.MonteCarlo(50)}, seed=1)
    with pytest.warns(uq.FailedEvaluationWarning) as caught:
        study.run()
    page, message = report(study), str(caught[0].message)
    assert message in page.text["warnings"] and message not in page.text["assumptions"]
    assert "with their 1 warning" in page.text["findings"]


def test_the_causes_of_rare_failures_colour_their_branches():
    grid = uq.read_grid("rts24")
    load = uq.RandomVariable("normal", mean=grid.loads, std=0.1 * grid.loads)
    model = uq.DCLimitsModel(grid, contingencies=True)
    study = uq.Study({"load": load}, model, {"a": uq.ALOE(500), "b": uq.ALOE(500)}, seed=1)
    causes = study.run()["a"].causes
    (picture,) = figures._networks(subject_of(study))
    values = picture.draw.args[1]
    worst = grid.branch_names[values.argmax()]
    share = sum(share for cause, share in causes.items() if cause.split()[1] == worst)
    assert values.max() == pytest.approx(100 * share)
    assert values.sum() == pytest.approx(100)


def test_the_contingencies_are_stated_in_words(rts24, report):
    listed = [uq.Contingency("tower", branches=["15-21", "15-21#2"], rate=1e-5)]
    model = uq.LODFRiskModel(rts24, contingencies=uq.Contingencies(order=2, listed=listed))
    page = report(uq.Study({"load": rts24.loads}, model, {"mean": uq.MonteCarlo(2)}))
    assert "each branch and a list of 1, up to two at a time" in page.text["assumptions"]
