"""The live page, the JSON routes and the metrics of a run."""

from streams.page.monitor import Monitor
from streams.page.server import serve

__all__ = ["Monitor", "serve"]
