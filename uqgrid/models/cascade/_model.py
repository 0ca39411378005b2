"""The cascade model: its inputs, its outputs and its calls."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import GridError, InputError, choices, warn
from uqgrid.grid import Causes
from uqgrid.models._evaluation import as_rows, check_values, with_defaults
from uqgrid.models._explanation import Explanation
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models._yielding import built_in
from uqgrid.models.cascade import _cascade_tree
from uqgrid.models.cascade._branch_flows import BranchFlows, branch_flows, flow_covariance
from uqgrid.models.cascade._explanation import explain, in_words, round_sizes
from uqgrid.models.cascade._findings import Findings
from uqgrid.models.cascade._forest import Forest
from uqgrid.models.cascade._outputs import ALERTS, output_specs, outputs_of
from uqgrid.models.cascade._paths import LossSums
from uqgrid.models.cascade._rates import estimated_failure_rates, rate_specs, trigger_rates
from uqgrid.models.cascade._settings import CascadeSettings
from uqgrid.models.cascade._start import conditions, intact
from uqgrid.models.cascade._states import StartConditions, States
from uqgrid.models.cascade._step import settle
from uqgrid.models.cascade._system import System, trigger_names

# Samples times states times branches that are held at once.
_BLOCK_ENTRIES = 2**21
# An explanation shares the effort of a few conditions among many.
_MOST_EXPLAINED, _EFFORT, _LEAST_EFFORT = 50, 5, 100


class CascadeModel(CascadeSettings):
    """The expected load lost to cascading outages within an hour (Köck, Renner and Stadler).

    From the dispatch, an event tree follows random, immediate and delayed branch trips through
    islanding, frequency control and redispatch, the most probable states first. Paths are then
    sampled on from what it prunes. `explore` gives the details for one condition.

    Inputs, which default to the grid's own values: ``load`` (the forecast, in MW per load bus),
    ``rating`` (MW per branch), ``failure_rate`` (per branch and hour, which is taken as the
    probability of a random trip) and ``capacity`` (MW per generator). The settings may call for
    ``schedule``, ``generator_failure_rate`` and ``listed_rate``.

    Outputs: ``risk_estimate`` (MW) is the whole risk. It has ``risk_estimate_error`` (its standard
    error), ``initial_risk_estimate`` (its share by first outage) and ``loss_probability`` (of
    losing any load) beside it. The tree alone gives ``risk`` (MW, a lower bound, and the first
    output), ``initial_risk``, ``intact_probability``, ``explored_probability``, ``risk_bound`` (MW,
    if all that was pruned ends in a total blackout) and ``inconclusive`` (1 where that is over
    twice ``risk``). ``load_shed`` and ``spill`` are MW given up before any trip.

    Args:
        grid: Needs ratings and failure rates, unless they come as inputs.
        dispatch: "opf" for the DC optimal power flow, or "case" for the input ``schedule``, with
            its imbalance shared by ``capacity`` within the generators' limits.
        margin: The share of each rating that the optimal dispatch leaves unused.
        minimum_outputs: Whether units must give their Pmin. Without, all may run down to 0.
        contingencies: What fails at random: by default single branches. Each cause may strike in
            any state, so its ``order`` sets no limit here.
        estimate_failure_rates: Use rates estimated from each branch's voltage and reactance, by
            analogy with the RTS-24, in place of the grid's.
        load_std: The forecast error in MW: one number, or one per load bus.
        relative_load_std: Or the same as a share of the grid's own loads: 0.05 is 5 %.
        generation_std: The forecast error in MW: one per generator, or one number for all whose
            Pmax is above 0.
        correlation: Of those errors. One number holds among the loads and among the generators.
            A matrix covers the load buses, or those followed by the generators.
        non_balancing: The names of generators that take no part in balancing those errors, nor in
            secondary control.
        delayed_loading: The flow over rating at which redispatch and delayed trips begin.
        immediate_loading: That at which protection trips at once: one number, or one per branch.
        simultaneous_probability: Branches at least this likely to trip do so together.
        max_states: The budget: how many distinct states to explore per sample.
        min_probability: A less probable sequence of trips is pruned.
        min_flow_change: A second trip, and any later one, is pruned unless the last trip changed
            that branch's flow by this share of its rating. (0, 0) prunes none.
        filter_probability: That filter spares sequences more probable than this. 1 spares none.
        paths: How many paths are sampled at once. Four times as many halve the error, or better.
        hold_errors: Whether a sampled path keeps one forecast error and one trip threshold per
            branch through the hour. The tree always draws them afresh at each step, so ``risk``
            and ``risk_bound`` then do not bound the estimate.
        seed: Of the sampled paths. All conditions use the same random numbers.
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

    @model_validator(mode="after")
    def _check_causes(self) -> Self:
        self._causes.check_counted_once()
        return self

    def evaluate(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        return self._evaluate(x, output_specs(self._triggers))

    def evaluate_outputs(
        self, x: Mapping[str, Floats], names: Collection[str]
    ) -> dict[str, Floats]:
        return self._evaluate(x, names)

    def explore(self, **inputs: ArrayLike | None) -> _cascade_tree.CascadeTree:
        """The risk, blackout sizes and cascades of one condition, by default the grid's own.

        The inputs are those of the model, such as ``load``, ``rating`` and ``failure_rate``.
        """
        start = self._condition(inputs)
        tree = _cascade_tree.explore(Forest(self._system, start), self._flows(start, (), True))
        if tree.risk_bound > 2 * tree.risk:
            warn(
                f"With a risk of {tree.risk:.3g} MW and a bound of {tree.risk_bound:.3g} MW after "
                f"{tree.states:,} states, {ALERTS['inconclusive']} It is "
                f"{in_words(tree.risk_estimate)} MW."
            )
        return tree

    def branch_flows(
        self, *, outages: str | Iterable[str] = (), **inputs: ArrayLike | None
    ) -> BranchFlows:
        """The probabilistic DC flow of one condition alone, which needs no failure rates.

        With ``outages``, given as names of branches or generators, these are the flows seconds
        after those trip: after islanding, primary control and load shedding. The result also has
        the mean flows before and after redispatch.
        """
        specs = rate_specs(self._causes, self._failure_rates)
        unknown = {
            name: np.zeros(len(spec.labels or ()))
            for name, spec in specs.items()
            if spec.default is None and inputs.get(name) is None
        }
        if inputs.get("rating") is None:
            inputs["rating"] = self.grid.ratings
        start = self._condition({**inputs, **unknown}, need_ratings=False)
        return self._flows(start, [outages] if isinstance(outages, str) else outages, not unknown)

    def explain_samples(self, x: Mapping[str, Floats]) -> Explanation | None:
        x = {name: rows[:_MOST_EXPLAINED] for name, rows in with_defaults(self, x).items()}
        if all((rows == rows[0]).all() for rows in x.values()):
            x = {name: rows[:1] for name, rows in x.items()}
        states, paths = (
            min(max(_EFFORT * budget // len(x["load"]), _LEAST_EFFORT), budget)
            for budget in (self.max_states, built_in(self).paths)
        )
        sizes = round_sizes(float(np.maximum(x["load"], 0).sum(axis=1).max()))
        firsts, curves = [], []
        for rows, forest in self._forests(x, states):
            shares = forest.first_trips()
            for sample, row in enumerate(rows.tolist()):
                # With a seed each, the errors of the conditions average out.
                found = Findings(forest, sample, paths, built_in(self).seed + row)
                firsts.append(found.initial_risk(shares))
                curves.append(found.exceedance(sizes))
        if not firsts:
            return None
        tallies, limits = zip(*curves, strict=True)
        curve, most = LossSums.mean_of(tallies), np.mean(limits, axis=0)
        return explain(self._system, len(firsts), LossSums.mean_of(firsts), sizes, curve, most)

    def input_specs(self) -> Mapping[str, InputSpec]:
        return {
            "load": self._load_spec(),
            "rating": self._rating_spec(True, "so none would trip from its loading"),
            **rate_specs(self._causes, self._failure_rates),
            **self._operating_inputs(),
        }

    def output_specs(self) -> Mapping[str, OutputSpec]:
        return output_specs(self._triggers)

    def _count_unbalanced(self, x: Mapping[str, Floats]) -> int:
        # Here a schedule is balanced within the limits, and what it then lacks is reported.
        return 0

    def _evaluate(self, x: Mapping[str, Floats], names: Collection[str]) -> dict[str, Floats]:
        count, specs = len(x["load"]), output_specs(self._triggers)
        outputs: dict[str, Floats] = {
            name: np.full((count, len(spec.labels)) if spec.labels else count, np.nan)
            for name, spec in specs.items()
            if name in names
        }
        for rows, forest in self._forests(x, self.max_states):
            found = outputs_of(forest, outputs.keys())
            for name, values in outputs.items():
                values[rows] = found[name]
        return outputs

    def _forests(self, x: Mapping[str, Floats], budget: int) -> Iterator[tuple[Ints, Forest]]:
        """Fully grown forests for the rows that have a dispatch, with those rows."""
        triggers = len(self._triggers)
        step = max(_BLOCK_ENTRIES // (min(budget, 2 ** min(triggers, 30)) * (triggers + 32)), 1)
        for first in range(0, len(x["load"]), step):
            start = self._conditions({name: x[name][first : first + step] for name in x})
            if (solved := np.flatnonzero(~np.isnan(start.shed))).size:
                forest = Forest(self._system, start[solved], budget)
                while forest.grow():
                    pass
                yield first + solved, forest

    def _flows(
        self, start: StartConditions, outages: Iterable[str], rates_known: bool
    ) -> BranchFlows:
        grid, states = self.grid, intact(self._system, start)
        names = (*grid.branch_names, *grid.generator_names)
        for name in outages:
            if name not in names:
                raise InputError(f"outages: there is no branch {name!r}. {choices(name, names)}")
            states.tripped[0, names.index(name)] = True
        settle(self._system, start, states)
        covariance = partial(self._flow_covariance, start, states)
        return branch_flows(self._system, start, states, covariance, rates_known=rates_known)

    def _flow_covariance(self, start: StartConditions, states: States) -> Floats:
        return flow_covariance(self._system, start, states)

    def _conditions(self, x: Mapping[str, Floats], need_ratings: bool = True) -> StartConditions:
        grid, rating = self.grid, self._limits(x["rating"].T).T
        if need_ratings and not np.isfinite(rating[:, grid.in_service]).any(axis=1).all():
            raise InputError("No branch has a rating, so none could overload. Give some in MW.")
        dispatch = self._scheduled(x) if self.dispatch == "case" else self._operate(x)
        rates = trigger_rates(self._causes, x)
        return conditions(self._system, x["load"], rating, rates, self._output_limits(x), dispatch)

    def _condition(
        self, inputs: Mapping[str, ArrayLike | None], need_ratings: bool = True
    ) -> StartConditions:
        """One condition, checked as a call of the model is."""
        specs = self.input_specs()
        x = {k: as_rows(k, value, specs.get(k)) for k, value in inputs.items() if value is not None}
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
        for alert in self.count_alerts(x):
            warn(f"In {self.grid.name}, {alert}")
        for name, amount in (("load_shed", start.shed[0]), ("spill", start.spill[0])):
            if amount:
                warn(f"In {self.grid.name}, {amount:,.6g} MW of {ALERTS[name]}")
        return start

    @cached_property
    def _causes(self) -> Causes:
        return Causes(self.grid, built_in(self).contingencies)

    @cached_property
    def _triggers(self) -> tuple[str, ...]:
        return trigger_names(self._causes)

    @cached_property
    def _system(self) -> System:
        return System(self, self._network, self._causes)

    @cached_property
    def _failure_rates(self) -> Floats | None:
        if self.estimate_failure_rates:
            return estimated_failure_rates(self.grid)
        return self.grid.failure_rates
