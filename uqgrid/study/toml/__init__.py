"""Study files: a study written in TOML."""

from uqgrid.study.toml._document import read_document
from uqgrid.study.toml._entry import Entry, StudyFileError
from uqgrid.study.toml._reader import build_study, read_study

__all__ = ["Entry", "StudyFileError", "build_study", "read_document", "read_study"]
