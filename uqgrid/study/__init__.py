"""Studies: inputs, a model and analyses, run together."""

from uqgrid.study._bundled import bundled_files, bundled_study, descriptions
from uqgrid.study._runner import start_run
from uqgrid.study._study import Study
from uqgrid.study._suspect_units import suspect_units
from uqgrid.study.toml import read_study

__all__ = [
    "Study",
    "bundled_files",
    "bundled_study",
    "descriptions",
    "read_study",
    "start_run",
    "suspect_units",
]
