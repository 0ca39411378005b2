"""Stand-ins for the parts of a saved study whose class or function is not defined here."""

from collections.abc import Mapping
from typing import Any, NoReturn

from uqgrid._core.errors import ArchiveError
from uqgrid._core.frozen import StandIn
from uqgrid.analyses import Analysis, Result
from uqgrid.inputs import Input
from uqgrid.models import Model, ModelSpec
from uqgrid.study.archive._tree import Preserved, Unavailable, decode


class Missing(StandIn, Preserved):
    """Holds what the file said of a part, so that saving again loses nothing.

    Attributes:
        saved: The part's tree.
    """

    saved: Any

    @property
    def saved_tree(self) -> Any:
        return self.saved

    def refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ArchiveError(f"This study cannot run, because {self.reason}")


class MissingModel(Missing, Model):
    evaluate = Missing.refuse

    def model_spec(self) -> ModelSpec:
        return ModelSpec(name=self.text.split("(")[0])


class MissingInput(Missing, Input):
    slice_bounds = Missing.refuse


class MissingAnalysis(Missing, Analysis):
    analyse = Missing.refuse


class MissingResult(Missing, Result):
    """Shows the summary that was saved, and has the saved fields as attributes."""

    def summary(self) -> str:
        return self.text

    def report_title(self) -> str:
        return self.text.split("\n")[0]

    def report_values(self) -> dict[str, Any]:
        found = available_fields(self.saved)
        return {name: value for name, value in found.items() if name not in Result.model_fields}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "saved":
            raise AttributeError(name)
        if name not in (found := available_fields(self.saved)):
            raise AttributeError(f"{name!r} is not among the saved fields, and {self.reason}")
        return found[name]


def available_fields(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Those fields of a saved object that can be rebuilt."""
    found = {}
    for name, node in tree.get("was", tree).get("fields", {}).items():
        try:
            found[name] = decode(node)
        except (Unavailable, TypeError):
            # TypeError: an object that was a key is a dict now.
            continue
    return found


def rebuild(tree: Any, text: str, stand_in: type[Missing]) -> Any:
    """The object of a tree, or else a stand-in for it."""
    try:
        return decode(tree)
    except Unavailable as error:
        shared = Result.model_fields if stand_in is MissingResult else {}
        fields = {k: v for k, v in available_fields(tree).items() if k in shared}
        return stand_in(saved=tree, text=text, reason=str(error), **fields)


def retry(part: Any) -> Any:
    """A stand-in's real object, if what it needs has been defined since."""
    return rebuild(part.saved, part.text, type(part)) if isinstance(part, Missing) else part


def restore(part: Any) -> Any:
    """The same, for a part that a study cannot run without."""
    part = retry(part)
    return part.refuse() if isinstance(part, Missing) else part
