"""Read a MATPOWER change table, such as the contingencies in ``contab_ACTIVSg2000.m``."""

import re
from pathlib import Path

import numpy as np

from uqgrid._core.errors import GridError
from uqgrid.grid.io.matpower._columns import INDEX_FUNCTIONS
from uqgrid.grid.io.matpower._scanner import Scanner
from uqgrid.grid.io.matpower._statements import CaseScript
from uqgrid.grid.io.matpower._text import read_text

_NUMBERS = {name: str(n) for names in INDEX_FUNCTIONS.values() for name, n in names.items()}
_ROW = re.compile(r"^[ \t]*+\d[-+.\w \t,]*+", re.MULTILINE)
_NAME = re.compile(r"\b[A-Z][A-Z_]++\b")


def read_change_table(path: Path) -> list[tuple[int, list[float]]]:
    """The line and the seven numbers of each row."""
    text = read_text(path)
    if not any(name in _NUMBERS for name in re.findall(r"\b([A-Z_]++)\s*+=(?!=)", text)):
        # With numbers for MATPOWER's constants the rows are plain, and so are read much faster.
        text = _ROW.sub(lambda row: _NAME.sub(lambda n: _NUMBERS.get(n[0], n[0]), row[0]), text)
    program = CaseScript(Scanner(text, str(path)))
    program.run()
    name = (program.outputs or ["contab" if "contab" in program.variables else "chgtab"])[0]
    table = program.variables.get(name)
    if not (isinstance(table, np.ndarray) and table.shape[1] == 7):
        raise GridError(
            f"{path}: not a MATPOWER change table. Give a file that returns a matrix of 7 columns: "
            "label, probability, table, row, column, type of change and value."
        )
    starts = program.row_starts.get(name, [])
    if len(starts) != len(table):
        starts = [program.positions[name]] * len(table)
    ends = [found.start() for found in re.finditer("\n", text)]
    return list(zip((np.searchsorted(ends, starts) + 1).tolist(), table.tolist(), strict=True))
