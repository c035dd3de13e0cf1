"""A seeded synthetic market. docs/market.md describes it."""

from producers.market.market import Market

__all__ = ["Market"]
