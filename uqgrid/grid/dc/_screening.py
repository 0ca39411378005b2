"""Which (line, outage) pairs can reach a flow at all, found without a dense matrix of factors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.dc._outages import Outages

# On a grid with more branches than this, factors under _WEAK are not stored.
_KEEP_ALL = 500
_WEAK = 0.004
_ROW_CACHE_BYTES = 256 * 2**20
_BLOCK_ENTRIES = 2**22


@dataclass(frozen=True)
class Pairs:
    """Lines, the outage that each is paired with, and the factor between them."""

    line: Ints
    outage: Ints
    factor: Floats

    def __getitem__(self, chosen: Ints | slice) -> "Pairs":
        return Pairs(self.line[chosen], self.outage[chosen], self.factor[chosen])


class Screen:
    """Skips the pairs that provably stay below a limit for a whole batch.

    Large factors are stored. A small one matters only for a line that is already close to its
    limit, and such a line's whole row of factors is computed when it is needed.
    """

    def __init__(self, outages: Outages) -> None:
        self._outages = outages
        network = outages.network
        self._weak = _WEAK if network.branches > _KEEP_ALL else 0.0
        self._block = max(_BLOCK_ENTRIES // network.branches, 1)
        self._rows: dict[int, Floats] = {}
        found = []
        for lines in self._blocks(network.live):
            factors, alive = outages.factors(lines)
            line, outage = (alive & (np.abs(factors) >= self._weak)).nonzero()
            found.append((lines[line], outage, factors[line, outage]))
        line, outage, factor = (np.concatenate(part) for part in zip(*found, strict=True))
        self._strong = Pairs(line, outage, factor)[np.argsort(outage, kind="stable")]

    def _blocks(self, lines: Ints) -> list[Ints]:
        return np.array_split(lines, len(lines) // self._block + 1)

    def pairs(self, least: Floats, most: Floats, limit: Floats) -> Iterator[Pairs]:
        """Every pair whose flow could reach the line's ``limit``, in groups sorted by outage,
        given that each branch's flow lies between ``least`` and ``most`` before the outage."""
        centre, radius = (most + least) / 2, (most - least) / 2
        room = limit * (1 - 1e-9) - radius
        peak = np.abs(centre) + radius
        close = (self._weak > 0) & (room - np.abs(centre) <= self._weak * peak.max())

        def reaches(line: Ints, outage: Ints | slice, factor: Floats, room: Floats) -> Bools:
            middle = centre[line] + factor * centre[outage]
            return np.abs(middle) + np.abs(factor) * radius[outage] >= room[line]

        strong = self._strong
        far = np.where(close, np.inf, room)
        yield strong[reaches(strong.line, strong.outage, strong.factor, far).nonzero()[0]]
        if close.any():
            for lines in self._blocks(close.nonzero()[0]):
                factors = self._full_rows(lines)
                outage, row = reaches(lines[:, None], slice(None), factors, room).T.nonzero()
                yield Pairs(lines[row], outage, factors[row, outage])

    def _full_rows(self, lines: Ints) -> Floats:
        """Rows of factors, with NaN for a pair in which the line carries nothing."""
        known = self._rows
        fresh = {}
        if missing := [line for line in lines.tolist() if line not in known]:
            factors, alive = self._outages.factors(np.array(missing))
            fresh = dict(zip(missing, np.where(alive, factors, np.nan), strict=True))
            if (len(known) + len(fresh)) * factors[0].nbytes <= _ROW_CACHE_BYTES:
                known.update(fresh)
        return np.array([fresh[line] if line in fresh else known[line] for line in lines.tolist()])
