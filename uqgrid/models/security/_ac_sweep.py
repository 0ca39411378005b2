"""The AC dispatch and the single outages of a batch of samples."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.ac import ACNetwork, ACOutages, Flow, PostOutageStates
from uqgrid.grid.dc import Outages
from uqgrid.models._specs import OutputSpec

# The share of their size by which results may differ: Newton's method may stop a step apart.
TOLERANCE = 1e-6
DIVERGED = OutputSpec(
    unit="outages",
    alert="the AC flow after some outage diverged, which may mean voltage collapse. Its overloads "
    "were scored by their DC estimate. See the output 'diverged'.",
)

# Scores by name, from the aftermath of some outages and the loadings before and after them. Each is
# one per outage, or one per outage and branch, to be summed over the rated lines that are alive.
Scorer = Callable[[PostOutageStates, Floats, Floats], Mapping[str, Floats]]


@dataclass(frozen=True)
class ACFindings:
    """The findings on a batch, NaN for a sample without a dispatch. Samples are columns.

    Attributes:
        scores: By name, with a row per branch.
        outputs: ``cost``, ``load_shed``, ``spill`` and ``diverged``.
        generation: MW per generator.
    """

    scores: dict[str, Floats]
    outputs: dict[str, Floats]
    generation: Floats


class ACSweep:
    """Holds the solvers of one grid."""

    def __init__(self, outages: Outages, demand_rows: Ints, flow: Flow, limited: bool) -> None:
        from uqgrid.grid.ac import ACDispatcher

        self._circuit, self._flow = ACNetwork(outages.network), flow
        self._dispatcher = ACDispatcher(self._circuit, demand_rows, flow)
        self._contingencies = ACOutages(self._circuit, outages, flow, limited)
        self._lock = threading.Lock()

    def run(
        self, demand: Floats, limits: Floats, ratings: Floats, scorer: Scorer, names: list[str]
    ) -> ACFindings:
        """Dispatch within ``limits``, and score loadings against ``ratings``."""
        circuit, count = self._circuit, demand.shape[1]
        shape = circuit.network.branches, count
        limits, ratings = np.broadcast_to(limits, shape), np.broadcast_to(ratings, shape)
        scores, figures = {name: np.zeros(shape) for name in names}, np.zeros((4, count))
        generation = np.zeros((len(circuit.grid.gen), count))
        findings = figures, generation, *scores.values()
        # Samples that differ in failure rates or wind alone, as many of a search do, share flows.
        first: dict[bytes, int] = {}
        for sample in range(count):
            key = b"".join(values[:, sample].tobytes() for values in (demand, limits, ratings))
            if (twin := first.setdefault(key, sample)) != sample:
                for values in findings:
                    values[:, sample] = values[:, twin]
                continue
            with self._lock:
                found = self._dispatcher.solve(demand[:, sample], limits[:, sample])
                if found is None:
                    for values in findings:
                        values[:, sample] = np.nan
                    continue
                figures[:3, sample] = found.cost, found.shed, found.spill
                generation[:, sample] = found.generation.real
                rating = ratings[:, sample]
                before = circuit.carried(circuit.powers(found.voltage), self._flow) / rating
                for after in self._contingencies.solve(found.voltage, found.demand):
                    figures[3, sample] += after.diverged.sum()
                    counted = after.alive & np.isfinite(rating)
                    for name, score in scorer(after, before, after.carried / rating).items():
                        each = np.where(counted, score, 0).sum(axis=1) if score.ndim > 1 else score
                        scores[name][after.outages, sample] = each
        outputs = dict(zip(("cost", "load_shed", "spill", "diverged"), figures, strict=True))
        return ACFindings(scores, outputs, generation)
