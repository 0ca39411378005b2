"""Random variables and parametric p-boxes."""

from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, PlainSerializer, PlainValidator, model_validator

from uqgrid._core.arrays import Floats, Numbers, numbers, plain, same, short
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen, FrozenDict
from uqgrid.inputs._dependence import Correlation, Factor, factor
from uqgrid.inputs._envelope import envelope
from uqgrid.inputs._families import Family, describe_scipy, find_family
from uqgrid.inputs._input import Input, between, common_size
from uqgrid.inputs._interval import Interval, Range
from uqgrid.inputs._truncation import CUTS, Truncated


def _parameter(value: Any) -> Any:
    if isinstance(value, dict):
        return Interval.model_validate(value)
    return value if isinstance(value, Interval) else numbers(value)


def _dump_parameter(value: Any) -> Any:
    return value.model_dump(mode="json") if isinstance(value, Interval) else plain(value)


_Parameter = Annotated[
    Numbers, PlainValidator(_parameter), PlainSerializer(_dump_parameter, when_used="json")
]


class Distribution(Input):
    """A family with parameters, each a number, an array or an interval."""

    family: str
    parameters: Annotated[dict[str, _Parameter], AfterValidator(FrozenDict)]
    correlation: Correlation = None
    truncation: Range | None = None

    def __init__(self, family: str, **parameters: Any) -> None:
        fields = {
            name: parameters.pop(name) for name in type(self).model_fields & parameters.keys()
        }
        fields["parameters"] = {**fields.get("parameters", {}), **parameters}
        Frozen.__init__(self, family=family, **fields)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_parameters()
        _ = self._dependence
        return self

    def _check_parameters(self) -> None:
        family, box = self._family, self._box
        family.check_names(self.family, list(self.parameters))
        _ = self.size
        ends = [(low,) if low is high else (low, high) for low, high in box.values()]
        for corner in product(*ends):
            family.check(dict(zip(box, corner, strict=True)))

    def truncated(
        self, lower: ArrayLike | None = -np.inf, upper: ArrayLike | None = np.inf
    ) -> Self:
        """The same variable, given that it lies between two limits. None is no limit.

        The probability outside is spread over the rest in proportion, not piled up at the limits.
        Parameters such as ``mean`` keep describing the variable before truncation.
        """
        limits = Interval(-np.inf if lower is None else lower, np.inf if upper is None else upper)
        if (old := self.truncation) is not None:
            limits = Interval(np.fmax(limits.lower, old.lower), np.fmin(limits.upper, old.upper))
        return self.replace(truncation=limits)

    @cached_property
    def _dependence(self) -> tuple[Any, Factor] | None:
        if self.correlation is None:
            return None
        if self.size is None:
            raise InputError(
                "correlation= ties the components of a vector, and this input is a scalar. "
                'Between inputs, use Study(correlation={("a", "b"): 0.6}).'
            )
        root = factor(self.correlation, self.size)
        pairs = np.count_nonzero(self.correlation) - (self.size if np.ndim(self.correlation) else 0)
        return (self.correlation, root) if pairs and self.size > 1 else None

    @property
    def _family(self) -> Family:
        family = find_family(self.family)
        return family if self.truncation is None else Truncated(family)

    @property
    def _box(self) -> dict[str, tuple[Any, Any]]:
        """The ends of all that the family takes, the cuts of a truncation included."""
        cuts = zip(CUTS, self.truncation or (), strict=False)
        return self._given | {name: (cut, cut) for name, cut in cuts}

    @property
    def _given(self) -> dict[str, tuple[Any, Any]]:
        return {
            name: (value.lower, value.upper) if isinstance(value, Interval) else (value, value)
            for name, value in self.parameters.items()
        }

    @property
    def size(self) -> int | None:
        return common_size({name: low for name, (low, _) in self._box.items()})

    @property
    def is_precise(self) -> bool:
        return all(np.array_equal(low, high) for low, high in self._box.values())

    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        return envelope(self._family.quantile, alpha, self._box, self._family.curved)

    @property
    def _middle(self) -> dict[str, Any]:
        return {name: between(low, high, 0.5) for name, (low, high) in self._box.items()}

    def _central(self, alpha: Floats) -> Floats:
        return self._family.quantile(alpha, self._middle)

    def _from_scores(self, z: Floats) -> Floats:
        return self._family.from_scores(z, self._middle)

    def _normal_moments(self) -> tuple[Any, Any] | None:
        if self.truncation is not None or self.family not in ("normal", "norm"):
            return None
        middle = self._middle
        if self.family == "norm":
            return middle.get("loc", 0.0), middle.get("scale", 1.0)
        return middle["mean"], middle["std"]

    @property
    def _ranges(self) -> dict[str, tuple[Any, Any]]:
        return self._given

    def _at(self, values: dict[str, Any]) -> Input:
        values = values | {name: np.rint(values[name]) for name in find_family(self.family).whole}
        # The space keeps the copula, so the correlation need not be factored again.
        return RandomVariable(self.family, truncation=self.truncation, **values)

    def _probabilities(self, x: ArrayLike) -> tuple[Any, Any]:
        points, shape = self._per_component(x)
        lower, upper = envelope(self._family.cdf, points, self._box, self._family.curved)
        return lower.reshape(shape)[()], upper.reshape(shape)[()]

    def _arguments(self) -> str:
        given = "".join(f", {name}={short(value)}" for name, value in self.parameters.items())
        return f"{self.family!r}{given}"

    def __repr__(self) -> str:
        name = type(self).__name__
        if name.startswith("_"):
            name = "PBox" if isinstance(self, PBox) else "RandomVariable"
        options = {"correlation": self.correlation, "truncation": self.truncation}
        given = "".join(f", {k}={short(v)}" for k, v in options.items() if v is not None)
        return f"{name}({self._arguments()}{given})"


