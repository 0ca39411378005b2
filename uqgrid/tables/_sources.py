"""Which series of a table feed which load, infeed or generator."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import listing, warn
from uqgrid.grid import Grid
from uqgrid.tables._buses import Buses
from uqgrid.tables._elements import Elements
from uqgrid.tables._series import Series, bus_text, find_bus, is_reactive, plant_bus, without_unit
from uqgrid.tables._text import clean, key, stem, words
from uqgrid.tables._units import NOT_WATTS, UnitEvidence, find_units

SPREADS = ("bus", "area", "zone", "system")
_SUMS = ("total", "sum")
_GROUP = re.compile(
    r"(?:(?:load|demand)[ _.:-]*)?(?:(area|region|zone)[ _.:#-]*)?"
    r"0*(\d+)(?:[ _-]*(?:load|demand))?",
    re.IGNORECASE,
)
_SYSTEM = {
    "load",
    "loads",
    "demand",
    "system",
    "total",
    "profile",
    "mw",
    "gw",
    "kw",
    "p",
    "u",
    "pu",
}
_SYSTEM |= {"of", "peak", "share", "hourly", "value", "actual", "forecast", "day", "ahead"}
_VERSIONS = {"forecast", "actual", "ahead", "da", "rt", "min", "max", "mean", "error", "scenario"}


@dataclass
class Sources:
    """The series that add up to each of some components.

    Attributes:
        parts: By component, the places of its series in the table's `Series`.
        unread: The headings of the columns of numbers that are passed over.
        strays: The headings that should have matched something, and did not.
        buses: How the headings were read as buses.
        fused: By component, the positions in ``buses`` that its series name.
    """

    parts: dict[int, list[int]] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    strays: list[str] = field(default_factory=list)
    buses: Buses | None = None
    fused: dict[int, list[int]] = field(default_factory=dict)

    def add(self, series: Series, component: int, index: int, about: str) -> None:
        """Give a component its one series."""
        if (rival := self.parts.setdefault(component, [index])[0]) != index:
            raise _twice(series, rival, index, about)


def _twice(series: Series, one: int, other: int, about: str) -> Exception:
    return series.table.error(
        f"{series.names[one]!r} and {series.names[other]!r} are both about {about}. Keep one, or "
        "add them up."
    )


def _is_aside(name: str) -> bool:
    return is_reactive(name) or stem(name) in _SUMS


def by_bus(
    series: Series, known: Buses, rows: list[int], *, loads: bool, complete: bool
) -> Sources:
    """The series of the buses in ``rows``, by their place in that list.

    For ``loads`` no series may be left over, and fused buses may have one each. Whether the table
    is to be ``complete`` helps to tell names from numbers.
    """
    wanted = {row: place for place, row in enumerate(rows)}
    candidates = series.candidates()
    cells = [text for _, name in candidates if (text := bus_text(name))]

    def fits(buses: Buses) -> bool:
        found = {*map(buses.row, cells)}
        return (wanted.keys() <= found or not complete) and (None not in found or not loads)

    known = known.settled(cells, fits, series.table.source)
    sources, labels = Sources(buses=known), known.labels
    idle: dict[int, str] = {}
    for index, name in candidates:
        part, is_plant = find_bus(known, name), False
        if (
            part is None
            and not _is_aside(name)
            and (not loads or {"load", "demand"} & {*words(name)})
        ):
            part, is_plant = plant_bus(known, name), True
        if part is not None and (row := known.rows[part]) in wanted:
            mine, named = (d.setdefault(wanted[row], []) for d in (sources.parts, sources.fused))
            for rival, other in zip(mine, named, strict=True):
                plants = is_plant and _are_plants(known, series.names[rival], name)
                if not plants and (other == part or not loads):
                    why = "" if other == part else ", since a closed switch joins their buses"
                    raise _twice(series, rival, index, f"bus {labels[row]}{why}")
            mine.append(index)
            named.append(part)
        elif loads and part is not None:
            idle[index] = labels[part]
        elif loads and not _is_aside(name) and (series.rows is not None or re.search(r"\d", name)):
            sources.strays.append(name)
        elif series.is_numeric(index):
            # With all loads accounted for, it is no misspelt bus, but perhaps a temperature.
            (
                sources.strays if loads and not complete and not _is_aside(name) else sources.unread
            ).append(name)
    if idle and (used := np.nan_to_num(series.values(list(idle))).any(axis=0)).any():
        raise series.table.error(
            f"bus {listing(compress(idle.values(), np.ravel(used)))} has load here, but has none "
            "in the case or is out of service. Give it some there, or remove it from the table."
            f"{spread_hint(series)}"
        )
    if (
        loads
        and not sources.strays
        and (odd := [repr(n) for n in sources.unread if not _is_aside(n)])
    ):
        warn(f"{series.table.source}: the column {listing(odd)} matches no bus, and is not read.")
    return sources


def _are_plants(known: Buses, *names: str) -> bool:
    """Whether headings are those of several plants at a bus, and not versions of one series."""
    return len(set(map(key, names))) == len(names) and all(
        find_bus(known, name) is None
        and without_unit(name)[-1:].isdigit()
        and _VERSIONS.isdisjoint(words(name))
        for name in names
    )


def spread_hint(series: Series) -> str:
    """A remedy for a table of loads that has too few series to be one per bus."""
    return ' For totals, give spread="area", "zone" or "system".' * (len(series.candidates()) < 30)


def not_power(series: Series) -> list[str]:
    """The headings that state a unit other than one of active power."""
    stated = ((name, *find_units(name, False)) for name in series.names if not is_reactive(name))
    return [
        name for name, sure, units in stated if sure > UnitEvidence.WEAK and units[0] in NOT_WATTS
    ]


def load_groups(grid: Grid, spread: str) -> Ints:
    """The area, zone or system of each load."""
    if spread == "system":
        return np.zeros(len(grid.loads), np.intp)
    return (grid.areas if spread == "area" else grid.zones)[grid.load_rows]


def find_spread(series: Series, grid: Grid, known: Buses) -> str:
    """What a table of loads has a series for, going by its headings."""
    names = [name for index, name in series.candidates() if series.is_numeric(index)]
    parts = [name for name in names if not _is_aside(name)]
    if series.key in SPREADS:
        return series.key
    matches = [_GROUP.fullmatch(without_unit(name)) for name in parts]
    found = [match for match in matches if match]
    kinds = {match[1].lower() for match in found if match[1] and find_bus(known, match[0]) is None}
    if kinds:
        return "zone" if kinds == {"zone"} else "area"
    if any(find_bus(known, name) is not None for name in parts):
        return "bus"
    for spread in ("area", "zone"):
        if found and {int(match[2]) for match in found} == set(load_groups(grid, spread).tolist()):
            return spread
    whole = [name for name in names if not is_reactive(name)]
    return "system" if len(whole) == 1 and _SYSTEM.issuperset(words(whole[0])) else "bus"


def by_group(series: Series, grid: Grid, spread: str, chosen: Sequence[int]) -> Sources:
    """The series of each area or zone by its number, or under 0 that of the whole system."""
    sources, table = Sources(), series.table
    candidates = [(i, series.names[i]) for i in chosen] or [
        (index, name) for index, name in series.candidates() if series.is_numeric(index)
    ]
    if spread == "system":
        whole = [(index, name) for index, name in candidates if not is_reactive(name)]
        if len(whole) != 1:
            raise table.error(
                f"it is not clear which of the columns {listing(table.headings)} holds the "
                "system's load. Name it, as in column=..."
            )
        return Sources({0: [whole[0][0]]}, [name for _, name in candidates if is_reactive(name)])
    numbers = set(load_groups(grid, spread).tolist())
    for index, name in candidates:
        if (found := _GROUP.fullmatch(without_unit(name))) and int(found[2]) in numbers:
            sources.add(series, int(found[2]), index, f"{spread} {int(found[2])}")
        else:
            (sources.unread if _is_aside(name) else sources.strays).append(name)
    return sources


def spread_over_buses(grid: Grid, spread: str, totals: dict[int, Floats]) -> Floats:
    """Each group's load, shared among its buses as in the case. Other groups stay as they are."""
    groups = load_groups(grid, spread)
    values = np.tile(grid.loads, (len(next(iter(totals.values()))), 1))
    for group, total in totals.items():
        loads = grid.loads[groups == group]
        values[:, groups == group] = np.outer(total, loads / loads.sum())
    return values


def by_element(series: Series, elements: Elements, chosen: Sequence[int]) -> Sources:
    """The series of each element by its name, or of a generator by a bus where it is alone."""
    sources = Sources()
    for index, name in [(i, series.names[i]) for i in chosen] or series.candidates():
        readings = (elements.find(text) for text in (name, without_unit(name)))
        row = next((row for row in readings if row is not None), None)
        if row is None and (bus := bus_text(name) or clean(name)):
            row = elements.only_at([bus])
        if row is not None:
            sources.add(series, row, index, f"{elements.kind.word} {elements.names[row]}")
        elif series.is_numeric(index):
            (sources.unread if _is_aside(name) else sources.strays).append(name)
    return sources
