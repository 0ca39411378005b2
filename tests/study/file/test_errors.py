"""Slips in a study file, and files as people save them."""

import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import uqgrid as uq
from uqgrid.study.toml import _document as document
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._reader import build_study

MC, NORMAL = 'type = "MonteCarlo"\n', 'load = {family = "normal", '
RATE = 'failure_rate = {file = "branches.csv", column = "rate"'
SLIPS = [
    ("top", "sead = 1", "sead: unknown key. Did you mean 'seed'?"),
    ("top", "seed = 1.5", "seed: expected a whole number"),
    ("top", "seed = -1", "seed: should be greater than or equal to 0"),
    ("top", "correlation = {load = 0.5}", "correlation.load: name two inputs"),
    ("grid", 'case = "rts42"', "grid.case: ...Did you mean 'rts24'?"),
    ("grid", 'case = "gone.m"', "grid.case: ...gone.m"),
    ("grid", "", "grid: the key 'case' is missing"),
    ("grid", 'case = "rts24"\nseed = 1', "grid.seed: ...above the first [table]"),
    ("grid", 'case = "rts24"\nrating_factor = 0', "grid.rating_factor: ...above 0"),
    ("grid", 'case = "rts24"\noutages_per_year = -1', "grid.outages_per_year: "),
    ("grid", 'case = "ieee118"', "inputs: ...outages_per_year"),
    ("model", 'type = "LODFRisk"', "model.type: ...Did you mean 'LODFRiskModel'?"),
    ("model", 'type = "os.system"', "model.type: 'os.system' is unknown"),
    ("model", 'type = "FunctionModel"', "model.type: 'FunctionModel' is unknown"),
    ("model", "horizn = 2", "model.horizn: unknown key. Did you mean 'horizon'?"),
    ("model", "horizon = 0", "model.horizon: should be greater than 0, but got 0."),
    ("model", "horizon = true", "model.horizon: true and false"),
    ("analysis", "samples = 5", "analyses.a: the key 'type' is missing"),
    ("analysis", 'type = "monte_carlo"', "analyses.a.type: ...Did you mean 'MonteCarlo'?"),
    ("analysis", MC + 'sampler = "sobel"', "analyses.a.sampler: ...Did you mean 'sobol'?"),
    ("analysis", MC + 'output = "costs"', "analyses.a.output: ...Did you mean 'cost'?"),
    ("analysis", MC + 'samples = "1.000"', "analyses.a.samples: ...without quotes"),
    ("analysis", MC + "samples = 10.000", "analyses.a.samples: ...whole number"),
    ("analysis", 'type = "Slicing"\noptimizer = {type = "Vertices", n = 1}', "a.optimizer.n: "),
    ("analysis", 'type = "Slicing"\noptimizer = {class = "os.system", fields = {}}', "'type'"),
    ("inputs", "lod = 1", "inputs.lod: ...Did you mean 'load'?"),
    ("inputs", "load = [1, 2]", "inputs.load: 2 values, but load needs one, or 17"),
    ("inputs", "load = true", "inputs.load: expected a number"),
    ("inputs", "load = nan", "inputs.load: nan is no value"),
    ("inputs", 'load = "5"', "inputs.load: expected a number without quotes"),
    ("inputs", "load = {within = 0.02}", "inputs.load.within: expected a percentage"),
    ("inputs", 'load = {within = "2 %", lower = 1}', "not both"),
    ("inputs", "load = {lower = 2, upper = 1}", "inputs.load: ...lower (2) is above upper (1)"),
    ("inputs", "load = {each = {11 = 1}}", "inputs.load.each.11: load has no such element"),
    ("inputs", 'load = {std = "5 %"}', "inputs.load: the key 'family' is missing"),
    ("inputs", 'load = {family = "normall"}', "inputs.load.family: ...Did you mean 'normal'?"),
    ("inputs", 'load = {family = "moment"}', "inputs.load.family: ...Did you mean 'moments'?"),
    ("inputs", NORMAL + "sd = 1}", "inputs.load.sd: unknown key. Did you mean 'std'?"),
    ("inputs", NORMAL + 'std = "-5 %"}', "inputs.load: ...never negative"),
    ("inputs", NORMAL + "std = {each = {1 = 5}}}", "inputs.load.std: no value for 2, 3"),
    ("inputs", NORMAL + "std = 1, correlation = -0.9}", "inputs.load.correlation: "),
    ("inputs", NORMAL + 'std = 1, correlation = "data"}', "no data to estimate it from"),
    ("inputs", 'wind_speed = {within = "5 %"}', "the case has no value of wind_speed"),
    ("inputs", "generation = 5", "inputs.generation: ...generation_buses"),
    ("inputs", RATE + "}", 'inputs.failure_rate: say what...per = "year"'),
    ("inputs", RATE + ', per = "year", sheet = 1}', "inputs.failure_rate.sheet: expected"),
    ("inputs", RATE.replace("branches", "some") + ', per = "year"}', "others = "),
    ("inputs", 'load = {file = "loads.csv"}', 'write history = "..."'),
    ("inputs", 'wind_speed = {history = "wind.csv"}', "name the column"),
    ("inputs", "load = 5 %", 'line 8...in quotes, as in "5 %"'),
    ("inputs", "load = 0,5", "decimals with a point"),
    ("inputs", "load = \u201c5 %\u201d", "straight quotes"),
    ("grid", 'case = "C:\\grids\\x.m"', "Write paths with /"),
    ("grid", 'case = "grids\\north.m"', "grid.case: ...Write paths with /"),
    ("top", "a" + ".a" * 50_000 + " = 1", "nested more than 32"),
    ("top", "a = " + "[" * 50_000, "nested more than 32"),
    ("top", "a = " + "[" * 40 + "]" * 40, "nested more than 32"),
]


