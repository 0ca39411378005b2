"""Studies: inputs, a model and analyses, run together."""

from uqgrid.study._bundled import bundled_study
from uqgrid.study._file import read_study
from uqgrid.study._study import Study

__all__ = ["Study", "bundled_study", "read_study"]
