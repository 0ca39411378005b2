"""Warnings of a load_factor or rating_factor that values given elsewhere in the file bypass."""

from typing import Any

from uqgrid._core.errors import warn
from uqgrid.study.toml._entry import Entry

# The table and key of the values that may stand in place of what each factor multiplies.
_BYPASSES = (
    ("load", "inputs", "load"),
    ("rating", "inputs", "rating"),
    ("rating", "model", "emergency_rating"),
)


def check_factors(top: Entry) -> None:
    """A factor changes the case, so it reaches only the values that are relative to that."""
    grid = top["model"]["grid"] if "grid" in top["model"] else top.get("grid", {})
    analyses = top["analyses"].items().values()
    others = [
        item["other"]["grid"] for item in analyses if "other" in item and "grid" in item["other"]
    ]
    for name, table, key in _BYPASSES:
        if table not in top or key not in top[table]:
            continue
        item, factor = top[table][key], f"{name}_factor"
        own = grid[factor].value if factor in grid else 1
        if own != 1 and not _follows_case(item.value):
            warn(
                f"{top.file}: {grid[factor].key} multiplies the case's {name}s, but not the values "
                f"of {item.key}, which are used as they stand. Scale those values themselves, give "
                f"them as percentages of the case, or leave {factor} out."
            )
        for other in others if table == "inputs" else ():
            if factor in other and other[factor].value != own:
                warn(
                    f"{top.file}: {other[factor].key} does not multiply the values of {item.key}, "
                    "which both models are given. To compare two levels, run a study for each."
                )


def _follows_case(value: Any) -> bool:
    """Whether the level of a value or an input, unlike its spread, depends on the case's value."""
    if isinstance(value, str):
        return "%" in value or value in ("rateB", "rateC")
    if not isinstance(value, dict):
        return isinstance(value, list) and any(map(_follows_case, value))
    if not value.keys().isdisjoint(("history", "series", "file")):
        return value.get("unit") in ("p.u.", "%")
    for key in ("value", "mean", "around", "loc", "others"):
        if key in value:
            return _follows_case(value[key])
    # Each of these starts from the case's value.
    if not value.keys().isdisjoint(("each", "within", "std")):
        return True
    return any(_follows_case(value[key]) for key in value.keys() - {"support", "truncation"})
