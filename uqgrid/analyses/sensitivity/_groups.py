"""What a sensitivity analysis varies at a time: one component, or a named group of them."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from uqgrid._core.arrays import Bools, Ints
from uqgrid._core.errors import InputError, choices
from uqgrid._core.frozen import FrozenDict
from uqgrid.analyses.execution import Run
from uqgrid.inputs import Estimate
from uqgrid.models import declared_inputs, name_of

# How many a summary lists.
TOP = 10


def _listed(names: Any) -> Any:
    return (names,) if isinstance(names, str) else names


# Names of inputs, or labels of components.
Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Groups = Annotated[dict[str, Names], AfterValidator(FrozenDict)]


def find_groups(
    run: Run,
    components: Sequence[str] | None,
    groups: Mapping[str, Sequence[str]] | None,
    by: str | None,
    default: Bools,
) -> dict[str, Ints]:
    """The columns of each component and group by its label; given none, those of ``default``."""
    space = run.space
    if components is None and groups is None and by is None:
        singles = np.flatnonzero(default).tolist()
    else:
        singles = [column for name in components or () for column in space.find(name).tolist()]
    found = {space.labels[column]: np.array([column]) for column in singles}
    found |= {} if by is None else _grouped(run, by, default)
    for name, members in (groups or {}).items():
        if not members:
            raise InputError(f"The group {name!r} is empty. Name its inputs or components.")
        if name in found:
            raise InputError(f"The group {name!r} has the name of a component. Rename it.")
        found[name] = np.unique(np.concatenate([space.find(member) for member in members]))
    if not found:
        raise InputError("components and groups are empty. Name some, or leave both out for all.")
    return found


def _grouped(run: Run, by: str, eligible: Bools) -> dict[str, Ints]:
    """Each eligible input's components in the model's groups, or all together if it has none."""
    space, specs = run.space, declared_inputs(run.model) or {}
    known = dict.fromkeys(way for spec in specs.values() for way in spec.groups)
    if by not in known:
        remedy = choices(by, known) if known else "List the groups yourself, with groups=."
        raise InputError(f"{name_of(run.model)} does not group its inputs by {by!r}. {remedy}")
    found = {}
    for name, item in space.inputs.items():
        if not eligible[columns := space.find(name)].any():
            continue
        if item.size is None or by not in specs[name].groups:
            found[name] = columns
            continue
        labels = np.array(specs[name].groups[by], str)
        found |= {
            f"{name} in {by} {label}": columns[labels == label] for label in dict.fromkeys(labels)
        }
    return found


def ranked(labels: Sequence[str], estimates: Sequence[Estimate]) -> dict[str, Estimate]:
    """Estimates by label, largest first. Those that are unknown lead."""
    order = np.argsort(-np.nan_to_num(estimates, nan=np.inf), kind="stable")
    return {labels[index]: estimates[index] for index in order}
