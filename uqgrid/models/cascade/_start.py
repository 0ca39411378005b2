"""The dispatch from which cascades start."""

from typing import TYPE_CHECKING

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.grid import columns as col
from uqgrid.models.cascade._islands import BALANCED
from uqgrid.models.cascade._sharing import share
from uqgrid.models.cascade._states import DEAD, Conditions, States, sums
from uqgrid.models.cascade._system import System

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import Dispatch, Dispatcher


def conditions(
    system: System, dispatcher: "Dispatcher | None", load: Floats, rating: Floats, rate: Floats
) -> Conditions:
    """Dispatch each sample: at least cost, or by the case's schedule without a dispatcher."""
    demand = np.zeros((len(load), system.buses))
    demand[:, system.grid.load_rows] = load
    with np.errstate(divide="ignore"):
        hazard = -np.log1p(-np.minimum(rate, 1) * system.grid.in_service)
    start = Conditions(
        load=np.maximum(demand, 0),
        fixed=np.minimum(demand, 0) + system.network.shunt,
        generation=np.zeros((len(load), len(system.units))),
        rating=np.array(rating),
        hazard=hazard,
        shed=np.zeros(len(load)),
        spill=np.zeros(len(load)),
    )
    if dispatcher is None:
        _schedule(system, start, slice(None), system.grid.gen[:, col.PG])
        _balance(system, start)
    else:
        _optimise(
            system, dispatcher, start, dispatcher.solve(np.ascontiguousarray(load.T), rating.T)
        )
    # What rounding leaves of a load that was shed must not make its island one that serves load.
    start.load[start.load < BALANCED] = 0
    _shed_unbalanced_parts(system, start)
    return start


def _schedule(system: System, start: Conditions, rows: int | slice, output: Floats) -> None:
    """Enter the MW of every row of the generator table in some samples."""
    start.generation[rows] = output[system.units]
    if (consumers := system.consumers).size:
        drawn = np.maximum(-output[consumers], 0)
        start.load[rows] += np.bincount(system.grid.gen_bus_rows[consumers], drawn, system.buses)


def _optimise(
    system: System, dispatcher: "Dispatcher", start: Conditions, found: "Dispatch"
) -> None:
    start.shed[:], start.spill[:] = found.shed, found.spill
    relieved = found.shed + found.spill > 0
    for row in np.flatnonzero(found.shed + found.spill == 0).tolist():
        _schedule(system, start, row, dispatcher.supply.generation(found.x[:, row]))
    for row in np.flatnonzero(relieved).tolist():
        load = (start.load[row] + start.fixed[row] - system.network.shunt)[system.grid.load_rows]
        alone = dispatcher.solve(load[:, None], start.rating[row, :, None])
        _schedule(system, start, row, dispatcher.generation(alone))
        outflow = system.network.incidence.T @ alone.flows[:, 0]
        served = system.at_buses @ start.generation[row] - outflow
        start.load[row] = np.clip(served - start.fixed[row], 0, start.load[row])
        start.fixed[row] = served - start.load[row]


def _balance(system: System, start: Conditions) -> None:
    """Share the schedule's imbalance by capacity. Shed load or spill infeed for what remains."""
    part = system.network.island + system.parts * np.arange(len(start))[:, None]
    count, at_units = system.parts * len(start), part[:, system.unit_bus]

    def deficit() -> Floats:
        return sums(part, start.load + start.fixed, count) - sums(at_units, start.generation, count)

    start.generation += share(system, start.generation, at_units, deficit(), system.capacity)[0]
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
    unmet = (np.abs(deficit()) > 1e-6) & (sums(at_units, system.capacity, count) > 0)
    start.shed[unmet.reshape(len(start), -1).any(axis=1)] = np.nan


def _shed_unbalanced_parts(system: System, start: Conditions) -> None:
    """A part of the grid in which no generator can hold the frequency serves no load."""
    network = system.network
    dark = (network.at_islands @ system.bus_capacity == 0)[network.island]
    start.shed += start.load[:, dark].sum(axis=1)
    start.load[:, dark] = 0


def intact(system: System, start: Conditions) -> States:
    """The state of each sample before any trip."""
    network, count = system.network, len(start)
    powered = (network.at_islands @ system.bus_capacity > 0)[network.island]
    generation = start.generation * powered[system.unit_bus]
    injection = (system.at_buses @ generation.T).T - (start.load + start.fixed) * powered
    zone = system.zone + system.zones * np.arange(count)[:, None]
    return States(
        sample=np.arange(count),
        tripped=np.zeros((count, system.branches), bool),
        generation=generation,
        deviation=np.zeros(generation.shape),
        stage=np.tile(np.where(powered[system.unit_bus], 0, DEAD).astype(np.int8), (count, 1)),
        exports=sums(zone, injection, count * system.zones).reshape(count, -1),
        split=np.zeros(count, bool),
    )
