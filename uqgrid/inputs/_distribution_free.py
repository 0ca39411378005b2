"""Distribution-free p-boxes: from CDF bounds, from moments, and around other inputs."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Array, Floats, first, position, short
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Tagged
from uqgrid.inputs._distributions import Distribution, PBox
from uqgrid.inputs._input import Input, common_size
from uqgrid.inputs._interval import Interval, Range
from uqgrid.inputs._truncation import refuse_empty

_ONE = np.float64(1).view(np.int64)


class DistributionFree(Distribution):
    """Described by its quantile bounds alone. ``family`` only says where those come from."""

    _central = Input._central
    _from_scores = Input._from_scores
    _at = Input._at

    @classmethod
    def _of(cls, family: str, **fields: Any) -> Self:
        """The constructor, whose signature type checkers cannot see in subclasses."""
        return cast(Callable[..., Self], cls)(family, **fields)

    @abstractmethod
    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        """The quantile bounds before any truncation."""

    @abstractmethod
    def _check_fields(self) -> None:
        """Raise InputError unless the fields give at least one distribution."""

    @property
    def _ranges(self) -> dict[str, tuple[Any, Any]]:
        return super(Distribution, self)._ranges

    @property
    def is_precise(self) -> bool:
        return False

    def _check_parameters(self) -> None:
        self._check_fields()
        if self.truncation is not None:
            if self.truncation.size not in (None, self.size):
                raise InputError(
                    f"the truncation has {self.truncation.size} components, and the input "
                    f"{self.size or 1}. Give one value, or one per component."
                )
            below, upto = self._cut_levels
            empty = upto[1] <= below[0]
            refuse_empty(empty.reshape(() if self.size is None else -1), *self.truncation)

    @cached_property
    def _cut_levels(self) -> tuple[Floats, Floats]:
        """The bounds on the probability below the lower cut, and up to the upper one."""
        assert self.truncation is not None
        low, high = (np.broadcast_to(cut, (1, self.size or 1)) for cut in self.truncation)
        below = _invert(self._slices, np.nextafter(low, -np.inf)) * np.isfinite(low)
        return below, _invert(self._slices, high)

    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        if self.truncation is None:
            return self._slices(alpha)
        # A conditional quantile is the plain one at a level that rises with both cuts' levels.
        below, upto = self._cut_levels
        least, most = (self._slices((1 - alpha) * below[end] + alpha * upto[end]) for end in (0, 1))
        return np.clip(least[0], *self.truncation), np.clip(most[1], *self.truncation)

    def _probabilities(self, x: ArrayLike) -> tuple[Any, Any]:
        points, shape = self._per_component(x)
        lower, upper = np.where(np.isnan(points), np.nan, _invert(self.slice_bounds, points))
        return lower.reshape(shape)[()], upper.reshape(shape)[()]


def _invert(slices: Callable[[Floats], tuple[Floats, Floats]], x: Floats) -> Floats:
    """The lower and upper CDF: the greatest level whose greatest, and least, quantile is <= x.

    Bisecting the levels' bit patterns finds the very float, at steps and in the lower tail too.
    """
    found = np.zeros((2, *x.shape), np.int64)
    for side, level in enumerate(found):
        for bit in range(61, -1, -1):
            trial = np.minimum(level + (1 << bit), _ONE)
            np.copyto(level, trial, where=slices(trial.view(float))[1 - side] <= x)
    levels = found.view(float)
    return np.where(levels < 1e-300, 0, levels)


def check_support(support: Interval, lower: Floats, upper: Floats, what: str) -> None:
    """Raise InputError unless ``support`` holds some values, which have a column per component."""
    columns = lower.shape[1] if lower.ndim > 1 else None
    if support.size not in (None, columns):
        raise InputError(
            f"support has {support.size} components, and {what} {columns or 1}. "
            "Give one range, or one per component."
        )
    if (bad := (upper < support.lower) | (lower > support.upper)).any():
        raise InputError(
            f"{what} hold {first(lower, bad):g}, outside the support "
            f"[{first(support.lower, bad):g}, {first(support.upper, bad):g}]. Widen the support."
        )


class _TabulatedPBox(DistributionFree, PBox):
    """Bounds on the CDF at some points ``x``."""

    x: Array
    lower: Array
    upper: Array
    support: Range
    interpolate: bool = False

    @property
    def size(self) -> None:
        return None

    def _check_fields(self) -> None:
        x, lower, upper = self.x, self.lower, self.upper
        if not (x.ndim == 1 and x.size and x.shape == lower.shape == upper.shape):
            raise InputError(
                f"x, lower and upper have shapes {x.shape}, {lower.shape} and {upper.shape}. "
                "Give three lists of one length."
            )
        rises = np.diff([x, lower, upper], prepend=-np.inf) if np.isfinite(x).all() else None
        if rises is None or not (rises[0] > 0).all():
            raise InputError("x must be finite and increasing. Sort it, and give each value once.")
        for name, cdf, rise in (("lower", lower, rises[1]), ("upper", upper, rises[2])):
            if (bad := ~((cdf >= 0) & (cdf <= 1) & (rise >= 0))).any():
                raise InputError(
                    f"{name} is {first(cdf, bad):g}{position(bad)}. "
                    "A CDF lies between 0 and 1, and never falls."
                )
        if (bad := lower > upper).any():
            raise InputError(f"lower is above upper{position(bad)}. Give the smaller CDF first.")
        likely = np.where(lower > 0, x, np.inf), np.where(upper < 1, x, -np.inf)
        check_support(self.support, likely[1], likely[0], "the bounds")

    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        level = np.maximum(alpha, np.finfo(float).tiny)
        padded = np.r_[-np.inf, self.x, np.inf]
        ends = []
        for cdf, outward in ((self.upper, 0), (self.lower, 1)):
            # The quantile lies above the last point whose CDF is less, and up to the next.
            after = np.searchsorted(cdf, level)
            value = padded[after + outward]
            if self.interpolate:
                inside = (after > 0) & (after < len(cdf))
                at = after[inside]
                share = (level[inside] - cdf[at - 1]) / (cdf[at] - cdf[at - 1])
                value[inside] = (1 - share) * self.x[at - 1] + share * self.x[at]
            ends.append(np.clip(value, *self.support))
        return np.minimum(*ends), ends[1]

    def _arguments(self) -> str:
        return f"'bounds', {len(self.x):,} points, support={self.support!r}"


class _MomentPBox(DistributionFree, PBox):
    """Every distribution with the ``mean``, and perhaps ``std``, in its parameters."""

    support: Range

    @property
    def size(self) -> int | None:
        lows = {name: low for name, (low, _) in self._given.items()}
        return common_size({**lows, "support": self.support.lower})

    def _check_fields(self) -> None:
        if not {"mean"} <= set(self.parameters) <= {"mean", "std"}:
            raise InputError("A p-box from moments takes a mean, and perhaps a std.")
        _ = self.size
        (low, high), (start, end) = self._given["mean"], self.support
        if (bad := ~(np.isfinite(high - low) & (start <= low) & (high <= end))).any():
            raise InputError(
                f"mean{position(bad)} must be finite and inside the support. Check both."
            )
        least = self._given.get("std", (0.0, np.inf))[0]
        with np.errstate(invalid="ignore"):
            best = np.clip(np.nan_to_num((start + end) / 2), low, high)
            room = np.sqrt(np.nan_to_num((best - start) * (end - best), posinf=np.inf))
        if (bad := ~((least >= 0) & np.isfinite(least) & (least <= room * (1 + 1e-12)))).any():
            raise InputError(
                f"std is {first(least, bad):g}{position(bad)}. With this mean and support it "
                f"lies between 0 and {first(room, bad):g}."
            )

    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        (low, high), (start, end) = self._given["mean"], self.support
        least, most = self._given.get("std", (0.0, np.inf))
        # The bound that uses the least variance is not monotone in the mean.
        std = np.where(low == high, least, 0), most
        lower = -_greatest_quantile(1 - alpha, alpha, -low, std, -end, -start)
        upper = _greatest_quantile(alpha, 1 - alpha, high, std, start, end)
        return np.minimum(lower, upper), np.maximum(lower, upper)

    def _arguments(self) -> str:
        return f"{super()._arguments()}, support={self.support!r}"


def _greatest_quantile(
    below: Floats, above: Floats, mean: Any, std: tuple[Any, Any], start: Any, end: Any
) -> Floats:
    """The greatest x that a share ``above`` of the values can reach, in [start, end]."""
    with np.errstate(all="ignore"):
        cantelli = mean + np.where(std[1] > 0, std[1] * np.sqrt(below / above), 0)
        markov = start + np.where(mean > start, (mean - start) / above, 0)
        # Three atoms, at both ends and at x, are the extreme if the variance must be large.
        excess = above * (end - start) - (mean - start)
        atoms = start + np.maximum((mean - start) * (end - mean) - std[0] ** 2, 0) / excess
    # NaN marks a bound that does not apply, as an end is infinite.
    return np.fmin(np.fmin(end, cantelli), np.fmin(markov, np.where(excess > 0, atoms, np.nan)))


class _EnvelopePBox(DistributionFree, PBox):
    """Every distribution between the outermost bounds of some inputs."""

    members: tuple[Tagged[Input], ...]

    @property
    def size(self) -> int | None:
        return self.members[0].size

    def _check_fields(self) -> None:
        if not self.members:
            raise InputError("An envelope needs members. Give it one input or more.")
        if len({member.size for member in self.members}) > 1:
            sizes = ", ".join(str(member.size or "a scalar") for member in self.members)
            raise InputError(f"the members' sizes differ: {sizes}. Give inputs of one size.")

    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        least, most = np.full(alpha.shape, np.inf), np.full(alpha.shape, -np.inf)
        for member in self.members:
            lower, upper = member.slice_bounds(alpha)
            least, most = np.minimum(least, lower), np.maximum(most, upper)
        return least, most

    def _arguments(self) -> str:
        return f"'envelope', {', '.join(map(short, self.members))}"
