"""What the numbers under one key of a study file describe."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from uqgrid.grid import Grid


@dataclass(frozen=True)
class Quantity:
    """An input, a setting or a column of the grid.

    Attributes:
        name: Its name in messages.
        labels: The names of its elements, if it may be a vector.
        case: What percentages refer to.
        per: For a rate, its period: "hour" or "year".
        vector: Whether it must be a vector, so that one number stands for every element.
        mean: What "5 % of mean" refers to.
        spread: Whether the numbers are a spread, which has no sign.
        unit: The model's unit, which a table's heading must not contradict.
    """

    name: str
    grid: Grid | None = None
    labels: Sequence[str] | None = None
    case: Any = None
    per: str | None = None
    vector: bool = False
    mean: Any = None
    spread: bool = False
    unit: str = ""

    @property
    def is_per_branch(self) -> bool:
        return self.grid is not None and tuple(self.labels or ()) == self.grid.branch_names
