"""Calling a model's ``faces`` or ``faces_near``, and checking what it returns."""

from typing import Any

import numpy as np

from uqgrid._core.arrays import as_floats, short
from uqgrid._core.errors import ModelError, choices, listing
from uqgrid._core.frozen import unchecked_copy
from uqgrid.models import Model, declared_inputs, name_of
from uqgrid.models.linear import Faces, NormalLaw, fitted


def has_faces(model: Model) -> bool:
    """Whether the model declares linear limits."""
    return any(callable(getattr(model, hook, None)) for hook in ("faces", "faces_near"))


def _depth(model: Model, method: str) -> float:
    """How far up the model's bases a method is defined."""
    bases = type(model).__mro__
    return next((index for index, base in enumerate(bases) if method in vars(base)), np.inf)


def ask_faces(model: Model, law: NormalLaw) -> Faces:
    """The faces over the inputs of ``law``. The other inputs' defaults are moved into ``b``."""
    whole, near, own = (_depth(model, name) for name in ("faces", "faces_near", "evaluate"))
    # A subclass that changes the output or the faces has not changed what it inherits to match.
    screened = near < np.inf and (near <= min(whole, own) or whole == np.inf)
    hook: Any = getattr(model, "faces_near" if screened else "faces")
    faces = hook(law) if screened else hook()
    if not isinstance(faces, Faces):
        raise ModelError(f"{name_of(model)}.faces returned {short(faces)}. Return uq.Faces(A, b).")
    if missing := [name for name in law.parts if name not in faces.A]:
        raise ModelError(
            f"The faces of {name_of(model)} leave out the input {listing(map(repr, missing))}. "
            "Give each input its coefficients, zeros if it has no effect."
        )
    b, specs = faces.b, declared_inputs(model) or {}
    for name in (name for name in faces.A if name not in law.parts):
        if name not in specs or specs[name].default is None:
            raise ModelError(
                f"The faces of {name_of(model)} use the input {name!r}, which was not given. "
                f"{choices(name, law.parts)}"
            )
        default = np.atleast_1d(as_floats(specs[name].default))
        b = b - fitted(name, faces.A[name], len(default)) @ default
    defines = faces.defines_output and own == (near if screened else whole)
    return unchecked_copy(faces, b=b, defines_output=defines)
