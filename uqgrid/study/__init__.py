"""Studies: inputs, a model and analyses, run together."""

from uqgrid.study._bundled import bundled_files, bundled_study, descriptions
from uqgrid.study._study import Study
from uqgrid.study._suspect_units import grid_of, suspect_units
from uqgrid.study.toml import read_study

__all__ = [
    "Study",
    "bundled_files",
    "bundled_study",
    "descriptions",
    "grid_of",
    "read_study",
    "suspect_units",
]
