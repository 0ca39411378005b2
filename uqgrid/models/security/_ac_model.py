"""What the contingency models share on AC flow."""

import threading
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import InputError, choices
from uqgrid.grid.ac import ACDispatcher, ACNetwork, ACOutages, ACScheduler, Flow, PostOutageStates
from uqgrid.grid.dc.opf import Slopes
from uqgrid.models._declared import name_of
from uqgrid.models._evaluation import with_defaults
from uqgrid.models._specs import OutputSpec
from uqgrid.models._yielding import built_in
from uqgrid.models.security._ac_sweep import ACBatch, BlockFindings, Scorer, ScoreSlopes
from uqgrid.models.security._contingency_model import ContingencyModel
from uqgrid.models.security._severity import Severity

# The share of their size by which results may differ: an iteration may stop a step apart.
TOLERANCE = 1e-6
DIVERGED = OutputSpec(
    unit="outages",
    alert="the AC flow after some outage diverged, which may mean voltage collapse. Its overloads "
    "were scored by their DC estimate. See the output 'diverged'.",
)
BEYOND_LIMITS = OutputSpec(
    unit="outages",
    alert="generators passed their reactive limits after some outage, and so held voltages that "
    "they could not. Set reactive_limits=True to enforce the limits. See the output "
    "'beyond_reactive_limits'.",
)
# The outputs of the dispatch, by what `ACState` calls them.
_FIGURES = {"cost": "cost", "load_shed": "shed", "spill": "spill"}
# Given a block of inputs: the scorer of an output, and what gives its slopes in any further inputs
# once that has seen every outage.
Scoring = Callable[[Mapping[str, Floats]], tuple[Scorer, Callable[[], dict[str, Floats]]]]


