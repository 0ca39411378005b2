"""The components of a PyPSA network: which are electric, and their values at some snapshots."""

from functools import cached_property
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import GridError, listing
from uqgrid.grid.io._equipment import Frame, rows, stacked

Network = Any

BRANCHES = ("Line", "Transformer")
STORAGE = ("StorageUnit", "Store")
LINKS = ("Link", "Process")


class Components:
    """A network's AC part at some of its snapshots. Values have a row for each snapshot."""

    def __init__(self, network: Network, snapshots: Any) -> None:
        self.network, self.snapshots = network, snapshots

    def static(self, kind: str) -> Frame:
        """All components of a kind. Older versions of PyPSA have no processes."""
        network = self.network
        table = network.c[kind].static if kind in network.all_components else network.links[:0]
        # An empty table from a file has numbers for its index.
        return table if len(table) else table.set_axis(table.index.astype(str))

    @cached_property
    def buses(self) -> Frame:
        """The buses of the AC grid: those that say so, and those that its branches join."""
        buses = self.static("Bus")
        ends = [self.static(kind)[side] for kind in BRANCHES for side in ("bus0", "bus1")]
        joined = buses.index.isin(np.concatenate(ends))
        return buses[(buses.carrier == "AC") | (joined & (buses.carrier != "DC"))]

    def electric(self, kind: str, *columns: str) -> Frame:
        """The components whose buses in these columns are in the AC grid."""
        table = self.static(kind)
        for column in columns:
            lost = ~table[column].isin(self.static("Bus").index)
            if (lost := lost & ((table[column] != "") | (kind not in LINKS))).any():
                raise GridError(
                    f"{kind} {listing(table.index[lost])} has a {column} that the network lacks. "
                    "Add the bus or correct the name."
                )
            table = table[table[column].isin(self.buses.index)]
        return table

    def at(self, names: Frame) -> Ints:
        """The positions of these buses."""
        return self.buses.index.get_indexer(names)

    def values(self, kind: str, table: Frame, attribute: str) -> Floats:
        """An attribute, from its series where it has one. NaN where it is not there."""
        static = table[attribute].to_numpy(float) if attribute in table else np.nan
        found = np.full((len(self.snapshots), len(table)), static)
        series = self.network.c[kind].dynamic.get(attribute) if len(table) else None
        if series is not None and (given := table.index.isin(series.columns)).any():
            found[:, given] = series[table.index[given]].reindex(self.snapshots).to_numpy(float)
        return found

    def scheduled(self, kind: str, table: Frame, result: str = "p") -> Floats:
        """``p_set``, or else the result of an optimisation, or else 0."""
        given = self.values(kind, table, "p_set")
        return np.nan_to_num(np.where(np.isnan(given), self.values(kind, table, result), given))

    @staticmethod
    def size(table: Frame, attribute: str) -> Floats:
        """A nominal power, which for what can be extended is the optimised one if there is one."""
        optimised = table[f"{attribute}_extendable"] & (table[f"{attribute}_opt"] > 0)
        return table[f"{attribute}_opt"].where(optimised, table[attribute]).to_numpy(float)

    def loads(self, power: str = "p_set") -> tuple[Frame, Floats]:
        """The loads, and what they draw."""
        table = self.electric("Load", "bus")
        return table, -table["sign"].to_numpy() * self.values("Load", table, power)

    def injections(self) -> tuple[Frame, Floats, Floats]:
        """The list of generators, storage and ends of links, with their schedule and capacity."""
        parts, schedules = [], []
        for kind in ("Generator", *STORAGE):
            table = self.electric(kind, "bus")
            sign = table["sign"].to_numpy()
            power = sign * self.scheduled(kind, table)
            values = {"q": sign * self.values(kind, table, "q_set")[0], "fixed": kind in STORAGE}
            if kind == "Generator":
                limits = self._limits(table, sign)
                values |= {"pmin": limits[0, 0], "holds": table.control != "PQ"}
            parts.append(self._entries(kind, table, table.index, table.bus, **values))
            schedules.append(power)
        for kind in LINKS:
            for column in self.static(kind).filter(regex=r"^bus\d+$").columns:
                table, port = self.electric(kind, column), column[3:]
                if kind == "Process":
                    power = self.scheduled(kind, table) * self.values(kind, table, f"rate{port}")
                elif port == "0":
                    power = 0.0 - self.scheduled(kind, table, "p0")
                else:
                    share = self.values(kind, table, "efficiency" + port * (port != "1"))
                    power = self.scheduled(kind, table, "p0") * share
                names = [f"{name} {column}" for name in table.index]
                parts.append(self._entries(kind, table, names, table[column], fixed=True))
                schedules.append(power)
        schedule = np.hstack(schedules)
        capacity = np.hstack([limits[1], *schedules[1:]])
        gen = stacked(parts).assign(p=schedule[0], pmax=capacity[0])
        return gen, schedule, capacity

    def _limits(self, table: Frame, sign: Floats) -> Floats:
        """The least and the most of each generator. One that can be switched off may give 0."""
        least, most = (self.values("Generator", table, f"p_{end}_pu") for end in ("min", "max"))
        least = np.where(table.committable, np.minimum(least, 0), least)
        shares, size = np.array([least, most]), self.size(table, "p_nom")
        return np.sort(shares * np.where(shares == 0, 0, sign * size), axis=0)

    def _entries(self, kind: str, table: Frame, names: Any, buses: Frame, **values: Any) -> Frame:
        ids = [f"{kind} {name}" for name in names]
        return rows("gen", ids, names, bus=self.at(buses), on=table.active, **values)

    @cached_property
    def branches(self) -> dict[str, Frame]:
        """The lines and transformers, with their standard types and per-unit values worked out."""
        # PyPSA does that in place, so it gets copies.
        copy = type(self.network)()
        for kind in ("Bus", *BRANCHES, "LineType", "TransformerType"):
            table = self.electric(kind, "bus0", "bus1") if kind in BRANCHES else self.static(kind)
            copy.c[kind].static = table.copy()
        copy.calculate_dependent_values()
        return {kind: copy.c[kind].static for kind in BRANCHES}

    def ratings(self, kind: str, table: Frame) -> Floats:
        """The limit of each branch in normal operation."""
        return self.size(table, "s_nom") * self.values(kind, table, "s_max_pu")


def check(network: Network) -> None:
    """Refuse what is no network, or is several."""
    if not hasattr(network, "calculate_dependent_values"):
        raise GridError(
            f"Expected a PyPSA network, not {type(network).__name__}. For a file use read_grid."
        )
    if network.has_scenarios or network.has_investment_periods:
        raise GridError(
            "The PyPSA network has scenarios or investment periods, and so is several grids. Give "
            "a network for one of them."
        )
