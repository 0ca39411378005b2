"""The Study, which joins inputs, a model and analyses."""

import secrets
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainSerializer, field_validator, model_validator

from uqgrid._arrays import plain, short
from uqgrid._errors import InputError, UnknownNameError, choices
from uqgrid._frozen import Frozen, FrozenDict, Tagged, dump_tagged, load_tagged
from uqgrid.analyses import Analysis, Result, Run
from uqgrid.analyses._progress import is_watched
from uqgrid.analyses._run import as_input, input_space
from uqgrid.inputs import Input
from uqgrid.models import Model


def _dump_input(value: Any) -> Any:
    return dump_tagged(value, "json") if isinstance(value, Input) else plain(value)


class Results(FrozenDict[str, Any]):
    """The results of a study, by the name of their analysis."""

    def __missing__(self, name: str) -> Result:
        remedy = choices(name, self) if self else "Run the study first."
        raise UnknownNameError(f"There is no result {name!r}. {remedy}")

    def __repr__(self) -> str:
        return "\n\n".join(f"[{name}] {result.summary()}" for name, result in self.items()) or "{}"


class Study(Frozen):
    """Inputs, a model and analyses, with a seed that makes their results reproducible.

    A study cannot be changed, so its results are always its own. `replace` gives a changed copy.

    Args:
        inputs: By the model's names: an `Input`, or a number or array for a constant.
        model: What to evaluate.
        analyses: By names of your choice. An analysis's random numbers depend on the seed and on
            its name alone, so adding one changes no other.
        seed: By default a fresh one, which the study then holds.
    """

    inputs: dict[str, Annotated[Any, PlainSerializer(_dump_input, when_used="json")]] = Field(
        kw_only=False
    )
    model: Tagged[Model] = Field(kw_only=False)
    analyses: Annotated[dict[str, Tagged[Analysis]], AfterValidator(FrozenDict)] = Field(
        min_length=1, kw_only=False
    )
    seed: int = Field(default=None, ge=0, validate_default=True, kw_only=False)

    @field_validator("inputs")
    @classmethod
    def _check_inputs(cls, inputs: Mapping[str, Any]) -> Mapping[str, Any]:
        return FrozenDict(
            {name: as_input(name, load_tagged(item)) for name, item in inputs.items()}
        )

    @field_validator("model", mode="before")
    @classmethod
    def _check_model(cls, model: Any) -> Any:
        if isinstance(model, type):
            raise InputError(f"{model.__name__} is a class. Give an object: {model.__name__}(...).")
        if callable(model) and not isinstance(model, Model):
            raise InputError("expected a Model. Wrap a function as FunctionModel(function).")
        return model

    @field_validator("seed", mode="before")
    @classmethod
    def _draw_seed(cls, seed: Any) -> Any:
        return secrets.randbits(32) if seed is None else seed

    @model_validator(mode="after")
    def _check(self) -> Self:
        input_space(self.model, self.inputs)
        return self

    @cached_property
    def _results(self) -> dict[str, Result]:
        return {}

    @property
    def results(self) -> Results:
        """The results so far, by the name of their analysis."""
        return Results(
            {name: self._results[name] for name in self.analyses if name in self._results}
        )

    def run(self, *, progress: bool | None = None) -> Results:
        """Run the analyses that have no result yet, and return all results by name.

        Progress bars show on a terminal or in a notebook, unless ``progress`` says otherwise.
        """
        shown = is_watched() if progress is None else progress
        for name, analysis in self.analyses.items():
            if name not in self._results:
                run = Run(
                    self.model,
                    self.inputs,
                    seed=self.seed,
                    name=name,
                    output=analysis.output,
                    progress=shown,
                )
                self._results[name] = analysis._run(run)
        return self.results

    def __repr__(self) -> str:
        lines = [f"Study of {self.model._name}, seed {self.seed}"]
        lines += [f"  input {name}: {short(value)}" for name, value in self.inputs.items()]
        for name, analysis in self.analyses.items():
            lines.append(f"  analysis {name}{' (done)' * (name in self._results)}: {analysis!r}")
        return "\n".join(lines)
