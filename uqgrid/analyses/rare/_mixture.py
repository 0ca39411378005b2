"""Sampling beyond the faces of a polytope in standard normal space.

Probabilities are held as multiples of the likeliest face's, so that none underflows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.rare._linear import Polytope
from uqgrid.models.limits import BLOCK_ENTRIES, tied_for_worst

# Points that stand for the depth beyond a face, and the most faces that each is compared with.
_NODES, _MOST_PARTNERS = 6, 4096


@dataclass(frozen=True, eq=False)
class Mixture:
    """Normal laws, each conditioned on crossing one face. The fields are those of `Polytope`."""

    unit: Floats
    tau: Floats
    std: Floats
    margin: Floats
    log_chance: Floats

    @classmethod
    def of(cls, found: Polytope, *, rotate: bool) -> "Mixture":
        """``rotate`` allows axes that leave out the directions in which no face lies."""
        unit = found.unit
        if rotate and 4 * len(unit) < unit.shape[1] and len(unit) <= 512:
            unit = np.asarray(np.linalg.qr(unit.T, mode="r")).T.copy()
        return cls(unit, found.tau, found.std, found.margin, scipy.special.log_ndtr(-found.tau))

    @property
    def chance(self) -> Floats:
        return np.exp(self.log_chance - self.log_chance[0])

    def overlap(self) -> Floats:
        """For each face, about how many faces are crossed on average when it is."""
        faces = len(self.tau)
        stride = -(-faces // _MOST_PARTNERS)
        levels = np.log((np.arange(_NODES) + 0.5) / _NODES)[:, None]
        depths = -scipy.special.ndtri_exp(levels + self.log_chance).astype(np.float32)
        partners, limits = self.unit[::stride], self.tau[::stride].astype(np.float32)
        counts = np.ones(faces)
        for rows in np.array_split(np.arange(faces), faces * len(limits) // 2**16 + 1):
            rho = (self.unit[rows] @ partners.T).astype(np.float32)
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
        return counts

    def blocks(self, count: int) -> list[slice]:
        step = BLOCK_ENTRIES // 4 // max(self.unit.shape) + 64
        return [slice(start, min(start + step, count)) for start in range(0, count, step)]

    def blame(self, values: Floats, weights: Floats) -> Floats:
        """Each sample's weight, given to its most violated face. ``values`` is overwritten."""
        values *= self.std
        values -= self.margin
        tied = tied_for_worst(values, 1e-9)
        return (weights / tied.sum(axis=1)) @ tied

    def draw(
        self, rng: np.random.Generator, count: int, x: Floats, *, stratify: bool, power: int = 0
    ) -> dict[str, Any]:
        """Sample the mixture with the weights ``x``.

        Returns the ``total`` of the importance weights W, its ``variance`` and the sum of that
        one's squared terms (``fourth``), the ``blame`` of each face and, if ``power`` is given, the
        ``weights`` W themselves and the ``moments`` W and W^power summed beyond each face.
        """
        face, rest, stratum = _pick(rng, count, x, stratify)
        depth = -scipy.special.ndtri_exp(np.log(rest) + self.log_chance[face])

        density, weights = x / self.chance, np.empty(count)
        blame, moments = np.zeros(len(x)), np.zeros((2, len(x)))
        for rows in self.blocks(count):
            unit = self.unit[face[rows]]
            z = rng.standard_normal(unit.shape)
            z += (depth[rows] - np.einsum("ij,ij->i", z, unit))[:, None] * unit
            values = z @ self.unit.T
            crossed = (values > self.tau).astype(float)
            crossed[np.arange(len(z)), face[rows]] = 1
            weights[rows] = w = 1 / (crossed @ density)
            blame += self.blame(values, w)
            if power:
                moments += np.array([w, w**power]) @ crossed
        sizes = np.bincount(stratum)[stratum]
        residuals = weights - np.bincount(stratum, weights)[stratum] / sizes
        terms = residuals**2 * sizes / (sizes - 1)
        sums = {"total": weights.sum(), "variance": terms.sum(), "fourth": terms @ terms}
        found = {name: float(value) for name, value in sums.items()} | {"blame": blame}
        return {**found, "moments": moments, "weights": weights} if power else found

    def draw_plain(self, rng: np.random.Generator, count: int) -> dict[str, Any]:
        """Sample the normal law itself, for failures that are common.

        The first face's probability is known, so ``total`` counts the samples that cross another
        face when they are moved to the safe side of the first.
        """
        total, blame = 0, np.zeros(len(self.tau))
        along, safe = self.unit @ self.unit[0], scipy.special.log_ndtr(self.tau[0])
        for rows in self.blocks(count):
            z = rng.standard_normal((rows.stop - rows.start, self.unit.shape[1]))
            values = z @ self.unit.T
            if safe > -np.inf:
                inside = scipy.special.ndtri_exp(np.log1p(-rng.random(len(z))) + safe)
                moved = values + np.outer(inside - values[:, 0], along)
                total += int(self._fails(moved, 1).sum())
            blame += self.blame(values, self._fails(values, 0).astype(float))
        return {"total": total, "variance": 0.0, "fourth": 0.0, "blame": blame}

    def _fails(self, values: Floats, first: int) -> Bools:
        return np.asarray((values[:, first:] > self.tau[first:]).any(axis=1))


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
