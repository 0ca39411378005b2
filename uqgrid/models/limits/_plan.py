"""One dispatch of a grid, and its limits as linear functions of the deviations from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.dc import DCNetwork
from uqgrid.models._evaluation import distinct_rows
from uqgrid.models.limits._response import Response
from uqgrid.models.limits._table import ChosenLimits, element_names
from uqgrid.models.limits._watch import Watch
from uqgrid.models.limits._worst import worst_limits
from uqgrid.models.linear import BLOCK_ENTRIES, Faces, columns

_REMEDY = (
    "Hold the dispatch below its limits with the model's margin=, or secure it with "
    'dispatch="secure". Or name such limits in leave_out=, or set leave_out_reached=True.'
)


@dataclass(frozen=True, eq=False)
class Plan:
    """A dispatch.

    Attributes:
        planned: By name, the value of each input for which the dispatch was made.
        quantities: The flows and generator outputs there.
        share: Each generator's part in balancing its island.
        infeed_rows: The rows of the bus table at which ``generation`` feeds in.
        warnings: What is wrong with the dispatch, each as the end of a sentence.
    """

    network: DCNetwork
    watch: Watch
    planned: dict[str, Floats]
    quantities: Floats
    share: Floats
    infeed_rows: Ints
    warnings: tuple[str, ...] = ()
    _responses: dict[tuple[str, ...], Response] = field(default_factory=dict, init=False)

    def response(self, names: Iterable[str]) -> Response:
        """How the quantities follow some inputs, side by side."""
        if (names := tuple(names)) not in self._responses:
            grid, outputs = self.network.grid, self.quantities[self.network.branches :]
            hosts, units = grid.gen_bus_rows, np.arange(len(grid.gen))
            kinds: dict[str, tuple[ArrayLike, ...]] = {
                "load": (grid.load_rows, -1, -1),
                "generation": (self.infeed_rows, 1, -1),
                "schedule": (hosts, grid.gen_in_service, units),
                "generator_error": (hosts, outputs, units),
                "capacity": (hosts, 0, -1),
            }
            buses, gain, unit = np.hstack([np.broadcast_arrays(*kinds[name]) for name in names])
            self._responses[names] = Response(
                self.network, self.share, buses.astype(np.intp), gain * 1.0, unit.astype(np.intp)
            )
        return self._responses[names]

    def at(self, x: Mapping[str, Floats]) -> Floats:
        """The quantities for rows of some inputs, with samples as columns."""
        moved = [
            name
            for name, rows in x.items()
            if name == "load" or (distinct_rows(rows) != self.planned[name]).any()
        ] or [*x]
        deviations = np.vstack([(columns(x[name]) - self.planned[name]).T for name in moved])
        return self.quantities[:, None] + self.response(moved).change(deviations)

    def moved(self, x: Mapping[str, Floats]) -> "Plan":
        """The plan that starts from one row of other inputs."""
        planned = self.planned | {name: rows[0] for name, rows in x.items()}
        return replace(self, planned=planned, quantities=self.at(x)[:, 0])

    def worst(self, x: Mapping[str, Floats]) -> tuple[Floats, ChosenLimits]:
        """Each sample's greatest violation, and its limit."""
        step, violations, chosen = max(BLOCK_ENTRIES // 4 // len(self.quantities), 64), [], []
        for start in range(0, len(x["load"]), step):
            some = {name: rows[start : start + step] for name, rows in x.items()}
            violation, limits = worst_limits(self.watch, self.at(some))
            violations.append(violation)
            chosen.append(limits)
        return np.concatenate([np.zeros(0), *violations]), ChosenLimits.joined(chosen)

    def coefficients(
        self, chosen: ChosenLimits, names: Iterable[str]
    ) -> tuple[dict[str, Floats], Floats]:
        """Some limits as the ``A`` and ``b`` of faces over some inputs, the others as planned."""
        planned = {name: self.planned[name] for name in names}
        sources, factors, offset = self.watch.terms(chosen)
        rows = self.response(planned).combined_rows(sources, factors)
        starts = np.cumsum([len(values) for values in planned.values()])[:-1]
        b = offset - (factors * self.quantities[sources]).sum(axis=1)
        b += rows @ np.concatenate([*planned.values()])
        return dict(zip(planned, np.split(rows, starts, axis=1), strict=True)), b

    def faces(self, chosen: ChosenLimits, names: Iterable[str], dropped: float = 0.0) -> Faces:
        elements = element_names(self.network.grid)
        return Faces(
            *self.coefficients(chosen, names),
            names=tuple(self.watch.names(chosen)),
            elements=tuple(elements[quantity] for quantity in chosen.quantity.tolist()),
            dropped=dropped,
            left_out=self.watch.left_out,
            remedy=_REMEDY,
            warnings=tuple(text[0].upper() + text[1:] for text in self.warnings),
            defines_output=True,
        )

    def count(self) -> int:
        """About how many limits there are."""
        watch = self.watch
        outages = watch.outages.causes.count if watch.outages else 0
        return int(
            np.isfinite(watch.before.offset).sum() + np.isfinite(watch.after.offset).sum() * outages
        )

    def every_limit(self) -> ChosenLimits:
        after = self.watch.after_outages(self.quantities, self.quantities, -np.inf)
        return ChosenLimits.joined([self.watch.intact(), *(batch.chosen for batch in after)])
