"""Probability levels for the random components: independent, stratified or quasi-random."""

import warnings
from collections.abc import Iterator
from typing import Literal

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError
from uqgrid.analyses.execution import Run
from uqgrid.inputs import LEVELS

Sampler = Literal["random", "lhs", "sobol"]
SAMPLER_NAMES = {"random": "random", "lhs": "Latin hypercube", "sobol": "Sobol"}
_TASKS = 8
# With fewer effective samples, 95 % intervals cover less than 90 % of the time.
_FEW = 25
# Below this the output has no long tail, and a sample is merely small.
_KURTOSIS = 20


def draw_levels(run: Run, count: int, block: int, sampler: Sampler = "random") -> Iterator[Floats]:
    """``count`` rows of levels strictly between 0 and 1, ``block`` rows at a time.

    They follow the copula of the inputs.

    The random sampler gives each input a stream of its own, read row by row. So a longer sample
    extends a shorter one, and a new input leaves the others' draws as they were.
    """
    widths = {name: item.size or 1 for name, item in run.space.inputs.items() if item.is_random}
    dimension = sum(widths.values())
    streams = [(run.rng("input", name), width) for name, width in widths.items()]
    if sampler == "lhs" and dimension:
        design = scipy.stats.qmc.LatinHypercube(dimension, rng=run.rng("lhs")).random(count)
    elif sampler == "sobol" and dimension:
        if dimension > scipy.stats.qmc.Sobol.MAXDIM:
            raise InputError(f'Sobol sequences cannot have {dimension:,} dimensions. Use "lhs".')
        engine = scipy.stats.qmc.Sobol(dimension, bits=52, rng=run.rng("sobol"))
    for start in range(0, count, block):
        rows = min(block, count - start)
        if not dimension:
            levels = np.empty((rows, 0))
        elif sampler == "lhs":
            levels = design[start : start + rows]
        elif sampler == "sobol":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The balance properties")
                levels = engine.random(rows)
        else:
            levels = np.hstack([rng.random((rows, width)) for rng, width in streams])
        yield run.space.couple(np.clip(levels, *LEVELS))


def task_size(count: int, most: int) -> int:
    """How many of ``count`` items make a task, so that a few workers can share them evenly."""
    return max(min(-(-count // _TASKS), most), 1)


def rests_on_few(values: Floats) -> bool:
    """Whether a few outlying samples make up the variance, so that normal error bars are too small.

    Their effective number is the sample size over the kurtosis. Where the output is 0 but for rare
    events, that is a fraction of the events seen.
    """
    if not values.size or not np.isfinite(spread := np.ptp(values)) or not spread:
        return False
    squares = ((values - values.mean()) / spread) ** 2
    return bool(squares.sum() ** 2 / (squares**2).sum() < min(_FEW, values.size / _KURTOSIS))
