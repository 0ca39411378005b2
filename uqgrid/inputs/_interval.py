"""Intervals: values known only by their bounds."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, model_validator

from uqgrid._core.arrays import Floats, Numbers, as_floats, first, numbers, position, short
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen
from uqgrid.inputs._input import Input, common_size


class Interval(Input):
    """A fixed value that is known only to lie between two bounds, or a vector of such.

    Results use it for their bounds too: ``low, high = interval`` and ``value in interval`` work.
    """

    lower: Numbers
    upper: Numbers

    def __init__(self, lower: ArrayLike, upper: ArrayLike, **fields: Any) -> None:
        Frozen.__init__(self, lower=lower, upper=upper, **fields)

    @model_validator(mode="before")
    @classmethod
    def _match_shapes(cls, fields: Any) -> Any:
        if not (isinstance(fields, dict) and {"lower", "upper"} <= set(fields)):
            return fields
        bounds = {name: numbers(fields[name]) for name in ("lower", "upper")}
        common_size(bounds)
        lower, upper = np.broadcast_arrays(*bounds.values())
        if (reverse := lower > upper).any():
            raise InputError(
                f"lower ({first(lower, reverse):g}) is above upper ({first(upper, reverse):g})"
                f"{position(reverse)}. Give the smaller bound first."
            )
        return {**fields, "lower": lower, "upper": upper}

    @classmethod
    def around(cls, centre: ArrayLike, fraction: ArrayLike) -> Self:
        """``centre`` give or take a ``fraction`` of its size: 0.02 means 2 %."""
        middle, share = numbers(centre), numbers(fraction)
        common_size({"centre": middle, "fraction": share})
        if np.any(share < 0):
            raise InputError("Interval.around: fraction is negative. Give 0.02 for 2 %.")
        # An unlimited rating stays unlimited.
        radius = np.where(np.isfinite(middle), np.abs(middle), 0) * share
        return cls(middle - radius, middle + radius)

    @property
    def midpoint(self) -> Any:
        """Halfway between the bounds."""
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> Any:
        """The distance between the bounds."""
        with np.errstate(invalid="ignore"):
            return np.where(self.lower == self.upper, 0.0, self.upper - self.lower)[()]

    @property
    def size(self) -> int | None:
        return common_size({"lower": self.lower})

    @property
    def is_random(self) -> bool:
        return False

    @property
    def is_precise(self) -> bool:
        return not np.any(self.width)

    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        return np.broadcast_to(self.lower, alpha.shape), np.broadcast_to(self.upper, alpha.shape)

    @property
    def _ranges(self) -> dict[str, tuple[Any, Any]]:
        return {"": (self.lower, self.upper)}

    def _at(self, values: dict[str, Any]) -> "Interval":
        return Interval(values[""], values[""])

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        return iter((self.lower, self.upper))

    def __contains__(self, value: "ArrayLike | Interval") -> bool:
        low, high = value if isinstance(value, Interval) else (as_floats(value),) * 2
        return bool(np.all((self.lower <= low) & (high <= self.upper)))

    def __format__(self, spec: str) -> str:
        if self.size is not None or not spec:
            return repr(self)
        return f"[{self.lower:{spec}}, {self.upper:{spec}}]"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({short(self.lower)}, {short(self.upper)})"


def _as_interval(value: Any) -> Any:
    if isinstance(value, Interval | dict):
        return value
    if value is None:
        return Interval(-np.inf, np.inf)
    if isinstance(value, tuple | list | np.ndarray) and len(value) == 2:
        lower, upper = value
        return Interval(-np.inf if lower is None else lower, np.inf if upper is None else upper)
    raise InputError(f"expected a pair (lower, upper) or an Interval, but got {short(value)}.")


# A field for limits on a value. It takes a pair as well, and None for no limit.
Range = Annotated[Interval, BeforeValidator(_as_interval)]
