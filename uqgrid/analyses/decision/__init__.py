"""Models and options set side by side."""

from uqgrid.analyses.decision._comparison import Comparison, compare
from uqgrid.analyses.decision._comparison_agreement import RankAgreement
from uqgrid.analyses.decision._comparison_rankings import RankingComparison, compare_rankings
from uqgrid.analyses.decision._comparison_rankings_result import RankingComparisonResult
from uqgrid.analyses.decision._comparison_result import ComparisonResult

__all__ = [
    "Comparison",
    "ComparisonResult",
    "RankAgreement",
    "RankingComparison",
    "RankingComparisonResult",
    "compare",
    "compare_rankings",
]
