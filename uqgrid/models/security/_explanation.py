"""What lies behind the overload risk, in a planner's words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.models._explanation import Explanation
from uqgrid.models.security._pair_statistics import PairStatistics
from uqgrid.models.security._severity import OVERLOAD

_ROWS = 200
# Names in a sentence, and the share of the risk at which it stops naming more.
_NAMED, _MOST = 3, 0.75
# A branch's incidental outages share one row from this many on.
_MERGED_FROM = 5


def explain(found: PairStatistics, per_year: float, start: float, steered: bool) -> Explanation:
    """``per_year`` turns a chance into times a year, ``start`` is the loading from which a branch
    scores, and ``steered`` says that a dispatch may have run branches up to their ratings."""
    if not found.samples:
        return Explanation()
    grid = found.causes.grid
    if not found.risk:
        why = f"no outage takes a branch past {_percent(start)} of its rating"
        if len(found.pairs):
            why = "the outages that load a branch heavily have a rate or a severity of 0"
        lead = f"The risk is 0 in {_samples(found)}: {why}."
        return Explanation(sentences=(lead, *_highest(found)))
    risk = found.by_branch["risk"]
    return Explanation(
        sentences=(
            _branches(found),
            _outages(found),
            *_standing(found, start, steered),
            *_overloading(found, per_year),
            *_highest(found),
        ),
        tables={
            "overloads": _pair_table(found, per_year),
            "branches_at_risk": _branch_table(found, per_year),
            "outages_at_risk": _outage_table(found),
        },
        by_component={"branch_risk": dict(zip(grid.branch_names, risk.tolist(), strict=True))},
    )


def _samples(found: PairStatistics) -> str:
    return "the one sample" if found.samples == 1 else f"the {found.samples:,} samples examined"


def _percent(share: float) -> str:
    value = 100 * share
    return (
        f"{value:.0f} %" if value >= 9.95 else f"{value:.2g} %" if value >= 0.01 else "under 0.01 %"
    )


def _joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _ranked(risk: Floats) -> list[int]:
    """The places with any risk, the most first. Ties but for rounding keep their order."""
    order = np.argsort(-risk.astype(np.float32), kind="stable")
    return list(order[: np.count_nonzero(risk > 0)].tolist())


def _leaders(shares: Floats) -> list[int]:
    order = _ranked(shares)[:_NAMED]
    return order[: np.searchsorted(shares[order].cumsum(), _MOST) + 1]


def _branches(found: PairStatistics) -> str:
    titles, shares = found.causes.grid.branch_titles, found.by_branch["risk"] / found.risk
    first, *others = [f"{titles[k]} carries {_percent(shares[k])}" for k in _leaders(shares)]
    return f"Branch {_joined([f'{first} of the risk', *others])}."


def _outages(found: PairStatistics) -> str:
    shares = found.by_cause[:, 0] / found.risk
    leaders = _leaders(shares)
    named = _joined([f"{found.causes.title(k)} with {_percent(shares[k])}" for k in leaders])
    if shares[leaders].sum() < 0.1:
        needed = np.searchsorted(np.sort(shares)[::-1].cumsum(), 0.5) + 1
        return (
            f"No outage stands out: it takes {needed:,} of them to make half of the risk, led by "
            f"{found.causes.title(leaders[0])} with {_percent(shares[leaders[0]])}."
        )
    if len(leaders) == 1:
        return f"The outage behind the most risk is {named}."
    return f"The outages behind the most risk are {named}."


def _standing(found: PairStatistics, start: float, steered: bool) -> list[str]:
    titles, before = found.causes.grid.branch_titles, found.before
    past = (before > start) & (found.already > 0)
    lines = _ranked(found.already.mean(axis=1) * past.any(axis=1))
    if not lines or not start or found.standing < 1e-3 * found.risk:
        return []

    def described(line: int) -> str:
        text = f"{titles[line]} at {_percent(before[line, past[line]].mean())}"
        return text if past[line].all() else f"{text} in {_percent(past[line].mean())} of samples"

    named = [*map(described, lines[:_NAMED])]
    named += [f"{len(lines) - _NAMED:,} more"] * (len(lines) > _NAMED)
    count = "one branch is" if len(lines) == 1 else f"{len(lines):,} branches are"
    sentences = [
        f"Before any outage, {count} already past {_percent(start)}: {_joined(named)}. That "
        f"standing load makes {_percent(found.standing / found.risk)} of the risk."
    ]
    if (over := before > OVERLOAD).any():
        worst = int(before.max(axis=1).argmax())
        sentences.append(
            f"The intact grid is itself overloaded in {_percent(over.any(axis=0).mean())} of the "
            f"samples, most of all {titles[worst]}, at up to {_percent(before[worst].max())}. "
            "Almost every outage then counts as an overload."
        )
    elif steered and (full := before > 1 - 1e-6).any():
        sentences.append(
            f"In {_percent(full.any(axis=0).mean())} of the samples the dispatch runs a branch at "
            "its rating, so that the least rise of its flow is an overload. The setting margin "
            "leaves room."
        )
    return sentences


def _overloading(found: PairStatistics, per_year: float) -> list[str]:
    chances, pairs = found.by_branch["chance"], found.pairs
    if not (lines := _leaders(chances / (chances.sum() or 1))):
        return [f"No outage takes a branch above 100 % in {_samples(found)}."]

    def described(line: int) -> str:
        own = pairs[(pairs["line"] == line) & (pairs["chance"] > chances[line] / 2)]
        after = f" after the outage of {found.causes.title(own['outage'][0])}" if len(own) else ""
        often = f"{per_year * chances[line]:.3g} times a year"
        return f"{found.causes.grid.branch_titles[line]} ({often}{', mostly' * bool(after)}{after})"

    if (count := np.count_nonzero(chances)) == 1:
        return [f"One branch goes above 100 % after an outage: {described(lines[0])}."]
    named = _joined([*map(described, lines[:2])])
    return [f"{count:,} branches go above 100 % after an outage, most often {named}."]


def _highest(found: PairStatistics) -> list[str]:
    loading, outage, line = found.peak
    if outage < 0:
        return []
    among = f" in {found.samples:,} samples" * (found.samples > 1)
    return [
        f"The highest loading found{among} is {_percent(loading)}, on "
        f"{found.causes.grid.branch_titles[line]} after the outage of {found.causes.title(outage)}."
    ]


def _figures(rows: np.ndarray, found: PairStatistics, per_year: float) -> dict[str, Any]:
    return {
        "before, %": 100 * rows["before"],
        "after, %": 100 * rows["after"],
        "highest, %": 100 * rows["highest"],
        "overloads a year": per_year * rows["chance"],
        "% of risk": 100 * rows["risk"] / found.risk,
    }


def _pair_table(found: PairStatistics, per_year: float) -> dict[str, Any]:
    """The few pairs with the most risk, then those with the largest share of the overloads or of
    the risk. A branch that scores whatever is lost would fill the table, or be missing from it, so
    its outages share a row."""
    merged = found.incidental["outage"] >= _MERGED_FROM
    pairs = found.pairs[~(found.is_incidental(found.pairs) & merged[found.pairs["line"]])]
    rows = np.concatenate([pairs, found.incidental[merged]])
    by_risk = np.argsort(-rows["risk"].astype(np.float32), kind="stable")
    overloads = rows["chance"] / (found.by_branch["chance"].sum() or 1)
    shares = np.maximum(rows["risk"] / found.risk, overloads)[by_risk]
    shares[:_NAMED] = np.inf
    order = by_risk[_ranked(shares)[:_ROWS]].tolist()
    causes, numbers = found.causes, rows["outage"].tolist()
    return {
        "outage": [
            causes.title(numbers[row])
            if row < len(pairs)
            else f"(already high: {numbers[row]:,} outages)"
            for row in order
        ],
        "branch": [causes.grid.branch_titles[line] for line in rows["line"][order].tolist()],
        **_figures(rows[order], found, per_year),
    }


def _branch_table(found: PairStatistics, per_year: float) -> dict[str, Any]:
    lines = _ranked(found.by_branch["risk"])[:_ROWS]
    return {
        "branch": [found.causes.grid.branch_titles[line] for line in lines],
        **_figures(found.by_branch[lines], found, per_year),
    }


def _outage_table(found: PairStatistics) -> dict[str, Any]:
    causes = _ranked(found.by_cause[:, 0])[:_ROWS]
    return {
        "outage": [found.causes.title(cause) for cause in causes],
        "% of risk": 100 * found.by_cause[causes, 0] / found.risk,
    }
