"""Recognising states that coincide, whatever the order of the trips that led to them."""

from itertools import repeat

import numpy as np

from uqgrid._core.arrays import Ints
from uqgrid.models.cascade._islands import Islands


class Register:
    """The node of each state met so far.

    States coincide if the same branches are energised and all that the controls have done agrees.
    """

    def __init__(self) -> None:
        self._nodes: dict[bytes, int] = {}

    def identify(self, islands: Islands, first: int, room: Ints) -> tuple[Ints, Ints]:
        """Each state's node, or -1 if it is new and finds no room; and the rows of the new nodes.

        New nodes are numbered from ``first``. ``room`` says how many each sample may still have.
        """
        keys, known = _keys(islands), self._nodes
        node = np.fromiter(map(known.get, keys, repeat(-1)), np.intp, len(keys))
        unknown = np.flatnonzero(node < 0)
        left, new = room.tolist(), list[int]()
        samples = islands.states.sample[unknown]
        for row, sample in zip(unknown.tolist(), samples.tolist(), strict=True):
            if left[sample] and keys[row] not in known:
                known[keys[row]] = first + len(new)
                left[sample] -= 1
                new.append(row)
        node[unknown] = [known.get(keys[row], -1) for row in unknown.tolist()]
        return node, np.array(new, np.intp)


def _keys(islands: Islands) -> list[bytes]:
    states = islands.states
    figures = np.column_stack(
        [states.sample, states.split, states.generation, states.exports, states.deviation]
    )
    # To a watt and a microhertz. The offset keeps round numbers away from the edge of a step.
    steps = np.floor(figures * 1e6 + 0.37)
    parts = np.packbits(islands.energised, axis=1), states.stage, steps
    table = np.hstack([np.ascontiguousarray(part).view(np.uint8) for part in parts])
    return table.view(f"V{table.shape[1]}").ravel().tolist()
