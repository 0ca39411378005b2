import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.text import Annotation
from scipy.spatial.distance import pdist

import uqgrid as uq
from tests.grids import pglib
from uqgrid.plots.layout import layout
from uqgrid.report import plot_network


def gaps(points):
    return pdist(np.c_[points.real, points.imag])


def coloured(ax):
    (lines,) = (c for c in ax.collections if c.get_array() is not None)
    return lines


def named(ax):
    return {text.get_text() for text in ax.texts if isinstance(text, Annotation)}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("side", [8, 30])
def test_a_lattice_is_unfolded(side):
    index = np.arange(side**2).reshape(side, side)
    ends = np.c_[
        np.r_[index[:-1].ravel(), index[:, :-1].ravel()],
        np.r_[index[1:].ravel(), index[:, 1:].ravel()],
    ]
    true = index.ravel() // side + 1j * (index.ravel() % side)
    points = layout(side**2, ends)
    assert np.corrcoef(gaps(points), gaps(true))[0, 1] > 0.99
    assert np.array_equal(points, layout(side**2, ends))


@settings(max_examples=30)
@given(st.integers(1, 14), st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99)), max_size=25))
def test_any_small_graph_has_its_nodes_apart(count, edges):
    points = layout(count, np.array(edges, int).reshape(-1, 2) % count)
    assert points.shape == (count,) and np.isfinite(points).all()
    assert gaps(points).min(initial=1) > 0.3


@pytest.mark.parametrize("leaves", [0, 200, 499])
def test_a_large_star_among_lone_nodes_has_a_layout(leaves):
    points = layout(500, np.c_[np.zeros(leaves, int), np.arange(1, leaves + 1)])
    assert gaps(points).min() > 0


def test_each_branch_is_drawn_between_its_buses_with_its_own_value(rts24):
    rng = np.random.default_rng(0)
    positions, values = rng.random((24, 2)), 1.0 + rng.permutation(38)
    ax = plot_network(rts24, values, positions=positions, label="risk (MW)")
    lines = coloured(ax)
    assert len(lines.get_segments()) == 38
    for path, value in zip(lines.get_segments(), lines.get_array(), strict=True):
        buses = rts24.branch[values == value, :2].ravel().astype(int)
        assert np.array_equal(path[[0, -1]], positions[np.sort(buses) - 1])
    assert len({tuple(path[1]) for path in lines.get_segments()}) == 38
    worst = np.argsort(-values)[:8]
    assert named(ax) == {f"{rts24.branch_names[row]}\n{values[row]:g}" for row in worst}
    assert lines.colorbar.ax.get_ylabel() == "risk (MW)"


def test_a_ranking_is_matched_by_name(rts24):
    values = np.arange(38.0)
    ax = plot_network(rts24, uq.Ranking("cei", rts24.branch_names, np.tile(values, (2, 1))))
    assert f"{rts24.branch_names[-1]}\n37" in named(ax)
    assert coloured(ax).colorbar.ax.get_ylabel() == "cei"
    values[0] = np.inf
    ax = plot_network(rts24, uq.Ranking("cei", rts24.branch_names, np.tile(values, (2, 1))))
    assert "1-2\ninfinite" in named(ax) and "no value" not in legend(ax)


def test_what_has_no_finite_value_does_not_look_safe(rts24):
    branch = rts24.branch.copy()
    branch[3, 10] = 0
    ax = plot_network(rts24.replace(branch=branch), np.r_[np.nan, np.inf, 0, np.ones(35)])
    assert {"no value", "infinite", "zero", "out of service"} <= set(legend(ax))
    assert "1-3\ninfinite" in named(ax)
    assert len(coloured(ax).get_segments()) == 34
    assert "no value" in legend(plot_network(rts24, {"1-2": 1.0}))


@pytest.mark.parametrize("values", [None, np.zeros(38), -np.arange(38.0), np.full(38, np.nan)])
def test_every_branch_is_drawn_whatever_the_values(rts24, values):
    ax = plot_network(rts24, values)
    ax.figure.draw_without_rendering()
    lines = [c for c in ax.collections if isinstance(c, LineCollection)]
    assert sum(len(c.get_segments()) for c in lines) == 38


def test_the_scale_is_logarithmic_where_a_few_dwarf_the_rest(rts24):
    assert isinstance(coloured(plot_network(rts24, np.logspace(-8, 0, 38))).norm, LogNorm)
    assert not isinstance(coloured(plot_network(rts24, np.linspace(1e-9, 1, 38))).norm, LogNorm)


def test_bad_arguments_are_explained(rts24):
    with pytest.raises(uq.InputError, match="38 branches"):
        plot_network(rts24, np.ones((5, 38)))
    with pytest.raises(uq.InputError, match="no branch '2-1'"):
        plot_network(rts24, {"2-1": 1.0})
    with pytest.raises(uq.InputError, match=r"shape \(24, 2\)"):
        plot_network(rts24, positions=np.ones((23, 2)))
    with pytest.raises(uq.InputError, match="read_grid"):
        plot_network("rts24")


@pytest.mark.slow
@pytest.mark.parametrize("case", ["2000_goc", "9241_pegase"])
def test_branches_of_large_grids_are_short(case):
    grid = pglib(case)
    ends = grid.bus_rows(grid.branch[:, :2])
    points = layout(len(grid.bus), ends)
    lengths = np.abs(np.diff(points[ends]))
    assert lengths.mean() < 0.15 * gaps(points[::10]).mean()
