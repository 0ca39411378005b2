"""Blackout risk from an event tree of cascading outages (Köck, Renner and Stadler, 2014)."""

from uqgrid.models._cascade.branch_flows import BranchFlows
from uqgrid.models._cascade.details import CascadeTree
from uqgrid.models._cascade.model import CascadeModel
from uqgrid.models._cascade.sequences import Cascade, CascadeEvent

__all__ = ["BranchFlows", "Cascade", "CascadeEvent", "CascadeModel", "CascadeTree"]
