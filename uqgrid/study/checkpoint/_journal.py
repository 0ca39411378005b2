"""The unfinished work of one analysis, in an SQLite file that survives a kill at any moment."""

import json
import secrets
import sqlite3
import time
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from uqgrid._core.errors import ArchiveError, warn
from uqgrid.study._stamp import Stamp
from uqgrid.study.archive import (
    Arrays,
    ExactEncoder,
    decode,
    from_npy,
    npy_bytes,
    put_arrays,
    swap_arrays,
    take_arrays,
)

# The seconds between writes, and so the most finished work that a kill can lose.
_INTERVAL = 2.0
# SQLite takes no longer value. Such work is done again.
_MOST_BYTES = 9 * 10**8
_FROM_PREFIX = "key >= ?1 AND key < ?1 || '~'"


class FileJournal:
    """Keeps entries in memory, and writes those that are still needed every few seconds.

    While it is open, no other process can open it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._pending: dict[str, Any] = {}
        self._replaced: list[str] = []
        self._resumed = False
        self._written = time.monotonic()
        try:
            self._wait()
        except sqlite3.OperationalError as error:
            raise self._error(error) from error
        except sqlite3.DatabaseError:
            warn(f"{path} is damaged, so the unfinished analysis starts again.")
            path.unlink()
            self._open()

    def _wait(self) -> None:
        """Give a run that is ending some time. It may delete the file, so each try opens anew."""
        for _ in range(20):
            try:
                return self._open()
            except sqlite3.OperationalError as error:
                if "locked" not in str(error):
                    raise
            # Unevenly, so that two runs that begin together do not meet again.
            time.sleep(0.05 + secrets.randbelow(100) / 1000)
        return self._open()

    def _open(self) -> None:
        self._db = sqlite3.connect(self._path, timeout=0)
        try:
            self._db.executescript(
                "PRAGMA page_size = 65536; PRAGMA locking_mode = EXCLUSIVE; "
                "PRAGMA synchronous = NORMAL; PRAGMA secure_delete = OFF; BEGIN EXCLUSIVE; "
                "CREATE TABLE IF NOT EXISTS work (key TEXT PRIMARY KEY, value BLOB); COMMIT;"
            )
        except sqlite3.Error:
            self._db.close()
            raise

    def _error(self, error: sqlite3.Error) -> ArchiveError:
        if "locked" in str(error):
            return ArchiveError(f"Another run is using {self._path}. Wait, or use another path.")
        return ArchiveError(
            f"{self._path} cannot be used: {error}. Keep the checkpoint in a folder that exists, "
            "can be written and has room; if the file is damaged, delete it."
        )

    def begin(self, owner: str, stamp: Stamp, *, keep: bool) -> None:
        """Take up ``owner``'s entries, unless other code made them and they are not to ``keep``."""
        self._pending, self._replaced, self._resumed = {}, [], True
        found = self.find("owner")
        made = Stamp(**found.get("owner's stamp", {}))
        stale = not keep and (made.changed(stamp) or made.unconfirmed(stamp))
        if found.get("owner") != owner or made.settings != stamp.settings or stale:
            self._resumed = False
            self.put("owner", owner, replacing="")
        self.sign(stamp)

    def sign(self, stamp: Stamp) -> None:
        self.put("owner's stamp", asdict(stamp))

    def find(self, prefix: str) -> dict[str, Any]:
        if not self._resumed:
            return {}
        try:
            rows = self._db.execute(f"SELECT key, value FROM work WHERE {_FROM_PREFIX}", [prefix])
            return {key: _unpack(blob) for key, blob in rows if _is_whole(blob)}
        except sqlite3.Error as error:
            raise self._error(error) from error

    def put(self, key: str, value: Any, *, replacing: str | None = None) -> None:
        encoder = ExactEncoder()
        tree = encoder(value)
        if encoder.loose or encoder.unsaved:
            return
        if replacing is not None:
            self._pending = {k: v for k, v in self._pending.items() if not k.startswith(replacing)}
            self._replaced.append(replacing)
        # Copied, because the analysis may change the arrays before they are written.
        self._pending[key] = swap_arrays(tree, np.copy)
        if time.monotonic() - self._written > _INTERVAL:
            self.flush()

    def flush(self) -> None:
        """Write what is pending, all of it or none."""
        packed = ((key, _pack(tree)) for key, tree in self._pending.items())
        try:
            with self._db:
                for prefix in self._replaced:
                    self._db.execute(f"DELETE FROM work WHERE {_FROM_PREFIX}", [prefix])
                rows = (row for row in packed if len(row[1]) < _MOST_BYTES)
                self._db.executemany("INSERT OR REPLACE INTO work VALUES (?, ?)", rows)
        except sqlite3.Error as error:
            raise self._error(error) from error
        self._pending, self._replaced, self._written = {}, [], time.monotonic()

    def close(self, *, delete: bool) -> None:
        try:
            if not delete:
                self.flush()
        finally:
            self._db.close()
        if delete:
            self._path.unlink(missing_ok=True)


def _pack(tree: Any) -> bytes:
    """A checksum, a line of JSON, and the arrays that it names."""
    arrays: Arrays = {}
    document = take_arrays(tree, arrays)
    files = {name: npy_bytes(array) for name, array in arrays.items()}
    sizes = {name: sum(map(len, parts)) for name, parts in files.items()}
    line = json.dumps([document, sizes]).encode() + b"\n"
    parts, checksum = [line, *(part for parts in files.values() for part in parts)], 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([checksum.to_bytes(4), *parts])


def _is_whole(blob: Any) -> bool:
    return isinstance(blob, bytes) and blob[:4] == zlib.crc32(memoryview(blob)[4:]).to_bytes(4)


def _unpack(blob: bytes) -> Any:
    start = blob.index(b"\n", 4) + 1
    document, sizes = json.loads(blob[4:start])
    arrays = {}
    for name, size in sizes.items():
        arrays[name] = np.copy(from_npy(blob[start : start + size]))
        start += size
    return decode(put_arrays(document, arrays))
