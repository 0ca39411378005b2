import dataclasses
import errno
import hashlib
import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pydantic
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import uqgrid as uq
from tests.study import userland
from tests.study.userland import Girder, Largest, Logged, study
from uqgrid._core.arrays import same
from uqgrid.study.archive._container import read_file

ROOT = Path(__file__).parents[2]


def python(code, cwd):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def saved(tmp_path):
    original = study()
    original.run()
    original.save(tmp_path / "s.uq")
    return tmp_path / "s.uq"


def rewrite(path, change, *, sign=False):
    """Change the members of a file, and with ``sign`` make the manifest agree."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    if sign:
        manifest = json.loads(members.pop("manifest.json"))
        manifest["members"] = {
            name: {"bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}
            for name, data in members.items()
        }
        members["manifest.json"] = json.dumps(manifest)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def swap(member, old, new):
    def change(members):
        assert old in members[member]
        members[member] = members[member].replace(old, new)

    return change


def test_a_grid_study_comes_back_equal(tmp_path, rts24):
    branch = rts24.branch.copy()
    branch[0, 5] = 0
    grid = rts24.replace(name="Réseau 北", branch=branch)
    original = uq.bundled_study("rts24").replace(
        model=uq.LODFRiskModel(grid),
        analyses={"aléa": uq.MonteCarlo(500), "bounds": uq.Slicing(2)},
        correlation={("load[18]", "wind_speed"): 0.5},
    )
    original = original.replace(inputs={**original.inputs, "rating": grid.ratings})
    results = original.run()
    original.save(tmp_path / "s.uq")
    loaded = uq.Study.load(tmp_path / "s.uq")
    assert loaded == original and loaded.results == results
    assert np.isinf(loaded.inputs["rating"][0])
    assert repr(loaded.results) == repr(results) and loaded.results["bounds"].plot()
    assert loaded.versions["numpy"] == np.__version__
    assert loaded.verify() == []
    # The 38 failure rates and ratings, the same in each sample, are stored once.
    stored = read_file(tmp_path / "s.uq")[1]
    assert all(
        results["aléa"].inputs[name].shape == (500, 38) for name in ("failure_rate", "rating")
    )
    breakdowns = [rows for rows in results["aléa"].outputs.values() if rows.shape == (500, 38)]
    assert sum(array.shape == (500, 38) for array in stored.values()) == len(breakdowns)


def test_the_file_is_json_and_plain_arrays(saved):
    with zipfile.ZipFile(saved) as archive:
        for name in archive.namelist():
            if name.endswith(".json"):
                json.loads(archive.read(name), parse_constant=pytest.fail)
            else:
                np.load(archive.open(name), allow_pickle=False)
        assert json.loads(archive.read("manifest.json"))["format_version"] == 2


def test_users_classes_come_back_with_their_fields(tmp_path):
    model = Girder(length=3, support=userland.Support.FREE, section=userland.Section(width=1))
    original = study(model)
    results = original.run()
    original.save(tmp_path / "s.uq")
    loaded = uq.Study.load(tmp_path / "s.uq")
    assert loaded == original and loaded.results == results
    assert loaded.model.weights.dtype == model.weights.dtype
    assert loaded.model.support is userland.Support.FREE


class Holder(uq.Model):
    held: object

    def evaluate(self, x):
        return {"y": x["force"] + x["drift"]}


LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(),
    hnp.arrays(st.sampled_from([float, int, bool, "f4"]), hnp.array_shapes(min_dims=0, min_side=0)),
)
KEYS = st.sampled_from(["array", "class", "dict", "fields", "repeat", "rows", "é"])
VALUES = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.tuples(inner, inner),
        st.dictionaries(KEYS | st.integers() | st.frozensets(KEYS, max_size=2), inner, max_size=3),
    ),
    max_leaves=6,
)


@given(VALUES)
@settings(max_examples=60)
def test_any_plain_field_comes_back(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "held.uq"
    study(Holder(held=value)).save(path)
    back = uq.Study.load(path).model.held
    assert same(back, value) and type(back) is type(value)


@pytest.mark.slow
def test_missing_code_leaves_results_open_and_says_what_to_import(saved):
    script = """
