"""Collect the variables that a file leaves into a case of format version 2."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uqgrid._core.errors import GridError
from uqgrid.grid.io.matpower._statements import CaseScript

REQUIRED = ("baseMVA", "bus", "gen", "branch")
_VERSION_1_OUTPUTS = (*REQUIRED, "areas", "gencost")
# Without and with the results of a power flow or an optimal power flow.
_VERSION_1_WIDTHS = {"gen": (10, 14), "branch": (11, 15, 17)}
_VERSION_2_WIDTHS = {"bus": 13, "gen": 21, "branch": 13}


def build_case(program: CaseScript) -> dict[str, Any]:
    """The case that a finished program returns."""
    case, names = _returned_fields(program)

    def error(field: str, message: str) -> GridError:
        return program.scanner.error(message, program.positions.get(names.get(field, "")))

    return finish_case(case, names, error)


def finish_case(
    case: dict[str, Any], names: dict[str, str], error: Callable[[str, str], GridError]
) -> dict[str, Any]:
    """Check the fields and convert them. ``error`` makes the refusal for a field and a message."""
    for field in REQUIRED:
        if field not in case:
            raise error(
                field,
                f"the file ends without assigning {names[field]}. Check that it is a complete "
                "MATPOWER case, with baseMVA, bus, gen and branch.",
            )
    for field in (*REQUIRED, "gencost", "dcline"):
        if field in case and not (isinstance(case[field], np.ndarray) and case[field].ndim == 2):
            raise error(field, f"{names[field]} is not numeric. Write it as numbers in [ ].")
    if case["baseMVA"].size != 1:
        raise error("baseMVA", f"{names['baseMVA']} is not one number. Give one, such as 100.")
    case["baseMVA"] = case["baseMVA"].item()
    for field in ("gencost", "dcline"):
        if field in case and not case[field].size:
            del case[field]

    version = case.get("version")
    if isinstance(version, np.ndarray) and version.size == 1:
        version = f"{version.item():g}"
    if version is None:
        version = _undeclared_version(case)
        if version is None:
            raise error(
                "branch",
                "the format version is not given, and gen looks like version 1 while branch may "
                "be version 2. Add mpc.version = '2'; (or '1').",
            )
    if not isinstance(version, str) or version not in ("1", "2"):
        raise error("version", "the format version is unknown. Write mpc.version = '2';")
    if version == "1":
        for field, widths in _VERSION_1_WIDTHS.items():
            if case[field].size and case[field].shape[1] not in widths:
                raise error(
                    field,
                    f"{names[field]} has {case[field].shape[1]} columns, but format version 1 has "
                    f"{' or '.join(map(str, widths))}. Correct the columns, or return one struct "
                    "mpc with mpc.version = '2'.",
                )
        _convert_version_1(case)
    for field, width in _VERSION_2_WIDTHS.items():
        if not case[field].size:
            case[field] = np.empty((0, width))
    return case | {"version": "2"}


def _returned_fields(program: CaseScript) -> tuple[dict[str, Any], dict[str, str]]:
    """The fields of the case, and the names that the file has for the standard ones."""
    variables, outputs = program.variables, program.outputs
    if not outputs:
        is_version_1 = "bus" in variables and "mpc" not in variables
        outputs = list(_VERSION_1_OUTPUTS) if is_version_1 else ["mpc"]
    fields: tuple[str, ...]
    if len(outputs) < len(REQUIRED):
        struct = variables.get(outputs[0])
        fields = (*REQUIRED, "gencost", "dcline", "version")
        names = {field: f"{outputs[0]}.{field}" for field in fields}
        return (struct if isinstance(struct, dict) else {}), names
    # Version 1 returns its matrices by position, but some files leave out the unused areas.
    fields = (*REQUIRED, "gencost") if outputs[4:] == ["gencost"] else _VERSION_1_OUTPUTS
    names = dict(zip(fields, outputs, strict=False))
    case = {field: variables[name] for field, name in names.items() if name in variables}
    return case | {"version": "1"}, names


def _undeclared_version(case: dict[str, Any]) -> str | None:
    if case["gen"].shape[1] >= _VERSION_2_WIDTHS["gen"]:
        return "2"
    # MATPOWER takes all the rest for version 1, and so drops the angle limits of wider branches.
    return "1" if case["branch"].shape[1] <= _VERSION_1_WIDTHS["branch"][0] else None


def _convert_version_1(case: dict[str, Any]) -> None:
    """Put in the columns that version 2 added, with values that set no limit."""
    gen, branch = case["gen"], case["branch"]
    case["gen"] = np.hstack([gen[:, :10], np.zeros((len(gen), 11)), gen[:, 10:]])
    angle_limits = np.tile([-360.0, 360.0], (len(branch), 1))
    angle_prices = np.zeros((len(branch), 2 if branch.shape[1] == 17 else 0))
    case["branch"] = np.hstack([branch[:, :11], angle_limits, branch[:, 11:], angle_prices])
