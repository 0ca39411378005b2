"""Named variants of a model, compared with it on the same samples."""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from uqgrid._core.errors import FailedEvaluationWarning, InputError, choices, listing, warn
from uqgrid._core.frozen import FrozenDict, Tagged
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._sampling import Sampler, draw_levels
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.decision._alternatives_result import AlternativesResult
from uqgrid.analyses.decision._change_bounds import ChangeSearch
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import Optimizer
from uqgrid.analyses.propagation import block_rows
from uqgrid.models import Model, OutputSpec, Tally, Variant, declared_outputs

# The output that holds each generator's MW, in the models that have one.
_GENERATORS = "generator_output"
_Cost = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Alternatives(Analysis):
    """Says what each option changes against the study's model, and how sure that is.

    All options get the same samples, so most of the sampling error cancels in each change. With
    imprecise inputs, those changes are at the midpoints, and a search then bounds the change of
    the analysed output over all values of the intervals. Lower counts as better.

    An input follows a variant whose default differs: given ratings rise with an uprated branch.

    Args:
        options: Variants of the model by name, such as ``model.replace(dispatch="secure")`` or
            the result of `upgrades`.
        samples: How many. With no random input all are alike, and one is evaluated.
        costs: What each option costs, in any one unit, by name or as one number for all. The
            options that have a cost are ranked by the risk that they remove for it.
        baseline: What the result calls the study's model.
        bounds: Whether to bound the changes if an input is imprecise.
        optimizer: How to search for those bounds; by default a short `GradientSearch`.
        sampler: How to draw the samples; see `MonteCarlo`.
    """

    options: Annotated[dict[str, Tagged[Model]], AfterValidator(FrozenDict)] = Field(kw_only=False)
    samples: int = Field(default=1000, ge=1, kw_only=False)
    costs: Annotated[dict[str, _Cost], AfterValidator(FrozenDict)] | _Cost | None = None
    baseline: str = "as it is"
    bounds: bool = True
    optimizer: Tagged[Optimizer] | None = None
    sampler: Sampler = "random"

    @field_validator("options", mode="before")
    @classmethod
    def _check_options(cls, options: Any) -> Any:
        if not isinstance(options, Mapping) or not options:
            raise InputError('expected models by name, as in {"secure": model.replace(...)}.')
        return options

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.baseline in self.options:
            raise InputError(
                f"An option is called {self.baseline!r}, as the study's model is. Rename it, or "
                "set baseline to another name."
            )
        for name in self.costs if isinstance(self.costs, dict) else ():
            if name not in self.options:
                raise InputError(
                    f"costs: there is no option {name!r}. {choices(name, self.options)}"
                )
        return self

    def expected_workload(self, run: Run) -> Workload:
        count, models = self._count(run), len(self.options) + 1
        searched = self._search(run).evaluations(run) if self._bounded(run) else 0
        return Workload(
            evaluations=count * models + searched * len(self.options),
            memory=8 * 10 * count * models,
            setting=f"samples = {self.samples:,}",
            cheaper="Compare fewer options, or set bounds=False.",
        )

    def analyse(self, run: Run) -> AlternativesResult:
        models, count = {self.baseline: run.model, **self.options}, self._count(run)
        self._prepare(run)
        bounded = self._bounded(run)
        run.expect(count * (len(models) + 2 * len(self.options) * bounded), "samples")
        parts: dict[str, list[dict[str, Any]]] = {name: [] for name in models}
        tallies = {name: Tally() for name in models}
        for part in run.map(_evaluate, self._tasks(run, models)):
            parts[part["name"]].append(part)
            tallies[part["name"]].add(Tally.from_plain(part["tally"]))
            run.advance(part["rows"])
        outputs = {
            name: {k: np.concatenate([p["outputs"][k] for p in own]) for k in own[0]["outputs"]}
            for name, own in parts.items()
        }
        run.output = output = parts[self.baseline][0]["output"]
        for name, own in outputs.items():
            if output not in own:
                raise InputError(
                    f"Option {name!r} has no output {output!r}. {choices(output, own)}"
                )
        tallies[self.baseline].check_used(run.model, [*run.space.inputs, *run.space.constants])
        _report_alerts(run, tallies)

        extremes, reached = {}, {}
        tasks = [(model, output) for model in self.options.values()] * bounded
        for name, found in zip(self.options, run.map(self._search(run), tasks), strict=False):
            extremes[name], reached[name] = found["changes"], found["reached"]
            tallies[name].add(Tally.from_plain(found["tally"]))
            run.advance(2 * count)
        if failed := _where({name: tally.failed for name, tally in tallies.items()}, tallies):
            run.note(message := f"{failed} failed (NaN). They are not counted as safe.")
            warn(message, FailedEvaluationWarning)
        specs = {
            k: v for model in reversed(models.values()) for k, v in declared_outputs(model).items()
        }
        costs = (
            self.costs
            if isinstance(self.costs, dict | None)
            else dict.fromkeys(self.options, self.costs)
        )
        return AlternativesResult(
            baseline=self.baseline,
            outputs=outputs,
            units={
                name: specs.get(name, OutputSpec()).unit for own in outputs.values() for name in own
            },
            costs=costs or {},
            extremes=extremes,
            reached=reached,
            generation=_mean_generation(models, parts, count),
            exact=not run.space.random.any(),
            evaluations=sum(tally.evaluations for tally in tallies.values()),
            failed=sum(tally.failed for tally in tallies.values()),
        )

    def _count(self, run: Run) -> int:
        return self.samples if run.space.random.any() else 1

    def _bounded(self, run: Run) -> bool:
        return self.bounds and bool(run.space.parameters.labels)

    def _search(self, run: Run) -> ChangeSearch:
        return ChangeSearch(self._count(run), self.sampler, self.optimizer)

    def _prepare(self, run: Run) -> None:
        """Check that every option takes the inputs, and say where they get others."""
        space, notes = run.space, dict[tuple[str, str], list[str]]()
        x = space.central(next(draw_levels(run, 1, 1)))
        for name, model in self.options.items():
            try:
                variant = Variant(model, run.model, x)
            except InputError as error:
                raise InputError(f"Option {name!r}: {error}") from None
            for what in ("ignored", "adapted", "by_position"):
                for key in getattr(variant, what):
                    notes.setdefault((what, key), []).append(repr(name))
            if caveat := model.model_spec().caveat:
                run.note(caveat)
        for (what, key), names in notes.items():
            run.note(_NOTES[what].format(repr(key), listing(names)), warning=what == "by_position")
        if self._bounded(run):
            ChangeSearch.check(run)
        elif imprecise := [name for name, item in space.inputs.items() if not item.is_precise]:
            run.note(f"Imprecise inputs were taken at their midpoints: {listing(imprecise)}.")

    def _tasks(self, run: Run, models: Mapping[str, Model]) -> Iterator[tuple[Any, ...]]:
        start = 0
        for levels in draw_levels(run, self._count(run), block_rows(run), self.sampler):
            for name, model in models.items():
                yield name, None if name == self.baseline else model, start, levels
            start += len(levels)


