"""Study files: a study written in TOML."""

from uqgrid.study._file.reader import read_study

__all__ = ["read_study"]
