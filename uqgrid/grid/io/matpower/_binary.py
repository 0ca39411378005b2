"""Read a case from a MAT-file of MATLAB 5 to 7, as MATPOWER's ``savecase`` writes it."""

import io
import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from uqgrid._core.errors import GridError, listing
from uqgrid.grid.io._files import read_bytes
from uqgrid.grid.io.matpower import _limits as limits
from uqgrid.grid.io.matpower._case import REQUIRED, finish_case

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _OPAQUE = 4, 5, 17
_SAVE = "Save the case again, with savecase or with save('case.mat', 'mpc', '-v7')."


def read_mat(path: Path) -> dict[str, Any]:
    """Read the case in a MAT-file: a struct, or else the variables of format version 1."""
    data = read_bytes(path, limits.MAX_FILE_BYTES, "MATPOWER .mat file")
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(data[_HEADER - 4 : _HEADER])
    if order is None:
        kind = "in MATLAB's 7.3 format" if b"MATLAB 7.3" in data[:20] else "no MAT-file"
        raise GridError(f"{path}: the file is {kind}, and formats 5 to 7 are read. {_SAVE}")
    try:
        _Checker(order).elements(memoryview(data)[_HEADER:], 0)
        with warnings.catch_warnings(action="ignore"):
            variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception as error:
        raise GridError(f"{path}: the MAT-file cannot be read ({error}). {_SAVE}") from error

    found = [
        name
        for name, value in variables.items()
        if isinstance(value, dict) and {"bus", "branch"} <= value.keys()
    ]
    name = "mpc" if "mpc" in found else found[0] if len(found) == 1 else ""
    if found and not name:
        raise GridError(f"{path}: there are several cases, {listing(found)}. Name one of them mpc.")
    case = {field: _plain(value) for field, value in variables.get(name, variables).items()}
    if not name and np.shape(case.get("gen", []))[1:] < (21,):
        case.setdefault("version", "1")
    names = {field: f"{name}.{field}".lstrip(".") for field in (*REQUIRED, "gencost", "dcline")}
    return finish_case(case, names, lambda _, message: GridError(f"{path}: {message}"))


def _plain(value: Any) -> Any:
    """Real numbers as a 2-D float array, which is how a .m file gives them."""
    if isinstance(value, int | float | np.ndarray) and np.asarray(value).dtype.kind in "biuf":
        return np.atleast_2d(np.asarray(value, float))
    # An array of anything else must not pass for a table.
    return value.tolist() if isinstance(value, np.ndarray) else value


class _Checker:
    """Checks the types and sizes that a file declares. SciPy trusts them, and can crash."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._bytes, self._elements = limits.MAX_UNPACKED_BYTES, limits.MAX_TOKENS

    def elements(self, data: memoryview, depth: int) -> list[tuple[int, memoryview]]:
        """The type and the content of each element in ``data``."""
        if depth > limits.MAX_NESTING:
            raise ValueError(f"it is nested more than {limits.MAX_NESTING} deep")
        found, at = [], 0
        while at < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, at)
            start, at = at + 8, at + 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
            if kind >> 16:
                kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
            self._elements -= 1
            if self._elements < 0:
                raise ValueError(f"it has more than {limits.MAX_TOKENS:,} elements")
            if start + size > min(at, len(data)):
                raise ValueError("it is cut short")
            body = data[start : start + size]
            if kind == _COMPRESSED and not depth:
                self.elements(self._unpack(body), 1)
            elif kind == _MATRIX:
                self._matrix(body, depth + 1)
            elif kind not in _PLAIN_TYPES:
                raise ValueError("it has data of an unknown type")
            found.append((kind, body))
        return found

    def _unpack(self, body: memoryview) -> memoryview:
        data = zlib.decompressobj().decompress(body, self._bytes + 1)
        self._bytes -= len(data)
        if self._bytes < 0:
            raise ValueError(f"it unpacks to more than {limits.MAX_UNPACKED_BYTES:,} bytes")
        return memoryview(data)

    def _matrix(self, body: memoryview, depth: int) -> None:
        if not (parts := self.elements(body, depth)):
            return
        flags, _ = struct.unpack(self._order + "II", parts[0][1])
        kind, halves = flags & 0xFF, 1 + bool(flags & 0x800)
        if kind == _OPAQUE:
            return
        shape = np.frombuffer(parts[1][1], self._order + "u4").tolist()
        fits = len(shape) > 1 and (kind == _SPARSE or math.prod(shape) <= len(body))
        if _CHAR <= kind < 16:
            count = 3 + halves + 2 * (kind == _SPARSE)
            fits &= len(parts) == count and all(part[0] != _MATRIX for part in parts)
        if not fits:
            raise ValueError("an array does not fit its header")
