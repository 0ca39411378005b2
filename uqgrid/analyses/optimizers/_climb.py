"""Moves of a batched coordinate search: sweep each axis, then combine what gained."""

from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.optimizers._boxes import Boxes, scores
from uqgrid.analyses.optimizers._walkers import (
    Walkers,
    promote,
)

_ZOOM = np.array([-2, -1, 1, 2]) / 3
_ZOOMS = 7


@dataclass
class Sweep:
    """For each walker and axis: the best position found along it, and its score."""

    target: Floats
    score: Floats

    @classmethod
    def at(cls, walkers: Walkers) -> "Sweep":
        return cls(walkers.unit.copy(), np.repeat(walkers.score[:, None], walkers.unit.shape[1], 1))

    def extend(self, boxes: Boxes, walkers: Walkers, *trials: tuple[Bools, Floats]) -> None:
        """Try more positions. Each trial says for which walkers and axes, and the positions:
        a row of them for each such pair, or one row for all."""
        parts = []
        for chosen, positions in trials:
            walker, axis = chosen.nonzero()
            to = np.broadcast_to(np.clip(positions, 0, 1), (len(walker), positions.shape[-1]))
            fresh = to != self.target[walker, axis][:, None]
            parts.append((walker, axis, to, fresh, fresh.nonzero()[0]))
        origin = np.concatenate([walker[pair] for walker, _, _, _, pair in parts])
        if not origin.size:
            return
        axes = np.concatenate([axis[pair] for _, axis, _, _, pair in parts])
        moves = np.concatenate([to[fresh] for _, _, to, fresh, _ in parts])
        values = boxes.probe(walkers.box, walkers.unit, origin, axes, moves)
        found = scores(walkers.sign[origin], values)

        for walker, axis, to, fresh, pair in parts:
            score = np.repeat(self.score[walker, axis][:, None], to.shape[1], axis=1)
            score[fresh], found = found[: len(pair)], found[len(pair) :]
            gain = boxes.gains(walkers.box[walker, None], score, self.score[walker, axis][:, None])
            each, best = np.arange(len(walker)), gain.argmax(axis=1)
            each = each[gain[each, best] > 0]
            self.target[walker[each], axis[each]] = to[each, best[each]]
            self.score[walker[each], axis[each]] = score[each, best[each]]

    def zoom(self, boxes: Boxes, walkers: Walkers, chosen: Bools, radius: float) -> None:
        """Close in on the best position within ``radius`` of the chosen targets."""
        for _ in range(_ZOOMS):
            self.extend(boxes, walkers, (chosen, self.target[chosen][:, None] + radius * _ZOOM))
            radius /= 3


def combine(boxes: Boxes, walkers: Walkers, sweep: Sweep) -> Bools:
    """Move each walker along its best axis, or its best 2, 4, ... at once. Says which moved."""
    gain = boxes.gains(walkers.box[:, None], sweep.score, walkers.score[:, None])
    count = (gain > 0).sum(axis=1)
    order = np.argsort(-gain, axis=1, kind="stable")
    rank = np.argsort(order, axis=1)
    moved = count > 0
    each, best = moved.nonzero()[0], order[moved, 0]
    walkers.unit[each, best] = sweep.target[each, best]
    walkers.score[each] = sweep.score[each, best]

    powers = 2 ** np.arange(int(count.max(initial=1) - 1).bit_length())
    walker, power = (powers < count[:, None]).nonzero()
    taken = rank[walker] < np.minimum(2 * powers[power], count[walker])[:, None]
    advance(boxes, walkers, walker, np.where(taken, sweep.target[walker], walkers.unit[walker]))
    return moved


def advance(boxes: Boxes, walkers: Walkers, walker: Ints, unit: Floats) -> None:
    """Evaluate candidates, and move each walker to its best if that gains."""
    box, sign = walkers.box[walker], walkers.sign[walker]
    trials = Walkers(box, sign, unit, scores(sign, boxes.evaluate(box, unit)))
    promote(boxes, walkers, walker, trials)
