"""Pacers and settings, each run on one log and set against the first."""

from adpace.comparison.comparing import compare
from adpace.comparison.result import Comparison

__all__ = ["Comparison", "compare"]
