from uqgrid.models._cascade import BranchFlows, Cascade, CascadeEvent, CascadeModel, CascadeTree

__all__ = ["BranchFlows", "Cascade", "CascadeEvent", "CascadeModel", "CascadeTree"]
