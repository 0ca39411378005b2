"""Distribution families: their parameters, quantiles and CDFs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, first, position, short
from uqgrid._core.errors import InputError, choices

Parameters = Mapping[str, Any]


class Family(ABC):
    """A family of distributions.

    Attributes:
        required, optional: Parameter names.
        curved: The parameters in which a quantile need not be monotone.
        monotone_when_cut: Those in which it is monotone even after truncation.
        whole: Those that must be whole numbers.
        discrete: Whether the values are whole numbers, shifted by the parameter ``loc``.
    """

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    curved: tuple[str, ...] = ()
    monotone_when_cut: tuple[str, ...] = ()
    whole: tuple[str, ...] = ()
    discrete = False

    @abstractmethod
    def quantile(self, alpha: Floats, values: Parameters) -> Floats: ...

    @abstractmethod
    def cdf(self, x: Floats, values: Parameters) -> Floats: ...

    @abstractmethod
    def survival(self, x: Floats, values: Parameters) -> Floats:
        """One minus the CDF, accurate where that is small."""

    @abstractmethod
    def from_scores(self, z: Floats, values: Parameters) -> Floats:
        """The quantiles at the levels of standard normal scores, accurate in both tails."""

    @abstractmethod
    def check(self, values: Parameters) -> None:
        """Raise InputError unless these parameter values give a distribution."""

    def cut_at(self, low: Any, high: Any, values: Parameters) -> tuple[Any, Any, Any]:
        """A point just below ``low``, and the least and greatest value from there to ``high``."""
        return np.nextafter(low, -np.inf), low, high

    def check_names(self, family: str, names: list[str]) -> None:
        known = self.required + self.optional
        for name in names:
            if name not in known:
                raise InputError(f"{family!r} has no parameter {name!r}. {choices(name, known)}")
        if missing := [name for name in self.required if name not in names]:
            raise InputError(f"{family!r} needs {' and '.join(missing)}. Give it by name.")


def _require(ok: Any, values: Parameters, name: str, remedy: str) -> None:
    if (bad := ~np.asarray(ok)).any():
        raise InputError(f"{name} is {first(values[name], bad):g}{position(bad)}. {remedy}")


def _check_std(values: Parameters) -> None:
    mean, std = values["mean"], values["std"]
    remedy = "A standard deviation is 0 or more and never negative; for negative loads, take abs()."
    _require(std >= 0, values, "std", remedy)
    _require(np.isfinite(std) | np.isinf(mean), values, "std", "Give a finite one.")


def _spread(location: Any, scale: Any, standard: Floats) -> Floats:
    """``location + scale * standard``. No spread, or an unlimited location, gives a constant."""
    varies = (np.asarray(scale) > 0) & np.isfinite(location)
    if varies.all():
        return location + scale * standard
    return location + np.where(varies, scale, 0) * np.where(varies, standard, 0)


def _standardise(x: Floats, location: Any, scale: Any) -> Floats:
    with np.errstate(all="ignore"):
        varies = (np.asarray(scale) > 0) & np.isfinite(location)
        certain = np.where(x >= location, np.inf, -np.inf)
        return np.where(varies, np.divide(x - location, scale), certain)


class _Gaussian(Family):
    """An increasing function of a standard normal variable."""

    required = ("mean", "std")

    @abstractmethod
    def _scores(self, x: Floats, values: Parameters) -> Floats:
        """The inverse of `from_scores`."""

    def quantile(self, alpha: Floats, values: Parameters) -> Floats:
        return self.from_scores(scipy.special.ndtri(alpha), values)

    def cdf(self, x: Floats, values: Parameters) -> Floats:
        return scipy.special.ndtr(self._scores(x, values))

    def survival(self, x: Floats, values: Parameters) -> Floats:
        return scipy.special.ndtr(-self._scores(x, values))


class _Normal(_Gaussian):
    monotone_when_cut = ("mean",)

    def from_scores(self, z: Floats, values: Parameters) -> Floats:
        return _spread(values["mean"], values["std"], z)

    def _scores(self, x: Floats, values: Parameters) -> Floats:
        return _standardise(x, values["mean"], values["std"])

    def check(self, values: Parameters) -> None:
        _check_std(values)


class _Lognormal(_Gaussian):
    """Given by the mean and standard deviation of the variable, not of its logarithm."""

    curved = ("mean", "std")

    def _of_logarithm(self, values: Parameters) -> tuple[Floats, Floats]:
        with np.errstate(invalid="ignore"):
            variance = np.nan_to_num(np.log1p(np.divide(values["std"], values["mean"]) ** 2))
        return np.log(values["mean"]) - variance / 2, np.sqrt(variance)

    def from_scores(self, z: Floats, values: Parameters) -> Floats:
        return np.exp(_spread(*self._of_logarithm(values), z))

    def _scores(self, x: Floats, values: Parameters) -> Floats:
        with np.errstate(divide="ignore"):
            logarithm = np.log(np.maximum(x, 0))
        return _standardise(logarithm, *self._of_logarithm(values))

    def check(self, values: Parameters) -> None:
        _require(values["mean"] > 0, values, "mean", "A lognormal variable's mean is above 0.")
        _check_std(values)


class _Uniform(Family):
    required = monotone_when_cut = ("lower", "upper")

    def _width(self, values: Parameters) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.subtract(values["upper"], values["lower"])

    def quantile(self, alpha: Floats, values: Parameters) -> Floats:
        return _spread(values["lower"], self._width(values), alpha)

    def cdf(self, x: Floats, values: Parameters) -> Floats:
        return np.clip(_standardise(x, values["lower"], self._width(values)), 0, 1)

    def survival(self, x: Floats, values: Parameters) -> Floats:
        return 1 - self.cdf(x, values)

    def from_scores(self, z: Floats, values: Parameters) -> Floats:
        inward = self._width(values), scipy.special.ndtr(-np.abs(z))
        return np.where(
            z > 0, -_spread(-values["upper"], *inward), _spread(values["lower"], *inward)
        )

    def check(self, values: Parameters) -> None:
        lower, upper = values["lower"], values["upper"]
        _require(lower <= upper, values, "lower", "That is above upper: give the smaller as lower.")
        bounded = np.isfinite(self._width(values)) | (lower == upper)
        _require(bounded, values, "upper", "A uniform variable needs two finite bounds.")


class _SciPy(Family):
    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self.required = self.curved = tuple((distribution.shapes or "").replace(",", " ").split())
        self.optional = ("loc",) if self.discrete else ("loc", "scale")
        # SciPy has no public way to tell. Without this one, such values are refused by `check`.
        with suppress(AttributeError):
            shapes = distribution._shape_info()  # noqa: SLF001
            self.whole = tuple(shape.name for shape in shapes if shape.integrality)

    def quantile(self, alpha: Floats, values: Parameters) -> Floats:
        # SciPy puts a discrete variable's quantile at 0 one step below its support.
        lowest = self._distribution.support(**values)[0]
        return np.maximum(self._distribution.ppf(alpha, **values), lowest)

    def cdf(self, x: Floats, values: Parameters) -> Floats:
        return np.clip(self._distribution.cdf(x, **values), 0, 1)

    def survival(self, x: Floats, values: Parameters) -> Floats:
        return np.clip(self._distribution.sf(x, **values), 0, 1)

    def from_scores(self, z: Floats, values: Parameters) -> Floats:
        tail = np.maximum(scipy.special.ndtr(-np.abs(z)), np.isfinite(z) * np.finfo(float).tiny)
        upper = self._distribution.isf(np.where(z > 0, tail, 0.5), **values)
        if (lost := (z > 0) & (tail > 0) & ~np.isfinite(upper)).any():
            # Some of SciPy's families invert 1 - tail, which rounds to 1.
            reachable = self._distribution.isf(np.maximum(tail, 2.0**-53), **values)
            upper = np.where(lost, reachable, upper)
        return np.where(z > 0, upper, self.quantile(np.where(z > 0, 0.5, tail), values))

    def check(self, values: Parameters) -> None:
        with np.errstate(invalid="ignore"):
            bad = np.isnan(self._distribution.support(**values)[0])
        if bad.any():
            given = ", ".join(f"{name}={first(value, bad):g}" for name, value in values.items())
            raise InputError(
                f"{given}{position(bad)} is no valid distribution. "
                f"See scipy.stats.{self._distribution.name} for its parameters' ranges."
            )


class _Discrete(_SciPy):
    """SciPy's CDFs miss a step by the rounding of ``x - loc``, and some fail between steps."""

    discrete = True

    def _whole_part(self, x: Any, shift: Any) -> Floats:
        slack = 4 * np.finfo(float).eps * np.abs(shift) * (np.mod(shift, 1) != 0)
        with np.errstate(invalid="ignore"):
            nearest = np.rint(x - shift)
            return np.where(
                nearest + shift <= x + slack * (1 + np.abs(nearest)), nearest, nearest - 1
            )

    def cdf(self, x: Floats, values: Parameters) -> Floats:
        return super().cdf(self._whole_part(x, values.get("loc", 0.0)), {**values, "loc": 0})

    def survival(self, x: Floats, values: Parameters) -> Floats:
        return super().survival(self._whole_part(x, values.get("loc", 0.0)), {**values, "loc": 0})

    def cut_at(self, low: Any, high: Any, values: Parameters) -> tuple[Any, Any, Any]:
        shift = values.get("loc", 0.0)
        least = shift - self._whole_part(-low, -shift)
        return least - 0.5, least, self._whole_part(high, shift) + shift


