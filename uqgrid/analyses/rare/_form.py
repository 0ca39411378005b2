"""The first-order reliability method, with a second-order correction."""

from itertools import combinations

import numpy as np
import scipy
from pydantic import Field

from uqgrid._core.arrays import Floats
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import differences
from uqgrid.analyses.rare._design_results import FORMResult, design_fields, nothing_found
from uqgrid.analyses.rare._estimator import FailureEdge, FailureEstimator
from uqgrid.analyses.rare._guide import near_faces
from uqgrid.analyses.rare._limit_state import LimitState, search_cost
from uqgrid.analyses.rare._regions import FailureRegion, RegionSearch
from uqgrid.models import offers

_TOLERANCE = 0.01
# The step of second differences, in standard deviations, and the most inputs for all their pairs.
_SPAN, _PAIRED = 0.2, 30
# The first and the second order may differ by this factor without a warning.
_AGREE = 1.5


class FORM(FailureEstimator):
    """An approximate failure probability from some tens of evaluations, for a costly model.

    It finds the *design point*, the likeliest values of the inputs at which the model fails, and
    takes the edge of failure to be flat there. That is exact only for a linear model with normal
    inputs, and its error is not known; `LineSampling` gives an interval. The inputs may have any
    distributions and correlation. `Model.gradient` is used if there is one.

    Args:
        threshold: An output above it is a failure.
        second_order: Whether to measure the edge's curvature as well. For n inputs that takes
            about n * n / 2 evaluations, or n gradients.
        step: That of finite differences, in standard deviations. Raise it for a model whose
            output is noisy, or rounded to a few digits.
        max_iterations: The most steps of one search for a design point.
    """

    threshold: float = Field(default=0.0, allow_inf_nan=False, kw_only=False)
    second_order: bool = True
    step: float = Field(default=1e-3, gt=0, le=1)
    max_iterations: int = Field(default=40, ge=1)

    def expected_workload(self, run: Run) -> Workload:
        size = int(run.space.random.sum())
        pairs = size**2 // 2 if size <= _PAIRED else 0
        curvature = size if offers(run.model, "gradient") else 2 * size + pairs
        return Workload(
            evaluations=search_cost(run) + curvature * self.second_order,
            cheaper="A gradient method on the model, or second_order=False, saves evaluations.",
        )

    def estimate_failure(self, run: Run) -> FORMResult:
        return self._estimate(run, self.second_order)[0]

    def estimate_edge(self, run: Run) -> tuple[FORMResult, FailureEdge | None]:
        return self._estimate(run, False)

    def _estimate(self, run: Run, curved: bool) -> tuple[FORMResult, FailureEdge | None]:
        state, (faces, agree) = (
            LimitState(run, self.threshold, self.step),
            near_faces(run, self.threshold),
        )
        search = RegionSearch(state, self.max_iterations, max(_TOLERANCE, self.step))
        if not (regions := search.run(faces if agree else None).regions):
            return FORMResult(**nothing_found(run, "FORM", self.threshold)), None
        run.note(
            "FORM is an approximation, and its error is not known. LineSampling gives an interval."
        )
        chances = np.array([each.chance for each in regions])
        value = second = _any_of(chances)
        curvatures = _curvatures(state, regions[0]) if curved else np.zeros(0)
        if curved:
            second = _any_of(np.r_[_corrected(regions[0].distance, curvatures), chances[1:]])
        sure = _warn(run, search, value, second)
        result = FORMResult(
            method="FORM",
            threshold=self.threshold,
            value=value,
            lower=min(value, second, chances[0]) if sure else 0.0,
            upper=max(value, second) if sure else 1.0,
            second_order=second if curved and second == second else None,
            curvatures=curvatures,
            **design_fields(state, regions, chances, faces, agree),
        )
        return result, search.edge()


def _any_of(chances: Floats) -> float:
    with np.errstate(divide="ignore"):
        return float(-np.expm1(np.log1p(-chances).sum())) + 0.0


def _curvatures(state: LimitState, region: FailureRegion) -> Floats:
    """The principal curvatures of the edge; above 0 where it bends away from the safe side."""
    if (count := state.size - 1) == 0:
        return np.zeros(0)
    axes = np.linalg.qr(region.unit[:, None], mode="complete")[0].T[1:]
    if state.has_gradient:

        def slopes(_: object, rows: Floats) -> Floats:
            found = state.score_slopes(region.point + rows @ axes)
            return state.run.space.mix_back(found) @ axes.T

        here = np.zeros((1, count))
        hessian = differences(slopes, here, _SPAN / 20, here)[0]
    else:
        steps = _SPAN * axes
        ahead, behind = state(region.point + np.vstack([steps, -steps])).reshape(2, -1)
        hessian = np.diag(ahead + behind - 2 * region.excess)
        if 1 < count < _PAIRED:
            i, j = np.array([*combinations(range(count), 2)]).T
            both = state(region.point + steps[i] + steps[j])
            hessian[i, j] = hessian[j, i] = both - ahead[i] - ahead[j] + region.excess
        hessian /= _SPAN**2
    if not np.isfinite(hessian).all():
        return np.full(count, np.nan)
    return np.linalg.eigvalsh(-(hessian + hessian.T) / 2 / region.slope)


def _corrected(distance: float, curvatures: Floats) -> float:
    """Hohenbichler and Rackwitz's probability; NaN if the edge has nearer points beside this."""
    if distance < 0:
        return 1 - _corrected(-distance, -curvatures)
    factors = 1 + curvatures * np.sqrt(2 / np.pi) / scipy.special.erfcx(distance / np.sqrt(2))
    if not (factors > 0).all():
        return np.nan
    return float(np.exp(min(scipy.special.log_ndtr(-distance) - np.log(factors).sum() / 2, 0)))


def _warn(run: Run, search: RegionSearch, value: float, second: float) -> bool:
    """Issue the warnings. False if the figure may be far off by an unknown amount."""
    check, doubts = "Check with LineSampling or SubsetSimulation.", []
    if signs := search.warning:
        run.note(
            f"{signs} FORM adds up those that it found, and may have missed others. Check with "
            "SubsetSimulation.",
            warning=True,
        )
    if not search.regions[0].converged:
        doubts.append(
            "The search did not settle on a design point, as happens where the output has a kink "
            f"or noise. For noise, raise step. {check}"
        )
    if run.space.discrete[run.space.random].any():
        doubts.append(f"An input is discrete, and FORM needs inputs that vary smoothly. {check}")
    if np.isnan(second):
        doubts.append(
            "The edge of failure curves around the safe side at the design point, a sign of more "
            f"than one failure region. The probability may be far too low. {check}"
        )
    elif max(value, second) > _AGREE * min(value, second):
        run.note(
            f"The edge of failure is far from flat: the second order gives {second:.3g}, against "
            f"{value:.3g}. {check}",
            warning=True,
        )
    for doubt in doubts:
        run.note(doubt, warning=True)
    return not doubts
