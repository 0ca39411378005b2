"""Reading what a model declares, and which of the optional methods it has."""

from collections.abc import Mapping
from functools import cache
from inspect import isfunction, signature
from typing import TYPE_CHECKING

from uqgrid._core.frozen import fields_of
from uqgrid.grid import Grid
from uqgrid.models._specs import InputSpec, OutputSpec

if TYPE_CHECKING:
    from uqgrid.models._model import Model


def name_of(model: "Model") -> str:
    return model.model_spec().name or type(model).__name__


def declared_inputs(model: "Model") -> Mapping[str, InputSpec] | None:
    return model.__input_specs__


def declared_outputs(model: "Model") -> Mapping[str, OutputSpec]:
    return model.__output_specs__


def quiet_outputs(model: "Model", analysed: str | None) -> tuple[str, ...]:
    """The outputs that a summary leaves out."""
    specs = declared_outputs(model)
    replicates = {spec.replicates for spec in specs.values()}
    return tuple(
        n for n, spec in specs.items() if (spec.quiet or n in replicates) and n != analysed
    )


def grid_of(model: "Model") -> Grid | None:
    """The first grid among the model's settings."""
    return next((value for value in fields_of(model).values() if isinstance(value, Grid)), None)


def offers(model: "Model", method: str) -> bool:
    """Whether the model has an optional method, written with its own ``evaluate`` in mind."""
    return _offers(type(model), method)


@cache
def _offers(cls: type["Model"], method: str) -> bool:
    owners = [base for base in cls.__mro__ if method in vars(base)]
    evaluates = next(base for base in cls.__mro__ if "evaluate" in vars(base))
    if method in cls.model_fields or len(owners) < 2:
        return False
    # A user's own member may have this name and another meaning.
    own, ours = vars(owners[0])[method], vars(owners[-1])[method]
    if not isfunction(own) or cls.__mro__.index(owners[0]) > cls.__mro__.index(evaluates):
        return False
    try:
        signature(own).bind(*signature(ours).parameters)
    except TypeError:
        return False
    return True
