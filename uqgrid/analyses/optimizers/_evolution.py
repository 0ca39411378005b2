"""Breeding with DEAP's operators, in a population for each end of each box."""

import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.optimizers._boxes import Boxes, scores

_CROSSOVER = 0.8
_MUTATION = 0.5
_TOURNAMENT = 3
# Polynomial mutation's crowding degree: low, for long jumps.
_CROWDING = 1.0
_HUGE = 1e300


def evolve(
    boxes: Boxes,
    genomes: Floats,
    genes: Bools,
    generations: int,
    patience: int,
    *,
    score: Floats | None = None,
    assess: Callable[[Ints, Floats], Floats] | None = None,
) -> None:
    """Breed populations until ``patience`` generations in a row have brought them no gain.

    Args:
        genomes: Populations by individuals by genes; those for the minima come first.
        genes: Those that may change in each population.
        score: The individuals' scores; NaN where they are not known.
        assess: Takes each individual's population and its genome, and gives its score. Without
            it a genome is a point of the box.
    """
    box, sign = np.tile(np.arange(boxes.count), 2), np.repeat([-1.0, 1.0], boxes.count)
    axes = [np.flatnonzero(own) for own in genes]
    seeds = np.tile([rng.integers(2**62) for rng in boxes.rngs], 2) + (sign > 0) * generations
    score = np.full(genomes.shape[:2], np.nan) if score is None else score
    best, stale = np.full(len(box), -_HUGE), np.zeros(len(box), np.intp)
    score[np.isnan(score) & ~genes.any(axis=1, keepdims=True)] = -_HUGE
    for generation in range(generations + 1):
        owner = (changed := np.isnan(score)).nonzero()[0]
        if assess:
            score[changed] = assess(owner, genomes[changed])
        else:
            score[changed] = scores(sign[owner], boxes.evaluate(box[owner], genomes[changed]))
        top = score.max(axis=1)
        stale, best = np.where(boxes.gains(box, top, best) > 0, 0, stale + 1), np.fmax(best, top)
        going = np.flatnonzero((stale < patience) & genes.any(axis=1))
        if generation == generations or not going.size:
            break
        fitness = boxes.gains(box[:, None], score, top[:, None]).tolist()
        with _own_random() as rng:
            for tribe in going:
                rng.seed(int(seeds[tribe]) + generation)
                own = axes[tribe]
                parents, children = _breed(genomes[tribe][:, own].tolist(), fitness[tribe], rng)
                genomes[tribe], score[tribe] = genomes[tribe, parents], score[tribe, parents]
                score[tribe, (genomes[tribe][:, own] != children).any(axis=1)] = np.nan
                genomes[tribe][:, own] = children


class _Individual(list[float]):
    """A genome as DEAP's operators take it, with the row that it came from."""

    __slots__ = ("fitness", "row")
    fitness: float
    row: int


def _breed(
    genomes: list[list[float]], fitness: list[float], rng: random.Random
) -> tuple[list[int], Floats]:
    """One generation: the row of each child's first parent, and the children."""
    from deap import tools

    population = [_Individual(genome) for genome in genomes]
    for row, individual in enumerate(population):
        individual.fitness, individual.row = fitness[row], row
    parents = tools.selBest(population, 1)
    parents += tools.selTournament(population, len(population) - 1, _TOURNAMENT)
    children = [list(parent) for parent in parents]
    for one, other in zip(children[1::2], children[2::2], strict=False):
        if rng.random() < _CROSSOVER:
            tools.cxUniform(one, other, 0.5)
    for child in children[1:]:
        if rng.random() < _MUTATION:
            tools.mutPolynomialBounded(child, _CROWDING, 0.0, 1.0, min(2 / len(child), 1.0))
    return [parent.row for parent in parents], np.array(children)


class _ThreadRandom(threading.local):
    """Stands in for the ``random`` module, except for what a thread has set on it."""

    def __getattr__(self, name: str) -> Any:
        return getattr(random, name)


_LOCK = threading.Lock()


@contextmanager
def _own_random() -> Iterator[random.Random]:
    """A generator that DEAP's operators use in this thread.

    They draw from the ``random`` module, whose state belongs to the caller and to other threads.
    """
    from deap.tools import crossover, mutation, selection

    rng, stand_in = random.Random(0), _ThreadRandom()
    vars(stand_in).update(random=rng.random, choice=rng.choice)
    with _LOCK:
        try:
            crossover.random = mutation.random = selection.random = stand_in
            yield rng
        finally:
            crossover.random = mutation.random = selection.random = random
