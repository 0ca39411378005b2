"""Models and options set side by side."""

from uqgrid.analyses.decision._comparison import Comparison, compare
from uqgrid.analyses.decision._comparison_result import ComparisonResult, RankAgreement

__all__ = ["Comparison", "ComparisonResult", "RankAgreement", "compare"]
