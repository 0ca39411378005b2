"""Sampling around faces that curve, as linear limits do when the inputs are not normal.

Each face has a law that covers all of space, and the model itself decides which samples fail. So
the estimate is unbiased however far the true face departs from its flat stand-in.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare._design_points import DesignPoints
from uqgrid.analyses.rare._mixture import Mixture

# The share of a face's samples that are merely centred on it, which keeps the weights bounded
# where failures begin sooner than expected.
_CENTRED = 0.15


@dataclass(frozen=True, eq=False)
class CurvedMixture(Mixture):
    """Normal laws, each conditioned on crossing a flat face whose depth is blurred by ``softness``.

    The true faces are ``rows @ x > limits``, for the ``inputs`` side by side.
    """

    softness: Floats
    inputs: tuple[str, ...]
    rows: Floats
    limits: Floats
    flat: ClassVar[bool] = False

    @classmethod
    def around(cls, points: DesignPoints) -> "CurvedMixture":
        found = points.found
        flat = found.unit, found.tau, found.std, found.margin, scipy.special.log_ndtr(-found.tau)
        return cls(
            *flat, 0 * found.tau, points.softness, tuple(found.law.parts), found.rows, found.limits
        )

    def depths(self, rng: np.random.Generator, face: Ints, rest: Floats) -> Floats:
        centred, soft = rest < _CENTRED, self.softness[face]
        rest = np.where(centred, rest / _CENTRED, (1 - rest) / (1 - _CENTRED)).clip(
            1e-16, 1 - 1e-16
        )
        # The depth plus the blur is a standard normal, once scaled, that lies beyond tau.
        blurred = super().depths(rng, face, rest) + soft * rng.standard_normal(len(face))
        shifted = np.maximum(self.tau[face], 0) + scipy.special.ndtri(rest)
        return np.where(centred, shifted, blurred / np.hypot(1, soft))

    def test(self, run: Run, z: Floats, face: Ints) -> tuple[Floats, Floats, Any]:
        depth, shift = z @ self.unit.T, np.maximum(self.tau, 0)
        crossed = scipy.special.ndtr(
            (depth - self.tau * np.hypot(1, self.softness)) / self.softness
        )
        crossed *= 1 - _CENTRED
        crossed += _CENTRED * np.exp(shift * (depth - shift / 2) + self.log_chance)
        x = run.space.from_normal(z)
        excess = np.column_stack([x[name] for name in self.inputs]) @ self.rows.T - self.limits
        return crossed, excess, ~(run.values(x) <= 0)
