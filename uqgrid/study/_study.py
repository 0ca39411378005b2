"""The Study, which joins inputs, a model and analyses."""

import dataclasses
import os
import secrets
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainSerializer, field_validator, model_validator

from uqgrid._core.arrays import plain, same, short
from uqgrid._core.errors import InputError, UnknownNameError, choices, listing, warn
from uqgrid._core.frozen import Frozen, FrozenDict, Tagged, dump_tagged, fields_of, load_tagged
from uqgrid._core.text import as_lines
from uqgrid.analyses import Analysis, Result, printed
from uqgrid.analyses.execution import as_input, input_space
from uqgrid.inputs import Input
from uqgrid.models import Model, name_of
from uqgrid.report import Subject, assumed, expectations, write_report
from uqgrid.study import _document as document
from uqgrid.study._ledger import Finished, Ledger, installed_versions
from uqgrid.study._runner import run_due
from uqgrid.study._stamp import settings
from uqgrid.study._suspect_units import suspect_units
from uqgrid.study._verify import rerun
from uqgrid.study.archive import Missing, restore, retry


def _dump_input(value: Any) -> Any:
    return dump_tagged(value, "json") if isinstance(value, Input) else plain(value)


class Results(FrozenDict[str, Any]):
    """The results of a study, by the name of their analysis."""

    def __missing__(self, name: str) -> Result:
        remedy = choices(name, self) if self else "Run the study first."
        raise UnknownNameError(f"There is no result {name!r}. {remedy}")

    def __repr__(self) -> str:
        return "\n\n".join(f"[{name}] {printed(result)}" for name, result in self.items()) or "{}"


