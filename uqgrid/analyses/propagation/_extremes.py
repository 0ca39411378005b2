"""Values of the imprecise parameters at which single samples give their least and greatest output.

A search over parameters would build new distributions for every point. A slice is searched in
batches, and each end of a component's slice belongs to some values of its parameters.
"""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.analyses._sampling import draw_levels
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import CoordinateSearch
from uqgrid.analyses.propagation._slicing import Slices, search_slices
from uqgrid.inputs import InputSpace, between


def extreme_parameters(run: Run, count: int) -> Floats:
    """Two points for each of ``count`` samples, the medians first, as shares of the box."""
    return np.vstack([part["shares"] for part in run.map(_search, [count])])


def _search(run: Run, count: int) -> dict[str, Floats]:
    space = run.space
    levels = np.array(next(draw_levels(run, count, count)))
    levels[0] = 0.5
    slices = Slices(np.arange(count), *space.slices(levels))
    if slices.unbounded.all():
        return {"shares": np.empty((0, len(space.parameters.labels)))}
    boxes = search_slices(run, slices[~slices.unbounded], CoordinateSearch())
    effects = _effects(space, levels[~slices.unbounded])
    unit = boxes.positions[..., (space.imprecise.cumsum() - 1)[space._parameter_columns]]
    # A parameter that does not move this sample, as a spread leaves the median, is at its most.
    shares = np.where(effects > 0, unit, np.where(effects < 0, 1 - unit, 1))
    return {"shares": shares[::-1].swapaxes(0, 1).reshape(-1, shares.shape[-1])}


def _effects(space: InputSpace, levels: Floats) -> Floats:
    """Per row of levels, how far each parameter moves its own component."""
    _, lower, upper = space.parameters
    columns = space._parameter_columns

    def values(shares: Floats) -> Floats:
        x = space.at(between(lower, upper, shares)).central(levels)
        return np.column_stack([x[name] for name in space.inputs])[:, columns]

    effects, left = np.zeros((len(levels), len(columns))), np.arange(len(columns))
    while left.size:
        # One parameter of each component at a time.
        now = left[np.unique(columns[left], return_index=True)[1]]
        step = np.isin(np.arange(len(columns)), now) / 2
        effects[:, now] = (values(0.5 + step) - values(0.5 - step))[:, now]
        left = np.setdiff1d(left, now)
    return effects
