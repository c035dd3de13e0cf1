"""The `auto` pacer: what it remembers (`memory`), and how it finds a bid from that (`solver`).

It imports `base`, `roi` and the landscapes.
"""

from pacer.policies.auto.policy import Auto

__all__ = ["Auto"]
