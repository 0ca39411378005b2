"""The design points of any model: the nearest, and so likeliest, point of each failure region."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, ModelError, listing
from uqgrid.analyses.linear import Polytope
from uqgrid.analyses.rare._estimator import FailureEdge
from uqgrid.analyses.rare._limit_state import LimitState

# In standard deviations: the longest step, and where a probability underflows.
_STRIDE, _FURTHEST = 4.0, 38.0
# Directions within this cosine belong to one region.
_SAME = 0.95
# Planes within this cosine may be of one smooth edge.
_SHARP = 0.7
# The further searches for other regions: those that may be in vain, and all of them.
_RESTARTS, _MOST_RESTARTS = 6, 40
# The most inputs that are each probed alone.
_AXES = 100
# A start is deep in failure where its excess is this many times the margin at the medians.
_DEEP = 10
# A region counts, and is warned of, from these shares of the likeliest one's probability.
_COUNTED, _WARNED = 1e-3, 0.02


@dataclass(frozen=True, eq=False)
class FailureRegion:
    """Failure lies beyond the plane ``unit @ z = distance``, which touches it at ``point``.

    Attributes:
        excess, slope: The limit state at that point, and its rise across the plane.
        score_slopes: Its slopes in the inputs' normal scores.
        converged: Whether the search settled on a nearest point.
    """

    point: Floats
    unit: Floats
    distance: float
    excess: float
    slope: float
    score_slopes: Floats
    converged: bool = False

    @property
    def gap(self) -> float:
        """How far the point lies before the plane."""
        return -self.excess / self.slope

    @property
    def aside(self) -> Floats:
        """The part of the point that runs along the plane."""
        return self.point - (self.unit @ self.point) * self.unit

    @property
    def chance(self) -> float:
        return float(scipy.special.ndtr(-self.distance))


class RegionSearch:
    """Finds failure regions, each within ``iterations`` steps and to a ``tolerance`` in z.

    Attributes:
        regions: Those that count, nearest first. There are none if no search came near failure.
        unexplained: Whether failures were seen that belong to none of them.
    """

    def __init__(self, state: LimitState, iterations: int, tolerance: float) -> None:
        self._state, self._iterations, self._tolerance = state, iterations, tolerance
        self._rng = state.run.rng("regions")
        self.regions: list[FailureRegion] = []
        self.unexplained = False
        self._at_medians = float(state(np.zeros((1, state.size)))[0])
        self._side = 1.0 if self._at_medians <= 0 else -1.0

    def run(self, faces: Polytope | None) -> "RegionSearch":
        """Search from the medians, or from the model's nearest ``faces``, and then elsewhere."""
        size = self._state.size
        if faces is not None and (moving := np.flatnonzero(faces.std > 0)).size:
            starts = faces.unit[moving] * np.clip(faces.tau[moving], -8, _FURTHEST)[:, None]
            self._from_each(starts[faces.tau[moving] < max(faces.tau[moving[0]], 0) + 3])
        # A model may be flat or symmetric at the medians, and give no direction there.
        for radius in 0, 1, 2, 4:
            if not self.regions:
                self._add(self._rng.standard_normal(size) * radius / size**0.25)
        if self.regions:
            try:
                self._probe()
            except (InputError, ModelError):
                self._state.run.note(
                    "The model refused values far from the design point, so other failure regions "
                    "were not looked for."
                )
            likeliest = self.regions[0].chance
            self.regions = [each for each in self.regions if each.chance >= _COUNTED * likeliest]
        return self

    @property
    def warning(self) -> str:
        """The signs of more than one region, as the first sentence of a warning; or nothing."""
        likeliest = self.regions[0].chance
        far = [f"{r.distance:.3g}" for r in self.regions if r.chance >= _WARNED * likeliest]
        if len(far) > 1:
            return (
                f"There is more than one failure region: {len(far)} were found, at "
                f"{listing(far, 8)} standard deviations."
            )
        sign = "There are signs of more than one failure region: failures were seen elsewhere."
        return sign if self.unexplained else ""

    def edge(self) -> FailureEdge | None:
        if not (regions := self.regions):
            return None
        distances = np.array([each.distance for each in regions])
        chances = scipy.special.log_ndtr(-distances)
        points, slopes = np.array([r.point for r in regions]), np.array([r.slope for r in regions])
        return FailureEdge(points, np.exp(chances - chances.max()), distances, slopes)

    def _settled(self) -> list[FailureRegion]:
        """The regions that have a design point and are likely enough to warn of."""
        return [
            r for r in self.regions if r.converged and r.chance >= _WARNED * self.regions[0].chance
        ]

    def _known(self, z: Floats) -> Floats:
        """How far some points lie beyond the plane of a region that was found."""
        beyond = [z @ each.unit - each.distance for each in self.regions]
        return np.max([np.full(len(z), -np.inf), *beyond], axis=0)

    def _from_each(self, starts: Floats) -> Floats:
        """Search from the starts that no region accounts for. Returns those that led to none."""
        lost, before = [], len(self._settled())
        for done in range(_MOST_RESTARTS):
            starts = starts[self._known(starts) < -0.2]
            if not len(starts) or done >= _RESTARTS + max(len(self._settled()) - before, 0):
                break
            lost += [] if self._add(starts[0]) else [starts[0]]
            starts = starts[1:]
        return np.vstack([*lost, starts])

    def _probe(self) -> None:
        """Look for failures a little further out than the nearest, in other directions."""
        first, size = self.regions[0], self._state.size
        radius = max(first.distance, 0) + 2
        across = np.c_[first.unit, self._rng.standard_normal((size, min(size - 1, 4)))]
        directions = np.linalg.qr(across)[0].T
        first_two = directions[1:3]
        diagonals = np.vstack([first_two + directions[0], first_two - directions[0]]) / np.sqrt(2)
        directions = np.vstack([directions, diagonals])
        if size <= _AXES:
            directions = np.vstack([directions, self._state.run.space.mix_back(np.eye(size))])
        probes = radius * np.vstack([directions, -directions])
        probes = probes[self._known(probes) < 0]
        excess = np.nan_to_num(self._state(probes), nan=np.inf) if len(probes) else np.zeros(0)
        failed = probes[np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]]
        lost = self._from_each(failed)
        # Opposite the first region the output is led by another, however narrow that one is.
        self._add(-radius * first.unit)
        self.unexplained = bool((self._known(lost) < -0.5).any())

    def _add(self, start: Floats) -> bool:
        """Search from a start. Whether that led to a design point, new or known."""
        if (found := self._search(start)) is None:
            return False
        alike = [each for each in self.regions if each.unit @ found.unit > _SAME]
        best = min([*alike, found], key=lambda each: (not each.converged, each.distance))
        regions = [best, *(each for each in self.regions if each not in alike)]
        self.regions = sorted(regions, key=lambda each: each.distance)
        return best.converged

    def _search(self, z: Floats) -> FailureRegion | None:
        """Hasofer, Lind, Rackwitz and Fiessler's iteration, with steps that must make progress.

        It stops once it heads for a region that is known. None if it finds no failure.
        """
        state, found, last = self._state, None, None
        other: FailureRegion | None = None
        excess = float(state(z[None])[0]) if z.any() else self._at_medians
        (z, excess), tolerance = self._near_edge(z, excess), self._tolerance
        for _ in range(self._iterations):
            if (here := self._plane_at(z, excess)) is None:
                break
            for known in self.regions:
                if known.unit @ here.unit > _SAME and here.distance > known.distance - 0.1:
                    return known
            if here.converged:
                # The far side of a bounded region is no design point.
                found = here if here.distance * self._side > -tolerance else found
                break
            if (
                abs(here.gap) < 0.2
                and (size := float(np.linalg.norm(z)))
                and (found is None or size < abs(found.distance))
            ):
                found = replace(here, unit=self._side * z / size, distance=self._side * size)
            if last is not None and here.unit @ last.unit < _SHARP:
                other = last
            if other is not None and (corner := _corner(here, other)) is not None:
                size, step = float(np.linalg.norm(corner)), corner - z
                slope = min(each.slope * float(each.unit @ corner) for each in (here, other)) / size
                if np.linalg.norm(step) < 0.5:
                    found = replace(here, unit=corner / size, distance=size, slope=slope)
                if np.linalg.norm(step) < tolerance:
                    break
            else:
                other, step = None, here.gap * here.unit - _damping(here, last) * here.aside
            step *= min(1, max(_STRIDE, float(np.linalg.norm(z))) / float(np.linalg.norm(step)))
            price = 2 * (float(np.linalg.norm(z)) + _STRIDE) / here.slope
            last, (z, excess) = here, self._advance(z, excess, step, price)
        return found

    def _near_edge(self, z: Floats, excess: float) -> tuple[Floats, float]:
        """Draw a start that is deep in failure towards the medians, by halving.

        Where the output grows exponentially, its slopes put the edge close by at any depth.
        """
        safe, margin = np.zeros_like(z), -self._at_medians
        if not 0 < _DEEP * margin < excess:
            return z, excess
        while excess > margin and np.linalg.norm(z - safe) > 0.25:
            middle = (safe + z) / 2
            if (found := float(self._state(middle[None])[0])) > 0:
                z, excess = middle, found
            else:
                safe = middle
        return z, excess

    def _plane_at(self, z: Floats, excess: float) -> FailureRegion | None:
        """Where the limit state would be 0 if it kept its slopes; None if it has none."""
        if not np.isfinite(excess):
            return None
        slopes = self._state.score_slopes(z[None], np.array([excess]))[0]
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        gradient = self._state.run.space.mix_back(slopes[None])[0]
        if not (slope := float(scipy.linalg.norm(gradient))):
            return None
        unit = gradient / slope
        here = FailureRegion(z, unit, float(unit @ z - excess / slope), excess, slope, slopes)
        settled = 2 * abs(here.gap) < self._tolerance > np.linalg.norm(here.aside)
        return replace(here, converged=bool(settled or (excess < 0 and unit @ z > _FURTHEST)))

    def _advance(
        self, z: Floats, excess: float, step: Floats, price: float
    ) -> tuple[Floats, float]:
        """Halve a step until it shortens the distance plus ``price`` times the excess."""
        for share in 1, 0.5, 0.25, 0.1, 0.02:
            trial = z + share * step
            found = float(self._state(trial[None])[0])
            if trial @ trial / 2 + price * abs(found) < z @ z / 2 + price * abs(excess):
                break
        return trial, found


def _damping(here: FailureRegion, last: FailureRegion | None) -> float:
    """How far to go along the edge, given how much the last step showed it to curve."""
    if last is None:
        return 1.0
    moved = here.point - last.point
    moved -= (here.unit @ moved) * here.unit
    turned = float(moved @ (here.aside - last.aside))
    return float(np.clip(moved @ moved / turned, 0.05, 4)) if turned > 0 else 1.0


def _corner(here: FailureRegion, last: FailureRegion) -> Floats | None:
    """The nearest point beyond two planes that meet at a sharp angle, if it lies on both.

    Where failure needs two conditions at once, steps would only go back and forth between them.
    """
    units, distances = np.array([here.unit, last.unit]), [here.distance, last.distance]
    if not -0.99 < here.unit @ last.unit < _SHARP:
        return None
    weights = np.linalg.solve(units @ units.T, distances)
    return weights @ units if (weights > 0).all() and weights @ distances < _FURTHEST**2 else None
