"""Study files: a study written in TOML."""

from uqgrid.study.toml._reader import read_study

__all__ = ["read_study"]
