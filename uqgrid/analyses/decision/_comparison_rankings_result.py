"""The rankings of several models, side by side."""

from collections.abc import Mapping
from itertools import combinations, zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from uqgrid._core.errors import InputError, UnknownNameError, choices, listing
from uqgrid._core.text import WIDTH, Findings, TextTable
from uqgrid.analyses._result import Figures, Result
from uqgrid.analyses.decision._comparison_agreement import (
    RankAgreement,
    agreement_of,
    leaders,
    tied,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOP = 10


class RankingComparisonResult(Result):
    """Several rankings of the same components. Each goes by the name given to its model.

    Attributes:
        means, std_errors: For each ranking, the mean of every component and its standard error.
            A mean of inf is ranked apart, and one of NaN failed in every sample.
        outputs: The output that each ranks by.
        samples: How many samples the means are of.
    """

    means: dict[str, dict[str, float]]
    std_errors: dict[str, dict[str, float]]
    outputs: dict[str, str]
    samples: int

    def ranks(self, name: str) -> dict[str, int]:
        """The rank of each component with a finite mean other than 0, best first.

        Components that tie have the same rank.
        """
        means = {key: mean for key, mean in self._means(name).items() if np.isfinite(mean)}
        values = tied(np.array(list(means.values())))
        ranks = scipy.stats.rankdata(-values, "min").astype(int).tolist()
        found = ((k, rank) for k, rank, value in zip(means, ranks, values, strict=True) if value)
        return dict(sorted(found, key=lambda item: item[1]))

    def rank_agreement(self, first: str, second: str) -> RankAgreement:
        """How alike two of the rankings are."""
        return agreement_of(self._means(first), self._means(second))

    def plot(self, ax: "Axes | None" = None, *, top: int = 20) -> "Axes":
        """Draw every ranking's rank of the ``top`` components that rank highest in any."""
        from uqgrid.plots.comparison import rank_map

        if top < 1:
            raise InputError(f"top is {top}. Show at least one component.")
        ranks = [self.ranks(name) for name in self.means]
        places = {k: [own[k] for own in ranks if k in own] for own in ranks for k in own}
        names = sorted(places, key=lambda key: (min(places[key]), np.mean(places[key])))[:top]
        names.sort(key=lambda key: np.mean(np.log(places[key])))
        shares = [
            [means.get(key, np.nan) / (abs(means[next(iter(own))]) if own else 1) for key in names]
            for means, own in zip(self.means.values(), ranks, strict=True)
        ]
        shown = np.array([[own.get(key, np.nan) for own in ranks] for key in names])
        return rank_map(ax, np.transpose(shares), shown, names, list(self.means))

    def report_title(self) -> str:
        means = f", means of {self.samples:,} samples" * (self.samples > 1)
        return f"Rankings by {len(self.means)} metrics{means}"

    def report_findings(self) -> Findings:
        columns = {name: list(self.ranks(name))[:_TOP] for name in self.means}
        lines: Findings = []
        for group in _side_by_side(columns):
            rows = zip_longest(*(columns[name] for name in group), fillvalue="-")
            cells = [(str(place), *row) for place, row in enumerate(rows, 1)]
            lines += [TextTable(cells, ("place", *group))] if cells else []
        tens = [leaders(means, _TOP) for means in self.means.values()]
        common = [key for key in tens[0] if all(key in ten for ten in tens)]
        lines.append(f"in every top ten: {listing(common, _TOP) or 'none'}")
        taus = {pair: self.rank_agreement(*pair).kendall for pair in combinations(self.means, 2)}
        if pairs := sorted((p for p in taus if not np.isnan(taus[p])), key=taus.__getitem__):
            ends = {"most alike": pairs[-1], "least alike": pairs[0]}
            for words, pair in ends.items() if len(pairs) > 1 else [("agreement", pairs[0])]:
                lines.append(f"{words}: {' and '.join(pair)}, Kendall's tau {taus[pair]:z.2f}")
        for name, means in self.means.items():
            if len(finite := [v for v in means.values() if np.isfinite(v)]) > 1 and (
                not np.ptp(tied(np.array(finite)))
            ):
                lines.append(f"{name} gives every component the same value, and so has no order")
            for words, test in (("ranks apart, as infinite", np.isinf), ("failed on", np.isnan)):
                if keys := [key for key, mean in means.items() if test(mean)]:
                    lines.append(f"{name} {words}: {listing(keys, 5)}")
        return lines

    def report_components(self) -> Mapping[str, Mapping[str, float]]:
        return self.means

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        return {"The leading components, and their rank by each metric": self.plot}

    def to_tables(self) -> dict[str, dict[str, Any]]:
        keys = list(dict.fromkeys(key for means in self.means.values() for key in means))
        ranks = {name: self.ranks(name) for name in self.means}
        rankings: dict[str, Any] = {"name": keys}
        for words, table in (("rank", ranks), ("mean", self.means), ("std_error", self.std_errors)):
            for name, own in table.items():
                rankings[f"{words} ({name})"] = np.array([own.get(key, np.nan) for key in keys])
        pairs = list(combinations(self.means, 2))
        found = [self.rank_agreement(*pair) for pair in pairs]
        agreement = {
            "first": [pair[0] for pair in pairs],
            "second": [pair[1] for pair in pairs],
            "kendall": [each.kendall for each in found],
            "spearman": [each.spearman for each in found],
            "top_ten_shared": [len(each.top_ten) for each in found],
        }
        return {"rankings": rankings, "agreement": agreement}

    def _means(self, name: str) -> dict[str, float]:
        if name not in self.means:
            raise UnknownNameError(f"There is no ranking {name!r}. {choices(name, self.means)}")
        return self.means[name]


def _side_by_side(columns: Mapping[str, list[str]]) -> list[list[str]]:
    """The names of the columns, in groups that fit across a page."""
    groups: list[list[str]] = []
    room = 0
    for name, cells in columns.items():
        width = max(map(len, [name, *cells])) + 2
        if width > room:
            groups.append([])
            room = WIDTH - len("place")
        groups[-1].append(name)
        room -= width
    return groups
