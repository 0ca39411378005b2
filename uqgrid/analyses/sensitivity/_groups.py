"""What a sensitivity analysis varies at a time: one component, or a named group of them."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from uqgrid._core.arrays import Bools, Ints
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import FrozenDict
from uqgrid.analyses._estimate import Estimate
from uqgrid.inputs import InputSpace

# How many a summary lists.
TOP = 10


def _listed(names: Any) -> Any:
    return (names,) if isinstance(names, str) else names


# Names of inputs, or labels of components.
Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Groups = Annotated[dict[str, Names], AfterValidator(FrozenDict)]


def find_groups(
    space: InputSpace,
    components: Sequence[str] | None,
    groups: Mapping[str, Sequence[str]] | None,
    default: Bools,
) -> dict[str, Ints]:
    """The columns of each component and group by its label; given neither, those of ``default``."""
    if components is None and groups is None:
        singles = np.flatnonzero(default).tolist()
    else:
        singles = [column for name in components or () for column in space.find(name).tolist()]
    found = {space.labels[column]: np.array([column]) for column in singles}
    for name, members in (groups or {}).items():
        if not members:
            raise InputError(f"The group {name!r} is empty. Name its inputs or components.")
        if name in found:
            raise InputError(f"The group {name!r} has the name of a component. Rename it.")
        found[name] = np.unique(np.concatenate([space.find(member) for member in members]))
    if not found:
        raise InputError("components and groups are empty. Name some, or leave both out for all.")
    return found


def ranked(labels: Sequence[str], estimates: Sequence[Estimate]) -> dict[str, Estimate]:
    """Estimates by label, largest first. Those that are unknown lead."""
    order = np.argsort(-np.nan_to_num(estimates, nan=np.inf), kind="stable")
    return {labels[index]: estimates[index] for index in order}
