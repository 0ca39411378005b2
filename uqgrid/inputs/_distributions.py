"""What random variables and p-boxes share: a family or a set of slices, and a truncation."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, PlainSerializer, PlainValidator, model_validator

from uqgrid._core.arrays import Floats, Numbers, numbers, plain, short
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen, FrozenDict
from uqgrid.inputs._correlation import Correlation, factor, is_identity
from uqgrid.inputs._envelope import envelope
from uqgrid.inputs._families import Family, find_family
from uqgrid.inputs._input import Input, Interval
from uqgrid.inputs._interval import Range
from uqgrid.inputs._slices import between, common_size, invert, per_component
from uqgrid.inputs._truncation import CUTS, Truncated, refuse_empty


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
        if self.correlation is not None:
            if self.size is None:
                raise InputError(
                    "correlation= ties the components of a vector, and this input is a scalar. "
                    'Between inputs, use Study(correlation={("a", "b"): 0.6}).'
                )
            factor(self.correlation, self.size)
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

    def component_correlation(self) -> Any:
        return None if self.size == 1 or is_identity(self.correlation) else self.correlation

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

    @property
    def is_discrete(self) -> bool:
        # An interval of shifts fills the gaps between the whole numbers.
        return self._family.discrete and np.array_equal(*self._given.get("loc", (0, 0)))

    def nearest_values(self, x: Floats) -> Floats:
        if not self.is_discrete:
            return x
        shift = self._given.get("loc", (0.0, 0.0))[0]
        return np.asarray(np.rint(x - shift) + shift)

    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        return envelope(self._family.quantile, alpha, self._box, self._family.curved)

    @property
    def _middle(self) -> dict[str, Any]:
        return {name: between(low, high, 0.5) for name, (low, high) in self._box.items()}

    def central_quantiles(self, alpha: Floats) -> Floats:
        return self._family.quantile(alpha, self._middle)

    def quantiles_at_scores(self, z: Floats) -> Floats:
        return self._family.from_scores(z, self._middle)

    def normal_moments(self) -> tuple[Any, Any] | None:
        if self.truncation is not None or self.family not in ("normal", "norm"):
            return None
        middle = self._middle
        if self.family == "norm":
            return middle.get("loc", 0.0), middle.get("scale", 1.0)
        return middle["mean"], middle["std"]

    def parameter_ranges(self) -> dict[str, tuple[Any, Any]]:
        return self._given

    def cdf_bounds(self, x: ArrayLike) -> tuple[Any, Any]:
        points, shape = per_component(x, self.size)
        lower, upper = envelope(self._family.cdf, points, self._box, self._family.curved)
        return lower.reshape(shape)[()], upper.reshape(shape)[()]

    def _arguments(self) -> str:
        given = "".join(f", {name}={short(value)}" for name, value in self.parameters.items())
        return f"{self.family!r}{given}"

    def __repr__(self) -> str:
        public = (cls.__name__ for cls in type(self).__mro__ if cls is not DistributionFree)
        name = next(name for name in public if not name.startswith("_"))
        options = {"correlation": self.correlation, "truncation": self.truncation}
        given = "".join(f", {k}={short(v)}" for k, v in options.items() if v is not None)
        return f"{name}({self._arguments()}{given})"


class DistributionFree(Distribution):
    """Described by its quantile bounds alone. ``family`` only says where those come from."""

    central_quantiles = Input.central_quantiles
    quantiles_at_scores = Input.quantiles_at_scores
    parameter_ranges = Input.parameter_ranges
    with_parameters = Input.with_parameters
    cdf_bounds = Input.cdf_bounds

    @abstractmethod
    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        """The quantile bounds before any truncation."""

    @abstractmethod
    def _check_fields(self) -> None:
        """Raise InputError unless the fields give at least one distribution."""

    @property
    def is_discrete(self) -> bool:
        return False

    @property
    def is_precise(self) -> bool:
        return False

    def _check_parameters(self) -> None:
        self._check_fields()
        if self.truncation is not None:
            if self.truncation.size not in (None, self.size):
                raise InputError(
                    f"the truncation has {self.truncation.size} components, and the input "
                    f"{self.size or 1}. Give one value, or one per component."
                )
            below, upto = self._cut_levels
            empty = upto[1] <= below[0]
            refuse_empty(empty.reshape(() if self.size is None else -1), *self.truncation)

    @cached_property
    def _cut_levels(self) -> tuple[Floats, Floats]:
        """The bounds on the probability below the lower cut, and up to the upper one."""
        assert self.truncation is not None
        low, high = (np.broadcast_to(cut, (1, self.size or 1)) for cut in self.truncation)
        below = invert(self._slices, np.nextafter(low, -np.inf)) * np.isfinite(low)
        return below, invert(self._slices, high)

    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        if self.truncation is None:
            return self._slices(alpha)
        # A conditional quantile is the plain one at a level that rises with both cuts' levels.
        below, upto = self._cut_levels
        least, most = (self._slices((1 - alpha) * below[end] + alpha * upto[end]) for end in (0, 1))
        return np.clip(least[0], *self.truncation), np.clip(most[1], *self.truncation)


_D = TypeVar("_D", bound=DistributionFree)


def build(cls: type[_D], family: str, **fields: Any) -> _D:
    """The constructor, whose signature type checkers cannot see in subclasses."""
    return cast(Callable[..., _D], cls)(family, **fields)
