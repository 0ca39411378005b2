"""Fitting a Gaussian process with scikit-learn, and finding its error by cross-validation."""

import warnings
from typing import Any, get_args

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import UQGridError
from uqgrid.models.surrogate._process import GaussianProcess, Kernel

# Coordinates that get a length of their own. With more, all enter a plane, and the steepest of
# them its bumps too: some hundred points cannot tell more lengths.
_MOST_CURVED = 12
_FOLDS = 5
_LENGTHS, _VARIANCES, _NOISES = (0.05, 1e3), (1e-2, 1e4), (1e-10, 1.0)


def require_sklearn() -> None:
    try:
        import sklearn  # noqa: F401
    except ImportError:
        raise UQGridError(
            "Surrogate.fit needs scikit-learn: pip install scikit-learn. A saved surrogate opens "
            "without it."
        ) from None


def fit_process(points: Floats, values: Floats, kernel: Kernel | None = None) -> GaussianProcess:
    """The most likely process with this kernel, or by default with either."""
    offset, trend = _plane(points, values)
    rest, curved = values - offset - points @ trend, np.arange(points.shape[1])
    reach = np.zeros(len(trend))
    if not (size := rest.std()) > 1e-13 * np.abs(values).max():
        return GaussianProcess(
            centres=points[:1], weights=np.zeros(1), reach=reach, offset=offset, trend=trend
        )
    if len(curved) > _MOST_CURVED:
        curved = np.sort(np.argsort(-np.abs(trend))[:_MOST_CURVED])
    fits = {
        name: _regression(points[:, curved], rest / size, name)
        for name in ([kernel] if kernel else get_args(Kernel))
    }
    name = max(fits, key=lambda name: fits[name].log_marginal_likelihood_value_)
    signal, noise = fits[name].kernel_.k1, fits[name].kernel_.k2.noise_level
    reach[curved], variance = 1 / np.asarray(signal.k2.length_scale), signal.k1.constant_value
    return GaussianProcess(
        kernel=name,
        centres=points,
        weights=size * variance * fits[name].alpha_,
        reach=reach,
        offset=offset,
        trend=trend,
        variance=variance * size**2,
        noise=(noise + fits[name].alpha) / variance,
    )


def validated(
    points: Floats, values: Floats, typical: Floats, threshold: float | None
) -> GaussianProcess:
    """`fit_process`, with its error at points that it has not seen.

    Each point is predicted from all others, with settings that were fitted without it. Its error
    counts by how many ``typical`` points lie near it, or with a threshold if its value is among
    the half that is nearest to that.
    """
    process, errors = fit_process(points, values), np.empty(len(values))
    for fold in range(_FOLDS):
        held = np.arange(len(values)) % _FOLDS == fold
        without = fit_process(points[~held], values[~held], process.kernel)
        rest = values - without.offset - points @ without.trend
        if without.variance:
            noise = without.noise * np.eye(len(points))
            inverse = np.linalg.inv(without.correlation(points, points) + noise)
            rest = inverse @ rest / inverse.diagonal()
        errors[held] = rest[held]
    reach = process.reach if process.variance else 1
    nearest = scipy.spatial.KDTree(points * reach).query(typical * reach, k=3)[1]
    weights = np.bincount(nearest.ravel(), minlength=len(points))
    spread = np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)
    if threshold is not None:
        weights = (gaps := np.abs(values - threshold)) <= np.median(gaps)
    return process.replace(
        error=np.sqrt(np.average(errors**2, weights=weights)),
        largest_error=np.abs(errors).max(),
        spread=np.sqrt(spread) if np.ptp(values) else 0,
    )


def _plane(points: Floats, values: Floats) -> tuple[float, Floats]:
    if not np.ptp(values):
        return float(values[0]), np.zeros(points.shape[1])
    if points.shape[1] <= _MOST_CURVED:
        return float(values.mean()), np.zeros(points.shape[1])
    from sklearn.linear_model import RidgeCV

    # A second fit, with each coordinate scaled by its slope, leaves out those that fit only noise.
    scales = np.ones(points.shape[1])
    for _ in range(3):
        ridge = RidgeCV(np.logspace(-8, 3, 23)).fit(points * scales, values)
        trend = ridge.coef_ * scales
        scales = np.sqrt(np.abs(trend) / (np.abs(trend).max() or 1))
    return float(ridge.intercept_), trend


def _regression(points: Floats, values: Floats, name: Kernel) -> Any:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    lengths = np.full(points.shape[1], np.sqrt(points.shape[1]))
    shape = (
        kernels.RBF(lengths, _LENGTHS)
        if name == "gaussian"
        else kernels.Matern(lengths, _LENGTHS, nu=2.5)
    )
    kernel = kernels.ConstantKernel(1, _VARIANCES) * shape + kernels.WhiteKernel(1e-3, _NOISES)
    # It warns of every setting that ends on a bound, as the noise of an exact model does.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return GaussianProcessRegressor(kernel, optimizer=_maximise).fit(points, values)


def _maximise(objective: Any, start: Floats, bounds: Floats) -> tuple[Floats, float]:
    """scikit-learn's own search, on a scale at which its first step does not leap to a bound."""
    size = max(np.abs(objective(start)[1]).max(), 1)
    found = scipy.optimize.minimize(
        lambda settings: [part / size for part in objective(settings)],
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-5, "maxfun": 80},
    )
    return found.x, found.fun * size
