"""Where a surrogate's costly evaluations are spent."""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, listing
from uqgrid.inputs import InputSpace, between
from uqgrid.models.surrogate._process import GaussianProcess

# The normal score out to which an input without bounds is covered: a chance of 1e-7 a side.
_REACH = 5.2


class Design:
    """Points that cover all that the inputs can be, thinning out toward the tails.

    A column runs from the least quantile of its lower bound to the greatest of its upper bound,
    along the normal scores from -`_REACH` to `_REACH`. Correlated inputs keep their copula.

    Attributes:
        lower, upper: The range of each column.
    """

    def __init__(self, space: InputSpace, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        scores = np.array([[-_REACH], [-3], [3], [_REACH]])
        lower, upper = space.slices(scipy.special.ndtr(scores) * np.ones(space.random.sum()))
        self.lower, self.upper = lower[0], upper[-1]
        if (endless := ~np.isfinite(self.upper - self.lower)).any():
            names = listing(np.array(space.labels)[endless])
            raise InputError(f"No surrogate can cover {names}, which has no bounds. Give it some.")
        self._tailed = self.upper - self.lower > 1.1 * (upper[2] - lower[1])

    def first(self, count: int) -> Floats:
        """A Latin hypercube that reaches the ends of each column."""
        size = self._space.size
        engine = scipy.stats.qmc.Sobol if size <= 50 else scipy.stats.qmc.LatinHypercube
        drawn = engine(size, rng=self._rng).random(2 ** (count - 1).bit_length())[:count]
        scores = scipy.special.ndtri((drawn.argsort(axis=0).argsort(axis=0) + 0.5) / count)
        top = scores.max()
        # Only the outermost points are moved far out, so that the others stay where it matters.
        spread = 1.1 + (_REACH / top - 1.1) * np.minimum(np.abs(self._mixed(scores)) / top, 1) ** 4
        return self._points(scores, spread, count / (count - 1))

    def typical(self, count: int) -> Floats:
        """Random points, as likely as the inputs make them."""
        return self._points(self._rng.standard_normal((count, self._space.size)), 1.0, 1.0)

    def candidates(self, count: int) -> tuple[Floats, Floats]:
        """Random points, some of them on the faces, and the logarithm of how likely each is."""
        scores = self._rng.standard_normal((count, self._space.size))
        spread = self._rng.uniform(1, 2.2, (count, 1))
        likely = -0.5 * (np.minimum(np.abs(scores * spread), _REACH) ** 2) @ self._tailed
        return self._points(scores, spread, 1.2), likely

    def _points(self, scores: Floats, spread: Floats | float, stretch: float) -> Floats:
        space, scores = self._space, self._mixed(scores)
        tails = scipy.special.ndtr(np.clip(scores * spread, -_REACH, _REACH))
        even = np.clip(0.5 + stretch * (scipy.special.ndtr(scores) - 0.5), 0, 1)
        levels = np.where(self._tailed, tails, even)
        inner = np.clip(levels[:, space.random], *scipy.special.ndtr([-_REACH, _REACH]))
        lower, upper = space.slices(inner)
        points = between(lower, upper, levels.round(6))
        for name, part in space.columns.items():
            points[:, part] = space.inputs[name].nearest_values(points[:, part])
        return points

    def _mixed(self, scores: Floats) -> Floats:
        mixed, random = scores.copy(), self._space.random
        mixed[:, random] = self._space.mix(scores[:, random])
        return mixed


def most_telling(
    process: GaussianProcess,
    known: Floats,
    points: Floats,
    likely: Floats,
    count: int,
    threshold: float | None,
) -> list[int]:
    """The candidates to evaluate next: where the process is least sure, and with a threshold,
    least sure of the side. Each choice counts as evaluated for the next, so that they lie apart."""
    shape = process if process.variance else process.replace(reach=np.ones(points.shape[1]))
    noise = max(process.noise, 1e-10)
    root = np.linalg.cholesky(shape.correlation(known, known) + noise * np.eye(len(known)))
    explained = np.zeros((len(known) + count, len(points)))
    explained[: len(known)] = scipy.linalg.solve_triangular(
        root, shape.correlation(known, points), lower=True
    )
    left = 1 - np.einsum("kp,kp->p", explained, explained)
    gap = None
    if threshold is not None and process.variance:
        gap = np.abs(process.predict(points) - threshold) / np.sqrt(process.variance)
    chosen: list[int] = []
    for row in range(len(known), len(explained)):
        doubt = np.sqrt(np.maximum(left, 1e-14))
        score = np.log(doubt) + 0.1 * likely
        if gap is not None:
            score += scipy.special.log_ndtr(-gap / (2 * doubt)) + 0.2 * likely
        score[chosen] = -np.inf
        chosen.append(best := int(score.argmax()))
        shared = shape.correlation(points[[best]], points)[0] - explained[:, best] @ explained
        explained[row] = shared / np.sqrt(doubt[best] ** 2 + noise)
        left -= explained[row] ** 2
    return chosen
