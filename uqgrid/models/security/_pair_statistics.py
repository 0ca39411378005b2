"""How often and how far each branch overloads after each outage, over equally likely samples."""

from collections.abc import Iterable

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid import Causes
from uqgrid.models.security._chances import Chances, share_out
from uqgrid.models.security._overloads import Overloads
from uqgrid.models.security._severity import OVERLOAD, Severity

_MOST_PAIRS = 100_000
# Of loading. An outage that moves a branch by less is not why that branch scores.
_BARELY = 0.01
PAIR = np.dtype(
    [("outage", np.intp), ("line", np.intp)]
    + [(name, float) for name in ("risk", "chance", "before", "after", "highest")]
)


class PairStatistics:
    """Means over the samples that did not fail.

    Args:
        before: The loadings before any outage, branches by samples; NaN for a failed sample.
        loadings: Outages, lines and the loadings of those pairs in all samples. Each pair that
            scores or overloads comes once, and so does the most loaded one.

    Attributes:
        pairs: The leading pairs, as `PAIR`. ``chance`` is that of an overload.
        incidental: Per branch, as `PAIR`, its pairs that `is_incidental` finds, taken together,
            with their number as ``outage``.
        by_branch: Per branch, the same for all its pairs.
        by_cause: The risk of each cause.
        peak: The highest loading, its outage and its line.
    """

    def __init__(
        self,
        causes: Causes,
        chances: Chances,
        severity: Severity,
        before: Floats,
        loadings: Iterable[tuple[Ints, Ints, Floats]],
    ) -> None:
        self.causes, self._chances, self._severity = causes, chances, severity
        self._solved = ~np.isnan(before).any(axis=0)
        self.before = before[:, self._solved]
        self.samples = self.before.shape[1]
        self.already = severity(self.before)
        self.standing, self.peak = 0.0, (0.0, -1, -1)
        self.by_cause = np.zeros((len(causes.names), 1))
        self.by_branch, self.incidental = np.zeros((2, len(before)), PAIR)
        self._found, self._kept = [np.zeros(0, PAIR)], 0
        for outage, line, after in loadings if self.samples else ():
            self._add(outage, line, after if self._solved.all() else after[:, self._solved])
        self.pairs = self._leading()
        for each in (self.by_branch, self.incidental):
            each["line"] = np.arange(len(before))
            for name in ("before", "after"):
                each[name] /= np.where(each["risk"] > 0, each["risk"], 1)
        self.risk = float(self.by_branch["risk"].sum()) if self.samples else np.nan

    def _add(self, outage: Ints, line: Ints, after: Floats) -> None:
        highest = after.max(axis=1)
        if len(highest) and highest[top := highest.argmax()] > self.peak[0]:
            self.peak = float(highest[top]), int(outage[top]), int(line[top])
        if not (near := highest >= min(self._severity.start, 1)).all():
            outage, line, after, highest = outage[near], line[near], after[near], highest[near]
        members = self.causes.members(outage)
        chances, scores = self._chances.of(members), self._severity(after)
        if chances.shape[1] > self.samples:
            chances = chances[:, self._solved]
        chances = np.broadcast_to(chances / self.samples, after.shape)

        def total(one: Floats | Bools, other: Floats) -> Floats:
            return np.asarray(np.einsum("ps,ps->p", one, other))

        overloads = after > OVERLOAD
        counted = ((scores != 0) | overloads).astype(float)
        count = counted.sum(axis=1)
        pairs = np.empty(len(line), PAIR)
        pairs["outage"], pairs["line"], pairs["highest"] = outage, line, highest
        pairs["risk"], pairs["chance"] = total(scores, chances), total(overloads, chances)
        pairs["before"] = total(self.before[line], counted) / np.maximum(count, 1)
        pairs["after"] = total(after, counted) / np.maximum(count, 1)
        self.standing += total(np.minimum(scores, self.already[line], out=scores), chances).sum()
        share_out(self.by_cause, members, pairs["risk"][:, None])
        pairs = pairs[count > 0]
        _merge(self.by_branch, pairs)
        _merge(self.incidental, pairs[self.is_incidental(pairs)])
        self._found.append(pairs)
        self._kept += len(pairs)
        if self._kept > 4 * _MOST_PAIRS:
            self._found, self._kept = [self._leading()], 0

    def is_incidental(self, pairs: np.ndarray) -> np.ndarray:
        """Whether the branch would score much the same without the outage."""
        already = (pairs["before"] > self._severity.start) & (pairs["highest"] <= OVERLOAD)
        return (np.abs(pairs["after"] - pairs["before"]) < _BARELY) | already

    def _leading(self) -> np.ndarray:
        pairs = np.concatenate(self._found)
        if len(pairs) > _MOST_PAIRS:
            pairs = pairs[np.argpartition(-pairs["risk"], _MOST_PAIRS)[:_MOST_PAIRS]]
        # Twin circuits tie but for rounding, which must not decide their order.
        risk = pairs["risk"].astype(np.float32)
        return pairs[np.lexsort((pairs["line"], pairs["outage"], -risk))]

    def table(self, per_year: float) -> Overloads:
        """``per_year`` turns a chance within the horizon into times a year."""
        pairs, branches = self.pairs, self.causes.grid.branch_names
        return Overloads(
            outage=tuple(self.causes.names_of(pairs["outage"])),
            branch=tuple(branches[line] for line in pairs["line"].tolist()),
            **{name: pairs[name].copy() for name in ("before", "after", "highest")},
            per_year=pairs["chance"] * per_year,
            share=pairs["risk"] / (self.risk or 1),
            risk=self.risk,
            peak=self.peak[0] if self.samples else np.nan,
        )


def _merge(by_branch: np.ndarray, pairs: np.ndarray) -> None:
    """Add pairs to their branches. Loadings are added up with their risk as weight."""
    line, size = pairs["line"], len(by_branch)
    by_branch["outage"] += np.bincount(line, minlength=size)
    for name in ("risk", "chance"):
        by_branch[name] += np.bincount(line, pairs[name], size)
    for name in ("before", "after"):
        by_branch[name] += np.bincount(line, pairs[name] * pairs["risk"], size)
    np.maximum.at(by_branch["highest"], line, pairs["highest"])
