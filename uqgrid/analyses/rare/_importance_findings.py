"""What a run of importance sampling has to say besides its estimate."""

from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid.analyses.execution import Run
from uqgrid.analyses.linear import Polytope
from uqgrid.analyses.rare._design_points import DesignPoints
from uqgrid.analyses.rare._estimator import FailureEdge
from uqgrid.analyses.rare._running_estimate import RunningEstimate

# The faces that steer a search over parameters, at most.
_EDGE = 96


def edge_of(run: Run, found: Polytope, own: Floats) -> FailureEdge:
    leading = np.argsort(-own, kind="stable")[:_EDGE]
    found, size = found[leading], run.space.size
    # A face that is far past its limit, or that no random input moves, must still show the way.
    scales = np.maximum(found.std, -found.margin / 3)
    points = found.unit * np.clip(found.tau, -3, 38)[:, None]
    return FailureEdge(points, own[leading], found.tau, scales, found.rows[:, :size])


def flat_faces(found: Polytope, tally: RunningEstimate, weights: Floats) -> dict[str, Any]:
    return {
        "single_face_bound": tally.scale,
        "union_bound": min(tally.most * tally.scale + found.dropped, 1.0),
        "face_names": tuple(found.names),
        "face_distances": found.tau,
        "weights": weights,
    }


def curved_faces(points: DesignPoints, tally: RunningEstimate, weights: Floats) -> dict[str, Any]:
    """Each face once, with its probability from the samples, or from its lines if that is surer."""
    _, first, face = np.unique(points.found.index, return_index=True, return_inverse=True)
    total, squares = tally.beyond[:, first]
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(np.maximum(squares / total**2 - 1 / tally.count, 0))
    sampled = error < np.maximum(points.error[first], 0.2)
    chance = scipy.special.ndtr(-points.found.tau[first])
    chance = np.minimum(np.where(sampled, total / tally.count * tally.scale, chance), 1)
    order, names = np.argsort(-chance, kind="stable"), points.found.names
    return {
        "single_face_bound": chance.max(),
        "union_bound": min(chance.sum() + points.found.dropped, 1.0),
        "face_names": tuple(names[row] for row in first[order]),
        "face_distances": -scipy.special.ndtri(chance[order]),
        "face_errors": (chance * np.where(sampled, error, points.error[first]))[order],
        "weights": np.column_stack([np.bincount(face, column)[order] for column in weights.T]),
    }


def warn_of_doubts(run: Run, found: Polytope, tally: RunningEstimate) -> None:
    value, error, _, _ = (figure * tally.scale for figure in tally.estimate)
    if min(found.dropped, 1 - value) > max(error, (1e-3 if tally.flat else 0.03) * value, 1e-280):
        run.note(
            f"There are too many limits to sample them all. Those left out may add up to "
            f"{found.dropped:.2g} to the probability, which the interval allows for.",
            warning=True,
        )
    if not tally.flat and tally.scale > 1e-300 and tally.rests_on_few:
        run.note(
            "A few samples carry much of the estimate, as happens when the inputs' distributions "
            "bend the limits sharply. The interval is then often too low. Raise samples, and "
            "compare with SubsetSimulation.",
            warning=True,
        )


def notes_on(found: Polytope, *, plain: bool) -> tuple[str, ...]:
    notes = []
    if plain:
        notes.append("Failures are common here, so the inputs' own distribution was sampled.")
    if found.tau[0] > 37.5:
        notes.append(
            f"The nearest limit is {found.tau[0]:.3g} standard deviations away. The probability is "
            "too small for a float."
        )
    return tuple(notes)
