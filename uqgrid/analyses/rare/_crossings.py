"""Where lines through standard normal space first reach failure."""

from collections.abc import Callable

import numpy as np

from uqgrid._core.arrays import Floats, Ints

# The longest first step, in standard deviations. Later ones may be longer.
_STRIDE = 1.5


def crossings(
    excess: Callable[[Ints, Floats], Floats],
    start: Floats,
    slope: Floats,
    limits: tuple[Floats, Floats],
    tolerance: float,
    steps: int,
) -> Floats:
    """The depth along each line at which its excess rises through 0, by safeguarded secant steps.

    ``excess(lines, depths)`` evaluates some of the lines, and ``slope`` is a guess at its rise.
    NaN counts as a failure. A line that is safe at the last of its ``limits`` gives inf, and one
    that fails at the first gives -inf.
    """
    depth, slope = start.astype(float), slope.astype(float)
    safe, failed = np.full(len(depth), -np.inf), np.full(len(depth), np.inf)
    before, value_before = np.full((2, len(depth)), np.nan)
    lines = np.arange(len(depth))
    for step in range(steps):
        t = depth[lines]
        value = np.nan_to_num(excess(lines, t), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        safe[lines] = low = np.where(value > 0, safe[lines], t)
        failed[lines] = high = np.where(value > 0, t, failed[lines])
        first, last = limits[0][lines], limits[1][lines]
        with np.errstate(all="ignore"):
            secant = (value - value_before[lines]) / (t - before[lines])
            rising = (secant > 0) & (secant < np.inf)
            slope[lines] = np.where(rising, secant, slope[lines])
            # Where the line has not risen, its slope says nothing of how far to go.
            move = np.where(rising | (step == 0), -value / slope[lines], np.nan)
            move = np.where(np.isnan(move), np.where(value > 0, -np.inf, np.inf), move)
            stride = _STRIDE * 2**step
            new = np.clip(t + np.clip(move, -stride, stride), first, last)
            # Secant steps can creep along one side of a curve, so some halve the bracket instead.
            halve = np.isfinite(low + high) & (
                (new < low) | (new > high) | (step > 3 and step % 2 == 0)
            )
            new = np.where(halve, (low + high) / 2, new)
        before[lines], value_before[lines] = t, value
        # A guessed slope is trusted less than a measured one.
        settled = np.abs(new - t) < np.where(rising | halve, tolerance, tolerance / 10)
        settled &= (new > first) & (new < last)
        never, always = (t >= last) & (value <= 0), (t <= first) & (value > 0)
        depth[lines] = np.where(never, np.inf, np.where(always, -np.inf, new))
        if not (lines := lines[~(settled | never | always)]).size:
            break
    return depth
