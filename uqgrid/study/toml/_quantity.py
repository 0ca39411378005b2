"""What the numbers under one key of a study file describe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from uqgrid.grid import Grid
from uqgrid.tables import Elements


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
        scale: What turns a number as written into that unit, as for a rate written per year.
        groups: Ways to group its elements, such as by area.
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
    scale: float = 1.0
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def is_per_bus(self) -> bool:
        return bool(self.grid and self.labels) and self.name.removeprefix("relative_").startswith(
            ("load", "generation")
        )

    @property
    def is_per_branch(self) -> bool:
        return self.grid is not None and self._is_per(self.grid.branch_names)

    @property
    def is_per_generator(self) -> bool:
        return self.grid is not None and self._is_per(self.grid.generator_names)

    def _is_per(self, names: tuple[str, ...]) -> bool:
        return not self.is_per_bus and tuple(self.labels or ()) == names

    def elements(self, ids: str | None = None) -> Elements | None:
        """How a table finds its elements; None for buses, and where there are none."""
        if self.grid and self.is_per_branch:
            return Elements.branches(self.grid, ids)
        if self.grid and self.is_per_generator:
            return Elements.generators(self.grid, ids)
        return Elements.named(self.labels) if self.labels and not self.is_per_bus else None