class Study(Frozen):
    """Inputs, a model and analyses, with a seed that makes their results reproducible.

    A study cannot be changed, so its results are always its own. `replace` gives a changed copy.

    Args:
        inputs: By the model's names: an `Input`, or a number or array for a constant.
        model: What to evaluate.
        analyses: By names of your choice. An analysis's random numbers depend on the seed and on
            its name alone, so adding one changes no other.
        seed: By default a fresh one, which the study then holds.
        correlation: Between inputs or their components, as in ``{("a", "b"): 0.6}``. It is
            Pearson's coefficient of their normal scores (a Gaussian copula).
        description: A line about the study, which heads its report.
        warnings: Doubts about its data, for the report to repeat. ``uqgrid run`` puts here the
            warnings from reading the study's files.
        assumptions: The data that are stand-ins and not facts, which the summary and the report
            name. No result depends on these last three.
    """

    inputs: dict[str, Annotated[Any, PlainSerializer(_dump_input, when_used="json")]] = Field(
        kw_only=False
    )
    model: Tagged[Model] = Field(kw_only=False)
    analyses: Annotated[dict[str, Tagged[Analysis]], AfterValidator(FrozenDict)] = Field(
        min_length=1, kw_only=False
    )
    seed: int = Field(default=None, ge=0, validate_default=True, kw_only=False)
    correlation: Annotated[
        dict[tuple[str, str], float],
        AfterValidator(FrozenDict),
        PlainSerializer(lambda pairs: [[*k, v] for k, v in pairs.items()], when_used="json"),
    ] = FrozenDict()
    description: str = ""
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()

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

    @field_validator("correlation", mode="before")
    @classmethod
    def _check_correlation(cls, pairs: Any) -> Any:
        if isinstance(pairs, list) and all(
            np.shape(row) == (3,) and isinstance(row[0], str) for row in pairs
        ):
            return {(one, other): value for one, other, value in pairs}
        if pairs is not None and not isinstance(pairs, Mapping):
            raise InputError(
                'give pairs, as in {("a", "b"): 0.6}. A matrix belongs on the vector input itself.'
            )
        return pairs or {}

    @field_validator("seed", mode="before")
    @classmethod
    def _draw_seed(cls, seed: Any) -> Any:
        return secrets.randbits(32) if seed is None else seed

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(isinstance(part, Missing) for part in (self.model, *self.inputs.values())):
            input_space(self.model, self.inputs, self.correlation)
        return self

    @cached_property
    def __finished__(self) -> dict[str, Finished]:
        return {}

    @property
    def results(self) -> Results:
        """The results so far, by the name of their analysis."""
        return Results({name: done.result for name, done in Ledger(self).current().items()})

    @property
    def versions(self) -> dict[str, str]:
        """The versions of uqgrid and its libraries that made the results, or else those in use."""
        used = [done.versions for done in Ledger(self).finished.values()] or [installed_versions()]
        return {
            library: ", ".join(dict.fromkeys(each[library] for each in used if library in each))
            for versions in used
            for library in versions
        }

    def replace(self, **changes: Any) -> Self:
        """A changed copy. It keeps the results that the changes leave valid."""
        study = super().replace(**changes)
        changed = changes.keys() & Ledger(self).setup().keys() - {"analyses"}
        if all(same(getattr(self, name), getattr(study, name)) for name in changed):
            for name, done in Ledger(self).current().items():
                # Equal dicts may differ in their order, and a model may depend on that.
                equal = study.analyses.get(name) == self.analyses[name]
                if equal and done.stamp.settings == settings(*Ledger(study).parts(name)):
                    Ledger(study).finished[name] = done
        return study

    def run(
        self,
        *,
        workers: int | None = None,
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        keep_checkpoint: bool = False,
    ) -> Results:
        """Run the analyses that have no result yet, and return all results by name.

        Args:
            workers: How many processes evaluate the model; -1 is one per core.
            client: A ``dask.distributed.Client``, to evaluate on its cluster instead.
            checkpoint: A file to save to as the run goes. The same call then resumes after an
                interruption. At the end the file is the saved study.
            progress: Whether bars show; by default on a terminal or in a notebook.
            keep_checkpoint: Use the checkpoint's work although your code has changed, as after
                mending a crash. You vouch that the change alters no value that was computed.
        """
        self._find_missing()
        run_due(self, workers, client, checkpoint, progress, keep_checkpoint)
        return self.results

    def _find_missing(self) -> None:
        """Put in the classes and functions that were imported after loading, or say which lack."""
        parts = (self.model, *self.inputs.values(), *self.analyses.values(), *self.results.values())
        if any(isinstance(part, Missing) for part in parts):
            whole = self.replace(
                model=restore(self.model),
                inputs={name: restore(item) for name, item in self.inputs.items()},
                analyses={name: restore(item) for name, item in self.analyses.items()},
            )
            self.__dict__.update(fields_of(whole))
            for name, done in Ledger(self).finished.items():
                Ledger(self).adopt(name, dataclasses.replace(done, result=retry(done.result)))

    def verify(
        self,
        *,
        workers: int | None = None,
        client: Any = None,
        progress: bool | None = None,
        tolerance: float | None = None,
    ) -> list[str]:
        """Run every analysis afresh, and return a message for each difference from `results`.

        ``tolerance`` is relative to the largest value of each array. By default it is 1e-9, and
        for the AC models 1e-6, or 1e-3 across releases. The other arguments are those of `run`.
        """
        self._find_missing()
        return rerun(self, tolerance, workers=workers, client=client, progress=progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study and its results to one file, by custom ``*.uq``.

        A file that is already there is replaced only once the new one is whole.
        """
        for problem in document.write(self, Path(path).expanduser(), Ledger(self).stamp()):
            warn(
                f"{path} was saved with its results, but {problem}, which a file cannot keep. The "
                "study will open but not run. Use functions defined at the top of a module, and "
                "fields of numbers, text and arrays."
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Study":
        """Open a saved study. Nothing that the file names is imported or run.

        Where a user's class or function is not defined, the results still open, and `run` says
        what to import.
        """
        study = document.read(cls, Path(path).expanduser())[0]
        ledger = Ledger(study)
        if changed := dict.fromkeys(part for k in ledger.finished for part in ledger.changed(k)):
            warn(
                f"{listing(changed)} changed after the results in {path} were made. They are as "
                "saved; verify() compares them with new ones, and run() replaces them."
            )
        recent = [name for name, done in ledger.finished.items() if not done.stamp.python]
        if unsure := dict.fromkeys(part for name in recent for part in ledger.unconfirmed(name)):
            warn(
                f"The results in {path} are unconfirmed: without the source of {listing(unsure)}, "
                "a change cannot be ruled out. They are as saved; verify() compares them with new "
                "ones, and run() replaces them."
            )
        return study

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write one self-contained HTML page of the findings, and return its path."""
        return write_report(subject_of(self), path, overwrite=overwrite)

    def summary(self) -> str:
        """The findings as text: what to expect, the assumed data, and then each result."""
        results = self.results
        opening = as_lines([*expectations(self.model, results), *assumed(self.assumptions)], "  ")
        return "\n".join([*opening, *[""] * bool(opening), repr(results)])

    def __getstate__(self) -> dict[Any, Any]:
        state = super().__getstate__()
        state["__dict__"]["__finished__"] = dict(self.__finished__)
        return state

    def __repr__(self) -> str:
        done = Ledger(self).current()
        lines = [f"Study of {name_of(self.model)}, seed {self.seed}"]
        lines += [f"  input {name}: {short(value)}" for name, value in self.inputs.items()]
        lines += [f"  correlation of {a} and {b}: {r:g}" for (a, b), r in self.correlation.items()]
        for name, analysis in self.analyses.items():
            lines.append(f"  analysis {name}{' (done)' * (name in done)}: {analysis!r}")
        return "\n".join(lines)


def subject_of(study: Study) -> Subject:
    """What a report of the study says."""
    ledger, outdated = Ledger(study), {}
    for name in study.results:
        if changed := listing(ledger.changed(name)):
            outdated[name] = f"{changed} changed after this result was made. Run the study again."
        elif unsure := listing(ledger.unconfirmed(name)):
            outdated[name] = f"Whether {unsure} has changed since is unconfirmed. Use verify()."
    return Subject(
        **{name: getattr(study, name) for name in Study.model_fields if name != "warnings"},
        results=study.results,
        versions=study.versions,
        cautions=[*study.warnings, *suspect_units(study)],
        outdated=outdated,
    )
