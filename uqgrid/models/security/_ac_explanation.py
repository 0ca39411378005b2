"""What lies behind the voltage risk, in a planner's words."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid._core.errors import listing
from uqgrid.grid import Causes
from uqgrid.models._explanation import Explanation
from uqgrid.models.security._ac_sweep import BlockFindings
from uqgrid.models.security._ac_voltages import SIDES, VoltageSeverity
from uqgrid.models.security._chances import Chances

_ROWS, _NAMED = 200, 3
# Diverged outages whose weakest buses are looked for, which takes several flows each.
_MOST_TRACED = 20


@dataclass(frozen=True)
class _Collapse:
    outage: int
    samples: float
    chance: float
    risk: float
    buses: str


class VoltageStatistics:
    """Means over the samples that did not fail, gathered block by block."""

    def __init__(self, causes: Causes, chances: Chances, severity: VoltageSeverity) -> None:
        self._causes, self._chances, self._severity = causes, chances, severity
        self._pairs: dict[str, list[Any]] = defaultdict(list)
        self._collapses: list[_Collapse] = []
        self._by_bus = {side: np.zeros(len(causes.grid.bus)) for side in SIDES}
        self._reactive = 0.0, -1, -1

    def add(self, found: BlockFindings, solved: Bools) -> None:
        weights = solved / solved.sum()
        chances = self._chances.of(self._causes.members(found.outages)) * weights
        pairs = found.voltages
        for side, sign in SIDES.items():
            scores = self._severity.of_pairs(found, side)
            risk = (scores * chances[pairs.row]).sum(axis=1)
            np.add.at(self._by_bus[side], pairs.element, risk)
            kept = np.argsort(-risk, kind="stable")[: min(np.count_nonzero(risk > 0), _ROWS)]
            rows, bus = pairs.row[kept], pairs.element[kept]
            for name, column in {
                "outage": found.outages[rows],
                "bus": bus,
                "worst": sign * np.fmax.reduce(sign * pairs.values[kept], axis=1),
                "limit": self._severity.limits[side][bus],
                "chance": ((scores[kept] > 0) * chances[rows]).sum(axis=1),
                "risk": risk[kept],
            }.items():
                self._pairs[name].append(column)
        for row in np.flatnonzero(found.diverged.any(axis=1)).tolist():
            diverged, buses = found.diverged[row], ""
            if len(self._collapses) < _MOST_TRACED:
                buses = self._weakest(found.sag(row, int(diverged.argmax())))
            chance = chances[row] @ diverged
            risk = chance * found.energised[:, row].sum()
            often = weights @ diverged
            self._collapses.append(_Collapse(found.outages[row], often, chance, risk, buses))
        if (mvar := found.reactive.values).max(initial=0) > self._reactive[0]:
            pair = mvar.max(axis=1).argmax()
            outage = found.outages[found.reactive.row[pair]]
            self._reactive = mvar.max(), outage, found.reactive.element[pair]

    def _weakest(self, sag: Floats) -> str:
        rows = np.argsort(-sag, kind="stable")[:_NAMED]
        rows = rows[sag[rows] > max(sag.max() / 2, 1e-3)]
        return listing(self._causes.grid.bus_titles[row] for row in rows)

    def explanation(self, per_year: float) -> Explanation:
        """``per_year`` turns a chance within the horizon into times a year."""
        causes, titles = self._causes, self._causes.grid.bus_titles
        collapses = sorted(self._collapses, key=lambda each: -each.risk)
        total = sum(risk.sum() for risk in self._by_bus.values()) + sum(c.risk for c in collapses)
        sentences, tables = [], {}
        if collapses:
            sentences.append(self._diverged(collapses, total))
            tables["diverged_outages"] = {
                "outage": [causes.title(each.outage) for each in collapses],
                "voltage falls most at": [each.buses for each in collapses],
                "% of samples": np.array([100 * each.samples for each in collapses]),
                "times a year": np.array([per_year * each.chance for each in collapses]),
                "% of voltage risk": np.array([100 * e.risk / (total or 1) for e in collapses]),
            }
        pairs = {name: np.concatenate(parts) for name, parts in self._pairs.items()}
        if pairs and len(pairs["risk"]):
            order = np.argsort(-pairs["risk"].astype(np.float32), kind="stable")[:_ROWS]
            pairs = {name: column[order] for name, column in pairs.items()}
            sentences += [
                self._side(side, pairs, total) for side in SIDES if self._by_bus[side].any()
            ]
            tables["voltage_violations"] = {
                "outage": [causes.title(outage) for outage in pairs["outage"].tolist()],
                "bus": [titles[bus] for bus in pairs["bus"].tolist()],
                "worst, p.u.": pairs["worst"],
                "limit, p.u.": pairs["limit"],
                "times a year": per_year * pairs["chance"],
                "% of voltage risk": 100 * pairs["risk"] / total,
            }
        if not sentences:
            sentences.append("The voltage risk is 0.")
        if (worst := self._reactive)[0]:
            sentences.append(
                f"Generators pass their reactive limits, by up to {worst[0]:,.4g} Mvar at bus "
                f"{titles[worst[2]]} after the outage of {causes.title(worst[1])}."
            )
        return Explanation(sentences=tuple(sentences), tables=tables)

    def _diverged(self, collapses: list[_Collapse], total: float) -> str:
        named = [
            self._causes.title(each.outage)
            + (f" (the voltage falls most at bus {each.buses})" if each.buses else "")
            for each in collapses
        ]
        share = sum(each.risk for each in collapses) / (total or 1)
        return (
            f"The AC flow has no solution after the outage of {listing(named, _NAMED)}. That may "
            f"mean voltage collapse, and makes {100 * share:.3g} % of the voltage risk."
        )

    def _side(self, side: str, pairs: dict[str, Any], total: float) -> str:
        risk, sign = self._by_bus[side], SIDES[side]
        bus, count = int(risk.argmax()), np.count_nonzero(risk)
        title = self._causes.grid.bus_titles[bus]
        where = f"bus {title}" if count == 1 else f"{count:,} buses, led by bus {title},"
        share = 100 * risk.sum() / total
        text = f"Too {side} a voltage at {where} makes {share:.3g} % of the voltage risk."
        own = np.flatnonzero((pairs["bus"] == bus) & (sign * (pairs["worst"] - pairs["limit"]) > 0))
        if not own.size:
            return text
        row = own[(sign * pairs["worst"][own]).argmax()]
        return (
            f"{text} That bus reaches {pairs['worst'][row]:.3f} per unit after the outage of "
            f"{self._causes.title(pairs['outage'][row])}."
        )
