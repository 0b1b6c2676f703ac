"""Road networks as whole models: the cell transmission, dispersion-and-store and store-and-forward models."""

from cpfc.traffic.api import Network, import_utdf, load
from cpfc.traffic.result import Result

__all__ = ["Network", "Result", "import_utdf", "load"]
