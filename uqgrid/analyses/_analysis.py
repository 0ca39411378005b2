"""The base class of analyses."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

from uqgrid._core.errors import ModelError, UQGridWarning, warn
from uqgrid._core.frozen import Frozen, unchecked_copy
from uqgrid._core.threads import one_thread
from uqgrid.analyses._result import Result
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.models import Model, OutputSpec, declared_outputs


class Analysis(Frozen):
    """Decides where to evaluate a model, and what to conclude. It holds settings only.

    A subclass lists its settings as fields and writes `analyse`.

    Attributes:
        output: The model's output to analyse; by default its first.
    """

    output: str | None = None

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        if "analyse" in vars(cls):
            cls.analyse = _on_its_output(cls.analyse)  # type: ignore[method-assign]

    @abstractmethod
    def analyse(self, run: Run) -> Result:
        """Draw from ``run.rng``, evaluate with ``run.evaluate``, and return a result."""

    def expected_workload(self, run: Run) -> Workload | None:
        """Optional: a forecast of the work, made without evaluating the model."""
        return None

    def run(
        self,
        model: Model,
        inputs: Mapping[str, Any],
        *,
        seed: int = 0,
        correlation: Mapping[tuple[str, str], float] | None = None,
    ) -> Result:
        """Run this analysis alone, without a `Study`."""
        run = Run(model, inputs, seed=seed, correlation=correlation, output=self.output)
        return execute(self, run)


def workload_of(analysis: Analysis, run: Run) -> Workload | None:
    """The analysis's forecast of its work. One that cannot fit in memory is refused."""
    if workload := analysis.expected_workload(run):
        workload.check_memory(run.state.name or type(analysis).__name__)
    return workload


def execute(analysis: Analysis, run: Run, keep: Callable[[Result], None] | None = None) -> Result:
    """The analysis's result, with the run's counts and notes. Its warnings are issued."""
    model, tally = run.model, run.state.tally
    run.state.progress.workload = workload_of(analysis, run)
    model.forget_samples()
    try:
        with one_thread(model.model_spec().one_thread):
            result = analysis.analyse(run)
    finally:
        run.state.progress.close()
    if not isinstance(result, Result):
        raise ModelError(f"analyse returned {type(result).__name__}. Return a uq.Result.")
    if tally.evaluations:
        tally.check_used(model, [*run.space.inputs, *run.space.constants])
    if caveat := model.model_spec().caveat:
        run.note(caveat)
    notes, counted = dict(run.state.notes), tally.report(model)
    warnings = counted + [(text, UQGridWarning) for text, warning in notes.items() if warning]
    result = unchecked_copy(
        _named(result, run),
        evaluations=tally.evaluations + result.evaluations,
        failed=tally.failed + result.failed,
        notes=(*dict(counted), *notes, *result.notes),
        warnings=(*dict(warnings), *result.warnings),
    )
    # Kept first, because a warning may have been made an error.
    if keep:
        keep(result)
    for message, category in warnings:
        warn(message, category)
    return result


def _named(result: Result, run: Run) -> Result:
    """The result with the name and unit of its output."""
    specs = declared_outputs(run.model)
    # The name is unknown if nothing was evaluated, as when every slice is unbounded.
    output = result.output or run.output or next(iter(specs), "output")
    unit = result.unit or specs.get(output, OutputSpec()).unit
    return unchecked_copy(result, output=output, unit=unit)


def _on_its_output(analyse: Callable[..., Any]) -> Callable[..., Any]:
    """Lets one analysis call another's ``analyse``, and use the result at once."""

    @wraps(analyse)
    def call(self: Analysis, run: Run, *args: Any, **kwargs: Any) -> Any:
        outer = run.output
        run.output = self.output or outer
        try:
            result = analyse(self, run, *args, **kwargs)
            return _named(result, run) if isinstance(result, Result) else result
        finally:
            if self.output:
                run.output = outer

    return call
