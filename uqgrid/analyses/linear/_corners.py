"""The corners of a box at which a model's linear limits come nearest to being crossed."""

from dataclasses import replace

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import UQGridError
from uqgrid.analyses.linear._hooks import ask_faces
from uqgrid.analyses.linear._polytope import find_polytope, normal_law
from uqgrid.inputs import InputSpace
from uqgrid.models import Model
from uqgrid.models.linear import NormalLaw, distance

_CORNERS = 4
_ASCENT_STEPS = 8


def exposed_corners(model: Model, space: InputSpace, lower: Floats, upper: Floats) -> Floats:
    """The corners of a slice with the greatest excess over a face, as rows of 0 and 1.

    There are none if the faces do not fit the inputs, since they only guide a search.
    """
    try:
        with np.errstate(invalid="ignore"):
            law = normal_law(space, ((lower + upper) / 2, (upper - lower) / 2))
        law = _independent(replace(law, random=np.arange(len(law.mean)), radius=law.std))
        faces = ask_faces(model, law)
        rows = law.join(faces.A)
    except UQGridError:
        return np.empty((0, space.size))
    best = np.argsort(faces.b - rows @ law.mean - law.reach(rows), kind="stable")[:_CORNERS]
    return (rows[best, : space.size] > 0).astype(float)


def worst_corners(model: Model, space: InputSpace) -> list[Floats]:
    """The corners of the parameter box that bring the most exposed faces nearest.

    The random inputs must be normal.
    """
    _, lower, upper = space.parameters
    columns, spread = space.parameter_columns, np.isin(space.parameter_names, ("std", "scale"))
    law = normal_law(space.at(np.where(spread, upper, (lower + upper) / 2)))
    radius = np.zeros(len(law.mean))
    radius[columns[~spread]] = (upper - lower)[~spread] / 2
    law = replace(law, radius=radius)
    found, scores = find_polytope(model, law), np.ones((1, len(columns)))
    if spread.any():
        # A greater spread helps a face where the input deviates towards it at the nearest point.
        place = np.cumsum(space.random)[columns] - 1
        scores = np.where(spread, np.sign(found.tau)[:, None] * law.mix(found.unit)[:, place], 1)
    corners = _first(found.rows[:, columns] * scores >= 0)
    if space.dependent and spread.any():
        # Correlated inputs can cancel at their greatest spreads, and so hide a face.
        found = find_polytope(model, _independent(law))
        least = law.std.copy()
        least[columns[spread]] = lower[spread]
        std, widest = _widest(law, found.rows, least)
        order = np.argsort(distance(found.margin - law.reach(found.rows), std), kind="stable")
        ends = np.where(spread, widest[:, columns], found.rows[:, columns] >= 0)
        corners = _first(np.vstack([corners, _first(ends[order])]), 2 * _CORNERS)
    return list(corners)


def _widest(law: NormalLaw, rows: Floats, least: Floats) -> tuple[Floats, Floats]:
    """Each face's greatest standard deviation, and the inputs whose own is then at its most.

    The variance is convex in those, so each step along its gradient rises, to a local maximum.
    """
    a, low, high = rows[:, law.random], least[law.random], law.std[law.random]
    best, chosen = np.full(len(rows), -1.0), np.ones(rows.shape)
    for wide in np.ones(a.shape, bool), a > 0, a < 0:
        for _ in range(_ASCENT_STEPS):
            rising = a * law.mix(law.mix_back(a * np.where(wide, high, low))) >= 0
            if (rising == wide).all():
                break
            wide = rising
        std = np.linalg.norm(law.mix_back(a * np.where(wide, high, low)), axis=1)
        better = std > best
        best[better], chosen[np.ix_(better, law.random)] = std[better], wide[better]
    return best, chosen


def _independent(law: NormalLaw) -> NormalLaw:
    return replace(law, mix=np.asarray, mix_back=np.asarray)


def _first(corners: np.ndarray, count: int = _CORNERS) -> Floats:
    """The first that differ."""
    distinct = np.sort(np.unique(corners, axis=0, return_index=True)[1])
    return corners[distinct[:count]].astype(float)
