"""Running an analysis: its batches, tasks, progress, workers and journal."""

from uqgrid.analyses.execution._backend import Pool
from uqgrid.analyses.execution._progress import LONG, SLOW, is_watched
from uqgrid.analyses.execution._run import Run, as_input, input_space

__all__ = ["LONG", "SLOW", "Pool", "Run", "as_input", "input_space", "is_watched"]
