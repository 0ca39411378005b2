"""FORM, line sampling and subset simulation beside OpenTURNS, on otbenchmark's problems."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.stats import gamma, norm

import uqgrid as uq
from benchmarks._harness import Row

SEEDS, LINES, SAMPLES = 20, 100, 2000
# Closed forms, where otbenchmark has a rounded or sampled figure: a sum of ten normals, and a sum
# of twenty exponentials.
_EXACT = {"RP107": norm.sf(5), "RP54": gamma.cdf(8.951, 20)}

# The published 0.0456 and 6.97e-4 lie several errors from what millions of plain samples give, so
# these two are sampled afresh, without uqgrid.
_RESAMPLED = "RP60", "RP91"
# Two formulas use a syntax that OpenTURNS 1.28 does not read, and are written out here.
_FORMULAS = {
    "RP77": lambda a, b, c: np.where(c <= 5, a - b - c, c - b),
    "RP110": lambda a, b: np.minimum(
        np.where(a <= 3.5, 0.85 - 0.1 * a, 4 - a), np.where(b <= 2, 2.3 - b, 0.5 - 0.1 * b)
    ),
}

# The estimate, the ends of its interval, its evaluations, and whether it came with a warning.
Outcome = tuple[float, float, float, int, bool]


@dataclass(frozen=True, eq=False)
class Problem:
    """``margin`` is how well the probability is known: as published, to half its last digit."""

    name: str
    event: Any
    function: Callable[[Any], Any]
    model: uq.Model
    inputs: dict[str, Any]
    truth: float
    margin: float


def _variable(marginal: Any) -> uq.RandomVariable:
    mean, std, kind = marginal.getMean()[0], marginal.getStandardDeviation()[0], repr(marginal)
    if "Gumbel" in kind:
        scale = std * np.sqrt(6) / np.pi
        return uq.RandomVariable("gumbel_r", loc=mean - np.euler_gamma * scale, scale=scale)
    if "Uniform" in kind:
        return uq.RandomVariable("uniform", lower=mean - std * 3**0.5, upper=mean + std * 3**0.5)
    if "Exponential" in kind:
        return uq.RandomVariable("expon", scale=std)
    return uq.RandomVariable("lognormal" if "LogNormal" in kind else "normal", mean=mean, std=std)


class Margin(uq.Model):
    """How far an OpenTURNS function falls short of its event's threshold."""

    name: str

    def evaluate(self, x: Any) -> dict[str, Any]:
        problem, points = problems()[self.name], np.column_stack([x[k] for k in sorted(x)])
        return {"shortfall": problem.event.getThreshold() - np.ravel(problem.function(points))}


def _written_out(name: str, points: Any) -> Any:
    return _FORMULAS[name](*np.asarray(points).T)[:, None]


@cache
def problems() -> dict[str, Problem]:
    import openturns as ot

    # otbenchmark 0.2.1 uses this class under the name that it had before OpenTURNS 1.23.
    vars(ot).setdefault("ComposedDistribution", ot.JointDistribution)
    ot.Log.Show(ot.Log.NONE)
    import otbenchmark

    found = {}
    for each in otbenchmark.ReliabilityBenchmarkProblemList():
        name, event, published = each.getName(), each.getEvent(), each.getProbability()
        law = event.getAntecedent().getDistribution()
        parts = [_variable(law.getMarginal(k)) for k in range(law.getDimension())]
        inputs = {f"x{k:03}": part for k, part in enumerate(parts)}
        if all(part == parts[0] for part in parts):
            given = {key: np.full(len(parts), value) for key, value in parts[0].parameters.items()}
            inputs = {"x": uq.RandomVariable(parts[0].family, **given)}
        digits, power = np.format_float_scientific(published).split("e")
        margin = 0.0 if name in _EXACT else 0.5 * 10.0 ** (int(power) + 2 - len(digits))
        truth = _EXACT.get(name, published)
        if name in _RESAMPLED:
            truth, margin = _resampled(ot, event)
        function = partial(_written_out, name) if name in _FORMULAS else event.getFunction()
        found[name] = Problem(name, event, function, Margin(name=name), inputs, truth, margin)
    return found


