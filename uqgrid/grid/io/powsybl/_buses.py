"""The buses of a pypowsybl network, and the bus at each terminal."""

import re
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.io._equipment import Frame, rows, stacked

Network = Any

# How pypowsybl calls the buses and areas of formats that number them.
_NUMBERED = re.compile(r"(?:B|BUS-|A)(\d{1,15})")


def names_of(table: Frame) -> list[str]:
    """The name of each element, or else its id."""
    names = table.get("name", table.index)
    pairs = zip(names, table.index, strict=True)
    return [" ".join(name.split()) or key.strip() for name, key in pairs]


class JoinedBuses:
    """One bus for each set of nodes that closed switches join, and those added inside equipment.

    Attributes:
        own_numbers: The bus and the number of each part that has a number in its id.
        fused: The parts with a name that another stands for, as `Equipment` has them.
    """

    def __init__(self, network: Network) -> None:
        levels = network.get_voltage_levels(all_attributes=True)
        parts = network.get_bus_breaker_view_buses(all_attributes=True)
        level = levels.loc[parts.voltage_level_id].set_axis(parts.index)
        sites = network.get_substations(all_attributes=True)
        busbars = network.get_busbar_sections(all_attributes=True)
        on_busbar = dict(
            zip(busbars.bus_breaker_bus_id[::-1], names_of(busbars)[::-1], strict=True)
        )
        listed = level.topology_kind == "BUS_BREAKER"
        own = zip(parts.index, names_of(parts), listed, strict=True)
        parts["title"] = [name if given else on_busbar.get(key, "") for key, name, given in own]
        parts["whole"] = parts.bus_id.where(parts.bus_id != "", "part " + parts.index)
        # A node that an open switch cuts off is no bus, unless its voltage level has no other.
        real = listed | (parts.bus_id != "")
        real |= ~parts.voltage_level_id.isin(parts.voltage_level_id[real]) & (
            ~parts.voltage_level_id.duplicated()
        )
        kept = parts[real].sort_values("title", key=lambda title: title == "", kind="stable")
        first = parts[parts.index.isin(kept.drop_duplicates("whole").index)]
        position = {whole: row for row, whole in enumerate(first.whole)}
        in_level = dict(zip(first.voltage_level_id[::-1], range(len(first))[::-1], strict=True))
        self._in_level = in_level
        self._of_part = {key: position[whole] for key, whole in kept.whole.items()}
        self._of_whole = position

        matches = {key: _NUMBERED.fullmatch(key) for key in kept.index}
        own_numbers = {key: int(match[1]) for key, match in matches.items() if match}
        self.own_numbers = [(self._of_part[key], number) for key, number in own_numbers.items()]
        others = kept[~kept.index.isin(first.index) & (kept.title != "")]
        if len(set(own_numbers.values())) < len(kept):
            own_numbers = {key: n for n, key in enumerate([*first.index, *others.index], 1)}
        self.fused = [(own_numbers[k], name, self._of_part[k]) for k, name in others.title.items()]
        self._last_number = max(own_numbers.values(), default=0)

        level = level.loc[first.index]
        site = dict(zip(sites.index, names_of(sites), strict=True))
        places = zip(level.substation_id, first.voltage_level_id, level.nominal_v, strict=True)
        unnamed = [f"{site.get(station, key)} {kv:g} kV" for station, key, kv in places]
        area = _areas(network, first.voltage_level_id, level.substation_id.map(sites.country))
        buses = rows(
            "bus",
            first.index,
            first.title.where(first.title != "", unnamed),
            number=[own_numbers[key] for key in first.index],
            kv=level.nominal_v,
            vm=first.v_mag / level.nominal_v,
            va=first.v_angle,
            vmin=(level.low_voltage_limit / level.nominal_v).fillna(0.9),
            vmax=(level.high_voltage_limit / level.nominal_v).fillna(1.1),
            area=area,
            zone=area,
        )
        buses.loc[self._references(network), "reference"] = True
        self._parts = [buses]

    def _references(self, network: Network) -> list[int]:
        """The slack buses, or else the bus of the generator that is first in line for that."""
        wholes = list(network.get_extensions("slackTerminal").get("bus_id", ()))
        if not wholes and len(ranks := network.get_extensions("referencePriorities")):
            ranked = ranks[ranks.priority > 0].sort_values("priority").index
            wholes = list(network.get_generators().bus_id.reindex(ranked).dropna()[:1])
        return [self._of_whole[whole] for whole in wholes if whole in self._of_whole]

    def at(self, table: Frame, side: str = "") -> Ints:
        """The bus at one side of each element."""
        ends = table[f"bus_breaker_bus{side}_id"], table[f"voltage_level{side}_id"]
        found = [
            self._of_part.get(p, self._in_level[level]) for p, level in zip(*ends, strict=True)
        ]
        return np.array(found, int)

    def controlled_by(self, table: Frame) -> Ints:
        """The bus whose voltage each element controls: its own, unless it names another."""
        pairs = zip(table.regulated_bus_id, self.at(table).tolist(), strict=True)
        return np.array([self._of_whole.get(whole, own) for whole, own in pairs], int)

    def kv(self, buses: Ints) -> Floats:
        """The nominal voltages."""
        return self.table().kv.to_numpy()[buses]

    def add(self, table: Frame, suffix: str, beside: Ints, **columns: Any) -> Ints:
        """Add a bus for each element, in the area of another. It has no voltage limits."""
        known, count = self.table(), np.arange(len(table))
        like = known.loc[beside, ["kv", "vm", "va", "area", "zone"]].to_dict("series")
        names = [f"{name} {suffix}" for name in names_of(table)]
        numbers = self._last_number + 1 + count
        self._parts.append(
            rows("bus", table.index, names, number=numbers, vmin=0.0, vmax=2.0, **(like | columns))
        )
        self._last_number += len(table)
        return len(known) + count

    def table(self) -> Frame:
        """The list of buses."""
        return stacked(self._parts)


def _areas(network: Network, levels: Frame, countries: Frame) -> list[int]:
    """A number for the area of each voltage level, or else for its country."""
    members = network.get_areas_voltage_levels()
    area = dict(zip(members.voltage_level_id[::-1], members.index[::-1], strict=True))
    keys = [area.get(key, land) for key, land in zip(levels, countries.fillna(""), strict=True)]
    numbers = {key: int(match[1]) for key in keys if (match := _NUMBERED.fullmatch(key))}
    rest = sorted(set(keys) - numbers.keys())
    numbers |= {key: n for n, key in enumerate(rest, max(numbers.values(), default=0) + 1)}
    return [numbers[key] for key in keys]
