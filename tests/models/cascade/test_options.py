"""Contingency lists, the operating point, generators outside balancing, and the redispatch."""

import numpy as np
import pytest

import uqgrid as uq
from tests.grids import small_grid
from tests.models.cascade.cases import ending, explore, quietly, scheduled, stressed, two_lines

TOWER = uq.Contingency("tower", ["1-2", "1-2#2"], rate=0.01)


def test_a_listed_event_takes_its_branches_out_together():
    grid = two_lines(90).replace(failure_rates=None)
    model = uq.CascadeModel(grid, contingencies=uq.Contingencies(branches=False, listed=TOWER))
    tree = model.explore()
    assert tree.first_outages == ("1-2", "1-2#2", "tower")
    assert tree.initial_risk == pytest.approx([0, 0, 0.9])
    assert tree.cascades[0].trips == ("1-2", "1-2#2")
    assert model(listed_rate=[[0.02]])["risk_estimate"] == pytest.approx([1.8])
    with pytest.raises(uq.InputError, match="listed events 'tower'"):
        model.replace(contingencies=uq.Contingencies(listed=TOWER.replace(rate=None)))(
            failure_rate=[0, 0]
        )


def test_listed_events_and_single_branches_compete_in_every_state():
    tree = explore(two_lines(90), contingencies=uq.Contingencies(listed=TOWER))
    line, tower = -np.log(0.999), -np.log(0.99)
    first, second = -np.expm1(-2 * line - tower), -np.expm1(-line - tower)
    assert tree.risk == pytest.approx(90 * first * (tower + 2 * line * second) / (tower + 2 * line))


def test_the_windings_of_a_transformer_fail_as_one():
    grid = two_lines(90).with_failure_rates([0.01, 0.03]).replace(branch_groups={"T": (0, 1)})
    assert explore(grid).initial_risk == pytest.approx([0, 0, 0.02 * 90])


def test_a_generator_that_trips_leaves_its_output_to_the_others():
    gens = [(1, 70, 400), (2, 30, 100)]
    grid = scheduled({1: 0, 2: 100}, gens, [(1, 2, 0.1, 80)], failing=())
    causes = uq.Contingencies(branches=False, generators=True)
    tree = explore(grid.with_generator_failure_rates([0, 0.01]), contingencies=causes)
    # The line then carries 125 % of its rating, and so trips half of the time.
    assert tree.initial_risk == pytest.approx([0, 0, 0.01 * 0.5 * 100])
    events = ending(tree, "gen 2")[0]
    assert events["primary control"].amount == pytest.approx(-30 / (400 / 2.5 + 1))
    flows = uq.CascadeModel(grid, dispatch="case", load_std=5).branch_flows
    assert [*flows().std, *flows(outages="gen 2").std] == pytest.approx([4, 5])


def test_a_generator_outside_balancing_takes_up_no_error():
    grid = scheduled({1: 0, 2: 100}, [(1, 50, 300), (2, 50, 100)], [(1, 2, 0.1, 80)])
    model = uq.CascadeModel(grid, dispatch="case", load_std=8)
    for names, std in (((), 6), (["gen 1"], 0), (["gen 2"], 8)):
        flows = model.replace(non_balancing=names).branch_flows()
        assert flows.std == pytest.approx([std], abs=1e-6)
        assert flows.covariance == pytest.approx(np.array([[std**2]]), abs=1e-9)
    for names, message in ((["gen 3"], "no generator 'gen 3'"), (["gen 1", "gen 2"], "every")):
        with pytest.raises(uq.InputError, match=message):
            model.replace(non_balancing=names)


def test_the_inputs_schedule_and_capacity_stand_for_the_columns_of_the_case():
    grid = stressed(6)
    gen = grid.gen.copy()
    gen[:, 1] *= [0.9, 1.0, 0.8, 1.0]
    gen[:, 8] *= [1.5, 1.0, 0.95, 1.2]
    options = {"dispatch": "case", "relative_load_std": 0.1, "max_states": 60, "paths": 20}
    given = quietly(uq.CascadeModel(grid, **options), schedule=gen[:, 1], capacity=gen[:, 8])
    written = quietly(uq.CascadeModel(grid.replace(gen=gen), **options))
    assert given["risk"] != pytest.approx(quietly(uq.CascadeModel(grid, **options))["risk"])
    for name, values in written.items():
        assert given[name] == pytest.approx(values, rel=1e-6, abs=1e-9)


def test_a_margin_keeps_the_dispatch_below_the_ratings():
    grid = small_grid({1: 0, 2: 150}, [(1, 0, 200, 10), (2, 0, 200, 50)], [(1, 2, 0.1, 100)])
    flows = uq.CascadeModel(grid, margin=0.2).branch_flows()
    assert [*flows.mean, *flows.rating] == pytest.approx([80, 100])
    with pytest.raises(uq.InputError, match="as the input schedule"):
        uq.CascadeModel(grid, dispatch="secure")


def test_loadings_before_and_after_redispatch():
    gens = [(1, 130, 400), (2, 20, 60)]
    grid = scheduled({1: 0, 2: 150}, gens, [(1, 2, 0.1, 100)] * 2)
    flows = uq.CascadeModel(grid, dispatch="case").branch_flows(outages="1-2")
    assert flows.before_redispatch == pytest.approx([0, 130])
    assert flows.after_redispatch == pytest.approx([0, 90])
    bars = flows.plot_redispatch(top=1).patches
    assert [bar.get_width() for bar in bars] == pytest.approx([1.3, 0.9])
