from uqgrid.analyses._comparison import Comparison, compare
from uqgrid.analyses._comparison_result import ComparisonResult, RankAgreement
from uqgrid.models._ac_risk import ACRiskModel
from uqgrid.models._cei import CEIModel
from uqgrid.models._vulnerability import VulnerabilityModel

__all__ = [
    "ACRiskModel",
    "CEIModel",
    "Comparison",
    "ComparisonResult",
    "RankAgreement",
    "VulnerabilityModel",
    "compare",
]
