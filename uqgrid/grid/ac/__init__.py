"""AC power flow on lightsim2grid's Newton solver, and AC dispatch on IPOPT through casadi."""
