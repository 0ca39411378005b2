"""Writing files so that a crash or a full disk leaves the old ones whole."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

# The seconds between tries. On Windows a virus scanner or a viewer holds a file for a moment.
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)


def _move(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.tmp")


def replace_together(sources: Mapping[Path, Path | None]) -> None:
    """Move each source onto its target, or remove a target that has none: all of that or none."""
    done: list[tuple[Path, Path]] = []
    earlier = []
    try:
        for target, source in sources.items():
            moves = [(source, target := target.resolve())] if source else []
            if target.exists():
                earlier.append(aside := _beside(target))
                moves.insert(0, (target, aside))
                if source:
                    shutil.copymode(target, source)
            for move in moves:
                done.append(move)
                _move(*move)
    except BaseException:
        for start, end in reversed(done):
            if not start.exists():
                _move(end, start)
        raise
    for path in earlier:
        with suppress(OSError):
            path.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose bytes take the place of ``path`` once they are all on disk."""
    if path.exists() and not path.is_file():
        # A device or a pipe must be written to, never replaced.
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    temporary = _beside(path)
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(path, temporary)
        _move(temporary, path)
    except OSError as error:
        if error.filename == str(temporary):
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()
