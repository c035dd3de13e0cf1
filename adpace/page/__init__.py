"""The live page, the JSON routes and the metrics of a run, and the report made of them.

It imports `results`, `comparison` and the packages below `adpace`.
"""

from adpace.page.monitor import Monitor
from adpace.page.server import serve

__all__ = ["Monitor", "serve"]
