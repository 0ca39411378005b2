"""Reading grids and tables: the time, and how it grows with the size of the file."""

import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import scipy

import uqgrid as uq
from benchmarks._harness import Row, duration, in_new_process, matpower_path, pglib_path, seconds
from tests.raw_files import raw_text


def rows() -> Iterator[Row]:
    path = pglib_path("9241_pegase")
    ours = seconds(lambda: uq.read_grid(path), 3)
    tables = re.findall(r"= \[\n(.*?)\];", re.sub("%.*", "", path.read_text()), re.DOTALL)
    bare = [table.replace(";", "").splitlines() for table in tables]
    peer = seconds(lambda: [np.loadtxt(lines) for lines in bare], 3)
    yield Row(
        "Read 9241_pegase (.m)",
        duration(ours),
        f"loadtxt on its bare numbers: {duration(peer)}",
        f"{ours / peer:.1f} times as long",
        "1 s",
        ours < 1,
    )
    yield from _texas()
    cases = [pglib_path(name) for name in ("2869_pegase", "78484_epigrids")]
    yield _growth("a .m case", cases, uq.read_grid)

    grids = [uq.read_grid(pglib_path(name)) for name in ("2869_pegase", "30000_goc")]
    small = uq.read_grid("ieee118")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mats = [folder / f"{grid.name}.mat" for grid in grids]
        for mat, grid in zip(mats, grids, strict=True):
            scipy.io.savemat(mat, {"mpc": grid.to_ppc()})
        yield _growth("a .mat case", mats, uq.read_grid)

        rated = {_write_rates(folder, grid): grid for grid in grids}
        yield _growth(
            "a branch table", [*rated], lambda file: uq.read_branch_table(file, rated[file], "rate")
        )
        histories = [_write_history(folder, small, hours) for hours in (876, 8760)]
        yield _growth("a load history", histories, lambda file: uq.read_history(file, small))


def _texas() -> Iterator[Row]:
    case, table = matpower_path("case_ACTIVSg2000"), matpower_path("contab_ACTIVSg2000")
    grid = uq.read_grid(case)
    ours = seconds(lambda: uq.read_contingencies(table, grid), 3)
    peer = seconds(lambda: uq.read_grid(case), 3)
    yield Row(
        "Read the 3,734 contingencies of ACTIVSg2000",
        duration(ours),
        f"its case: {duration(peer)}",
        f"{ours / peer:.1f} times as long",
    )
    with tempfile.TemporaryDirectory() as folder:
        raw = Path(folder) / "texas.raw"
        raw.write_text(raw_text(grid))
        ours, _ = in_new_process(f"import uqgrid; uqgrid.read_grid({str(raw)!r})")
        peer, _ = in_new_process(f"import pypowsybl; pypowsybl.network.load({str(raw)!r})")
    yield Row(
        "Start Python and read ACTIVSg2000 as a PSS/E RAW file",
        duration(ours),
        f"pypowsybl's load alone: {duration(peer)}",
        f"{ours / peer:.1f} times as long",
        "10 s",
        ours < 10,
    )


def _growth(kind: str, files: list[Path], read: Callable[[Path], object]) -> Row:
    """The exponent of time against size between a small and a large file; 1 is linear."""
    # In turns, so that a drift of the machine's speed touches both alike.
    turns = [[seconds(lambda file=file: read(file)) for file in files] for _ in range(7)]
    times = np.median(turns, axis=0)
    sizes = [file.stat().st_size / 1e6 for file in files]
    exponent = np.log(times[1] / times[0]) / np.log(sizes[1] / sizes[0])
    return Row(
        f"Read {kind} of {sizes[1]:.2g} MB",
        duration(times[1]),
        f"{sizes[0]:.2g} MB: {duration(times[0])}",
        f"size^{exponent:.2f}",
        "size^1.2",
        bool(exponent <= 1.2),
    )


def _write_rates(folder: Path, grid: uq.Grid) -> Path:
    lines = [",".join([*re.split("[-#]", name), "1"][:3]) + ",0.25" for name in grid.branch_names]
    path = folder / f"{grid.name}.csv"
    path.write_text("\n".join(["from,to,circuit,rate", *reversed(lines)]))
    return path


def _write_history(folder: Path, grid: uq.Grid, hours: int) -> Path:
    loads = grid.loads * np.random.default_rng(1).normal(1, 0.1, (hours, len(grid.loads)))
    path = folder / f"{hours}.csv"
    header = ",".join(["hour", *map(str, grid.load_buses)])
    np.savetxt(path, np.c_[np.arange(hours), loads], "%.2f", ",", header=header, comments="")
    return path
