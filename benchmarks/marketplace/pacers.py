"""The marketplace's own pacers: feedback on a chance of entry, or on a bid multiplier."""

import itertools

from benchmarks.marketplace.market import DAY, HOURLY_TRAFFIC, START
from benchmarks.marketplace.server import Minute, Pacer, Rule

UPDATE_SECONDS = 300
TRAFFIC_BEFORE_HOUR = (0, *itertools.accumulate(HOURLY_TRAFFIC))


class Feedback:
    """Every five minutes, steps one field of each seller's rule toward its plan of spend.

    The plan spreads what is left of the budget over the traffic that is left. The rate of spend
    is a moving average of price * pctr, since clicks are too few to steer by. Overnight the field
    keeps its value.
    """

    def __init__(self, field: str, step: float, lowest: float) -> None:
        self.field, self.step, self.lowest = field, step, lowest
        self.levels: dict[str, float] = {}
        self.cost: dict[str, float] = {}
        self.traffic = 0.0

    def __call__(self, minute: Minute) -> dict[str, Rule] | None:
        for ad in minute.ads:
            seller = ad.candidate.seller
            self.cost[seller] = (
                self.cost.get(seller, 0.0) + ad.price * ad.candidate.pctr / ad.slot**0.7
            )
        hour, seconds = divmod((minute.start - START) % DAY, 3600)
        self.traffic += HOURLY_TRAFFIC[hour] / 60
        if seconds % UPDATE_SECONDS:
            return None
        passed = TRAFFIC_BEFORE_HOUR[hour] + HOURLY_TRAFFIC[hour] * seconds / 3600
        to_come = TRAFFIC_BEFORE_HOUR[-1] - passed
        rules = {}
        for seller, budget in minute.budgets.items():
            level = self.levels.get(seller, 1.0)
            cost = self.cost.get(seller, 0.0)
            if (left := budget - minute.spent[seller]) > 0:
                planned = left * self.traffic / to_come
                error = (planned - cost) / max(planned, cost)
                level = round(min(1.0, max(self.lowest, level * (1 + self.step * error))), 4)
            self.levels[seller], self.cost[seller] = level, 0.75 * cost
            rules[seller] = Rule(**{self.field: level})
        self.traffic *= 0.75
        return rules


def own_pacer(name: str) -> Pacer | None:
    """Return a new ``throttle`` or ``shade`` pacer, good for one serve, or None for ``none``."""
    return {
        "none": None,
        "throttle": Feedback("throttle", step=0.12, lowest=0.02),
        "shade": Feedback("multiplier", step=0.04, lowest=0.1),
    }[name]
