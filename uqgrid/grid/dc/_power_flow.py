"""DC power flow, and the sensitivities of a grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats, Ints, as_floats
from uqgrid._core.errors import GridError, listing
from uqgrid.grid import columns as col
from uqgrid.grid._grid import Grid
from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc._outage_factors import DCOutages


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerFlow:
    """A solved power flow.

    Attributes:
        flows: MW at the from end of each branch; 0 where it is out of service.
        generation: MW from each generator.
    """

    flows: Floats
    generation: Floats


def dc_power_flow(grid: Grid) -> PowerFlow:
    """The DC power flow at the case's own generator schedule.

    In each island, the first live generator at the reference bus takes the imbalance. A reference
    bus without one is replaced by the first PV bus with one. Several reference buses in one island
    keep the angles between them that the case gives, as in MATPOWER.
    """
    network = DCNetwork(grid)
    generation = grid.gen[:, col.PG] * grid.gen_in_service
    demand = grid.bus[:, col.PD] * grid.bus_in_service + network.shunt
    injection = network.at_buses(grid.gen_bus_rows) @ generation - demand
    takers = np.flatnonzero(grid.gen_balances)[::-1]
    taker = dict(zip(grid.gen_bus_rows[takers].tolist(), takers.tolist(), strict=True))
    holding = network.holding_power(injection)
    for row, power in zip(network.further_references.tolist(), holding, strict=True):
        injection[row] += power
        generation[taker[row]] += power
    for island, surplus in enumerate(network.at_islands @ injection):
        if network.slack[island] in taker:
            generation[taker[network.slack[island]]] -= surplus
        elif abs(surplus) > 1e-9:
            stranded = grid.bus_labels(grid.buses[network.island == island])
            raise GridError(
                f"{grid.name}: bus {listing(stranded)} has load but no path to a live generator. "
                "Connect it, or mark it isolated (type 4)."
            )
    flows = network.transfer(injection[:, None])[:, 0] + network.circulation
    return PowerFlow(flows=flows, generation=generation)


def ptdf(grid: Grid) -> Floats:
    """Branches by buses: the flow per MW injected at a bus and taken at its island's reference."""
    return np.ascontiguousarray(DCNetwork(grid).ptdf(np.arange(len(grid.branch))))


def lodf(grid: Grid) -> Floats:
    """Branches by outages: the change of flow per MW that the lost branch carried.

    The diagonal is -1, and a branch that is out of service has a row and a column of zeros.
    A bridge has no such factors, so its column is NaN; `outage_flows` covers bridges too.
    """
    outages = _single_outages(grid)
    network, factors = outages.network, np.zeros((len(grid.branch), len(grid.branch)))
    for first, block in outages.terms.columns():
        factors[:, network.live[first : first + block.shape[1]]] = np.nan_to_num(block)
    factors[network.live, network.live] = -1
    factors[:, network.bridges] = np.nan
    return factors


def bridges(grid: Grid) -> Ints:
    """The rows of the in-service branches whose loss splits the grid."""
    return DCNetwork(grid).bridges


def outage_flows(grid: Grid, flows: ArrayLike) -> Floats:
    """Branches by outages: the DC flows in MW after each single outage, given those before.

    After the loss of a bridge, the part that can serve the most load is kept, and its generators
    make up the lost exchange in proportion to Pmax. Branches that are cut off carry nothing.
    """
    before = as_floats(flows)
    if before.shape != (len(grid.branch),):
        raise GridError(f"flows has shape {before.shape}. Give one per branch: {len(grid.branch)}.")
    after = np.repeat(before[:, None], len(before), axis=1)
    terms = _single_outages(grid).terms
    for first, block in terms.columns():
        lost = terms.source[first : first + block.shape[1]]
        after[:, lost] = np.where(np.isnan(block), 0, before[:, None] + block * before[lost])
    return after


def _single_outages(grid: Grid) -> DCOutages:
    """Each row of the branch table alone, also the windings of one transformer."""
    return DCOutages(DCNetwork(grid.replace(branch_groups={}) if grid.branch_groups else grid))
