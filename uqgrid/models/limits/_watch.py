"""The limits that a model watches, before and after each outage, less those it leaves out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import InputError, choices
from uqgrid.grid import Causes, Grid
from uqgrid.grid.dc import DCOutages, PairScreen
from uqgrid.models.limits._table import AFTER, INTACT, ChosenLimits, OneSidedLimits, element_names

# A limit counts as reached within this share of itself.
_REACHED = 1e-6


class Outages(DCOutages):
    """The outages of a model, with the screen for their flows."""

    @cached_property
    def screen(self) -> PairScreen:
        return PairScreen(self)


def watched(factors: Floats, elements: Ints, branches: int) -> Bools:
    """Elements by outages: a branch that is still there, or a generator that makes up a loss."""
    size = np.abs(factors).sum(axis=2)
    return np.asarray((size > 0) | ((size == 0) & (elements < branches)[:, None]))


@dataclass(frozen=True, eq=False)
class LimitBatch:
    """Limits, each on its quantity plus ``factors`` times the quantities of its ``sources``."""

    chosen: ChosenLimits
    sources: Ints
    factors: Floats


@dataclass(frozen=True, eq=False)
class Watch:
    """The tables of limits. Without ``outages``, ``after`` is not used.

    Attributes:
        skipped: Single limits after an outage that are left out.
        left_out: The names of all that is left out.
    """

    grid: Grid
    before: OneSidedLimits
    after: OneSidedLimits
    outages: Outages | None
    skipped: ChosenLimits = field(default_factory=lambda: ChosenLimits.joined([]))
    left_out: tuple[str, ...] = ()

    def names(self, chosen: ChosenLimits) -> list[str]:
        return chosen.names(self.grid, self.outages.causes if self.outages else None)

    def skips(self, side: Ints | int, quantity: Ints, outage: Ints) -> Bools:
        """Which of some limits, given by arrays that broadcast, are `skipped`."""
        sides, size = self.after.offset.shape
        own = (self.skipped.outage * size + self.skipped.quantity) * sides + self.skipped.side
        return np.isin((outage * size + quantity) * sides + side, own)

    def terms(self, chosen: ChosenLimits) -> tuple[Ints, Floats, Floats]:
        """Per limit: the quantities and their factors whose sum it limits, and that sum's limit."""
        intact, where = chosen.outage == INTACT, (chosen.side, chosen.quantity)
        gain = np.where(intact, self.before.gain[where], self.after.gain[where])
        offset = np.where(intact, self.before.offset[where], self.after.offset[where])
        outages = None if intact.all() else self.outages
        groups = list(outages.groups(np.unique(chosen.outage[~intact]))) if outages else []
        width = 1 + max((group.sources.shape[1] for group in groups), default=0)
        sources, factors = chosen.quantity[:, None].repeat(width, 1), np.zeros((len(gain), width))
        factors[:, 0] = 1
        for group in groups:
            assert outages is not None
            row = np.searchsorted(group.outages, chosen.outage).clip(max=len(group.outages) - 1)
            own = np.flatnonzero(group.outages[row] == chosen.outage)
            row, lost = row[own], slice(1, 1 + group.sources.shape[1])
            table, slots = outages.factor_table(chosen.quantity[own])
            sources[own, lost] = group.sources[row]
            factors[own, lost] = group.on_sources(table[slots[:, None], group.terms[row]], row)
        return sources, factors * gain[:, None], offset

    def intact(self) -> ChosenLimits:
        return ChosenLimits.intact(*np.isfinite(self.before.offset).nonzero())

    def after_outages(self, least: Floats, most: Floats, floor: float) -> Iterator[LimitBatch]:
        """Every limit after an outage whose violation could pass ``floor``, given that each
        quantity lies between ``least`` and ``most`` before it."""
        if (outages := self.outages) is None:
            return
        branches, limited = outages.network.branches, np.isfinite(self.after.offset)
        screened = branches if floor > -np.inf else 0
        if limited[:, :screened].any():
            room = self.after.offset[:, :branches] + floor
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                flow = np.fmin.reduce(room / np.abs(self.after.gain[:, :branches]), initial=np.inf)
            for pairs in outages.screen.pairs(least, most, flow):
                yield self._batch(pairs.line, pairs.outage, pairs.sources, pairs.factors)
        others = screened + np.flatnonzero(limited[:, screened:].any(axis=0))
        for group in outages.groups() if others.size else ():
            for block in np.array_split(others, len(others) * group.sources.size // 2**20 + 1):
                factors = outages.factors(block, group)
                element, row = watched(factors, block, branches).nonzero()
                yield self._batch(
                    block[element], group.outages[row], group.sources[row], factors[element, row]
                )

    def _batch(self, quantity: Ints, outage: Ints, sources: Ints, factors: Floats) -> LimitBatch:
        side, pair = np.isfinite(self.after.offset)[:, quantity].nonzero()
        if self.skipped.side.size:
            kept = ~self.skips(side, quantity[pair], outage[pair])
            side, pair = side[kept], pair[kept]
        return LimitBatch(
            ChosenLimits(side, quantity[pair], outage[pair]), sources[pair], factors[pair]
        )

    def without(self, names: Sequence[str]) -> "Watch":
        """The same, less some named limits, and all limits of some named elements."""
        before, after = self.before.offset.copy(), self.after.offset.copy()
        every = ChosenLimits.intact(*(np.isfinite(before) | np.isfinite(after)).nonzero())
        known, skipped = np.array(self.names(every)), [self.skipped]
        elements = np.array(element_names(self.grid))[every.quantity]
        for name in names:
            limit, _, lost = name.partition(AFTER)
            own = every[np.flatnonzero((known == limit) | (elements == limit))]
            if not own.side.size:
                valid = dict.fromkeys([*known.tolist(), *elements.tolist()])
                raise InputError(
                    f"leave_out: {limit!r} is no limit that is watched, nor a branch or generator "
                    f"with one. {choices(limit, valid)}"
                )
            if lost:
                outage = np.full(len(own.side), self._outage(lost))
                skipped.append(ChosenLimits(own.side, own.quantity, outage))
            else:
                before[own.side, own.quantity] = np.inf
                if limit not in known:
                    after[own.side, own.quantity] = np.inf
        return self._less(before, after, skipped, names)

    def _outage(self, name: str) -> int:
        if self.outages is None:
            raise InputError(
                f"leave_out names the loss of {name!r}, but no outage is watched. Add "
                "contingencies."
            )
        causes: Causes = self.outages.causes
        if name in causes.names:
            return causes.names.index(name)
        pairs = np.arange(len(causes.names), causes.count)
        inside = np.array([cause in name for cause in causes.names])
        for outage in pairs[inside[causes.members(pairs)].all(axis=1)].tolist():
            if causes.name(outage) == name:
                return int(outage)
        raise InputError(f"leave_out: {name!r} is no outage. {choices(name, causes.names)}")

    def without_reached(self, quantities: Floats) -> "Watch":
        """The same, less the limits that these quantities reach.

        An element that is at its limit for after an outage before there is any loses that limit
        for all outages, since the remote ones leave it just where it is.
        """
        tables = self.before, self.after
        before, after = (t.gain * quantities - t.offset > -_REACHED for t in tables)
        after &= self.outages is not None
        names = self.names(ChosenLimits.intact(*(before | after).nonzero()))
        offsets = (
            np.where(before, np.inf, self.before.offset),
            np.where(after, np.inf, self.after.offset),
        )
        rest, skipped = self._less(*offsets, [self.skipped], names), []
        for batch in rest.after_outages(quantities, quantities, -_REACHED):
            chosen, where = batch.chosen, (batch.chosen.side, batch.chosen.quantity)
            value = quantities[chosen.quantity] + (batch.factors * quantities[batch.sources]).sum(1)
            excess = rest.after.gain[where] * value - rest.after.offset[where]
            skipped.append(chosen[np.flatnonzero(excess > -_REACHED)])
        names += self.names(ChosenLimits.joined(skipped))
        return self._less(*offsets, [self.skipped, *skipped], names)

    def _less(
        self, before: Floats, after: Floats, skipped: list[ChosenLimits], names: Sequence[str]
    ) -> "Watch":
        if not (np.isfinite(before).any() or (self.outages and np.isfinite(after).any())):
            raise InputError("Every limit is left out, so nothing could fail. Leave out fewer.")
        return replace(
            self,
            before=OneSidedLimits(self.before.gain, before),
            after=OneSidedLimits(self.after.gain, after),
            skipped=ChosenLimits.joined(skipped),
            left_out=tuple(dict.fromkeys([*self.left_out, *names])),
        )
