"""A checkpoint: the study as saved so far, and beside it the journal of the analysis under way."""

import json
import os
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

from uqgrid._core.errors import ArchiveError, listing
from uqgrid.study import _document as document
from uqgrid.study._ledger import Finished, Ledger, installed_versions
from uqgrid.study._stamp import Stamp, settings
from uqgrid.study.archive import Missing
from uqgrid.study.checkpoint._journal import FileJournal

if TYPE_CHECKING:
    from uqgrid.study._study import Study


class Checkpoint:
    """On entry it gives the study the results that the file has, or starts the file."""

    def __init__(self, study: "Study", path: Path, keep: bool) -> None:
        self._study, self._path, self._keep = study, path, keep
        self._ledger = Ledger(study)
        self._stamp = self._ledger.stamp()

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
                self._journal.begin("", self._stamp, keep=False)
                self._journal.flush()
            for name in self._ledger.due():
                if name in saved:
                    stamp = self._ledger.stamp(name) if self._keep else saved[name].stamp
                    self._ledger.adopt(name, replace(saved[name], stamp=stamp))
            if not found or self._keep or self._ledger.finished.keys() - saved.keys():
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
        moved = self._stamp.changed_values(self._ledger.stamp())
        self._stamp = self._stamp.keeping(k for k in self._stamp.values if k not in moved)
        return bool(moved)

    def journal(self, name: str) -> FileJournal:
        """The journal of an analysis. Other versions of the libraries may draw other numbers."""
        versions = {k: v for k, v in installed_versions().items() if k != "python"}
        self._journal.begin(json.dumps([name, versions]), self._stamp, keep=self._keep)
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
        if difference := self._other_settings(saved, made):
            raise ArchiveError(
                f"{self._path} is the checkpoint of another study: {difference}. "
                "Use another path, or delete it to start afresh."
            )
        if not self._keep and (difference := self._other_code(made)):
            raise ArchiveError(
                f"{self._path} may be the checkpoint of another study: {difference}. Use another "
                "path, or delete it to start afresh. If the work in it still holds, pass "
                "keep_checkpoint=True (--keep-checkpoint)."
            )
        return {
            k: v for k, v in Ledger(saved).finished.items() if not isinstance(v.result, Missing)
        }

    def _other_code(self, made: Stamp) -> str:
        if code := made.changed_code(self._stamp):
            return f"the code of {listing(code)} has changed"
        if values := made.changed_values(self._stamp):
            return f"the value of {listing(values)} has changed"
        # The results of format version 1 are simply made again.
        unsure = listing([] if made.python else made.unconfirmed(self._stamp))
        return unsure and f"{unsure} has no source that shows whether it has changed"

    def _other_settings(self, saved: "Study", made: Stamp) -> str:
        # The study as it loads counts too, since a later release may have given a class a field.
        if self._stamp.settings in (made.settings, settings(*Ledger(saved).parts())):
            return ""
        pairs = zip(self._ledger.setup(), self._ledger.parts(), Ledger(saved).parts(), strict=True)
        fields = [name for name, ours, theirs in pairs if settings(ours) != settings(theirs)]
        if fields == ["seed"]:
            return f"its seed is {saved.seed}, and this study's is {self._study.seed}"
        return f"it differs in its {listing(fields or ['settings'])}"
