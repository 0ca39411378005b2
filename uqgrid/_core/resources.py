"""The memory that this process may use, and amounts of memory and time in words."""

import os
import sys
from contextlib import suppress
from pathlib import Path


def memory_limit() -> float:
    """The bytes of the machine, or less where the process or its container is held to less."""
    # More than any machine has, for systems that do not tell.
    limits = [2.0**44]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)


def bytes_in_words(size: float) -> str:
    return _in_words(size, {"TB": 1e12, "GB": 1e9, "MB": 1e6})


def seconds_in_words(seconds: float) -> str:
    return _in_words(
        seconds,
        {"days": 86_400, "hours": 3600, "minutes": 60, "s": 1, "ms": 1e-3, "microseconds": 1e-6},
    )


def _in_words(amount: float, units: dict[str, float]) -> str:
    unit = next((name for name, size in units.items() if amount >= 1.5 * size), [*units][-1])
    return f"{float(f'{amount / units[unit]:.2g}'):,.15g} {unit}"
