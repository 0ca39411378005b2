"""The saved form of a study. Its format is described in docs/reference/saving.md."""

from uqgrid.study.archive._container import Arrays, from_npy, npy_bytes
from uqgrid.study.archive._missing import Missing, MissingResult, available_fields, restore, retry
from uqgrid.study.archive._tree import (
    Encoder,
    ExactEncoder,
    TypedEncoder,
    decode,
    put_arrays,
    swap_arrays,
    take_arrays,
)

__all__ = [
    "Arrays",
    "Encoder",
    "ExactEncoder",
    "Missing",
    "MissingResult",
    "TypedEncoder",
    "available_fields",
    "decode",
    "from_npy",
    "npy_bytes",
    "put_arrays",
    "restore",
    "retry",
    "swap_arrays",
    "take_arrays",
]
