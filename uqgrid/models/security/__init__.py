"""What overloads after an outage."""

from uqgrid.models.security._ac_risk import ACRiskModel
from uqgrid.models.security._cei import CEIModel
from uqgrid.models.security._lodf import LODFRiskModel
from uqgrid.models.security._overloads import Overloads

__all__ = ["ACRiskModel", "CEIModel", "LODFRiskModel", "Overloads"]
