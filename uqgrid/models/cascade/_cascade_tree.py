"""The event tree of one condition, as a result."""

import html
import textwrap
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats, numbers, plain
from uqgrid.inputs import Interval
from uqgrid.models.cascade._branch_flows import BranchFlows
from uqgrid.models.cascade._forest import Forest
from uqgrid.models.cascade._sequences import Cascades

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CascadeTree:
    """What `CascadeModel.explore` found for one condition.

    Attributes:
        risk: The expected MW of load lost, as far as the tree was explored: a lower bound.
        risk_bound: The upper bound, for which every pruned cascade ends in a total blackout.
        initial_risk: The share of ``risk`` by the branch that trips first.
        intact_probability: That nothing trips.
        explored_probability: Of the cascades that were followed to their end.
        pruned_probability: Of those that were not. The two add up to 1.
        states: How many distinct states were explored.
        load: The MW served at the start.
        load_shed: The MW that the dispatch could not serve even then. It is no part of ``risk``.
        cascades: A sequence of `Cascade`, the riskiest first. Their risks add up to ``risk``.
        flows: The `BranchFlows` before any trip.
        convergence: Rows of states explored, risk and its bound, as the search went on.
    """

    risk: float
    risk_bound: float
    initial_risk: Floats
    intact_probability: float
    explored_probability: float
    pruned_probability: float
    states: int
    load: float
    load_shed: float
    cascades: Cascades
    flows: BranchFlows
    convergence: Floats

    def exceedance(self, size: ArrayLike = 0.0) -> Interval:
        """Bounds on the probability of losing more than ``size`` MW: one size, or several."""
        found, sizes = self.cascades, numbers(size)
        # Sums of loads carry rounding, which must not decide a loss of exactly this size.
        limit = np.where(sizes < 0, sizes, sizes + 1e-6)

        def above(lost: Floats) -> Any:
            order = np.argsort(lost)
            tail = np.r_[found.probability[order][::-1].cumsum()[::-1], 0]
            return np.minimum(tail[np.searchsorted(lost[order], limit, side="right")], 1)

        lower = above(found.load_lost)
        upper = above(np.where(found.finished, found.load_lost, self.load))
        return Interval(lower, np.maximum(lower, upper))

    def summary(self, top: int = 5) -> str:
        """The findings as text, with the ``top`` riskiest cascades."""
        lower, upper = self.exceedance()
        lines = [
            f"Cascades from {self.states:,} states, with {self.load:,.6g} MW of load at stake",
            f"  risk                 {self.risk:.4g} MW, and at most {self.risk_bound:.4g} MW",
            f"  P(no trip)           {self.intact_probability:.6g}",
            f"  P(any load is lost)  {lower:.3g}, and at most {upper:.3g}",
            f"  P(pruned)            {self.pruned_probability:.3g}",
        ]
        if self.load_shed:
            lines.append(
                f"  shed before any trip {self.load_shed:,.4g} MW, not counted in the risk"
            )
        for rank, cascade in enumerate(self.cascades[:top], 1):
            if cascade.risk > 0:
                text = f"  {rank}. {cascade}"
                lines += textwrap.wrap(text, 96, subsequent_indent=" " * 5, break_on_hyphens=False)
        return "\n".join(lines)

    def to_dict(self, top: int | None = 100) -> dict[str, Any]:
        """The findings as plain values for JSON, with the ``top`` cascades; all of them if None."""
        return plain(
            {
                **{name: value for name, value in vars(self).items() if name != "flows"},
                "initial_risk": dict(zip(self.flows.branches, self.initial_risk, strict=True)),
                "cascades": [asdict(cascade) for cascade in self.cascades[:top]],
            }
        )

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the probability of a blackout against its size, with the bound from pruning."""
        from uqgrid.plots.cascade import blackout_sizes

        sizes = np.unique(np.r_[0, self.cascades.load_lost, self.load])
        return blackout_sizes(ax, sizes, *self.exceedance(sizes))

    def plot_initial_risk(self, ax: "Axes | None" = None, *, top: int = 15) -> "Axes":
        """Draw the risk of the ``top`` first outages."""
        from uqgrid.plots.cascade import initial_risks

        return initial_risks(ax, self.initial_risk, self.flows.branches, top)

    def plot_convergence(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the risk and its upper bound against the number of states explored."""
        from uqgrid.plots.cascade import risk_convergence

        return risk_convergence(ax, *self.convergence.T)


def explore(forest: Forest, flows: BranchFlows) -> CascadeTree:
    """Grow the tree of one sample, and collect its details."""
    history = {}
    while True:
        totals = {name: float(values[0]) for name, values in forest.totals().items()}
        history[int(forest.explored[0])] = totals["risk"], totals["risk_bound"]
        if not forest.grow():
            break
    return CascadeTree(
        **totals,
        initial_risk=forest.initial_risk()[0],
        states=int(forest.explored[0]),
        load=float(forest.start.load.sum()),
        load_shed=float(forest.start.shed[0]),
        cascades=Cascades(forest),
        flows=flows,
        convergence=np.array([(states, *risks) for states, risks in history.items()]),
    )
