"""Points that seek an extreme of their box."""

from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.optimizers._boxes import NOISE, Boxes, scores

# So many optima, each this share of the range from the next, suggest that there are more.
_MANY_OPTIMA, _FAR_APART = 3, 0.03


@dataclass
class Walkers:
    """Points that each seek the minimum (``sign`` -1) or maximum (+1) in their box.

    Attributes:
        unit: Positions, from 0 at the box's lower corner to 1 at its upper one.
        score: ``sign`` times the function's value, so that more is always better.
    """

    box: Ints
    sign: Floats
    unit: Floats
    score: Floats

    def __getitem__(self, chosen: Ints | Bools) -> "Walkers":
        return Walkers(self.box[chosen], self.sign[chosen], self.unit[chosen], self.score[chosen])

    def __len__(self) -> int:
        return len(self.box)

    def __add__(self, other: "Walkers") -> "Walkers":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Walkers(*map(np.concatenate, pairs))


def walkers_at(boxes: Boxes, unit: Floats) -> Walkers:
    """Walkers at points that are given as ends by boxes by starts by axes."""
    box = np.tile(np.repeat(np.arange(boxes.count), unit.shape[2]), 2)
    sign, unit = np.repeat([-1.0, 1.0], len(box) // 2), unit.reshape(len(box), -1)
    return Walkers(box, sign, unit, scores(sign, boxes.evaluate(box, unit)))


def best_walkers(boxes: Boxes) -> Walkers:
    """A walker at each extreme: first all minima, then all maxima."""
    sign = np.repeat([-1.0, 1.0], boxes.count)
    unit = boxes.positions.reshape(2 * boxes.count, boxes.dimension).copy()
    return Walkers(
        np.tile(np.arange(boxes.count), 2), sign, unit, scores(sign, boxes.extremes.ravel())
    )


def ranks(boxes: Boxes, walkers: Walkers, apart: float) -> tuple[Ints, Ints]:
    """Walkers of one end of a box are alike if they score within ``apart`` of its range.

    Returns each one's place among those that differ, from 0 for the best, and how many are
    like it. That number is 0 for all but the first of them.
    """
    end = 2 * walkers.box + (walkers.sign > 0)
    level = boxes.gains(walkers.box, walkers.score, best_scores(boxes, walkers))
    order = np.lexsort((-level, end))
    first = np.diff(end[order], prepend=-1) > 0
    fresh = first | (np.diff(level[order], prepend=0) < -apart / NOISE)
    kind = fresh.cumsum() - 1
    rank, alike = np.zeros((2, len(walkers)), np.intp)
    rank[order] = kind - np.maximum.accumulate(kind * first)
    alike[order] = np.bincount(kind)[kind] * fresh
    return rank, alike


def best_scores(boxes: Boxes, walkers: Walkers) -> Floats:
    """The score of the extreme that each walker seeks."""
    return scores(walkers.sign, boxes.extremes[(walkers.sign > 0) * 1, walkers.box])


def promote(boxes: Boxes, walkers: Walkers, walker: Ints, trials: Walkers) -> None:
    """Move each walker to the best of the trials made for it, if that gains."""
    gain = boxes.gains(trials.box, trials.score, np.maximum(walkers.score[walker], -1e300))
    order = np.lexsort((-boxes.gains(trials.box, trials.score, best_scores(boxes, trials)), walker))
    best = order[np.unique(walker[order], return_index=True)[1]]
    best = best[gain[best] > 0]
    walkers.unit[walker[best]], walkers.score[walker[best]] = (
        trials.unit[best],
        trials.score[best],
    )


def count_scatter(boxes: Boxes, walkers: Walkers) -> None:
    """Count a search as `scattered` where the walkers of one end stand at many heights."""
    rank = ranks(boxes, walkers, _FAR_APART)[0]
    boxes.scattered[np.unique(walkers.box[rank >= _MANY_OPTIMA - 1])] += 1


def keep_peaks(boxes: Boxes, walkers: Walkers) -> None:
    """Keep the best walkers of each end that differ in value as `peaks`."""
    rank, alike = ranks(boxes, walkers, 1e-4)
    kept = (alike > 0) & (rank < 4)
    boxes.peaks[:] = np.nan
    boxes.peaks[walkers.box[kept], (2 * rank + (walkers.sign > 0))[kept]] = walkers.unit[kept]
