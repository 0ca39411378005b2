"""The cascade model: its inputs, its outputs and its calls."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import GridError, InputError, choices, warn
from uqgrid.models._evaluation import as_rows, check_values
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models.cascade import _cascade_tree
from uqgrid.models.cascade._branch_flows import BranchFlows, branch_flows
from uqgrid.models.cascade._forest import Forest
from uqgrid.models.cascade._rates import estimated_failure_rates
from uqgrid.models.cascade._settings import CascadeSettings
from uqgrid.models.cascade._start import conditions, intact
from uqgrid.models.cascade._states import Conditions
from uqgrid.models.cascade._step import settle
from uqgrid.models.cascade._system import System

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import Dispatcher

# Samples times states times branches that are held at once.
_BLOCK_ENTRIES = 2**21

_ALERTS = {
    "inconclusive": "the pruned cascades could outweigh the risk found. Read 'risk' together with "
    "'risk_bound'. To prune less, raise max_states, or lower min_flow_change and min_probability.",
    "load_shed": "load was shed before any trip, because the dispatch could not serve it. That "
    "load is no part of the risk, so read the risk together with 'load_shed'.",
    "spill": "generation was spilled before any trip, because the dispatch could not place it.",
}


class CascadeModel(CascadeSettings):
    """The expected load lost to cascading outages within an hour (Köck, Renner and Stadler).

    From the dispatch, an event tree follows random, immediate and delayed branch trips through
    islanding, frequency control and redispatch, the most probable states first. Any budget gives
    a lower and an upper bound on the risk. `explore` gives the details for one condition.

    Inputs, which default to the grid's own values: ``load`` (the forecast, in MW per load bus),
    ``rating`` (MW per branch) and ``failure_rate`` (per branch and hour, which is taken as the
    probability of a random trip).

    Outputs: ``risk`` (MW), ``initial_risk`` (its share by the branch that trips first),
    ``intact_probability``, ``explored_probability``, ``risk_bound`` (MW, if all that was pruned
    ends in a total blackout), ``inconclusive`` (1 where that is over twice the risk),
    ``load_shed`` and ``spill`` (MW given up before any trip, where no dispatch is feasible).

    Args:
        grid: Needs ratings and failure rates, unless they come as inputs.
        dispatch: "opf" for the DC optimal power flow, or "case" for the file's schedule, with its
            imbalance shared by Pmax.
        estimate_failure_rates: Use rates estimated from each branch's voltage and reactance, by
            analogy with the RTS-24, in place of the grid's.
        load_std: The forecast error in MW: one number, or one per load bus.
        relative_load_std: Or the same as a share of the grid's own loads: 0.05 is 5 %.
        generation_std: The forecast error in MW: one per generator, or one number for all whose
            Pmax is above 0.
        correlation: Of those errors. One number holds among the loads and among the generators.
            A matrix covers the load buses, or those followed by the generators.
        delayed_loading: The flow over rating at which redispatch and delayed trips begin.
        immediate_loading: That at which protection trips at once: one number, or one per branch.
        simultaneous_probability: Branches at least this likely to trip do so together.
        max_states: The budget: how many distinct states to explore per sample.
        min_probability: A less probable sequence of trips is pruned.
        min_flow_change: A second trip, and any later one, is pruned unless the last trip changed
            that branch's flow by this share of its rating. (0, 0) prunes none.
        filter_probability: That filter spares sequences more probable than this. 1 spares none.
        primary_control: Whether generators answer the frequency. Loads do in any case.
        nominal_frequency: Hz.
        droop: As a share: one number, or one per generator, with inf for one that takes no part.
        self_regulation: The share by which load changes per Hz.
        frequency_limits: The Hz off nominal beyond which an island blacks out.
        load_shedding: Whether under-frequency relays shed load.
        shedding_stages: For each stage, the Hz off nominal and the share of load that it sheds.
        collapse_imbalance: An island collapses at once if its imbalance passes this share of its
            generators' Pmax.
        secondary_control: Whether zones restore their exchanges while the grid has not split.
        zones: The bus table's column "area" or "zone", or a zone number per bus.
        redispatch: Whether the operator eases overloads before delayed trips.
    """

    def evaluate(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        count, branches = len(x["load"]), len(self.grid.branch)
        outputs: dict[str, Floats] = {
            name: np.full((count, branches) if spec.labels else count, np.nan)
            for name, spec in CascadeModel.output_specs(self).items()
        }
        states = min(self.max_states, 2 ** min(branches, 30))
        step = max(_BLOCK_ENTRIES // (states * (branches + 32)), 1)
        for first in range(0, count, step):
            start = self._conditions({name: x[name][first : first + step] for name in x})
            if (solved := np.flatnonzero(~np.isnan(start.shed))).size:
                found = self._outcomes(start[solved])
                for name, values in outputs.items():
                    values[first + solved] = found[name]
        return outputs

    def explore(
        self,
        *,
        load: ArrayLike | None = None,
        rating: ArrayLike | None = None,
        failure_rate: ArrayLike | None = None,
    ) -> _cascade_tree.CascadeTree:
        """The cascades, blackout sizes and bounds of one condition, by default the grid's own."""
        start = self._condition(load=load, rating=rating, failure_rate=failure_rate)
        tree = _cascade_tree.explore(Forest(self._system, start), self._flows(start, (), True))
        if tree.risk_bound > 2 * tree.risk:
            warn(
                f"With a risk of {tree.risk:.3g} MW and a bound of {tree.risk_bound:.3g} MW after "
                f"{tree.states:,} states, {_ALERTS['inconclusive']}"
            )
        return tree

    def branch_flows(
        self,
        *,
        load: ArrayLike | None = None,
        rating: ArrayLike | None = None,
        outages: str | Iterable[str] = (),
    ) -> BranchFlows:
        """The probabilistic DC flow of one condition alone, which needs no failure rates.

        With ``outages``, given as branch names, these are the flows seconds after those trip: after
        islanding, primary control and load shedding, and before the slower controls.
        """
        rates = self.input_specs()["failure_rate"].default
        start = self._condition(
            load=load,
            rating=self.grid.ratings if rating is None else rating,
            failure_rate=np.zeros(len(self.grid.branch)) if rates is None else rates,
            need_ratings=False,
        )
        return self._flows(
            start, [outages] if isinstance(outages, str) else outages, rates is not None
        )

    def input_specs(self) -> Mapping[str, InputSpec]:
        grid, branches = self.grid, self.grid.branch_names
        return {
            "load": InputSpec(
                unit="MW", labels=grid.bus_labels(grid.load_buses), default=grid.loads
            ),
            "rating": self._rating_spec(True, "so none would trip from its loading"),
            "failure_rate": InputSpec(
                unit="1/h",
                labels=branches,
                default=self._failure_rates,
                minimum=0,
                remedy=f"{grid.name} has no failure rates. Give one per branch and hour as that "
                'input, use grid.with_failure_rates(rates, per="year"), or have them estimated '
                "with estimate_failure_rates=True.",
            ),
        }

    def output_specs(self) -> Mapping[str, OutputSpec]:
        return {
            "risk": OutputSpec(unit="MW"),
            "initial_risk": OutputSpec(unit="MW", labels=self.grid.branch_names),
            "intact_probability": OutputSpec(),
            "explored_probability": OutputSpec(),
            "risk_bound": OutputSpec(unit="MW"),
            "inconclusive": OutputSpec(alert=_ALERTS["inconclusive"]),
            "load_shed": OutputSpec(unit="MW", alert=_ALERTS["load_shed"]),
            "spill": OutputSpec(unit="MW", alert=_ALERTS["spill"]),
        }

    def _outcomes(self, start: Conditions) -> dict[str, Floats]:
        forest = Forest(self._system, start)
        while forest.grow():
            pass
        totals = forest.totals()
        return totals | {
            "initial_risk": forest.initial_risk(),
            "inconclusive": (totals["risk_bound"] > 2 * totals["risk"]).astype(float),
            "load_shed": start.shed,
            "spill": start.spill,
        }

    def _flows(self, start: Conditions, outages: Iterable[str], rates_known: bool) -> BranchFlows:
        states, names = intact(self._system, start), self.grid.branch_names
        for name in outages:
            if name not in names:
                raise InputError(f"outages: there is no branch {name!r}. {choices(name, names)}")
            states.tripped[0, names.index(name)] = self.grid.in_service[names.index(name)]
        return branch_flows(start, settle(self._system, start, states)[0], rates_known=rates_known)

    def _conditions(self, x: Mapping[str, Floats], need_ratings: bool = True) -> Conditions:
        grid, rating = self.grid, self._limits(x["rating"].T).T
        if need_ratings and not np.isfinite(rating[:, grid.in_service]).any(axis=1).all():
            raise InputError("No branch has a rating, so none could overload. Give some in MW.")
        return conditions(self._system, self._dispatcher, x["load"], rating, x["failure_rate"])

    def _condition(self, need_ratings: bool = True, **inputs: ArrayLike | None) -> Conditions:
        """One condition, checked as a call of the model is."""
        specs = self.input_specs()
        x = {k: as_rows(k, value, specs[k]) for k, value in inputs.items() if value is not None}
        self.check_input_sizes({name: a.shape[1] if a.ndim > 1 else None for name, a in x.items()})
        for name, spec in specs.items():
            rows = x.setdefault(name, np.atleast_2d(spec.default))
            if len(rows) != 1:
                raise InputError(
                    f"{name} has {len(rows)} rows. Give one condition, or call the model itself."
                )
            check_values(name, rows, spec, lambda row: "this condition")
        start = self._conditions(x, need_ratings)
        if np.isnan(start.shed[0]):
            raise GridError(
                f"{self.grid.name}: no dispatch was found, even with load shed. Check that the "
                "generators and ratings allow for what phase shifters and shunts draw."
            )
        for name, amount in (("load_shed", start.shed[0]), ("spill", start.spill[0])):
            if amount:
                warn(f"In {self.grid.name}, {amount:,.6g} MW of {_ALERTS[name]}")
        return start

    def forget_samples(self) -> None:
        self.__dict__.pop("_dispatcher", None)

    @cached_property
    def _system(self) -> System:
        return System(self)

    @cached_property
    def _failure_rates(self) -> Floats | None:
        if self.estimate_failure_rates:
            return estimated_failure_rates(self.grid)
        return self.grid.failure_rates

    @cached_property
    def _dispatcher(self) -> "Dispatcher | None":
        from uqgrid.grid.dc.opf import Dispatcher

        if self.dispatch == "case":
            return None
        return Dispatcher(self._system.network, self.grid.load_rows)
