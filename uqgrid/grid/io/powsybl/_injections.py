"""What feeds a pypowsybl network or draws from it."""

from typing import Any

import numpy as np

from uqgrid._core.arrays import Ints
from uqgrid.grid.io._equipment import Frame, rows, stacked
from uqgrid.grid.io._notes import Notes
from uqgrid.grid.io.powsybl._buses import JoinedBuses, Network, names_of

# The formats whose own DC flow has the losses of shunts, as MATPOWER's has.
_WITH_SHUNT_LOSSES = ("PSS/E", "MATPOWER")


def find_loads(network: Network, buses: JoinedBuses, notes: Notes) -> Frame:
    """Loads, shunts, and the exchange over lines that end at the border."""
    loads = network.get_loads(all_attributes=True)
    shunts = network.get_shunt_compensators(all_attributes=True)
    borders = network.get_boundary_lines(all_attributes=True).query("not paired")
    nodes = network.get_buses(all_attributes=True)
    nodes = nodes[(nodes.fictitious_p0 != 0) | (nodes.fictitious_q0 != 0)]
    notes.warn("the fictitious injection at bus {} is left out.", names_of(nodes))
    notes.add(
        "the switched shunt {} stays at its step, and does not regulate.",
        names_of(shunts[shunts.regulating.astype(bool)]),
    )
    notes.add(
        "{} ends at the border of the model, where its exchange is a load.",
        names_of(borders[borders.connected]),
    )

    def entries(table: Frame, at: Ints, **columns: Any) -> Frame:
        return rows("load", table.index, names_of(table), bus=at, on=table.connected, **columns)

    square = buses.kv(buses.at(shunts)) ** 2
    losses = {"g" if network.source_format in _WITH_SHUNT_LOSSES else "g_ac": shunts.g * square}
    return stacked(
        [
            entries(loads, buses.at(loads), p=loads.p0, q=loads.q0),
            entries(shunts, buses.at(shunts), b=shunts.b * square, **losses),
            entries(borders, _border_buses(borders, buses), p=borders.p0, q=borders.q0),
        ]
    )


def _border_buses(table: Frame, buses: JoinedBuses) -> Ints:
    known = buses.table().id
    return np.array([known.index[known == key][-1] for key in table.index], int)


def find_generators(network: Network, buses: JoinedBuses, notes: Notes) -> Frame:
    """Generators, and as fixed injections batteries, compensators and the ends of DC lines."""

    def entries(table: Frame, **columns: Any) -> Frame:
        at = buses.at(table)
        values = {"bus": at, "on": table.connected}
        if "regulated_bus_id" in table:
            target, mode = buses.controlled_by(table), table.regulation_mode
            regulating = table.regulating.astype(bool)
            values |= {"holds": regulating & (mode == "VOLTAGE"), "remote": target != at}
            kv = table.regulation_value.fillna(table.local_target_v)
            values |= {"vg": kv / buses.kv(target)}
        if "min_q_at_target_p" in table:
            values["qmin"] = table.min_q_at_target_p.fillna(-np.inf)
            values["qmax"] = table.max_q_at_target_p.fillna(np.inf)
        return rows("gen", table.index, names_of(table), **values | columns)

    units = network.get_generators(all_attributes=True)
    batteries = network.get_batteries(all_attributes=True)
    compensators = network.get_static_var_compensators(all_attributes=True)
    notes.warn(
        "{} controls a reactive flow elsewhere. It keeps its own scheduled Mvar instead.",
        names_of(units[units.regulating.astype(bool) & (units.regulation_mode != "VOLTAGE")]),
    )
    notes.add("the battery {} is held at its scheduled MW and Mvar.", names_of(batteries))
    notes.add(
        "the static var compensator {} is a generator of Mvar, with its limits at 1 per unit.",
        names_of(compensators),
    )
    square = buses.kv(buses.at(compensators)) ** 2
    absorbs = compensators.regulating.astype(bool) & (
        compensators.regulation_mode == "REACTIVE_POWER"
    )
    parts = [
        entries(
            units, p=units.target_p, q=units.local_target_q, pmin=units.min_p, pmax=units.max_p
        ),
        entries(batteries, p=batteries.target_p, q=batteries.local_target_q, fixed=True),
        entries(
            compensators,
            q=-compensators.regulation_value.fillna(compensators.local_target_q).where(
                absorbs, 0.0
            ),
            qmin=compensators.b_min * square,
            qmax=compensators.b_max * square,
            fixed=True,
        ),
    ]
    vsc = network.get_vsc_converter_stations(all_attributes=True)
    lcc = network.get_lcc_converter_stations(all_attributes=True)
    fed = _converter_power(network, {**vsc.loss_factor, **lcc.loss_factor}, notes)
    parts.append(
        entries(vsc, p=[fed.get(key, 0.0) for key in vsc.index], q=vsc.local_target_q, fixed=True)
    )
    power = np.array([fed.get(key, 0.0) for key in lcc.index])
    drawn = -np.abs(power) * np.tan(np.arccos(lcc.power_factor.abs()))
    parts.append(entries(lcc, p=power, q=drawn, qmin=drawn, qmax=drawn, fixed=True))
    return stacked([*parts, _beyond_the_border(network, buses)])


def _converter_power(network: Network, losses: dict[str, float], notes: Notes) -> dict[str, float]:
    """The MW that each converter feeds in. ``losses`` are in per cent."""
    lines = network.get_hvdc_lines(all_attributes=True)
    lines = lines[lines.connected1 & lines.connected2]
    notes.warn(
        "DC line {} is held at its set point, also if it emulates an AC line. A dispatch does not "
        "change it, and its outage is not assessed.",
        names_of(lines),
    )
    fed: dict[str, float] = {}
    for line in lines.itertuples():
        ends = line.converter_station1_id, line.converter_station2_id
        rectifier, inverter = ends if line.converters_mode.startswith("SIDE_1_RECT") else ends[::-1]
        sent = line.target_p * (1 - losses[rectifier] / 100)
        arriving = sent - line.r * (sent / line.nominal_v) ** 2
        fed |= {rectifier: -line.target_p, inverter: arriving * (1 - losses[inverter] / 100)}
    return fed


def _beyond_the_border(network: Network, buses: JoinedBuses) -> Frame:
    """The generation that stands for the neighbour at the end of a boundary line."""
    units = network.get_boundary_lines_generation()
    lines = network.get_boundary_lines(all_attributes=True).loc[units.index]
    units, lines = units[~lines.paired], lines[~lines.paired]
    at = _border_buses(lines, buses)
    values = {"p": units.target_p, "q": units.target_q, "vg": units.target_v / buses.kv(at)}
    values |= {"holds": units.voltage_regulator_on, "on": lines.connected}
    return rows("gen", lines.index, names_of(lines), bus=at, fixed=True, **values)
