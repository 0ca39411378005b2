"""The failure probability at other parameters, as one estimate's edge of failure foretells it.

Other parameters move the output at each point of the edge, and the failures there move with it.
That takes a few evaluations where an estimate takes thousands, and has no noise.
"""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import differences
from uqgrid.analyses.rare._estimator import FailureEdge
from uqgrid.inputs import InputSpace, between
from uqgrid.models import offers


def parameters_at(space: InputSpace, shares: Floats) -> Floats:
    """The parameters at a point given as shares of their box."""
    _, lower, upper = space.parameters
    return between(lower, upper, shares)


def inputs_at(space: InputSpace, shares: Floats, z: Floats) -> Floats:
    """All columns of the inputs at rows of standard normals, for a point of the parameter box."""
    x = space.at(parameters_at(space, shares)).from_normal(z)
    return np.column_stack([x[name] for name in space.columns])


def input_slopes(space: InputSpace, shares: Floats, z: Floats, step: float) -> Floats:
    """Per row of z, how each parameter moves its own component across the parameter's range."""
    columns = space.parameter_columns
    # Parameters of different components move together, so a few rounds cover them all.
    order = np.argsort(columns, kind="stable")
    rounds = np.empty(len(columns), np.intp)
    rounds[order] = np.arange(len(columns)) - np.searchsorted(columns[order], columns[order])
    sign = np.where(shares + step <= 1, 1.0, -1.0)

    def moved(_: object, rows: Floats) -> Floats:
        return np.array([inputs_at(space, shares + sign * row[rounds], z).ravel() for row in rows])

    none = np.zeros((1, rounds.max() + 1))
    slopes = differences(moved, none, step, moved(None, none))[0].reshape(-1, len(z), space.size)
    return np.asarray(slopes[rounds, :, columns].T * sign)


class Nearby:
    """The log of the probability over that at ``point``, for rows of shares of the parameter box.

    ``probes`` are safe points that count once they fail, and so show new ways of failing.
    """

    def __init__(
        self, run: Run, point: Floats, edge: FailureEdge, probes: Floats, threshold: float
    ) -> None:
        self._run, self._slopes, self._z = run, edge.slopes, np.vstack([edge.points, probes])
        self.nudge = 0.05 if run.space.discrete.any() else 1e-3
        self.has_gradient = edge.slopes is not None or offers(run.model, "gradient")

        def with_probes(values: Floats) -> Floats:
            return np.r_[values, np.full(len(probes), values[edge.shares.argmax()])]

        self._base = self._outputs(point[None])[0].copy()
        self._base[len(edge.points) :] = np.maximum(self._base[len(edge.points) :], threshold)
        # Far past its limit a failure is all but certain, and would show no slope.
        self._distances = np.clip(with_probes(edge.distances), -1, 1e3)
        self._scales = with_probes(np.where(edge.scales > 0, edge.scales, 1))
        shares = np.r_[edge.shares / edge.shares.sum(), np.full(len(probes), 0.1)]
        with np.errstate(divide="ignore"):
            self._weights = np.log(shares) - scipy.special.log_ndtr(-self._distances)

    def _outputs(self, points: Floats) -> Floats:
        run = self._run
        x = (inputs_at(run.space, point, self._z) for point in points)
        if self._slopes is not None:
            return np.array([np.einsum("ij,ij->i", each, self._slopes) for each in x])
        return run.values(run.space.by_name(np.vstack(list(x)))).reshape(len(points), -1)

    def _depths(self, points: Floats) -> Floats:
        """How many standard deviations the medians lie past each point's failures."""
        step = 2**20 // self._z.size + 1
        outputs = [self._outputs(points[at : at + step]) for at in range(0, len(points), step)]
        with np.errstate(invalid="ignore", over="ignore"):
            # An evaluation that fails counts as a failure of the model.
            rise = (np.nan_to_num(np.vstack(outputs), nan=np.inf) - self._base) / self._scales
        rise[:, ~np.isfinite(self._base)] = 0
        return np.asarray(np.clip(rise, -1e4, 1e4) - self._distances)

    def __call__(self, points: Floats) -> Floats:
        terms = self._weights + scipy.special.log_ndtr(self._depths(points))
        return np.asarray(np.logaddexp.reduce(terms, axis=1))

    def gradient(self, points: Floats) -> Floats | None:
        space, found = self._run.space, []
        for point, depths in zip(points, self._depths(points), strict=True):
            if (slopes := self._slopes) is None:
                by_input = self._run.gradient(space.by_name(inputs_at(space, point, self._z)))
                if by_input is None:
                    return None
                slopes = np.column_stack([by_input[name] for name in space.columns])
            terms = self._weights + scipy.special.log_ndtr(depths)
            hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(-np.minimum(depths, 25) / np.sqrt(2))
            pull = scipy.special.softmax(terms) * hazard / self._scales
            moves = input_slopes(space, point, self._z, self.nudge)
            found.append(pull @ (slopes[:, space.parameter_columns] * moves))
        return np.array(found)
