"""What the `auto` pacer remembers of past windows: sums and curves that fade as the day passes.

Memory is measured in days. A sum with plenty behind it fades fast, to follow the market, and a
thin one slowly, to see through noise. No constant here is an amount of money. There is no exp or
pow, here or in the pacer: their last bit depends on the processor, and the digest would too.
"""

from dataclasses import dataclass

import numpy as np

from pacer.model import landscape
from pacer.model.campaigns import Campaigns
from pacer.model.landscape import KNOTS, STEP_UNITS, Curves
from pacer.policies import roi
from pacer.policies.auto import knots
from pacer.policies.base import Memory, Outcome, Outlook
from pacer.units import Floats

SHORTEST_DAYS, LONGEST_DAYS, PLENTY_WINS = 0.05, 0.25, 300
PLANNED_DAYS = 0.1, 2.0, 1000
"""The same three, for a landscape that a past day's profile has freed of the daily swing."""
PLANNED_CLICK_DAYS = 2.0
SHORTEST_TRAFFIC_DAYS, PLENTY_SEARCHES = 0.01, 1000
CLICK_DAYS = 0.5
TRIAL_SHARE, TRIAL_GROWTH = 0.04, 4
CURVATURE_STEP, CURVATURE_EASE, MOST_CURVATURE = 0.3, 0.15, 100
BURST_KEPT = 0.95
CURVATURE = "warp"
"""How far each curve bends between two knots: 1 is straight. The key is that of stored runs."""

_CURVES = ("spend", "roi_allowed", "cpa_allowed")
"""At each multiplier: the expected spend, and the most that each limit would have allowed."""
_SUMS = (
    *("spend_seen", "allowed_seen"),  # The traffic behind those curves.
    *("traffic", "traffic_share"),  # The traffic that came, and the target curve's share for it.
    *("wins", "paid", "billed_units", "clicks", "expected_clicks"),
    "bonus_drift",  # What bids with a bonus saved against the limit, beyond what the curves show.
)
_TODAY = ("roi_saved", "cpa_saved", "held")
"""What each limit has allowed today less what was spent, and the limits that held bids down."""
_MARKS = (
    "trial",  # The highest θ that is safe yet.
    "sees_losses",  # 1 once a landscape has come.
    "burst",  # With no landscape: the fastest recent spend, as for a day at θ = k = 1.
    "window",  # The number of the next, which tells when a new day has begun.
)
LASTING = (*_CURVES, *_SUMS, "trial", "sees_losses", "burst", CURVATURE, "terms")
"""What still holds on another day."""


@dataclass(frozen=True)
class Context:
    """What else is known of a window. The defaults are for a first day with nothing late."""

    due_clicks: Floats
    """The expected clicks whose outcome should have come in it, times their click index."""
    cost_index: Floats | float = 1.0
    planned: Floats | float = 0.0
    """1 where the indices come from past days."""


