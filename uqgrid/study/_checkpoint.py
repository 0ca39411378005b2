"""A checkpoint: the study as saved so far, and beside it the journal of the analysis under way."""

import json
import warnings
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

from uqgrid._errors import ArchiveError, listing, warn
from uqgrid.study._archive import document, missing
from uqgrid.study._finished import Finished, installed_versions
from uqgrid.study._journal import FileJournal
from uqgrid.study._stamp import Stamp, stamp

if TYPE_CHECKING:
    from uqgrid.study._study import Study


class Checkpoint:
    """On entry it gives the study the results that the file has, or starts the file."""

    def __init__(self, study: "Study", path: Path) -> None:
        self._study, self._path = study, path
        self._stamp = stamp(*study._fields().values())

    def __enter__(self) -> Self:
        path = self._path
        resumed = path.exists() and (path.is_dir() or path.stat().st_size > 0)
        saved = self._read() if resumed else {}
        self._journal = FileJournal(path.with_name(f"{path.name}.journal"))
        try:
            if not resumed:
                self._journal.begin("")
                self._journal.flush()
            due = self._study._due()
            self._study._finished.update({name: saved[name] for name in due if name in saved})
            if not resumed or self._study._finished.keys() - saved.keys():
                self.save()
        except BaseException:
            self._journal.close(delete=not resumed)
            raise
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._journal.close(delete=error is None)

    def journal(self, name: str) -> FileJournal:
        """The journal of an analysis. Other versions of the libraries may draw other numbers."""
        versions = {k: v for k, v in installed_versions().items() if k != "python"}
        self._journal.begin(json.dumps([name, self._stamp.settings, versions]))
        return self._journal

    def save(self) -> None:
        document.write(self._study, self._path, self._stamp)

    def _read(self) -> dict[str, Finished]:
        study = self._study
        with warnings.catch_warnings(action="ignore"):
            saved, made = document.read(type(study), self._path)
        if made.settings != self._stamp.settings or made.changed_code(self._stamp):
            raise ArchiveError(
                f"{self._path} is the checkpoint of another study: "
                f"{self._difference(saved, made)}. Use another path, or delete it to start afresh."
            )
        if changed := made.changed_values(self._stamp):
            warn(
                f"{listing(changed)} changed since the checkpoint {self._path} began. If that "
                "changes the model's values, delete the checkpoint and run again."
            )
        return {
            name: Finished(done.result, study._stamp(name), done.versions)
            for name, done in saved._finished.items()
            if not isinstance(done.result, missing.Missing)
        }

    def _difference(self, saved: "Study", made: Stamp) -> str:
        ours, theirs = self._study._fields(), saved._fields()
        fields = [k for k in ours if stamp(ours[k]).settings != stamp(theirs[k]).settings]
        if fields == ["seed"]:
            return f"its seed is {saved.seed}, and this study's is {self._study.seed}"
        if code := not fields and made.changed_code(self._stamp):
            return f"the code of {listing(code)} has changed"
        return f"it differs in its {listing(fields or ['settings'])}"