@pytest.mark.parametrize(("part", "text", "message"), SLIPS, ids=[s[1][:60] for s in SLIPS])
def test_a_slip_is_named_with_its_file_and_key(read, part, text, message):
    pattern = ".*".join(map(re.escape, ["s.toml: ", *message.split("...")]))
    with pytest.raises(uq.InputError, match=pattern):
        read(**{part: text})


TEXT = """# Zürich
seed = 1
grid = "rts24"
model = "LODFRiskModel"
inputs.load = { within = "2\u00a0%" }
analyses.a = "MonteCarlo"
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_change_nothing(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_text(TEXT, "utf-8")
    (tmp_path / "b.toml").write_text(TEXT, encoding, newline=newline)
    assert uq.read_study(tmp_path / "b.toml") == uq.read_study(tmp_path / "a.toml")


def test_letter_case_of_names_and_special_spaces_change_nothing(read):
    typed = 'type =\u00a0"MONTECARLO"\nsampler = "LHS"\noutput = "Cost"'
    study = read('load = {family = "Normal", std = 1}', analysis=typed)
    assert study.analyses["a"] == uq.MonteCarlo(sampler="lhs", output="cost")
    assert study.inputs["load"].family == "normal"


def test_a_code_page_may_be_used_in_comments_only(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text(TEXT.replace("\u00a0", ""), "cp1252")
    assert uq.read_study(path).seed == 1
    path.write_text(TEXT, "cp1252")
    with pytest.raises(uq.InputError, match="line 5 is not UTF-8"):
        uq.read_study(path)


def test_what_is_no_study_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(document, "MAX_BYTES", 100)
    for data, message in (b"PK\3\4\0\0", "not a text"), (b"#" * 101, "limit"), (b"", "empty"):
        (tmp_path / "a.toml").write_bytes(data)
        with pytest.raises(uq.InputError, match=message):
            uq.read_study(tmp_path / "a.toml")
    for path in tmp_path, tmp_path / "gone.toml", None:
        with pytest.raises(uq.InputError):
            uq.read_study(path)


KEYS = (
    "family mean std lower upper within around each others values x members support truncation "
    "correlation confidence file column per history type 1 8-9"
)
WORDS = "normal uniform data moments bounds envelope 5% 0% year rate branches.csv loads.csv ~x"
ANYTHING = st.recursive(
    st.sampled_from([*WORDS.split(), "", 0, 1, -1, 0.5, 10**400, 1e308, float("inf"), True]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=4)
    ),
    max_leaves=8,
)
PLACES = """inputs.load inputs.rating inputs.failure_rate inputs.wind_speed inputs.wind_speed.mean
inputs.load.std inputs.load.family inputs.load.truncation inputs.load.correlation grid grid.case
grid.ratings grid.load_factor grid.outages_per_year grid.assumed_ratings model model.lengths
model.emergency_rating model.generation_buses model.horizon analyses analyses.a correlation seed
analyses.a.optimizer analyses.a.thresholds analyses.a.output"""


@settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.sampled_from(PLACES.split()), ANYTHING)
def test_any_value_anywhere_gives_a_study_or_an_error_of_ours(tables, place, value):
    top = table = {
        "grid": {"case": "rts24"},
        "model": {"type": "LODFRiskModel"},
        "inputs": {
            name: {"family": "normal", "mean": 6, "std": 1} for name in ("load", "wind_speed")
        },
        "analyses": {"a": {"type": "Slicing"}},
    }
    *parents, key = place.split(".")
    for parent in parents:
        table = table[parent]
    table[key] = value
    try:
        assert isinstance(build_study(Entry(top, tables / "s.toml")), uq.Study)
    except uq.InputError as error:
        assert str(error).startswith(str(tables / "s.toml"))
    except uq.UQGridWarning:
        pass