def _resampled(ot: Any, event: Any, count: int = 1_000_000) -> tuple[float, float]:
    """The probability from normals centred on the design point, and twice its standard error."""
    centre = np.array(_design_point(ot, event).getStandardSpaceDesignPoint())
    z = centre + np.random.default_rng(0).standard_normal((count, len(centre)))
    x = event.getAntecedent().getDistribution().getInverseIsoProbabilisticTransformation()(z)
    fails = np.ravel(event.getFunction()(x)) < event.getThreshold()
    weights = fails * np.exp(centre @ centre / 2 - z @ centre)
    return weights.mean(), 2 * weights.std() / np.sqrt(count)


def _ours(analysis: uq.Analysis) -> Callable[[Problem, int], Outcome]:
    def once(problem: Problem, seed: int) -> Outcome:
        with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
            found: Any = analysis.run(problem.model, problem.inputs, seed=seed)
        return found.value, found.lower, found.upper, found.evaluations, bool(found.warnings)

    return once


def _theirs(method: Callable[[Any, Any], tuple[float, float]]) -> Callable[[Problem, int], Outcome]:
    """An OpenTURNS method, on a function without derivatives that counts its calls."""
    import openturns as ot

    def once(problem: Problem, seed: int) -> Outcome:
        event, calls = problem.event, []
        function, law = problem.function, event.getAntecedent()

        def counted(points: Any) -> Any:
            calls.append(len(points))
            return function(points)

        wrapped = ot.PythonFunction(law.getDimension(), 1, func_sample=counted)
        vector = ot.CompositeRandomVector(wrapped, law)
        ot.RandomGenerator.SetSeed(seed)
        try:
            value, error = method(ot, ot.ThresholdEvent(vector, ot.Less(), event.getThreshold()))
        except (RuntimeError, TypeError, ValueError):
            return np.nan, np.nan, np.nan, sum(calls), True
        return value, value - 1.96 * error, value + 1.96 * error, sum(calls), False

    return once


def _design_point(ot: Any, event: Any) -> Any:
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(event.getAntecedent().getDistribution().getMean())
    form = ot.FORM(solver, event)
    form.run()
    return form.getResult()


def _their_form(ot: Any, event: Any) -> tuple[float, float]:
    return _design_point(ot, event).getEventProbability(), 0.0


def _sampled(sampler: Any, outer: int, block: int) -> tuple[float, float]:
    sampler.setMaximumOuterSampling(outer)
    sampler.setBlockSize(block)
    sampler.run()
    return sampler.getResult().getProbabilityEstimate(), sampler.getResult().getStandardDeviation()


def _their_lines(ot: Any, event: Any) -> tuple[float, float]:
    import openturns.experimental

    direction = _design_point(ot, event).getStandardSpaceDesignPoint()
    method = getattr(ot, "LineSampling", None) or openturns.experimental.LineSampling
    sampler = method(event, direction, ot.SafeAndSlow(ot.Brent(1e-3, 1e-3, 1e-3, 5)))
    sampler.setMaximumCoefficientOfVariation(0.0)
    return _sampled(sampler, LINES, 1)


