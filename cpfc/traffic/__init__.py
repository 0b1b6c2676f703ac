"""Road networks as whole models: the cell transmission, dispersion-and-store and store-and-forward models."""

from cpfc.traffic.api import Network, Result, load

__all__ = ["Network", "Result", "load"]
