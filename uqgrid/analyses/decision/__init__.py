"""Models and options set side by side."""

from uqgrid.analyses.decision._alternatives import Alternatives
from uqgrid.analyses.decision._alternatives_result import AlternativesResult
from uqgrid.analyses.decision._comparison import Comparison, compare
from uqgrid.analyses.decision._comparison_agreement import RankAgreement
from uqgrid.analyses.decision._comparison_bounds import BoundsComparison, BoundsComparisonResult
from uqgrid.analyses.decision._comparison_rankings import RankingComparison, compare_rankings
from uqgrid.analyses.decision._comparison_rankings_result import RankingComparisonResult
from uqgrid.analyses.decision._comparison_result import ComparisonResult

__all__ = [
    "Alternatives",
    "AlternativesResult",
    "BoundsComparison",
    "BoundsComparisonResult",
    "Comparison",
    "ComparisonResult",
    "RankAgreement",
    "RankingComparison",
    "RankingComparisonResult",
    "compare",
    "compare_rankings",
]