class ACModel(ContingencyModel):
    """Can dispatch on AC flow too, and solve that after outages. Subclasses have the settings."""

    if TYPE_CHECKING:
        flow: Flow = "active"
        reactive_limits: bool = False

    def _check_ac(self) -> None:
        if self.dispatch == "secure" or built_in(self).risk_price:
            setting = "risk_price" if built_in(self).risk_price else 'dispatch="secure"'
            raise InputError(
                f"{setting} steers a DC dispatch, and is not offered on AC flow. Use margin, or "
                'give the dispatch to be checked as the input schedule, with dispatch="case".'
            )
        ACNetwork(self._network)

    def _ac_batch(self, x: Mapping[str, Floats], *, share: bool = True) -> ACBatch:
        """The dispatched samples. With ``share``, those that differ in failure rates or wind
        alone, as many of a search do, are solved once."""
        dispatcher, outages = self._ac_solvers()
        demand, ratings = self._demand(x), self._scored_ratings(x)
        own = self._schedule_input(x) if self.dispatch == "case" else self._dispatch_limits(x)
        capacity, usual = self._capacity(x), self._balancer.usual_capacity
        given = [demand, own, usual if capacity is None else capacity, ratings]
        samples, columns = [], np.empty(demand.shape[1], np.intp)
        known: dict[object, int] = {}
        for sample in range(len(columns)):
            values = [array[:, sample % array.shape[1]] for array in given]
            key = b"".join(array.tobytes() for array in values) if share else sample
            if key not in known:
                changed = (values[2] != usual[:, 0]).any()
                samples.append((values[0], values[1], values[2] if changed else None))
            columns[sample] = known.setdefault(key, len(known))
        states = dispatcher.solve(samples)
        solved = np.array([state is not None for state in states])
        columns = np.where(solved, solved.cumsum() - 1, -1)[columns]
        return ACBatch(outages, [state for state in states if state], columns, ratings)

    def _ac_figures(self, batch: ACBatch) -> dict[str, Floats]:
        """The outputs of the dispatch, and the counts to which `count_outages` adds."""
        counts = {name: np.zeros(batch.count) for name in ("diverged", "beyond_reactive_limits")}
        return {name: batch.figure(figure) for name, figure in _FIGURES.items()} | counts

    def _ac_gradient(
        self, x: Mapping[str, Floats], output: str | None, scorings: Mapping[str, Scoring]
    ) -> dict[str, Floats] | None:
        """The slopes of an output of the dispatch or of one in ``scorings``, in every input."""
        x, known = with_defaults(self, x), self._own_outputs
        if (output := output or next(iter(known))) not in known:
            raise InputError(f"{name_of(self)} has no output {output!r}. {choices(output, known)}")
        if output not in scorings and output not in _FIGURES:
            return None
        slopes = {name: np.zeros(values.shape) for name, values in x.items()}
        figures = {} if output in scorings else {_FIGURES[output]: 1.0}
        for rows, block in self._blocks(x):
            batch = self._ac_batch(block, share=False)
            if not batch.failed.all():
                scorer, others = (None, dict) if figures else scorings[output](block)
                found = self._by_input(*batch.slopes(scorer, **figures)) | others()
                for name in found.keys() & slopes.keys():
                    slopes[name][rows] = found[name].reshape(block[name].shape)
            for values in slopes.values():
                values[rows][batch.failed] = np.nan
        return slopes

    def _by_input(self, found: Slopes, rating: Floats) -> dict[str, Floats]:
        """With a row per sample."""
        loads, limits = len(self.grid.loads), 0 if found.limits is None else found.limits
        return {
            "load": found.demand[:loads].T,
            "generation": -found.demand[loads:].T,
            "rating": ((1 - built_in(self).margin) * limits + rating * (self._emergency is None)).T,
            "capacity": found.capacity.T,
        } | ({} if found.schedule is None else {"schedule": found.schedule.T})

    def _ac_solvers(self) -> tuple[ACDispatcher | ACScheduler, ACOutages]:
        """They work in place, so each thread has its own."""
        if not hasattr(own := self._per_thread, "solvers"):
            circuit, limited = ACNetwork(self._network), self.reactive_limits
            dispatcher = (
                ACScheduler(circuit, self._balancer, limited, self._has_costs)
                if self.dispatch == "case"
                else ACDispatcher(
                    circuit,
                    self._demand_rows,
                    self.flow,
                    built_in(self).minimum_outputs,
                    1 - built_in(self).margin,
                )
            )
            typical = dispatcher.typical_voltage
            own.solvers = dispatcher, ACOutages(circuit, self._outages, typical, self.flow, limited)
        return own.solvers

    @cached_property
    def _per_thread(self) -> threading.local:
        return threading.local()


def count_outages(outputs: dict[str, Floats], found: BlockFindings) -> None:
    """Add a block's outages to the counts of `ACModel._ac_figures`."""
    outputs["diverged"] += found.diverged.sum(axis=0)
    beyond = np.zeros(found.diverged.shape, bool)
    pair, sample = found.reactive.values.nonzero()
    beyond[found.reactive.row[pair], sample] = True
    outputs["beyond_reactive_limits"] += beyond.sum(axis=0)


def loading_slopes(
    severity: Severity, loadings: Floats, counted: Bools, before: Floats, weights: Floats | float
) -> tuple[Floats, ScoreSlopes]:
    """The score of each outage and state, and the slopes of their sum with these weights."""
    given = [loadings, np.broadcast_to(before, loadings.shape)][: 1 + severity.uses_before]
    scores = severity(*given) * counted
    return scores.sum(axis=0), ScoreSlopes(*(s * weights for s in severity.slopes(scores, *given)))


def plain_scoring(severity: Severity) -> Scoring:
    """For the sum of the scores of all outages, however likely they are."""

    def scorer(
        after: PostOutageStates, samples: Ints, loadings: Floats, counted: Bools, before: Floats
    ) -> ScoreSlopes:
        return loading_slopes(severity, loadings, counted, before, 1.0)[1]

    return lambda x: (scorer, dict)
