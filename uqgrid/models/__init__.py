"""Models: what turns input values into outputs."""

from uqgrid.models._function import FunctionModel
from uqgrid.models._model import Model
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models.cascade import BranchFlows, Cascade, CascadeEvent, CascadeModel, CascadeTree
from uqgrid.models.limits import DCLimitsModel
from uqgrid.models.limits._faces import Faces
from uqgrid.models.limits._polytope import PolytopeModel
from uqgrid.models.security._ac_risk import ACRiskModel
from uqgrid.models.security._cei import CEIModel
from uqgrid.models.security._lodf import LODFRiskModel
from uqgrid.models.vulnerability._model import VulnerabilityModel

__all__ = [
    "ACRiskModel",
    "BranchFlows",
    "CEIModel",
    "Cascade",
    "CascadeEvent",
    "CascadeModel",
    "CascadeTree",
    "DCLimitsModel",
    "Faces",
    "FunctionModel",
    "InputSpec",
    "LODFRiskModel",
    "Model",
    "OutputSpec",
    "PolytopeModel",
    "VulnerabilityModel",
]
