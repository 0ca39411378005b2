"""The contingencies in a PSS/E contingency description file."""

import re
from pathlib import Path

from uqgrid._core.errors import InputError
from uqgrid.grid import Grid
from uqgrid.grid.io import read_text
from uqgrid.tables._contingencies_events import EquipmentNames, Event

# A list for the 2,000 buses of ACTIVSg2000 has 0.3 MB.
MAX_FILE_BYTES = 32_000_000

# A comment starts with a slash or an exclamation mark outside quotes.
_WORD = re.compile(r"""'[^']*+'|"[^"]*+"|[/!].*+|[^\s,/!'"]++""")
_NAME = re.compile(r"""\s*+\w++\s*+(?:'(.*?)'(?=\s*+(?:[/!]|$))|"([^"]*+)"|'?([^/!]*+))""")
_OFF = r"(?:OPEN|TRIP|DISCONNECT|REMOVE|DROP) "
_ID = r"(\S+)"
_BUS = rf"(?:BUS )?{_ID}"
_ENDS = rf"{_BUS} TO {_BUS}(?: TO {_BUS})?(?: (?:CIRCUIT|CKT) {_ID})?"
_KIND = r"(?:BRANCH|LINE|TRANSFORMER) FROM "
_BRANCH = re.compile(rf"{_OFF}{_KIND}{_ENDS}")
_STATUS = re.compile(rf"SET STATUS OF {_KIND}{_ENDS} TO OPEN")
_WINDING = re.compile(rf"{_OFF}THREEWINDING AT {_ENDS}")
_MACHINE = re.compile(rf"{_OFF}(?:MACHINE|UNIT|GENERATOR) {_ID} (?:FROM|AT) {_BUS}")
_WHOLE_BUS = re.compile(rf"{_OFF}BUS {_ID}")
_MODES = ("BUSNUMBERS", "BUSNAMES")
# Stands for a blank inside quotes, so that blanks divide the words of a statement.
_BLANK = "\0"


def read_con(path: Path, grid: Grid) -> list[Event]:
    """An event for each block from CONTINGENCY to END. These files have no rates."""
    actions = _Actions(grid)
    events: list[Event] = []
    current: Event | None = None
    inner = False  # In a block of rules for the dispatch, or of branches to skip.
    for number, line in enumerate(
        read_text(path, MAX_FILE_BYTES, "PSS/E .con file").split("\n"), 1
    ):
        words = [_plain(word) for word in _WORD.findall(line) if word[0] not in "/!"]
        if not words or words[0] in ("COM", *_MODES) or words[0].startswith("#"):
            continue
        place = f"line {number}"
        try:
            if words[0] == "CONTINGENCY":
                if current or inner:
                    raise InputError("the block above has no END. Add it.")
                name = "".join(filter(None, _NAME.match(line).groups()))  # type: ignore[union-attr]
                events.append(current := Event(" ".join(name.split()), place))
            elif words[0] == "END":
                current, inner = current if inner else None, False
            elif words[0] in ("SINGLE", "DOUBLE") and not current:
                raise InputError(
                    f"{_quoted(line)} is a rule, not a list. Remove it, and ask for those outages "
                    "with Contingencies(branches=True, generators=True), and order=2 for pairs."
                )
            elif not inner:
                inner = "DISPATCH" in words or words == ["SKIP"]
                if not current and not inner:
                    raise InputError(
                        f"{_quoted(line)} is outside any block from CONTINGENCY to END. Move or "
                        "remove it, and check that this is a PSS/E contingency file."
                    )
                if inner:
                    words = words[: words.index("DISPATCH")] if "DISPATCH" in words else []
                if not current:
                    events.append(Event("", place, unsupported=[(place, _quoted(line))]))
                elif not actions.apply(current, " ".join(words)) or inner:
                    current.unsupported.append((place, _quoted(line)))
        except InputError as error:
            raise InputError(f"{path}, {place}: {error}") from None
    if current or inner:
        raise InputError(
            f"{path}, {events[-1].place}: this block has no END. Check that the file is complete."
        )
    return events


def _plain(word: str) -> str:
    if word[0] in "'\"":
        word = _BLANK.join(word[1:-1].split()) or "1"
    return word.upper()


def _quoted(line: str) -> str:
    return repr(" ".join(line[:200].split())[:80])


class _Actions:
    """Applies the statements that take equipment out."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._equipment = grid, EquipmentNames(grid)
        self._rows = {str(number): row for row, number in enumerate(grid.buses.tolist())}
        self._rows |= {str(bus.number): self._rows[str(bus.into)] for bus in grid.fused_buses}

    def apply(self, event: Event, statement: str) -> bool:
        """Add what a statement takes out. False if it does something else."""
        equipment = self._equipment
        if found := _BRANCH.fullmatch(statement) or _STATUS.fullmatch(statement):
            event.add([equipment.branch(*self._ends(found))])
        elif found := _WINDING.fullmatch(statement):
            event.add([equipment.winding(*self._ends(found))])
        elif found := _MACHINE.fullmatch(statement):
            event.add(generators=[equipment.generator(self._bus(found[2]), found[1])])
        elif found := _WHOLE_BUS.fullmatch(statement):
            event.add(*equipment.at_bus(self._bus(found[1])))
        return bool(found)

    def _ends(self, found: re.Match[str]) -> tuple[list[int], str]:
        """The buses and the circuit, which PSS/E takes to be 1 if it is not given."""
        *buses, circuit = found.groups()
        return [self._bus(bus) for bus in buses if bus not in (None, "0")], circuit or "1"

    def _bus(self, word: str) -> int:
        row = self._rows.get(word.lstrip("0") or "0")
        if row is None:
            raise InputError(
                f"{self._grid.name} has no bus with the number {word.replace(_BLANK, ' ')[:40]}. "
                "Give buses by number, and check that the list is for this grid."
            )
        return row
