"""Each control against a case worked out on paper. The first branch is the one that fails."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.models.cascade import simulation
from tests.models.cascade.cases import ending, explore, scheduled
from uqgrid.models.cascade._least_loading import least_loading

WIDE = 9999


def losing_infeed(infeed, pmax, load=500):
    """Bus 2 is left with its own generator. The one at bus 1 goes with the line."""
    gens = [(1, infeed, infeed), (2, load - infeed, pmax)]
    return scheduled({1: 0, 2: load}, gens, [(1, 2, 0.1, WIDE)])


def test_the_frequency_falls_by_the_imbalance_over_droop_and_self_regulation():
    events, cascade = ending(explore(losing_infeed(81, 1000)), "1-2")
    assert events["primary control"].amount == pytest.approx(-81 / (1000 / (50 * 0.05) + 5))
    assert cascade.load_lost == 0
    # Secondary control gives back what the load's self-regulation had taken.
    assert events["secondary control"].amount == pytest.approx(5 * 0.2)


def test_nominal_frequency_and_droop_set_the_gain():
    tree = explore(losing_infeed(81, 1200), nominal_frequency=60, droop=[0.05, 0.04])
    assert ending(tree, "1-2")[0]["primary control"].amount == pytest.approx(-81 / 505)


def test_a_generator_at_its_limit_leaves_the_rest_to_the_others():
    gens = [(1, 60, 60), (2, 245, 250), (2, 195, 250)]
    events, _ = ending(explore(scheduled({1: 0, 2: 500}, gens, [(1, 2, 0.1, WIDE)])), "1-2")
    assert events["primary control"].amount == pytest.approx(-(60 - 5) / (100 + 5))


def test_lost_load_raises_the_frequency():
    grid = scheduled({1: 400, 2: 51}, [(1, 451, 500)], [(1, 2, 0.1, WIDE)])
    events, cascade = ending(explore(grid), "1-2")
    assert events["primary control"].amount == pytest.approx(51 / (200 + 4))
    assert events["collapse"].amount == cascade.load_lost == pytest.approx(51)


def test_stages_are_shed_until_the_frequency_holds():
    # 430 MW is all there is. One stage leaves 450 MW, which is still 444 MW at 48.7 Hz.
    events, cascade = ending(explore(losing_infeed(80, 430)), "1-2")
    assert [events["load shedding"].amount, cascade.load_lost] == pytest.approx([100, 100])
    assert events["primary control"].amount == pytest.approx(20 / (172 + 4))
    assert "collapse" not in events


def test_without_shedding_the_frequency_leaves_its_limits():
    events, _ = ending(explore(losing_infeed(80, 430), load_shedding=False), "1-2")
    assert events["collapse"].amount == pytest.approx(500)


def test_without_primary_control_only_the_load_answers():
    events, cascade = ending(explore(losing_infeed(4, 1000), primary_control=False), "1-2")
    assert events["primary control"].amount == pytest.approx(-4 / 5)
    assert cascade.load_lost == 0
    tree = explore(losing_infeed(4, 1000), primary_control=False, self_regulation=0)
    assert ending(tree, "1-2")[1].load_lost == 500


@pytest.mark.parametrize(("infeed", "lost"), [(199, 0), (200, 0), (201, 500)])
def test_an_island_collapses_past_a_fifth_of_its_rated_generation(infeed, lost):
    assert ending(explore(losing_infeed(infeed, 1000)), "1-2")[1].load_lost == lost


def two_zones(pmax=500, stranded=0):
    """Zone 1 loses 60 MW. Its neighbour's help overloads the tie, which carries 100 of 110 MW."""
    return scheduled(
        {1: stranded, 2: 400, 3: 100},
        [(1, 60 + stranded, 100 if not stranded else 400), (2, 240, pmax), (3, 200, 500)],
        [(1, 2, 0.1, WIDE), (3, 2, 0.1, 110)],
        areas=[1, 1, 2],
    )


def tie_flow(grid, **settings):
    """The tie's flow after the controls, from the chance that it then trips."""
    holds = ending(explore(grid, redispatch=False, **settings), "1-2")[1].probability / 0.01
    return 110 * (1 + (1 - holds) / 2)


def test_secondary_control_restores_the_exchange():
    helped = 100 + (200 + 1) * 60 / 405
    assert tie_flow(two_zones(), secondary_control=False) == pytest.approx(helped)
    assert tie_flow(two_zones()) == pytest.approx(110)
    events, _ = ending(explore(two_zones()), "1-2")
    assert events["secondary control"].amount == pytest.approx(60 - 200 * 60 / 405)


