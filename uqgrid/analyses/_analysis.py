"""The base class of analyses."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

from uqgrid._core.errors import warn
from uqgrid._core.frozen import Frozen
from uqgrid._core.threads import one_thread
from uqgrid.analyses._result import Result
from uqgrid.analyses.execution._run import Run
from uqgrid.models import Model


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

    def run(
        self,
        model: Model,
        inputs: Mapping[str, Any],
        *,
        seed: int = 0,
        correlation: Mapping[tuple[str, str], float] | None = None,
    ) -> Result:
        """Run this analysis alone, without a `Study`."""
        return self._run(Run(model, inputs, seed=seed, correlation=correlation, output=self.output))

    def _run(self, run: Run, keep: Callable[[Result], None] | None = None) -> Result:
        run.model._restart()
        try:
            with one_thread(run.model._small):
                result = self.analyse(run)
        finally:
            run._progress.close()
        result, warnings = run._finish(result)
        # Kept first, because a warning may have been made an error.
        if keep:
            keep(result)
        for message, category in warnings:
            warn(message, category)
        return result


def _on_its_output(analyse: Callable[..., Any]) -> Callable[..., Any]:
    """Lets one analysis call another's ``analyse``, and use the result at once."""

    @wraps(analyse)
    def call(self: Analysis, run: Run, *args: Any, **kwargs: Any) -> Any:
        outer = run.output
        run.output = self.output or outer
        try:
            result = analyse(self, run, *args, **kwargs)
            return run._named(result) if isinstance(result, Result) else result
        finally:
            if self.output:
                run.output = outer

    return call
