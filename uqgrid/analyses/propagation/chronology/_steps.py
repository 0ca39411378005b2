"""All steps of a study's time series, in blocks that the model evaluates at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.analyses.execution import Run
from uqgrid.analyses.propagation._monte_carlo import block_rows
from uqgrid.inputs import LEVELS, InputSpace, Timeline


def drawn_inputs(space: InputSpace) -> list[str]:
    """The inputs that vary by chance even when the step is given."""
    return [
        name
        for name, item in space.inputs.items()
        if (space.series[name].has_random_error if name in space.series else item.is_random)
    ]


@dataclass(frozen=True)
class Block:
    """Some steps in a row, each with ``draws`` rows of levels.

    Attributes:
        weights: The hours that each row stands for.
    """

    timeline: Timeline
    steps: Ints
    draws: int
    levels: Floats

    @property
    def weights(self) -> Floats:
        return np.repeat(self.timeline.hours[self.steps] / self.draws, self.draws)

    def name(self, row: int) -> str:
        """What an error message calls a row."""
        return self.timeline.label(self.steps[row // self.draws])


def blocks(run: Run, draws: int) -> Iterator[Block]:
    """The steps in order. Each call gives the same levels."""
    space = run.space
    assert space.timeline
    width, size = int(space.random.sum()), max(block_rows(run) // draws, 1)
    place = space.random.cumsum() - 1
    streams = [(place[space.columns[n]], run.rng("input", n)) for n in drawn_inputs(space)]
    for start in range(0, space.timeline.count, size):
        steps = np.arange(start, min(start + size, space.timeline.count))
        levels = np.full((len(steps) * draws, width), 0.5)
        for columns, rng in streams:
            levels[:, columns] = np.clip(rng.random((len(levels), len(columns))), *LEVELS)
        yield Block(space.timeline, steps, draws, space.couple(levels, steps.repeat(draws)))
