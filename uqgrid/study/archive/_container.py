"""The file: a zip of JSON and NumPy arrays, with a manifest of their sizes and digests."""

import hashlib
import io
import json
import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from uqgrid._core.atomic import replacing
from uqgrid._core.errors import ArchiveError, listing

FORMAT, FORMAT_VERSION = "uqgrid study", 2
MANIFEST, DOCUMENT = "manifest.json", "study.json"
# A file may unpack to this many bytes more than its own size, and hold this much JSON.
MOST_GROWTH, MOST_JSON, MOST_MEMBERS = 2**29, 2**26, 100_000
# Lists and objects take 30 times the memory of their text. A file may hold this many of them, and
# one more for each of its bytes.
_MOST_NODES = 2**20
# Only small arrays are compressed. Samples would hardly shrink, and take ten times as long.
_SMALL_ARRAY, _COMPRESSED_ARRAYS = 2**18, 2**26

Arrays = dict[str, np.ndarray]


def npy_bytes(array: np.ndarray) -> list[Any]:
    """The header and the data of a .npy file, without a copy where the layout allows."""
    stream, header = io.BytesIO(), npy.header_data_from_array_1_0(array)
    npy.write_array_header_1_0(stream, header)
    data = array.ravel("F" if header["fortran_order"] else "C")
    return [stream.getvalue(), data.view(np.uint8).data]


def from_npy(data: bytes) -> np.ndarray:
    """A read-only array. Unlike NumPy's reader, this trusts no header for the memory it takes."""
    stream = io.BytesIO(data)
    if npy.read_magic(stream) != (1, 0):
        raise ValueError("an array is not in version 1.0 of the .npy format")
    shape, fortran, dtype = npy.read_array_header_1_0(stream)
    if dtype.hasobject:
        raise ValueError("an array holds pickled objects")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError("an array's header does not match its data")
    flat = np.frombuffer(data, dtype, offset=stream.tell())
    return flat.reshape(shape, order="F" if fortran else "C")


def write_file(path: Path, document: Any, arrays: Arrays) -> None:
    """Write the file whole, or leave what was there."""
    text = json.dumps(document, allow_nan=False, separators=(",", ":")).encode()
    if len(text) > MOST_JSON or len(arrays) + 2 > MOST_MEMBERS:
        raise ArchiveError(
            f"{path} was not written: the study holds too many separate values to be opened again. "
            "Keep long lists of numbers in NumPy arrays."
        )
    members, budget = {}, _COMPRESSED_ARRAYS
    try:
        with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
            members[DOCUMENT] = _add(archive, DOCUMENT, [text], _nodes(text) <= _MOST_NODES)
            for name, array in arrays.items():
                compress = array.nbytes <= min(_SMALL_ARRAY, budget)
                budget -= compress * array.nbytes
                members[name] = _add(archive, name, npy_bytes(array), compress=compress)
            manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "members": members}
            _add(archive, MANIFEST, [json.dumps(manifest, indent=1).encode()], compress=True)
    except OSError as error:
        raise ArchiveError(
            f"{path} was not written: {error.strerror or error}. Any earlier file there is "
            "unchanged. Save to a folder that exists, can be written and has room."
        ) from error


def _nodes(text: bytes) -> int:
    return text.count(b"[") + text.count(b"{")


def _add(archive: zipfile.ZipFile, name: str, parts: list[Any], compress: bool) -> dict[str, Any]:
    # Without a date, so that the same study gives the same bytes.
    info, digest = zipfile.ZipInfo(name), hashlib.sha256()
    info.compress_type = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    info.file_size, info.external_attr = sum(map(len, parts)), 0o644 << 16
    with archive.open(info, "w") as member:
        for part in parts:
            member.write(part)
            digest.update(part)
    return {"bytes": info.file_size, "sha256": digest.hexdigest()}


def damaged(path: Path, problem: object) -> ArchiveError:
    return ArchiveError(
        f"{path} is damaged or was altered: {str(problem).rstrip('.')}. Use another copy of it, or "
        "run the study again."
    )


def read_file(path: Path) -> tuple[Any, Arrays]:
    """The document and its arrays, checked against the manifest."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise ArchiveError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error
    with stream:
        if stream.read(2) != b"PK":
            raise _foreign(path)
        try:
            return _read(path, stream)
        except (ArchiveError, MemoryError):
            raise
        except zipfile.BadZipFile as error:
            cut = "not a zip file" in str(error)
            raise damaged(path, "it is cut short" if cut else error) from None
        # A damaged zip raises errors of a dozen kinds, from zlib's to NotImplementedError.
        except Exception as error:
            raise damaged(path, f"{type(error).__name__}: {error}") from None


def _foreign(path: Path) -> ArchiveError:
    return ArchiveError(
        f"{path} is not a saved study. Give a file that study.save() or `uqgrid run` wrote; a TOML "
        "study file is opened with read_study."
    )


def _read(path: Path, stream: IO[bytes]) -> tuple[Any, Arrays]:
    size = stream.seek(0, io.SEEK_END)
    archive = zipfile.ZipFile(stream)
    infos = {info.filename: info for info in archive.infolist()}
    texts = [infos[name].file_size for name in (MANIFEST, DOCUMENT) if name in infos]
    if (
        len(infos) > MOST_MEMBERS
        or sum(info.file_size for info in infos.values()) > size + MOST_GROWTH
        or max(texts, default=0) > MOST_JSON
    ):
        raise ArchiveError(
            f"{path} unpacks past the limit, which is its own size plus {MOST_GROWTH >> 20} MB, "
            f"{MOST_JSON >> 20} MB of JSON and {MOST_MEMBERS:,} members. uqgrid writes no such "
            "file, so use the one that it wrote."
        )

    def content(name: str) -> bytes:
        if infos[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise damaged(path, f"{name} is compressed in an unknown way")
        # With a size, zipfile unpacks no more than that, whatever the data holds.
        with archive.open(infos[name]) as member:
            return member.read(infos[name].file_size)

    def parsed(text: bytes) -> Any:
        if _nodes(text) > _MOST_NODES + size:
            raise damaged(path, "it unpacks to far more values than a file of its size can hold")
        return json.loads(text)

    manifest = parsed(content(MANIFEST)) if MANIFEST in infos else None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise damaged(path, "it has no manifest") if DOCUMENT in infos else _foreign(path)
    if manifest["format_version"] > FORMAT_VERSION:
        raise ArchiveError(
            f"{path} has format version {manifest['format_version']}, from a newer uqgrid; this "
            f"one reads up to version {FORMAT_VERSION}. Upgrade uqgrid."
        )
    members = manifest["members"]
    if manifest["format_version"] < 1 or len(infos) < len(archive.infolist()):
        raise damaged(path, "its manifest or its list of members is not valid")
    if odd := infos.keys() ^ {MANIFEST, *members}:
        raise damaged(path, f"the manifest and the file differ in {listing(sorted(odd), 3)}")

    def checked(name: str) -> bytes:
        data = content(name) if infos[name].file_size == members[name]["bytes"] else None
        if data is None or hashlib.sha256(data).hexdigest() != members[name]["sha256"]:
            raise damaged(path, f"{name} does not match its checksum")
        return data

    document = parsed(checked(DOCUMENT))
    return document, {name: from_npy(checked(name)) for name in members if name != DOCUMENT}
