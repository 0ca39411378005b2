"""Studies: inputs, a model and analyses, run together."""

from uqgrid.study._bundled import bundled_study
from uqgrid.study._study import Study
from uqgrid.study.toml import read_study

__all__ = ["Study", "bundled_study", "read_study"]
