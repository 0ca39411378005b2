"""The contract of a model, as checks that explain themselves."""

import copy
import tempfile
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from uqgrid._core.arrays import same, short
from uqgrid._core.errors import InputError, ModelError, UQGridError, UQGridWarning, listing
from uqgrid._core.frozen import fields_of
from uqgrid.analyses import MonteCarlo, Run
from uqgrid.models import Model, declared_outputs, name_of
from uqgrid.study import Study
from uqgrid.study.archive import Missing
from uqgrid.study.parallel import Processes
from uqgrid.testing._optional import chosen_outputs, enclosure, gradient
from uqgrid.testing._trial import Columns, Failure, Trial, draw, outputs_of

_REMEDIES = {
    "evaluation": "",
    "shapes": "Return the declared outputs, with a row per sample and a column per label.",
    "unchanged inputs": "The inputs are shared with the analysis. Write a = a * 2, not a *= 2, or "
    "work on a.copy().",
    "repeatability": "The same inputs must give the same outputs. Make anything random an input, "
    "and carry nothing over between calls. For an iterative solver, raise rtol or atol.",
    "unchanged outputs": "Analyses keep the arrays that they get. Return new ones from each call.",
    "row order": "A row's result must not depend on its place. Look for a sort, a cumulative sum, "
    "or a value taken from the first row.",
    "batch size": "A row's result must not depend on the other rows. Look for a mean, max or sum "
    "without axis=1, and for a squeeze.",
    "unchanged settings": "A model's fields must stay as they were made. Keep derived work in a "
    "functools.cached_property.",
    "chosen outputs": "evaluate_outputs must give what evaluate gives, for each name.",
    "gradient": "gradient must give the slope of the output in each input, per unit of that input. "
    "Look for a sign, a factor, or a path by which the input acts that is left out.",
    "enclosure": "enclose_output must bound the output at every point of a box.",
    "saving": "Keep all that the model needs in fields: numbers, text, tuples, dicts, arrays, "
    "grids, other models, or functions defined at the top of a module.",
    "sending to a worker": "A worker gets the fields alone, by pickle. Open files, locks and "
    "solvers in a functools.cached_property, and rely on no state of this process.",
}