def _their_subset(ot: Any, event: Any) -> tuple[float, float]:
    return _sampled(ot.SubsetSampling(event, 2.0, 0.1), SAMPLES // 500, 500)


@dataclass(frozen=True)
class Score:
    """Over some seeds: the median and the RMS relative error, and the rest as means."""

    median: float
    rms: float
    covered: float
    warned: float
    honest: float
    evaluations: float


def score(once: Callable[[Problem, int], Outcome], problem: Problem, seeds: int) -> Score:
    value, lower, upper, count, warned = np.array([once(problem, s) for s in range(seeds)]).T
    error = np.nan_to_num(np.abs(value / problem.truth - 1), nan=np.inf)
    covered = (lower <= problem.truth + problem.margin) & (problem.truth - problem.margin <= upper)
    shares = covered, warned, covered | (warned > 0), count
    return Score(np.median(error), np.sqrt(np.mean(error**2)), *(float(s.mean()) for s in shares))


def _scores(once: Callable[[Problem, int], Outcome], seeds: int) -> dict[str, Score]:
    return {name: score(once, problem, seeds) for name, problem in problems().items()}


def _mean(scores: dict[str, Score], figure: str, how: Any = np.mean) -> float:
    return float(how([getattr(each, figure) for each in scores.values()]))


def rows() -> Iterator[Row]:
    yield from _form()
    yield from _lines()
    yield from _subset()


def _form() -> Iterator[Row]:
    def shown(scores: dict[str, Score]) -> str:
        close = sum(each.median < 0.25 for each in scores.values())
        silent = sum(each.median >= 0.5 and not each.warned for each in scores.values())
        return (
            f"{close} within 25 %, {silent} off by half without a warning, median "
            f"{_mean(scores, 'evaluations', np.median):.0f} evaluations"
        )

    ours, theirs = _scores(_ours(uq.FORM()), 1), _scores(_theirs(_their_form), 1)
    yield Row(f"FORM, {len(ours)} problems", shown(ours), f"OpenTURNS: {shown(theirs)}")


def _lines() -> Iterator[Row]:
    once, peer = _ours(uq.LineSampling(LINES)), _theirs(_their_lines)
    ours, theirs = _scores(once, 2 * SEEDS), _scores(peer, SEEDS // 2)
    worst = min(ours, key=lambda name: ours[name].honest)
    yield Row(
        f"Line sampling, {LINES} lines, {len(ours)} problems: runs that cover or warn",
        f"{_mean(ours, 'honest'):.1%}; {_mean(ours, 'covered'):.1%} cover, "
        f"{_mean(ours, 'warned'):.1%} warn",
        f"OpenTURNS: {_mean(theirs, 'honest'):.1%}; {_mean(theirs, 'covered'):.1%} cover",
        f"least on {worst}: {ours[worst].honest:.0%}",
        "90 % on each",
        ours[worst].honest >= 0.9,
    )
    # Both errors fall with the root of the lines, so this compares the work for one error.
    both = [name for name in ours if min(ours[name].covered, theirs[name].covered) >= 0.8]
    both = [name for name in both if ours[name].rms > 0.005]
    ratios = {name: _work(theirs[name]) / _work(ours[name]) for name in both}
    least = min(ratios, key=ratios.__getitem__)
    yield Row(
        f"Line sampling, {len(both)} curved problems that both cover: evaluations for one error",
        f"median {np.median([ours[name].evaluations for name in both]):,.0f} a run",
        f"OpenTURNS: {np.median([theirs[name].evaluations for name in both]):,.0f}",
        f"median {np.median([*ratios.values()]):.1f}x fewer, least {ratios[least]:.1f}x on {least}",
        "1x",
        ratios[least] >= 1,
    )
    mine, other = (score(each, problems()["RP22"], 5 * SEEDS) for each in (once, peer))
    yield Row(
        f"Line sampling, RP22, {LINES} lines",
        f"{mine.evaluations:,.0f} evaluations, RMS error {mine.rms:.1%}",
        f"OpenTURNS: {other.evaluations:,.0f}, {other.rms:.1%}",
        f"{_work(other) / _work(mine):.1f}x fewer for one error",
        "1x",
        _work(other) >= _work(mine),
    )


def _work(found: Score) -> float:
    return found.evaluations * found.rms**2


def _subset() -> Iterator[Row]:
    once = _ours(uq.SubsetSimulation(SAMPLES))
    ours, theirs = _scores(once, SEEDS), _scores(_theirs(_their_subset), SEEDS)
    (covered, error), (their_covered, their_error) = (
        (_mean(scores, "covered"), _mean(scores, "median", np.median)) for scores in (ours, theirs)
    )
    yield Row(
        f"Subset simulation, {SAMPLES:,} a level, {len(ours)} problems",
        f"coverage {covered:.0%}, median error {error:.0%}, "
        f"{_mean(ours, 'evaluations'):,.0f} evaluations",
        f"OpenTURNS: {their_covered:.0%}, {their_error:.0%}, {_mean(theirs, 'evaluations'):,.0f}",
        target="ahead in both",
        met=covered > their_covered and error < their_error,
    )
    hard = score(once, problems()["RP110"], 10 * SEEDS)
    yield Row(
        f"Subset simulation, {SAMPLES:,} a level, RP110",
        f"{hard.covered:.0%} cover, {hard.honest:.0%} cover or warn",
        figure=f"median error {hard.median:.0%}",
        target="92 %",
        met=hard.honest >= 0.92,
    )
