"""Models that a study file derives from its own: reinforcements, and a surrogate.

Both evaluate the model while the file is read.
"""

from collections.abc import Mapping
from typing import Any

import uqgrid
from uqgrid.models import Model, upgrades
from uqgrid.study.toml._entry import Entry


def read_upgrades(entry: Entry, model: Model, inputs: Mapping[str, Any]) -> dict[str, Model]:
    """The options of an analysis's key ``upgrades``: true, or a table of settings."""
    item = entry["upgrades"]
    if not item.is_table and not item.flag():
        return {}
    settings = _settings(item, factor=float, count=int, kind=str) if item.is_table else {}
    output = entry["output"].text() if "output" in entry else None
    with item.blamed():
        return upgrades(model, inputs=inputs, output=output, **settings)


def read_surrogate(entry: Entry, model: Model, fields: Mapping[str, Any]) -> Model:
    """The stand-in for a model that ``[surrogate]`` asks for, given the study's other fields."""
    settings = _settings(entry, evaluations=int, output=str, threshold=float)
    if "evaluations" not in settings:
        entry.fail("give evaluations, the number that the costly model may spend.")
    seed, correlation = fields.get("seed"), fields.get("correlation")
    with entry.blamed():
        return uqgrid.Surrogate.fit(
            model, fields["inputs"], seed=seed, correlation=correlation, **settings
        )


def _settings(entry: Entry, **kinds: type) -> dict[str, Any]:
    entry.allow(kinds)
    for name, item in entry.items().items():
        if type(item.value) not in ((int, float) if kinds[name] is float else (kinds[name],)):
            item.expected({int: "a whole number", float: "a number", str: "text"}[kinds[name]])
    return dict(entry.table())
