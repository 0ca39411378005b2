"""Where to start climbing, in a model that has regimes.

A dispatch changes regime when a limit starts to bind, and risk can peak in a regime that fills a
tiny corner of a box. Random starts seldom land there, so starts are chosen in three steps: a few
fixed ones give the usual slope, a screening finds points that depart from it, and the slopes at
those points lead deeper.
"""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.analyses.optimizers._boxes import Boxes, scores

_ENDS = np.array([0.0, 1.0])
_SCREENED_PER_START = 64


def choose_starts(boxes: Boxes, count: int) -> tuple[Floats, Floats]:
    """Points (boxes by points by axes), and the `_slopes` at each."""
    surprising, guided = count // 8 * 2, count // 4
    unit = boxes.random(count - surprising - 2 * guided)
    # The centre, then the lowest and highest corner: a regime often turns on a total.
    unit[:, :3] = np.array([0.5, 0, 1])[: unit.shape[1], None]
    slopes = _slopes(boxes, unit)
    for choose, number in ((_surprising, surprising), (_deepest, guided), (_deepest, guided)):
        if number:
            more = choose(boxes, slopes.sum(axis=-1), number)
            unit = np.concatenate([unit, more], axis=1)
            slopes = np.concatenate([slopes, _slopes(boxes, more)], axis=1)
    return unit, slopes


def _slopes(boxes: Boxes, unit: Floats) -> Floats:
    """The rise from each axis's lower end to each point, and from there to its upper end.

    The result is in units of `Boxes.gains`, with a last axis for those two halves.
    """
    box = np.repeat(np.arange(boxes.count), unit.shape[1])
    points = unit.reshape(len(box), -1)
    value = boxes.evaluate(box, points)[:, None, None]
    at_ends = np.tile(value, (1, boxes.dimension, 2))
    point, axis, end = (boxes.wide[box, :, None] & (points[..., None] != _ENDS)).nonzero()
    at_ends[point, axis, end] = boxes.probe(box, points, point, axis, _ENDS[end])
    change = boxes.gains(box[:, None, None], scores(1, at_ends), scores(1, value))
    return (change * [-1, 1]).reshape(*unit.shape, 2)


def _surprising(boxes: Boxes, gradients: Floats, count: int) -> Floats:
    """Of many random points, those furthest above and below the plane of the usual slope."""
    usual = np.median(gradients, axis=1) * boxes.noise()[:, None]
    screened = _SCREENED_PER_START * 4 * count
    unit = boxes.random(screened)
    # Corners lean low or high, as fair coin tosses hardly vary a total.
    corners = min(screened * 7 // 8, 2 ** (boxes.dimension + 1))
    unit[:, :corners] = unit[:, :corners] < np.linspace(0.25, 0.75, corners)[:, None]
    each = np.arange(boxes.count)
    value = boxes.evaluate(np.repeat(each, screened), unit.reshape(-1, boxes.dimension))
    residual = scores(1, value).reshape(-1, screened) - (unit @ usual[..., None])[..., 0]
    # Coarse levels, so that rounding does not decide the order.
    level = np.rint(boxes.gains(each[:, None], residual, residual[:, :1]) / 1e5)
    chosen = np.argsort(level, axis=1, kind="stable")[:, np.r_[: count // 2, -count // 2 : 0]]
    return np.take_along_axis(unit, chosen[..., None], axis=1)


def _deepest(boxes: Boxes, gradients: Floats, count: int) -> Floats:
    """Corners that lie deepest in the regimes seen so far.

    A gradient jumps at right angles to the border of a regime, so its difference from the usual
    one points across that border, inwards or outwards.
    """
    gradients = gradients / np.maximum(np.linalg.norm(gradients, axis=-1, keepdims=True), 1)
    jumps = gradients - np.median(gradients, axis=1, keepdims=True)
    # Heavy tails let one jump, or a few, lead each blend; large jumps lead most often.
    blend = np.array([rng.standard_cauchy((count, jumps.shape[1])) for rng in boxes.rngs]) ** 2
    blend *= (jumps**2).sum(axis=-1)[:, None]
    blend /= np.maximum(blend.sum(axis=-1, keepdims=True), 1e-12)
    return (blend @ jumps > 1e-7).astype(float)
