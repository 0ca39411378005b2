"""The probabilistic branch flows of one state, as a result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import GridError
from uqgrid.models._switching import outage_factors
from uqgrid.models.cascade._chances import DETAILS
from uqgrid.models.cascade._flows import balancing_weights
from uqgrid.models.cascade._islands import energised, find_islands
from uqgrid.models.cascade._states import StartConditions, States
from uqgrid.models.cascade._step import expand
from uqgrid.models.cascade._system import System
from uqgrid.models.cascade._tripping import trip_hazard

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _OnDemand:
    """A field that is given an array, or a function that makes it when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: Floats | Callable[[], Floats]) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: object, owner: type) -> Floats:
        if instance is None:
            # This tells the dataclass that the field has no default.
            raise AttributeError(self._name)
        held: Floats | Callable[[], Floats] = vars(instance)[self._name]
        vars(instance)[self._name] = array = held() if callable(held) else held
        return array


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BranchFlows:
    """Normally distributed branch flows and their trip probabilities, with a row per branch.

    Attributes:
        branches: Their names.
        mean, std: MW at the from end.
        covariance: Branches by branches, in MW squared. It is worked out when first asked for.
        rating: MW; inf where unlimited.
        random: The probability of a trip within the hour that has nothing to do with the flow.
            None where the failure rates are unknown.
        immediate: The probability that the flow reaches the protection's limit.
        delayed: The probability of a trip if the flow persists, with no redispatch.
        before_redispatch, after_redispatch: The mean MW once secondary control has acted, and
            once the operator has. Where an immediate trip is certain, the operator does not.
    """

    branches: tuple[str, ...]
    mean: Floats
    std: Floats
    covariance: _OnDemand = _OnDemand()
    rating: Floats
    random: Floats | None
    immediate: Floats
    delayed: Floats
    before_redispatch: Floats | None = None
    after_redispatch: Floats | None = None

    @property
    def loading(self) -> Floats:
        """The size of the mean flow over the rating."""
        return np.abs(self.mean) / self.rating

    def summary(self, top: int = 10) -> str:
        """The ``top`` branches as text, those most likely to trip from their loading first."""
        rows = np.lexsort((-np.abs(self.mean), -self.loading, -self.delayed))[:top]
        width = max(len(name) for name in ["branch", *(self.branches[row] for row in rows)])
        lines = [
            f"Flows of {len(rows)} of {len(self.branches):,} branches, with trip probabilities",
            f"  {'branch':{width}}  mean (MW)  std (MW)  loading  immediate    delayed",
        ]
        lines += [
            f"  {self.branches[row]:{width}}  {self.mean[row]:9.1f}  {self.std[row]:8.2f}  "
            f"{self.loading[row]:7.3f}  {self.immediate[row]:9.3g}  {self.delayed[row]:9.3g}"
            for row in rows
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, ax: "Axes | None" = None, *, top: int = 15) -> "Axes":
        """Draw the loading distributions of the ``top`` branches that reach highest."""
        from uqgrid.plots.cascade import loading_distributions

        self._check_ratings()
        return loading_distributions(ax, self.loading, self.std / self.rating, self.branches, top)

    def plot_trip_probabilities(self, ax: "Axes | None" = None, *, top: int = 15) -> "Axes":
        """Draw the trip probabilities, by cause, of the ``top`` branches most likely to trip."""
        from uqgrid.plots.cascade import trip_probabilities

        causes = {"random": self.random, "immediate": self.immediate, "delayed": self.delayed}
        known = {cause: values for cause, values in causes.items() if values is not None}
        return trip_probabilities(ax, known, self.branches, top)

    def plot_redispatch(self, ax: "Axes | None" = None, *, top: int = 15) -> "Axes":
        """Draw the mean loadings before and after redispatch, for the ``top`` most loaded."""
        from uqgrid.plots.cascade import redispatch_loadings

        self._check_ratings()
        known = self.before_redispatch, self.after_redispatch
        before, after = (abs(self.mean if mw is None else mw) / self.rating for mw in known)
        return redispatch_loadings(ax, before, after, self.branches, top)

    def _check_ratings(self) -> None:
        if np.isinf(self.rating).all():
            raise GridError("No branch has a rating, so there are no loadings. Give some in MW.")


def branch_flows(
    system: System,
    start: StartConditions,
    states: States,
    find_covariance: Callable[[], Floats],
    *,
    rates_known: bool,
) -> BranchFlows:
    """The flows of a batch of one settled state."""
    details, rating = np.empty((len(DETAILS), system.branches)), start.rating[0]
    expand(system, start, states, np.arange(1), details=details)
    mean, std, _, before, after = details
    rows = np.column_stack([np.abs(mean) / rating, std / rating, system.protection.immediate])
    low = system.settings.delayed_loading
    hazards = [
        (trip_hazard(loading, spread, high, high), trip_hazard(loading, spread, low, high))
        for loading, spread, high in rows.tolist()
    ]
    immediate, delayed = -np.expm1(-np.transpose(hazards))
    islands = find_islands(system.graph, system.controls, start, states, 0)[0]
    live = energised(islands, system.graph, states.tripped[0])[: system.branches]
    random = start.hazard[0, : system.branches]
    random = random + start.hazard[0, system.branches :] @ system.events[:, : system.branches]
    return BranchFlows(
        branches=system.grid.branch_names,
        mean=mean,
        std=std,
        rating=rating,
        random=-np.expm1(-random) * live if rates_known else None,
        immediate=immediate,
        delayed=delayed,
        before_redispatch=before,
        after_redispatch=after,
        covariance=find_covariance,
    )


def flow_covariance(system: System, start: StartConditions, states: States) -> Floats:
    """Branches by branches, in MW squared, for a batch of one settled state."""
    if not system.uncertain:
        return np.zeros((system.branches, system.branches))
    graph, ptdf = system.graph, system.sensitivities.ptdf
    islands, out = find_islands(graph, system.controls, start, states, 0)
    factors = ptdf[graph.start[out]] - ptdf[graph.end[out]]
    outage_factors(factors, out)
    members = islands.of_bus == np.arange(len(islands.load))[:, None]
    pickup = (members * balancing_weights(islands, system.controls)) @ ptdf
    effect = ptdf - pickup[islands.of_bus]
    effect += effect[:, out] @ factors
    effect *= energised(islands, graph, states.tripped[0])[: system.branches]
    return effect.T @ system.sensitivities.bus_covariance @ effect