class MarketMemory:
    def __init__(self, campaigns: Campaigns) -> None:
        self._per_click = ~campaigns.per_impression
        has_cpa = campaigns.target_cpa > 0
        rates = {
            "roi": np.nan_to_num(roi.allowance_rates(campaigns)),
            "cpa": np.outer(has_cpa, [1.0, 0, 0]),
        }
        self.rates = {limit: rate for limit, rate in rates.items() if rate.any()}
        """By limit in use: what may be spent for a unit of value, a click and an impression."""
        self.cost_limit = rates["roi"][:, 2]
        """The highest mean cost of an impression, or 0."""
        self._terms = np.column_stack(
            [rates["roi"], np.nan_to_num(campaigns.target_cpa), campaigns.per_impression]
        )

    def start(self) -> Memory:
        count = len(self._terms)
        curves = {name: np.zeros((count, len(KNOTS)), np.float32) for name in _CURVES}
        zeros = {name: np.zeros(count) for name in (*_SUMS, *_TODAY, *_MARKS)}
        return curves | zeros | {CURVATURE: np.ones(count), "terms": self._terms}

    def current(self, state: Memory, outlook: Outlook) -> Memory:
        """Without yesterday's savings, or what was learnt under other targets or billing."""
        if state["terms"] is not self._terms:
            same = (state["terms"] == self._terms).all(1)
            fresh = {} if same.all() else self.start()
            state = state | {"terms": self._terms}
            for name, empty in fresh.items():
                state[name] = np.ascontiguousarray(np.where(same, state[name].T, empty.T).T)
        if not self.rates:
            return state
        today = state["window"] <= outlook.window
        return state | {name: state[name] * today for name in _TODAY}

    def after(self, state: Memory, outlook: Outlook, outcome: Outcome, context: Context) -> Memory:
        days = days_of(outlook)
        kept = _kept(days, state["wins"] / PLENTY_WINS, SHORTEST_DAYS, LONGEST_DAYS)
        kept_long = 1 / (1 + days / CLICK_DAYS)
        if np.any(context.planned):
            planned = np.asarray(context.planned) > 0
            kept_long = np.where(planned, 1 / (1 + days / PLANNED_CLICK_DAYS), kept_long)
            if outcome.landscape is not None:
                shortest, longest, plenty = PLANNED_DAYS
                slower = _kept(days, state["wins"] / plenty, shortest, longest)
                kept = np.where(planned, slower, kept)
        won = (outcome.value, outcome.expected_clicks, outcome.impressions) if self.rates else ()
        allowed = {limit: (rates.T * won).sum(0) for limit, rates in self.rates.items()}
        if outcome.landscape is None:
            new = self._from_wins(state, outlook, outcome, kept, allowed, context.cost_index)
        else:
            new = self._from_landscape(state, outlook, outcome, outcome.landscape, kept)
            seen = kept * state["spend_seen"] + outcome.searches * context.cost_index
            new["spend_seen"] = new["allowed_seen"] = seen

        units = np.where(self._per_click, outcome.expected_clicks, outcome.impressions)
        for name, keep, more in (
            ("wins", kept, outcome.impressions),
            ("paid", kept, outcome.expected_spend),
            ("billed_units", kept, units),
            ("clicks", kept_long, outcome.clicks * self._per_click),
            ("expected_clicks", kept_long, context.due_clicks * self._per_click),
        ):
            new[name] = keep * state[name] + more
        for limit, amount in allowed.items():
            new[f"{limit}_saved"] = state[f"{limit}_saved"] + amount - outcome.spend
        return state | new | {"window": np.full(len(kept), outlook.window + 1.0)}

    def _from_landscape(
        self, state: Memory, outlook: Outlook, outcome: Outcome, seen: Curves, kept: Floats
    ) -> Memory:
        steps = np.ascontiguousarray((seen.steps / STEP_UNITS).T)
        costs = seen.row, seen.knot, steps[landscape.FIXED], steps[landscape.SCALED]
        new = {"spend": knots.fold(state["spend"], kept, *costs)}
        for limit, rates in self.rates.items():
            won = steps[[landscape.VALUE, landscape.EXPECTED_CLICKS, landscape.IMPRESSIONS]]
            allowed, name = (rates[seen.row].T * won).sum(0), f"{limit}_allowed"
            new[name] = knots.fold(state[name], kept, seen.row, seen.knot, allowed, 0 * allowed)
        new["trial"] = new["sees_losses"] = np.maximum(state["sees_losses"], outcome.searches > 0)

        kept_now = _kept(
            days_of(outlook),
            state["traffic"] / PLENTY_SEARCHES,
            SHORTEST_TRAFFIC_DAYS,
            LONGEST_DAYS,
        )
        new["traffic"] = kept_now * state["traffic"] + outcome.searches
        new["traffic_share"] = kept_now * state["traffic_share"] + outlook.share

        throttle = throttle_of(outlook, outcome)
        position = knots.curved(knots.position_of(outcome.rules.multiplier), 1 / state[CURVATURE])
        plain = outcome.rules.impression_bonus == 0
        spent = np.where(plain, outcome.expected_spend / throttle, np.nan)
        below, above = knots.around(position, *costs)
        new[CURVATURE] = _next_curvature(state[CURVATURE], position, below, above, spent)
        if self.cost_limit.any():
            foreseen = _slack(new, position) - kept * _slack(state, position)
            real = (self.cost_limit * outcome.impressions - outcome.expected_spend) / throttle
            drift = np.where(plain | (throttle < 0.5), 0, real - foreseen)
            new["bonus_drift"] = kept * state["bonus_drift"] + drift
        return new

    def _from_wins(
        self,
        state: Memory,
        outlook: Outlook,
        outcome: Outcome,
        kept: Floats,
        allowed: dict[str, Floats],
        cost_index: Floats | float,
    ) -> Memory:
        """Wins are taken to grow as k, and spend as k², as when rivals' bids are spread evenly.

        The curves pass through what was seen, so a wrong guess only slows the approach.
        """
        k = outcome.rules.multiplier
        exposure = outlook.share * throttle_of(outlook, outcome) * cost_index
        gains = {f"{limit}_allowed": np.outer(amount, KNOTS) for limit, amount in allowed.items()}
        gains["spend"] = np.outer(outcome.expected_spend, KNOTS**2)
        new: Memory = {
            name: (kept[:, None] * state[name] + gain).astype(np.float32)
            for name, gain in gains.items()
        }
        squared = np.interp(k, knots.EDGES, knots.EDGES**2)
        new["spend_seen"] = kept * state["spend_seen"] + exposure * squared
        new["allowed_seen"] = kept * state["allowed_seen"] + exposure * k
        new["traffic"] = new["traffic_share"] = np.ones(len(kept))
        new["trial"] = np.minimum(TRIAL_GROWTH * trial_throttle(state, outlook), 1)
        pace = np.where(exposure * squared > 0, outcome.expected_spend / (exposure * squared), 0)
        new["burst"] = np.maximum(BURST_KEPT * state["burst"], pace)
        return new


