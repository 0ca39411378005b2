"""A year of hours on RTS-GMLC, and a history with more columns than rows.

Set RTS_GMLC to a folder with that project's RTS_GMLC.m, branch.csv, gen.csv and DAY_AHEAD_*.csv to
run its published year. Otherwise the series are made up, in files of the same form and size, and
the load lost is left out.
"""

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import uqgrid as uq
from benchmarks._harness import Row, duration, matpower_path, seconds

PLANTS = ("wind", "pv", "rtpv", "hydro")
STUDY = """
seed = 1
grid.case = "{folder}/RTS_GMLC.m"
grid.outages_per_year = {{ file = "{folder}/branch.csv", column = "Perm OutRate" }}
model = {{ type = "LODFRiskModel", minimum_outputs = false }}
inputs.load.series = "{folder}/DAY_AHEAD_regional_Load.csv"
inputs.capacity.series = {plants}
analyses.year.type = "Chronology"
"""
OUTAGES = """
grid.repair_hours = {{ file = "{folder}/branch.csv", column = "Duration" }}
inputs.generator_unavailability = {{ file = "{folder}/gen.csv", column = "FOR" }}
"""


def make_up(folder: Path) -> None:
    """Files like the published ones, for MATPOWER's copy of the case."""
    shutil.copy(matpower_path("case_RTS_GMLC"), folder / "RTS_GMLC.m")
    grid, rng = uq.read_grid(folder / "RTS_GMLC.m"), np.random.default_rng(0)
    (folder / "branch.csv").write_text("Perm OutRate\n" + "0.4\n" * len(grid.branch))
    days = np.arange("2020", "2021", dtype="datetime64[D]").repeat(24)
    hours = np.arange(len(days)) % 24
    dates = np.array([(day.year, day.month, day.day) for day in days.tolist()])

    def write(name: str, headings: list[str], values: np.ndarray) -> None:
        head = ",".join(["Year,Month,Day,Period", *headings])
        table = np.c_[dates, hours + 1, values.round(1)]
        np.savetxt(folder / f"DAY_AHEAD_{name}.csv", table, "%g", ",", header=head, comments="")

    sun = np.maximum(np.sin((hours - 6) * np.pi / 12), 0)[:, None]
    season = np.sin(np.linspace(0, np.pi, len(days)))[:, None] ** 4
    noise = rng.normal(1, 0.04, (len(days), 3))
    write("regional_Load", ["1", "2", "3"], 2850 * (0.38 + 0.15 * sun + 0.35 * season) * noise)
    # The plants that the case has switched off are those of the weather.
    plants = np.flatnonzero(~grid.gen_in_service & (grid.gen[:, 8] > 0))
    for kind, rows in zip(PLANTS, np.array_split(plants, len(PLANTS)), strict=True):
        shares = rng.beta(2, 2, (len(days), len(rows))) * (sun if "pv" in kind else 1)
        write(kind, [grid.generator_names[row] for row in rows], shares * grid.gen[rows, 8])


def pypower_cost(study: uq.Study, hour: int) -> float:
    from pypower.api import ppoption, rundcopf

    grid = study.model.grid
    case, free = grid.to_ppc(), grid.gen_balances
    case["bus"][grid.load_rows, 2] = study.inputs["load"].values[hour]
    case["gen"][free, 8] = study.inputs["capacity"].values[hour, free]
    case["gen"][free, 9] = np.minimum(case["gen"][free, 9], 0)
    solved = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    return float(solved["f"]) if solved["success"] else np.nan


def year(work: Path) -> Iterator[Row]:
    folder = Path(os.environ.get("RTS_GMLC", work))
    if folder == work:
        make_up(work)
    plants = [(folder / f"DAY_AHEAD_{kind}.csv").as_posix() for kind in PLANTS]
    (path := work / "year.toml").write_text(STUDY.format(folder=folder.as_posix(), plants=plants))
    study = uq.read_study(path)
    costs = study.run()["year"].outputs["cost"]
    reading = seconds(lambda: uq.read_study(path), 2)
    whole = seconds(lambda: uq.read_study(path).run(), 2)
    hours, exact = np.linspace(0, len(costs) - 1, 12).astype(int), []
    peer = seconds(lambda: exact.extend(pypower_cost(study, hour) for hour in hours))
    peer *= len(costs) / len(hours)
    name = "made-up" if folder == work else "published"
    yield Row(
        f"The {name} year from its study file, of which reading takes {duration(reading)}",
        duration(whole),
        f"rundcopf alone, from {len(hours)} hours: {duration(peer)}",
        f"{peer / whole:,.0f}x",
        "5 s",
        whole <= 5,
    )
    error = np.max(np.abs(costs[hours] / exact - 1))
    task = f"Its costs against rundcopf at {len(hours)} hours"
    yield Row(task, f"within {error:.1g}", target="1e-06", met=bool(error <= 1e-6))
    if folder != work:
        text = path.read_text().replace(
            '"LODFRiskModel", minimum_outputs = false', '"LoadLossModel"'
        )
        path.write_text(text + OUTAGES.format(folder=folder.as_posix()))
        yield load_lost(path)


def load_lost(path: Path) -> Row:
    uq.LoadLossModel(uq.read_grid("rts24"))()  # compiles
    years = []
    taken = seconds(lambda: years.append(uq.read_study(path).run()["year"]))
    energy = years[0].total("load_loss")
    return Row(f"Its load lost, with the network: {energy!r} MWh", duration(taken))


def total(load: np.ndarray) -> np.ndarray:
    return load.sum(axis=1)


def wide_history(work: Path) -> Row:
    rng = np.random.default_rng(1)
    values = 50 * rng.normal(1, 0.04, (365, 1)) * rng.normal(1, 0.02, (365, 4862))

    def use() -> None:
        load = uq.History(values=values, names=[*map(str, range(4862))]).random_variable()
        study = uq.Study({"load": load}, uq.FunctionModel(total), {"mc": uq.MonteCarlo(9)}, seed=1)
        study.save(work / "wide.uq")
        uq.Study.load(work / "wide.uq")

    time = seconds(use)
    ratio = (work / "wide.uq").stat().st_size / values.nbytes
    task = "A history of 365 rows and 4,862 columns: fit, save and load"
    return Row(task, duration(time), "", f"file {ratio:.1f}x the table", "4x", ratio <= 4)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        yield from year(Path(name))
        yield wide_history(Path(name))
