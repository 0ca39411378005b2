"""Blackout risk from an event tree of cascading outages (Köck, Renner and Stadler, 2014)."""

from uqgrid.models.cascade._branch_flows import BranchFlows
from uqgrid.models.cascade._cascade_tree import CascadeTree
from uqgrid.models.cascade._model import CascadeModel
from uqgrid.models.cascade._sequences import Cascade, CascadeEvent

__all__ = ["BranchFlows", "Cascade", "CascadeEvent", "CascadeModel", "CascadeTree"]
