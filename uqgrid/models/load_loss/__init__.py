"""The load that generators and branches fail to serve, under outages of any depth."""

from uqgrid.models.load_loss._model import LoadLossModel

__all__ = ["LoadLossModel"]
