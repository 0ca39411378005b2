"""The DC equations of a grid: power flow, outages and optimal power flow."""
