"""Steering mode: the clicks that `auto` has won and not yet heard of, and what they will cost.

An ad's expected click is first **awaited**. Each window a part of those falls **due**, as the
market's mean lag says. Due clicks are **settled** by the clicks that come, of any campaign. On a
silent feed nothing settles them, so they stay in flight, and teach nothing about click rates.
"""

import numpy as np

from pacer.model.landscape import KNOTS
from pacer.policies.auto.memory import days_of
from pacer.policies.base import Memory, Outcome, Outlook
from pacer.units import Array, Floats

SETTLED_BY_A_CLICK = 4
"""A click that comes settles at most this many due ones. So many may also be missing by luck."""
LAG_DAYS = 0.25
"""How long a click's lag is remembered."""
DEVIATIONS = 0.75
"""How many standard deviations of the money in flight are kept back as well."""
SILENT_AFTER = 10
"""A feed is silent once this many clicks, or searches, should have come and none has."""

_OWN = ("awaited_clicks", "awaited_spend", "due_clicks", "due_spend")
_CEILINGS = {"multiplier": KNOTS[-1], "throttle": 1.0}
"""The rules that may not rise in a silence, and their highest values."""
LASTING = ("lag_sum", "lag_clicks")
_SHARED = (
    *LASTING,
    *("all_due", "clicks_missed"),
    *("searches_seen", "share_seen", "searches_missed"),
    "updates",  # A paused campaign's copy falls behind, and this tells which is the latest.
)
"""Sums over the market. A state has a row a campaign, so each holds a copy."""
_TINY = 1e-30


def start(count: int) -> Memory:
    ceilings = {f"last_{rule}": np.full(count, most) for rule, most in _CEILINGS.items()}
    return ceilings | {name: np.zeros(count) for name in (*_OWN, *_SHARED)}


def current(state: Memory, outlook: Outlook) -> Memory:
    """Without the money of a day that has ended, which is billed to that day."""
    if (today := state["window"] <= outlook.window).all():
        return state
    state = state | {name: state[name] * today for name in ("awaited_spend", "due_spend")}
    if _shared(state)["searches_missed"] >= SILENT_AFTER:
        return state
    # Yesterday's last bids were for what was left then. Impressions alone can pace the new budget.
    return state | {
        f"last_{rule}": np.where(today, state[f"last_{rule}"], most)
        for rule, most in _CEILINGS.items()
    }


def budget_left(
    state: Memory, outlook: Outlook, click_ratio: Floats, market_ratio: float
) -> tuple[Floats, Floats]:
    """What should be left once the money in flight has come, and what is safe to plan on."""
    missing = _shared(state)["all_due"] * market_ratio
    beyond_luck = max(1 - SETTLED_BY_A_CLICK / max(missing, _TINY), 0)
    owed = (state["awaited_spend"] + state["due_spend"] * beyond_luck) * click_ratio
    price = state["paid"] / np.maximum(state["billed_units"], _TINY)
    left = np.maximum(outlook.budget_left - owed, 0)
    return left, np.maximum(left - DEVIATIONS * np.sqrt(owed * price), 0)


def held_in_silence(state: Memory, rule: str, wanted: Floats, per_click: Array) -> Floats:
    """The multiplier or the throttle, at most what it was when the feed fell silent."""
    return np.where(_silent(state, per_click), np.minimum(wanted, state[f"last_{rule}"]), wanted)


def after(
    state: Memory, outlook: Outlook, outcome: Outcome, per_click: Array, market_ratio: float
) -> tuple[Memory, Floats]:
    """The next state, and the expected clicks that this window settled."""
    shared, came = _shared(state), float((outcome.clicks * per_click).sum())
    falls_due = 1 / (1 + shared["lag_sum"] / max(shared["lag_clicks"], _TINY))
    awaited = {
        name: state[f"awaited_{name}"] + won * per_click
        for name, won in (("clicks", outcome.expected_clicks), ("spend", outcome.expected_spend))
    }
    newly_due = float(awaited["clicks"].sum()) * falls_due
    all_due = shared["all_due"] + newly_due
    settles = min(SETTLED_BY_A_CLICK * came / max(all_due * market_ratio, _TINY), 1)

    new, due = {}, {}
    for name, amount in awaited.items():
        due[name] = state[f"due_{name}"] + amount * falls_due
        new[f"awaited_{name}"] = amount * (1 - falls_due)
        new[f"due_{name}"] = due[name] * (1 - settles)
    silent = _silent(state, per_click)
    for rule in _CEILINGS:
        new[f"last_{rule}"] = np.where(silent, state[f"last_{rule}"], getattr(outcome.rules, rule))

    # The backlog after an outage says nothing of the usual lag, so it counts as a usual window.
    counted = min(came, 1 + SETTLED_BY_A_CLICK * newly_due * market_ratio)
    kept = 1 / (1 + float(days_of(outlook).mean()) / LAG_DAYS)
    shared |= _traffic(shared, outlook, outcome, kept) | {
        "all_due": all_due * (1 - settles),
        "clicks_missed": 0.0 if came else shared["clicks_missed"] + newly_due * market_ratio,
        "lag_sum": kept * shared["lag_sum"] + counted * outcome.windows_late,
        "lag_clicks": kept * shared["lag_clicks"] + counted,
        "updates": shared["updates"] + 1,
    }
    new |= {name: np.full(len(per_click), amount) for name, amount in shared.items()}
    return state | new, due["clicks"] * settles


def _silent(state: Memory, per_click: Array) -> Array:
    """For each campaign: whether the events that it is billed by have stopped."""
    shared = _shared(state)
    no_clicks, nothing = (
        shared[f"{name}_missed"] >= SILENT_AFTER for name in ("clicks", "searches")
    )
    return (per_click & no_clicks) | nothing


def _traffic(
    shared: dict[str, float], outlook: Outlook, outcome: Outcome, kept: float
) -> dict[str, float]:
    share = float(outlook.share.mean())
    if outcome.searches or outcome.impressions.any():
        return {
            "searches_seen": kept * shared["searches_seen"] + outcome.searches,
            "share_seen": kept * shared["share_seen"] + share,
            "searches_missed": 0.0,
        }
    expected = share * shared["searches_seen"] / max(shared["share_seen"], _TINY)
    return {"searches_missed": shared["searches_missed"] + expected}


def _shared(state: Memory) -> dict[str, float]:
    latest = np.argmax(state["updates"])
    return {name: float(state[name][latest]) for name in _SHARED}
