"""Rocchetta and Patelli's RTS-24 study: Monte Carlo, slicing, the genetic algorithm, pinching."""

from collections.abc import Iterator

import numpy as np

import uqgrid as uq
from benchmarks.papers import Finding

TITLE = "Rocchetta and Patelli, LODF emulator: bounds on the overload risk and their causes"

_UNPUBLISHED = "Cannot be reproduced: the paper's modified ratings are not published."


def findings() -> Iterator[Finding]:
    study = uq.bundled_study("rts24")
    aleatory = uq.MonteCarlo(100_000).run(study.model, study.inputs)
    yield from _monte_carlo(aleatory)
    yield from _slicing(study, aleatory)
    yield from _pinching(study)


def _monte_carlo(result: uq.MonteCarloResult) -> Iterator[Finding]:
    yield Finding(
        "Mean and std of the risk",
        "0.0192 and 0.0014",
        f"{result.mean():.3g} and {result.std():.2g}",
        _UNPUBLISHED + " We use 70 % of PGLib's.",
    )
    r = result.correlation()
    leader = next(iter(r))
    yield Finding(
        "Correlation of the risk with load 18",
        "negative",
        f"{r['load[18]']:+.2f}",
        f"The strongest of all inputs is that of {leader}.",
    )
    south = {bus: r[f"load[{bus}]"] for bus in range(1, 11)}
    positive = [f"bus {bus} ({found:+.2f})" for bus, found in south.items() if found > 0.02]
    yield Finding(
        "Correlation with the loads at buses 1 to 10",
        "positive, with its two models differing at bus 9",
        f"above 0.02 only at {', '.join(positive)}; the least is {min(south.values()):+.2f}",
        _UNPUBLISHED,
    )


def _slicing(study: uq.Study, aleatory: uq.MonteCarloResult) -> Iterator[Finding]:
    runs = [uq.Slicing(100).run(study.model, study.inputs, seed=seed) for seed in range(10)]
    first, areas = runs[0], np.array([result.area for result in runs])
    yield Finding(
        "Area of the risk's p-box, 100 slices",
        "0.0057, or 30 % of the mean",
        f"{first.area:.3g}, or {100 * first.area / aleatory.mean():.0f} % of the mean",
        _UNPUBLISHED,
    )
    levels = np.linspace(0.05, 0.95, 19)
    inside = sum(aleatory.quantile(levels) in result.quantile(levels) for result in runs)
    yield Finding(
        "The p-box holds the aleatory CDF",
        "yes",
        f"in {inside} of 10 runs",
        "Checked at the quantiles from 5 to 95 %.",
    )
    limit = aleatory.quantile(0.99)
    least, most = 100 * np.mean([list(result.exceedance(limit)) for result in runs], axis=0)
    yield Finding(
        "Chance of passing the limit that Monte Carlo passes 1 % of the time",
        "0 to 30 %",
        f"{least:.1f} to {most:.0f} %",
        "From 1,000 slices. The upper figure depends on the ratings.",
    )
    yield Finding(
        "Scatter of the area over 10 runs",
        "4.7 %, put down to the optimizer",
        f"{100 * areas.std(ddof=1) / areas.mean():.1f} %",
        "The draw of 100 slices alone accounts for "
        f"{100 * np.mean([result.area.std_error for result in runs]) / areas.mean():.1f} %.",
    )
    plain = uq.Slicing(100, uq.GeneticAlgorithm(10, 100, refine=False))
    plain = plain.run(study.model, study.inputs)
    yield Finding(
        "Genetic algorithm with 10 individuals and 100 generations",
        "close to convergence",
        f"finds {100 * plain.area / first.area:.0f} % of the area that our default finds",
        "On the same slices, with our choice of operators. Every value found is attained, so the "
        "wider result is the better one.",
    )


def _pinching(study: uq.Study) -> Iterator[Finding]:
    scores = uq.Pinching(50).run(study.model, study.inputs).scores
    top = [f"{label} {score:.1f} %" for label, score in list(scores.items())[:4]]
    yield Finding(
        "Highest pinching score",
        "load 18, 25.8 %",
        top[0],
        "The size of a score depends on the ratings.",
    )
    yield Finding(
        "The next three",
        "load 19 20.2 %, load 3 13.9 %, load 14 13.6 %",
        ", ".join(top[1:]),
        _UNPUBLISHED + " The paper's scores also carry its 4.7 % scatter; ours are paired.",
    )
    loads, rates = (
        [score for label, score in scores.items() if label.startswith(name)]
        for name in ("load", "failure_rate")
    )
    yield Finding(
        "Sum of the 17 loads' scores",
        "173 %",
        f"{sum(loads):.0f} %",
        "In a linear model the scores of all inputs, pinched fully, add up to 100 %.",
    )
    yield Finding(
        "Score of halving one failure rate's interval",
        "minor, 1 to 10 %",
        f"at most {max(rates):.1f} %",
        f"The {len(rates)} scores add up to {sum(rates):.1f} %.",
    )
