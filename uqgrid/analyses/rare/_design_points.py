"""Linear limits on inputs that are not normal: where each curved face comes nearest.

In standard normal space such a limit is a curved surface. Its *design point* is the nearest point
on it, and so the likeliest way to cross it. Under heavy tails a limit has several, one for each
input that could cross it alone.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.analyses.execution import Run
from uqgrid.analyses.linear import Polytope, find_polytope, normal_law
from uqgrid.analyses.rare._crossings import crossings
from uqgrid.analyses.rare._marginals import Marginals
from uqgrid.models.linear import BLOCK_ENTRIES, NEGLIGIBLE

_STEPS, _NEAREST, _FURTHEST = 24, -8.0, 38.0
# Further starts for a face: inputs that cross it alone, and points scattered around its first.
_JUMPS, _SCATTERED = 128, 24
# Directions of one face are told apart below this cosine.
_ALIKE = 0.985
# The share of the probability that the faces left out by the model's screening may add.
_SCREENED = 0.01


@dataclass(frozen=True, eq=False)
class DesignPoints:
    """Flat stand-ins for curved faces, nearest first. A face may have several.

    Attributes:
        found: The faces. ``unit`` is the direction of the design point, ``std`` the slope there,
            and ``tau`` the distance of a flat face with the same probability.
        softness: By how many standard deviations the true face departs from the flat one.
        error: The relative error of that probability.
    """

    found: Polytope
    softness: Floats
    error: Floats


def design_points(run: Run) -> DesignPoints:
    """The faces of the run's model that matter under its inputs' own distributions."""
    marginals = Marginals(run.space)
    law = normal_law(run.space, marginals.covering())
    points = _Search(run, marginals, find_polytope(run.model, law)).run()
    allowed = _SCREENED * float(scipy.special.ndtr(-points.found.tau.min(initial=_FURTHEST)))
    if points.found.dropped > 2 * allowed:
        # The limits that led under the wider law are far less likely than it made them seem.
        found = find_polytope(run.model, replace(law, negligible=allowed))
        points = _Search(run, marginals, found).run()
    return points


@dataclass(frozen=True, eq=False)
class _Points:
    face: Ints
    unit: Floats
    depth: Floats
    slope: Floats

    def __getitem__(self, rows: Ints) -> "_Points":
        return _Points(*(array[rows] for array in vars(self).values()))

    def __add__(self, other: "_Points") -> "_Points":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Points(*map(np.concatenate, pairs))


def _cut(depth: Floats) -> float:
    """The depth beyond which a face is negligible beside the nearest of these."""
    nearest = max(depth.min(initial=_FURTHEST), 0)
    return min(float(np.sqrt(nearest**2 - 2 * np.log(NEGLIGIBLE))), _FURTHEST - 0.01)


def _normalised(rows: Floats) -> tuple[Floats, Floats]:
    size = np.linalg.norm(rows, axis=1)
    return rows / np.where(size > 0, size, 1)[:, None], size


class _Search:
    def __init__(self, run: Run, marginals: Marginals, found: Polytope) -> None:
        self._run, self._marginals, self._found, self._law = run, marginals, found, found.law
        rows = found.rows[:, found.law.random]
        # Face k is crossed where rows[k] @ (the random inputs) > room[k], in units of its spread.
        self._unit = np.where(found.std > 0, found.std, 1)
        self._rows = rows / self._unit[:, None]
        self._room = (found.margin + rows @ found.law.mean[found.law.random]) / self._unit
        self._size = rows.shape[1]
        self._most = int(np.clip(BLOCK_ENTRIES // 2 // self._size, 256, 2048))

    def run(self) -> DesignPoints:
        found, rows, marginals = self._found, self._rows, self._marginals
        highest = np.maximum(rows * marginals.least, rows * marginals.most).sum(axis=1)
        left = np.flatnonzero(highest > self._room)
        points = _Points(left[:0], found.unit[:0], np.zeros(0), np.zeros(0))
        step = BLOCK_ENTRIES // 16 // self._size + 16
        # The covering law makes no face seem further away than it is.
        while (left := left[found.tau[left] < _cut(points.depth)]).size:
            faces, left = left[:step], left[step:]
            near = self._descend(faces, found.unit[faces], found.tau[faces], _STEPS)
            points += near + self._jumps(near, _cut(np.r_[points.depth, near.depth]))
            points = points[np.flatnonzero(points.depth < _cut(points.depth))]
        points = self._distinct(points)
        tau, softness, error = self._measure(points)
        if (more := self._scattered(points, tau, softness)).face.size:
            points = self._distinct(points + more)
            tau, softness, error = self._measure(points)
        order = np.argsort(tau, kind="stable")
        slope = points.slope * self._unit[points.face]
        flat = replace(found[points.face], unit=points.unit, tau=tau, std=slope)
        return DesignPoints(flat[order], softness[order], error[order])

    def _descend(self, face: Ints, unit: Floats, depth: Floats, steps: int) -> _Points:
        """Turn each direction towards the face's slope, and move along it to the face."""
        rows, unit, depth = self._rows[face], unit.copy(), np.clip(depth, _NEAREST, _FURTHEST)
        # Many skewed inputs move a face by their means, while the design point has their medians.
        room = self._room[face] - np.maximum(rows @ self._marginals.skew, 0)
        slope, moving = np.zeros(len(face)), np.arange(len(face))
        for _ in range(steps):
            u, t = unit[moving], depth[moving]
            values, slopes = self._marginals.smooth(self._law.mix(t[:, None] * u))
            excess = np.einsum("ij,ij->i", rows[moving], values) - room[moving]
            towards, slope[moving] = _normalised(self._law.mix_back(rows[moving] * slopes))
            cosine = np.einsum("ij,ij->i", towards, u)
            with np.errstate(divide="ignore", invalid="ignore"):
                move = np.clip(np.nan_to_num(-excess / slope[moving]), -2, 2)
            unit[moving] = _normalised(0.4 * u + 0.6 * towards)[0]
            depth[moving] = np.clip(t + move, _NEAREST, _FURTHEST)
            moving = moving[(np.abs(depth[moving] - t) > 0.01) | (cosine < 0.9998)]
            if not moving.size:
                break
        # A face that no input moves has no direction, and any will do.
        unit[~unit.any(axis=1), 0] = 1
        return _Points(face, unit, depth, slope)

    def _jumps(self, near: _Points, cut: float) -> _Points:
        """The design points that are reached from where one input crosses a face alone."""
        marginals, rows = self._marginals, self._rows[near.face]
        far = np.minimum(near.depth + 2, cut)[:, None] * np.sign(rows)
        mean = self._law.mean[self._law.random]
        room = self._room[near.face] - rows @ mean
        gain = rows * (marginals.values(far) - mean) - room[:, None]
        # The input that leads already would only come back to the same point.
        fresh = np.abs(self._law.mix(near.unit)) < _ALIKE
        gain[~fresh | (rows == 0) | (room <= 0)[:, None]] = 0
        row, column = (gain > 0).nonzero()
        ranks = np.argsort(np.argsort(-gain, axis=1), axis=1)[row, column] if row.size else row
        chosen = np.argsort(ranks, kind="stable")[: min(np.sum(ranks < _JUMPS), 2 * self._most)]
        row, column = row[chosen], column[chosen]
        axes = np.zeros((len(row), self._size))
        axes[np.arange(len(row)), column] = np.sign(rows[row, column])
        start = self._law.mix_back(axes)
        alone = marginals.score_of(column, mean[column] + room[row] / rows[row, column])
        return self._descend(near.face[row], start, np.abs(alone), 4)

    def _scattered(self, points: _Points, tau: Floats, softness: Floats) -> _Points:
        """More directions for the leading faces that curve too much for one to cover them."""
        leading = np.argsort(tau, kind="stable")[:8]
        curved = leading[softness[leading] * tau[leading] > 0.5].repeat(_SCATTERED)
        start = points[curved]
        z = self._run.rng("scatter").standard_normal(start.unit.shape)
        z += (start.depth - np.einsum("ij,ij->i", z, start.unit))[:, None] * start.unit
        slopes = self._marginals.smooth(self._law.mix(z))[1]
        unit = _normalised(self._law.mix_back(self._rows[start.face] * slopes))[0]
        return self._descend(start.face, unit, start.depth, 1)

    def _distinct(self, points: _Points) -> _Points:
        """The nearest points, less those that repeat a direction of their face.

        If there are too many, they are told apart by direction alone, so that the near copies of
        one limit cannot crowd out another.
        """
        points = points[np.argsort(points.depth, kind="stable")[: 4 * self._most]]
        cosine = (unit := points.unit.astype(np.float32)) @ unit.T
        same = points.face[:, None] == points.face
        for alike in 2, 0.9999, 0.999, 0.99, 0.9:
            covers, kept = (
                cosine > np.where(same, min(_ALIKE, alike), alike),
                np.ones(len(unit), bool),
            )
            for row in range(len(unit)):
                if kept[row]:
                    kept[row + 1 :] &= ~covers[row, row + 1 :]
            if kept.sum() <= self._most:
                break
        return points[np.flatnonzero(kept)[: self._most]]

    def _measure(self, points: _Points) -> tuple[Floats, Floats, Floats]:
        """Each point's ``tau``, ``softness`` and ``error``, from lines along its direction."""
        count = int(np.clip(BLOCK_ENTRIES // 2 // max(points.unit.size, 1), 12, 128))
        noise = self._run.rng("lines").standard_normal((count, self._size))
        blocks = np.array_split(np.arange(len(points.face)), points.unit.size * count // 2**17 + 1)
        depths = np.vstack([self._depths(points[block], noise) for block in blocks])
        start = points.depth[:, None]
        depths = np.clip(depths, start - 4, start + 2)
        chances = scipy.special.log_ndtr(-depths)
        mean = scipy.special.logsumexp(chances, axis=1) - np.log(count)
        error = np.exp(chances - mean[:, None]).std(axis=1) / np.sqrt(count - 1)
        tau = np.clip(-scipy.special.ndtri_exp(np.minimum(mean, 0)), _NEAREST, _FURTHEST)
        return tau, np.minimum(0.03 + 1.4 * depths.std(axis=1), 1), error

    def _depths(self, points: _Points, noise: Floats) -> Floats:
        along, mixed = self._law.mix(points.unit), self._law.mix(noise)
        offset, rows, count = points.unit @ noise.T, self._rows[points.face], len(noise)

        def excess(lines: Ints, depth: Floats) -> Floats:
            point, draw = np.divmod(lines, count)
            scores = mixed[draw] + (depth - offset[point, draw])[:, None] * along[point]
            values = np.einsum("ij,ij->i", self._marginals.values(scores), rows[point])
            return np.asarray(values - self._room[points.face[point]])

        start, slope = points.depth.repeat(count), points.slope.repeat(count)
        found = crossings(excess, start, slope, (start - 4, start + 2), 0.1, 7)
        return found.reshape(-1, count)
