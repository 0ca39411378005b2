"""The probabilistic branch flows of one state, as a result."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import GridError
from uqgrid.models.cascade._flows import Flows
from uqgrid.models.cascade._islands import Islands
from uqgrid.models.cascade._states import Conditions
from uqgrid.models.cascade._tripping import delayed_hazard, immediate_hazard

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BranchFlows:
    """Normally distributed branch flows and their trip probabilities, with a row per branch.

    Attributes:
        branches: Their names.
        mean, std: MW at the from end.
        covariance: Branches by branches, in MW squared.
        rating: MW; inf where unlimited.
        random: The probability of a trip within the hour that has nothing to do with the flow.
            None where the failure rates are unknown.
        immediate: The probability that the flow reaches the protection's limit.
        delayed: The probability of a trip if the flow persists, with no redispatch.
    """

    branches: tuple[str, ...]
    mean: Floats
    std: Floats
    covariance: Floats
    rating: Floats
    random: Floats | None
    immediate: Floats
    delayed: Floats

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

        if np.isinf(self.rating).all():
            raise GridError("No branch has a rating, so there are no loadings. Give some in MW.")
        return loading_distributions(ax, self.loading, self.std / self.rating, self.branches, top)

    def plot_trip_probabilities(self, ax: "Axes | None" = None, *, top: int = 15) -> "Axes":
        """Draw the trip probabilities, by cause, of the ``top`` branches most likely to trip."""
        from uqgrid.plots.cascade import trip_probabilities

        causes = {"random": self.random, "immediate": self.immediate, "delayed": self.delayed}
        known = {cause: values for cause, values in causes.items() if values is not None}
        return trip_probabilities(ax, known, self.branches, top)


def branch_flows(start: Conditions, islands: Islands, *, rates_known: bool) -> BranchFlows:
    """The flows of a batch of one settled state."""
    settings, flows, rating = islands.system.settings, Flows(islands), start.rating[0]
    mean, std = flows.mean()[0], flows.std()[0]
    loading, limit = (np.abs(mean) / rating, std / rating), settings.immediate_loading
    return BranchFlows(
        branches=settings.grid.branch_names,
        mean=mean,
        std=std,
        covariance=flows.covariance(),
        rating=rating,
        random=-np.expm1(-start.hazard[0]) * islands.energised[0] if rates_known else None,
        immediate=-np.expm1(-immediate_hazard(*loading, limit)),
        delayed=-np.expm1(-delayed_hazard(*loading, settings.delayed_loading, limit)),
    )
