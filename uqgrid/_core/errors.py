"""The errors and warnings of uqgrid, and the wording that their messages share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable


class UQGridError(Exception):
    """Base class of every error that uqgrid raises, apart from pydantic's ``ValidationError``."""


class InputError(UQGridError, ValueError):
    """An input, a setting or a name cannot be used as given."""


class UnknownNameError(InputError, KeyError):
    """A mapping lacks a name. Also a KeyError, which ``mapping.get`` and callers rely on."""

    __str__ = Exception.__str__


class GridError(UQGridError, ValueError):
    """A grid cannot be read, or lacks what a computation needs."""


class ModelError(UQGridError):
    """A model raised an exception, or returned something other than one row per sample."""


class ArchiveError(UQGridError, OSError):
    """A saved study or a checkpoint cannot be written, read or used."""


class UQGridWarning(UserWarning):
    """Base class of every warning that uqgrid issues."""


class FailedEvaluationWarning(UQGridWarning):
    """A model gave NaN for some samples."""


class ProgressWarning(UQGridWarning):
    """Says why a run takes long. The command prints it at once, and no result holds it."""


def warn(message: str, category: type[UQGridWarning] = UQGridWarning) -> None:
    """Issue a warning that points at the first caller outside uqgrid and pydantic."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("uqgrid", "pydantic"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those past the first few."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def choices(name: object, valid: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, and the valid ones."""
    names = list(valid)
    nearest = difflib.get_close_matches(str(name), names, n=1)
    nearest = nearest or [other for other in names if str(name).lower() in other.lower()]
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from: {listing(names, 12)}." if names else "There are none."
