"""What turns the series of a history into MW, or into m/s."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import listing, warn
from uqgrid.tables._series import Series, find_bus
from uqgrid.tables._text import Names, clean, is_empty
from uqgrid.tables._units import (
    NEARLY_WATTS,
    NOT_SPEEDS,
    SPEEDS,
    WATTS,
    UnitEvidence,
    find_units,
    is_wind,
)

# In a sentence, a unit in brackets overrules no other.
_PARTS = re.compile(r"(?=[(\[])|(?<=[)\]])")
_FACTORS = WATTS | SPEEDS
SHARES = {"p.u.": ("pu", 1.0), "%": ("percent", 0.01)}
_SHOWN = {"pu": "p.u.", "percent": "%", "kmh": "km/h", "mph": "mph", "kn": "knots", "fps": "ft/s"}
_SHOWN |= {"mps": "m/s", "dmps": "0.1 m/s", "cmps": "cm/s", "beaufort": "Beaufort", "bft": "Bft"}
_SHOWN |= dict.fromkeys(("amp", "amps", "ampere", "amperes"), "A")


@dataclass
class Conversion:
    """Converts what a file states for certain, and refuses or warns of the rest.

    Attributes:
        unit: The caller's unit of power.
        is_power: Whether the series are about buses.
        asked: The headings as the caller gave them, if the series are chosen by heading.
        bases: For series that may be shares, in p.u. or per cent: the MW that each is a share of.

    It notes in ``speeds`` the series that it converts as speeds, and in ``mixed`` those whose unit
    differs between rows.
    """

    series: Series
    buses: Names
    unit: str | None
    is_power: bool
    asked: Sequence[str]
    bases: Mapping[int, float] = field(default_factory=dict)
    speeds: set[int] = field(default_factory=set)
    mixed: set[int] = field(default_factory=set)
    # The names of the series that each warning is about.
    _doubts: defaultdict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))

    def apply(self, chosen: Sequence[int], values: Floats) -> Floats:
        """The values of some series, times by series, in the models' units."""
        table, converted = self.series.table, np.empty_like(values)
        for place, index in enumerate(chosen):
            column = self.series.columns[index]
            asked = self.asked[min(place, len(self.asked) - 1)] if self.asked else ""
            # Series about buses, or stacked in one column, are all of one kind.
            alike = self.series.rows is not None or (self.is_power and not self.asked)
            units = table.unit_column(column, alike or self._has_one_series)
            rows = (
                np.arange(len(values)) if self.series.rows is None else self.series.rows[:, index]
            )
            factors = np.ones(len(values))
            if units is None:
                factors *= self._factor(index, asked)
            else:
                times = np.flatnonzero(~np.isnan(values[:, place]))
                cells = [table.rows[row][units] for row in rows[times].tolist()]
                each = {cell: self._factor(index, asked, cell) for cell in dict.fromkeys(cells)}
                factors[times] = [each[cell] for cell in cells]
                self.mixed.update([index] * (len(set(each.values())) > 1))
                blank = [time for time, cell in zip(times, cells, strict=True) if not cell.strip()]
                if blank and not self.unit and len(set(each.values())) > 1:
                    problem = "the unit is empty. Fill it in on every row."
                    raise table.error(problem, int(rows[blank[0]]))
            converted[:, place] = values[:, place] * factors
        for doubt, names in self._doubts.items():
            warn(f"{table.source}: {listing(map(repr, names))} {doubt}")
        return converted

    def _factor(self, index: int, asked: str, cell: str = "") -> float:
        """The factor of a series, on the rows that have this cell in a column of units."""
        table, column, name = (
            self.series.table,
            self.series.columns[index],
            self.series.names[index],
        )
        label = f"{table.label(column)} {clean(cell)}".strip()
        wind = is_wind(table.headings[column])
        cells = [text for text in map(clean, (table.units[column], cell)) if not is_empty(text)]
        found = [find_units(text, wind and not self.is_power) for text in self._texts(index, cells)]
        least = (
            UnitEvidence.WORD
            if self.unit or any(s > UnitEvidence.WEAK for s, _ in found)
            else UnitEvidence.WEAK
        )
        said = list(dict.fromkeys(u for surety, units in found if surety >= least for u in units))
        if len(said) > 1:
            raise table.error(
                f"the file gives {name!r} in {' and in '.join(map(_shown, said))}. State one unit."
            )
        for unit, (word, share) in SHARES.items():
            if index in self.bases and (said or [word * (self.unit == unit)]) == [word]:
                return share * self.bases[index]
        if said and said[0] in SPEEDS:
            self.speeds.add(index)
        if said:
            return self._stated(said[0], name, label, said[0] in find_units(asked, wind)[1])
        if not self.unit:
            self._note_weak_estimates(name, [u for _, units in found for u in units], cells, wind)
        return WATTS[(self.unit or "MW").lower()]

    def _texts(self, index: int, cells: list[str]) -> list[str]:
        """Where a unit may be stated. The name of a bus is none, though it be "PV 500 kW"."""
        series, texts = self.series, [f"({cell})" for cell in cells]
        name, is_long = series.names[index], series.rows is not None
        if is_long:
            texts.append(series.table.headings[series.columns[index]])
        if self.buses.find(name) is None:
            dressed = find_bus(self.buses, name) is not None or name.endswith((")", "]"))
            texts += [name] * (dressed or not is_long)
        return texts

    def _stated(self, said: str, name: str, label: str, seen: bool) -> float:
        table, unit = self.series.table, self.unit
        if said in NEARLY_WATTS and unit:
            said = NEARLY_WATTS[said]
        if said in _FACTORS:
            if unit and said != unit.lower():
                raise table.error(
                    f'the file gives {name!r} in another unit than unit="{unit}": {_shown(said)}. '
                    "Leave unit out, or correct the file."
                )
            return _FACTORS[said]
        if said in NOT_SPEEDS:
            raise table.error(f"the column {label!r} is on the Beaufort scale. Give it in m/s.")
        remedy = "Give it in MW or kW."
        if said in NEARLY_WATTS:
            same = "each row is one hour" if said.endswith("h") else "the power factor is near 1"
            power = _shown(NEARLY_WATTS[said])
            remedy = f'If {same}, give unit="{power}". Otherwise convert it to MW.'
        if self.is_power or unit:
            raise table.error(
                f"the column {label!r} is not active power, but in {_shown(said)}. {remedy}"
            )
        # A caller who spells out the unit has seen it, and may be about to convert the values.
        if not seen:
            doubt = f"is in {_shown(said)}, which is not converted. The models take MW and m/s."
            self._doubts[f"{doubt} Convert it, or name the column with its unit."][name] = None
        return 1.0

    def _note_weak_estimates(self, name: str, own: list[str], cells: list[str], wind: bool) -> None:
        """For a series without a unit of its own: those that may be meant for it."""
        speeds = SPEEDS.keys() | NOT_SPEEDS
        units = [unit for unit in [*own, *self._mentioned] if _FACTORS.get(unit) != 1]
        if self.is_power:
            # A title may well say "MW and Mvar".
            units = [
                u for u in units if u not in speeds and (u in WATTS or "mw" not in self._mentioned)
            ]
        else:
            # A column such as "wind" may hold power or speed.
            units = [unit for unit in units if unit in _FACTORS or unit in speeds]
        # The cells of a column "unit" may as well be the numbers of generating units.
        unknown = [cell for cell in cells if not any(map(str.isdigit, cell))]
        if shown := [*map(_shown, units), *map(repr, unknown * (self.is_power or wind))]:
            doubt = (
                f"is not converted, though the file mentions {listing(dict.fromkeys(shown))}. Put "
                'its unit in brackets after its heading or, for power, give unit="kW" or the like.'
            )
            self._doubts[doubt][name] = None

    @cached_property
    def _mentioned(self) -> list[str]:
        """The units in titles, comments and footnotes, and in a column of units for any column."""
        notes = self.series.table.loose_units
        found = (find_units(part, is_wind(part)) for note in notes for part in _PARTS.split(note))
        return list(
            {u: None for surety, units in found if surety > UnitEvidence.WEAK for u in units}
        )

    @cached_property
    def _has_one_series(self) -> bool:
        table = self.series.table
        others = (i for i in range(len(table.headings)) if i not in self.series.clock)
        return sum(map(table.is_numeric, others)) == 1


def _shown(unit: str) -> str:
    """A unit as people write it."""
    return _SHOWN.get(unit) or unit.upper().translate(str.maketrans("KHR", "khr"))
