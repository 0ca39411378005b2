"""The default search: a genetic algorithm, seeded and polished by a climb."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Bools
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.optimizers._boxes import Boxes
from uqgrid.analyses.optimizers._coordinate import CoordinateSearch, search_axes
from uqgrid.analyses.optimizers._evolution import evolve
from uqgrid.analyses.optimizers._gradient import GradientSearch
from uqgrid.analyses.optimizers._optimizer import Optimizer
from uqgrid.analyses.optimizers._regimes import cross_regimes
from uqgrid.analyses.optimizers._walkers import (
    Walkers,
    best_walkers,
)

# With this many axes along which the output both rises and falls, one search can miss a regime.
# Such a box is searched afresh until a search agrees with the best so far, to a share of the range.
_RUGGED = 20
_REPEATS = 3
_AGREEMENT = 2e-3
# Breeding ends after this many generations in a row without a gain.
_PATIENCE = 4


class GeneticAlgorithm(Optimizer):
    """Evolves each slice's minimum and maximum with DEAP.

    It uses tournament selection, uniform crossover and polynomial mutation, and keeps the best
    individual. One model call evaluates a generation of many slices.

    Args:
        population: Individuals for each end of each slice. Four fifths as many starts seed them.
        generations: How often they breed at most.
        refine: Whether a climb seeds the population and polishes the winner: along the model's
            ``gradient`` if it has one, and else along the axes. Without it this is Rocchetta and
            Patelli's method, which finds too narrow a range in many dimensions.
    """

    population: int = Field(default=20, ge=2, kw_only=False)
    generations: int = Field(default=10, ge=1, kw_only=False)
    refine: bool = Field(default=True, kw_only=False)

    def search_boxes(self, boxes: Boxes) -> None:
        if not self.refine:
            unit = np.tile(boxes.random(self.population), (2, 1, 1))
            evolve(boxes, unit, np.tile(boxes.wide, (2, 1)), self.generations, self.generations + 1)
            return
        if boxes.has_gradient and boxes.experience:
            # The optima of other boxes take the place of half the starts, and of the repeats.
            self._follow_slopes(boxes, 2)
            return
        rows = np.flatnonzero(self._search_once(boxes) & ~boxes.failed)
        for repeat in range(_REPEATS):
            if rows.size:
                # Differences can follow slopes too, and find what the axes do not show.
                search = self._search_once if repeat % 2 else self._follow_slopes
                boxes.doubt[rows] = apart = boxes.repeat(search, rows)
                rows = rows[(apart > _AGREEMENT) | (boxes.scattered[rows] > repeat)]

    def box_workload(self, dimension: int, has_gradient: bool) -> Workload:
        population, setting = self.population, f"population = {self.population:,}"
        if self.refine and not has_gradient:
            work = CoordinateSearch(4 * population // 5).box_workload(dimension, False)
            return replace(work, setting=setting)
        each = 15 if self.refine else 2 + 1.4 * self.generations
        memory = 64 * population * dimension
        return Workload(evaluations=each * population, memory=memory, setting=setting)

    def improve_boxes(self, boxes: Boxes) -> None:
        if not self.refine:
            self.search_boxes(boxes)
        else:
            (GradientSearch if boxes.has_gradient else CoordinateSearch)().improve_boxes(boxes)

    def _follow_slopes(self, boxes: Boxes, thrift: int = 1) -> Bools:
        starts, population = 4 * self.population // 5 // thrift, self.population // thrift
        return cross_regimes(boxes, max(starts, 1), max(population, 2), self.generations)

    def _search_once(self, boxes: Boxes) -> Bools:
        """Says in which boxes another search might find more."""
        if boxes.has_gradient:
            return self._follow_slopes(boxes)
        plain = search_axes(boxes, 4 * self.population // 5, self._breed)
        boxes.apply(self._mutate, plain & (boxes.extremes[0] < boxes.extremes[1]))
        return np.asarray(boxes.unsettled.sum(axis=1) >= _RUGGED) | (boxes.scattered > 0)

    def _breed(self, boxes: Boxes, walkers: Walkers) -> None:
        """Breed from the walkers, along the axes whose best end is in doubt if there are any."""
        unsettled, ends = boxes.unsettled, 2 * boxes.count
        genes = np.where(unsettled.any(axis=1, keepdims=True), unsettled, boxes.wide)
        genes = np.tile(genes, (2, 1))
        seeds = walkers.unit.reshape(ends, -1, boxes.dimension)
        drawn = np.tile(boxes.random(self.population - seeds.shape[1]), (2, 1, 1))
        unit = np.hstack([seeds, np.where(genes[:, None], drawn, seeds[:, :1])])
        score = np.c_[walkers.score.reshape(ends, -1), np.full(drawn.shape[:2], np.nan)]
        evolve(boxes, unit, genes, self.generations, _PATIENCE, score=score)

    def _mutate(self, boxes: Boxes) -> None:
        """Test optima that seem plain with a generation of their mutants."""
        best = best_walkers(boxes)
        unit, score = (np.repeat(a[:, None], self.population, 1) for a in (best.unit, best.score))
        evolve(boxes, unit, boxes.wide[best.box], self.generations, 1, score=score)
        gained = boxes.gains(best.box, best_walkers(boxes).score, best.score) > 0
        boxes.apply(CoordinateSearch().improve_boxes, gained.reshape(2, -1).max(axis=0))
