"""Tallies for the pacers those of a round's money events that the ledger found new."""

from dataclasses import replace

import numpy as np

from pacer.engine.state import State
from pacer.ledger.ledger import Posted
from pacer.ledger.money import MoneyEvents
from pacer.model.campaigns import RIVAL, Campaigns
from pacer.model.events import CLICK, Events
from pacer.model.rules import Rules
from pacer.model.tally import Tally
from pacer.units import SECOND


def money_tally(
    events: Events,
    money: MoneyEvents,
    posted: Posted,
    state: State,
    campaigns: Campaigns,
    rules: Rules,
) -> Tally:
    """Tally the new events. Another day's clicks count, but its money must not move the duals."""
    today = posted.day == state.day.start
    price, value = np.where(today, events.price, 0), np.where(today, events.value, 0)
    campaign = np.where(posted.counted, events.campaign, RIVAL)
    events = replace(events, campaign=campaign, price=price, value=value)
    tally = events.tally(campaigns, rules)
    clicked = money.second[posted.counted & (events.kind == CLICK)] * SECOND
    late = np.maximum(-((clicked - state.bounds[0]) // state.day.window_length), 0)
    return replace(tally, duplicates=posted.repeats, windows_late=int(late.sum()))
