"""A figure from a sample, with its error."""

from typing import Any, Self

import numpy as np

from uqgrid.inputs._input import Interval

# The standard errors on each side of a 95 % interval.
Z = 1.959963984540054


class Estimate(float):
    """A figure from a sample. It is a float, and carries its error.

    Attributes:
        std_error: The standard error.
        ends: The ends of `interval`, as plain numbers.
    """

    std_error: float
    ends: tuple[float, float]

    def __new__(
        cls, value: float, std_error: float, interval: tuple[float, float] | None = None
    ) -> Self:
        self = super().__new__(cls, value)
        self.std_error = float(std_error)
        low, high = interval or (
            float(value) - Z * self.std_error,
            float(value) + Z * self.std_error,
        )
        self.ends = (-np.inf if np.isnan(low) else low, np.inf if np.isnan(high) else high)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.value, self.std_error, self.ends)

    @property
    def value(self) -> float:
        """The figure as a plain float."""
        return float(self)

    @property
    def interval(self) -> Interval:
        """The 95 % confidence interval."""
        return Interval(*self.ends)

    def to_dict(self) -> dict[str, Any]:
        """The value, standard error and interval."""
        return {"value": self.value, "std_error": self.std_error, "interval": list(self.ends)}

    def __repr__(self) -> str:
        return f"{self.value:.4g} +/- {self.std_error:.2g}"

    def __str__(self) -> str:
        # Written to a table, it must read back as a number.
        return str(self.value)
