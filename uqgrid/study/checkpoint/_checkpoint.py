"""A checkpoint: the study as saved so far, and beside it the journal of the analysis under way."""

import json
import os
import warnings
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

from uqgrid._core.errors import ArchiveError, listing
from uqgrid.study._finished import Finished, installed_versions
from uqgrid.study._stamp import Stamp, settings, stamp
from uqgrid.study.archive import Missing
from uqgrid.study.archive import _document as document
from uqgrid.study.checkpoint._journal import FileJournal

if TYPE_CHECKING:
    from uqgrid.study._study import Study


class Checkpoint:
    """On entry it gives the study the results that the file has, or starts the file."""

    def __init__(self, study: "Study", path: Path) -> None:
        self._study, self._path = study, path
        self._stamp = stamp(*study._parts())

    def __enter__(self) -> Self:
        path = self._path
        # Read first, so that no journal appears beside a file that is refused.
        found, saved = self._state(), self._read()
        self._journal = FileJournal(path.with_name(f"{path.name}.journal"))
        try:
            if self._state() != found:
                # Another run ended while this one waited for the journal.
                found, saved = self._state(), self._read()
            if not found:
                self._journal.begin("", self._stamp)
                self._journal.flush()
            for name in self._study._due():
                if name in saved:
                    self._study._adopt(name, saved[name])
            if not found or self._study._finished.keys() - saved.keys():
                self.save()
        except BaseException:
            self._journal.close(delete=not found)
            raise
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if error and self._leave_out_moved():
                # The error that ended the run matters more than one from saving.
                with suppress(ArchiveError):
                    self._journal.sign(self._stamp)
                    self.save()
        finally:
            self._journal.close(delete=error is None)

    def _leave_out_moved(self) -> bool:
        """What the run itself changes must not keep this process from resuming it."""
        if not self._stamp.values:
            return False
        moved = self._stamp.changed_values(stamp(*self._study._parts()))
        self._stamp = self._stamp.keeping(k for k in self._stamp.values if k not in moved)
        return bool(moved)

    def journal(self, name: str) -> FileJournal:
        """The journal of an analysis. Other versions of the libraries may draw other numbers."""
        versions = {k: v for k, v in installed_versions().items() if k != "python"}
        self._journal.begin(json.dumps([name, versions]), self._stamp)
        return self._journal

    def save(self) -> None:
        self._leave_out_moved()
        document.write(self._study, self._path, self._stamp)

    def _state(self) -> tuple[int, int] | None:
        """Tells one version of the file from the next; None if there is none, or it is empty."""
        if not os.path.exists(self._path):
            return None
        status = self._path.stat()
        return (
            (status.st_ino, status.st_mtime_ns) if status.st_size or self._path.is_dir() else None
        )

    def _read(self) -> dict[str, Finished]:
        if not self._state():
            return {}
        with warnings.catch_warnings(action="ignore"):
            saved, made = document.read(type(self._study), self._path)
        if difference := self._difference(saved, made):
            raise ArchiveError(
                f"{self._path} is the checkpoint of another study: {difference}. "
                "Use another path, or delete it to start afresh."
            )
        return {k: v for k, v in saved._finished.items() if not isinstance(v.result, Missing)}

    def _difference(self, saved: "Study", made: Stamp) -> str:
        # The study as it loads counts too, since a later release may have given a class a field.
        if self._stamp.settings in (made.settings, settings(*saved._parts())):
            code = made.changed_code(self._stamp)
            changed = listing(code or made.changed_values(self._stamp))
            return changed and f"the {'code' if code else 'value'} of {changed} has changed"
        pairs = zip(self._study._setup(), self._study._parts(), saved._parts(), strict=True)
        fields = [name for name, ours, theirs in pairs if settings(ours) != settings(theirs)]
        if fields == ["seed"]:
            return f"its seed is {saved.seed}, and this study's is {self._study.seed}"
        return f"it differs in its {listing(fields or ['settings'])}"
