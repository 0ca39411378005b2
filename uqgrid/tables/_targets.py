"""What a history is read for: named columns, infeed at buses, generators or branches."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, listing, warn
from uqgrid.grid import Grid
from uqgrid.grid import columns as col
from uqgrid.tables._buses import Buses
from uqgrid.tables._elements import Elements
from uqgrid.tables._headings import BUS
from uqgrid.tables._series import Series, find_bus, plant_bus, without_unit
from uqgrid.tables._sources import (
    Sources,
    by_bus,
    by_element,
    not_power,
)

BY_BUS = dict.fromkeys(BUS, "bus")
HOLD = ' To hold those that it lacks at the case\'s value, give absent="case".'


class Target(ABC):
    """The components of a history, which are numbered, and how tables name them.

    Attributes:
        known: The buses that headings may name.
        keys: The kind of element under each heading, in a table with a row per time and element.
        is_power: Whether all series must be active power.
    """

    known: Buses
    grid: Grid | None = None
    keys: dict[str, str] = BY_BUS
    is_power = True

    def find(self, heading: str) -> int | None:
        """What a heading names, if anything. This finds the row of headings."""
        found = find_bus(self.known, heading)
        return plant_bus(self.known, heading) if found is None else found

    @abstractmethod
    def sources(self, series: Series, asked: Sequence[str], *, partly: bool) -> Sources:
        """The series of each component in a table, which may have them only ``partly``."""

    @abstractmethod
    def describe(self, component: int) -> str:
        """What a message calls a component."""

    @abstractmethod
    def fields(self, totals: dict[int, Floats], source: str) -> dict[str, Any]:
        """The values and names of the `History`, from the components that have a series."""

    def base(self, component: int) -> float | None:
        """The MW that a series in p.u. is a share of; None if it must be in MW."""
        return None

    def _needed(self) -> Collection[int]:
        return ()

    def _remedy(self, series: Series) -> str:
        return ""

    def check(self, series: Series, strays: Sequence[str], found: Collection[int] | None) -> None:
        """Refuse series that match nothing, and components that are not ``found`` in the end."""
        problems = [f"{listing(map(repr, strays))} matches no {self._kind} of the grid"] * bool(
            strays
        )
        if lacking := [c for c in self._needed() if found is not None and c not in found]:
            names = (self.describe(c).removeprefix(f"{self._kind} ") for c in lacking)
            problems.append(f"there is no series for {self._kind} {listing(names)}")
        if problems:
            if odd := not_power(series):
                problems.append(f"{listing(map(repr, odd))} is not active power in MW or kW")
            raise series.table.error(f"{', and '.join(problems)}. {self._remedy(series)}")

    @property
    def _kind(self) -> str:
        return "bus"


class Columns(Target):
    """The columns that are asked for by their headings, or else all."""

    def __init__(self, known: Buses, *, is_power: bool) -> None:
        self.known, self.is_power = known, is_power
        self._names: list[str] = []

    def sources(self, series: Series, asked: Sequence[str], *, partly: bool) -> Sources:
        chosen = [*map(series.table.column, asked)] or [index for index, _ in series.candidates()]
        start = len(self._names)
        self._names += [series.names[index] or f"column {index + 1}" for index in chosen]
        return Sources({start + place: [index] for place, index in enumerate(chosen)})

    def describe(self, component: int) -> str:
        return self._names[component]

    def fields(self, totals: dict[int, Floats], source: str) -> dict[str, Any]:
        return {"values": np.column_stack([*totals.values()]), "names": self._names}


class Infeeds(Target):
    """Power at some buses. A number among them is a bus number, and text is a name."""

    def __init__(self, grid: Grid | None, buses: Sequence[int | str], ids: str | None) -> None:
        self.grid, self.known = grid, Buses(grid, buses, ids)
        named = Buses(grid, buses)
        rows = [
            named.row(str(bus)) if isinstance(bus, str) or not grid else named.numbered.get(bus)
            for bus in buses
        ]
        if unknown := [bus for bus, row in zip(buses, rows, strict=True) if row is None]:
            raise InputError(f"buses: the grid has no bus {listing(unknown)}. See grid.bus_names.")
        if len(set(rows)) < len(rows):
            fused = " Buses that closed switches join are one." if grid and grid.fused_buses else ""
            raise InputError(f"buses names a bus twice. Name each once.{fused}")
        self._rows = [row for row in rows if row is not None]

    def sources(self, series: Series, asked: Sequence[str], *, partly: bool) -> Sources:
        return by_bus(series, self.known, self._rows, loads=False, complete=not partly)

    def describe(self, component: int) -> str:
        return f"bus {self.known.labels[self._rows[component]]}"

    def _needed(self) -> Collection[int]:
        return range(len(self._rows))

    def _remedy(self, series: Series) -> str:
        return (
            f"Give the table one series per bus, named like {self.known.labels[self._rows[0]]!r}."
        )

    def fields(self, totals: dict[int, Floats], source: str) -> dict[str, Any]:
        return {
            "values": np.column_stack([totals[place] for place in self._needed()]),
            "names": [self.known.labels[row] for row in self._rows],
            "buses": self.grid.buses[self._rows].tolist() if self.grid else (),
        }


class ElementValues(Target):
    """The capacity or the schedule of each generator, or the rating of each branch."""

    grid: Grid

    def __init__(self, grid: Grid, quantity: str, absent: str, ids: str | None) -> None:
        rated = quantity == "rating"
        self._elements = (Elements.branches if rated else Elements.generators)(grid, ids)
        self.grid, self.known = grid, self._elements.buses
        self.keys = dict.fromkeys(self._elements.kind.names, self._kind)
        self._sizes = self._case = grid.ratings
        if not rated:
            self._sizes = grid.gen[:, col.PMAX]
            case = self._sizes if quantity == "capacity" else grid.gen[:, col.PG]
            self._case = np.where(grid.gen_in_service, case, 0)
        self._complete = quantity == "schedule" and absent != "case"

    @property
    def _kind(self) -> str:
        return self._elements.kind.word

    def find(self, heading: str) -> int | None:
        return self._elements.find(without_unit(heading))

    def sources(self, series: Series, asked: Sequence[str], *, partly: bool) -> Sources:
        return by_element(series, self._elements, [*map(series.table.column, asked)])

    def describe(self, component: int) -> str:
        return f"{self._kind} {self._elements.names[component]}"

    def base(self, component: int) -> float | None:
        return float(size) if np.isfinite(size := self._sizes[component]) else None

    def _needed(self) -> Collection[int]:
        if not self._complete:
            return ()
        return list(np.flatnonzero(self.grid.gen_balances & (self._sizes > 0)))

    def _remedy(self, series: Series) -> str:
        first = self._elements.names[0]
        return f"Name each series as its {self._kind}, like {first!r}.{HOLD * self._complete}"

    def fields(self, totals: dict[int, Floats], source: str) -> dict[str, Any]:
        names = self._elements.names
        peaks = {row: total.max() for row, total in totals.items() if 0 < self._sizes[row] < np.inf}
        if odd := [
            names[row]
            for row, peak in peaks.items()
            if peak > 10 * self._sizes[row] or 0 < peak <= 1 < self._sizes[row] / 10
        ]:
            warn(
                f"{source}: the series of {listing(odd)} is far from its size in the case. Check "
                'the unit, and give unit="kW" or unit="p.u." if that is what the file has.'
            )
        values = filled(self._case, totals)
        if np.isinf(values).any():
            raise InputError(
                f"{source}: {self.describe(int(np.isinf(values[0]).argmax()))} has no series, and "
                "no limit in the case. Give it either, however large."
            )
        given = [names[row] for row in sorted(totals)] * (self._kind == "generator")
        return {"values": values, "names": names, "generators": given}


def filled(case: Floats, totals: dict[int, Floats]) -> Floats:
    """A column per component: its series, or else the case's value."""
    values = np.tile(case, (len(next(iter(totals.values()))), 1))
    values[:, [*totals]] = np.column_stack([*totals.values()])
    return values
