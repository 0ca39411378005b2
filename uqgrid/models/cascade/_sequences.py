"""The cascades of a tree, told as sequences of trips and control actions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np

from uqgrid._core.errors import listing
from uqgrid.models.cascade._forest import Forest

# MW. A smaller action is not told.
_NOTICEABLE = 1e-4


@dataclass(frozen=True)
class CascadeEvent:
    """A trip or a control action.

    Attributes:
        kind: "random trip", "immediate trip", "delayed trip", "islanding", "collapse",
            "load shedding", "primary control", "secondary control" or "redispatch".
        elements: What trips, or the buses whose generators are redispatched.
        amount: The MW of load lost or of generation moved. For "primary control", the largest
            frequency deviation in Hz; for "islanding", the number of live islands.
    """

    kind: str
    elements: tuple[str, ...] = ()
    amount: float = 0.0

    def __str__(self) -> str:
        if self.kind.endswith("trip"):
            return f"{self.kind} of {listing(self.elements)}"
        if self.kind == "islanding":
            return f"split into {self.amount:.0f} islands"
        if self.kind == "primary control":
            return f"primary control to {self.amount:+.3g} Hz"
        where = f" at bus {listing(self.elements)}" if self.elements else ""
        return f"{self.kind} of {self.amount:,.4g} MW{where}"


@dataclass(frozen=True, kw_only=True)
class Cascade:
    """One way in which the hour can end.

    Attributes:
        events: In order. Where several orders lead to the same state, the first that was found.
        probability: Of this end, by any explored order.
        load_lost: MW.
        finished: False if the next trip was pruned. ``load_lost`` is then the loss so far.
    """

    events: tuple[CascadeEvent, ...]
    probability: float
    load_lost: float
    finished: bool

    @property
    def risk(self) -> float:
        """Probability times load lost, in MW."""
        return self.probability * self.load_lost

    @property
    def trips(self) -> tuple[str, ...]:
        """The branches that trip, in order."""
        return tuple(name for e in self.events if e.kind.endswith("trip") for name in e.elements)

    def __str__(self) -> str:
        steps = [str(event) for event in self.events] or ["no trip"]
        story = "; ".join(steps if self.finished else [*steps, "further trips pruned"])
        return f"{self.load_lost:,.4g} MW lost with probability {self.probability:.3g}: {story}"


class Cascades(Sequence[Cascade]):
    """The cascades of one sample's tree, the riskiest first. Each is put together on demand."""

    def __init__(self, forest: Forest) -> None:
        system, nodes, moments = forest.system, forest.nodes, forest.moments
        probability, lost = (values.ravel() for values in forest.ends())
        order = np.lexsort((-probability, -probability * lost))
        self._moment = order[probability[order] > 0]
        self.probability, self.load_lost = probability[self._moment], lost[self._moment]
        self.finished = self._moment % 2 == 1

        grid = system.grid
        self._elements = (*grid.branch_names, *grid.generator_names)
        self._unit_buses = [grid.bus_names[row] for row in grid.gen_bus_rows]
        self._nodes = replace(nodes, chances=nodes.chances[:, :0])[np.arange(len(nodes))]
        self._lost, self._shed = lost, moments.shed.copy()
        self._overloaded = moments.overloaded[nodes.moment, nodes.trigger]
        self._tripped = np.packbits(moments.states.tripped[::2], axis=1)
        low, high = (side(moments.states.deviation, axis=1, initial=0) for side in (np.min, np.max))
        self._deviation = np.where(high > -low, high, low)

    def __len__(self) -> int:
        return len(self._moment)

    @overload
    def __getitem__(self, index: int) -> Cascade: ...
    @overload
    def __getitem__(self, index: slice) -> list[Cascade]: ...
    def __getitem__(self, index: int | slice) -> Cascade | list[Cascade]:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        moment, events = int(self._moment[index]), list[CascadeEvent]()
        while moment > 0:
            events[:0] = self._actions(moment) if moment % 2 else self._trip(moment)
            moment = moment - 1 if moment % 2 else int(self._nodes.moment[moment // 2])
        return Cascade(
            events=tuple(events),
            probability=float(self.probability[index]),
            load_lost=float(self.load_lost[index]),
            finished=bool(self.finished[index]),
        )

    def __repr__(self) -> str:
        return f"<{len(self):,} cascades, the riskiest first>"

    def _trip(self, moment: int) -> Iterator[CascadeEvent]:
        """The trip that leads to a state, and what follows it within seconds."""
        node, last = moment // 2, self._nodes.moment[moment // 2]
        cause = "delayed" if last % 2 else "immediate" if self._overloaded[node] else "random"
        rows = np.flatnonzero(np.unpackbits(self._tripped[node] ^ self._tripped[last // 2]))
        yield CascadeEvent(f"{cause} trip", tuple(self._elements[row] for row in rows))
        if (islands := self._nodes.islands[node]) > self._nodes.islands[last // 2]:
            yield CascadeEvent("islanding", amount=float(islands))
        yield from self._response(last, moment)

    def _actions(self, moment: int) -> Iterator[CascadeEvent]:
        """What the slow controls do in a state."""
        if (restored := self._nodes.restored[moment // 2]) > _NOTICEABLE:
            yield CascadeEvent("secondary control", amount=float(restored))
        yield from self._response(moment - 1, moment)
        moved = self._nodes.moved[moment // 2]
        if (units := np.flatnonzero(np.abs(moved) > _NOTICEABLE)).size:
            buses = tuple(dict.fromkeys(self._unit_buses[unit] for unit in units))
            yield CascadeEvent("redispatch", buses, float(moved[moved > 0].sum()))

    def _response(self, last: int, moment: int) -> Iterator[CascadeEvent]:
        shed, deviation = float(self._shed[moment]), float(self._deviation[moment])
        if (collapsed := self._lost[moment] - self._lost[last] - shed) > _NOTICEABLE:
            yield CascadeEvent("collapse", amount=float(collapsed))
        if shed > _NOTICEABLE:
            yield CascadeEvent("load shedding", amount=shed)
        if min(abs(deviation), abs(deviation - self._deviation[last])) > 1e-9:
            yield CascadeEvent("primary control", amount=deviation)
