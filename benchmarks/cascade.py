"""Cascades: states per PYPOWER power flow on IEEE 118, and the memory of a large grid."""

import warnings
from collections.abc import Iterator

from pypower.api import ppoption, rundcpf

import uqgrid as uq
from benchmarks._harness import Row, duration, in_new_process, pglib_path, seconds, speedup

_LARGE = """
import warnings
import uqgrid as uq
warnings.simplefilter("ignore", uq.UQGridWarning)
model = uq.CascadeModel(
    uq.read_grid({path!r}), estimate_failure_rates=True, relative_load_std=0.05, max_states=10_000
)
assert model.explore().states == 10_000
"""


def rows() -> Iterator[Row]:
    grid = uq.read_grid("ieee118")
    model = uq.CascadeModel(grid, estimate_failure_rates=True, relative_load_std=0.05)
    yield _per_state(model, repeats=5)
    # The paper's count. With the default least probability the tree ends before that.
    yield _per_state(model.replace(max_states=38_000, min_probability=0), repeats=2)

    small = uq.CascadeModel(uq.read_grid("rts24"), relative_load_std=0.05)
    load = uq.RandomVariable("normal", mean=small.grid.loads, std=0.03 * small.grid.loads)
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        each = seconds(lambda: uq.MonteCarlo(200).run(small, {"load": load}), 2) / 200
    yield Row("Cascade tree of one Monte Carlo sample, RTS-24", duration(each))

    elapsed, gigabytes = in_new_process(_LARGE.format(path=str(pglib_path("1354_pegase"))))
    yield Row(
        "10,000 cascade states, 1354_pegase",
        duration(elapsed),
        figure=f"{gigabytes:.2f} GB",
        target="2 GB",
        met=gigabytes < 2,
    )


def _per_state(model: uq.CascadeModel, repeats: int) -> Row:
    case, options = model.grid.to_ppc(), ppoption(VERBOSE=0, OUT_ALL=0)
    trees, ours, peer = [], [], []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(repeats):
            # A new model each time, so that its set-up and the dispatch are paid for.
            ours.append(seconds(lambda: trees.append(model.replace().explore())))
            peer.append(seconds(lambda: rundcpf(case, options), 30))
    states = trees[0].states
    task = f"Cascade state, IEEE 118 ({states:,} states in {duration(min(ours))})"
    return speedup(task, min(ours) / states, min(peer), "rundcpf", 8)
