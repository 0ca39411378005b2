"""Users' tables in CSV, TSV or xlsx files: values per branch, and histories per bus."""

from uqgrid.tables._branches import read_branch_table, read_in_unit
from uqgrid.tables._history import History
from uqgrid.tables._keys import Branches
from uqgrid.tables._read_history import read_history

__all__ = ["Branches", "History", "read_branch_table", "read_history", "read_in_unit"]
