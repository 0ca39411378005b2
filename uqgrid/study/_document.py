"""A study as the document inside its file, and back."""

import warnings
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uqgrid._core.arrays import same, short
from uqgrid._core.constructed import lost
from uqgrid._core.errors import ArchiveError, listing
from uqgrid._core.frozen import Frozen, from_fields
from uqgrid.analyses import Result, printed
from uqgrid.study._ledger import Finished, Ledger, installed_versions
from uqgrid.study._stamp import Stamp
from uqgrid.study.archive import (
    Arrays,
    Encoder,
    Missing,
    MissingAnalysis,
    MissingInput,
    MissingModel,
    MissingResult,
    TypedEncoder,
    check_repeats,
    damaged,
    decode,
    describe,
    put_arrays,
    read_file,
    rebuild,
    swap_arrays,
    take_arrays,
    write_file,
)

if TYPE_CHECKING:
    from uqgrid.study._study import Study


def write(study: "Study", path: Path, whole: Stamp) -> list[str]:
    """Save a study, and return a message for each part that will not load as it is."""
    arrays: Arrays = {}
    problems: list[str] = []

    def part(value: Any, what: str) -> dict[str, Any]:
        tree, problem, foreign = _encode(value)
        if problem:
            problems.append(f"{what} holds {problem}")
        if not isinstance(value, Result):
            text = short(value)
        else:
            # A summary can take seconds, and is shown only in place of a class that is missing.
            text = _summary(value) if foreign else value.report_title()
        return {"value": take_arrays(tree, arrays), "text": text}

    document = {
        "versions": dict(installed_versions()),
        "stamp": asdict(whole),
        "description": study.description,
        "warnings": list(study.warnings),
        "assumptions": list(study.assumptions),
        "seed": study.seed,
        "inputs": {name: part(item, f"the input {name!r}") for name, item in study.inputs.items()},
        "correlation": [[*pair, value] for pair, value in study.correlation.items()],
        "model": part(study.model, "the model"),
        "analyses": {k: part(item, f"the analysis {k!r}") for k, item in study.analyses.items()},
        "results": {
            name: {
                **part(done.result, f"the result {name!r}"),
                "versions": dict(done.versions),
                "stamp": asdict(done.stamp),
            }
            for name, done in Ledger(study).current().items()
        },
    }
    write_file(path, document, arrays)
    return problems


def _summary(result: Result) -> str:
    """A fault in a user's summary must not cost the results."""
    try:
        return printed(result)
    except Exception as error:
        return f"{type(result).__name__}, whose summary raised {type(error).__name__}: {error}"


def _encode(value: Any) -> tuple[Any, str, bool]:
    """A tree, what in it will not come back, and whether it needs more than uqgrid to open.

    A user's object is rebuilt to find out.
    """
    encoder = Encoder()
    tree = encoder(value)
    if encoder.unsaved:
        return tree, describe(encoder.unsaved[0]), True
    if problem := next(filter(None, map(_unreadable, encoder.objects)), ""):
        return {"unsaved": problem, "was": tree}, problem, True
    return tree, "", bool(encoder.code) or isinstance(value, Missing)


def _unreadable(value: Frozen) -> str:
    """What a user's object would lose in a file, if anything."""
    tree, cls = Encoder()(value), type(value)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        # By its fields, since a notebook may have defined the class anew since.
        copy = from_fields(cls, {k: decode(v) for k, v in tree["fields"].items()})
        if missed := lost(value, copy):
            return f"{cls.__name__}'s {listing(missed)} outside its fields"
        if same(TypedEncoder()(copy), TypedEncoder()(value)):
            return ""
    return f"a field of {cls.__name__} that does not read back as it was given"


def read(cls: type["Study"], path: Path) -> tuple["Study", Stamp]:
    """The study in a file, with stand-ins for parts whose code is not defined, and its stamp."""
    document, arrays = read_file(path)
    try:
        return _study(cls, document, arrays), Stamp(**document["stamp"])
    except (ArchiveError, MemoryError, Warning):
        raise
    except Exception as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from error


def _study(cls: type["Study"], document: Any, arrays: Arrays) -> "Study":
    def part(saved: Any, stand_in: type[Missing]) -> Any:
        tree = put_arrays(saved["value"], arrays)
        lengths = [0]
        if stand_in is MissingResult:
            swap_arrays(
                tree, lambda array: lengths.append(len(array) if array.ndim and array.size else 0)
            )
        check_repeats(tree, max(lengths))
        return rebuild(tree, saved["text"], stand_in)

    study = cls(
        inputs={k: part(item, MissingInput) for k, item in document["inputs"].items()},
        model=part(document["model"], MissingModel),
        analyses={k: part(v, MissingAnalysis) for k, v in document["analyses"].items()},
        seed=int(document["seed"]),
        correlation=document["correlation"],
        description=document["description"],
        warnings=document["warnings"],
        assumptions=document.get("assumptions", ()),
    )
    for name, saved in document["results"].items():
        if not isinstance(result := part(saved, MissingResult), Result):
            raise ValueError(f"{name!r} is no result")
        Ledger(study).adopt(
            name, Finished(result, Stamp(**saved["stamp"]), dict(saved["versions"]))
        )
    return study
