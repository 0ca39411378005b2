"""The points of a double loop's outer loop, as shares of the box of imprecise parameters."""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid.analyses.execution import Run
from uqgrid.analyses.propagation._parameter_search import search_parameters


def outer_points(run: Run, outer: int, inner: int) -> Floats:
    """The points that a search leads to, and corners, the centre and the interior to fill up.

    There are more than ``outer`` only where that keeps every corner among them.
    """
    count, rng = len(run.space.parameters.labels), run.rng("outer")
    if not count:
        return np.empty((1, 0))
    if every := count < outer.bit_length():
        corners = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    else:
        corners = np.vstack([np.zeros(count), np.ones(count)])
        corners = np.vstack([corners, rng.integers(2, size=(outer // 2, count))])
        run.note(
            f"The {count:,} parameters have more corners than the outer loop has points, so these "
            "were chosen by a search. If that missed an extreme, the bounds are too narrow. "
            "Slicing gives outer bounds to compare with."
        )
    interior = scipy.stats.qmc.LatinHypercube(count, rng=rng).random(max(outer - len(corners), 0))
    design = np.vstack([corners, np.full(count, 0.5), interior])[:outer]
    (found,) = run.map(search_parameters, [(design, outer * inner, inner)])
    needed = len(_distinct(np.vstack([found["shares"], corners]))) if every else 0
    return _distinct(np.vstack([found["shares"], design]))[: max(outer, needed)]


def _distinct(points: Floats) -> Floats:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
