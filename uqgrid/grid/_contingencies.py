"""Contingencies: which outages a model assesses."""

from collections import Counter, defaultdict
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from uqgrid._core.errors import InputError, listing
from uqgrid._core.frozen import Frozen
from uqgrid.grid import columns as col
from uqgrid.grid._grid import Grid


class Contingency(Frozen):
    """The elements that one cause takes out together, such as both circuits on a tower.

    Args:
        name: What outputs and reports call it.
        branches, generators: Names from ``grid.branch_names`` and ``grid.generator_names``.
        rate: How often it happens, per hour. Without one, a risk model needs the input
            ``listed_rate``.
    """

    name: str = Field(min_length=1, kw_only=False)
    branches: tuple[str, ...] = Field(default=(), kw_only=False)
    generators: tuple[str, ...] = Field(default=(), kw_only=False)
    rate: float | None = Field(default=None, ge=0, allow_inf_nan=False, kw_only=False)

    @field_validator("branches", "generators", mode="before")
    @classmethod
    def _allow_one_name(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names

    @model_validator(mode="after")
    def _check_elements(self) -> Self:
        if not self.branches and not self.generators:
            raise InputError(f"{self.name!r} takes nothing out. Name its branches or generators.")
        for names in (self.branches, self.generators):
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise InputError(
                    f"{self.name!r} names {listing(twice)} twice. Name each element once; a second "
                    'circuit or unit has a name of its own, such as "15-21#2".'
                )
        return self


class Contingencies(Frozen):
    """The causes of outages, and how many of them may coincide. Causes are independent.

    The default is the loss of one branch at a time. A listed event is a cause of its own, in
    addition to the failures of its elements. So for a list that already holds the single branches,
    set ``branches=False``; a model warns if an outage would otherwise count twice.

    Args:
        order: 1 for one cause at a time, 2 for every pair of causes as well.
        branches: Whether each branch in service is a cause.
        generators: Whether each generator in service is a cause.
        listed: Further causes, each a `Contingency`.
    """

    order: Literal[1, 2] = Field(default=1, kw_only=False)
    branches: bool = Field(default=True, kw_only=False)
    generators: bool = Field(default=False, kw_only=False)
    listed: tuple[Contingency, ...] = Field(default=(), kw_only=False)

    @field_validator("listed", mode="before")
    @classmethod
    def _allow_one_event(cls, listed: Any) -> Any:
        return (listed,) if isinstance(listed, Contingency) else listed

    @model_validator(mode="after")
    def _check_causes(self) -> Self:
        if not (self.branches or self.generators or self.listed):
            raise InputError(
                "there is no cause of an outage, so the risk would be 0. Set branches=True or "
                "generators=True, or list some events."
            )
        names = Counter(event.name for event in self.listed)
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(
                f"several listed events are called {listing(map(repr, twice))}. Give each its own "
                "name."
            )
        return self


def parallel_circuits(grid: Grid, rate: float | None = None) -> tuple[Contingency, ...]:
    """One event for each group of branches in service that join the same two buses.

    These are candidates for common outages: a case does not say which circuits share a tower or a
    trench, so check the list. ``rate`` is per event and hour.
    """
    corridors = defaultdict(list)
    ends = grid.branch[:, : col.T_BUS + 1].tolist()
    for name, buses, live in zip(grid.branch_names, ends, grid.in_service, strict=True):
        if live:
            corridors[frozenset(buses)].append(name)
    return tuple(
        Contingency(f"all circuits {names[0]}", tuple(names), rate=rate)
        for names in corridors.values()
        if len(names) > 1
    )
