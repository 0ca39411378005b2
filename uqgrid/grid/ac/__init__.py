"""AC power flow, also after outages, and AC dispatch on IPOPT through casadi."""

from uqgrid.grid.ac._dispatcher import ACDispatcher
from uqgrid.grid.ac._network import ACNetwork, Flow
from uqgrid.grid.ac._outages import ACOutages, PostOutageStates
from uqgrid.grid.ac._power_flow import ACOptimalPowerFlow, ACPowerFlow, ac_opf, ac_power_flow

__all__ = [
    "ACDispatcher",
    "ACNetwork",
    "ACOptimalPowerFlow",
    "ACOutages",
    "ACPowerFlow",
    "Flow",
    "PostOutageStates",
    "ac_opf",
    "ac_power_flow",
]