def check_model(
    model: Model,
    inputs: Mapping[str, Any],
    *,
    samples: int = 12,
    seed: int = 0,
    rtol: float = 1e-6,
    atol: float = 0.0,
) -> None:
    """Test that a model keeps the contract that analyses, saving and workers rely on.

    It checks the outputs' shapes, that the inputs and the model's fields stay unchanged, and that
    each sample gives the same result on a second call, in another row, in a batch of another size,
    after saving and loading, and in a worker process. Where the model has them, it tests `gradient`
    against differences, and `enclose_output` and `evaluate_outputs` against `evaluate`. It cannot
    tell whether results are right.

    Args:
        model: The model to test.
        inputs: As for a `Study`. If none varies, each is varied between 95 and 100 % of its value;
            if none is given, the model's defaults are.
        samples: About how many to draw. Each is evaluated about ten times.
        seed: Picks the samples.
        rtol: The difference allowed, as a share of the largest size that an output takes.
        atol: A further difference allowed, for an output that is nothing but rounding error.

    Raises:
        ModelError: Names every check that failed, with what it saw and the usual remedy.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"check_model needs a Model object, not {short(model)}. Call a class to make one, or "
            "wrap a function in FunctionModel."
        )
    if samples < 4:
        raise InputError(f"check_model needs at least 4 samples, not {samples}.")
    x = draw(model, inputs, samples, seed)
    settings = _snapshot(model)
    failures: dict[str, str] = {}
    with _checking("evaluation", failures):
        trial = Trial(model, x, rtol, atol)
        if all(np.isnan(values).all() for values in trial.expected.values()):
            raise Failure("Every output is NaN. Give inputs for which the model works.")
    complete = not failures and _run(trial, failures)
    with _checking("unchanged settings", failures):
        if changed := [k for k, value in settings.items() if not same(value, getattr(model, k))]:
            raise Failure(f"Evaluating changed the field {listing(changed)}.")
    if failures:
        lines = [f"{name_of(model)} fails {len(failures)} check{'s' * (len(failures) > 1)}."]
        for name, seen in failures.items():
            lines += ["", f"{name}:", textwrap.indent(f"{seen}\n{_REMEDIES[name]}".strip(), "  ")]
        lines += ["", "The remaining checks can run once this is mended."] * (not complete)
        raise ModelError("\n".join(lines))


def _run(trial: Trial, failures: dict[str, str]) -> bool:
    """Whether all checks could run. Comparisons mean nothing if the model does not repeat."""
    for name, check in _CHECKS.items():
        with _checking(name, failures):
            check(trial)
        if "repeatability" in failures:
            return False
    return True


@contextmanager
def _checking(name: str, failures: dict[str, str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = error.__cause__
        if isinstance(cause, ValueError) and "read-only" in str(cause):
            failures["unchanged inputs"] = f"The model writes to a read-only array: {cause}."
        else:
            ours = isinstance(error, Failure | UQGridError)
            failures[name] = str(error) if ours else f"{type(error).__name__}: {error}"


def _snapshot(model: Model) -> dict[str, Any]:
    """Copies of the fields that can be copied and compared."""
    fields = {}
    for name, value in fields_of(model).items():
        with suppress(Exception):
            if same(duplicate := copy.deepcopy(value), value):
                fields[name] = duplicate
    return fields


def _shapes(trial: Trial) -> None:
    for name, spec in declared_outputs(trial.model).items():
        if name not in trial.expected:
            raise Failure(f"output_specs() declares {name!r}, which evaluate() does not return.")
        shape = trial.expected[name].shape
        if spec.labels is not None and shape[1:] != (len(spec.labels),):
            raise Failure(f"{name!r} has {len(spec.labels)} labels, but shape {shape}.")


def _unchanged_inputs(trial: Trial) -> None:
    if changed := [name for name, rows in trial.x.items() if not same(rows, trial.given[name])]:
        raise Failure(f"Evaluating changed the input {listing(changed)}.")


def _repeatability(trial: Trial) -> None:
    trial.repeat(trial.rows, "on a second call")


def _unchanged_outputs(trial: Trial) -> None:
    outputs_of(trial.model, {name: rows[::-1].copy() for name, rows in trial.x.items()})
    trial.compare(trial.returned, trial.rows, "in the same array after a later call")


def _row_order(trial: Trial) -> None:
    trial.repeat(trial.rows[::-1], "with the rows reversed")
    trial.repeat(np.roll(trial.rows, len(trial.rows) // 3), "with the rows rotated")


def _batch_size(trial: Trial) -> None:
    for row in trial.rows:
        trial.repeat(trial.rows[[row]], "when evaluated alone")
    for rows in (trial.rows[:2], trial.rows[2:], np.tile(trial.rows, 2)):
        trial.repeat(rows, f"in a batch of {len(rows)} instead of {len(trial.rows)}")


def _study(trial: Trial) -> Study:
    inputs = {name: rows[0] for name, rows in trial.x.items()}
    return Study(inputs=inputs, model=trial.model, analyses={"check": MonteCarlo()}, seed=0)


def _saving(trial: Trial) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UQGridWarning)
        _study(trial).save(Path(folder, "study.uq"))
        loaded = Study.load(Path(folder, "study.uq")).model
    if isinstance(loaded, Missing):
        raise Failure(f"The saved model cannot run, because {loaded.reason}")
    for name, before in fields_of(trial.model).items():
        if not same(before, after := getattr(loaded, name)):
            raise Failure(
                f"The field {name} was {short(before)}, but {short(after)} after loading."
            )
    trial.repeat(trial.rows, "after saving and loading", loaded)


def _worker(trial: Trial) -> None:
    with Processes(_study(trial), 1) as pool:
        outputs = pool.result(pool.submit("check", _in_worker, trial.x))
    trial.compare(outputs, trial.rows, "in a worker process")


def _in_worker(run: Run, x: Columns) -> Columns:
    return outputs_of(run.model, x)


_CHECKS: dict[str, Callable[[Trial], None]] = {
    "shapes": _shapes,
    "unchanged inputs": _unchanged_inputs,
    "repeatability": _repeatability,
    "unchanged outputs": _unchanged_outputs,
    "row order": _row_order,
    "batch size": _batch_size,
    "chosen outputs": chosen_outputs,
    "gradient": gradient,
    "enclosure": enclosure,
    "saving": _saving,
    "sending to a worker": _worker,
}
