"""Where to start climbing, in a model that has regimes.

A dispatch changes regime when a limit starts to bind, and risk can peak in a regime that fills a
tiny corner of a box. Random starts seldom land there, so starts are chosen in three steps: a few
fixed ones give the usual slope, a screening finds points that depart from it, and the slopes at
those points lead deeper.
"""

from typing import NamedTuple

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid.analyses.optimizers._boxes import Boxes, scores

_ENDS = np.array([0.0, 1.0])


class Survey(NamedTuple):
    """Points of each box, and the slopes there, as boxes by points by axes.

    Attributes:
        rises, falls: Whether the function rose, and fell, along an axis from that point.
    """

    unit: Floats
    values: Floats
    slopes: Floats
    rises: Bools
    falls: Bools

    def of(self, chosen: Bools) -> "Survey":
        return Survey._make(array[chosen] for array in self)

    def joined(self, other: "Survey") -> "Survey":
        return Survey(*(np.concatenate(pair, axis=1) for pair in zip(self, other, strict=True)))


def first_look(boxes: Boxes, count: int, screened: int) -> Survey:
    """Up to five of ``count`` starts: three fixed ones, and two of ``screened`` random points."""
    return _with_surprising(boxes, survey(boxes, spread_points(boxes, min(count, 3))), screened)


