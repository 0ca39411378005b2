"""Sampling beyond the faces of a polytope in standard normal space.

Probabilities are held as multiples of the likeliest face's, so that none underflows.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.execution import Run
from uqgrid.analyses.linear import Polytope
from uqgrid.analyses.rare._limits import blame
from uqgrid.models.linear import BLOCK_ENTRIES

# Points that stand for the depth beyond a face, and the most faces that each is compared with.
_NODES, _MOST_PARTNERS = 6, 4096
# Near copies lie within this angle, times their distance, and count from so many.
_COPY, _BUNDLE = 0.4, 5


@dataclass(frozen=True, eq=False)
class Mixture:
    """Normal laws, each conditioned on coming within its ``slack`` of one face, or beyond.

    The other fields are those of `Polytope`.
    """

    unit: Floats
    tau: Floats
    std: Floats
    margin: Floats
    log_chance: Floats
    slack: Floats
    # Whether the faces are flat, so that each one's probability is known.
    flat: ClassVar[bool] = True

    @staticmethod
    def of(found: Polytope) -> "Mixture":
        """The mixture, on axes that leave out the directions in which no face lies."""
        unit = found.unit
        if 4 * len(unit) < unit.shape[1] and len(unit) <= 512:
            unit = np.asarray(np.linalg.qr(unit.T, mode="r")).T.copy()
        log_chance = scipy.special.log_ndtr(-found.tau)
        return Mixture(unit, found.tau, found.std, found.margin, log_chance, np.zeros(len(unit)))

    @property
    def chance(self) -> Floats:
        return np.exp(self.log_chance - self.log_chance[0])

    @property
    def _log_sampled(self) -> Floats:
        """The log of the probability of what each face's law covers."""
        return scipy.special.log_ndtr(self.slack - self.tau)

    def overlap(self) -> tuple[Floats, Floats]:
        """For each face, about how many faces are crossed on average when it is; and its slack.

        Just before a bundle of near copies lies a thin layer in which few of them are crossed. Its
        rare samples would have huge weights. With that slack, each copy covers the layer too.
        """
        faces = len(self.tau)
        stride = -(-faces // _MOST_PARTNERS)
        levels = np.log((np.arange(_NODES) + 0.5) / _NODES)[:, None]
        depths = -scipy.special.ndtri_exp(levels + self.log_chance).astype(np.float32)
        partners, limits = self.unit[::stride], self.tau[::stride].astype(np.float32)
        counts, slack = np.ones(faces), np.zeros(faces)
        for rows in np.array_split(np.arange(faces), faces * len(limits) // 2**16 + 1):
            cosine = self.unit[rows] @ partners.T
            slack[rows] = _slack(cosine, self.tau[rows], self.tau[::stride], stride)
            rho = cosine.astype(np.float32)
            own = rows % stride == 0
            rho[own, rows[own] // stride] = -1
            width = np.sqrt(np.maximum(1 - rho * rho, 1e-10))
            rho /= width
            offset, crossed = limits / width, np.zeros_like(rho)
            for depth in depths:
                # Page's (1977) form of the normal CDF: a tenth of the time, and good to 2e-4.
                u = rho * depth[rows, None] - offset
                u *= 0.7978846 + 0.0356774 * u * u
                crossed += np.tanh(u, out=u)
            crossed += _NODES
            crossed[own, rows[own] // stride] = 0
            counts[rows] += stride * crossed.sum(axis=1) / (2 * _NODES)
        return counts, slack

    def blocks(self, count: int) -> list[slice]:
        step = BLOCK_ENTRIES // 4 // max(self.unit.shape) + 64
        return [slice(start, min(start + step, count)) for start in range(0, count, step)]

    def depths(self, rng: np.random.Generator, face: Ints, rest: Floats) -> Floats:
        """How far samples lie along their faces' directions, at the uniform levels ``rest``."""
        return -scipy.special.ndtri_exp(np.log(rest) + self._log_sampled[face])

    def test(self, run: Run, z: Floats, face: Ints) -> tuple[Floats, Floats, Any]:
        """Of some samples: per face, its law's density over the normal one, times its probability;
        per face, the excess; and whether each fails."""
        values = z @ self.unit.T
        crossed = (values > self.tau - self.slack).astype(float)
        crossed[np.arange(len(z)), face] = 1
        fails = (self.slack[face] == 0) | self._fails(values, 0) if self.slack.any() else True
        values *= self.std
        values -= self.margin
        return crossed, values, fails

    def draw(
        self,
        run: Run,
        rng: np.random.Generator,
        count: int,
        x: Floats,
        *,
        stratify: bool,
        power: int,
    ) -> dict[str, Any]:
        """Sample the mixture with the weights ``x``.

        Returns the ``total`` of the importance weights W, its ``variance`` and the sum of that
        one's squared terms (``fourth``), and the ``blame`` of each face. If ``power`` is given, it
        adds the ``weights`` W themselves and the ``moments`` W and W^power summed beyond each face.
        For curved faces, ``beyond`` has the sums of W and W^2 over the samples that violate each.
        """
        face, rest, stratum = _pick(rng, count, x, stratify)
        depth = self.depths(rng, face, rest)

        density, weights = x * np.exp(self.log_chance[0] - self._log_sampled), np.empty(count)
        blamed, (moments, beyond) = np.zeros(len(x)), np.zeros((2, 2, len(x)))
        for rows in self.blocks(count):
            unit = self.unit[face[rows]]
            z = rng.standard_normal(unit.shape)
            z += (depth[rows] - np.einsum("ij,ij->i", z, unit))[:, None] * unit
            crossed, excess, fails = self.test(run, z, face[rows])
            weights[rows] = w = fails / (crossed @ density)
            blamed += blame(excess, w)
            if power:
                moments += np.array([w, w**power]) @ crossed
            if not self.flat:
                beyond += np.array([w, w**2]) @ (excess > 0)
        sizes = np.bincount(stratum)[stratum]
        residuals = weights - np.bincount(stratum, weights)[stratum] / sizes
        terms = residuals**2 * sizes / (sizes - 1)
        sums = {"total": weights.sum(), "variance": terms.sum(), "fourth": terms @ terms}
        found = {name: float(value) for name, value in sums.items()} | {"blame": blamed}
        found["beyond"] = beyond
        return {**found, "moments": moments, "weights": weights} if power else found

    def draw_plain(self, rng: np.random.Generator, count: int) -> dict[str, Any]:
        """Sample the normal law itself, for failures that are common.

        The first face's probability is known, so ``total`` counts the samples that cross another
        face when they are moved to the safe side of the first.
        """
        total, blamed = 0, np.zeros(len(self.tau))
        along, safe = self.unit @ self.unit[0], scipy.special.log_ndtr(self.tau[0])
        for rows in self.blocks(count):
            z = rng.standard_normal((rows.stop - rows.start, self.unit.shape[1]))
            values = z @ self.unit.T
            if safe > -np.inf:
                inside = scipy.special.ndtri_exp(np.log1p(-rng.random(len(z))) + safe)
                moved = values + np.outer(inside - values[:, 0], along)
                total += int(self._fails(moved, 1).sum())
            blamed += blame(values * self.std - self.margin, self._fails(values, 0).astype(float))
        return {"total": total, "variance": 0.0, "fourth": 0.0, "blame": blamed}

    def _fails(self, values: Floats, first: int) -> Bools:
        return np.asarray((values[:, first:] > self.tau[first:]).any(axis=1))


def _slack(cosine: Floats, own: Floats, others: Floats, stride: int) -> Floats:
    """How far before each of some faces the first of its near copies is usually crossed."""
    # The probability beyond a face falls by a factor of e over this distance.
    scale = 1 / np.clip(own, 1, 40)
    gap, slack = (1 - cosine).astype(np.float32), np.zeros(len(own))
    close = gap < ((_COPY * scale) ** 2 / 2).astype(np.float32)[:, None]
    rows = np.flatnonzero(stride * np.count_nonzero(close, axis=1) >= _BUNDLE)
    ahead = np.subtract.outer(*(t.clip(-40, 1e3).astype(np.float32) for t in (own[rows], others)))
    close = close[rows] & (np.abs(ahead) < scale[rows, None].astype(np.float32))
    copies = stride * np.count_nonzero(close, axis=1)
    ahead += np.sqrt(np.abs(gap[rows]) * np.log(copies.clip(1), dtype=np.float32)[:, None])
    slack[rows] = (ahead * close).max(axis=1, initial=0) * (copies >= _BUNDLE)
    return np.minimum(slack, scale)


def _pick(
    rng: np.random.Generator, count: int, x: Floats, stratify: bool
) -> tuple[Ints, Floats, Ints]:
    """Each sample's face, the share of that face's probability beyond it, and its stratum."""
    level, stratum = rng.random(count), np.zeros(count, np.intp)
    first, width = np.zeros(count), np.ones(count)
    if stratify:
        # Two samples to a stratum are the fewest that still measure its variance.
        strata = count // 2
        stratum = np.minimum(np.arange(count) // 2, strata - 1)
        # Where many faces share the samples, bands of depth are stratified first.
        bands = max(int(np.sqrt(min(strata, 0.25 / float(x @ x)))), 1)
        band = stratum * bands // strata
        start, size = np.searchsorted(band, band), np.bincount(band)[band]
        level = (2 * stratum - start + level * np.bincount(stratum)[stratum]) / size
        first, width = start / count, size / count
    # One number picks the face, and what is left of it the depth.
    edges = np.cumsum(x)
    level *= edges[-1]
    face = np.minimum(np.searchsorted(edges, level, side="right"), len(x) - 1)
    rest = first + width * (edges[face] - level) / x[face]
    return face, np.clip(rest, 1e-16, 1 - 1e-16), stratum
