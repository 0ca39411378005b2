"""Each paper's findings beside ours. A module has a ``TITLE`` and a ``findings`` function."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """What a paper reports, what uqgrid computes, and whether and why they differ."""

    quantity: str
    paper: str
    ours: str
    remark: str = ""
