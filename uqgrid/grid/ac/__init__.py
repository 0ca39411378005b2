"""AC power flow, also after outages, and AC dispatch on IPOPT through casadi."""

from uqgrid.grid.ac._dispatcher import ACDispatcher
from uqgrid.grid.ac._network import ACNetwork, Flow
from uqgrid.grid.ac._outage_block import OutageBlock
from uqgrid.grid.ac._outages import ACOutages, PostOutageStates
from uqgrid.grid.ac._power_flow import ACOptimalPowerFlow, ACPowerFlow, ac_opf, ac_power_flow
from uqgrid.grid.ac._schedule import ACScheduler
from uqgrid.grid.ac._state import ACState, ACWeights, PreOutageWeights

__all__ = [
    "ACDispatcher",
    "ACNetwork",
    "ACOptimalPowerFlow",
    "ACOutages",
    "ACPowerFlow",
    "ACScheduler",
    "ACState",
    "ACWeights",
    "Flow",
    "OutageBlock",
    "PostOutageStates",
    "PreOutageWeights",
    "ac_opf",
    "ac_power_flow",
]
