from uqgrid.models._ac_risk import ACRiskModel
from uqgrid.models._cei import CEIModel
from uqgrid.models._vulnerability import VulnerabilityModel

__all__ = ["ACRiskModel", "CEIModel", "VulnerabilityModel"]
