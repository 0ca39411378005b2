"""Grids from pypowsybl's tables: PSS/E RAW, CGMES, and whatever else it loads."""

from uqgrid.grid.io.powsybl._convert import convert, read_cgmes, read_raw, read_xiidm

__all__ = ["convert", "read_cgmes", "read_raw", "read_xiidm"]
