"""The event tree of one condition, as a result."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats, numbers, plain
from uqgrid._core.errors import InputError
from uqgrid._core.text import aligned
from uqgrid.inputs import Estimate, Interval
from uqgrid.models._yielding import built_in
from uqgrid.models.cascade._branch_flows import BranchFlows
from uqgrid.models.cascade._explanation import in_words, round_sizes
from uqgrid.models.cascade._findings import Findings, tail
from uqgrid.models.cascade._forest import Forest
from uqgrid.models.cascade._sequences import Cascades

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most sizes at which the curve of blackouts is drawn.
_POINTS = 300


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CascadeTree:
    """What `CascadeModel.explore` found for one condition.

    Attributes:
        risk_estimate: The expected MW of load lost, from the tree and from paths that are sampled
            on from what it prunes. An `Estimate`, with its ``std_error`` and ``interval``.
        initial_risk_estimate: Its share by first outage: names to estimates, the riskiest first.
        risk: The expected MW of load lost, as far as the tree was explored: a lower bound.
        risk_bound: The upper bound, for which every pruned cascade ends in a total blackout.
        initial_risk: The share of ``risk`` by first outage, in the order of ``first_outages``.
        first_outages: The branches, and then any other causes of the contingency list.
        intact_probability: That nothing trips.
        explored_probability: Of the cascades that were followed to their end.
        pruned_probability: Of those that were not. The two add up to 1.
        states: How many distinct states were explored.
        sampled_states: How many more the sampled paths went through.
        load: The MW served at the start.
        load_shed: The MW that the dispatch could not serve even then. It is no part of ``risk``.
        cascades: A sequence of `Cascade`, the riskiest first. Their risks add up to ``risk``.
        flows: The `BranchFlows` before any trip.
        convergence: Rows of states explored, risk and its bound, as the search went on.
        findings: The tree's ends and the sampled paths, from which estimates are made.
    """

    risk_estimate: Estimate
    initial_risk_estimate: dict[str, Estimate]
    risk: float
    risk_bound: float
    initial_risk: Floats
    first_outages: tuple[str, ...]
    intact_probability: float
    explored_probability: float
    pruned_probability: float
    states: int
    sampled_states: int
    load: float
    load_shed: float
    cascades: Cascades
    flows: BranchFlows
    convergence: Floats
    findings: Findings

    def exceedance(self, size: ArrayLike = 0.0) -> Interval:
        """Bounds on the probability of losing more than ``size`` MW: one size, or several."""
        found, sizes = self.cascades, numbers(size)
        lower = tail(found.probability, found.load_lost, sizes)
        upper = tail(found.probability, np.where(found.finished, found.load_lost, self.load), sizes)
        return Interval(lower, np.maximum(lower, upper))

    @overload
    def exceedance_estimate(self, size: float = 0.0) -> Estimate: ...
    @overload
    def exceedance_estimate(self, size: Sequence[float] | Floats) -> list[Estimate]: ...
    def exceedance_estimate(self, size: ArrayLike = 0.0) -> Estimate | list[Estimate]:
        """The probability of losing more than ``size`` MW, pruned part included; or a list."""
        sizes = np.asarray(numbers(size), float)
        if sizes.ndim > 1 or np.isnan(sizes).any():
            raise InputError("size is a number of MW, or a list of them.")
        tally, most = self.findings.exceedance(sizes.ravel())
        found = tally.estimates(most)
        return found if sizes.ndim else found[0]

    def summary(self, top: int = 5) -> str:
        """The findings as text, with the ``top`` riskiest first outages and cascades."""
        estimate, sizes = self.risk_estimate, round_sizes(self.load)
        rows = [("expected load lost", f"{in_words(estimate)} MW")]
        for size, chance in zip(sizes, self.exceedance_estimate(sizes), strict=True):
            rows.append(
                (
                    f"P(over {size:,.6g} MW lost)" if size else "P(any load is lost)",
                    in_words(chance),
                )
            )
        for name, part in list(self.initial_risk_estimate.items())[:top]:
            if part > 0:
                rows.append(
                    (f"starting at {name}", f"{in_words(part)} MW, {100 * part / estimate:.3g} %")
                )
        proven = [
            ("risk", f"{self.risk:.4g} MW, and at most {self.risk_bound:.4g} MW"),
            ("P(no trip)", f"{self.intact_probability:.6g}"),
            ("P(pruned)", f"{self.pruned_probability:.3g}"),
        ]
        table = [f"  {line}" for line in aligned([*rows, *proven])]
        held = ", errors held for the hour" * self.findings.held
        lines = [
            f"Cascades within an hour, with {self.load:,.6g} MW at stake (95 % intervals{held})",
            *table[: len(rows)],
            f"The tree alone, from {self.states:,} states, without the {self.sampled_states:,} "
            f"sampled ones{', errors drawn afresh' * self.findings.held}",
            *table[len(rows) :],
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
        firsts = self.initial_risk_estimate.items()
        return plain(
            {
                **{k: value for k, value in vars(self).items() if k not in ("flows", "findings")},
                "risk_estimate": self.risk_estimate.to_dict(),
                "initial_risk_estimate": {name: part.to_dict() for name, part in firsts},
                "initial_risk": dict(zip(self.first_outages, self.initial_risk, strict=True)),
                "cascades": [asdict(cascade) for cascade in self.cascades[:top]],
            }
        )

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the probability of a blackout against its size, between the tree's bounds."""
        from uqgrid.plots.cascade import blackout_sizes

        sizes = np.unique(np.r_[0, self.cascades.load_lost, self.findings.sizes, self.load])
        if len(sizes) > _POINTS:
            marks = np.geomspace(max(sizes[1], 1e-5 * self.load), sizes[-2], _POINTS)
            sizes = sizes[np.unique(np.r_[0, np.searchsorted(sizes, marks), len(sizes) - 1])]
        (tally, most), (lower, upper) = self.findings.exceedance(sizes), self.exceedance(sizes)
        return blackout_sizes(ax, sizes, (lower, upper), tally.value, tally.ends(most))

    def plot_initial_risk(self, ax: "Axes | None" = None, *, top: int = 15) -> "Axes":
        """Draw the risk of the ``top`` first outages, with intervals."""
        from uqgrid.plots.cascade import initial_risks

        found = self.initial_risk_estimate
        risk, lower, upper = np.transpose([(part, *part.ends) for part in found.values()])
        return initial_risks(ax, risk, (lower, upper), list(found), top)

    def plot_convergence(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the tree's risk and bound against the states explored, around the estimate."""
        from uqgrid.plots.cascade import risk_convergence

        return risk_convergence(
            ax, self.convergence, (self.risk_estimate, *self.risk_estimate.ends)
        )


def explore(forest: Forest, flows: BranchFlows) -> CascadeTree:
    """Grow the tree of one sample, sample what it prunes, and collect the details."""
    history, settings, names = {}, built_in(forest.system.settings), forest.system.triggers
    while True:
        totals = {name: float(values[0]) for name, values in forest.totals().items()}
        history[int(forest.explored[0])] = totals["risk"], totals["risk_bound"]
        if not forest.grow():
            break
    findings, shares = Findings(forest, 0, settings.paths, settings.seed), forest.first_trips()
    firsts = zip(names, findings.initial_risk(shares).estimates(findings.bound), strict=True)
    return CascadeTree(
        **totals,
        risk_estimate=findings.risk.estimates(findings.bound)[0],
        initial_risk_estimate=dict(sorted(firsts, key=lambda item: -item[1])),
        initial_risk=forest.initial_risk(shares)[0],
        first_outages=names,
        states=int(forest.explored[0]),
        sampled_states=findings.paths.states,
        load=float(forest.start.load.sum()),
        load_shed=float(forest.start.shed[0]),
        cascades=Cascades(forest),
        flows=flows,
        convergence=np.array([(states, *risks) for states, risks in history.items()]),
        findings=findings,
    )