def trial_throttle(state: Memory, outlook: Outlook) -> Floats:
    """The highest θ while nothing is known. The shorter a window, the less it costs to sit out."""
    return np.maximum(state["trial"], (outlook.share / TRIAL_SHARE) ** 2)


@knots.compiled
def _next_curvature(
    curvature: Floats, position: Floats, below: Floats, above: Floats, spent: Floats
) -> Floats:
    """A curve is seldom straight between knots. Bend it towards what the bid really spent."""
    new = np.empty(len(curvature))
    for i in range(len(curvature)):
        aimed = position[i] - np.floor(position[i])
        reached = (spent[i] - below[i]) / (above[i] - below[i])
        miss = aimed - min(max(reached, -1), 2) if np.isfinite(reached) else 0.0
        # A bid on a knot tells nothing, so the curvature eases back towards 1.
        step = CURVATURE_STEP * (
            miss if aimed > 0 else CURVATURE_EASE * (1 - curvature[i]) / (1 + curvature[i])
        )
        new[i] = min(
            max(curvature[i] * (2 + step) / (2 - step), 1 / MOST_CURVATURE), MOST_CURVATURE
        )
    return new


def _slack(state: Memory, position: Floats) -> Floats:
    return knots.read(state["roi_allowed"], position) - knots.read(state["spend"], position)


def days_of(outlook: Outlook) -> Floats:
    """How long the window is: the mean of its share of the clock and of the target curve."""
    return (outlook.share + 1 / outlook.windows) / 2


def throttle_of(outlook: Outlook, outcome: Outcome) -> Floats:
    return np.where(outlook.budget_left > 0, outcome.rules.throttle, 0.0)


@knots.compiled
def _kept(days: Floats, plenty: Floats, shortest: float, longest: float) -> Floats:
    """The part of a sum that outlasts these days. At a `plenty` of 1, its memory is shortest."""
    fading = np.minimum(np.maximum(plenty / shortest, 1 / longest), 1 / shortest)
    return 1 / (1 + days * fading)
