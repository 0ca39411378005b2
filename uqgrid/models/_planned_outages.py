"""The outages that a dispatch plans for: their default probabilities, and those left unsecured."""

import threading
from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import InputError, listing
from uqgrid.grid import Causes

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import OperatingPoint


class PlannedOutages:
    """Puts what a secure or risk-priced dispatch finds into the names of a contingency list."""

    def __init__(self, causes: Causes) -> None:
        self._causes = causes
        self._noted = threading.local()

    def chances(self, outages: Ints) -> Floats:
        """A column of probabilities within an hour, at the grid's and the events' own rates."""
        odds = np.append(np.expm1(self._rates), 1.0)[self._causes.members(outages)]
        return odds.prod(axis=1, keepdims=True) * np.exp(-self._rates.sum())

    @cached_property
    def _rates(self) -> Floats:
        causes, grid = self._causes, self._causes.grid
        known = [grid.failure_rates, grid.generator_failure_rates]
        own = [
            np.full(len(table), np.nan) if rates is None else rates
            for rates, table in zip(known, (grid.branch, grid.gen), strict=True)
        ]
        rates = (
            causes.elements @ np.concatenate(own) / np.maximum(causes.elements.getnnz(axis=1), 1)
        )
        rates[causes.of_listed] = np.where(causes.active[causes.of_listed], causes.listed_rates, 0)
        if (unknown := np.flatnonzero(np.isnan(rates))).size:
            raise InputError(
                f"risk_price needs the rate of {listing(causes.names[c] for c in unknown)}. "
                "Use grid.with_failure_rates or grid.with_generator_failure_rates, and give each "
                "listed event its rate."
            )
        return rates

    def table(self, point: "OperatingPoint") -> dict[str, list[Any]]:
        """The pairs that are not secured, the worst first."""
        lines, outages, samples, excess = (part.tolist() for part in point.unsecured)
        return {
            "sample": samples,
            "outage": [self._causes.name(outage) for outage in outages],
            "branch": [self._causes.grid.branch_names[line] for line in lines],
            "excess": excess,
        }

    def note_unsecured(self, point: "OperatingPoint") -> None:
        """Keep an evaluation's unsecured pairs for its `alerts`, to spare it a second dispatch."""
        vars(self._noted).setdefault("points", []).append((len(point.shed), point.unsecured[:3]))

    def alerts(self, count: int) -> dict[str, int]:
        """What names the pairs of the last ``count`` samples: all of one, or the worst of each."""
        points, worst = vars(self._noted).pop("points", []), Counter[tuple[int, int]]()
        if count == 1 and points and len(points[-1][1][0]):
            lines, outages, _ = points[-1][1]
            return {f"the dispatch left\n{listing(map(self._pair, lines, outages))} overloaded.": 1}
        while points and count > 0:
            size, (lines, outages, samples) = points.pop()
            first = np.unique(samples, return_index=True)[1]
            worst.update(zip(lines[first].tolist(), outages[first].tolist(), strict=True))
            count -= size
        return {
            f"the worst overload that the dispatch left was on\n{self._pair(*pair)}.": samples
            for pair, samples in worst.items()
        }

    def _pair(self, line: int, outage: int) -> str:
        return (
            f"{self._causes.grid.branch_names[line]} after the loss of {self._causes.name(outage)}"
        )