class RandomVariable(Distribution):
    """A variable with a known distribution, or a vector of such.

    Args:
        family: "normal" or "lognormal" with ``mean`` and ``std`` (of the variable itself),
            "uniform" with ``lower`` and ``upper``, or any ``scipy.stats`` name with SciPy's
            parameters.
        **parameters: Numbers, or 1-D arrays for a vector.
        correlation: For a vector, a matrix or one number for all pairs of components. It is the
            correlation of their normal scores (a Gaussian copula), which for normal variables is
            their own.
        truncation: A pair of limits; see `truncated`.
    """

    if TYPE_CHECKING:

        def __init__(self, family: str, **parameters: Any) -> None: ...

    @model_validator(mode="after")
    def _check_precise(self) -> Self:
        for name, value in self.parameters.items():
            if isinstance(value, Interval):
                raise InputError(f"{name} is an Interval. Use PBox for imprecise parameters.")
        return self

    @staticmethod
    def from_scipy(frozen: Any, *, correlation: ArrayLike | None = None) -> "RandomVariable":
        """The variable of a frozen SciPy distribution, such as ``scipy.stats.weibull_min(2)``."""
        family, parameters = describe_scipy(frozen)
        return RandomVariable(family, correlation=correlation, **parameters)

    @staticmethod
    def from_data(values: ArrayLike, *, correlation: ArrayLike | None = None) -> "RandomVariable":
        """The empirical distribution: each measured value is equally likely, and no other occurs.

        Args:
            values: A list of measurements, or a table with a column per component.
            correlation: A number or a matrix, or "data" to estimate it from the rows. Without
                it the columns are sampled independently.
        """
        from uqgrid.inputs._data import _DataVariable, chosen_correlation, measurements

        data = measurements(values)
        return _DataVariable._of(
            "data", values=data, correlation=chosen_correlation(correlation, data)
        )

    def quantile(self, probability: ArrayLike) -> Any:
        """The inverse CDF. A vector adds a last axis of components."""
        return self._quantiles(probability)[0]

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a value up to ``x``. A vector adds a last axis of components."""
        return self._probabilities(x)[0]


class PBox(Distribution):
    """A random variable whose CDF is known only to lie between two bounds, or a vector of such.

    It takes the families and parameters of `RandomVariable`, and any parameter may be an
    `Interval`. The methods `from_bounds`, `from_data`, `from_moments` and `envelope` assume no
    family. Their ``support`` is a pair (lower, upper) of limits that the value cannot pass.
    """

    if TYPE_CHECKING:

        def __init__(self, family: str, **parameters: Any) -> None: ...

    @staticmethod
    def from_bounds(
        lower: Any,
        upper: Any,
        *,
        x: ArrayLike | None = None,
        support: Any = None,
        interpolate: bool = False,
    ) -> "PBox":
        """Every distribution whose CDF lies between two others.

        Args:
            lower, upper: Two random variables or frozen SciPy distributions, of which the outer
                counts at each value. Or, with ``x``, the bounds on the CDF at those points.
            x: Increasing values of the variable.
            support: Needed unless ``upper`` starts at 0 and ``lower`` ends at 1.
            interpolate: Whether the bounds are straight between the points. By default nothing
                is assumed there but that a CDF never falls.
        """
        from uqgrid.inputs._distribution_free import _TabulatedPBox

        if x is not None:
            table = {"x": x, "lower": lower, "upper": upper}
            return _TabulatedPBox._of("bounds", **table, support=support, interpolate=interpolate)
        given = all(isinstance(side, Input) or hasattr(side, "dist") for side in (lower, upper))
        if not given or support is not None or interpolate:
            raise InputError(
                "PBox.from_bounds takes two distributions alone, or two lists of probabilities "
                "with x=, the values that they belong to."
            )
        return PBox.envelope(lower, upper)

    @staticmethod
    def from_data(
        values: "ArrayLike | Interval",
        confidence: float = 0.95,
        *,
        upper: ArrayLike | None = None,
        support: Any = None,
        correlation: ArrayLike | None = None,
    ) -> "PBox":
        """The Kolmogorov-Smirnov confidence band around independent measurements.

        Args:
            values: A list of measurements, or a table with a column per component. Measurements
                known only by their bounds are an `Interval`, or ``values`` and ``upper``.
            confidence: The chance that the band holds a component's true CDF; 0 for no band.
            upper: The upper bounds of the measurements, if ``values`` are their lower ones.
            support: Data say nothing of how far the tails reach, so without it the outermost
                slices are unbounded.
            correlation: As in `RandomVariable.from_data`.
        """
        from uqgrid.inputs._data import _DataPBox, chosen_correlation, measurements

        if isinstance(values, Interval) and upper is None:
            values, upper = values
        least = measurements(values, censored=upper is not None)
        most = least if upper is None else measurements(upper, "upper", censored=True)
        band = _DataPBox._of(
            "data", lower=least, upper=most, confidence=confidence, support=support
        )
        correlation = chosen_correlation(correlation, between(least, most, 0.5))
        return band if correlation is None else band.replace(correlation=correlation)

    @staticmethod
    def from_moments(
        mean: "ArrayLike | Interval",
        std: "ArrayLike | Interval | None" = None,
        *,
        support: Any = None,
        correlation: ArrayLike | None = None,
    ) -> "PBox":
        """Every distribution with this mean, standard deviation and support.

        Either moment may be an `Interval`, and the last two may be left out.
        """
        from uqgrid.inputs._distribution_free import _MomentPBox

        moments = {"mean": mean} if std is None else {"mean": mean, "std": std}
        return _MomentPBox._of("moments", support=support, correlation=correlation, **moments)

    @staticmethod
    def envelope(*members: Any, correlation: ArrayLike | None = None) -> "PBox":
        """The narrowest p-box around some inputs or frozen SciPy distributions of one size.

        The members' own correlation counts if they all have the same.
        """
        from uqgrid.inputs._distribution_free import _EnvelopePBox

        if len(members) == 1 and isinstance(members[0], list | tuple):
            members = tuple(members[0])
        inputs = [m if isinstance(m, Input) else RandomVariable.from_scipy(m) for m in members]
        own = [member._dependence and member._dependence[0] for member in inputs]
        if correlation is None and own:
            correlation = own[0]
            if not all(same(correlation, other) for other in own):
                raise InputError(
                    "PBox.envelope: the members' correlations differ. Give the one that holds, "
                    "with correlation=."
                )
        return _EnvelopePBox._of("envelope", members=tuple(inputs), correlation=correlation)

    def quantile(self, probability: ArrayLike) -> Interval:
        """The bounds on a quantile: of each component, or for a scalar of each probability."""
        return Interval(*self._quantiles(probability))

    def cdf(self, x: ArrayLike) -> Interval:
        """The bounds on the probability of a value up to ``x``."""
        return Interval(*self._probabilities(x))
