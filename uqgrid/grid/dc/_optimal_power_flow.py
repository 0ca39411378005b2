"""The DC optimal power flow of a grid as it stands."""

from dataclasses import dataclass

import numpy as np

from uqgrid._core.errors import GridError, warn
from uqgrid.grid._grid import Grid
from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc._power_flow import PowerFlow


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimalPowerFlow(PowerFlow):
    """A power flow at the least-cost dispatch.

    Attributes:
        cost: Of generation, per hour, in the case's currency.
        load_shed, spill: MW of load and of generation given up because no dispatch was feasible.
    """

    cost: float
    load_shed: float
    spill: float


def dc_opf(grid: Grid) -> OptimalPowerFlow:
    """The least-cost DC dispatch within generator, line and angle limits.

    Among dispatches of equal cost, the one with the least sum of squared outputs is taken. Where
    none is feasible, the least load is shed or generation spilled, with a warning.
    """
    from uqgrid.grid.dc.opf import Dispatcher

    dispatcher = Dispatcher(DCNetwork(grid), grid.load_rows)
    dispatch = dispatcher.solve(grid.loads[:, None], grid.ratings[:, None])
    shed, spill = float(dispatch.shed[0]), float(dispatch.spill[0])
    if np.isnan(shed):
        raise GridError(
            f"{grid.name}: no dispatch was found, even with load shed. Check that the ratings and "
            "angle limits allow for what phase shifters and shunts draw."
        )
    if shed or spill:
        warn(
            f"{grid.name} has no feasible dispatch: {shed:.6g} MW of load was shed and "
            f"{spill:.6g} MW of generation spilled."
        )
    return OptimalPowerFlow(
        flows=dispatch.flows[:, 0],
        generation=dispatcher.generation(dispatch),
        cost=float(dispatcher.supply.cost(dispatch.x)[0]),
        load_shed=shed,
        spill=spill,
    )
