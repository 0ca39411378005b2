from uqgrid.study._file import read_study

__all__ = ["read_study"]
