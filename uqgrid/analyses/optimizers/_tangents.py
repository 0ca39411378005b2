"""The tangent planes that a search has met, and what they say of places that it has not been."""

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.optimizers._boxes import NOISE, Boxes, scores
from uqgrid.analyses.optimizers._walkers import (
    Walkers,
    best_walkers,
)

# A plane is a lead if it promises this share of the range more than has been found.
_LEAST_PROMISE = 0.01
# A jump below this share of the greatest slope's size is no other regime.
_LEAST_JUMP = 1e-3


class Tangents:
    """Points with their boxes, values and slopes."""

    def __init__(self, boxes: Boxes) -> None:
        self._boxes = boxes
        self._planes: list[tuple[Ints, Floats, Floats, Floats]] = []

    def add(self, box: Ints, unit: Floats, values: Floats, slopes: Floats) -> None:
        self._planes.append((box, unit, scores(1, values), slopes))

    def leads(self) -> tuple[Walkers, Floats]:
        """For each end, the point whose plane promises most at a corner, and its slopes.

        A steep regime may show only near the minimum, and yet hold the maximum. Ends to which no
        plane promises a gain are left out.
        """
        boxes, best = self._boxes, best_walkers(self._boxes)
        box, unit, values, slopes = map(np.concatenate, zip(*self._planes, strict=True))
        height = values - (slopes * unit).sum(axis=1)
        promise = np.r_[
            np.maximum(-slopes, 0).sum(axis=1) - height, np.maximum(slopes, 0).sum(axis=1) + height
        ]
        end = np.r_[box, box + boxes.count]
        gain = boxes.gains(best.box[end], promise, best.score[end]) * NOISE
        order = np.lexsort((-np.round(gain, 5), end))
        chosen = order[np.unique(end[order], return_index=True)[1]]
        chosen = chosen[gain[chosen] > _LEAST_PROMISE]
        rows, sign = chosen % len(box), best.sign[end[chosen]]
        return Walkers(box[rows], sign, unit[rows], sign * values[rows]), slopes[rows]

    def turning(self) -> Bools:
        """Per box, the axes along which some plane rises and some falls."""
        box, _, _, slopes = map(np.concatenate, zip(*self._planes, strict=True))
        owns = box == np.arange(self._boxes.count)[:, None]
        return np.array([(slopes[own] > 0).any(0) & (slopes[own] < 0).any(0) for own in owns])

    def greatest_jumps(self, count: int) -> Floats:
        """Per box, differences from its first slopes that are large and unlike; 0 for the rest."""
        boxes = self._boxes
        box, _, _, slopes = map(np.concatenate, zip(*self._planes, strict=True))
        order = np.argsort(box, kind="stable")
        box, slopes = box[order], slopes[order]
        starts = np.searchsorted(box, np.arange(boxes.count))
        jumps = slopes - slopes[starts][box]
        scale = np.maximum.reduceat(np.abs(slopes).sum(axis=1), starts)
        rest, chosen = jumps / np.maximum(scale, 1e-300)[box, None], []
        for _ in range(count):
            size = np.linalg.norm(rest, axis=1)
            pick = np.lexsort((-np.round(size, 6), box))[starts]
            chosen.append(jumps[pick] * (size[pick, None] > _LEAST_JUMP))
            unit = (rest[pick] / np.maximum(size[pick, None], 1e-9))[box]
            rest -= (rest * unit).sum(axis=1, keepdims=True) * unit
        return np.stack(chosen, axis=1)
