"""A history of the loads of a grid: from their own series, or from totals."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import GridError, InputError, listing, warn
from uqgrid.grid import Grid
from uqgrid.tables._buses import Buses
from uqgrid.tables._headings import spellings
from uqgrid.tables._series import Series, plant_bus
from uqgrid.tables._sources import (
    Sources,
    by_bus,
    by_group,
    find_spread,
    load_groups,
    spread_hint,
    spread_over_buses,
)
from uqgrid.tables._targets import BY_BUS, HOLD, Target, filled


class Loads(Target):
    """The loads of a grid, from a series per bus, per area, per zone or for the whole system."""

    grid: Grid
    keys = BY_BUS | dict.fromkeys(spellings("area", "region"), "area")
    keys |= dict.fromkeys(spellings("zone"), "zone")

    def __init__(self, grid: Grid, spread: str | None, absent: str, ids: str | None) -> None:
        self.grid, self.known = grid, Buses(grid, ids=ids)
        self._spread, self._complete, self._rows = spread, absent != "case", grid.load_rows.tolist()
        if spread in ("area", "zone"):
            self.keys = {heading: kind for heading, kind in self.keys.items() if kind == spread}

    @property
    def _kind(self) -> str:
        return self._spread or "bus"

    def sources(self, series: Series, asked: Sequence[str], *, partly: bool) -> Sources:
        if not self._rows:
            raise GridError(
                f"{self.grid.name} has no loads. Give buses=[...] to read other series."
            )
        if not self._spread:
            self._spread = (
                "system" if len(asked) == 1 else find_spread(series, self.grid, self.known)
            )
        if self._spread != "bus":
            return by_group(series, self.grid, self._spread, [*map(series.table.column, asked)])
        if asked:
            raise InputError("Loads per bus are found by their buses. Leave column out.")
        complete = self._complete and not partly
        found = by_bus(series, self.known, self._rows, loads=True, complete=complete)
        self._check_fused(
            series, {self._rows[place]: parts for place, parts in found.fused.items()}
        )
        return found

    def _check_fused(self, series: Series, found: dict[int, list[int]]) -> None:
        """The series of only some loads on a fused bus may be their sum, or leave the rest out."""
        grid, labels = self.grid, self.known.labels
        loaded = [part for part, bus in enumerate(grid.fused_buses, len(grid.bus)) if bus.has_load]
        lacking = {
            part: f"{labels[part]} (in {labels[row]})" if part != row else labels[row]
            for fused in loaded
            if (row := self.known.rows[fused]) in found
            for part in (row, fused)
            if part not in found[row]
        }
        if lacking:
            warn(
                f"{series.table.source}: bus {listing(lacking.values())} has load but no series, "
                "and closed switches join it to a bus that has one. That series is taken to "
                "include its load. If it does not, add a series."
            )

    def describe(self, component: int) -> str:
        if self._kind == "bus":
            return f"bus {self.known.labels[self._rows[component]]}"
        return "the system" if self._kind == "system" else f"{self._kind} {component}"

    def base(self, component: int) -> float | None:
        if self._kind == "bus":
            return None
        if (
            not (total := self.grid.loads[load_groups(self.grid, self._kind) == component].sum())
            > 0
        ):
            raise GridError(
                f"The loads of {self.describe(component)} add up to {total:g} MW in the case, so a "
                "total cannot be shared by them. Give a series per bus."
            )
        return float(total)

    def _needed(self) -> Collection[int]:
        if not self._complete:
            return ()
        by_bus = self._kind == "bus"
        return (
            range(len(self._rows))
            if by_bus
            else np.unique(load_groups(self.grid, self._kind)).tolist()
        )

    def _remedy(self, series: Series) -> str:
        hold = HOLD * self._complete
        if self._kind != "bus":
            first = load_groups(self.grid, self._kind)[0]
            return f'Give one series per {self._kind}, named like "{self._kind} {first}".{hold}'
        if any(plant_bus(self.known, name) is not None for name in series.names):
            hold += ' For plants, give quantity="capacity", or their buses in buses=[...].'
        first = self.known.labels[self._rows[0]]
        return (
            f"Give the table one series per bus, named like {first!r}.{hold}{spread_hint(series)}"
        )

    def fields(self, totals: dict[int, Floats], source: str) -> dict[str, Any]:
        grid = self.grid
        if self._kind == "bus":
            values, given = filled(grid.loads, totals), list(totals)
        else:
            values = spread_over_buses(grid, self._kind, totals)
            given = np.flatnonzero(np.isin(load_groups(grid, self._kind), [*totals])).tolist()
        self._check_size(source, values[:, given], grid.loads[given])
        names = [self.known.labels[row] for row in self._rows]
        return {"values": values, "names": names, "buses": grid.load_buses.tolist()}

    def _check_size(self, source: str, values: Floats, loads: Floats) -> None:
        typical, usual = np.abs(values).mean(axis=0).sum(), np.abs(loads).sum()
        shares = ' For shares of the case\'s load, give unit="p.u." or "%".' * (self._kind != "bus")
        if not usual / 10 < typical < usual * 10:
            warn(
                f"{source}: these loads add up to {typical:.4g} MW on average, and the case's "
                f'to {usual:.4g} MW. Check the unit, and give unit="kW" if that is what the file '
                f"has.{shares}"
            )
        elif (total := values.mean(axis=0).sum()) < 0 < loads.sum():
            warn(
                f"{source}: these loads add up to {total:.4g} MW on average, and the case's "
                f"to {loads.sum():.4g} MW. Check the sign: consumption counts as positive."
            )