_NOTES = {
    "ignored": "The input {} is not taken by {}.",
    "adapted": "The input {} was changed in proportion to its own default for {}.",
    "by_position": "The components of the input {} have other labels in {}, so they were matched "
    "by position. If they are not the same elements, the comparison is wrong.",
}


def _evaluate(run: Run, task: tuple[Any, ...]) -> dict[str, Any]:
    """One model's scalar outputs at some levels, and its generators' summed outputs."""
    name, option, start, levels = task
    # What a copy derives from its grid is freed with it, so many options fit in memory.
    model = run.model if option is None else copy(option)
    model.forget_samples()
    x, specs = run.space.central(levels), declared_outputs(model)
    output = run.output or next(iter(declared_outputs(run.model)), None)
    wanted = [key for key, spec in specs.items() if spec.labels is None or key == _GENERATORS]
    try:
        found, tally = Variant(model, run.model, x).evaluate(
            x, len(levels), output, wanted, lambda row: f"sample {start + row}"
        )
    except InputError as error:
        raise InputError(f"Option {name!r}: {error}") if option else error from None
    output = output or next(iter(found))
    if found[output].size != len(levels):
        raise InputError(
            f"The output {output!r} is a vector, and Alternatives needs one number per sample. "
            "Choose another with output=."
        )
    scalars = {k: v.ravel() for k, v in found.items() if v.ndim == 1 or k == output}
    generation = found[_GENERATORS].sum(axis=0) if _GENERATORS in found else np.zeros(0)
    return {
        "name": name,
        "rows": len(levels),
        "output": output,
        "outputs": scalars,
        "generation": generation,
        "tally": tally.to_plain(),
    }


def _mean_generation(
    models: Mapping[str, Model], parts: Mapping[str, list[dict[str, Any]]], count: int
) -> dict[str, dict[str, float]]:
    found = {}
    for name, model in models.items():
        labels = declared_outputs(model).get(_GENERATORS, OutputSpec()).labels
        total = np.sum([part["generation"] for part in parts[name]], axis=0)
        if labels and len(labels) == len(total):
            found[name] = dict(zip(map(str, labels), (total / count).tolist(), strict=True))
    return found


def _report_alerts(run: Run, tallies: Mapping[str, Tally]) -> None:
    """Each alert once, for all the options that had it."""
    alerts = {name: tally.merged_alerts() for name, tally in tallies.items()}
    for alert in sorted(set().union(*alerts.values())):
        counts = {name: counted[alert] for name, counted in alerts.items()}
        run.note(f"In {_where(counts, tallies)}, {alert}", warning=True)


def _where(counts: Mapping[str, int], tallies: Mapping[str, Tally]) -> str:
    parts = [
        f"{count:,} of {tallies[name].evaluations:,} evaluations of {name!r}"
        for name, count in counts.items()
        if count
    ]
    return listing(parts, 4)
