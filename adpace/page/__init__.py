"""The live page, the JSON routes and the Prometheus metrics of a run."""

from adpace.page.monitor import Monitor
from adpace.page.server import serve

__all__ = ["Monitor", "serve"]
