"""Saves a small study of every built-in class: ``python -m tests.study.make_fixtures``.

A fixture stands for the files that users of a release hold, so none is ever written again. For a
new class or format version, add a study under a new name. `first_format` shows what the files of
version 1 hold.
"""

import warnings
from pathlib import Path

import numpy as np

import uqgrid as uq
from uqgrid.study.archive._container import FORMAT_VERSION

FOLDER = Path(__file__).parent / "fixtures"


def first_format():
    grid = uq.read_grid("rts24").scaled(rating=0.7).replace(name="Réseau 北")
    load = uq.RandomVariable("normal", mean=grid.loads, std=0.05 * grid.loads, correlation=0.3)
    ratings = np.where(np.arange(len(grid.ratings)) == 0, np.inf, grid.ratings)
    few = {"sample": uq.MonteCarlo(5, thresholds=[0.004])}
    wind = uq.RandomVariable("weibull_min", c=2, scale=7)
    yield (
        "lodf",
        uq.Study(
            {"load": load, "rating": ratings, "wind_speed": wind},
            uq.LODFRiskModel(grid),
            {**few, "against AC": uq.Comparison(uq.ACRiskModel(grid), 4)},
            seed=1,
            correlation={("load[18]", "wind_speed"): 0.2},
        ),
    )
    for name, model in {
        "ac": uq.ACRiskModel(grid),
        "cei": uq.CEIModel(grid),
        "cascade": uq.CascadeModel(grid, relative_load_std=0.05, max_states=50),
    }.items():
        yield name, uq.Study({"load": load}, model, few, seed=1)
    rating = uq.RandomVariable("uniform", lower=0.9 * grid.ratings, upper=grid.ratings)
    model = uq.VulnerabilityModel(grid, "betweenness")
    yield "vulnerability", uq.Study({"rating": rating}, model, few, seed=1)
    fused = uq.LODFRiskModel(grid.replace(fused_buses=[(25, "Annex", 3, True)]))
    yield "fused", uq.Study({"load": load}, fused, few, seed=1)
    rare = {"mirror": uq.MirrorDescentIS(200), "aloe": uq.ALOE(200)}
    yield "limits", uq.Study({"load": load}, uq.DCLimitsModel(grid), rare, seed=1)

    plane = uq.PolytopeModel([[1.0, 1.0], [1.0, -2.0]], [4.0, 7.0])
    precise = {"x": uq.RandomVariable("normal", mean=[0, 0], std=1)}
    analyses = {"subset": uq.SubsetSimulation(200), "sobol": uq.Sobol(32)}
    yield "precise", uq.Study(precise, plane, analyses, seed=1)
    optimizers = (
        uq.GeneticAlgorithm(4, 2),
        uq.CoordinateSearch(2),
        uq.Vertices(),
        uq.RandomSearch(9),
    )
    analyses = {type(each).__name__: uq.Slicing(4, each) for each in optimizers} | {
        "loop": uq.DoubleLoop(4, 20),
        "pinching": uq.Pinching(4, groups={"both": ["x"]}),
        "bounds": uq.FailureBounds(uq.ALOE(50)),
    }
    imprecise = {"x": uq.PBox("normal", mean=uq.Interval([-1, 0], [0, 1]), std=1)}
    yield "imprecise", uq.Study(imprecise, plane, analyses, seed=1)

    data, line = [1.0, 2.5, 3.0, 4.5], uq.PolytopeModel([[1.0]], [3.0])
    for name, given in {
        "interval": uq.Interval(1, 2),
        "truncated": uq.PBox("normal", mean=uq.Interval(2, 3), std=2).truncated(lower=0),
        "data": uq.RandomVariable.from_data(data),
        "data-pbox": uq.PBox.from_data(data),
        "moments": uq.PBox.from_moments(mean=6, std=2, support=(0, 30)),
        "bounds": uq.PBox.from_bounds([0, 0.3, 1], [0, 0.5, 1], x=[0, 5, 30]),
        "envelope": uq.PBox.envelope(wind, uq.Interval(1, 2)),
    }.items():
        yield name, uq.Study({"x": given}, line, {"slices": uq.Slicing(4, uq.Vertices())}, seed=1)
    about = {"description": "Wind, with gaps", "warnings": ("The data are made up.",)}
    yield "function", uq.Study({"x": wind}, uq.FunctionModel(with_gaps), few, seed=1, **about)


def second_format():
    grid = uq.read_grid("rts24").scaled(rating=0.8)
    areas = uq.FactorCorrelation.from_groups(np.arange(17) // 6, 0.6, 0.3)
    load = uq.RandomVariable("normal", mean=grid.loads, std=0.02 * grid.loads, correlation=areas)
    tower = uq.Contingency("tower", ["15-21", "15-21#2"], rate=1e-5)
    outages = uq.Contingencies(generators=True, listed=[tower])
    model = uq.LODFRiskModel(grid, contingencies=outages, dispatch="case")
    inputs = {"load": load, "listed_rate": uq.Interval.from_counts([2], [2e5])}
    options = {"today": model, **uq.upgrades(model, count=1)}
    analyses = {
        "sample": uq.MonteCarlo(5),
        "bounds": uq.Slicing(3, uq.GradientSearch()),
        "options": uq.Alternatives(options, 4),
        "both": uq.BoundsComparison(model.replace(horizon=2), slices=2),
    }
    yield "planning", uq.Study(inputs, model, analyses, seed=1, assumptions=["calm weather"])
    metrics = {name: uq.VulnerabilityModel(grid, name) for name in ("efficiency", "betweenness")}
    ranks = {"ranks": uq.RankingComparison(metrics, samples=2)}
    yield "rankings", uq.Study({"load": load}, uq.CEIModel(grid), ranks, seed=1)

    times = np.datetime64("2024-02-28T22") + np.arange(4)
    year = {
        "load": uq.TimeSeries(np.outer([0.8, 0.9, 1, 0.95], grid.loads), times),
        "generator_unavailability": uq.Interval.around(np.full(len(grid.gen), 0.04), 0.2),
    }
    adequacy = uq.LoadLossModel(grid, network=False)
    yield "year", uq.Study(year, adequacy, {"year": uq.Chronology()}, seed=1)

    x = {"x": uq.RandomVariable("normal", mean=[0, 0], std=1)}
    surrogate = uq.Surrogate.fit(uq.PolytopeModel([[1.0, 1.0]], [4.0]), x, 12, seed=1)
    estimators = {"form": uq.FORM(), "lines": uq.LineSampling(10)}
    yield "surrogate", uq.Study(x, surrogate, estimators, seed=1)


def with_gaps(x):
    return np.where(x > 6, np.nan, x)


if __name__ == "__main__":
    # Under its own name, so that the fixtures name this module and not a script.
    from tests.study import make_fixtures

    warnings.simplefilter("ignore", uq.UQGridWarning)
    for name, study in make_fixtures.second_format():
        if not (path := FOLDER / f"format{FORMAT_VERSION}-{name}.uq").exists():
            study.run()
            study.save(path)
