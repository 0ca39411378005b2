"""pypowsybl's own load flows, set up as ours are: one slack bus, and no control but of voltage."""

import warnings

import numpy as np

import uqgrid as uq

with warnings.catch_warnings(action="ignore"):
    import pypowsybl as pp


def _solve(network, grid, run):
    reference = grid.buses[grid.bus[:, 1] == 3]
    units = np.array(grid.source_ids["gen"])[np.isin(grid.gen[:, 0], reference) & grid.gen_balances]
    options = {"slackBusSelectionMode": "NAME", "newtonRaphsonConvEpsPerEq": "1e-9"}
    at = network.get_generators(attributes=["bus_id"]).bus_id
    options["slackBusesIds"] = ",".join(at[units].unique())
    options |= {
        "generatorsWithZeroMwTargetAreNotStarted": "false",
        "minPlausibleTargetVoltage": "0",
    }
    parameters = pp.loadflow.Parameters(
        distributed_slack=False,
        read_slack_bus=False,
        use_reactive_limits=False,
        hvdc_ac_emulation=False,
        component_mode=pp.loadflow.ComponentMode.ALL_CONNECTED,
        voltage_init_mode=pp.loadflow.VoltageInitMode.DC_VALUES,
        provider_parameters=options,
    )
    assert run(network, parameters)[0].status.name == "CONVERGED"


def dc_error(network, grid):
    """The largest difference in MW between our flows and theirs, each at its from end."""
    _solve(network, grid, pp.loadflow.run_dc)
    theirs = {key: [p] for key, p in network.get_branches().p1.items()}
    theirs |= {key: [p] for key, p in network.get_boundary_lines().p.items()}
    three = network.get_3_windings_transformers()
    theirs |= dict(zip(three.index, three[["p1", "p2", "p3"]].to_numpy().tolist(), strict=True))
    expected = np.nan_to_num([theirs[key].pop(0) for key in grid.source_ids["branch"]])
    return np.abs(uq.grid.dc_power_flow(grid).flows - expected).max()


def ac_error(network, grid):
    """The largest difference in per unit between our voltages and theirs."""
    _solve(network, grid, pp.loadflow.run_ac)
    kv = network.get_bus_breaker_view_buses().v_mag.reindex(grid.source_ids["bus"]).to_numpy()
    errors = np.abs(uq.grid.ac_power_flow(grid).voltages - kv / grid.bus[:, 9])
    return errors[np.isfinite(kv) & grid.bus_in_service].max()
