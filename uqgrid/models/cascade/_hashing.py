"""Hashes, which recognise a state and give each path its own random numbers."""

from typing import Any

import numpy as np

_ODD, _OTHER = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
_HALF = np.uint64(32)


def mix(key: Any, value: Any) -> Any:
    """A 64-bit key that looks random, from such a key and a ``uint64``. Arrays will do too."""
    key = (key ^ value) * _ODD
    key = (key ^ (key >> _HALF)) * _OTHER
    key = (key ^ (key >> _HALF)) * _ODD
    return key ^ (key >> _HALF)
