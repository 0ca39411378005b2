"""A genetic algorithm on DEAP's operators, with a population for each end of each slice."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Bools, Floats
from uqgrid.analyses.optimizers._boxes import Boxes, scores
from uqgrid.analyses.optimizers._coordinate import CoordinateSearch, explore, finish
from uqgrid.analyses.optimizers._optimizer import Optimizer

_CROSSOVER = 0.8
_MUTATION = 0.5
_TOURNAMENT = 3
# Polynomial mutation's crowding degree: low, for long jumps.
_CROWDING = 1.0
# With this many axes along which the output both rises and falls, one search can miss a regime.
# Such a box is searched afresh until a search agrees with the best so far, to a share of the range.
_RUGGED = 20
_REPEATS = 3
_AGREEMENT = 2e-3

_RANDOM_LOCK = threading.Lock()


class GeneticAlgorithm(Optimizer):
    """Evolves each slice's minimum and maximum with DEAP.

    It uses tournament selection, uniform crossover and polynomial mutation, and keeps the best
    individual. One model call evaluates a generation of many slices.

    Args:
        population: Individuals for each end of each slice.
        generations: How often they breed.
        refine: Whether coordinate search seeds the population and polishes the winner. Without it
            this is Rocchetta and Patelli's method, which finds too narrow a range in many
            dimensions.
    """

    population: int = Field(default=20, ge=2, kw_only=False)
    generations: int = Field(default=10, ge=1, kw_only=False)
    refine: bool = Field(default=True, kw_only=False)

    def search_boxes(self, boxes: Boxes) -> None:
        self._search_once(boxes)
        rows = np.flatnonzero((boxes.unsettled.sum(axis=1) >= _RUGGED) & ~boxes.failed)
        for _ in range(_REPEATS):
            if rows.size:
                rows = rows[boxes.repeat(self._search_once, rows) > _AGREEMENT]

    def _search_once(self, boxes: Boxes) -> None:
        unit = np.tile(boxes.random(self.population), (2, 1, 1))
        if not self.refine:
            self._evolve(boxes, unit, boxes.wide)
            return
        seeds = 4 * self.population // 5
        walkers, unsettled = explore(boxes, seeds), boxes.unsettled
        unit[:, :seeds] = walkers.unit.reshape(len(unit), seeds, -1)
        # Evolution spends its effort on the axes whose best end is in doubt, if there are any.
        genes = np.where(unsettled.any(axis=1, keepdims=True), unsettled, boxes.wide)
        unit[:, seeds:] = np.where(np.tile(genes, (2, 1))[:, None], unit[:, seeds:], unit[:, :1])
        self._evolve(boxes, unit, genes)
        finish(boxes)

    def improve_boxes(self, boxes: Boxes) -> None:
        if self.refine:
            CoordinateSearch().improve_boxes(boxes)
        else:
            self.search_boxes(boxes)

    def _evolve(self, boxes: Boxes, unit: Floats, genes: Bools) -> None:
        """Breed the populations in ``unit``, minima first, along each box's ``genes`` axes."""
        box, sign = np.tile(np.arange(boxes.count), 2), np.repeat([-1.0, 1.0], boxes.count)
        axes = [np.flatnonzero(genes[each]) for each in box]
        seeds = np.array([rng.integers(2**62, size=self.generations) for rng in boxes.rngs])
        score = np.zeros(unit.shape[:2])
        changed = np.ones(score.shape, bool)
        for generation in range(self.generations + 1):
            owner = changed.nonzero()[0]
            score[changed] = scores(sign[owner], boxes.evaluate(box[owner], unit[changed]))
            if generation == self.generations:
                break
            fitness = boxes.gains(box[:, None], score, score.max(axis=1, keepdims=True)).tolist()
            changed[:] = False
            with _borrowed_random():
                for tribe, own in enumerate(axes):
                    if own.size:
                        random.seed(int(seeds[box[tribe], generation]) + int(sign[tribe] > 0))
                        parents, children = _breed(unit[tribe][:, own].tolist(), fitness[tribe])
                        unit[tribe], score[tribe] = unit[tribe, parents], score[tribe, parents]
                        changed[tribe] = (unit[tribe][:, own] != children).any(axis=1)
                        unit[tribe][:, own] = children


class _Individual(list[float]):
    """A genome as DEAP's operators take it, with the row that it came from."""

    __slots__ = ("fitness", "row")
    fitness: float
    row: int


def _breed(genomes: list[list[float]], fitness: list[float]) -> tuple[list[int], list[list[float]]]:
    """One generation: the row of each child's first parent, and the children."""
    from deap import tools

    population = [_Individual(genome) for genome in genomes]
    for row, individual in enumerate(population):
        individual.fitness, individual.row = fitness[row], row
    parents = tools.selBest(population, 1)
    parents += tools.selTournament(population, len(population) - 1, _TOURNAMENT)
    children = [list(parent) for parent in parents]
    for one, other in zip(children[1::2], children[2::2], strict=False):
        if random.random() < _CROSSOVER:
            tools.cxUniform(one, other, 0.5)
    for child in children[1:]:
        if random.random() < _MUTATION:
            tools.mutPolynomialBounded(child, _CROWDING, 0.0, 1.0, min(2 / len(child), 1.0))
    return [parent.row for parent in parents], children


@contextmanager
def _borrowed_random() -> Iterator[None]:
    """DEAP draws from the ``random`` module, whose state belongs to the caller."""
    with _RANDOM_LOCK:
        state = random.getstate()
        try:
            yield
        finally:
            random.setstate(state)
