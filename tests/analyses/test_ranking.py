import numpy as np
import pytest
from matplotlib import pyplot

import uqgrid as uq


@pytest.fixture(scope="module")
def result():
    def outputs(x, c):
        return {
            "y": x @ [3, 1] + c,
            "x": x[:, 0],
            "parts": x @ [[1, 0, 1], [0, 2, 1]] + [0, 0, np.inf],
        }

    inputs = {"x": uq.RandomVariable("uniform", lower=[1, 1], upper=[2, 2]), "c": 1.0}
    return uq.MonteCarlo(200, thresholds=(7,)).run(uq.FunctionModel(outputs), inputs)


def test_tables_hold_the_results_own_figures(result):
    tables = result.to_tables()
    assert list(tables) == [
        "statistics",
        "correlations",
        "ranking_parts",
        "other_outputs",
        "samples",
    ]
    assert all(len({len(column) for column in table.values()}) == 1 for table in tables.values())
    assert tables["statistics"]["value"][0] == pytest.approx(result.outputs["y"].mean())
    assert tables["correlations"]["input"] == ["x[0]", "x[1]"]
    samples = tables["samples"]
    assert list(samples) == ["x[0]", "x[1]", "y", "x", "parts[0]", "parts[1]", "parts[2]"]
    np.testing.assert_allclose(samples["parts[1]"], 2 * samples["x[1]"])


def test_an_infinite_component_is_ranked_apart_and_never_dropped(result):
    ranking = result.ranking()
    assert (list(ranking), ranking.apart) == (["1", "0"], ("2",))
    assert "apart" in ranking.summary()
    assert result.to_dict()["rankings"]["parts"]["2"] == "Infinity"
    assert result.to_tables()["ranking_parts"]["name"] == ["2", "1", "0"]
    with pytest.raises(KeyError, match="apart"):
        ranking["2"]


def test_a_ranking_of_infinite_components_alone():
    ranking = uq.Ranking("y", ["a", "b"], np.full((3, 2), np.inf))
    assert not ranking.top_ten
    assert "a, b" in ranking.summary()
    assert "a, b" in ranking.plot().get_title()


def test_each_figure_draws_on_the_given_axes(result):
    figures = result.report_figures({})
    assert len(figures) == 3
    for draw in figures.values():
        ax = pyplot.subplots()[1]
        draw(ax)
        assert ax.has_data()
