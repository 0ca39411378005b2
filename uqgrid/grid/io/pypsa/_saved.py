"""The network in a file from PyPSA's ``export_to_netcdf``."""

import math
from pathlib import Path

from uqgrid._core.errors import GridError
from uqgrid.grid.io._libraries import converting, library
from uqgrid.grid.io.pypsa._components import Network

# A year of hours for 10,000 loads and plants has 88 million values.
MAX_VALUES = 200_000_000


def read_network(path: Path) -> Network:
    """The network, once the file is known to hold one that fits in memory."""
    remedy = "Check that it is a complete file from PyPSA's export_to_netcdf."
    with converting(str(path), "pypsa", remedy):
        if not path.is_file():
            raise GridError("there is no such file. Give the path of a PyPSA .nc file.")
        pypsa, netcdf = (library(name, "pypsa", "A PyPSA file") for name in ("pypsa", "netCDF4"))
        with netcdf.Dataset(path.resolve()) as saved:
            sizes = {name: math.prod(each.shape) for name, each in saved.variables.items()}
        if "buses_i" not in sizes:
            raise GridError(f"the file has no buses. {remedy}")
        # PyPSA fills in dozens of attributes for each element, whatever the file has.
        longest = max(size for name, size in sizes.items() if name.endswith(("_i", "snapshots")))
        if max(sum(sizes.values()), 100 * longest) > MAX_VALUES:
            raise GridError(
                f"the file passes the limit of {MAX_VALUES:,} values. Export fewer snapshots, or "
                "load it in PyPSA and use Grid.from_pypsa."
            )
        # Otherwise PyPSA asks the internet for its latest version.
        with pypsa.option_context("general.allow_network_requests", False):
            return pypsa.Network(path.resolve())
