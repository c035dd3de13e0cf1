"""The Field Guide's model of a campaign: its day's bid landscape, dealt out in noisy rounds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from adpace.papers.guide.rounds import Respond, Won
from pacer.units import Array, Floats

ROUNDS = 144
_NOISE = 0.1


@dataclass(frozen=True)
class Models:
    """A day's clicks, cost and value, by campaign and multiplier, with straight lines between."""

    multipliers: Floats
    """Rising from 0. A higher one wins what the last does."""
    id: Array
    budget: Floats
    clicks: Floats
    cost: Floats
    value: Floats

    def take(self, rows: Array) -> Self:
        columns = (self.id, self.budget, self.clicks, self.cost, self.value)
        return type(self)(self.multipliers, *(column[rows] for column in columns))

    def at(self, multiplier: Floats) -> list[Floats]:
        """Each campaign's clicks, cost and value at its own multiplier."""
        points = len(self.multipliers)
        place = np.interp(multiplier, self.multipliers, np.arange(points))
        below = np.minimum(place.astype(int), points - 2)
        part, flat = place - below, below + points * np.arange(len(below))
        return [
            curve.take(flat) * (1 - part) + curve.take(flat + 1) * part
            for curve in (self.clicks, self.cost, self.value)
        ]

    def best_multiplier(self) -> Floats:
        """The benchmark: the largest k whose cost is within both the budget and the value."""
        excess = np.stack([self.cost - self.budget[:, None], self.cost - self.value])
        last = len(self.multipliers) - 1
        below = last - (excess.max(0) <= 0)[:, ::-1].argmax(1)
        above, rows = np.minimum(below + 1, last), np.arange(len(below))
        before, after = excess[:, rows, below], excess[:, rows, above]
        part = np.divide(before, before - after, out=np.ones_like(before), where=after > 0).min(0)
        return self.multipliers[below] + part * (self.multipliers[above] - self.multipliers[below])

    def noisy(self, seed: int) -> Respond:
        """A ten-minute round: Poisson clicks, and noise on their cost and their conversion rate."""
        # Apart, so that every pacer meets the same noise however many draws its clicks take.
        arrivals, noise = np.random.default_rng(seed).spawn(2)

        def respond(multiplier: Floats) -> Won:
            clicks, cost, value = self.at(multiplier)
            share = arrivals.poisson(clicks / ROUNDS) / np.where(clicks > 0, clicks, 1)
            factors = np.clip(noise.normal(1, _NOISE, (2, len(share))), 0, 2)
            return Won(value * share * factors[0], cost * share * factors[1])

        return respond
