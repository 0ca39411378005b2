"""The cascade figures draw the numbers that they are given, also when there are none."""

import pytest

import uqgrid as uq
from tests.models.cascade.cases import explore, quietly, stressed, two_lines


@pytest.fixture(scope="module")
def tree():
    return quietly(explore, stressed(6), relative_load_std=0.1, max_states=40)


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_the_riskiest_first_outages_come_first(tree):
    ax = tree.plot_initial_risk(top=3)
    risks = tree.initial_risk_estimate
    assert labels(ax) == sorted(risks, key=risks.get, reverse=True)[:3]
    assert [bar.get_width() for bar in ax.patches] == [risks[name] for name in labels(ax)]
    with pytest.raises(uq.InputError, match="1 or more"):
        tree.plot_initial_risk(top=0)


def test_blackout_sizes_and_convergence_show_both_bounds(tree):
    upper, lower, estimate = tree.plot().lines
    assert estimate.get_ydata()[0] == pytest.approx(tree.exceedance_estimate())
    assert (lower.get_ydata()[0], upper.get_ydata()[0]) == pytest.approx(tuple(tree.exceedance()))
    upper, lower, _ = tree.plot_convergence().lines
    assert lower.get_xydata()[-1] == pytest.approx([tree.states, tree.risk])
    assert upper.get_ydata()[-1] == pytest.approx(tree.risk_bound)


def test_loadings_and_trip_probabilities_belong_to_their_branches(tree):
    flows = tree.flows
    ax = flows.plot(top=4)
    rows = [flows.branches.index(name) for name in labels(ax)]
    assert ax.lines[0].get_xdata() == pytest.approx(flows.loading[rows])
    assert len(ax.collections) == 4
    ax = flows.plot_trip_probabilities(top=2)
    rows = [flows.branches.index(name) for name in labels(ax)]
    assert ax.lines[2].get_xdata() == pytest.approx(flows.delayed[rows])


def test_a_grid_without_risk_and_with_odd_names_is_drawn():
    grid = two_lines(50).with_failure_rates(0).replace(names={"branch": ("$a^$", "<b>")})
    tree = explore(grid)
    plots = tree.plot, tree.plot_initial_risk, tree.plot_convergence
    for plot in (
        *plots,
        tree.flows.plot,
        tree.flows.plot_redispatch,
        tree.flows.plot_trip_probabilities,
    ):
        ax = plot()
        ax.figure.canvas.draw()
        assert ax.get_xlabel()
    assert "<b>" not in explore(grid.with_failure_rates(0.1))._repr_html_()
