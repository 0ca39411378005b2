"""How alike two rankings are."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from uqgrid._core.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class RankAgreement:
    """How alike two rankings by mean are, over the components that both rank.

    Attributes:
        kendall, spearman: Kendall's tau-b and Spearman's rho: 1 for the same order, 0 for none,
            and NaN where one ranking gives every component the same value.
        top_ten: The components that are among the first ten of both, in the first one's order.
            One that scores 0, or ties with the eleventh, is not among them.
    """

    kendall: float
    spearman: float
    top_ten: tuple[str, ...]


def agreement_of(first: Mapping[str, float], second: Mapping[str, float]) -> RankAgreement:
    """The agreement of two sets of means by component."""
    means = [tied(row) for row in shared_means(first, second)[1]]
    ordered = all(len(set(row)) > 1 for row in means)
    ranks, others = scipy.stats.rankdata(means, axis=1), leaders(second, 10)
    return RankAgreement(
        kendall=float(scipy.stats.kendalltau(*means).statistic) if ordered else np.nan,
        spearman=float(np.corrcoef(ranks)[0, 1]) if ordered else np.nan,
        top_ten=tuple(name for name in leaders(first, 10) if name in others),
    )


def shared_means(
    first: Mapping[str, float], second: Mapping[str, float]
) -> tuple[list[str], Floats]:
    """The components with a finite mean in both rankings, and a row of means for each ranking."""
    names = [k for k in first if k in second and np.isfinite([first[k], second[k]]).all()]
    return names, np.array([[ranking[name] for name in names] for ranking in (first, second)])


def leaders(means: Mapping[str, float], count: int) -> list[str]:
    """Up to ``count`` components, largest first, that owe their place to more than a tie."""
    names = [name for name, mean in means.items() if np.isfinite(mean)]
    values = tied(np.array([means[name] for name in names]))
    order = np.argsort(-values, kind="stable")
    if len(order) > 1 and not np.ptp(values):
        return []
    beaten = values[order[count]] if len(order) > count else -np.inf
    return [names[place] for place in order if values[place] > beaten and values[place]]


def tied(values: Floats) -> Floats:
    """Finite values, scaled so that those which differ by rounding alone are equal."""
    return np.asarray(values / (np.abs(values).max(initial=0) or 1), float).round(10)
