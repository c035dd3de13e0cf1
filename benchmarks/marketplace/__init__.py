"""A marketplace that knows the truth, to check adpace's estimates against.

``market``, ``server``, ``pacers``, ``exports`` and ``catalogue`` use the standard library alone.
They share no code and no distributions with adpace's engine or its synthetic market.
"""
