"""A batch at its least-cost dispatch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid._costs import CostCurves
from uqgrid.grid.dc.opf._active_set import MOST_LENIENCE
from uqgrid.grid.dc.opf._adjoint import Adjoint
from uqgrid.grid.dc.opf._limits import SECURE, Conditions, Limits
from uqgrid.grid.dc.opf._point import OperatingPoint, Slopes, Weights
from uqgrid.grid.dc.opf._stage import Stage

# Limits times samples worked on at once.
_BLOCK_ENTRIES = 2**21


@dataclass(frozen=True)
class Solved:
    """Some samples in one stage: a column of variables and flows, and a `BindingSet`, for each."""

    stage: Stage
    x: Floats
    flows: Floats
    faces: Any
    infeasible: Bools

    @classmethod
    def joined(cls, parts: list["Solved"]) -> "Solved":
        names = "x", "flows", "faces", "infeasible"
        arrays = [np.concatenate([getattr(part, name) for part in parts], -1) for name in names]
        return cls(parts[0].stage, *arrays)

    def update(self, samples: Bools, other: "Solved") -> None:
        self.x[:, samples], self.flows[:, samples] = other.x, other.flows
        self.faces[samples], self.infeasible[samples] = other.faces, other.infeasible

    def quantities(self) -> Floats:
        """The flows, and then the generators' outputs."""
        return np.vstack([self.flows, self.stage.generation(self.x)])


class Dispatch(OperatingPoint):
    """A batch at its least-cost dispatch.

    Args:
        ratings: The limits that the intact grid was given.
        normal, relieved: All samples without relief, and those that needed it.
        pairs: All limits after outages that any of the samples reach.
    """

    def __init__(
        self,
        given: Conditions,
        ratings: Floats,
        normal: Solved,
        relieved: Solved | None,
        pairs: Limits,
        costs: CostCurves,
    ) -> None:
        self.given, self.ratings, self.pairs, self.costs = given, ratings, pairs, costs
        self.normal, self.relieved, self.needy = normal, relieved, normal.infeasible
        self.demand, self.capacity = given.demand, given.capacity
        self.x, self.flows = normal.x, normal.flows
        self.shed, self.spill = 0 * np.abs(self.flows[0]), 0 * np.abs(self.flows[0])
        if relieved is not None:
            size, needy = len(self.x), self.needy
            relief, sign = relieved.x[size:], relieved.stage.variables.sign[size:]
            relief[np.abs(relief) <= relieved.stage.tolerance] = 0
            self.x[:, needy], self.flows[:, needy] = relieved.x[:size], relieved.flows
            self.shed[needy], self.spill[needy] = (sign > 0) @ relief, (sign < 0) @ relief

    @cached_property
    def generation(self) -> Floats:
        output = self.normal.stage.generation(self.x)
        if self.relieved is not None:
            output[:, self.needy] = self.relieved.stage.generation(self.relieved.x)
        return output

    @cached_property
    def served(self) -> Floats:
        if self.relieved is None:
            return self.demand
        served, x = self.demand.copy(), self.relieved.x
        shed, spilled = np.split(x[len(x) - 2 * len(served) :], 2)
        served[:, self.needy] += spilled - shed
        return served

    @property
    def cost(self) -> Floats:
        return self.normal.stage.supply.cost(self.x) + 0 * self.shed

    @property
    def insecurity(self) -> Floats:
        _, _, sample, excess = self.unsecured
        return np.bincount(sample, excess, len(self.shed)) + 0 * self.shed

    @cached_property
    def unsecured(self) -> tuple[Ints, Ints, Ints, Floats]:
        pair, sample, excess = self.passed(SECURE)
        order = np.argsort(-excess, kind="stable")
        pair = pair[order]
        return self.pairs.line[pair], self.pairs.outage[pair], sample[order], excess[order]

    def passed(self, kind: int) -> tuple[Ints, Ints, Floats]:
        """The limits of a kind that are passed: which, in which sample, and by how many MW."""
        found = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]
        chosen = np.flatnonzero(self.pairs.kind == kind)
        quantities = np.vstack([self.flows, self.generation]) if chosen.size else self.flows
        step = max(_BLOCK_ENTRIES // len(self.shed), 1)
        for start in range(0, len(chosen), step):
            some = chosen[start : start + step]
            limits = self.pairs[some]
            excess = limits.flows(quantities, self.given.shift) - limits.bounds(self.given)[1]
            pair, sample = (excess > MOST_LENIENCE * self.normal.stage.tolerance).nonzero()
            found.append((some[pair], sample, excess[pair, sample]))
        pair, sample, excess = map(np.concatenate, zip(*found, strict=True))
        return pair, sample, excess

    def slopes(self, weights: Weights) -> Slopes:
        return Adjoint(self, weights).slopes()
