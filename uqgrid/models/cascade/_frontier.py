"""The trips that are known to be possible and have not been followed yet."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.compiled import compiled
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
        trigger: What strikes, or the first of those that strike together.
        chance: Given that state.
    """

    moment: Ints
    trigger: Ints
    chance: Floats


@compiled
def worth_following(
    chances: Floats,
    probability: Floats,
    least: Floats,
    spared: float,
    change: Floats,
    flows: NDArray[np.float32],
    before: NDArray[np.float32],
    rating: Floats,
    sample: Ints,
) -> tuple[Ints, Ints, Floats]:
    """The moments and triggers that pass the filters, and each state's chance of another.

    A sequence must have the ``least`` probability. Unless it has more than ``spared``, the last
    trip must also have changed the branch's flow by the share ``change`` of its rating.
    """
    moments, triggers = np.empty(chances.size, np.intp), np.empty(chances.size, np.intp)
    pruned, count = np.zeros(len(chances)), 0
    for moment in range(len(flows)):
        state = moment // 2
        for trigger in range(chances.shape[2]):
            chance = chances[state, moment % 2, trigger]
            reached = chance * probability[state]
            follow = chance > 0 and reached >= least[state]
            if follow and reached <= spared and change[state] > 0:
                follow = trigger < flows.shape[1]
                if follow:
                    was, scale = before[state, trigger], rating[sample[state], trigger]
                    needed = change[state] * (scale if scale < np.inf else abs(was))
                    follow = abs(flows[moment, trigger] - was) >= needed * (1 - 1e-5)
            if follow:
                moments[count], triggers[count] = moment, trigger
                count += 1
            else:
                pruned[state] += chance
    return moments[:count], triggers[:count], pruned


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
