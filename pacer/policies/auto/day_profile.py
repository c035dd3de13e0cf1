"""How prices and click rates moved through past days, for the `auto` pacer to plan with.

A day has PARTS equal parts. Each keeps sums over the days, older ones weighing less. They give an
**index** for each part: its cost of a search, or its clicks for an expected one, over the whole
day's. A part's sums are read before today's are added, so an index holds only past days.

Cost is read off the landscape at a `reference` bid that stands still all day. At the bid really
made, it would show the pacer's own moves, and not the market's.
"""

import numpy as np

from pacer.model import landscape
from pacer.model.landscape import STEP_UNITS, Curves
from pacer.policies.auto import knots
from pacer.policies.auto.memory import throttle_of
from pacer.policies.base import Memory, Outcome, Outlook
from pacer.units import Array, Floats

PARTS = 12
KEPT = 0.75
"""What a past day still weighs, a day later."""
PRIOR_WINS = 300
"""The market's index of a part counts for as much as this many of a campaign's own wins in it."""
MARKET_PRIOR_WINS = 30
"""For the market, an index of 1 counts for as much as this many wins in a part."""
PRIOR_CLICKS = 200
"""For the market, an index of 1 counts for as much as this many clicks in a part. For a campaign,
the market's index does."""

_SUMS = ("cost", "traffic", "clicks", "expected_clicks")
INDICES = ("cost_index", "click_index")
_WHEN = ("now", "from_now", "later")
"""An index of the open part; its mean from that part's start; and its mean after that part."""
_TINY = 1e-30


def start(count: int) -> Memory:
    days = {f"days_{name}": np.zeros((count, PARTS), np.float32) for name in _SUMS}
    indices = {f"{index}_{when}": np.ones(count) for index in INDICES for when in _WHEN}
    marks = (*(f"part_{name}" for name in _SUMS), "part", "planned", "reference", "days_wins")
    return days | indices | {name: np.zeros(count) for name in (*marks, "part_wins", "usual")}


def current(state: Memory, outlook: Outlook) -> Memory:
    """With the open part's indices. They are another part's if the run began from a history."""
    part = _part_of(outlook.window, outlook)
    return state if (state["part"] == part).any() else state | _indices(state, part)


def to_come(state: Memory, outlook: Outlook, index: str) -> Floats:
    """An index's mean over the rest of the day."""
    first, last = state[f"{index}_from_now"], state[f"{index}_later"]
    return first + (last - first) * (outlook.window * PARTS % outlook.windows / outlook.windows)


def after(state: Memory, outlook: Outlook, outcome: Outcome, clicks: Floats, due: Floats) -> Memory:
    """`state` has the window's landscape in it. `due` is the expected count of these `clicks`."""
    seen = {"wins": outcome.impressions, "clicks": clicks, "expected_clicks": due}
    new = {f"part_{name}": state[f"part_{name}"] + amount for name, amount in seen.items()}
    if outcome.landscape is None:
        new |= _cost_from_wins(state, outlook, outcome)
    else:
        new |= _cost_from_landscape(state, outlook, outcome, outcome.landscape)
    part, following = (_part_of(outlook.window + ahead, outlook) for ahead in (0, 1))
    if following == part and outlook.window + 1 < outlook.windows:
        return new
    for name in _SUMS:
        new[f"days_{name}"] = sums = state[f"days_{name}"].copy()
        sums[:, part] = KEPT * sums[:, part] + new[f"part_{name}"]
    new["days_wins"] = state["days_wins"] / (1 + (1 - KEPT) / PARTS) + new["part_wins"]
    new |= {f"part_{name}": np.zeros(len(state["part"])) for name in (*_SUMS, "wins")}
    if outlook.window + 1 == outlook.windows and outcome.landscape is not None:
        new |= _at_usual_bid(state | new)
    return new | _indices(state | new, following)