import sys, uqgrid as uq
study = uq.Study.load("s.uq")
assert "tests.study.userland" not in sys.modules
print(study.results["mc"].mean().value, study.results["größte"].value)
assert "Peak of sag" in repr(study.results) and "Girder" in repr(study)
study.save("again.uq")
try:
    study.run()
except uq.ArchiveError as error:
    print(error)
import tests.study.userland as userland
assert study.verify() == [] and study == userland.study()
"""
    first, second = python(script, saved.parent).splitlines()
    loaded = uq.Study.load(saved)
    results = loaded.results
    assert first == f"{results['mc'].mean().value} {results['größte'].value}"
    assert "import tests.study.userland" in second
    again = uq.Study.load(saved.parent / "again.uq")
    assert again == loaded and again.results == results


@pytest.mark.slow
def test_a_scripts_class_and_function_are_found_once_imported(tmp_path):
    (tmp_path / "mine.py").write_text("""
import uqgrid as uq
def triple(x):
    return 3 * x
class Wide(uq.Input):
    def slice_bounds(self, alpha):
        return alpha, alpha + 1
if __name__ == "__main__":
    study = uq.Study({"x": Wide()}, uq.FunctionModel(triple), {"mc": uq.MonteCarlo(9)})
    study.run()
    study.save("s.uq")
""")
    script = """
