"""What a model may declare about itself, its inputs and its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uqgrid._core.errors import InputError, listing


@dataclass(frozen=True, kw_only=True, eq=False)
class InputSpec:
    """One input of a model.

    Attributes:
        unit: Shown in messages and figures.
        labels: A name per component, which makes the input a vector of that length.
        default: The value when the input is left out. Without one it must be given.
        scalar: Whether one number may stand for all components. ``evaluate`` then gets 1-D rows.
        minimum: The least valid value.
        finite: Whether infinity is refused.
        remedy: What to tell a user who leaves out an input that has no default.
        groups: Ways to group the components, as in ``{"area": [a label per component]}``.
    """

    unit: str = ""
    labels: Sequence[str] | None = None
    default: Any = None
    scalar: bool = False
    minimum: float = -np.inf
    finite: bool = True
    remedy: str = ""
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def is_lone(self) -> bool:
        """Whether it is a vector of one component, for which a number will do."""
        return self.labels is not None and len(self.labels) == 1 and not self.scalar

    def check_size(self, name: str, size: int | None) -> None:
        if self.labels is None or size == len(self.labels):
            return
        if size is None and (self.scalar or self.is_lone):
            return
        given = "is one number" if size is None else f"has length {size}"
        if len(self.labels) == 1:
            raise InputError(
                f"Input {name!r} {given}, but the model needs 1 value. Give one; several samples "
                "of it are written [[a], [b]]."
            )
        raise InputError(
            f"Input {name!r} {given}, but the model needs {len(self.labels)} values"
            f"{' or one' * self.scalar}. Give an array with one for each of "
            f"{listing(self.labels, 5)}."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class OutputSpec:
    """One output of a model.

    Attributes:
        unit: Shown in summaries and figures.
        labels: A name per component of a vector output.
        alert: For an output that is 0 when all is well: what to warn of when it is not.
        detail: Whether it is a breakdown, which `MonteCarlo` keeps unasked only while it is small.
        quiet: Whether summaries and figures leave it out, unless it is the analysed output.
        meaning, factor: What its mean, times ``factor``, is in plain words, such as "overloads to
            expect in a year". Summaries and reports open with that.
        guide: For an output that moves in steps, and so has no useful slopes: the name of a smooth
            output that rises with it. Searches follow that one's slopes.
        total: What its sum over the hours of a `Chronology` is called, such as "energy not served".
        replicates: For an output that the model itself estimates from a fixed sample: the name of
            a vector output whose components are independent estimates, with this one as their
            mean. Means and totals then carry that error.
    """

    unit: str = ""
    labels: Sequence[str] | None = None
    alert: str = ""
    detail: bool = False
    quiet: bool = False
    meaning: str = ""
    factor: float = 1.0
    guide: str = ""
    total: str = ""
    replicates: str = ""


@dataclass(frozen=True, kw_only=True)
class ModelSpec:
    """How a model is best run.

    Attributes:
        name: What messages and reports call it; by default its class's name.
        tolerance: By what share results may differ when the work is split differently.
        whole_batches: For a fast model that learns from earlier samples. It gets each batch whole
            and starts each task afresh, so its last digits, and with them the path of a search,
            are the same wherever the task runs.
        one_thread: Whether its matrices are too small to gain from BLAS's threads.
        caveat: What a reader of any result made with it must know. It becomes a note of each.
    """

    name: str = ""
    tolerance: float = 1e-9
    whole_batches: bool = False
    one_thread: bool = False
    caveat: str = ""
