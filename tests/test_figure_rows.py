"""Figures with a named row per bar have room for the names."""

from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot

from uqgrid.plots import components, decisions, rare, sensitivity, year

LABEL = "reduction in the area of the p-box of cost ($ or k$) (%)"


def scores(ax, names):
    ones = np.ones(len(names))
    table = {"input": names, "value": ones, "lower": ones / 2, "upper": 2 * ones}
    return sensitivity.estimate_bars(ax, {"score": table}, LABEL, len(names))


def importance(ax, names):
    return year.importance_bars(ax, dict.fromkeys(names, 1.0), set(), LABEL, len(names))


def boxes(ax, names):
    return components.box_plots(ax, np.eye(len(names)), names, LABEL)


def shares(ax, names):
    return rare.shares(ax, names, {"share": np.full(len(names), 0.1)}, LABEL)


def changes(ax, names):
    return decisions.changes(ax, dict.fromkeys(names, 1.0), {}, "", LABEL)


def long_names(count):
    return [f"failure_rate[NORTH-Line_{i} + SOUTH-Line_{i} + WEST-Line_{i}]" for i in range(count)]


@pytest.mark.parametrize("draw", [scores, importance, boxes, shares, changes])
def test_long_names_neither_overlap_nor_push_the_label_off_the_figure(draw):
    ax = draw(None, long_names(20))
    ax.figure.draw_without_rendering()
    rows = [name.get_window_extent() for name in ax.get_yticklabels()]
    assert len(rows) == 20
    assert all(above.y0 > below.y1 for above, below in pairwise(rows))
    label = ax.xaxis.label.get_window_extent()
    assert ax.figure.bbox.contains(*label.min)
    assert ax.figure.bbox.contains(*label.max)


def test_a_figure_of_the_user_keeps_its_size():
    figure, ax = pyplot.subplots(figsize=(5, 3))
    scores(ax, long_names(20))
    assert tuple(figure.get_size_inches()) == (5, 3)
