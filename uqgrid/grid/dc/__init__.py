"""The DC equations of a grid: power flow, outages and optimal power flow."""

from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc._optimal_power_flow import OptimalPowerFlow, dc_opf
from uqgrid.grid.dc._outage_factors import DCOutages, OutageGroup
from uqgrid.grid.dc._pair_screen import OutagePairs, PairScreen
from uqgrid.grid.dc._power_flow import PowerFlow, bridges, dc_power_flow, lodf, outage_flows, ptdf

__all__ = [
    "DCNetwork",
    "DCOutages",
    "OptimalPowerFlow",
    "OutageGroup",
    "OutagePairs",
    "PairScreen",
    "PowerFlow",
    "bridges",
    "dc_opf",
    "dc_power_flow",
    "lodf",
    "outage_flows",
    "ptdf",
]