def more_starts(boxes: Boxes, found: Survey, count: int, screened: int) -> Survey:
    """``count`` starts in all. Half are corners that the slopes at the others lead to."""
    room = count - found.unit.shape[1]
    picked = 2 * (room >= 2 and screened > 0)
    guided = min(count // 4, (room - picked) // 2)
    if (spare := room - picked - 2 * guided) > 0:
        found = found.joined(survey(boxes, spread_points(boxes, spare, fixed=False)))
    found = _with_surprising(boxes, found, screened * (picked > 0))
    return _with_deepest(boxes, found, guided, 2)


def sloped_starts(boxes: Boxes, count: int, screened: int) -> Survey:
    """``count`` starts where slopes are cheap. Half are the points that fit no plane seen so far.

    Those are picked from the boxes' peaks, the corners that planes lead to and ``screened`` random
    points, two at a time.
    """
    picks, guided = count // 4, max(count - 8, 0) // 4
    found = survey(boxes, spread_points(boxes, count - 2 * picks - guided))
    known = np.nan_to_num(boxes.peaks[:, np.isfinite(boxes.peaks[..., 0]).any(axis=0)])
    tried = np.hstack(
        [known, found.rises, found.falls, spread_points(boxes, screened, fixed=False)]
    )
    values, fresh = scores(1, values_at(boxes, tried)), found
    apart = np.full(values.shape, np.inf)
    for _ in range(picks):
        heights = scores(1, fresh.values) - (fresh.slopes * fresh.unit).sum(axis=2)
        planes = heights[:, None] + tried @ fresh.slopes.swapaxes(1, 2)
        apart = np.minimum(apart, np.abs(values[..., None] - planes).min(axis=2))
        level = np.rint(boxes.gains(np.arange(boxes.count)[:, None], apart, 0 * apart) / 1e5)
        chosen = np.argsort(-level, axis=1, kind="stable")[:, :2]
        unit = np.take_along_axis(tried, chosen[..., None], axis=1)
        fresh = survey(boxes, unit, np.take_along_axis(values, chosen, axis=1))
        found = found.joined(fresh)
    return _with_deepest(boxes, found, guided, 1)


def _with_surprising(boxes: Boxes, found: Survey, screened: int) -> Survey:
    if not screened:
        return found
    tried, usual = spread_points(boxes, screened, fixed=False), np.median(found.slopes, axis=1)
    return found.joined(survey(boxes, *surprising(boxes, tried, usual, 2)[:2]))


def _with_deepest(boxes: Boxes, found: Survey, count: int, rounds: int) -> Survey:
    for _ in range(rounds if count > 0 else 0):
        found = found.joined(survey(boxes, _deepest(boxes, found.slopes, count)))
    boxes.unsettled |= found.rises.any(axis=1) & found.falls.any(axis=1)
    return found


def spread_points(boxes: Boxes, count: int, *, fixed: bool = True) -> Floats:
    """Random points of each box, most of them corners, after the centre and two ``fixed`` ones."""
    unit = boxes.random(count)
    corners = min(-(-count * 7 // 8), 2 ** min(boxes.dimension, 20) if boxes.dimension > 1 else 0)
    first = 3 * fixed
    # Corners lean low or high, as fair coin tosses hardly vary a total.
    leaning = np.linspace(0.15, 0.85, max(corners - first, 0) + 2)[1:-1, None]
    unit[:, first:corners] = unit[:, first:corners] < leaning
    # Along the first axis the other points are spread evenly, which leaves no gap in a line.
    rest = unit[:, max(first, corners) :, 0]
    rest[:] = (np.arange(rest.shape[1]) + rest) / max(rest.shape[1], 1)
    # The lowest and highest corner are among them, since a regime often turns on a total.
    unit[:, :first] = np.array([0.5, 0, 1])[: min(first, count), None]
    return unit


def values_at(boxes: Boxes, unit: Floats) -> Floats:
    """The function at as many points of each box, as boxes by points."""
    box = np.repeat(np.arange(boxes.count), unit.shape[1])
    return boxes.evaluate(box, unit.reshape(-1, boxes.dimension)).reshape(unit.shape[:2])


def survey(boxes: Boxes, unit: Floats, values: Floats | None = None) -> Survey:
    """The slopes at some points: the model's own, or else those of the chords to both ends."""
    box = np.repeat(np.arange(boxes.count), unit.shape[1])
    values = values_at(boxes, unit) if values is None else values
    points, value = unit.reshape(len(box), -1), values.ravel()
    if boxes.has_gradient:
        slopes = boxes.slopes(box, points, value).reshape(unit.shape)
        return Survey(unit, values, slopes, slopes > 0, slopes < 0)
    at_ends = np.tile(value[:, None, None], (1, boxes.dimension, 2))
    point, axis, end = (boxes.wide[box, :, None] & (points[..., None] != _ENDS)).nonzero()
    at_ends[point, axis, end] = boxes.probe(box, points, point, axis, _ENDS[end])
    change = boxes.gains(box[:, None, None], scores(1, at_ends), scores(1, value[:, None, None]))
    halves = (change * [-1, 1]).reshape(*unit.shape, 2) * boxes.noise()[:, None, None, None]
    found = Survey(
        unit,
        values,
        halves.sum(axis=-1),
        halves.max(axis=-1) > 0,
        halves.min(axis=-1) < 0,
    )
    boxes.moving = np.fmax(boxes.moving, (found.rises | found.falls).any(axis=1))
    return found


def surprising(
    boxes: Boxes, unit: Floats, usual: Floats, count: int
) -> tuple[Floats, Floats, Bools]:
    """Of some points of each box, those furthest below and above the plane of the usual slope.

    Returns them, their values, and the boxes in which all points lie on one plane.
    """
    values = values_at(boxes, unit)
    residual = scores(1, values) - (unit @ usual[..., None])[..., 0]
    # Coarse levels, so that rounding does not decide the order.
    level = np.rint(boxes.gains(np.arange(boxes.count)[:, None], residual, residual[:, :1]) / 1e5)
    chosen = np.argsort(level, axis=1, kind="stable")[:, np.r_[: count // 2, -count // 2 : 0]]
    return (
        np.take_along_axis(unit, chosen[..., None], axis=1),
        np.take_along_axis(values, chosen, axis=1),
        np.asarray(~level.any(axis=1)),
    )


def _deepest(boxes: Boxes, gradients: Floats, count: int) -> Floats:
    """Corners that lie deepest in the regimes seen so far.

    A gradient jumps at right angles to the border of a regime, so its difference from the usual
    one points across that border, inwards or outwards.
    """
    gradients = gradients / np.maximum(np.abs(gradients).max(axis=-1, keepdims=True), 1e-300)
    gradients /= np.maximum(np.linalg.norm(gradients, axis=-1, keepdims=True), 1)
    jumps = gradients - np.median(gradients, axis=1, keepdims=True)
    # Heavy tails let one jump, or a few, lead each blend; large jumps lead most often.
    blend = np.array([rng.standard_cauchy((count, jumps.shape[1])) for rng in boxes.rngs]) ** 2
    blend *= (jumps**2).sum(axis=-1)[:, None]
    blend /= np.maximum(blend.sum(axis=-1, keepdims=True), 1e-12)
    return (blend @ jumps > 1e-7).astype(float)
