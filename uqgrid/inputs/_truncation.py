"""A family of distributions, given that the value lies between two cuts."""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, first, position
from uqgrid._core.errors import InputError
from uqgrid.inputs._families import Family, Parameters

# The names of the cuts among the parameters, which no family's own can clash with.
CUTS = "lower cut", "upper cut"


class Truncated(Family):
    """``base`` conditioned on lying between the parameters named in `CUTS`, both included."""

    def __init__(self, base: Family) -> None:
        self._base = base
        self.required, self.optional, self.discrete = base.required, base.optional, base.discrete
        names = base.required + base.optional
        self.curved = tuple(name for name in names if name not in base.monotone_when_cut)

    def _parts(self, values: Parameters) -> tuple[Parameters, Floats, Floats, Floats]:
        """The base's parameters, and its probability below, between and above the cuts."""
        own = {name: value for name, value in values.items() if name not in CUTS}
        low, _, high = self._cuts(values)
        below, above = self._base.cdf(low, own), self._base.survival(high, own)
        return own, below, self._mass(low, high, own), above

    def _cuts(self, values: Parameters) -> tuple[Floats, Floats, Floats]:
        return self._base.cut_at(values[CUTS[0]], values[CUTS[1]], values)

    def _mass(self, low: Floats, high: Floats, own: Parameters) -> Floats:
        """The probability of (low, high], from whichever tail keeps its digits."""
        base, below = self._base, self._base.cdf(low, own)
        far = base.survival(low, own) - base.survival(high, own)
        return np.where(below < 0.5, base.cdf(high, own) - below, far)

    def _invert(self, alpha: Floats, rest: Floats, values: Parameters) -> Floats:
        own, below, mass, above = self._parts(values)
        left, right = below + alpha * mass, above + rest * mass
        scores = scipy.special.ndtri(np.minimum(left, right))
        x = self._base.from_scores(np.where(left < right, scores, -scores), own)
        return np.clip(x, *self._cuts(values)[1:])

    def quantile(self, alpha: Floats, values: Parameters) -> Floats:
        return self._invert(alpha, 1 - alpha, values)

    def from_scores(self, z: Floats, values: Parameters) -> Floats:
        return self._invert(scipy.special.ndtr(z), scipy.special.ndtr(-z), values)

    def cdf(self, x: Floats, values: Parameters) -> Floats:
        own, _, mass, _ = self._parts(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.clip(self._mass(self._cuts(values)[0], x, own) / mass, 0, 1)

    def survival(self, x: Floats, values: Parameters) -> Floats:
        return 1 - self.cdf(x, values)

    def check(self, values: Parameters) -> None:
        self._base.check({name: value for name, value in values.items() if name not in CUTS})
        refuse_empty(~(self._parts(values)[2] > 0), *(values[cut] for cut in CUTS))


def refuse_empty(empty: np.ndarray, low: Floats, high: Floats) -> None:
    """Raise InputError where a truncation keeps nothing."""
    if empty.any():
        raise InputError(
            f"the truncation to [{first(low, empty):g}, {first(high, empty):g}]{position(empty)} "
            "leaves no probability. Widen it."
        )
