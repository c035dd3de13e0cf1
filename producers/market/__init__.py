"""A seeded synthetic market. docs/reference/market.md describes it."""

from producers.market.market import Market
from producers.market.presets import PRESETS

__all__ = ["PRESETS", "Market"]
