"""The lines and transformers of a pypowsybl network, per unit and at their present taps."""

from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.io._equipment import Frame, rows, stacked
from uqgrid.grid.io._notes import Notes
from uqgrid.grid.io.powsybl._buses import JoinedBuses, Network, names_of

_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
_RATES = ["rate_a", "rate_b", "rate_c"]
# pypowsybl's value for a limit that is not there, or nearly.
_NO_LIMIT = 1e9


def find_branches(network: Network, buses: JoinedBuses, base_mva: float, notes: Notes) -> Frame:
    """Lines, tie lines, boundary lines, and transformers with two and with three windings."""
    reader = _Reader(network, buses, base_mva)
    halves = network.get_boundary_lines(all_attributes=True)
    branch = stacked(
        [
            reader.lines(network.get_lines(all_attributes=True)),
            reader.tie_lines(network.get_tie_lines(all_attributes=True), halves),
            reader.boundary_lines(halves[~halves.paired]),
            reader.transformers(network.get_2_windings_transformers(all_attributes=True)),
            reader.windings(network.get_3_windings_transformers(all_attributes=True)),
        ]
    )
    # A branch without a limit for emergencies has its normal one, if others have such a limit.
    given = branch.rate_b.notna().any()
    for rate in _RATES[1:]:
        branch[rate] = branch[rate].fillna(branch.rate_a if given else 0.0)
    branch[_RATES] = branch[_RATES].fillna(0.0)

    name = dict(zip(branch.id, branch.group.where(branch.group != "", branch.name), strict=True))
    for table, say, what in (
        (network.get_ratio_tap_changers(), notes.add, "the tap changer"),
        (network.get_phase_tap_changers(), notes.warn, "the phase shifter"),
    ):
        regulating = dict.fromkeys(table.index[table.regulating.astype(bool)])
        say(
            f"{what} of {{}} stays at its position, and does not regulate.",
            map(name.get, regulating),
        )
    return branch


class _Reader:
    """pypowsybl has ohms, siemens and amperes, and an ideal transformer at side 1."""

    def __init__(self, network: Network, buses: JoinedBuses, base_mva: float) -> None:
        self._buses, self._base = buses, base_mva
        limits = network.get_loading_limits(all_attributes=True).reset_index()
        limits = limits[(limits.value > 0) & (limits.value < _NO_LIMIT)]
        self._limits = limits.sort_values("acceptable_duration", kind="stable")

    def _ratings(self, *ends: tuple[Any, str, Ints]) -> dict[str, Floats]:
        """The least rating in MVA at these (ids, side, buses); NaN for none.

        rateA is the permanent limit, rateB the longest temporary one and rateC the shortest.
        """
        least = np.full((3, len(ends[0][0])), np.nan)
        for ids, side, buses in ends:
            here = self._limits[self._limits.side == _SIDES[side]]
            for kind, limits in here.groupby("type"):
                factor = np.sqrt(3) * self._buses.kv(buses) / 1000 if kind == "CURRENT" else 1
                lasting = limits.acceptable_duration < 0
                temporary = limits[~lasting].groupby("element_id").value
                found = limits[lasting].groupby("element_id").value.min()
                for row, values in enumerate((found, temporary.last(), temporary.first())):
                    least[row] = np.fmin(least[row], factor * values.reindex(ids).to_numpy())
        return dict(zip(_RATES, least, strict=True))

    def _section(self, table: Frame, start: Ints, end: Ints, pi: Any, **columns: Any) -> Frame:
        """Lines from their series impedance and two shunts. The ends' bases may differ."""
        series, first, second = (np.asarray(part, complex) for part in pi)
        one, two = self._buses.kv(start), self._buses.kv(end)
        through = np.divide(one - two, series, out=np.zeros_like(series), where=series != 0)
        first, second = one * (first * one + through), two * (second * two - through)
        series = series * self._base / (one * two)
        first, second = first / self._base, second / self._base
        values = {"r": series.real, "x": series.imag, "g1": first.real, "b1": first.imag}
        values |= {"g2": second.real, "b2": second.imag}
        return rows(
            "branch", table.index, names_of(table), bus1=start, bus2=end, **values | columns
        )

    def lines(self, table: Frame) -> Frame:
        start, end = self._buses.at(table, "1"), self._buses.at(table, "2")
        pi = table.r + 1j * table.x, table.g1 + 1j * table.b1, table.g2 + 1j * table.b2
        ratings = self._ratings((table.index, "1", start), (table.index, "2", end))
        return self._section(
            table, start, end, pi, on1=table.connected1, on2=table.connected2, **ratings
        )

    def tie_lines(self, table: Frame, halves: Frame) -> Frame:
        """Both halves in series. Each has its shunt at the end away from the border."""
        one, two = halves.loc[table.boundary_line1_id], halves.loc[table.boundary_line2_id]
        start, end = self._buses.at(one), self._buses.at(two)
        series = np.sum([half.r + 1j * half.x for half in (one, two)], axis=0)
        pi = series, one.g + 1j * one.b, two.g + 1j * two.b
        ratings = self._ratings((one.index, "", start), (two.index, "", end))
        return self._section(table, start, end, pi, on1=one.connected, on2=two.connected, **ratings)

    def boundary_lines(self, table: Frame) -> Frame:
        """Lines to a bus at the border, where the exchange is a load."""
        start = self._buses.at(table)
        end = self._buses.add(table, "boundary", start)
        pi = table.r + 1j * table.x, table.g + 1j * table.b, np.zeros(len(table))
        ratings = self._ratings((table.index, "", start))
        return self._section(
            table, start, end, pi, on1=table.connected, on2=table.connected, **ratings
        )

    def _winding(self, table: Frame, side: str, start: Ints, end: Ints) -> dict[str, Any]:
        one, two = self._buses.kv(start), self._buses.kv(end)
        ohms = two**2 / self._base
        r, x, g, b = (table[f"{name}{side}_at_current_tap"].to_numpy() for name in "rxgb")
        values = {"bus1": start, "bus2": end, "r": r / ohms, "x": x / ohms}
        values |= {"g1": g * ohms, "b1": b * ohms, "angle": 0.0 - table[f"alpha{side}"]}
        return values | {"tap": two / (one * table[f"rho{side}"])}

    def transformers(self, table: Frame) -> Frame:
        start, end = self._buses.at(table, "1"), self._buses.at(table, "2")
        ratings = self._ratings((table.index, "1", start), (table.index, "2", end))
        ratings["rate_a"] = _or_rated(ratings["rate_a"], table.rated_s)
        values = self._winding(table, "", start, end) | ratings
        switches = {"on1": table.connected1, "on2": table.connected2}
        return rows("branch", table.index, names_of(table), **values | switches)

    def windings(self, table: Frame) -> Frame:
        """A branch from each winding's bus to the star point."""
        star = self._buses.add(table, "star point", self._buses.at(table, "1"), kv=table.rated_u0)
        parts, whole = [], names_of(table)
        for side in "123":
            start = self._buses.at(table, side)
            ratings = self._ratings((table.index, side, start))
            ratings["rate_a"] = _or_rated(ratings["rate_a"], table[f"rated_s{side}"])
            values = self._winding(table, side, start, star) | ratings
            names = [f"{name} winding {side}" for name in whole]
            on = table[f"connected{side}"]
            parts.append(rows("branch", table.index, names, group=whole, on1=on, **values))
        return stacked(parts).sort_values("bus2", kind="stable")


def _or_rated(limits: Floats, rated: Frame) -> Floats:
    return np.where(np.isnan(limits), rated.to_numpy(float), limits)
