"""A seeded synthetic market. docs/reference/market.md describes it."""

from producers.market.market import Market

__all__ = ["Market"]
