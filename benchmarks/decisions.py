"""Secure and risk-priced dispatch"""

import logging
import warnings
from collections.abc import Iterator

import numpy as np

import uqgrid as uq
from benchmarks._harness import (
    Row,
    duration,
    in_new_process,
    matpower_path,
    pglib_path,
    rundcopf_seconds,
    seconds,
    speedup,
)
from uqgrid.grid import columns as col

_SAMPLES = 20_000
_PRICED = """
import time, uqgrid as uq
grid = uq.read_grid({path!r}).with_failure_rates(0.4, per="year")
uq.LODFRiskModel(grid, risk_price={price})()
"""


def meshed_branches(grid: uq.Grid) -> list[str]:
    """The branches whose loss does not split the grid. PyPSA can secure no others."""
    bridges = uq.grid.bridges(grid)
    return [name for row, name in enumerate(grid.branch_names) if row not in bridges]


def pypsa_secure_cost(grid: uq.Grid) -> float:
    """The cost of PyPSA's security-constrained OPF, for a case with quadratic costs."""
    import pypsa

    assert grid.gencost is not None
    logging.disable(logging.WARNING)
    branch, gen, network = grid.branch, grid.gen, pypsa.Network()
    taps = np.where(branch[:, col.TAP] == 0, 1, branch[:, col.TAP])
    ends = branch[:, : col.T_BUS + 1].astype(int).astype(str)
    with warnings.catch_warnings(action="ignore"):
        network.add("Bus", grid.buses.astype(str))
        network.add(
            "Line",
            list(grid.branch_names),
            bus0=ends[:, 0],
            bus1=ends[:, 1],
            x=branch[:, col.BR_X] * taps,
            s_nom=grid.ratings,
        )
        loads = grid.load_buses.astype(str)
        network.add("Load", loads, bus=loads, p_set=grid.loads)
        network.add(
            "Generator",
            list(grid.generator_names),
            bus=gen[:, col.GEN_BUS].astype(int).astype(str),
            p_nom=gen[:, col.PMAX],
            p_min_pu=gen[:, col.PMIN] / np.maximum(gen[:, col.PMAX], 1),
            marginal_cost_quadratic=grid.gencost[:, col.COST],
            marginal_cost=grid.gencost[:, col.COST + 1],
        )
        network.optimize.optimize_security_constrained(
            branch_outages=meshed_branches(grid), log_to_console=False
        )
    logging.disable(logging.NOTSET)
    return float(network.objective + grid.gencost[:, col.COST + 2].sum())


def _per_sample(model: uq.LODFRiskModel, count: int) -> float:
    """From a fresh model, with 5 % load noise."""
    loads = model.grid.loads
    load = loads * np.random.default_rng(0).normal(1, 0.05, (count, len(loads)))
    with warnings.catch_warnings(action="ignore"):
        return seconds(lambda: model.replace()(load=load), 2) / count


def rows() -> Iterator[Row]:
    grid = uq.read_grid("rts24").scaled(rating=0.8)
    events = [uq.Contingency(name, name, rate=1e-4) for name in meshed_branches(grid)]
    outages = uq.Contingencies(branches=False, listed=events)
    secure = uq.LODFRiskModel(grid, dispatch="secure", contingencies=outages)
    ours, theirs = secure()["cost"][0], pypsa_secure_cost(grid)
    error = abs(ours / theirs - 1)
    yield Row(
        "RTS-24, secure cost",
        f"{ours:.2f}",
        f"PyPSA: {theirs:.2f}",
        f"{error:.0e}",
        "1e-6",
        error < 1e-6,
    )
    peer = seconds(lambda: pypsa_secure_cost(grid), 2)
    task = "RTS-24, secure dispatch and its risk, per sample"
    yield speedup(task, _per_sample(secure, _SAMPLES), peer, "PyPSA", 10_000)
    for price, count in (1e7, _SAMPLES), (1e6, _SAMPLES // 4):
        each = _per_sample(uq.LODFRiskModel(grid, risk_price=price), count)
        yield Row(f"RTS-24, risk priced at {price:.0e}, per sample", duration(each))

    path = pglib_path("1354_pegase")
    large = uq.read_grid(path).with_failure_rates(0.4, per="year")
    peer = rundcopf_seconds(large)
    for price in 1e4, 1e6:
        own = seconds(lambda price=price: uq.LODFRiskModel(large, risk_price=price)())  # type: ignore[misc]
        task = f"1354_pegase, one dispatch with risk priced at {price:.0e}, set-up included"
        figure = f"{own / peer:.2g} solves"
        yield Row(
            task, duration(own), f"rundcopf: {duration(peer)}", figure, "5 solves", own <= 5 * peer
        )
    memory = in_new_process(_PRICED.format(path=str(path), price=1e6))[1]
    yield Row("1354_pegase, peak memory of that", f"{memory:.2f} GB", "", "", "2 GB", memory < 2)

    texas = uq.read_grid(matpower_path("case_ACTIVSg2000")).with_failure_rates(0.4, per="year")
    with warnings.catch_warnings(action="ignore"):
        own = seconds(lambda: uq.grid.dc_opf(texas, secure=True))
    yield Row("ACTIVSg2000, one secure dispatch, set-up included", duration(own))
    own = seconds(lambda: uq.upgrades(uq.LODFRiskModel(texas)))
    yield Row("ACTIVSg2000, the ten leading upratings", duration(own))
