"""Read MATPOWER ``.m`` and ``.mat`` case files.

A ``.m`` file is a MATLAB program. This package interprets the small part of MATLAB that case files
use. It skips other code where that only fills an unused field, and refuses it by line where it
could change the case.
"""

from pathlib import Path
from typing import Any

from uqgrid.grid.io.matpower._binary import read_mat
from uqgrid.grid.io.matpower._case import build_case
from uqgrid.grid.io.matpower._changes import read_change_table
from uqgrid.grid.io.matpower._extensions import further_fields
from uqgrid.grid.io.matpower._scanner import Scanner
from uqgrid.grid.io.matpower._statements import CaseScript
from uqgrid.grid.io.matpower._text import read_text

__all__ = ["further_fields", "read_change_table", "read_mat", "read_matpower"]


def read_matpower(path: Path) -> dict[str, Any]:
    """Read a case file into a PYPOWER-style dict with the version 2 column layout.

    ``"baseMVA"`` is a float, other numbers are 2-D float arrays, cell arrays are lists and nested
    fields are dicts. Raises ``GridError`` if the file cannot be read.
    """
    program = CaseScript(Scanner(read_text(path), str(path)))
    program.run()
    return build_case(program)
