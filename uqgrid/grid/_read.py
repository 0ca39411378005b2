"""Finding a grid by its bundled name or its path."""

import json
import os
from importlib import resources
from pathlib import Path

from uqgrid._core.errors import GridError, choices
from uqgrid.grid._grid import Grid

BUNDLED = ("rts24", "ieee118")


def read_grid(name_or_path: str | os.PathLike[str]) -> Grid:
    """Read a bundled grid ("rts24", "ieee118"), or a file.

    A file is a MATPOWER case (``.m`` or ``.mat``) or a pandapower network (``.json``). It is
    parsed: nothing in it is executed or imported.
    """
    if isinstance(name_or_path, str) and name_or_path in BUNDLED:
        return _read_bundled(str(name_or_path))
    if not isinstance(name_or_path, str | os.PathLike):
        raise GridError(
            f"read_grid takes a name or a path, not {type(name_or_path).__name__}. "
            "For a case dict, use Grid.from_ppc, and for a network Grid.from_pandapower."
        )
    path = Path(name_or_path).expanduser()
    if not path.suffix and not os.path.exists(path):
        raise GridError(
            f"{str(path)!r} is neither a file nor a bundled grid. {choices(path, BUNDLED)}"
        )
    suffix = path.suffix.lower()
    if suffix == ".json":
        from uqgrid.grid.io.pandapower import read_network

        return Grid.from_pandapower(read_network(path), name=str(path)).replace(name=path.stem)
    if suffix not in (".m", ".mat"):
        raise GridError(
            f"{path}: not a MATPOWER case or a pandapower network. Give the path of a .m or .mat "
            "file, or of a .json file from pandapower's to_json."
        )

    from uqgrid.grid.io.matpower import read_mat, read_matpower

    case = read_mat(path) if suffix == ".mat" else read_matpower(path)
    return Grid.from_ppc(case, name=str(path)).replace(name=path.stem)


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
