"""Logs and sheets as people have them. docs/formats.md says what is accepted.

Every format becomes `Rows` (raw cells that know their place), and `Cells` gives them their
meaning, so a value reads the same from any format.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from producers.readers.campaigns import parse_campaign_fields, read_campaigns
    from producers.readers.curves import read_weights
    from producers.readers.search_log import read_log

__all__ = ["parse_campaign_fields", "read_campaigns", "read_log", "read_weights"]
_MODULES = dict(zip(__all__, ("campaigns", "campaigns", "log", "weights"), strict=True))


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `settings` can be imported without Arrow or Numba.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
