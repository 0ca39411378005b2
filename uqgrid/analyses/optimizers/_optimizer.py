"""The base class of optimizers, and the two that need no feedback from the model."""

from abc import abstractmethod
from typing import Any

import numpy as np
from pydantic import Field

from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.optimizers._boxes import Boxes

_MOST_VERTEX_DIMENSIONS = 20
# Points built at once.
_BLOCK = 2**15


class Optimizer(Frozen):
    """Looks for a model's least and greatest value in each slice.

    Every value that it reports was attained, so a search that stops short gives a range that is
    too narrow, never too wide. A subclass lists its settings as fields and writes `search_boxes`::

        class Diagonal(uq.Optimizer):
            points: int = 11

            def search_boxes(self, boxes):
                for share in np.linspace(0, 1, self.points):
                    unit = np.full((boxes.count, boxes.dimension), share)
                    boxes.evaluate(np.arange(boxes.count), unit)
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # Version 0.1 named the hooks so, and its subclasses keep working.
        for old, new in ("_search", "search_boxes"), ("_improve", "improve_boxes"):
            if old in vars(cls) and getattr(cls, new) is getattr(Optimizer, new):
                setattr(cls, new, vars(cls)[old])

    @abstractmethod
    def search_boxes(self, boxes: Boxes) -> None:
        """Evaluate points in the `Boxes`, which keep track of the extremes."""

    def improve_boxes(self, boxes: Boxes) -> None:
        """Optional: a shorter search, of boxes whose best points are already near the optima."""
        self.search_boxes(boxes)

    def box_workload(self, dimension: int, has_gradient: bool) -> Workload:
        """Optional: a forecast of the work on one box with this many axes."""
        return Workload(evaluations=2)


class Vertices(Optimizer):
    """Evaluates every corner. Exact for a model that is monotone in each input, and only then.

    The cost doubles with each imprecise component, so at most 20 are accepted.
    """

    def search_boxes(self, boxes: Boxes) -> None:
        dimensions = boxes.wide.sum(axis=1)
        if dimensions.max() > _MOST_VERTEX_DIMENSIONS:
            raise InputError(
                f"Vertices would evaluate 2**{dimensions.max()} corners in each slice. "
                "Use CoordinateSearch() or GeneticAlgorithm() for that many imprecise components."
            )
        bit = np.maximum(boxes.wide.cumsum(axis=1) - 1, 0)
        ends = np.cumsum(2**dimensions)
        for start in range(0, ends[-1], _BLOCK):
            index = np.arange(start, min(start + _BLOCK, ends[-1]))
            box = np.searchsorted(ends, index, side="right")
            corner = ends[box] - 1 - index
            boxes.evaluate(box, ((corner[:, None] >> bit[box]) & 1).astype(float))

    def box_workload(self, dimension: int, has_gradient: bool) -> Workload:
        return Workload(evaluations=2 ** min(dimension, _MOST_VERTEX_DIMENSIONS))


class RandomSearch(Optimizer):
    """Evaluates ``samples`` uniform points in each slice. A baseline: in many dimensions it finds
    only a small part of the range."""

    samples: int = Field(default=1000, ge=1, kw_only=False)

    def search_boxes(self, boxes: Boxes) -> None:
        step = max(64 * _BLOCK // (boxes.count * boxes.dimension), 1)
        for start in range(0, self.samples, step):
            count = min(step, self.samples - start)
            box = np.repeat(np.arange(boxes.count), count)
            boxes.evaluate(box, boxes.random(count).reshape(len(box), -1))

    def box_workload(self, dimension: int, has_gradient: bool) -> Workload:
        return Workload(evaluations=self.samples)
