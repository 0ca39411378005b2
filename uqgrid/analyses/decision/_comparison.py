"""Two models on the same samples."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, choices
from uqgrid._core.frozen import Tagged
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._sampling import SAMPLER_NAMES, Sampler
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.decision._comparison_result import ComparisonResult
from uqgrid.analyses.decision._comparison_samples import (
    Task,
    column_order,
    distinct_names,
    ignored_note,
    in_tasks,
    note_alerts,
    prepare,
    sampling_workload,
    shared_samples,
    taken_by,
)
from uqgrid.analyses.execution import Run
from uqgrid.analyses.propagation import MonteCarloResult
from uqgrid.models import (
    Model,
    OutputSpec,
    Tally,
    declared_outputs,
    evaluate,
    name_of,
)


class Comparison(Analysis):
    """Evaluates the study's model and another on the same samples. See `compare`.

    Imprecise inputs are taken at their midpoints.

    Args:
        other: The second model. If it declares its inputs, it gets only those, matched by label.
        samples: How many.
        sampler: "random", "lhs" (Latin hypercube) or "sobol".
        other_output: The second model's output. By default the one named like the first model's,
            or else its first of the same shape.
    """

    other: Tagged[Model] = Field(kw_only=False)
    samples: int = Field(default=1000, ge=1, kw_only=False)
    sampler: Sampler = "random"
    other_output: str | None = None

    def expected_workload(self, run: Run) -> Workload:
        return sampling_workload(run, self.samples, kept=True)

    def analyse(self, run: Run) -> ComparisonResult:
        if not run.space.inputs and not run.space.constants:
            raise InputError("A comparison has no inputs to sample. Give it some.")
        x = shared_samples(run, self.samples, self.sampler)
        taken = prepare(run, self.other, x, name_of(self.other))
        if not taken:
            run.note(ignored_note(name_of(self.other), x), warning=True)

        run.expect(self.samples, "samples")
        parts = []
        for part in run.map(self._evaluate_both, in_tasks(x, self.samples)):
            parts.append(part)
            run.advance(part["rows"])
        first = self._gather(run, run.model, x, [part["first"] for part in parts], None)
        second = self._gather(run, self.other, taken, [part["second"] for part in parts], first)
        run.output = first.output
        return ComparisonResult(
            first=first,
            second=second,
            names=distinct_names(run.model, self.other),
            seconds=(_pace(parts, "first"), _pace(parts, "second")),
            evaluations=first.evaluations + second.evaluations,
            failed=first.failed + second.failed,
        )

    def _evaluate_both(self, run: Run, task: Task) -> dict[str, Any]:
        """Not through ``run.evaluate``, whose replays from a checkpoint would spoil the times."""
        start, rows, x = task
        found: dict[str, Any] = {"rows": rows}
        for side, model, values, output in (
            ("first", run.model, x, self.output),
            ("second", self.other, taken_by(self.other, run.model, x), self.other_output),
        ):
            began = time.perf_counter()
            outputs, tally = evaluate(
                model, values, rows, lambda row: f"sample {start + row}", output
            )
            seconds = time.perf_counter() - began
            found[side] = {"outputs": outputs, "tally": tally.to_plain(), "seconds": seconds}
        return found

    def _gather(
        self,
        run: Run,
        model: Model,
        x: dict[str, Floats],
        parts: list[Any],
        first: MonteCarloResult | None,
    ) -> MonteCarloResult:
        """One model's tasks as a sample. ``first`` is given for the second model."""
        outputs = {
            name: np.concatenate([part["outputs"][name] for part in parts])
            for name in parts[0]["outputs"]
        }
        output = self._partner(first, outputs) if first else self.output or next(iter(outputs))
        tally = Tally()
        for part in parts:
            tally.add(Tally.from_plain(part["tally"]))
        tally.failed = int(np.isnan(outputs[output]).reshape(self.samples, -1).any(axis=1).sum())
        tally.check_used(model, x)
        note_alerts(run, model, tally)
        labels, columns, specs = run.space.labels, run.space.columns, declared_outputs(model)
        input_labels = {name: tuple(labels[columns[name]]) for name in x if name in columns}
        for name, own in input_labels.items() if first else ():
            if x[name].ndim == 2 and (order := column_order(model, run.model, name)) is not None:
                input_labels[name] = tuple(own[column] for column in order)
        return MonteCarloResult(
            inputs=x,
            outputs=outputs,
            input_labels=input_labels,
            output_labels={k: tuple(map(str, v.labels)) for k, v in specs.items() if v.labels},
            dropped=(),
            sampler=SAMPLER_NAMES[self.sampler],
            thresholds=(),
            output=output,
            unit=specs.get(output, OutputSpec()).unit,
            evaluations=tally.evaluations,
            failed=tally.failed,
        )

    def _partner(self, first: MonteCarloResult, outputs: Mapping[str, Floats]) -> str:
        """Which of the second model's outputs is compared."""
        shape = first.outputs[first.output].shape
        fitting = [name for name, values in outputs.items() if values.shape == shape]
        name = self.other_output or (first.output if first.output in outputs else None)
        if not fitting or (name and name not in fitting):
            raise InputError(
                f"The output {first.output!r} has shape {shape}. Choose one of "
                f"{name_of(self.other)} with that shape as other_output. {choices(name, fitting)}"
            )
        return name or fitting[0]


def compare(
    first: Model,
    second: Model,
    inputs: Mapping[str, Any],
    samples: int = 1000,
    *,
    output: str | None = None,
    other_output: str | None = None,
    sampler: Sampler = "random",
    seed: int = 0,
) -> ComparisonResult:
    """Evaluate two models on the same samples, to see how far they agree and what each costs.

    To save the result, use workers or tie inputs together, put a `Comparison` in a `Study`.

    Args:
        first: Must take all of the inputs.
        second: If it declares its inputs, it gets only those, matched by label.
        inputs: As in a `Study`. Imprecise ones are taken at their midpoints.
        samples, sampler, seed: How to sample.
        output, other_output: The outputs to compare. By default the first model's main one, and
            the second's of that name, or else its first of the same shape.
    """
    if not isinstance(first, Model) or not isinstance(second, Model):
        raise InputError("compare takes two models. Wrap a function as FunctionModel(function).")
    analysis = Comparison(
        second, samples, sampler=sampler, output=output, other_output=other_output
    )
    result = analysis.run(first, inputs, seed=seed)
    assert isinstance(result, ComparisonResult)
    return result


def _pace(parts: list[dict[str, Any]], side: str) -> float:
    """Seconds per sample. The median leaves out what a model spends on setting itself up."""
    return float(np.median([part[side]["seconds"] / part["rows"] for part in parts]))
