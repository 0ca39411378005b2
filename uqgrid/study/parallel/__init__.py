"""Workers: processes on this machine, or those of a Dask cluster."""

from uqgrid.study.parallel._pools import Cluster, Processes, count_workers

__all__ = ["Cluster", "Processes", "count_workers"]