import subprocess, sys, uqgrid as uq
subprocess.run([sys.executable, "mine.py"], check=True)
import mine
print(uq.Study.load("s.uq").verify())
"""
    assert python(script, tmp_path) == "[]\n"


def test_a_function_comes_back_and_a_lambda_warns(tmp_path):
    path = tmp_path / "s.uq"
    named = study(uq.FunctionModel(userland.double))
    named.save(path)
    assert uq.Study.load(path) == named

    unnamed = study(uq.FunctionModel(lambda force, drift: force + drift))
    results = unnamed.run()
    with pytest.warns(uq.UQGridWarning, match="the model holds a lambda"):
        unnamed.save(path)
    loaded = uq.Study.load(path)
    assert loaded.results == results
    with pytest.raises(uq.ArchiveError, match="lambda could not be saved"):
        loaded.run()


class Hollow(userland.Section):
    pass


class Frame(Holder):
    held: tuple[userland.Section, ...]


@pytest.mark.parametrize(
    "model",
    [Holder(held=Path("a")), Holder(held={"a": [userland.Support.FREE]}), Frame(held=[Hollow()])],
)
def test_a_field_that_would_read_back_as_something_else_warns(tmp_path, model):
    with pytest.warns(uq.UQGridWarning, match="does not read back"):
        study(model).save(tmp_path / "s.uq")
    with pytest.raises(uq.ArchiveError, match="cannot run"):
        uq.Study.load(tmp_path / "s.uq").run()


def test_a_checkpoint_tells_the_classes_inside_a_field_apart(tmp_path):
    study(Frame(held=[Hollow()])).run(checkpoint=tmp_path / "s.uq")
    with pytest.raises(uq.ArchiveError, match="differs in its model"):
        study(Frame(held=[userland.Section()])).run(checkpoint=tmp_path / "s.uq")


@dataclasses.dataclass
class Curve:
    points: np.ndarray


class Profile(pydantic.BaseModel, arbitrary_types_allowed=True):
    points: np.ndarray


@pytest.mark.parametrize(
    "make",
    [Curve, lambda a: Profile(points=a), pandas.DataFrame, scipy.sparse.csr_array],
    ids=["dataclass", "pydantic", "pandas", "sparse"],
)
def test_models_compare_whatever_holds_their_arrays(make):
    one, again, other = (Holder(held=make(k * np.eye(2))) for k in (1, 1, 2))
    assert one == again != other


class Odd(uq.Result):
    value: float
    extra: object

    def summary(self):
        return str(1 / self.value)


class Oddity(uq.Analysis):
    def analyse(self, run):
        return Odd(value=0, extra=object())


def test_a_result_that_neither_prints_nor_reads_back_opens_and_is_made_again(tmp_path):
    first = study(odd=Oddity())
    first.run()
    with pytest.warns(uq.UQGridWarning, match="the result 'odd'"):
        first.save(tmp_path / "s.uq")
    loaded = uq.Study.load(tmp_path / "s.uq")
    assert "ZeroDivisionError" in loaded.results["odd"].summary()
    assert [line.split(":")[0] for line in loaded.verify()] == ["odd.extra"]
    assert isinstance(loaded.run()["odd"], Odd)


def test_paths_may_begin_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    first = study(mc=uq.MonteCarlo(5))
    first.run(checkpoint="~/a.uq")["mc"].to_csv("~/a.csv")
    first.save("~/b.uq")
    assert uq.Study.load("~/b.uq") == first
    assert {"a.csv", "a.uq", "b.uq"} <= set(os.listdir(tmp_path))


@pytest.mark.parametrize("name", ["os:getcwd", "shutil:rmtree", "trap:double", "os:path.exists"])
def test_a_file_cannot_name_code_to_import_or_system_functions(tmp_path, monkeypatch, name):
    (tmp_path / "trap.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    path = tmp_path / "s.uq"
    study(uq.FunctionModel(userland.double)).save(path)
    rewrite(path, swap("study.json", b"tests.study.userland:double", name.encode()), sign=True)
    with pytest.raises(uq.ArchiveError, match="is not defined"):
        uq.Study.load(path).run()


def npy(array, **options):
    stream = io.BytesIO()
    np.save(stream, array, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    "change, sign, message",
    [
        (swap("study.json", b'"seed":1', b'"seed":2'), False, "study.json does not match"),
        (lambda m: m.update({"arrays/0.npy": npy(np.zeros(3, int))}), False, "does not match"),
        (lambda m: m.pop("arrays/1.npy"), False, "differ in arrays/1.npy"),
        (lambda m: m.update(extra=b""), False, "differ in extra"),
        (lambda m: m.pop("manifest.json"), False, "no manifest"),
        (swap("manifest.json", b'version": 2', b'version": 3'), False, "Upgrade uqgrid"),
        (lambda m: m.update({"study.json": b" " * 2**27}), True, "past the limit"),
        (lambda m: m.update({"study.json": b"[" * 10**5}), True, "damaged"),
        (lambda m: m.update({"arrays/0.npy": npy(np.array([{}]))}), True, "pickled"),
        (swap("arrays/0.npy", b"(3,), }" + b" " * 12, b"(3000000000000,), }"), True, "header"),
        (swap("study.json", b'"samples":50', b'"samples":-5'), True, "damaged"),
        (
            swap(
                "study.json",
                b'{"array":"arrays/0.npy"}',
                b'{"repeat":{"array":"arrays/0.npy"},"rows":1000000000000}',
            ),
            True,
            "past the limit",
        ),
    ],
)
def test_an_altered_file_is_refused(saved, change, sign, message):
    rewrite(saved, change, sign=sign)
    with pytest.raises(uq.ArchiveError, match=message) as caught:
        uq.Study.load(saved)
    assert str(saved) in str(caught.value)


def test_a_cut_or_flipped_file_is_refused_or_unharmed(saved):
    whole, original = saved.read_bytes(), uq.Study.load(saved)
    for length in range(0, len(whole), 97):
        saved.write_bytes(whole[:length])
        with pytest.raises(uq.ArchiveError, match=r"cut short|not a saved study"):
            uq.Study.load(saved)
    for place in range(0, len(whole), 23):
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            loaded = uq.Study.load(saved)
        except uq.ArchiveError:
            continue
        assert loaded == original and loaded.results == original.results


def test_a_full_disk_leaves_the_old_file(saved, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(uq.ArchiveError, match="No space left"):
        study(seed=2).save(saved)
    assert saved.read_bytes() == before and os.listdir(saved.parent) == ["s.uq"]


def test_a_kill_while_saving_leaves_the_old_file(saved):
    before = saved.read_bytes()
    script = "import os, uqgrid as uq\nos.fsync = lambda _: os._exit(0)\n"
    python(script + "uq.bundled_study('rts24').save('s.uq')\nraise SystemExit(1)", saved.parent)
    assert saved.read_bytes() == before


def test_finished_analyses_are_not_run_again_and_changed_ones_are(tmp_path):
    model = Logged(log=str(tmp_path / "log"))
    first = study(model, mc=uq.MonteCarlo(5))
    first.run()
    first.save(tmp_path / "s.uq")
    loaded = uq.Study.load(tmp_path / "s.uq")
    loaded.replace(analyses={**loaded.analyses, "more": uq.MonteCarlo(3)}).run()
    assert len(model.calls()) == 5 + 3
    assert pickle.loads(pickle.dumps(loaded)).results == first.results
    for change in (
        {"seed": 2},
        {"model": Girder()},
        {"inputs": {**first.inputs, "drift": 0}},
        {"analyses": {"mc": uq.MonteCarlo(6)}},
        {"correlation": {("force", "drift"): 0.5}},
    ):
        assert not loaded.replace(**change).results


def test_a_field_changed_in_place_hides_the_results():
    changed = study(Girder(weights=np.ones(2)), mc=uq.MonteCarlo(5))
    before = changed.run()["mc"].mean()
    changed.model.weights[0] = 3
    assert not changed.results
    assert changed.run()["mc"].mean() == pytest.approx(2 * before, rel=0.05)


GAIN = 1.0


def gained(force, drift):
    return GAIN * (force + drift)


def test_changed_code_is_warned_of_and_verify_reports_it(tmp_path, monkeypatch):
    original = study(uq.FunctionModel(gained), mc=uq.MonteCarlo(5), peak=Largest())
    before = original.run()
    original.save(tmp_path / "s.uq")
    monkeypatch.setitem(globals(), "GAIN", 1 + 1e-6)
    with pytest.warns(uq.UQGridWarning, match="GAIN changed"):
        loaded = uq.Study.load(tmp_path / "s.uq")
    found = loaded.verify()
    assert found[0].startswith("mc.outputs['y']: 5 of 5 values differ") and len(found) == 3
    assert loaded.verify(tolerance=1e-5) == [] and loaded.results == before
    assert loaded.run()["peak"].value == pytest.approx(before["peak"].value * GAIN, rel=1e-12)

    monkeypatch.setattr(gained, "__code__", userland.double.__code__)
    with pytest.warns(uq.UQGridWarning, match="gained changed"):
        uq.Study.load(tmp_path / "s.uq")


def test_the_description_is_kept_and_outdates_no_result(tmp_path):
    path = tmp_path / "run.uq"
    first = study()
    results = first.run(checkpoint=path)
    named = first.replace(description="Größe", warnings=["assumed"])
    assert named.results == results == study().replace(description="b").run(checkpoint=path)
    named.save(path)
    assert uq.Study.load(path) == named != first


def test_a_run_warns_of_hourly_rates_given_as_yearly():
    grid = uq.read_grid("rts24")
    model = uq.LODFRiskModel(grid.with_failure_rates(grid.failure_rates, per="year"))
    with pytest.warns(uq.UQGridWarning, match='per="hour"'):
        uq.Study({"wind_speed": 3}, model, {"mc": uq.MonteCarlo(2)}).run()


def test_a_small_file_of_countless_lists_is_refused_unread(tmp_path, monkeypatch):
    path = tmp_path / "s.uq"
    study().save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (members | {"manifest.json": b"[" + b"[]," * 2**21 + b"[]]"}).items():
            archive.writestr(name, data)
    monkeypatch.setattr(json, "loads", None)
    with pytest.raises(uq.ArchiveError, match="far more values"):
        uq.Study.load(path)
