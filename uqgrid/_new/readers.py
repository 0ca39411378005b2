from uqgrid.tables import History, read_branch_table, read_history

__all__ = ["History", "read_branch_table", "read_history"]
