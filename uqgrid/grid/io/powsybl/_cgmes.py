"""Collect the XML files of a CGMES model from a zip file or a folder, and check them."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path, PurePosixPath
from xml.parsers import expat

from uqgrid._core.errors import GridError
from uqgrid.grid.io._files import read_bytes
from uqgrid.grid.io._notes import Notes

# pypowsybl needs several times as much memory as the XML has bytes.
MAX_UNPACKED_BYTES = 512_000_000
MAX_FILES = 1_000

_KIND = "CGMES model"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_INJECTION = re.compile(
    rb':(?:EnergyConsumer|(?:Non)?ConformLoad|SynchronousMachine)\s+rdf:ID="_?([^"]+)'
)
_TERMINAL = re.compile(rb':Terminal\s+rdf:ID="_?([^"]+)')
_NODE = rb'(?:Topological|Connectivity)Node\s+rdf:%s="(?:#|urn:uuid:)?_?([^"]+)'


def gather_profiles(path: Path, notes: Notes) -> bytes:
    """A zip file with the model's XML files side by side, also those that were zipped singly."""
    packed, files = io.BytesIO(), {}
    with zipfile.ZipFile(packed, "w") as flat:
        for name, data in _Unpacker(path).files():
            if b"CIM" not in data[:8192]:
                continue
            if name in files:
                raise GridError(f"{path}: there are two files {name}. Give the files of one model.")
            _check_xml(data, f"{path}, {name}")
            files[name] = data
            flat.writestr(name, data)
    if not files:
        raise GridError(
            f"{path}: there is no CGMES file in it. Give a zip file or a folder with the XML files "
            "of one model: EQ, SSH, TP and those of the boundary."
        )
    _check_complete(path, files, notes)
    return packed.getvalue()


def _check_complete(path: Path, files: dict[str, bytes], notes: Notes) -> None:
    """pypowsybl takes a load without its SSH for 0, and leaves out what has no node."""

    def lacks(data: bytes, elements: re.Pattern[bytes], *marks: bytes) -> bool:
        """Whether no file with one of the ``marks`` speaks of a file's first elements."""
        keys = [found[1] for found in islice(elements.finditer(data), 20)]
        others = (other for other in files.values() if any(mark in other for mark in marks))
        return bool(keys) and not any(key in other for other in others for key in keys)

    for name, data in files.items():
        if not _INJECTION.search(data):
            continue
        if lacks(data, _INJECTION, b":EnergyConsumer.p>", b":RotatingMachine.p>"):
            missing = "steady state hypothesis (SSH), which holds its loads and schedules"
        elif lacks(data, _TERMINAL, b":Terminal.TopologicalNode", b":Terminal.ConnectivityNode"):
            missing = "topology (TP), which says what is connected"
        else:
            continue
        raise GridError(f"{path}: {name} is without its {missing}. Add that file.")
    used, defined = (
        {key for data in files.values() for key in re.findall(pattern, data)}
        for pattern in (rb":Terminal\." + _NODE % b"resource", b":" + _NODE % b"(?:ID|about)")
    )
    notes.warn(
        "no file has the node {}, so what ends there may be left out. Add the files of the "
        "boundary (EQ_BD and TP_BD).",
        sorted(key.decode(errors="replace") for key in used - defined),
    )


def _check_xml(data: bytes, source: str) -> None:
    """pypowsybl does not say where a file is damaged, and would follow what it declares."""

    def refuse(*_: object) -> None:
        raise GridError(f"{source}: the file declares a document type, as CGMES files do not.")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(data, True)
    except (expat.ExpatError, LookupError) as error:
        raise GridError(
            f"{source}: the XML is damaged or cut short ({error}). Export the model again."
        ) from None


class _Unpacker:
    """Counts the bytes and files against the limits, before it unpacks them."""

    def __init__(self, path: Path) -> None:
        self._path, self._bytes, self._files = path, 0, 0

    def files(self) -> Iterator[tuple[str, bytes]]:
        """The name and the content of each XML file."""
        path = self._path
        found = sorted(filter(_is_wanted, path.iterdir())) if path.is_dir() else [path]
        for each in found:
            data = read_bytes(each, MAX_UNPACKED_BYTES, _KIND)
            self._count(0 if each is path else len(data), 1)
            yield from self._opened(each.name, data, 0)

    def _opened(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if name.lower().endswith(".xml"):
            yield name, data
            return
        if depth > 2:
            raise GridError(f"{self._path}: {name} is zipped too many times over. Unpack it.")
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = [m for m in archive.infolist() if _is_wanted(PurePosixPath(m.filename))]
                self._count(sum(member.file_size for member in members), len(members))
                contents = [(PurePosixPath(m.filename).name, archive.read(m)) for m in members]
        except GridError:
            raise
        except _DAMAGE as error:
            raise GridError(
                f"{self._path}: {name} is no zip file, or is damaged or cut short ({error}). Copy "
                "or export it again."
            ) from None
        for inner, content in contents:
            yield from self._opened(inner, content, depth + 1)

    def _count(self, size: int, files: int) -> None:
        self._bytes += size
        self._files += files
        if self._bytes > MAX_UNPACKED_BYTES or self._files > MAX_FILES:
            raise GridError(
                f"{self._path}: the model passes the limit of {MAX_UNPACKED_BYTES:,} bytes or "
                f"{MAX_FILES:,} files. Leave out the profiles that a power flow does not need, or "
                "load it in pypowsybl and use Grid.from_powsybl."
            )


def _is_wanted(path: Path | PurePosixPath) -> bool:
    # macOS adds a hidden twin of each file.
    return path.suffix.lower() in (".xml", ".zip") and not path.name.startswith(".")
