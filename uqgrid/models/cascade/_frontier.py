"""The trips that are known to be possible and have not been followed yet."""

from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models.cascade._states import Rows

# Steps per factor e in which probabilities are compared. Within one, the trip found first goes
# first, so rounding cannot reorder trips that are equally probable.
_RESOLUTION = 2**10
_SAMPLE = 2**20
# A batch takes every trip within this factor of the most probable, and a least number besides:
# fewer would not repay the fixed cost of a batch.
_WINDOW = int(np.log(4) * _RESOLUTION)
_LEAST, _MOST = 16, 2048


@dataclass
class Trips(Rows):
    """Edges of the event tree.

    Attributes:
        moment: Twice the state that it leaves, plus 1 for a delayed trip.
        branch: What trips, or the first of those that trip together.
        chance: Given that state.
    """

    moment: Ints
    branch: Ints
    chance: Floats


def next_batch(
    sample: Ints, probability: Floats, explored: Ints, keep: int
) -> tuple[Ints, Ints, Bools]:
    """Which trips to follow now and which later, the most probable first, and which to give up.

    Each sample's batch depends on its own tree alone, and not on the budget. So a larger budget
    explores all that a smaller one does.

    Args:
        sample, probability: Of each trip.
        explored: The number of states of each sample.
        keep: How many trips per sample may wait.
    """
    # The offset keeps round numbers, such as 1, away from the edge of a step.
    rarity = (0.37 - _RESOLUTION * np.log(np.maximum(probability, 1e-300))).astype(np.intp)
    order = np.argsort(sample * _SAMPLE + rarity, kind="stable")
    sample, rarity = sample[order], rarity[order]
    first = np.searchsorted(sample, np.arange(len(explored)))[sample]
    rank = np.arange(len(order)) - first
    least = np.maximum(explored // 8, _LEAST)[sample]
    now = ((rank < least) | (rarity <= rarity[first] + _WINDOW)) & (rank < _MOST)
    given_up = np.zeros(len(order), bool)
    given_up[order[rank >= keep]] = True
    return order[now & (rank < keep)], order[~now & (rank < keep)], given_up
