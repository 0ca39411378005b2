"""The reader of MAT-files."""

import io
import warnings
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case9, savecase

import uqgrid as uq
from tests.grids import MATPOWER, small_case
from uqgrid.grid.io.matpower import _limits as limits

# One generator and one branch, whose tables SciPy would make 1-D.
CASE = small_case({1: 0, 2: 5}, [(1, 0, 9, 1)], [(1, 2, 0.1, 9)])
GRID = uq.Grid.from_ppc(CASE, name="two")


def saved(variables, **options):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, **options)
    return stream.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("mat") / "two.MAT"

    def read(data):
        path.write_bytes(data)
        return uq.read_grid(path)

    return read


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "variables",
    [
        {"mpc": CASE | {"bus_name": np.array(["a", "b"], object)}, "baseMVA": 100},
        {"mine": CASE | {"baseMVA": np.uint8(100)}, "other": 3},
        {"mpc": CASE, "older": CASE | {"baseMVA": 1}},
        CASE,
    ],
)
def test_layouts(read, variables, compressed):
    assert read(saved(variables, do_compression=compressed)) == GRID


def test_results_in_version_1_are_not_taken_for_angle_limits(read):
    solved = {"gen": CASE["gen"][:, :10], "branch": np.c_[CASE["branch"][:, :11], [[5, 1, -5, 1]]]}
    assert (
        read(saved({key: value for key, value in (CASE | solved).items() if key != "version"}))
        == GRID
    )


def test_a_file_from_pypower(tmp_path):
    savecase(str(tmp_path / "nine.mat"), case9())
    assert uq.read_grid(tmp_path / "nine.mat") == uq.Grid.from_ppc(case9(), name="nine")


@pytest.mark.parametrize(
    "data, message",
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "7.3 format.*-v7"),
        (b"# Created by Octave", "no MAT-file"),
        (saved({"mpc": CASE})[:-50], "cut short"),
        (saved({"a": CASE, "b": CASE}), "several cases, a, b"),
        (saved({"mpc": CASE | {"bus": "text"}}), "mpc.bus is not numeric"),
        (saved({"mpc": CASE | {"gen": CASE["gen"] + 1j}}), "mpc.gen is not numeric"),
        # Written by MATLAB itself: it is parsed, and holds no case.
        ((MATPOWER.parent / "lib/t/soln9_pf.mat").read_bytes(), "without assigning baseMVA"),
    ],
    ids=range(7),
)
def test_refusals(read, data, message):
    with pytest.raises(uq.GridError, match=f"two.MAT: .*{message}"):
        read(data)


@pytest.mark.parametrize(
    "limit", ["MAX_FILE_BYTES", "MAX_UNPACKED_BYTES", "MAX_TOKENS", "MAX_NESTING"]
)
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(uq.GridError, match=r"(than|of) 2 "):
        read(saved({"mpc": CASE}, do_compression=True))


@settings(max_examples=200)
@given(st.dictionaries(st.integers(128, 1000), st.integers(0, 255), min_size=1, max_size=3))
def test_a_damaged_file_gives_a_grid_or_our_error(read, edits):
    data = bytearray(saved({"mpc": CASE}))
    for place, byte in edits.items():
        data[place] = byte
    with (
        suppress(uq.GridError),
        warnings.catch_warnings(action="ignore", category=uq.UQGridWarning),
    ):
        assert isinstance(read(data), uq.Grid)
