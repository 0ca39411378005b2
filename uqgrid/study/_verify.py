"""Running a study again, and finding where its results differ."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from uqgrid._core.arrays import same, short
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen, fields_of, from_fields, unchecked_copy
from uqgrid._version import __version__
from uqgrid.analyses import Result
from uqgrid.models import Model, ModelSpec, distinct_rows
from uqgrid.study._ledger import Ledger
from uqgrid.study.archive import MissingResult, available_fields

if TYPE_CHECKING:
    from uqgrid.study._study import Study


def rerun(study: "Study", tolerance: float | None, **options: Any) -> list[str]:
    """The work of `Study.verify`."""
    saved = study.results
    if not saved:
        raise InputError("The study has no results to verify. Run it first.")
    fresh = from_fields(
        type(study), fields_of(study) | {"analyses": {k: study.analyses[k] for k in saved}}
    )
    found = [f"{name}: there is no saved result" for name in study.analyses if name not in saved]
    for name, result in fresh.run(**options).items():
        earlier = Ledger(study).finished[name].versions.get("uqgrid") != __version__
        old = saved[name]
        new = _as_far_as(old, result) if earlier else result
        allowed = _tolerance(study, name, earlier) if tolerance is None else tolerance
        if changes := list(differences(name, old, new, allowed)):
            why = earlier and type(old) is type(result) and result.explain_change(old)
            found += [f"{name}: {why}"] if why else changes
    return found


def _tolerance(study: "Study", name: str, earlier: bool) -> float:
    """The loosest of the models that an analysis runs."""
    settings = fields_of(study.analyses[name]).values()
    items = [each for v in settings for each in (v.values() if isinstance(v, Mapping) else [v])]
    models = [item for item in (study.model, *items) if isinstance(item, Model)]
    loosest = max(model.model_spec().tolerance for model in models)
    # Another release's iterative solver may stop elsewhere on a flat optimum.
    return loosest**0.5 if earlier and loosest > ModelSpec().tolerance else loosest


def _as_far_as(saved: Any, fresh: Any) -> Any:
    """The fresh value without the fields and outputs that an earlier release did not have."""
    if isinstance(saved, Frozen) and type(saved) is type(fresh):
        # A newer release drops other outputs only because it has more.
        held = saved.model_fields_set - {"dropped"}
        fields = fields_of(saved)
        fields |= {name: _as_far_as(fields[name], getattr(fresh, name)) for name in held}
        return unchecked_copy(fresh, **fields)
    if isinstance(saved, Mapping) and isinstance(fresh, Mapping):
        return {key: _as_far_as(saved[key], fresh[key]) for key in saved if key in fresh}
    return fresh


def _ignored(value: Frozen) -> tuple[str, ...]:
    """The fields that tell of the work done, which may vary, and not of what was found."""
    return ("evaluations", "seconds", "notes", "warnings") if isinstance(value, Result) else ()


def differences(where: str, saved: Any, fresh: Any, tolerance: float) -> Iterator[str]:
    """A message for each field that differs by more than a share of its largest value."""
    if isinstance(saved, MissingResult):
        kept = available_fields(saved.saved)
        for name, value in fields_of(fresh).items():
            if name not in kept:
                yield f"{where}.{name}: the file does not hold it, so it cannot be compared"
            elif name not in _ignored(fresh):
                yield from differences(f"{where}.{name}", kept[name], value, tolerance)
    elif isinstance(saved, Frozen) and type(saved).__name__ == type(fresh).__name__:
        for name, value in fields_of(saved).items():
            if name not in _ignored(saved):
                yield from differences(f"{where}.{name}", value, getattr(fresh, name), tolerance)
    elif isinstance(saved, Mapping) and isinstance(fresh, Mapping) and saved.keys() == fresh.keys():
        for key in saved:
            yield from differences(f"{where}[{key!r}]", saved[key], fresh[key], tolerance)
    elif _is_real(saved) and _is_real(fresh) and np.shape(saved) == np.shape(fresh):
        yield from _numbers(where, np.atleast_1d(saved), np.atleast_1d(fresh), tolerance)
    elif (
        isinstance(saved, list | tuple) and type(saved) is type(fresh) and len(saved) == len(fresh)
    ):
        for index, pair in enumerate(zip(saved, fresh, strict=True)):
            yield from differences(f"{where}[{index}]", *pair, tolerance)
    elif not same(saved, fresh):
        yield f"{where}: saved {short(saved)}, now {short(fresh)}"


def _is_real(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype.kind == "f")


def _numbers(where: str, saved: Any, fresh: Any, tolerance: float) -> Iterator[str]:
    saved, fresh = np.broadcast_arrays(distinct_rows(saved), distinct_rows(fresh))
    allowed = tolerance * np.abs(saved[np.isfinite(saved)]).max(initial=0)
    apart = ~np.isclose(fresh, saved, rtol=0, atol=allowed, equal_nan=True)
    if apart.any():
        old, new = saved[apart], fresh[apart]
        worst = np.argmax(np.nan_to_num(np.abs(new - old), nan=np.inf))
        count = f"{len(old):,} of {saved.size:,} values differ; at worst " * (saved.size > 1)
        yield f"{where}: {count}saved {old[worst]:.12g}, now {new[worst]:.12g}"
