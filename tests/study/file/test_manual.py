"""The examples of the manual, and the bundled study files."""

import re
import tomllib
from pathlib import Path

import pytest

import uqgrid as uq
from uqgrid.study._bundled import bundled_files, descriptions

MANUAL = Path(__file__).parents[3] / "docs" / "reference" / "study-file.md"
BLOCKS = re.findall(r"```toml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
# What completes an example that shows only some tables.
REST = {
    "grid": '[grid]\ncase = "rts24"\n',
    "model": '[model]\ntype = "LODFRiskModel"\n',
    "analyses": '[analyses.mc]\ntype = "MonteCarlo"\n',
}


@pytest.mark.parametrize("block", BLOCKS, ids=range(len(BLOCKS)))
def test_each_example_is_a_study(block, tables):
    shown = tomllib.loads(block)
    path = tables / "study.toml"
    path.write_text(block + "".join(text for key, text in REST.items() if key not in shown))
    study = uq.read_study(path)
    assert list(study.inputs) == list(shown.get("inputs", {}))
    assert list(study.analyses) == list(shown.get("analyses", ["mc"]))


@pytest.mark.parametrize("name", bundled_files())
def test_a_bundled_study_has_a_seed_and_a_line_about_it(name):
    assert uq.bundled_study(name) == uq.bundled_study(name)
    assert 0 < len(descriptions()[name]) <= 80
