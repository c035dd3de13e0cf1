"""The Field Guide's Appendix D: value 1, allocation min(k/4, 1) and payment min(k²/8, 2)."""

import numpy as np

from adpace.papers.guide.rounds import Played, Won, play
from pacer.units import Floats

TARGETS = {"ROS binds": 1.9, "budget binds": 1 / 200}
"""ρB in each instance. The second is 1/(200 μ₀⁴), and the pacers start from μ₀ = 1."""


def respond(multiplier: Floats) -> Won:
    return Won(np.minimum(multiplier / 4, 1), np.minimum(multiplier**2 / 8, 2))


def best_multiplier(target: float) -> float:
    """Return the best k. Spend reaches value at k = 2, and the target at k = √(8ρB)."""
    return min(2.0, (8 * target) ** 0.5)


def play_as_printed(pacer: str, target: float, rounds: int) -> Played:
    """Play with α = η = 1/√T, undivided gradients and unbounded duals."""
    # The pacer divides each gradient by ρB, so the step is multiplied by it.
    step = target / rounds**0.5
    settings = {"ros_step": step, "budget_step": step, "dual_bound": 1e100}
    budget = np.array([target * rounds])
    return play(pacer, settings, budget, rounds, respond, unit_value=True, trace=True)
