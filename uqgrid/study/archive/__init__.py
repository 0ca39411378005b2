"""The saved form of a study. Its format is described in docs/reference/saving.md."""

from uqgrid.study.archive._container import (
    Arrays,
    damaged,
    from_npy,
    npy_bytes,
    read_file,
    write_file,
)
from uqgrid.study.archive._missing import (
    Missing,
    MissingAnalysis,
    MissingInput,
    MissingModel,
    MissingResult,
    available_fields,
    rebuild,
    restore,
    retry,
)
from uqgrid.study.archive._names import describe, is_standard
from uqgrid.study.archive._tree import (
    Encoder,
    ExactEncoder,
    TypedEncoder,
    check_repeats,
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
    "MissingAnalysis",
    "MissingInput",
    "MissingModel",
    "MissingResult",
    "TypedEncoder",
    "available_fields",
    "check_repeats",
    "damaged",
    "decode",
    "describe",
    "from_npy",
    "is_standard",
    "npy_bytes",
    "put_arrays",
    "read_file",
    "rebuild",
    "restore",
    "retry",
    "swap_arrays",
    "take_arrays",
    "write_file",
]
