"""A model's outputs, collected and added up block by block."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints, read_only
from uqgrid.analyses._estimate import mean_of
from uqgrid.analyses.propagation.chronology._steps import Block
from uqgrid.inputs import Estimate
from uqgrid.models import OutputSpec

# Steps times components of a breakdown whose values at each step are kept unasked.
_MOST_DETAILS = 2**22


class Sums:
    """The outputs at each of ``count`` steps and their totals, in memory that grows with those."""

    def __init__(self, count: int, specs: Mapping[str, OutputSpec]) -> None:
        self._count, self._specs = count, specs
        self._replicates = {spec.replicates for spec in specs.values()}
        self._kept: dict[str, Floats] = {}
        self._sums: dict[str, Any] = {}
        self._variances: dict[str, Any] = {}
        # Per breakdown and step, the greatest component, or -1 if none is above 0.
        self._greatest: dict[str, Ints] = {}

    def add(self, block: Block, y: Mapping[str, Floats], keep: Collection[str]) -> None:
        """Take in the outputs for a block. A large breakdown is kept only if it is in ``keep``."""
        hours, draws = block.timeline.hours[block.steps], block.draws
        for name, rows in y.items():
            spec = self._specs.get(name, OutputSpec())
            each = rows.reshape(len(block.steps), draws, *rows.shape[1:])
            with np.errstate(invalid="ignore"):
                mean = each.mean(axis=1) if draws > 1 else rows
                self._sums[name] = self._sums.get(name, 0) + hours @ mean
                spread = hours**2 @ each.var(axis=1, ddof=1) / draws if draws > 1 else 0.0
            self._variances[name] = self._variances.get(name, 0) + spread
            if name in self._replicates:
                continue
            if name in keep or not spec.detail or self._count * mean[0].size <= _MOST_DETAILS:
                if name not in self._kept:
                    self._kept[name] = np.empty((self._count, *mean.shape[1:]))
                self._kept[name][block.steps] = mean
            if spec.labels and mean.ndim > 1:
                greatest = self._greatest.setdefault(name, np.empty(self._count, np.intp))
                greatest[block.steps] = np.where(mean.max(axis=1) > 0, mean.argmax(axis=1), -1)

    def outputs(self) -> dict[str, Floats]:
        """The outputs that are kept, with a row per step."""
        return {name: read_only(values) for name, values in self._kept.items()}

    def totals(self) -> dict[str, Any]:
        """An `Estimate` for each output that is one number, and an array for each vector."""
        return {name: self._total(name) for name in self._sums if name not in self._replicates}

    def _total(self, name: str) -> Any:
        """With the error of the draws, and with the model's own, which all steps share."""
        if np.ndim(total := self._sums[name]):
            return read_only(total)
        replicates = self._sums.get(self._specs.get(name, OutputSpec()).replicates)
        own = Estimate(0, 0) if replicates is None else mean_of(replicates)
        error = float(np.sqrt(self._variances[name] + own.std_error**2))
        if not own.std_error > 0:
            return Estimate(total, error)
        # Few replicates make Student's interval wider than the normal one.
        radius = (own.ends[1] - own) * error / own.std_error
        return Estimate(total, error, (float(total - radius), float(total + radius)))

    def leaders(self, steps: Sequence[int]) -> dict[str, tuple[str, ...]]:
        """Per labelled vector, its greatest component at each of some steps."""
        found = {}
        for name, greatest in self._greatest.items():
            labels = [*map(str, self._specs[name].labels or ()), ""]
            if any(names := tuple(labels[greatest[step]] for step in steps)):
                found[name] = names
        return found