def _cost_from_landscape(state: Memory, outlook: Outlook, outcome: Outcome, seen: Curves) -> Memory:
    """The reference is a whole position: a knot. `usual` is the recent mean of the bid's."""
    position, reference = knots.position_of(outcome.rules.multiplier), state["reference"]
    steps = (seen.steps[:, at] / STEP_UNITS[at] for at in (landscape.FIXED, landscape.SCALED))
    cost = state["part_cost"] + knots.around(reference - 0.5, seen.row, seen.knot, *steps)[1]
    traffic = state["part_traffic"] + outcome.searches
    usual = state["usual"] + (position - state["usual"]) * outlook.share / (outlook.share + 0.5)
    # Until a part with a win has closed, the reference follows the bid, and the cost is read anew.
    if (new := state["days_wins"] == 0).any():
        usual = np.where(new, position, usual)
        reference = np.where(new, np.maximum(np.ceil(position), 1), reference)
        each = knots.read(state["spend"], reference) / np.maximum(state["spend_seen"], _TINY)
        cost = np.where(new, each * traffic, cost)
    return {"part_cost": cost, "part_traffic": traffic, "reference": reference, "usual": usual}


def _cost_from_wins(state: Memory, outlook: Outlook, outcome: Outcome) -> Memory:
    """As memory.py takes it, spend grows as k². Without `search` events, the curve stands in."""
    traffic = outcome.searches if state["searches_seen"].any() else outlook.share
    reach = throttle_of(outlook, outcome) * outcome.rules.multiplier**2
    return {
        "part_cost": state["part_cost"] + outcome.expected_spend,
        "part_traffic": state["part_traffic"] + traffic * reach,
    }


def _at_usual_bid(state: Memory) -> Memory:
    """Move the reference to where the day's bids were, and the past costs with it."""
    usual = np.maximum(np.ceil(state["usual"]), 1)
    now, then = (knots.read(state["spend"], at) for at in (usual, state["reference"]))
    moves = (now > 0) & (then > 0)
    return {
        "reference": np.where(moves, usual, state["reference"]),
        "days_cost": (state["days_cost"].T * np.where(moves, now / then, 1)).T.astype(
            np.float32, "C"
        ),
    }


def _part_of(window: int, outlook: Outlook) -> int:
    return window % outlook.windows * PARTS // outlook.windows


def _indices(state: Memory, part: int) -> Memory:
    cost, traffic, clicks, expected = (state[f"days_{name}"].astype(float) for name in _SUMS)
    count, weights = len(cost), traffic.sum(0)
    if not weights[part]:
        ones = {f"{index}_{when}": np.ones(count) for index in INDICES for when in _WHEN}
        return ones | {"part": np.full(count, float(part)), "planned": np.zeros(count)}

    flat = _if_flat(cost, traffic)
    win_cost = cost.sum(1, keepdims=True) / np.maximum(state["days_wins"][:, None], _TINY)
    market = _shrunk(cost.sum(0), flat.sum(0), 1, MARKET_PRIOR_WINS * win_cost.mean())
    costs = _shrunk(cost, flat, market, PRIOR_WINS * win_cost)
    flat = _if_flat(clicks, expected)
    market = _shrunk(clicks.sum(0), flat.sum(0), 1, PRIOR_CLICKS)
    rates = _shrunk(clicks, flat, market, PRIOR_CLICKS)

    new = {"part": np.full(count, float(part)), "planned": np.ones(count)}
    for index, by_part, weight in (
        ("cost_index", costs, weights),
        ("click_index", rates, costs * weights),
    ):
        new[f"{index}_now"] = by_part[:, part]
        for when, first in (("from_now", part), ("later", part + 1)):
            ahead = np.broadcast_to(weight, by_part.shape)[:, first:]
            mean = (by_part[:, first:] * ahead).sum(1) / ahead.sum(1)
            new[f"{index}_{when}"] = np.where(mean > 0, mean, by_part[:, part])
    return new


def _if_flat(amount: Floats, exposure: Floats) -> Floats:
    """Each campaign's amount, spread over the parts as its exposure is."""
    return exposure * (amount.sum(1) / np.maximum(exposure.sum(1), _TINY))[:, None]


def _shrunk(amount: Array, flat: Array, prior: Array | float, weight: Array | float) -> Floats:
    return (amount + (weight + _TINY) * prior) / (flat + (weight + _TINY))
