"""The dispatch from which cascades start."""

from typing import TYPE_CHECKING

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid.models.cascade._islands import BALANCED
from uqgrid.models.cascade._sharing import share
from uqgrid.models.cascade._states import DEAD, StartConditions, States, sums
from uqgrid.models.cascade._system import System

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import OperatingPoint


def conditions(
    system: System,
    load: Floats,
    rating: Floats,
    rates: Floats,
    limits: tuple[Floats, Floats],
    dispatch: "OperatingPoint | Floats",
) -> StartConditions:
    """Start each sample from its operating point, or from a schedule that is yet to be balanced.

    ``rates`` are per trigger. The limits and the schedule have a column per sample, or one for all.
    """
    count, grid = len(load), system.grid
    scheduled = isinstance(dispatch, np.ndarray)
    shed, spill, demand = np.zeros(count), np.zeros(count), np.zeros((count, system.buses))
    if isinstance(dispatch, np.ndarray):
        output, demand[:, grid.load_rows] = dispatch, load
    else:
        output, demand[:, grid.load_rows] = dispatch.generation, dispatch.served.T
        shed[:], spill[:] = dispatch.shed, dispatch.spill
    output, least, most = (
        np.broadcast_to(values.T, (count, system.units)).copy() for values in (output, *limits)
    )
    # Once dispatched, a dispatchable load is a load like any other.
    drawn = (system.at_buses @ (np.maximum(-output, 0) * grid.gen_is_load).T).T
    with np.errstate(divide="ignore"):
        hazard = -np.log1p(-np.minimum(rates, 1))
    start = StartConditions(
        load=np.maximum(demand, 0) + drawn,
        fixed=np.minimum(demand, 0) + system.network.shunt,
        generation=output * ~grid.gen_is_load,
        least=least,
        most=most,
        rating=np.array(rating, order="C"),
        hazard=np.ascontiguousarray(hazard),
        shed=shed,
        spill=spill,
    )
    if scheduled:
        _balance(system, start)
    # What rounding leaves of a load that was shed must not make its island one that serves load.
    start.load[start.load < BALANCED] = 0
    # A part of the grid in which no generator can hold the frequency serves no load.
    dark = ~_powered(system, start)
    start.shed += (start.load * dark).sum(axis=1)
    start.load[dark] = 0
    return start


def _capacity(system: System, start: StartConditions) -> Floats:
    return np.maximum(start.most, 0) * system.controls.movable


def _powered(system: System, start: StartConditions) -> Bools:
    """Samples by buses: whether its part of the grid has a generator to hold the frequency."""
    network = system.network
    capacity = network.at_islands @ (system.at_buses @ _capacity(system, start).T)
    return (capacity > 0)[network.island].T


def _balance(system: System, start: StartConditions) -> None:
    """Share the schedule's imbalance by capacity. Shed load or spill infeed for what remains."""
    parts, capacity = system.controls.parts, _capacity(system, start)
    part = system.network.island + parts * np.arange(len(start))[:, None]
    count, at_units = parts * len(start), part[:, system.controls.bus]

    def deficit() -> Floats:
        return sums(part, start.load + start.fixed, count) - sums(at_units, start.generation, count)

    output, least, most = (a.ravel() for a in (start.generation, start.least, start.most))
    group = at_units.ravel()
    change = share(output, least, most, group, deficit(), capacity.ravel(), np.zeros(count))[0]
    start.generation += change.reshape(capacity.shape)
    rest = deficit()
    rest[np.abs(rest) < 1e-9] = 0
    load = sums(part, start.load, count)
    infeed = np.maximum(start.generation, 0), np.maximum(-start.fixed, 0)
    supply = sums(at_units, infeed[0], count) + sums(part, infeed[1], count)
    start.load *= 1 - np.clip(rest / np.where(load > 0, load, 1), 0, 1)[part]
    spilled = np.clip(-rest / np.where(supply > 0, supply, 1), 0, 1)
    start.generation -= infeed[0] * spilled[at_units]
    start.fixed += infeed[1] * spilled[part]
    start.shed += np.maximum(rest, 0).reshape(len(start), -1).sum(axis=1)
    start.spill += np.maximum(-rest, 0).reshape(len(start), -1).sum(axis=1)
    unmet = (np.abs(deficit()) > 1e-6) & (sums(at_units, capacity, count) > 0)
    start.shed[unmet.reshape(len(start), -1).any(axis=1)] = np.nan


def intact(system: System, start: StartConditions) -> States:
    """The state of each sample before any trip."""
    count, powered, bus = len(start), _powered(system, start), system.controls.bus
    generation = np.ascontiguousarray(start.generation * powered[:, bus])
    injection = (system.at_buses @ generation.T).T - (start.load + start.fixed) * powered
    zone = system.controls.zone + system.zones * np.arange(count)[:, None]
    return States(
        sample=np.arange(count),
        draw=np.zeros(count, np.intp),
        tripped=np.zeros((count, system.branches + system.units), bool),
        generation=generation,
        deviation=np.zeros(generation.shape),
        stage=np.ascontiguousarray(np.where(powered[:, bus], 0, DEAD), np.int8),
        exports=sums(zone, injection, count * system.zones).reshape(count, -1),
        split=np.zeros(count, bool),
    )
