"""Compiled loops: the same answers without Numba, and no stale code from the disk."""

import subprocess
import sys

import pytest

PROGRAM = """
import dataclasses, sys
import numpy as np
from helper import scale
from uqgrid._core import compiled as module

if sys.argv[1] == "plain":
    module.can_compile = lambda: False

@dataclasses.dataclass
class Line:
    flows: np.ndarray
    rating: float

@module.compiled
def loading(line):
    return scale(line.flows[1]) / line.rating

flows = np.broadcast_to(3.0, 2)
print(loading(Line(flows, 2.0)), loading(Line(flows, 0.0)), "numba" in sys.modules)
"""


@pytest.mark.slow
def test_an_edit_to_a_function_in_another_file_is_noticed(tmp_path):
    def run(factor, mode):
        (tmp_path / "helper.py").write_text(f"def scale(x):\n    return {factor} * x\n")
        command = [sys.executable, "-B", "-W", "error", tmp_path / "program.py", mode]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    (tmp_path / "program.py").write_text(PROGRAM)
    assert run(2, "plain") == ["3.0", "inf", "False"]
    assert run(2, "compiled") == ["3.0", "inf", "True"]
    assert run(4, "compiled") == ["6.0", "inf", "True"]
