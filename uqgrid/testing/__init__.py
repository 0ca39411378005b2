"""Tests for your own subclasses."""

from uqgrid.testing._checks import check_model

__all__ = ["check_model"]
