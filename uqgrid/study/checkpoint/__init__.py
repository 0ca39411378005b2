"""Keeping finished work, so that a run can resume."""

from uqgrid.study.checkpoint._checkpoint import Checkpoint

__all__ = ["Checkpoint"]
