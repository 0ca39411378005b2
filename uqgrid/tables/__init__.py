"""Users' tables in files or pandas objects: values per element, histories, contingencies."""

from uqgrid.tables._buses import Buses
from uqgrid.tables._contingencies import find_contingency_file, read_contingencies
from uqgrid.tables._element_table import (
    HOURS,
    ElementTable,
    read_branch_table,
    read_generator_table,
    read_outage_record,
)
from uqgrid.tables._elements import Elements
from uqgrid.tables._history import History
from uqgrid.tables._read_history import read_history
from uqgrid.tables._snapshots import read_snapshots

__all__ = [
    "HOURS",
    "Buses",
    "ElementTable",
    "Elements",
    "History",
    "find_contingency_file",
    "read_branch_table",
    "read_contingencies",
    "read_generator_table",
    "read_history",
    "read_outage_record",
    "read_snapshots",
]
