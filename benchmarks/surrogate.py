"""Surrogates on otbenchmark's problems, beside OpenTURNS's Kriging on as many evaluations."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import scipy

import uqgrid as uq
from benchmarks._harness import Row

_SEEDS = 5
# From a model to how far its answer is off.
Error = Callable[[uq.Model], float]


def rows() -> Iterator[Row]:
    import openturns
    import otbenchmark

    # otbenchmark still uses this class's former name.
    vars(openturns).setdefault("ComposedDistribution", openturns.JointDistribution)

    four, ishigami = (
        otbenchmark.FourBranchSerialSystemReliability(),
        otbenchmark.IshigamiSensitivity(),
    )
    normal = dict.fromkeys("ab", uq.RandomVariable("normal", mean=0, std=1))
    uniform = dict.fromkeys("abc", uq.RandomVariable("uniform", lower=-np.pi, upper=np.pi))
    box = {"a": uq.Interval(0.1, 1), "b": uq.Interval(0, 1)}

    def probability(model: uq.Model) -> float:
        """By quadrature, so that no sampling error blurs the surrogate's."""
        axis = np.linspace(-5, 5, 400)
        a, b = (values.ravel() for values in np.meshgrid(axis, axis + 0.007))
        weights = scipy.stats.norm.pdf(a) * scipy.stats.norm.pdf(b) * (axis[1] - axis[0]) ** 2
        return float(abs(weights @ (model(a=a, b=b)["y"] < 0) / four.getProbability() - 1))

    def indices(model: uq.Model) -> float:
        found: Any = uq.Sobol(8192).run(model, uniform)
        ours = [[order[name] for name in "abc"] for order in (found.first_order, found.total_order)]
        exact = [ishigami.getFirstOrderIndices(), ishigami.getTotalOrderIndices()]
        return float(np.abs(np.subtract(ours, exact)).max())

    def extent(model: uq.Model) -> float:
        found: Any = uq.Slicing().run(model, box)
        return float(max(abs(found.lower[0] / 0.692201 - 1), abs(found.upper[0] / 2 - 1)))

    power = uq.FunctionModel(lambda a, b: (a + b) ** a)
    limit_state, function = (
        _wrapped(four.getEvent().getFunction()),
        _wrapped(ishigami.getFunction()),
    )
    yield _row("Four-branch probability", limit_state, normal, 150, probability, 0.05, threshold=0)
    yield _row("Ishigami's Sobol indices", function, uniform, 250, indices, 0.02, share=False)
    yield _row("The range of (a + b)^a", power, box, 60, extent, 0.001)


def _row(
    task: str,
    model: uq.Model,
    inputs: Mapping[str, Any],
    evaluations: int,
    error: Error,
    target: float,
    *,
    threshold: float | None = None,
    share: bool = True,
) -> Row:
    ours, theirs = [], []
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        for seed in range(_SEEDS):
            surrogate = uq.Surrogate.fit(model, inputs, evaluations, seed, threshold=threshold)
            ours.append(error(surrogate))
            theirs.append(error(_kriging(model, list(inputs), surrogate, seed)))

    def shown(value: Any) -> str:
        return f"{100 * value:.2g} %" if share else f"{value:.2g}"

    return Row(
        f"{task} from {evaluations} evaluations, error over {_SEEDS} seeds",
        f"median {shown(np.median(ours))}",
        f"Kriging on a hypercube: median {shown(np.median(theirs))}, worst {shown(max(theirs))}",
        f"worst {shown(max(ours))}",
        shown(target),
        max(ours) <= target,
    )


def _wrapped(function: Any) -> uq.Model:
    """A function of OpenTURNS, with its inputs in alphabetical order."""
    return uq.FunctionModel(
        lambda **x: np.ravel(function(np.column_stack([x[name] for name in sorted(x)])))
    )


def _kriging(model: uq.Model, names: list[str], ours: uq.Surrogate, seed: int) -> uq.Model:
    """OpenTURNS's Gaussian process on the same range, from as many evaluations."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    unit = scipy.stats.qmc.LatinHypercube(len(names), rng=seed).random(len(ours.points))
    points = scipy.stats.qmc.scale(unit, ours.lower, ours.upper)
    values = model(**dict(zip(names, points.T, strict=True)))["y"][:, None]
    kernel = ot.MaternModel([1.0] * len(names), 2.5)
    basis = ot.ConstantBasisFactory(len(names)).build()
    fitter = ot.GaussianProcessFitter(ot.Sample(points), ot.Sample(values), kernel, basis)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return _wrapped(regression.getResult().getMetaModel())
