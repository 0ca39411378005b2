"""Load lost: the RTS-79 year and its bounds, and the network against one warm LP per state."""

from collections.abc import Iterator

import highspy
import numpy as np
import scipy

import uqgrid as uq
from benchmarks._harness import Row, duration, matpower_path, seconds, speedup
from uqgrid.grid import columns as col

_PEER_STATES = 10_000


def rows() -> Iterator[Row]:
    study = uq.bundled_study("rts24-year")
    load = {"load": study.inputs["load"]}
    year = seconds(lambda: uq.Chronology().run(study.model, load), 3)
    yield _within("RTS-79 year without the network", year, 0.2)
    yield _within("Its bounds, and the ranking of the units", seconds(study.run), 10)

    grid = study.model.grid.scaled(rating=0.6)
    model, found = uq.LoadLossModel(grid), []
    ours = seconds(lambda: found.append(model.replace()()), 3)
    error = found[0]["load_loss_error"][0] / found[0]["load_loss"][0]
    each, lost = _plain_sampling(model)
    needed = (lost.std() / lost.mean() / 0.01) ** 2
    task = f"RTS-79 peak at ratings x 0.6 to {100 * error:.2f} %; the peer to 1 %"
    peer = f"{needed:,.0f} HiGHS LPs, from {len(lost):,}"
    yield speedup(task, ours * max(error / 0.01, 1) ** 2, each * needed, peer, 5)

    years = []
    elapsed = seconds(lambda: years.append(uq.Chronology().run(model, load)))
    energy = years[0].total("load_loss")
    error = energy.std_error / energy
    yield Row(
        f"RTS-79 year at ratings x 0.6: {energy:,.0f} MWh",
        duration(elapsed),
        figure=f"{100 * error:.2f} %",
        target="3 % in 60 s",
        met=error <= 0.03 and elapsed <= 60,
    )

    texas = uq.read_grid(matpower_path("case_ACTIVSg2000"))
    inputs = {
        "generator_unavailability": np.full(len(texas.gen), 0.04),
        "branch_unavailability": np.full(len(texas.branch), 4e-4),
    }
    elapsed = seconds(lambda: found.append(uq.LoadLossModel(texas)(**inputs)))
    loss, error = found[-1]["load_loss"][0], found[-1]["load_loss_error"][0]
    yield Row(
        f"One hour of ACTIVSg2000: {loss:.3g} MW to {100 * error / loss:.0f} %", duration(elapsed)
    )


def _within(task: str, elapsed: float, target: float) -> Row:
    return Row(task, duration(elapsed), target=duration(target), met=elapsed <= target)


def _plain_sampling(model: uq.LoadLossModel) -> tuple[float, np.ndarray]:
    """The seconds per state of one LP that is kept warm, and the MW lost in each."""
    grid, specs, rng = model.grid, model.input_specs(), np.random.default_rng(0)
    buses, branches, units = len(grid.bus), len(grid.branch), len(grid.gen)
    incidence = np.zeros((branches, buses))
    for column, sign in ((col.F_BUS, 1), (col.T_BUS, -1)):
        incidence[np.arange(branches), grid.bus_rows(grid.branch[:, column])] = sign
    tap = np.where(grid.branch[:, col.TAP] == 0, 1, grid.branch[:, col.TAP])
    per_angle = (grid.base_mva / grid.branch[:, col.BR_X] / tap)[:, None] * incidence
    # The variables: generation, flows, slack that frees a lost branch's angles, shedding, angles.
    one, demand = np.eye(branches), grid.bus[:, col.PD]
    hosts, free = np.eye(buses)[:, grid.gen_bus_rows], np.full(buses, np.inf)
    blocks = [[hosts, -incidence.T, None, np.eye(buses), None], [None, -one, one, None, per_angle]]
    matrix, sides = (
        scipy.sparse.block_array(blocks, format="csr"),
        np.r_[demand, np.zeros(branches)],
    )
    changing = np.arange(units + 2 * branches, dtype=np.int32)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.addVars(
        matrix.shape[1],
        np.r_[0.0 * changing, 0 * demand, -free],
        np.r_[0.0 * changing, demand, free],
    )
    solver.changeColsCost(buses, len(changing) + np.arange(buses, dtype=np.int32), np.ones(buses))
    solver.addRows(len(sides), sides, sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    up = rng.random((_PEER_STATES, units)) >= specs["generator_unavailability"].default
    live = rng.random((_PEER_STATES, branches)) >= specs["branch_unavailability"].default
    upper = np.hstack([up * grid.gen[:, col.PMAX], live * grid.ratings, np.where(live, 0, np.inf)])
    lower, lost = -upper * (changing >= units), []

    def solve() -> None:
        for low, high in zip(lower, upper, strict=True):
            solver.changeColsBounds(len(changing), changing, low, high)
            solver.run()
            lost.append(solver.getObjectiveValue())

    return seconds(solve) / _PEER_STATES, np.array(lost)
