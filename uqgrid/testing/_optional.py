"""Checks of a model's optional methods against its own evaluations."""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.models import call_optional, checked_gradient, declared_outputs, evaluate, offers
from uqgrid.testing._trial import Columns, Failure, Trial, outputs_of

# Shares of an input's size. A kink spoils the longer step, and a solver's tolerance the shorter.
_STEPS = (1e-6, 1e-4)
_SLOPE_TOLERANCE = 1e-2


def chosen_outputs(trial: Trial) -> None:
    for name in declared_outputs(trial.model) if offers(trial.model, "evaluate_outputs") else ():
        found, _ = evaluate(trial.model, trial.x, len(trial.rows), "sample {}".format, name, ())
        trial.compare({name: found[name]}, trial.rows, "when asked for alone", all_=False)


def _scalars(trial: Trial) -> dict[str, Floats]:
    return {name: values for name, values in trial.expected.items() if values.ndim == 1}


def gradient(trial: Trial) -> None:
    """Each sample moves along a direction of its own in one input. At a kink, any slope between
    those of the two sides passes."""
    rng = np.random.default_rng(0)
    for name, rows in trial.x.items():
        direction = np.where(np.isfinite(rows), np.abs(rows), 0) * rng.uniform(-1, 1, rows.shape)
        moved: dict[float, Columns] = {}
        for output, centre in _scalars(trial).items():
            if (slopes := checked_gradient(trial.model, trial.x, output, [name])) is None:
                continue
            moved = moved or {
                step: outputs_of(trial.model, trial.x | {name: rows + step * direction})
                for step in (*_STEPS, *(-step for step in _STEPS))
            }
            sides = np.array([(found[output] - centre) / step for step, found in moved.items()])
            terms = (slopes[name] * direction).reshape(len(rows), -1)
            given, least, most = terms.sum(axis=1), sides.min(axis=0), sides.max(axis=0)
            slack = _SLOPE_TOLERANCE * np.linalg.norm(np.nan_to_num(terms), axis=1)
            slack += 1e-8 * np.abs(centre)
            right = (least - slack <= given) & (given <= most + slack)
            for row in np.flatnonzero(~right & np.isfinite(sides).all(axis=0))[:1]:
                raise Failure(
                    f"Along one direction in {name!r}, gradient gives {output!r} of sample {row} a "
                    f"slope of {given[row]:.6g}, and differences give "
                    f"{np.median(sides[:, row]):.6g}."
                )


def enclosure(trial: Trial) -> None:
    """Each box reaches from one sample to the next, and is tried at those and at some corners."""
    if not offers(trial.model, "enclose_output"):
        return
    rng, other = np.random.default_rng(0), {k: np.roll(v, 1, axis=0) for k, v in trial.x.items()}
    lower = {name: np.minimum(rows, other[name]) for name, rows in trial.x.items()}
    upper = {name: np.maximum(rows, other[name]) for name, rows in trial.x.items()}
    mixed = {k: np.where(rng.random(v.shape) < 0.5, v, upper[k]) for k, v in lower.items()}
    tried = [trial.expected, *(outputs_of(trial.model, x) for x in (lower, upper, mixed))]
    for output in _scalars(trial):
        if (found := call_optional(trial.model, "enclose_output", [lower, upper], output)) is None:
            continue
        least, most = (np.broadcast_to(end, len(trial.rows)) for end in found)
        for values in (outputs[output] for outputs in tried):
            slack = 1e-9 * np.abs(values)
            for row in np.flatnonzero((values < least - slack) | (values > most + slack))[:1]:
                raise Failure(
                    f"{output!r} is {values[row]:.10g} in a box for which enclose_output gives "
                    f"[{least[row]:.10g}, {most[row]:.10g}]."
                )
