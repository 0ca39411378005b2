"""The risk of a batch, and its parts, added up over outages. Samples are columns."""

from collections.abc import Collection

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.models.security._chances import Chances, add_rows, share_out, weighted_sum
from uqgrid.models.security._post_outage import Details
from uqgrid.models.security._severity import NEARNESS, OVERLOAD, Severity

_DETAILED = {"branch_risk", "standing_risk", "overload_probability", "smooth_overload_probability"}


class RiskSums:
    """Adds up the outputs ``names``, as far as they are the risk or a part of it."""

    def __init__(self, chances: Chances, branches: int, count: int, names: Collection[str]) -> None:
        self._chances = chances
        self._risk, self._standing, self._overloads, self._smooth = np.zeros((4, count))
        self.detailed = not _DETAILED.isdisjoint(names)
        self._by_branch = np.zeros((branches * self.detailed, count))
        self._by_cause = np.zeros((len(chances.expected) * ("contingency_risk" in names), count))

    def details(self, chances: Floats) -> Details | None:
        """Where the scoring of some outages with these chances adds the parts of the risk."""
        if not self.detailed:
            return None
        overloads, nearness = np.zeros((2, len(chances), len(self._risk)))
        return Details(chances, self._by_branch, self._standing, overloads, nearness)

    def add(
        self, members: Ints, chances: Floats, severity: Floats, details: Details | None
    ) -> None:
        """Add some outages, each once. ``severity`` is overwritten."""
        self._risk += weighted_sum(severity, chances)
        if len(self._by_cause):
            severity *= chances
            share_out(self._by_cause, members, severity)
        if details is not None:
            np.greater(details.overloads, 0, out=severity)
            self._overloads += weighted_sum(severity, chances)
            np.add(details.nearness, 1, out=severity)
            severity *= severity
            np.subtract(1, np.reciprocal(severity, out=severity), out=severity)
            self._smooth += weighted_sum(severity, chances)

    def add_loadings(
        self,
        members: Ints,
        row: Ints,
        line: Ints,
        after: Floats,
        before: Floats,
        severity: Severity,
    ) -> None:
        """Add some outages from the loadings of all their pairs that score or overload.

        ``row`` is each pair's place in ``members``, and ``before`` has a row per branch.
        """
        chances, scores = self._chances.of(members), severity(after)
        total, details = np.zeros((len(members), after.shape[1])), self.details(chances)
        add_rows(total, row, scores)
        if details is not None:
            add_rows(details.overloads, row, (after > OVERLOAD).astype(float))
            add_rows(details.nearness, row, NEARNESS(after))
            add_rows(self._by_branch, line, scores * chances[row])
            self._standing += (np.minimum(scores, severity(before)[line]) * chances[row]).sum(
                axis=0
            )
        self.add(members, chances, total, details)

    def outputs(self) -> dict[str, Floats]:
        """With a row per sample. Those that were not asked for mean nothing."""
        return {
            "risk": self._risk,
            "contingency_risk": self._by_cause.T,
            "branch_risk": self._by_branch.T,
            "standing_risk": self._standing,
            "overload_probability": self._overloads,
            "smooth_overload_probability": self._smooth,
        }
