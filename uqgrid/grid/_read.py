"""Finding a grid by its bundled name or its path."""

import json
import os
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

from uqgrid._core.errors import GridError, choices
from uqgrid.grid._grid import Grid
from uqgrid.grid.io import pandapower, powsybl, pypsa
from uqgrid.grid.io.matpower import read_mat, read_matpower

BUNDLED = ("rts24", "ieee118")

# Each gives the fields of a Grid, and loads its library only when it is called.
_READERS: dict[str, Callable[[Path], dict[str, Any]]] = {
    ".json": lambda path: pandapower.convert(pandapower.read_network(path), str(path)),
    ".raw": powsybl.read_raw,
    ".zip": powsybl.read_cgmes,
    ".xiidm": powsybl.read_xiidm,
    ".nc": lambda path: pypsa.convert(pypsa.read_network(path), None, str(path)),
}


def read_grid(name_or_path: str | os.PathLike[str]) -> Grid:
    """Read a bundled grid ("rts24", "ieee118"), or a file. Nothing in it is executed or imported.

    The name's ending tells the format: MATPOWER (``.m``, ``.mat``), PSS/E (``.raw``), CGMES
    (``.zip``, or a folder), PowSyBl (``.xiidm``), PyPSA (``.nc``) or pandapower (``.json``).
    """
    if isinstance(name_or_path, str) and name_or_path in BUNDLED:
        return _read_bundled(str(name_or_path))
    if not isinstance(name_or_path, str | os.PathLike):
        raise GridError(
            f"read_grid takes a name or a path, not {type(name_or_path).__name__}. "
            "For a case dict, use Grid.from_ppc, and for a network Grid.from_pandapower, "
            "Grid.from_powsybl or Grid.from_pypsa."
        )
    path = Path(name_or_path).expanduser()
    if not path.suffix and not os.path.exists(path):
        raise GridError(
            f"{str(path)!r} is neither a file nor a bundled grid. {choices(path, BUNDLED)}"
        )
    suffix = ".zip" if os.path.isdir(path) else path.suffix.lower()
    if suffix in (".m", ".mat"):
        case = read_mat(path) if suffix == ".mat" else read_matpower(path)
        return Grid.from_ppc(case, name=str(path)).replace(name=path.stem)
    if suffix not in _READERS:
        raise GridError(
            f"{path}: not a MATPOWER case or another known format. Give the path of a .m or .mat "
            "file, a PSS/E .raw file, a CGMES .zip file or folder, a PowSyBl .xiidm file, a PyPSA "
            ".nc file, or a .json file from pandapower's to_json."
        )
    fields = _READERS[suffix](path)
    fields["name"] = path.resolve().name if path.is_dir() else path.stem
    try:
        return Grid(**fields)
    except ValueError as error:
        raise GridError(f"{path}: {error}") from None


def _read_bundled(name: str) -> Grid:
    data = json.loads(resources.files("uqgrid.data").joinpath(f"{name}.json").read_bytes())
    tables = {key: data[key]["rows"] for key in ("bus", "gen", "branch", "gencost")}
    grid = Grid(name=name, base_mva=data["base_mva"], **tables)
    if "outages_per_year" not in data:
        return grid
    rates = [1 / hours if hours else 0 for hours in data["generator_hours_to_failure"]]
    return (
        grid.with_failure_rates(data["outages_per_year"], per="year")
        .with_generator_failure_rates(rates)
        .with_repair_hours(data["repair_hours"], data["generator_repair_hours"])
    )