def test_one_zone_shares_the_loss_by_capacity():
    assert tie_flow(two_zones(), zones=(7, 7, 7)) == pytest.approx(130)
    assert tie_flow(two_zones(), zones="zone") == pytest.approx(130)


def test_what_a_zone_lacks_stays_with_primary_control():
    # Zone 1 finds 30 of its 60 MW.
    assert tie_flow(two_zones(pmax=270)) == pytest.approx(100 + 201 * 30 / 205)


def test_secondary_control_is_off_once_the_grid_has_split():
    events, _ = ending(explore(two_zones(stranded=10), redispatch=False), "1-2")
    assert events["islanding"].amount == 2
    assert "secondary control" not in events
    assert tie_flow(two_zones(stranded=10)) == pytest.approx(100 + 201 * 60 / 405)


def two_feeders(pmax):
    """Bus 3 draws 160 MW: 130 over two lines from bus 1, and 30 over one from bus 2."""
    lines = [(1, 3, 0.1, 100), (1, 3, 0.1, 100), (2, 3, 0.1, 50)]
    return scheduled({1: 0, 2: 0, 3: 160}, [(1, 130, 300), (2, 30, pmax)], lines)


def test_redispatch_minimises_the_sum_of_loadings_to_the_tenth():
    # Equal slopes: a^9 / 100^10 = b^9 / 50^10, with a + b = 160.
    a = 160 / (1 + 0.5 ** (10 / 9))
    events, cascade = ending(explore(two_feeders(300)), "1-3")
    assert events["redispatch"].amount == pytest.approx(130 - a, rel=1e-6)
    assert events["redispatch"].elements == ("1", "2")
    holds = (3 - 2 * a / 100) * (3 - 2 * (160 - a) / 50)
    assert cascade.probability == pytest.approx(0.01 * holds, rel=1e-6)


def test_redispatch_stops_at_a_limit_and_can_be_switched_off():
    events, cascade = ending(explore(two_feeders(40)), "1-3")
    assert events["redispatch"].amount == pytest.approx(10)
    assert cascade.probability == pytest.approx(0.01 * 0.6)
    events, cascade = ending(explore(two_feeders(40), redispatch=False), "1-3")
    assert "redispatch" not in events
    assert cascade.probability == pytest.approx(0.01 * 0.4)


@pytest.mark.parametrize(("reserve", "partner"), [(25, "3"), (11, "3"), (2, "5")])
def test_the_nearer_generator_is_chosen_unless_it_relieves_too_little(reserve, partner):
    # Of 20 MW too many. Bus 3 scores 1 + 3 (1 - reserve / 20), and bus 5 scores 3.
    lines = [(1, 2, 0.1, 100)] * 2 + [(bus, bus + 1, 0.1, 200) for bus in (2, 3, 4)]
    loads = {1: 0, 2: 120, 3: 0, 4: 0, 5: 0}
    grid = scheduled(loads, [(1, 120, 200), (3, 0, reserve), (5, 0, 200)], lines)
    assert ending(explore(grid), "1-2")[0]["redispatch"].elements == ("1", partner)


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.integers(2, 9))
def test_the_optimiser_is_as_good_as_scipy(seed, size):
    rng = np.random.default_rng(seed)
    loading = rng.uniform(-1.6, 1.6, (3, 20))
    sensitivity = rng.normal(0, 0.005, (3, size, 20)) * (rng.random((3, size, 20)) < 0.7)
    sensitivity[0, -1] = sensitivity[0, 0]
    lower, upper = rng.choice([0, 10, 300], (2, 3, size)) * np.array([-1.0, 1.0])[:, None, None]
    found = np.array(list(map(least_loading, loading, sensitivity, lower, upper)))
    assert np.all((lower <= found) & (found <= upper))
    assert found.sum(axis=1) == pytest.approx(0, abs=1e-9)
    for x, y, slopes, low, high in zip(found, loading, sensitivity, lower, upper, strict=True):
        best = simulation.least_loading(y, slopes, low, high) if (high > low).any() else x
        assert np.linalg.norm(y + x @ slopes, 10) <= np.linalg.norm(y + best @ slopes, 10) + 1e-6


def test_a_generator_that_loses_all_its_load_speeds_up_whichever_way_that_rounds():
    """Its 100 MW and a droop of 5 % give 40 MW per Hz."""
    for output in np.linspace(1, 19, 60):
        gens = [(1, 100 - output, 400), (2, output, 100)]
        grid = scheduled({1: 100, 2: 0}, gens, [(1, 2, 0.1, 100)])
        events, _ = ending(explore(grid, secondary_control=False), "1-2")
        assert events["primary control"].amount == pytest.approx(output / 40)
