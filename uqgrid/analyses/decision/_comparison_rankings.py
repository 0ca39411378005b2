"""Any number of models that rank the same components, on the same samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, choices, listing
from uqgrid._core.frozen import FrozenDict, Tagged
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._sampling import Sampler
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.decision._comparison_rankings_result import RankingComparisonResult
from uqgrid.analyses.decision._comparison_samples import (
    Task,
    in_tasks,
    note_alerts,
    prepare,
    sampling_workload,
    shared_samples,
    taken_by,
)
from uqgrid.analyses.execution import Run
from uqgrid.models import (
    Model,
    OutputSpec,
    Tally,
    declared_inputs,
    declared_outputs,
    evaluate,
    name_of,
)


class RankingComparison(Analysis):
    """Ranks components, such as branches, by several models at once. See `compare_rankings`.

    Imprecise inputs are taken at their midpoints.

    Args:
        models: The models, by the name of their column in the table. Each gets the inputs that it
            declares. The study's own model comes first, unless it is among them.
        samples: How many. Where no input is random, one is enough, and is all that is taken.
        sampler: "random", "lhs" (Latin hypercube) or "sobol".
        outputs: By the same names, the vector output to rank by, where it is not a model's first.
    """

    models: dict[str, Tagged[Model]] = Field(kw_only=False, min_length=1)
    samples: int = Field(default=1000, ge=1, kw_only=False)
    sampler: Sampler = "random"
    outputs: dict[str, str] = Field(default_factory=FrozenDict)

    @field_validator("models", "outputs")
    @classmethod
    def _freeze(cls, mapping: dict[str, Any]) -> dict[str, Any]:
        return FrozenDict(mapping)

    def expected_workload(self, run: Run) -> Workload:
        return sampling_workload(run, self.samples if run.space.random.any() else 1, kept=False)

    def analyse(self, run: Run) -> RankingComparisonResult:
        count = self.samples if run.space.random.any() else 1
        x, metrics = shared_samples(run, count, self.sampler), self._metrics(run.model)
        taken = {name: prepare(run, model, x, "") for name, (model, _) in metrics.items()}
        for key in x:
            if without := [name for name in metrics if key not in taken[name]]:
                run.note(f"The input {key} plays no part in {listing(without, 12)}.")
        run.expect(count, "samples")
        parts = []
        for rows, part in run.map(self._evaluate_all, in_tasks(x, count)):
            parts.append(part)
            run.advance(rows)

        total, means, errors, outputs = Tally(), {}, {}, {}
        for name, (model, _) in metrics.items():
            tally, own = Tally(), [part[name] for part in parts]
            for part in own:
                tally.add(Tally.from_plain(part["tally"]))
            tally.check_used(model, taken[name])
            note_alerts(run, model, tally)
            total.add(tally)
            outputs[name] = output = own[0]["output"]
            mean, error = _pooled(np.array([part["moments"] for part in own]))
            labels = declared_outputs(model).get(output, OutputSpec()).labels
            keys = list(map(str, range(len(mean)) if labels is None else labels))
            means[name] = dict(zip(keys, mean.tolist(), strict=True))
            errors[name] = dict(zip(keys, error.tolist(), strict=True))
        first, *others = means
        if strangers := [name for name in others if means[name].keys().isdisjoint(means[first])]:
            raise InputError(
                f"{listing(map(repr, strangers))} and {first!r} rank no component in common. Give "
                "the components the same labels in all models, or name other outputs."
            )
        run.output = outputs[first]
        return RankingComparisonResult(
            means=means,
            std_errors=errors,
            outputs=outputs,
            samples=count,
            evaluations=total.evaluations,
            failed=total.failed,
        )

    def _metrics(self, own: Model) -> dict[str, tuple[Model, str | None]]:
        """Each column's model and its output, where that is known before it is evaluated."""
        models = dict(self.models)
        if own not in models.values():
            name = name_of(own)
            models = {f"{name} of the study" if name in models else name: own} | models
        for name in self.outputs.keys() - models.keys():
            raise InputError(f"outputs names {name!r}, which is no model. {choices(name, models)}")
        metrics = {}
        for name, model in models.items():
            vectors = (k for k, spec in declared_outputs(model).items() if spec.labels is not None)
            output = self.outputs.get(name) or (self.output if model == own else None)
            metrics[name] = model, output or next(vectors, None)
        return metrics

    def _evaluate_all(self, run: Run, task: Task) -> list[Any]:
        start, rows, x = task
        found = {}
        for name, (model, output) in self._metrics(run.model).items():
            outputs, tally = evaluate(
                model,
                taken_by(model, run.model, x),
                rows,
                lambda row: f"sample {start + row}",
                output,
                () if output else None,
            )
            vectors = [key for key, values in outputs.items() if values.ndim == 2]
            if (output := output or next(iter(vectors), None)) not in vectors:
                raise InputError(
                    f"{name!r} needs an output with a value per component to rank by. "
                    f"{choices(output, vectors)}"
                )
            values = outputs[str(output)]
            tally.failed = int(np.isnan(values).any(axis=1).sum())
            found[name] = {"output": output, "moments": _moments(values), "tally": tally.to_plain()}
        return [rows, found]


def compare_rankings(
    models: Mapping[str, Model],
    inputs: Mapping[str, Any] | None = None,
    samples: int = 1000,
    *,
    outputs: Mapping[str, str] | None = None,
    sampler: Sampler = "random",
    seed: int = 0,
) -> RankingComparisonResult:
    """Set the rankings of any number of models side by side, in one table and one figure.

    To save the result or use workers, put a `RankingComparison` in a `Study`.

    Args:
        models: By the name of their column. One of them must take all of the inputs, and each
            of the others gets those that it declares.
        inputs: As in a `Study`. Without any, each model is evaluated once, at its defaults.
        samples, sampler, seed: How to sample.
        outputs: By the same names, the vector output to rank by, where it is not a model's first.
    """
    if not isinstance(models, Mapping) or not all(isinstance(m, Model) for m in models.values()):
        raise InputError('compare_rankings takes models by name, as in {"DC": CEIModel(grid)}.')
    inputs = inputs or {}
    analysis = RankingComparison(
        dict(models), samples, sampler=sampler, outputs={**(outputs or {})}
    )
    main = max(models.values(), key=lambda m: len(inputs.keys() & (declared_inputs(m) or inputs)))
    result = analysis.run(main, inputs, seed=seed)
    assert isinstance(result, RankingComparisonResult)
    return result


@np.errstate(invalid="ignore")
def _moments(values: Floats) -> Floats:
    """Of each column, without its NaN: the count, the sum, and the squares about the mean."""
    count, total = (~np.isnan(values)).sum(axis=0), np.nansum(values, axis=0)
    return np.array([count, total, np.nansum((values - total / count) ** 2, axis=0)])


@np.errstate(invalid="ignore", divide="ignore")
def _pooled(moments: Floats) -> tuple[Floats, Floats]:
    """The means and their standard errors, from the `_moments` of each task."""
    counts, totals, squares = moments.transpose(1, 0, 2)
    count = counts.sum(axis=0)
    mean = totals.sum(axis=0) / count
    between = np.nansum(counts * (totals / counts - mean) ** 2, axis=0)
    error = np.sqrt((squares.sum(axis=0) + between) / (count - 1) / count)
    return mean, np.where(np.isfinite(mean) & (count > 1), error, np.nan)