# What people call the families that SciPy names otherwise.
_USUAL_NAMES = {
    "weibull": "weibull_min",
    "gaussian": "normal",
    "gauss": "normal",
    "exponential": "expon",
    "triangular": "triang",
    "binomial": "binom",
    "negativebinomial": "nbinom",
    "geometric": "geom",
    "gumbel": "gumbel_r",
    "gev": "genextreme",
    "frechet": "invweibull",
    "student": "t",
    "studentt": "t",
    "chisquare": "chi2",
    "chisquared": "chi2",
}
_OWN = {"normal": _Normal(), "lognormal": _Lognormal(), "uniform": _Uniform()}


def describe_scipy(frozen: Any) -> tuple[str, dict[str, Any]]:
    """The family and parameters of a frozen SciPy distribution."""
    distribution = getattr(frozen, "dist", None)
    name = getattr(distribution, "name", None) or ""
    if distribution is None or type(getattr(scipy.stats, name, None)) is not type(distribution):
        raise InputError(
            "from_scipy takes one of scipy.stats' named distributions with its parameters, such "
            f"as scipy.stats.gamma(2), not {short(frozen)}. For any other, use "
            "RandomVariable.from_data on a sample, or write an Input subclass."
        )
    family = (_Discrete if isinstance(distribution, scipy.stats.rv_discrete) else _SciPy)(
        distribution
    )
    values = dict(zip(family.required + family.optional, frozen.args, strict=False)) | frozen.kwds
    location, scale = values.get("loc", 0.0), values.get("scale", 1.0)
    if name == "norm":
        return "normal", {"mean": location, "std": scale}
    if name == "uniform":
        return name, {"lower": location, "upper": np.add(location, scale)}
    return name, values


@cache
def find_family(name: str) -> Family:
    """One of our families, or else a univariate distribution of ``scipy.stats``."""
    if name in _OWN:
        return _OWN[name]
    kinds = scipy.stats.rv_continuous | scipy.stats.rv_discrete
    known = {key: value for key, value in vars(scipy.stats).items() if isinstance(value, kinds)}
    if name not in known:
        usual = "".join(filter(str.isalnum, str(name).lower()))
        valid = choices(_USUAL_NAMES.get(usual, usual), [*_OWN, *sorted(known)])
        raise InputError(f"unknown family {name!r}. {valid}")
    # SciPy's vonmises goes round the circle for ever, so its CDF passes 1. This is one turn of it.
    found = known["vonmises_line" if name == "vonmises" else name]
    return _Discrete(found) if isinstance(found, scipy.stats.rv_discrete) else _SciPy(found)
